"""Warnings of the features of a sample that make a fit doubtful. They need no fit, so every estimator gets them.

Most rest on three score tests: for clustering, leverage and autocorrelation.

They use bounded functions of the returns throughout, so no moment needs to exist. With g a return's distance from the
centre, and s the recent mean of |g| before it, the bounded return is b = g/(|g| + 2s), which lies in (−1, 1).

They run in every estimate, so their sums are one kernel.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridii import errors
from gridii._arrays import share_true
from gridii._text import counted, label_text, listed, printable
from gridii._times import as_dates
from gridii.errors import DataError, DatesWarning, GridiiWarning, ParameterError
from gridii.markets.clock.base import moving_levels
from gridii.markets.series.proxy import NEW_WEIGHT
from gridii.markets.series.sample import Sample
from gridii.numerics.jit import jit_in_place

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
    n = len(returns)
    stride = max(n // _THINNED_LENGTH, 1)
    thinned = np.sort(returns[::stride])
    gaps = returns - thinned[len(thinned) // 2]
    sizes = np.abs(gaps)
    opening, overall = (np.sort(own)[len(own) * 2 // 3] for own in (sizes[:_OPENING_LENGTH], sizes[::stride]))
    # The lower of the two, so that neither a storm nor an outlier sets it.
    start = max(min(opening, overall), overall / 5) or sizes.mean()
    recent = moving_levels(sizes, start, NEW_WEIGHT, _SHOCK_CAP, _SIZE_FLOOR * start / NEW_WEIGHT)
    typical = np.minimum(recent[1:], _SIZE_CAP * start).sum() / n
    return Diagnostics._make((*_scores(gaps, sizes, recent, typical), recent[:-1]))


@jit_in_place
def _scores(bounded: np.ndarray, sizes: np.ndarray, recent: np.ndarray, typical: float) -> tuple:
    """Give the three scores, in one pass from the last return to the first.

    The arrays hold g, |g| and s. They become b, |g|/(|g| + typical size) and the surprises |g|/s.

    Clustering shows in the autocorrelations ρ_k of the second. Its score is √(n(1 − d²))·Σ d^(k−1)·ρ_k, for the fast or
    the slow decay d, whichever gives the larger.

    Under the model a return's sign is a fair coin, independent of all sizes. So Σ b_t·c_t, where c_t depends on later
    returns alone, has mean 0 and variance Σ(b_t·c_t)² exactly, whatever the parameters. For leverage, c_t is the
    discounted sum of the |b| after t. For autocorrelation it is the next b.
    """
    for t in range(len(bounded)):
        bounded[t] /= sizes[t] + 2 * recent[t]
        sizes[t], recent[t] = sizes[t] / (sizes[t] + typical), sizes[t] / recent[t]
    mean = mean_bounded_size = mean_size = 0.0
    for t in range(len(bounded)):
        mean += bounded[t]
        mean_bounded_size += abs(bounded[t])
        mean_size += sizes[t]
    mean, mean_bounded_size, mean_size = mean / len(sizes), mean_bounded_size / len(sizes), mean_size / len(sizes)
    later_fast = later_slow = later_sizes = next_bounded = 0.0
    fast = slow = squares = leverage = leverage_variance = covariance = covariance_variance = 0.0
    for t in range(len(bounded) - 1, -1, -1):
        b, size = bounded[t] - mean, sizes[t] - mean_size
        fast += size * later_fast
        slow += size * later_slow
        squares += size * size
        leverage_term, covariance_term = b * later_sizes, b * next_bounded
        leverage += leverage_term
        leverage_variance += leverage_term * leverage_term
        covariance += covariance_term
        covariance_variance += covariance_term * covariance_term
        later_fast = _FAST_DECAY * later_fast + size
        later_slow = _SLOW_DECAY * later_slow + size
        later_sizes = _LEVERAGE_DECAY * later_sizes + (abs(bounded[t]) - mean_bounded_size)
        next_bounded = b
    clustering = max(fast * _FAST_SCALE, slow * _SLOW_SCALE) * math.sqrt(len(sizes)) / squares
    return clustering, leverage / math.sqrt(leverage_variance), covariance / math.sqrt(covariance_variance)


# Returns are in other units at this many times the expected size. A crisis makes them up to ten times larger, and
# percent a hundred.
OTHER_UNITS = 20
FEWEST_TO_JUDGE = 30  # returns, which show their size and their signs. Only an update can be shorter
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
        cause = f"The returns hold NaN or infinite values ({len(bad):,}); the first, at {sample.index[bad[0]]}, is"
        raise DataError(f"{cause} {what}. Drop those rows, as returns.dropna() does for NaN, or mend their prices.")
    if len(values) < FEWEST_TO_JUDGE:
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
    if len(sample.values) >= FEWEST_TO_JUDGE and abs(mean - sample.values.mean()) > size:
        cause = f"mean = {mean:g} is far from the returns, whose mean size is {size:.3g}."
        raise ParameterError(f"{cause} Give it per interval, and in their unit.")


def screen(sample: Sample, levelled: np.ndarray, keeps_mean: bool, symmetric: bool) -> Iterator[GridiiWarning]:
    """Warn of each feature of the sample that makes a fit doubtful.

    ``levelled`` are its returns, brought to a like size whatever their intervals. ``keeps_mean`` is whether the
    estimator squares the returns without taking off their mean, and ``symmetric`` whether its model treats falls and
    rises alike.
    """
    values, scores = sample.values, diagnose(levelled)
    if (zeros := share_true(values == 0)) > _MANY_ZEROS or bytes(_STALE_RUN) in (values != 0).tobytes():
        cause = f"{zeros:.1%} of the returns are exactly zero, perhaps in a row, which the fit takes for heavy tails."
        yield errors.ZeroReturnsWarning(f"{cause} Drop any days without trading: drop_closed=True (--drop-closed).")
    if not scores.clustering > _CLUSTERING_SCORE:  # a score of NaN shows none either
        cause = "The returns show no clear volatility clustering, so eta and phi mostly reflect the range searched."
        yield errors.NoClusteringWarning(f"{cause} Use a longer sample, or a model with constant volatility.")
    if symmetric and abs(scores.leverage) > _CLEAR_SCORE:
        more, less = ("falls", "rises") if scores.leverage < 0 else ("rises", "falls")
        cause = f"There is a clear leverage effect (p = {math.erfc(abs(scores.leverage) / math.sqrt(2)):.1g})"
        effect = f"volatility grows more after {more} than after {less}, so this symmetric model understates risk"
        yield errors.LeverageWarning(f"{cause}: {effect} after {more}; model='two-factor' allows for it.")
    if abs(scores.autocorrelation) > max(_CLEAR_SCORE, STRONG_CORRELATION * math.sqrt(len(values))):
        effect = "Forecasts of sums allow for that, and the parameters do not"
        causes = "Overlapping returns, stale prices, closes at different hours and bid-ask bounce cause it"
        yield errors.CorrelationWarning(f"Consecutive returns are strongly correlated. {effect}. {causes}.")
    yield from outlier_warnings(sample, scores.surprises)
    yield from repeated_dates(sample)
    if keeps_mean and values.mean() ** 2 > max(_MEAN_SHARE, _MEAN_ERRORS**2 / len(values)) * np.mean(values**2):
        yield errors.MeanWarning("The returns' mean is not negligible, and this estimator keeps it. Subtract it first.")


def outlier_warnings(sample: Sample, surprises: np.ndarray, wild: float = _WILD) -> Iterator[GridiiWarning]:
    """Warn of the returns whose ``surprises``, which are their sizes over the recent size, are more than ``wild``."""
    if len(rows := np.flatnonzero(surprises > wild)):
        places = listed([label_text(label) for label in sample.index[rows[-8:]]])
        cause = f"The return at {places} is an outlier, up to {surprises.max():,.0f} times the recent size."
        yield errors.OutlierWarning(f"{cause} The filter caps it at about eight volatilities. Check for a bad price.")


def repeated_dates(sample: Sample) -> Iterator[DatesWarning]:
    """Warn if the labels are dates, as such or in their history, and some stand more than once."""
    labels = sample.index
    is_dated = as_dates(labels) is not None or (sample.history is not None and sample.history.dates is not None)
    if is_dated and not labels.is_unique:
        again = labels[labels.duplicated()]
        cause = f"The date of {counted(len(again), 'row')} is that of an earlier one, first at {printable(again[0])}."
        yield DatesWarning(f"{cause} Keep one price for each date, as every= (--every) does in a file of trades.")
