"""Evenly spread points, and quantiles of weighted ones."""

from functools import cache

import numpy as np
from scipy.special import ndtri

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
    for row, out in zip(values, found, strict=True):
        order = row.argsort()
        ordered = weights.take(order)
        out[:] = np.interp(shares, ordered.cumsum() - ordered / 2, row.take(order))
    return np.where(np.isnan(found), np.inf, found)
