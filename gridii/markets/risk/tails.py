"""A smooth law for shocks, from a sample's residuals: their own quantiles, with generalised Pareto tails.

A sample has few residuals beyond its 1% quantile and none beyond its largest. McNeil and Frey (2000) fit the outer
tenth instead.
"""

from functools import cache

import numpy as np

from gridii.numerics.jit import jit_in_place

SHOCKS = 2**15  # the rarest risk level has 16 of them beyond it
_TAIL = 0.1
_IN_TAIL = round(_TAIL * SHOCKS)
# Between a normal tail and one that keeps a third moment. A sample of 500 gives the shape to about 0.15.
_LIGHTEST_SHAPE = -0.1
_HEAVIEST_SHAPE = 0.3
_NEXT_TO_EXPONENTIAL = 1e-6  # stands for a shape of 0, where the formula divides by it
_FEWEST_CLOSURES = 20  # that tell anything of their law
_PRIOR_CLOSURES = 500  # the weight of Student's law against them. So many give a 1% quantile to about 15%
# With n residuals of kurtosis 6, the log scale has the variance 5/4n. That moves a 1% quantile out by about 5/n.
_SCALE_ERROR = 5.0


def even_shares(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count


@jit_in_place
def _fill_body(rising: np.ndarray, body: np.ndarray) -> None:
    """Interpolate between the residuals, each of which stands at the middle of its share."""
    last = len(rising) - 1.0
    to_next = np.uint32(last > 0)
    for k in range(len(body)):
        place = min(max((k + _IN_TAIL + 0.5) * (len(rising) / SHOCKS) - 0.5, 0.0), last)
        rank = np.uint32(min(place, last - to_next))
        body[k] = rising[rank] + (place - rank) * (rising[rank + to_next] - rising[rank])


@cache
def _tail_depths() -> np.ndarray:
    """For each shock of a tail, going outwards: −log of the share of the tail that lies beyond it."""
    return -np.log(even_shares(SHOCKS)[_IN_TAIL - 1 :: -1] / _TAIL)


def _pareto_tail(rising: np.ndarray, start: float) -> np.ndarray:
    """Fit the values above ``start``, and give the tail's quantiles.

    The fit is by the probability-weighted moments of Hosking and Wallis (1987), and keeps the mean excess.
    """
    excesses = rising[rising > start] - start
    if not len(excesses):
        return np.full(_IN_TAIL, start)
    mean = float(excesses.sum()) / len(excesses)
    share_beyond = 1 - (np.arange(len(excesses)) + 0.65) / len(excesses)
    weighted_mean = excesses @ share_beyond / len(excesses)
    shape = 2 - mean / (mean - 2 * weighted_mean)
    shape = min(max(shape, _LIGHTEST_SHAPE), _HEAVIEST_SHAPE) or _NEXT_TO_EXPONENTIAL
    return start + mean * (1 - shape) / shape * np.expm1(shape * _tail_depths())


def smoothed(residuals: np.ndarray) -> np.ndarray:
    """``SHOCKS`` evenly spaced quantiles of the smooth law, in rising order."""
    rising = np.sort(residuals)
    shocks = np.empty(SHOCKS)
    body = shocks[_IN_TAIL:-_IN_TAIL]
    _fill_body(rising, body)
    shocks[:_IN_TAIL] = -_pareto_tail(-rising[::-1], -body[0])[::-1]
    shocks[-_IN_TAIL:] = _pareto_tail(rising, body[-1])
    return shocks


@cache
def _student_shocks() -> np.ndarray:
    """The even quantiles of Student's law with 4 degrees of freedom and the variance 1, which have a closed form."""
    shares = even_shares(SHOCKS)
    root = np.sqrt(4 * shares * (1 - shares))
    return np.sign(shares - 0.5) * np.sqrt(2 * np.cos(np.arccos(root) / 3) / root - 2)


def closure_shocks(residuals: np.ndarray) -> np.ndarray:
    """Do what ``smoothed`` does for the few residuals over closures.

    Their quantiles are averaged with those of a heavy-tailed law, and widened for the error in their scale.
    """
    count = len(residuals)
    shocks = _student_shocks()
    if count >= _FEWEST_CLOSURES:
        weight = count / (count + _PRIOR_CLOSURES)
        shocks = weight * smoothed(residuals) + (1 - weight) * shocks * np.sqrt(np.mean(residuals**2))
    return shocks * (1 + _SCALE_ERROR / (count + _FEWEST_CLOSURES))
