"""Forecasts made in the past.

``walk_forward`` makes them, and ``scores`` gives their losses and tests their breaches.
"""
