"""Evenly spread points, and quantiles of plain and of weighted ones."""

import math
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from gridii.numerics.jit import jit_in_place

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)  # larger ones give rows that are much alike


def _radical_inverse(k: np.ndarray, base: int) -> np.ndarray:
    """Mirror the digits of the ascending whole numbers k about the point: 0.d₀d₁d₂… for …d₂d₁d₀ in this base."""
    mirrored = np.zeros(len(k))
    place = 1
    while place <= k[-1]:
        digits = k // place % base
        place *= base
        mirrored += digits / place
    return mirrored


@cache
def even_points(count: int, dimensions: int) -> np.ndarray:
    """Give Hammersley's points (dimensions, count), which fill the unit cube evenly.

    A row does not depend on ``dimensions``. The rows after the first are ``scipy.stats.qmc.Halton``'s, whose import
    would add half a second to each process. Past the ninth they are the first one, shuffled.
    """
    k = np.arange(1, count + 1)
    halton = [_radical_inverse(k, prime) for prime in _PRIMES[: dimensions - 1]]
    shuffled = [np.random.default_rng(row).permutation(k - 0.5) / count for row in range(len(_PRIMES), dimensions - 1)]
    return np.array([(k - 0.5) / count, *halton, *shuffled])


@cache
def even_normals(count: int, dimensions: int) -> np.ndarray:
    """Give points (dimensions, count) that follow the standard normal law evenly."""
    return np.vectorize(NormalDist().inv_cdf)(even_points(count, dimensions))  # ``scipy.special`` is slow to import


def quantile(values: np.ndarray, share: float) -> float:
    """Do what ``numpy.quantile`` does for values without NaN, in a fraction of the time that it takes to set up."""
    rank, beyond = divmod(share * (len(values) - 1), 1)
    parted = np.partition(values, int(rank))
    lower = float(parted[int(rank)])
    return lower + beyond * (float(parted[int(rank) + 1 :].min()) - lower) if beyond else lower


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """Give the quantiles (row, share) of each row of values, which may be +inf. The weights sum to 1."""
    found = np.empty((len(values), len(shares)))
    # Each value carries its index in its last bits, since sorting is three times as fast as ``argsort``.
    keys, mask = np.minimum(values, 1e300, order="C"), 2 ** len(weights).bit_length() - 1
    orders = keys.view(np.int64)
    orders &= ~mask
    orders |= np.arange(len(weights))
    keys.sort()
    _quantiles(np.ascontiguousarray(values), orders & mask, weights, np.array(shares), found)
    return found


@jit_in_place
def _quantiles(values: np.ndarray, orders: np.ndarray, weights: np.ndarray, shares: Any, out: np.ndarray) -> None:
    """Fill ``out`` with weighted quantiles, interpolated between values that each stand in the middle of their weight.

    ``orders`` sorts each row. An upper quantile is counted from the top, which is nearer.
    """
    last = len(weights) - 1
    for row in range(len(values)):
        for k in range(len(shares)):
            upper = shares[k] > 0.5
            left = 1 - shares[k] if upper else shares[k]  # the weight still to pass
            previous_weight = 0.0
            value = np.nan
            for step in range(last + 1):
                at = orders[row, last - step if upper else step]
                previous = value
                value = values[row, at]
                gap = (previous_weight + weights[at]) / 2
                previous_weight = weights[at]
                left -= gap
                if left <= 0:
                    if step:
                        value += (value - previous) * left / gap
                    break
            out[row, k] = value if math.isfinite(value) else np.inf
