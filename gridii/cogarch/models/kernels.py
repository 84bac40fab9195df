"""What a model's step reads beside its events, and the loop that runs it over a float64 path.

Between jumps the variance decays by exp(−rate·gap). That is exact for one float64 path. Lanes have no fast exponential,
so they read a piecewise polynomial in the gap.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.models.base import VARIANCE, Setup
from gridii.cogarch.models.noise import Events
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import empty_lanes, in_lanes, load

# The first word of a noise stream's key. It keeps a cube's paths apart from samples drawn with the same seed.
SAMPLE_STREAM, CUBE_STREAM, STUDY_STREAM, MODEL_STREAM, LOCAL_STREAM = range(5)

FASTEST_RATE = 8.0  # the most that the polynomials are made for
PIECES = 32  # of an interval
_SPAN = PIECES + 1  # rows for one term: the extra piece takes a gap of exactly 1
_FEWEST_TERMS = 2  # they serve rates up to 0.15
_MOST_TERMS = 5  # they serve the fastest rate
_ROWS = _SPAN * _MOST_TERMS  # for one rate
_LARGEST_ERROR = 2e-6  # in the share; its mean over a piece is next to zero


class Decay(NamedTuple):
    """A model's decay rates, in the form that ``kept_share`` reads.

    For one path each rate is a float64 row. For lanes it is ``_ROWS`` float32 rows of coefficients, as (term, piece).
    """

    rows: np.ndarray
    terms: tuple[int, ...]  # how many terms of each rate's polynomials are in use


@cache
def _interpolation(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Give Gauss's points (piece, point), and the map (piece, term, point) from values there to coefficients."""
    points, _ = np.polynomial.legendre.leggauss(terms)
    gaps = (np.arange(_SPAN)[:, None] + (1 + points) / 2) / PIECES
    return gaps, np.linalg.inv(gaps[..., None] ** np.arange(terms))


def _terms_needed(rate: np.ndarray) -> np.ndarray:
    """Count the terms that each rate needs. With k terms the error is (rate/PIECES)^k · k!/(2k)!."""
    errors = [(rate / PIECES) ** k / math.perm(2 * k, k) for k in range(_FEWEST_TERMS, _MOST_TERMS)]
    return _FEWEST_TERMS + np.sum(np.array(errors) > _LARGEST_ERROR, axis=0)


def decay_series(rate: np.ndarray) -> np.ndarray:
    """Fit polynomials p(g) ≈ exp(−rate·g) on 0 ≤ g ≤ 1, and give their float32 coefficients (term, piece, node).

    Each node gets as few terms as it needs. Those above are zero, so its result is the same beside any others.
    """
    needed = _terms_needed(rate)
    series = np.zeros((needed.max(), _SPAN, len(rate)), np.float32)
    for terms in np.unique(needed):
        gaps, inverse = _interpolation(int(terms))
        chosen = needed == terms
        lost = np.expm1(-gaps[..., None] * rate[chosen])
        coefficients = np.sum([inverse[..., point, None] * lost[:, None, point] for point in range(terms)], axis=0)
        # The constant is near 1, where float32 is coarse beside a small rate. The slope makes up for its rounding.
        constant = (coefficients[:, 0] + 1).astype(np.float32)
        coefficients[:, 1] += (coefficients[:, 0] + 1 - constant) / gaps.mean(axis=1, keepdims=True)
        coefficients[:, 0] = constant
        series[:terms, :, chosen] = coefficients.swapaxes(0, 1)
    return series


def lane_decay(series: list[np.ndarray]) -> Decay:
    """Make the ``Decay`` of a group of lanes from each rate's ``decay_series``, of shape (term, piece, lane)."""
    rows = empty_lanes(len(series) * _ROWS)
    terms = []
    for which, coefficients in enumerate(series):
        first = which * _ROWS
        rows[first : first + len(coefficients) * _SPAN] = coefficients.reshape(-1, rows.shape[1])
        in_use = coefficients[:, 0].any(axis=1)
        terms.append(int(np.flatnonzero(in_use)[-1]) + 1)
    return Decay(rows, tuple(terms))


def kept_share(decay: Decay, which: int, gap: float) -> Any:
    """Evaluate exp(−rate·gap), the share of an excess that outlasts a gap, for rate number ``which``."""
    return math.exp(-decay.rows[which, 0] * gap)


@in_lanes(kept_share)
def _kept_share_in_lanes(decay: Decay, which: int, gap: float) -> Any:
    """Evaluate the polynomial by Horner's rule."""
    rows = decay.rows
    terms = decay.terms[which]
    first = which * _ROWS + int(gap * np.float32(PIECES))
    linear = load(rows, first + _SPAN)
    if terms > 2:
        quadratic = load(rows, first + 2 * _SPAN)
        if terms > 3:
            cubic = load(rows, first + 3 * _SPAN)
            if terms > 4:
                cubic += gap * load(rows, first + 4 * _SPAN)
            quadratic += gap * cubic
        linear += gap * quadratic
    return linear * gap + load(rows, first)


def one_lane(setup: Setup) -> tuple[np.ndarray, np.ndarray, Decay]:
    """Lay out the state, the constants and the decay of one process as a single float64 lane, of shape (row, 1)."""
    state, constants, rates = (np.array(rows, float)[:, None] for rows in setup)
    return state, constants, Decay(rates, (0,) * len(rates))


@cache
def path_kernel(step: Any) -> Any:
    """Compile a loop that runs ``step`` along a path, from interval ``first`` of a block of events.

    The loop fills in each interval's return and the σ² at its start, and leaves the lane's state at the end.
    """

    @jit_in_place
    def advance(lane: tuple, events: Events, first: int, returns: np.ndarray, variances: np.ndarray) -> None:
        state, constants, decay = lane
        for i in range(first, len(returns)):
            variances[i] = state[VARIANCE, 0]
            returns[i] = step(state, constants, decay, events, i)

    return advance
