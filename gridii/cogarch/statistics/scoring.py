"""The Student-t quasi-likelihood of a variance filter h, with scale √h, which bounds each return's influence.

A filter's pass over the data gathers a ``Score`` with the helpers here, and ``search`` steps from it to the optimum.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from gridii.cogarch.statistics import log_sums
from gridii.cogarch.statistics.log_sums import add_log, no_logs, store_logs
from gridii.numerics.jit import INNER_OPTIONS, inner
from gridii.numerics.lanes import load, plus, products, store, times

DEGREES = 6.0  # ν, the degrees of freedom: about what daily shocks have
CAP = 100.0  # a filter takes a squared return as at most this many h, so that one wild return cannot lift h for long


class Score(NamedTuple):
    """The sums over a sample that give the quasi-likelihood, its gradient and its information.

    Here d = ∂log h/∂(unknowns), z² = G²/h, and e = (ν + 1)z²/(ν + z²) − 1, which is twice the score in log h.
    """

    scales: tuple  # Σ log h, up to a constant
    totals: tuple  # Σ log(νh + G²), likewise
    gradient: tuple  # Σ e·d
    information: tuple  # the lower triangle of Σ ddᵀ


# The first rows of each part of a stored score. The information follows the gradient.
SCALES = 0
TOTALS = log_sums.ROWS
GRADIENT = 2 * log_sums.ROWS


def score_rows(unknowns: int) -> int:
    """Count the rows of a stored score."""
    return GRADIENT + unknowns + unknowns * (unknowns + 1) // 2


def proxy_or(squares: np.ndarray | None, t: int, square: Any) -> Any:
    """Give row t of the variance proxy ``squares``, or the squared return ``square`` if there is no proxy."""
    raise NotImplementedError("only kernels call it")


@overload(proxy_or, strict=False, jit_options=INNER_OPTIONS)
def _proxy_or_in_kernels(squares: Any, t: Any, square: Any) -> Any:
    if isinstance(squares, types.NoneType):
        return lambda squares, t, square: square
    return lambda squares, t, square: load(squares, t)


@inner
def no_score(like: np.ndarray, zeros: tuple) -> Score:
    """Start an empty score. ``zeros`` holds a zero in lanes for each unknown."""
    return Score(no_logs(like), no_logs(like), zeros, products(zeros))


@inner
def add_return(score: Score, square: Any, h: Any, slopes: tuple, unit: float = 1.0) -> Score:
    """Add one squared return to a score.

    ``slopes`` are the derivatives of h in the unknowns. Both they and h may be given times ``unit``.
    """
    inverse = 1.0 / h
    total = h * (DEGREES / unit) + square
    weight = inverse * DEGREES - (DEGREES + 1) * (DEGREES / unit) / total  # e/h; neither division waits for the other
    return Score(
        scales=add_log(score.scales, h),
        totals=add_log(score.totals, total),
        gradient=plus(score.gradient, times(slopes, weight)),
        information=plus(score.information, products(times(slopes, inverse))),
    )


@inner
def store_score(out: np.ndarray, score: Score, factors: tuple) -> None:
    """Store a score, with each slope multiplied by its entry of ``factors``, which a pass leaves out for speed."""
    store_logs(out, SCALES, score.scales)
    store_logs(out, TOTALS, score.totals)
    sums = score.gradient + score.information  # the tuples are joined, not added
    scales = factors + products(factors)
    for row in range(len(sums)):
        store(out, GRADIENT + row, sums[row] * scales[row])


def store_sums(out: np.ndarray, loss: float, gradient: np.ndarray, information: np.ndarray) -> None:
    """Store one sample's score that was worked out elsewhere, with −2 times its log quasi-likelihood as ``loss``."""
    out[SCALES : SCALES + log_sums.ROWS, 0] = 1, 0
    out[TOTALS : TOTALS + log_sums.ROWS, 0] = 1, loss / (DEGREES + 1) / math.log(2)
    out[GRADIENT:, 0] = *gradient, *information[np.tril_indices(len(gradient))]
