"""Sums of logarithms in lanes, kept as running products that cannot overflow.

A sum is a tuple (fraction, powers, splits). Splitting moves the product's power of two from the fraction to the powers,
and ``splits`` counts how often that was done.
"""

import math
from typing import Any

import numpy as np

from gridii.numerics.jit import inner
from gridii.numerics.lanes import exponent_sum, fill, in_lanes, mantissa, plus_exponent, store

ROWS = 2  # that a stored sum takes: the fraction and the power of two
_LARGEST_FRACTION = 1e100  # any variance times this still fits a float64


@inner
def no_logs(like: np.ndarray) -> tuple:
    """Start an empty sum, with lanes like those of ``like``."""
    return fill(like, 1.0), fill(like, 0.0), 0


def add_log(logs: tuple, factor: Any) -> tuple:
    """Add log(factor) to a sum. In float64 the product is split only now and then, and in lanes each time."""
    fraction, powers, splits = logs
    grown = fraction * factor
    if 1 / _LARGEST_FRACTION < grown < _LARGEST_FRACTION:
        return grown, powers, splits
    return mantissa(grown), plus_exponent(powers, grown), splits + 1


@in_lanes(add_log)
def _add_log_in_lanes(logs: tuple, factor: Any) -> tuple:
    fraction, powers, splits = logs
    grown = fraction * factor
    return mantissa(grown), plus_exponent(powers, grown), splits + 1


@inner
def store_logs(out: np.ndarray, row: int, logs: tuple) -> None:
    """Store a sum in the ``ROWS`` rows from ``row`` on."""
    fraction, powers, splits = logs
    store(out, row, fraction)
    store(out, row + 1, exponent_sum(powers, splits))


@inner
def log_sum(stored: np.ndarray, row: int, lane: int) -> float:
    """Read one lane of a stored sum, in float64."""
    return math.log(np.float64(stored[row, lane])) + math.log(2) * stored[row + 1, lane]
