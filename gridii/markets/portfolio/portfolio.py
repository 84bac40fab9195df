"""What is kept of a portfolio's holdings, for updates and contributions."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gridii._times import as_dates
from gridii.errors import DataError
from gridii.markets.clock.dates import at_wall_seconds, wall_seconds
from gridii.markets.portfolio.panel import Panel, Rule, align
from gridii.markets.portfolio.variance import _TODAY_DECAY, _averages, _shocks_and_proxies
from gridii.markets.readers.history import RETURN, VARIANCE, History


@dataclass(frozen=True)
class Portfolio:
    """Positions, with as much of their holdings' past as updates and contributions need."""

    names: tuple[Hashable, ...]
    positions: np.ndarray
    measure_rules: tuple[Rule, ...]
    recent: Panel
    last_bars: tuple[np.ndarray, ...] | None  # each holding's, or None if they were given as returns
    last_dates: tuple[pd.DatetimeIndex, ...] = ()  # each holding's own stamp of its last row, if the panel hides a zone
    riskless: tuple[str, ...] = ()  # the names of further positions, which are cash
    fitted_returns: pd.Series | None = None  # the last of the positions that were fitted, once those have changed
    likeness: float = 1.0  # the correlation of these positions' returns with those
    are_shares: bool = False  # whether the positions are quantities at their last closes

    @property
    def held(self) -> dict[Hashable, float]:
        return dict(zip(self.names, self.positions.tolist(), strict=True))

    @property
    def histories(self) -> dict[Hashable, History]:
        return {name: self.history(column) for column, name in enumerate(self.names)}

    def has_the_rows_of(self, other: Self) -> bool:
        if self.names != other.names or not self.recent.labels.equals(other.recent.labels):
            return False
        closes = [[bars[0, -1] for bars in own.last_bars or ()] for own in (self, other)]
        are_alike = np.allclose(self.recent.returns, other.recent.returns, equal_nan=True)
        return are_alike and np.allclose(closes[0], closes[1], atol=0)

    def risk_shares(self) -> np.ndarray:
        """Each holding's share wᵢ(Σw)ᵢ/wᵀΣw of the next step's variance, on today's volatilities and correlations."""
        if len(self.names) == 1:
            return np.ones(1)
        aligned = align(self.recent, self.positions, has_first_prices=True)
        if len(aligned.rows) < 20:
            raise DataError(f"{len(aligned.rows)} returns show no correlations. Pass more, or use follows=True.")
        # In one layout, sums agree to the last digit before the fit is saved and after.
        shocks, proxies = _shocks_and_proxies(*np.ascontiguousarray([aligned.returns, aligned.measures]))
        exposures = self.positions * np.sqrt(_averages(proxies)[-1])
        weighted = shocks * np.sqrt(_TODAY_DECAY ** np.arange(len(shocks))[::-1, None])
        sizes = np.linalg.norm(weighted, axis=0)
        parts = weighted * np.divide(exposures, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        covariances = parts.sum(axis=1) @ parts
        return covariances / covariances.sum()

    def history(self, column: int) -> History:
        """Give a holding's recent rows back. Beyond its last bars, the returns and ranges tell the prices."""
        rows = ~np.isnan(self.recent.returns[:, column])
        labels = self.recent.labels[rows]
        returns, measures, midrange_gaps = (values[rows, column] for values in self.recent[1:])
        kind, power = self.measure_rules[column] or (None, 1)
        columns = {RETURN: returns}
        if self.last_bars:
            logs = returns.cumsum() - returns.sum()
            middles = logs + (midrange_gaps - returns) / 2
            half_ranges = np.sqrt(measures) / 2
            bars = self.last_bars[column][0, -1] * np.exp([logs, middles + half_ranges, middles - half_ranges])
            kept = self.last_bars[column][:, -len(labels) :]
            bars[:, -kept.shape[1] :] = kept
            columns = dict(zip(("close", "high", "low"), bars if kind == "range" else bars[:1], strict=False))
        if kind not in (None, "range"):
            columns[VARIANCE] = measures ** (1 / power)
        dates = as_dates(labels)
        if dates is not None and self.last_dates:
            stamp = self.last_dates[column]
            shift = wall_seconds(stamp) - wall_seconds(dates[-1:])
            dates = at_wall_seconds(wall_seconds(dates) + shift, stamp).rename(labels.name)
        return History(columns, labels, dates)
