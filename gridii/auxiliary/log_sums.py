"""Sums of logarithms in lanes, as running products that cannot overflow. Each is (mantissa, exponents, splits)."""

import math
from typing import Any

import numpy as np

from gridii.numerics.jit import inner
from gridii.numerics.lanes import exponent_sum, fill, in_lanes, mantissa, plus_exponent, store

ROWS = 2  # that a stored sum takes
_ROOMY = 1e100  # any variance times this still fits a float64


@inner
def no_logs(like: np.ndarray) -> tuple:
    return fill(like, 1.0), fill(like, 0.0), 0


def add_log(logs: tuple, factor: Any) -> tuple:
    """For one float64 sample, whose range lets it split the product only now and then. Lanes split it each time."""
    fraction, powers, splits = logs
    grown = fraction * factor
    if 1 / _ROOMY < grown < _ROOMY:
        return grown, powers, splits
    return mantissa(grown), plus_exponent(powers, grown), splits + 1


@in_lanes(add_log)
def _add_log_in_lanes(logs: tuple, factor: Any) -> tuple:
    fraction, powers, splits = logs
    grown = fraction * factor
    return mantissa(grown), plus_exponent(powers, grown), splits + 1


@inner
def store_logs(out: np.ndarray, row: int, logs: tuple) -> None:
    fraction, powers, splits = logs
    store(out, row, fraction)
    store(out, row + 1, exponent_sum(powers, splits))


@inner
def log_sum(stored: np.ndarray, row: int, lane: int) -> float:
    return math.log(np.float64(stored[row, lane])) + math.log(2) * stored[row + 1, lane]
