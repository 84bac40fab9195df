"""exp(−rate·gap), the share of an excess that a gap leaves: exact for one path, and a piecewise polynomial in lanes."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.numerics.jit import inner
from gridii.numerics.lanes import empty_lanes, in_lanes, load

FASTEST_RATE = 8.0  # the most that the polynomials are made for
PIECES = 32  # of an interval
_SPAN = PIECES + 1  # one more takes a gap of exactly 1
_FEWEST_TERMS, _MOST_TERMS = 2, 5  # two serve rates up to 0.15, and five the fastest
_ROWS = _SPAN * _MOST_TERMS  # for one rate
_LARGEST_ERROR = 2e-6  # in the share; its mean over a piece is next to zero


class Decay(NamedTuple):
    """For each rate: a float64 row for one path, and for lanes ``_ROWS`` float32 rows (term, piece), some in use."""

    rows: np.ndarray
    terms: tuple[int, ...]


@cache
def _interpolation(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points (piece, point), and the map (piece, term, point) from values there to coefficients."""
    gaps = (np.arange(_SPAN)[:, None] + (1 + np.polynomial.legendre.leggauss(terms)[0]) / 2) / PIECES
    return gaps, np.linalg.inv(gaps[..., None] ** np.arange(terms))


def decay_series(rate: np.ndarray) -> np.ndarray:
    """Coefficients (term, piece, node) in float32 of polynomials p(g) ≈ exp(−rate·g), for 0 ≤ g ≤ 1.

    Each node gets as few terms as it needs. Those above are zero, so its result is the same beside any others.
    """
    fewer = range(_FEWEST_TERMS, _MOST_TERMS)
    needed = _FEWEST_TERMS + np.sum([(rate / PIECES) ** k / math.perm(2 * k, k) > _LARGEST_ERROR for k in fewer], 0)
    series = np.zeros((needed.max(), _SPAN, len(rate)), np.float32)
    for terms in np.unique(needed):
        (gaps, inverse), chosen = _interpolation(int(terms)), needed == terms
        lost = np.expm1(-gaps[..., None] * rate[chosen])
        found = np.sum([inverse[..., point, None] * lost[:, None, point] for point in range(terms)], axis=0)
        # The constant is near 1, where float32 is coarse beside a small rate. The slope makes up for its rounding.
        constant = (found[:, 0] + 1).astype(np.float32)
        found[:, 1] += (found[:, 0] + 1 - constant) / gaps.mean(axis=1, keepdims=True)
        found[:, 0] = constant
        series[:terms, :, chosen] = found.swapaxes(0, 1)
    return series


def exact_decay(rates: np.ndarray) -> Decay:
    """From rates (rate, 1)."""
    return Decay(rates, (0,) * len(rates))


def lane_decay(series: list[np.ndarray]) -> Decay:
    """From ``decay_series`` of each rate, as (term, piece, lane)."""
    rows = empty_lanes(len(series) * _ROWS)
    for which, one in enumerate(series):
        rows[which * _ROWS :][: len(one) * _SPAN] = one.reshape(-1, rows.shape[1])
    return Decay(rows, tuple(int(np.flatnonzero(one[:, 0].any(axis=1))[-1]) + 1 for one in series))


@inner
def kept_share(decay: Decay, which: int, gap: float) -> Any:
    """In lanes, for the rate with this number."""
    rows, terms, first = decay.rows, decay.terms[which], which * _ROWS + int(gap * np.float32(PIECES))
    slope = load(rows, first + _SPAN)
    if terms > 2:
        bend = load(rows, first + 2 * _SPAN)
        if terms > 3:
            third = load(rows, first + 3 * _SPAN)
            bend += gap * (third + gap * load(rows, first + 4 * _SPAN) if terms > 4 else third)
        slope += gap * bend
    return slope * gap + load(rows, first)


def decayed_share(decay: Decay, which: int, gap: float) -> Any:
    """1 − exp(−rate·gap), for the rate with this number."""
    return -math.expm1(-decay.rows[which, 0] * gap)


@in_lanes(decayed_share)
def _by_polynomial(decay: Decay, which: int, gap: float) -> Any:
    return 1.0 - kept_share(decay, which, gap)
