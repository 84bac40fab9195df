"""Fitting a variance filter h by a Student-t quasi-likelihood with scale √h, which bounds each return's influence.

A filter supplies one pass over the data, which gathers a ``Score``. Fisher scoring with step halving does the rest,
for each lane on its own.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from gridii.auxiliary import log_sums
from gridii.auxiliary.log_sums import add_log, no_logs, store_logs
from gridii.numerics.jit import INNER_OPTIONS, inner
from gridii.numerics.lanes import load, plus, products, store, times

DEGREES = 6.0  # about what daily shocks have
CAP = 100.0  # a filter takes a squared return as at most this many h, so that one wild return cannot lift h for long


class Score(NamedTuple):
    """With d = ∂log h/∂(unknowns), and e = (ν + 1)z²/(ν + z²) − 1, which is twice the score in log h."""

    scales: tuple  # Σ log h, up to a constant
    totals: tuple  # Σ log(νh + G²), likewise
    gradient: tuple  # Σ e·d
    information: tuple  # the lower triangle of Σ ddᵀ


SCALES, TOTALS, GRADIENT = 0, log_sums.ROWS, 2 * log_sums.ROWS  # rows of a stored score


def score_rows(unknowns: int) -> int:
    return GRADIENT + unknowns * (unknowns + 3) // 2


def driving(squares: np.ndarray | None, t: int, square: Any) -> Any:
    """What stands in for the squared return: row t of ``squares``, if there are any."""
    raise NotImplementedError("only kernels call it")


@overload(driving, strict=False, jit_options=INNER_OPTIONS)
def _driving(squares: Any, t: Any, square: Any) -> Any:
    if isinstance(squares, types.NoneType):
        return lambda squares, t, square: square
    return lambda squares, t, square: load(squares, t)


@inner
def no_score(like: np.ndarray, zeros: tuple) -> Score:
    return Score(no_logs(like), no_logs(like), zeros, products(zeros))


@inner
def add_return(score: Score, square: Any, h: Any, slopes: tuple, unit: float = 1.0) -> Score:
    """``slopes`` are the derivatives of h in the unknowns. Both may be given times ``unit``."""
    inverse, total = 1.0 / h, h * (DEGREES / unit) + square
    weight = inverse * DEGREES - (DEGREES + 1) * (DEGREES / unit) / total  # e/h; neither division waits for the other
    return Score(
        add_log(score.scales, h),
        add_log(score.totals, total),
        plus(score.gradient, times(slopes, weight)),
        plus(score.information, products(times(slopes, inverse))),
    )


@inner
def store_score(out: np.ndarray, score: Score, factors: tuple) -> None:
    """``factors`` are those that the slopes were given without, which spares a pass their multiplications."""
    store_logs(out, SCALES, score.scales)
    store_logs(out, TOTALS, score.totals)
    sums, scales = score.gradient + score.information, factors + products(factors)
    for row in range(len(sums)):
        store(out, GRADIENT + row, sums[row] * scales[row])
