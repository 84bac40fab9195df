"""What is kept of a portfolio's holdings, for updates and contributions."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gridii.errors import DataError
from gridii.markets.portfolio.panel import Aligned, Panel, Rule, align
from gridii.markets.portfolio.variance import risk_shares


@dataclass(frozen=True)
class Portfolio:
    """Constant positions, with as much of their holdings' past as updates and contributions need."""

    names: tuple[Hashable, ...]
    positions: np.ndarray
    measure_rules: tuple[Rule, ...]
    recent: Panel
    last_bars: tuple[np.ndarray, ...] | None  # each holding's, or None if they were given as returns

    def aligned(self, panel: Panel, has_first_prices: bool) -> Aligned:
        """The panel's returns between the dates on which nearly all of these positions have a price."""
        gross = np.abs(self.positions)
        return align(panel, gross / gross.sum(), has_first_prices)

    def risk_shares(self) -> np.ndarray:
        """Each holding's share of the next step's variance. They add up to 1."""
        aligned = self.aligned(self.recent, has_first_prices=True)
        if len(self.names) == 1:
            return np.ones(1)
        if len(aligned.rows) < 20:
            raise DataError(f"{len(aligned.rows)} returns show no correlations. Pass more, or use follows=True.")
        return risk_shares(aligned.returns, aligned.measures, self.positions)
