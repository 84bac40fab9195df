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
    SkewWarning,
    ZeroReturnsWarning,
)
from gridii.numerics.jit import inner, jit_in_place
from gridii.series.labels import repeated_dates
from gridii.series.riskmetrics import NEW_WEIGHT
from gridii.series.sample import Sample
from gridii.series.splits import SUSPECT, likely_splits, split_warnings

_MANY_ZEROS = 0.02  # enough to move the estimate of C by a fifth
_STALE = 8  # zeros in a row
_CLUSTERING = 2.6  # the larger of two one-sided scores passes this in under 1% of independent samples
_CLEAR = 3.3  # two-sided, 0.1%
WILD = 40.0  # times the recent mean absolute return; a Laplace shock gets there once in 10¹⁷
_LEVERAGE_KEEP = 0.85  # a sign's effect is summed over about a week of daily returns
_FAST_KEEP, _SLOW_KEEP = 0.7, 0.96  # clustering is sought over about 3 and 25 returns
_MEAN_SHARE, _MEAN_ERRORS = 0.01, 4  # a mean matters at this share of the squares, and is real at this many errors
_STRONG_SKEW = 0.04  # for each √return. A weaker skew moves the 1% value at risk by a few percent
_MOST_NAMED = 8
_STRONG_ECHO = 0.15  # a weaker correlation of consecutive returns is common in markets, and does little harm


class Diagnostics(NamedTuple):
    """The first four are standard normal in the absence of what they test."""

    clustering: float
    leverage: float  # negative when falls raise volatility more than rises do
    sign_echo: float
    skew: float  # negative when the left tail is the longer
    surprises: np.ndarray  # each return's size over the recent size


@inner
def _skew(signed: np.ndarray) -> float:
    """The score of Σ(b³ − c·b), where c is such that a small error in the centre changes nothing."""
    first = second = third = fourth = sixth = slopes = cubic_slopes = 0.0
    for t in range(len(signed)):
        b = signed[t]
        square, slope = b * b, (1 - abs(b)) ** 2
        first, second, third, fourth = first + b, second + square, third + b * square, fourth + square * square
        sixth, slopes, cubic_slopes = sixth + square**3, slopes + slope, cubic_slopes + 3 * square * slope
    c = cubic_slopes / slopes
    return (third - c * first) / math.sqrt(sixth - 2 * c * fourth + c * c * second)


@jit_in_place
def _scores(returns: np.ndarray, centre: float, start: float, signed: np.ndarray, surprises: np.ndarray) -> tuple:
    """Bounded functions of the returns are used throughout, so no moment needs to exist.

    Under the model a return's sign is a fair coin, independent of all sizes. So Σ sign(G_s)·c_s, where c_s measures the
    surprise in volatility after s, has mean 0 and variance Σc_s² exactly, whatever the parameters.
    """
    n, size, typical = len(returns), start, 0.0
    lean = mean_size = mean = 0.0
    for t in range(n):
        gap = returns[t] - centre
        signed[t], surprises[t] = gap / (abs(gap) + 2 * size), size
        size = size * (1 - NEW_WEIGHT) + 1e-3 * start + min(abs(gap), 10 * size) * NEW_WEIGHT
        lean, mean_size, typical = lean + signed[t], mean_size + abs(signed[t]), typical + min(size, 20 * start)
    lean, mean_size, typical = lean / n, mean_size / n, typical / n
    skew = _skew(signed)
    for t in range(n):
        surprises[t] = abs(returns[t] - centre) / surprises[t]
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
    return clustering, leverage / math.sqrt(leverage_variance), echo / math.sqrt(echo_variance), skew


def diagnose(returns: np.ndarray) -> Diagnostics:
    spread_out = np.sort(returns[:: max(len(returns) // 500, 1)])
    centre = spread_out[len(spread_out) // 2]
    # The lower of the opening's and the whole sample's rough size, so that neither a storm nor an outlier sets it.
    sizes = [np.sort(np.abs(part - centre))[len(part) * 2 // 3] for part in (returns[:60], spread_out)]
    start = max(min(sizes), sizes[1] / 5) or np.abs(returns - centre).mean()
    signed, surprises = np.empty((2, len(returns)))
    return Diagnostics._make((*_scores(returns, centre, start, signed, surprises), surprises))


def _longest_run(places: np.ndarray) -> tuple[int, int]:
    """The start and the length of the longest run of consecutive places."""
    _, firsts, lengths = np.unique(places - np.arange(len(places)), return_index=True, return_counts=True)
    return int(places[firsts[lengths.argmax()]]), int(lengths.max())


def _zero_warnings(sample: Sample) -> Iterator[GridiiWarning]:
    values = sample.values
    if (zeros := 1 - np.count_nonzero(values) / len(values)) > _MANY_ZEROS:
        yield ZeroReturnsWarning(
            f"{zeros:.0%} of the returns are exactly zero, which the fit mistakes for heavy tails. Drop the days "
            "without trading, as drop_closed=True (--drop-closed) does in a file. Or sample less often, so that "
            "prices move by more than a tick."
        )
    elif zeros:
        start, length = _longest_run(np.flatnonzero(values == 0))
        if length >= _STALE:
            yield ZeroReturnsWarning(
                f"{length:,} returns in a row from {sample.index[start]} are exactly zero, which the fit mistakes for "
                "a collapse in volatility. Drop the stale prices."
            )


def shock_warnings(sample: Sample, surprises: np.ndarray, wild: float) -> Iterator[GridiiWarning]:
    """Of splits, and of returns that are more than ``wild`` times the recent size."""
    yield from split_warnings(sample, likely_splits(sample.values, surprises))
    if rows := sorted(np.flatnonzero(surprises > wild).tolist(), key=lambda row: -surprises[row]):
        others = ", ".join(str(sample.index[row]) for row in sorted(rows[1:_MOST_NAMED]))
        more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
        yield OutlierWarning(
            f"The return at {sample.index[rows[0]]} is an outlier, {surprises[rows[0]]:,.0f} times the recent size"
            + (f", and there are others at {others}{more}" if others else "")
            + ". Check for a bad price, or a change of units."
        )


def screen(sample: Sample, keeps_mean: bool, symmetric: bool, symmetric_risk: bool) -> Iterator[GridiiWarning]:
    """``keeps_mean`` is whether the estimator squares the returns without taking off their mean, ``symmetric``
    whether its model treats falls and rises alike, and ``symmetric_risk`` whether its risk measures do."""
    values, n = sample.values, len(sample.values)
    found = diagnose(values)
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
    if symmetric_risk and abs(found.skew) > max(_CLEAR, _STRONG_SKEW * math.sqrt(n)):
        side, effect = ("left", "low") if found.skew < 0 else ("right", "high")
        yield SkewWarning(
            f"The shocks are skewed to the {side} (p = {math.erfc(abs(found.skew) / math.sqrt(2)):.1g}), and this fit "
            f"takes them as symmetric, so its value at risk is too {effect}. With model='two-factor', or with prices "
            "that have highs and lows, risk measures follow the sample's own tails."
        )
    if found.surprises.max() > SUSPECT:
        yield from shock_warnings(sample, found.surprises, WILD)
    yield from repeated_dates(sample.labels)
    if keeps_mean and values.mean() ** 2 * n > max(_MEAN_SHARE, _MEAN_ERRORS**2 / n) * (values @ values):
        yield MeanWarning(
            "The mean of the returns is not negligible, and this estimator does not remove it. Subtract it first."
        )
