"""Warnings of the features of a sample that make a fit doubtful. They need no fit, so every estimator gets them.

Most rest on three score tests: for clustering, leverage and autocorrelation.

They use bounded functions of the returns throughout, so no moment needs to exist. With g a return's distance from the
centre, and s the recent mean of |g| before it, the bounded return is b = g/(|g| + 2s), which lies in (−1, 1).

They run in every estimate, so they are one kernel that works in two arrays of shape (n,).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridii._arrays import share_true
from gridii._text import counted, label_text, listed, printable
from gridii._times import as_dates
from gridii.errors import (
    CorrelationWarning,
    DataError,
    DatesWarning,
    GridiiWarning,
    LeverageWarning,
    MeanWarning,
    NoClusteringWarning,
    OutlierWarning,
    ParameterError,
    ZeroReturnsWarning,
)
from gridii.markets.series.proxy import NEW_WEIGHT
from gridii.markets.series.sample import Sample
from gridii.numerics.jit import inner, jit_in_place

_LEVERAGE_DECAY = 0.85  # a sign's effect is summed over about a week of daily returns
# Clustering is sought over about 3 returns, and over about 25.
_FAST_DECAY = 0.7
_SLOW_DECAY = 0.96
_FAST_SCALE = math.sqrt(1 - _FAST_DECAY**2)
_SLOW_SCALE = math.sqrt(1 - _SLOW_DECAY**2)
_SIZE_FLOOR = 1e-3  # this share of the starting size is added at each step, so that zeros cannot take the size to zero
_SHOCK_CAP = 10  # the most recent sizes that one return counts for
_SIZE_CAP = 20  # the most starting sizes that one recent size counts for in the typical size
_THINNED_LENGTH = 500  # about so many returns give the centre and a rough size
_OPENING_LENGTH = 60


class Diagnostics(NamedTuple):
    """The scores of the tests, each standard normal in the absence of what it tests, and the surprises."""

    clustering: float
    leverage: float  # negative when falls raise volatility more than rises do
    autocorrelation: float  # of consecutive returns
    surprises: np.ndarray  # each return's size over the recent size, |g|/s, shape (n,)


def diagnose(returns: np.ndarray) -> Diagnostics:
    """Run the tests on returns of shape (n,)."""
    thinned = np.sort(returns[:: max(len(returns) // _THINNED_LENGTH, 1)])
    centre = thinned[len(thinned) // 2]
    opening_size = _rough_size(returns[:_OPENING_LENGTH], centre)
    overall_size = _rough_size(thinned, centre)
    # The lower of the two, so that neither a storm nor an outlier sets it.
    start_size = max(min(opening_size, overall_size), overall_size / 5) or np.abs(returns - centre).mean()
    scratch, surprises = np.empty((2, len(returns)))
    return Diagnostics._make((*_scores(returns, centre, start_size, scratch, surprises), surprises))


def _rough_size(returns: np.ndarray, centre: float) -> float:
    return np.sort(np.abs(returns - centre))[len(returns) * 2 // 3]


@jit_in_place
def _scores(returns: np.ndarray, centre: float, start_size: float, scratch: np.ndarray, surprises: np.ndarray) -> tuple:
    """Give the three scores, and fill ``surprises``. ``scratch`` holds the bounded returns, and then bounded sizes."""
    mean, mean_size, typical_size = _bound_returns(returns, centre, start_size, scratch, surprises)
    leverage, autocorrelation = _sign_scores(scratch, mean, mean_size)
    clustering = _clustering_score(returns, centre, typical_size, scratch)
    return clustering, leverage, autocorrelation


@inner
def _bound_returns(
    returns: np.ndarray, centre: float, start_size: float, bounded: np.ndarray, surprises: np.ndarray
) -> tuple:
    """Fill ``bounded`` with b and ``surprises`` with |g|/s, and give the means of b, |b| and s."""
    n = len(returns)
    size = start_size
    sum_bounded = sum_absolute = sum_sizes = 0.0
    for t in range(n):
        gap = returns[t] - centre
        bounded[t] = gap / (abs(gap) + 2 * size)
        surprises[t] = size
        size = size * (1 - NEW_WEIGHT) + _SIZE_FLOOR * start_size + min(abs(gap), _SHOCK_CAP * size) * NEW_WEIGHT
        sum_bounded += bounded[t]
        sum_absolute += abs(bounded[t])
        sum_sizes += min(size, _SIZE_CAP * start_size)
    for t in range(n):  # apart, so that the divisions are vectorised
        surprises[t] = abs(returns[t] - centre) / surprises[t]
    return sum_bounded / n, sum_absolute / n, sum_sizes / n


@inner
def _sign_scores(bounded: np.ndarray, mean: float, mean_size: float) -> tuple:
    """Test for leverage and for autocorrelation, in one pass from the last return to the first.

    Under the model a return's sign is a fair coin, independent of all sizes. So Σ b_t·c_t, where c_t depends on later
    returns alone, has mean 0 and variance Σ(b_t·c_t)² exactly, whatever the parameters. For leverage, c_t is the
    discounted sum of the excess sizes after t. For autocorrelation it is the next b.
    """
    later_sizes = 0.0
    leverage = leverage_variance = 0.0
    covariance = covariance_variance = 0.0
    for t in range(len(bounded) - 2, -1, -1):
        later_sizes = _LEVERAGE_DECAY * later_sizes + (abs(bounded[t + 1]) - mean_size)
        leverage_term = (bounded[t] - mean) * later_sizes
        leverage += leverage_term
        leverage_variance += leverage_term * leverage_term
        covariance_term = (bounded[t] - mean) * (bounded[t + 1] - mean)
        covariance += covariance_term
        covariance_variance += covariance_term * covariance_term
    return leverage / math.sqrt(leverage_variance), covariance / math.sqrt(covariance_variance)


@inner
def _clustering_score(returns: np.ndarray, centre: float, typical_size: float, sizes: np.ndarray) -> float:
    """Test for clustering by the autocorrelations ρ_k of the sizes |g|/(|g| + typical size), which fill ``sizes``.

    The score is √(n(1 − d²))·Σ d^(k−1)·ρ_k, for the fast or the slow decay d, whichever gives the larger.
    """
    n = len(returns)
    for t in range(n):
        sizes[t] = 1 - typical_size / (abs(returns[t] - centre) + typical_size)
    mean = 0.0
    for t in range(n):  # apart, so that the divisions are vectorised
        mean += sizes[t]
    mean /= n
    fast_past = slow_past = 0.0
    fast_sum = slow_sum = sum_squares = 0.0
    for t in range(n):
        excess = sizes[t] - mean
        fast_sum += excess * fast_past
        slow_sum += excess * slow_past
        sum_squares += excess * excess
        fast_past = _FAST_DECAY * fast_past + excess
        slow_past = _SLOW_DECAY * slow_past + excess
    larger = max(fast_sum * _FAST_SCALE, slow_sum * _SLOW_SCALE)
    return larger * (math.sqrt(n) / sum_squares)


# Returns are in other units at this many times the expected size. A crisis makes them up to ten times larger, and
# percent a hundred.
OTHER_UNITS = 20
_FEWEST_TO_JUDGE = 30  # only new data for an existing fit can be shorter
_LEAST_ROUGHNESS = 0.4
_PRICES_REMEDY = "Pass returns, such as numpy.log(prices).diff().dropna(), or read the file with gridii.read_returns."
_MANY_ZEROS = 0.02  # this share of zeros is enough to move the estimate of C by a fifth
_CLUSTERING_SCORE = 2.6  # the larger of two one-sided scores passes this in under 1% of independent samples
_CLEAR_SCORE = 3.3  # two-sided, 0.1%
# A mean matters at _MEAN_SHARE of the mean square, and is real at _MEAN_ERRORS standard errors.
_MEAN_SHARE = 0.01
_MEAN_ERRORS = 4
STRONG_CORRELATION = 0.15  # a weaker correlation of consecutive returns is common in markets, and does little harm
_WILD = 40.0  # times the recent mean absolute return; a Laplace shock gets there once in 10¹⁷
_STALE_RUN = 8  # zeros in a row


def check_returns(sample: Sample, least: int) -> None:
    """Raise a ``DataError`` unless the sample can be returns, and has ``least`` of them or more."""
    values = sample.values
    if len(values) < least:
        raise DataError(f"The sample is too short: it has {len(values):,} returns, and {least:,} are needed. Add more.")
    lowest, highest = values.min(), values.max()
    if not np.isfinite(lowest) or not np.isfinite(highest):
        bad = np.flatnonzero(~np.isfinite(values))
        what = "NaN" if np.isnan(values[bad[0]]) else "infinite"
        raise DataError(
            f"The returns hold NaN or infinite values ({len(bad):,}); the first, at {sample.index[bad[0]]}, is {what}. "
            "Drop those rows, as returns.dropna() does for NaN, or mend the prices behind them."
        )
    if len(values) < _FEWEST_TO_JUDGE:
        return
    size = max(highest, -lowest)
    if highest - lowest <= 1e-12 * size:
        raise DataError("The returns are constant, so they have no volatility to estimate. Check the column.")
    if not 1e-30 < size < 1e30:
        raise DataError(f"The largest return is {size:.3g}, outside the range 1e-30 to 1e30. Rescale the returns.")
    if lowest >= 0:
        raise DataError(f"No value is negative, so these look like prices or gross returns. {_PRICES_REMEDY}")
    # The mean step over the mean distance from the mean is near 1.4 for returns, and near 0 for prices.
    if highest <= 0 or np.abs(np.diff(values)).sum() < _LEAST_ROUGHNESS * np.abs(values - values.mean()).sum():
        raise DataError(f"The values wander like prices or log prices, and not like returns. {_PRICES_REMEDY}")


def check_mean(mean: float, sample: Sample) -> None:
    """Refuse a given mean that is larger than the returns themselves, as a yearly one or one in percent would be."""
    size = float(np.abs(sample.values).mean())
    if len(sample.values) >= _FEWEST_TO_JUDGE and abs(mean - sample.values.mean()) > size:
        raise ParameterError(
            f"mean = {mean:g} is far from the returns, whose mean size is {size:.3g}. Give it per interval, and in "
            "their unit."
        )


def screen(sample: Sample, levelled: np.ndarray, keeps_mean: bool, symmetric: bool) -> Iterator[GridiiWarning]:
    """Warn of each feature of the sample that makes a fit doubtful.

    ``levelled`` are its returns, brought to a like size whatever their intervals. ``keeps_mean`` is whether the
    estimator squares the returns without taking off their mean, and ``symmetric`` whether its model treats falls and
    rises alike.
    """
    values = sample.values
    diagnostics = diagnose(levelled)
    if (zeros := share_true(values == 0)) > _MANY_ZEROS or bytes(_STALE_RUN) in (values != 0).tobytes():
        yield ZeroReturnsWarning(
            f"{zeros:.1%} of the returns are exactly zero, some perhaps in a row, which the parameters take for heavy "
            "tails. If a vendor has filled in days without trading, drop those with drop_closed=True (--drop-closed)."
        )
    yield from _score_warnings(diagnostics, len(values), symmetric)
    yield from outlier_warnings(sample, diagnostics.surprises)
    yield from repeated_dates(sample)
    if keeps_mean and values.mean() ** 2 > max(_MEAN_SHARE, _MEAN_ERRORS**2 / len(values)) * np.mean(values**2):
        yield MeanWarning("The mean of the returns is not negligible, and this estimator keeps it. Subtract it first.")


def outlier_warnings(sample: Sample, surprises: np.ndarray, wild: float = _WILD) -> Iterator[GridiiWarning]:
    """Warn of the returns whose ``surprises``, which are their sizes over the recent size, are more than ``wild``."""
    if len(rows := np.flatnonzero(surprises > wild)):
        places = listed([label_text(label) for label in sample.index[rows[-8:]]])
        yield OutlierWarning(
            f"The return at {places} is an outlier, up to {surprises.max():,.0f} times the recent size. The filter "
            "caps it at about eight volatilities. Check for a bad price."
        )


def repeated_dates(sample: Sample) -> Iterator[DatesWarning]:
    """Warn if the labels are dates, as such or in their history, and some stand more than once."""
    labels = sample.index
    is_dated = as_dates(labels) is not None or (sample.history is not None and sample.history.dates is not None)
    if is_dated and not labels.is_unique:
        repeats = labels[labels.duplicated()]
        yield DatesWarning(
            f"The date of {counted(len(repeats), 'row')} is that of an earlier one, first at {printable(repeats[0])}. "
            "Keep one price for each date, and take returns again. In a file of trades, every= (--every) does so."
        )


def _score_warnings(scores: Diagnostics, n: int, symmetric: bool) -> Iterator[GridiiWarning]:
    if not scores.clustering > _CLUSTERING_SCORE:  # a score of NaN shows none either
        yield NoClusteringWarning(
            "The returns show no clear volatility clustering, so eta and phi are hardly identified, and their "
            "estimates mostly reflect the range searched. Use a longer sample, or a model with constant volatility."
        )
    if symmetric and abs(scores.leverage) > _CLEAR_SCORE:
        more, less = ("falls", "rises") if scores.leverage < 0 else ("rises", "falls")
        yield LeverageWarning(
            f"There is a clear leverage effect (p = {math.erfc(abs(scores.leverage) / math.sqrt(2)):.1g}): volatility "
            f"grows more after {more} than after {less}, and this symmetric model treats them alike. It understates "
            f"risk after {more}; model='two-factor' allows for it."
        )
    if abs(scores.autocorrelation) > max(_CLEAR_SCORE, STRONG_CORRELATION * math.sqrt(n)):
        yield CorrelationWarning(
            "Consecutive returns are strongly correlated, which the model rules out. Forecasts of sums allow for that, "
            "and the parameters do not. Overlapping returns, stale prices, closes at different hours and bid-ask "
            "bounce cause it."
        )
