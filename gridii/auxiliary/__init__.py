"""Auxiliary statistics: sample → π̂, and how π̂ scales with β."""
