"""A backtest that the second release pickled names its settings by this path."""

from gridii.risk.walk_forward import Settings as Plan

__all__ = ["Plan"]
