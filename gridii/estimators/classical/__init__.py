"""Estimators that need no cube."""
