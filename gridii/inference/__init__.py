"""Cube and sample → fit."""
