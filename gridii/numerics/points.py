"""Evenly spread points, and quantiles of weighted ones."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from gridii.numerics.jit import jit_in_place

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31)


@cache
def even_points(count: int, dimensions: int) -> np.ndarray:
    """(dimensions, count) points that fill the unit cube evenly: Hammersley's. A row does not depend on ``dimensions``.

    The rows after the first are ``scipy.stats.qmc.Halton``'s, whose import would add half a second to each process.
    """
    k = np.arange(1, count + 1)
    mirrored = [
        sum(k // base**j % base / base ** (j + 1) for j in range(count.bit_length()) if base**j <= count)
        for base in (_PRIMES[row] for row in range(dimensions - 1))
    ]
    return np.array([(k - 0.5) / count, *mirrored])


@cache
def even_normals(count: int, dimensions: int) -> np.ndarray:
    return ndtri(even_points(count, dimensions))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """(row, share): the quantiles of each row of values, which may be +inf. The weights sum to 1."""
    found = np.empty((len(values), len(shares)))
    _quantiles(np.ascontiguousarray(values), values.argsort(axis=1), weights, np.array(shares), found)
    return found


@jit_in_place
def _quantiles(
    values: np.ndarray, orders: np.ndarray, weights: np.ndarray, shares: np.ndarray, out: np.ndarray
) -> None:
    """Each value stands in the middle of its weight. An upper quantile is counted from the top, which is nearer."""
    last = len(weights) - 1
    for row in range(len(values)):
        for k in range(len(shares)):
            upper = shares[k] > 0.5
            left, before, gap, value = 1 - shares[k] if upper else shares[k], 0.0, 0.0, np.nan
            for step in range(last + 1):
                at = orders[row, last - step if upper else step]
                previous, value, gap, before = value, values[row, at], (before + weights[at]) / 2, weights[at]
                left -= gap
                if left <= 0:
                    value = value + (value - previous) * left / gap if step else value
                    break
            out[row, k] = value if math.isfinite(value) else np.inf
