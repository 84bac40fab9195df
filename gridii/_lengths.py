"""Checks and limits on the lengths of time that returns span. A build imports them, so they use no pandas."""

import numpy as np

from gridii.errors import DataError

_EQUAL = 1e-9  # lengths that differ by a smaller share of their mean count as equal
SHORTEST = 2.0**-7  # of the usual length. A price that moves in less time tells of a wrong time, and not of a storm
_OUTLYING = 100  # median lengths, from which a gap may be left out of the mean
_LEAST_EVENNESS = 0.05  # market hours in calendar time have about 0.2


def not_too_short(lengths: np.ndarray, usual: float | None = None) -> np.ndarray:
    """Raise the lengths to at least ``SHORTEST`` times the usual one, which is their median unless it is given."""
    return np.maximum(lengths, SHORTEST * (usual or np.median(lengths))) if len(lengths) else lengths


def without_outages(lengths: np.ndarray) -> np.ndarray:
    """Leave out the few gaps that would set the mean: each is very long, and over a quarter of all shorter ones."""
    rising = np.sort(lengths)
    is_usual = (rising <= _OUTLYING * rising[len(rising) // 2]) | (5 * rising <= rising.cumsum())
    return lengths[lengths <= rising[is_usual][-1]]


def are_equal(lengths: np.ndarray) -> bool:
    return bool(lengths.max() - lengths.min() < _EQUAL * lengths.sum() / len(lengths))


def are_unit(lengths: np.ndarray) -> bool:
    """Whether each return spans just one interval, for which there are faster kernels, and cubes."""
    return not np.count_nonzero(lengths != 1)


def check_evenness(lengths: np.ndarray) -> None:
    """Refuse lengths of which a few take nearly all the time, since a simulation would spend itself on those."""
    evenness = np.minimum(lengths / lengths.mean(), 1).mean()
    if evenness < _LEAST_EVENNESS:
        row = int(lengths.argmax())
        longest = f"The longest, at return {row + 1:,}, is {lengths[row] / np.median(lengths):,.0f} usual lengths"
        remedy = "Take the stretch before or after it, or count only the time in which the market is open"
        raise DataError(f"A few gaps take {1 - evenness:.1%} of the time. {longest}. {remedy}.")
