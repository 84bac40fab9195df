"""Sample → fit."""
