"""A backtest that release 0.2 pickled names its settings by this path."""

from gridii.risk.walk_forward import Plan

__all__ = ["Plan"]
