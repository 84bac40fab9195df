"""Forecasts made in the past."""
