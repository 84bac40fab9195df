"""Users' files → returns."""
