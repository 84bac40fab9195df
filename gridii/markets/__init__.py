"""Prices, dates and money."""
