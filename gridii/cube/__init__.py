"""The cube: its spec, its grid and its format on disk."""
