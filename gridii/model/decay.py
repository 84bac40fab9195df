"""1 − exp(−rate·gap), the share of an excess that decays over a gap: exact for one path, and a polynomial in lanes."""

import math
from typing import Any, NamedTuple

import numpy as np

from gridii.numerics.lanes import empty_lanes, in_lanes, load

FASTEST_RATE = 8.0  # past it the polynomial loses accuracy in float32
_FEWEST_TERMS, _MOST_TERMS = 3, 14  # three serve rates up to 0.15, and fourteen the fastest
_SERIES_ERROR = 5e-6  # relative, in the rate


class Decay(NamedTuple):
    """For one path, a float64 row for each rate. For lanes, ``_MOST_TERMS`` float32 rows, of which some are in use."""

    rows: np.ndarray
    terms: tuple[int, ...]


def decay_series(rate: np.ndarray) -> np.ndarray:
    """Coefficients (term, node) of a polynomial p with g·p(g) ≈ 1 − exp(−rate·g) for 0 ≤ g ≤ 1.

    It interpolates at Chebyshev points, with as few terms as each node needs. The terms above those are zero, so a
    node's result is the same beside any others.
    """
    series = np.zeros((_MOST_TERMS, len(rate)))
    pending = np.ones(len(rate), bool)
    for terms in range(_FEWEST_TERMS, _MOST_TERMS + 1):
        enough = 2 * (rate / 4) ** terms / math.factorial(terms + 1) < _SERIES_ERROR
        chosen = pending & (enough | (terms == _MOST_TERMS))
        if chosen.any():
            points = (1 + np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
            for g, column in zip(points, np.linalg.inv(np.vander(points, increasing=True)).T, strict=True):
                series[:terms, chosen] -= column[:, None] * (np.expm1(-rate[chosen] * g) / g)
        pending &= ~chosen
    return series


def exact_decay(rates: np.ndarray) -> Decay:
    """From rates (rate, 1)."""
    return Decay(rates, (0,) * len(rates))


def lane_decay(series: np.ndarray) -> Decay:
    """From ``decay_series`` of each rate, as (rate, term, lane)."""
    rows = empty_lanes(len(series) * _MOST_TERMS)
    rows[:] = series.reshape(rows.shape)
    return Decay(rows, tuple(int(np.flatnonzero(one.any(axis=1))[-1]) + 1 for one in series))


def decayed_share(decay: Decay, which: int, gap: float) -> Any:
    """For the rate with this number."""
    return -math.expm1(-decay.rows[which, 0] * gap)


@in_lanes(decayed_share)
def _by_polynomial(decay: Decay, which: int, gap: float) -> Any:
    first = which * _MOST_TERMS
    p = load(decay.rows, first + decay.terms[which] - 1)
    for k in range(decay.terms[which] - 2, 1, -1):
        p = p * gap + load(decay.rows, first + k)
    return ((p * gap + load(decay.rows, first + 1)) * gap + load(decay.rows, first)) * gap
