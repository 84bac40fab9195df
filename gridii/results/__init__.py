"""The fit that users hold: making it, showing it and saving it."""
