"""Users' files and arrays → returns."""
