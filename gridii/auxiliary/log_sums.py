"""Sums of logarithms in lanes, as running products that cannot overflow. Each is a pair (mantissa, exponent)."""

import math
from typing import Any

import numpy as np

from gridii.numerics.jit import inner
from gridii.numerics.lanes import exponent, fill, in_lanes, mantissa, store

ROWS = 2  # that a stored sum takes
_ROOMY = 1e100  # any variance times this still fits a float64


@inner
def no_logs(like: np.ndarray) -> tuple:
    return fill(like, 1.0), fill(like, 0.0)


def add_log(logs: tuple, factor: Any) -> tuple:
    """For one float64 sample, whose range lets it split the product only now and then. Lanes split it each time."""
    fraction, power = logs
    grown = fraction * factor
    if 1 / _ROOMY < grown < _ROOMY:
        return grown, power
    return mantissa(grown), power + exponent(grown)


@in_lanes(add_log)
def _add_log_in_lanes(logs: tuple, factor: Any) -> tuple:
    fraction, power = logs
    grown = fraction * factor
    return mantissa(grown), power + exponent(grown)


@inner
def store_logs(out: np.ndarray, row: int, logs: tuple) -> None:
    fraction, power = logs
    store(out, row, fraction)
    store(out, row + 1, power)


@inner
def log_sum(stored: np.ndarray, row: int, lane: int) -> float:
    return math.log(np.float64(stored[row, lane])) + math.log(2) * stored[row + 1, lane]
