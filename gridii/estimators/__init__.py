"""Cube and sample → solution."""
