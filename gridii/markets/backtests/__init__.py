"""Forecasts made in the past.

``walk_forward`` makes them, ``scores`` gives their losses, and ``breach_tests`` judges the value at risk.
"""
