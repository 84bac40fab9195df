"""The holdings' volatilities and correlations, and the measure of the portfolio's variance that they give.

A portfolio has no high and low, but its holdings do. With positions w, ranges R and correlations P, Σᵢⱼ wᵢRᵢ·Pᵢⱼ·wⱼRⱼ
measures a step's variance. It misses how the holdings moved together within that step, which their returns and the
places of their ranges show (Rogers and Zhou 2008), so the two are averaged. Each number reads earlier steps and its
own, and none later. Arrays are (step, holding).
"""

import numpy as np
import pandas as pd

from gridii.markets.portfolio.panel import Aligned
from gridii.markets.series.bars import trailing_sums
from gridii.markets.series.proxy import CAP, NEW_WEIGHT, WILD_SQUARES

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
