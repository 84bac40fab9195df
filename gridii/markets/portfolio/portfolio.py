"""A portfolio's measure of variance, and what is kept of its holdings for updates and contributions.

A portfolio has no high and low, but its holdings do. With positions w, ranges R and correlations P, Σᵢⱼ wᵢRᵢ·Pᵢⱼ·wⱼRⱼ
measures a step's variance. It misses how the holdings moved together within that step, which their returns and the
places of their ranges show (Rogers and Zhou 2008), so the two are averaged. Each number reads earlier steps and its
own, and none later. Arrays are (step, holding).
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gridii._times import as_dates
from gridii.errors import DataError
from gridii.markets.clock.base import CAP
from gridii.markets.clock.dates import at_wall_seconds, wall_seconds
from gridii.markets.portfolio.panel import Aligned, Panel, Rule, align
from gridii.markets.readers.history import RETURN, VARIANCE, History
from gridii.markets.series.bars import trailing_sums
from gridii.markets.series.proxy import NEW_WEIGHT, WILD_SQUARES

MEMORY = 300  # steps, beyond which nothing here looks back by more than rounding
_SCALE_STEPS = 200  # over which a holding's measure is brought to the level of its squared returns
_MEASURE_DECAY = 0.97  # of the correlations in the measure
_MEASURE_LAGS = 150  # that decay leaves 1% beyond them
_TODAY_DECAY = 0.985  # of the correlations behind the contributions, where no filter smooths the noise
_OWN_WEIGHT = 0.3  # of a step's own returns and midrange gaps, which are about twice as noisy as the ranges
_GAP_VARIANCE = 3 - 4 * np.log(2)  # of a Brownian step with the variance 1
_LARGEST_GAP = 2.0  # times the scaled range. Only a bad print's is larger
_BLOCK = 128  # steps that are multiplied at once


def _averages(squares: np.ndarray) -> np.ndarray:
    """RiskMetrics' average up to each step. It is positive even after a run of zeros."""
    averages = pd.DataFrame(squares).ewm(alpha=NEW_WEIGHT).mean().to_numpy()
    return averages + 1e-12 * averages.max(axis=0) + 1e-300


def _shocks_and_proxies(returns: np.ndarray, measures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The capped returns over their volatilities, and the measures at the level of the squared returns.

    The squares stand in where there is no measure, or a wild one.
    """
    squares = returns**2
    averages = _averages(squares)
    variances = np.concatenate([averages[:1], averages[:-1]])
    shocks = np.clip(returns / np.sqrt(variances), -(CAP**0.5), CAP**0.5)
    known = measures > 0
    measures = np.where(known, measures, 0)
    recent = _averages(measures)
    with np.errstate(invalid="ignore", divide="ignore"):
        of_squares = trailing_sums(known * shocks**2 * variances / recent, _SCALE_STEPS)
        proxies = measures * (of_squares / trailing_sums(measures / recent, _SCALE_STEPS))
    return shocks, np.where(known & (proxies < CAP * variances + WILD_SQUARES * squares), proxies, squares)


def quadratic_forms(shocks: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Give Σᵢⱼ wᵢRᵢ·Pᵢⱼ·wⱼRⱼ for each step, from the ``exposures`` wᵢRᵢ.

    P is a weighted sum of outer products of past shocks z, so the measure is a weighted sum of (Σᵢ wᵢRᵢzᵢ/sᵢ)², where
    sᵢ² is the same sum of zᵢ². That takes time in proportion to the holdings, and not to their square.
    """
    steps = np.arange(len(shocks))
    found = np.empty(len(shocks))
    for start in range(0, len(shocks), _BLOCK):
        block = slice(start, start + _BLOCK)
        past = slice(max(start - _MEASURE_LAGS, 0), start + _BLOCK)
        lags = steps[block, None] - steps[past]
        weights = np.where((lags >= 0) & (lags <= _MEASURE_LAGS), _MEASURE_DECAY ** np.abs(lags), 0)
        sizes = np.sqrt(weights @ shocks[past] ** 2)
        loadings = np.divide(exposures[block], sizes, out=np.zeros_like(sizes), where=sizes > 0)
        found[block] = np.sum(weights * (loadings @ shocks[past].T) ** 2, axis=1)
    return found


def portfolio_measures(aligned: Aligned, positions: np.ndarray) -> np.ndarray:
    """Measure the portfolio's variance over each step, or give NaN where the measure is 0.

    With the positions w, and a step's returns x, midrange gaps m and scaled ranges R, the measure is

        0.7·Σᵢⱼ wᵢRᵢ·Pᵢⱼ·wⱼRⱼ + 0.3·((w·x)² + (w·m)²/(3 − 4 log 2))/2.

    For Brownian prices, w·x and w·m/√(3 − 4 log 2) are uncorrelated, and each has about the portfolio's variance.
    """
    shocks, proxies = _shocks_and_proxies(aligned.returns, aligned.measures)
    ranges = np.sqrt(proxies)
    midrange_gaps = np.clip(aligned.midrange_gaps, -_LARGEST_GAP * ranges, _LARGEST_GAP * ranges)
    own = ((aligned.returns @ positions) ** 2 + (midrange_gaps @ positions) ** 2 / _GAP_VARIANCE) / 2
    found = (1 - _OWN_WEIGHT) * quadratic_forms(shocks, positions * ranges) + _OWN_WEIGHT * own
    return np.where(found > 0, found, np.nan)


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
