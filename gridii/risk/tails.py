"""A smooth law for shocks, from a sample's residuals: their own quantiles, with generalised Pareto tails.

A sample has few residuals beyond its 1% quantile and none beyond its largest. McNeil and Frey (2000) fit the outer
tenth instead.
"""

from functools import cache

import numpy as np

SHOCKS = 2**15  # the rarest risk level has 16 of them beyond it
_TAIL = 0.1
# Between a normal tail and one that keeps a third moment. A sample of 500 gives the shape to about 0.15.
_LIGHTEST, _HEAVIEST = -0.1, 0.3
_NEXT_TO_EXPONENTIAL = 1e-6  # stands for a shape of 0, where the formula divides by it


@cache
def _shares() -> tuple[np.ndarray, np.ndarray]:
    """Of the body; and minus the logarithms of a tail's, relative to where it starts and going outwards."""
    shares, count = (np.arange(SHOCKS) + 0.5) / SHOCKS, round(_TAIL * SHOCKS)
    return shares[count:-count], -np.log(shares[count - 1 :: -1] / _TAIL)


def _pareto_tail(rising: np.ndarray, start: float) -> np.ndarray:
    """By the probability-weighted moments of Hosking and Wallis (1987). It keeps the mean excess."""
    excesses, depths = rising[rising > start] - start, _shares()[1]
    if not len(excesses):
        return np.full(len(depths), start)
    mean, beyond = excesses.mean(), 1 - (np.arange(len(excesses)) + 0.65) / len(excesses)
    shape = min(max(2 - mean / (mean - 2 * excesses @ beyond / len(excesses)), _LIGHTEST), _HEAVIEST)
    shape = shape or _NEXT_TO_EXPONENTIAL
    return start + mean * (1 - shape) / shape * np.expm1(shape * depths)


def smoothed(residuals: np.ndarray) -> np.ndarray:
    """``SHOCKS`` evenly spaced quantiles, in rising order."""
    rising, (shares, _) = np.sort(residuals), _shares()
    body = np.interp(shares, (np.arange(len(rising)) + 0.5) / len(rising), rising)
    return np.concatenate([-_pareto_tail(-rising[::-1], -body[0])[::-1], body, _pareto_tail(rising, body[-1])])
