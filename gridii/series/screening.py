"""Features of a sample that make any fit of this model doubtful. They need no fit, so every estimator gets them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridii.errors import (
    CorrelationWarning,
    GridiiWarning,
    LeverageWarning,
    MeanWarning,
    NoClusteringWarning,
    OutlierWarning,
    ZeroReturnsWarning,
)
from gridii.numerics.jit import jit_in_place
from gridii.series.sample import Sample

_MANY_ZEROS = 0.02  # enough to move the estimate of C by a fifth
_STALE = 8  # zeros in a row
_CLUSTERING = 2.6  # the larger of two one-sided scores passes this in under 1% of independent samples
_CLEAR = 3.3  # two-sided, 0.1%
_WILD = 40.0  # times the recent mean absolute return; a Laplace shock gets there once in 10¹⁷
_RATE = 0.06  # of the recent size, as in RiskMetrics
_LEVERAGE_KEEP = 0.85  # a sign's effect is summed over about a week of daily returns
_FAST_KEEP, _SLOW_KEEP = 0.7, 0.96  # clustering is sought over about 3 and 25 returns
_MEAN_SHARE, _MEAN_ERRORS = 0.01, 4  # a mean matters at this share of the squares, and is real at this many errors
_STRONG_ECHO = 0.15  # a weaker correlation of consecutive returns is common in markets, and does little harm


class Scores(NamedTuple):
    """The first three are standard normal in the absence of what they test."""

    clustering: float
    leverage: float  # negative when falls raise volatility more than rises do
    sign_echo: float
    wildest: float
    wildest_at: int


@jit_in_place
def _scores(returns: np.ndarray, centre: float, start: float, signed: np.ndarray) -> tuple:
    """Bounded functions of the returns are used throughout, so no moment needs to exist.

    Under the model a return's sign is a fair coin, independent of all sizes. So Σ sign(G_s)·c_s, where c_s measures the
    surprise in volatility after s, has mean 0 and variance Σc_s² exactly, whatever the parameters.
    """
    n, size, typical, wildest, wildest_at = len(returns), start, 0.0, 0.0, 0
    lean = mean_size = mean = 0.0
    for t in range(n):
        gap = returns[t] - centre
        signed[t] = gap / (abs(gap) + 2 * size)
        if abs(gap) > wildest * size:
            wildest, wildest_at = abs(gap) / size, t
        size = size * (1 - _RATE) + 1e-3 * start + min(abs(gap), 10 * size) * _RATE
        lean, mean_size, typical = lean + signed[t], mean_size + abs(signed[t]), typical + min(size, 20 * start)
    lean, mean_size, typical = lean / n, mean_size / n, typical / n
    ahead = leverage = leverage_variance = echo = echo_variance = 0.0
    for t in range(n - 2, -1, -1):
        ahead = _LEVERAGE_KEEP * ahead + (abs(signed[t + 1]) - mean_size)
        term, pair = (signed[t] - lean) * ahead, (signed[t] - lean) * (signed[t + 1] - lean)
        leverage, leverage_variance = leverage + term, leverage_variance + term * term
        echo, echo_variance = echo + pair, echo_variance + pair * pair
    for t in range(n):
        signed[t] = 1 - typical / (abs(returns[t] - centre) + typical)
    for t in range(n):  # apart, so that the divisions are vectorised
        mean += signed[t]
    mean /= n
    fast = slow = fast_sum = slow_sum = variance = 0.0
    for t in range(n):
        u = signed[t] - mean
        fast_sum, slow_sum, variance = fast_sum + u * fast, slow_sum + u * slow, variance + u * u
        fast, slow = _FAST_KEEP * fast + u, _SLOW_KEEP * slow + u
    clustering = max(fast_sum * math.sqrt(1 - _FAST_KEEP**2), slow_sum * math.sqrt(1 - _SLOW_KEEP**2))
    clustering *= math.sqrt(n) / variance
    return clustering, leverage / math.sqrt(leverage_variance), echo / math.sqrt(echo_variance), wildest, wildest_at


def scores(returns: np.ndarray) -> Scores:
    spread_out = np.sort(returns[:: max(len(returns) // 500, 1)])
    centre = spread_out[len(spread_out) // 2]
    # The lower of the opening's and the whole sample's rough size, so that neither a storm nor an outlier sets it.
    sizes = [np.sort(np.abs(part - centre))[len(part) * 2 // 3] for part in (returns[:60], spread_out)]
    start = max(min(sizes), sizes[1] / 5) or np.abs(returns - centre).mean()
    return Scores(*_scores(returns, centre, start, np.empty(len(returns))))


def _longest_run(places: np.ndarray) -> tuple[int, int]:
    """The start and the length of the longest run of consecutive places."""
    _, firsts, lengths = np.unique(places - np.arange(len(places)), return_index=True, return_counts=True)
    return int(places[firsts[lengths.argmax()]]), int(lengths.max())


def _zero_warnings(sample: Sample) -> Iterator[GridiiWarning]:
    values = sample.values
    if (zeros := 1 - np.count_nonzero(values) / len(values)) > _MANY_ZEROS:
        yield ZeroReturnsWarning(
            f"{zeros:.0%} of the returns are exactly zero, which the fit mistakes for heavy tails. Drop the days "
            "without trading, or sample less often so that prices move by more than a tick."
        )
    elif zeros:
        start, length = _longest_run(np.flatnonzero(values == 0))
        if length >= _STALE:
            yield ZeroReturnsWarning(
                f"{length:,} returns in a row from {sample.index[start]} are exactly zero, which the fit mistakes for "
                "a collapse in volatility. Drop the stale prices."
            )


def screen(sample: Sample, keeps_mean: bool, symmetric: bool) -> Iterator[GridiiWarning]:
    """``keeps_mean`` is whether the estimator squares the returns without taking off their mean, and ``symmetric``
    whether its model treats falls and rises alike."""
    values, n = sample.values, len(sample.values)
    found = scores(values)
    yield from _zero_warnings(sample)
    if not found.clustering > _CLUSTERING:
        yield NoClusteringWarning(
            "The returns show no clear volatility clustering, so eta and phi are hardly identified, and their "
            "estimates mostly reflect the range searched. Use a longer sample, or a model with constant volatility."
        )
    if symmetric and abs(found.leverage) > _CLEAR:
        more, less = ("falls", "rises") if found.leverage < 0 else ("rises", "falls")
        yield LeverageWarning(
            f"There is a clear leverage effect (p = {math.erfc(abs(found.leverage) / math.sqrt(2)):.1g}): volatility "
            f"grows more after {more} than after {less}, and this symmetric model treats them alike. It understates "
            f"risk after {more}; model='two-factor' allows for it."
        )
    if abs(found.sign_echo) > max(_CLEAR, _STRONG_ECHO * math.sqrt(n)):
        yield CorrelationWarning(
            "Consecutive returns are strongly correlated, which the model rules out. Overlapping returns, stale prices "
            "and bid-ask bounce cause that: sample less often, or fit the residuals of an autoregression."
        )
    if found.wildest > _WILD:
        yield OutlierWarning(
            f"The return at {sample.index[found.wildest_at]} is an outlier, {found.wildest:,.0f} times the recent "
            "size. Check it for a bad price or a stock split."
        )
    if keeps_mean and values.mean() ** 2 * n > max(_MEAN_SHARE, _MEAN_ERRORS**2 / n) * (values @ values):
        yield MeanWarning(
            "The mean of the returns is not negligible, and this estimator does not remove it. Subtract it first."
        )
