"""Three score tests of a series of returns: for clustering, leverage and autocorrelation.

They use bounded functions of the returns throughout, so no moment needs to exist. With g a return's distance from the
centre, and s the recent mean of |g| before it, the bounded return is b = g/(|g| + 2s), which lies in (−1, 1).

They run in every estimate, so they are one kernel that works in two arrays of shape (n,).
"""

import math
from typing import NamedTuple

import numpy as np

from gridii.markets.series.proxy import NEW_WEIGHT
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
