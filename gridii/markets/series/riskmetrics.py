"""RiskMetrics' exponentially weighted average: the yardstick that needs no fit."""

NEW_WEIGHT = 0.06  # of the latest value. The average so far keeps the other 0.94
