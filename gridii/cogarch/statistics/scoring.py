"""The Student-t quasi-likelihood of a variance filter h, with scale √h, which bounds each return's influence.

A filter's pass over the data gathers a ``Score``. ``search`` goes from there to the optimum by Fisher scoring with step
halving, for each lane on its own.

Lanes have no fast logarithm, so a sum of logarithms is kept as a running product (fraction, powers, count). Moving
its power of two from the fraction to the powers, which is counted, keeps it from overflowing.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gridii.numerics.jit import inner, jit_in_place, pasted
from gridii.numerics.lanes import NARROW, exponent_sum, fill, in_lanes, plus, products, renormalised, store, times
from gridii.numerics.linear import solve_symmetric

LOG_ROWS = 2  # that a stored sum takes: the fraction and the power of two
_LARGEST_FRACTION = 1e100  # any variance times this still fits a float64


@inner
def no_logs(like: np.ndarray) -> tuple:
    """Start an empty sum, with lanes like those of ``like``."""
    return fill(like, 1.0), fill(like, 0.0), 0


def add_log(logs: tuple, factor: Any) -> tuple:
    """Add log(factor) to a sum. In float64 the product is renormalised only now and then, and in lanes each time."""
    fraction, powers, count = logs
    if 1 / _LARGEST_FRACTION < fraction * factor < _LARGEST_FRACTION:
        return fraction * factor, powers, count
    fraction, powers = renormalised(fraction * factor, powers)
    return fraction, powers, count + 1


@in_lanes(add_log)
def _add_log_in_lanes(logs: tuple, factor: Any) -> tuple:
    fraction, powers, count = logs
    fraction, powers = renormalised(fraction * factor, powers)
    return fraction, powers, count + 1


@inner
def store_logs(out: np.ndarray, row: int, logs: tuple) -> None:
    """Store a sum in the ``LOG_ROWS`` rows from ``row`` on."""
    store(out, row, logs[0])
    store(out, row + 1, exponent_sum(logs[1], logs[2]))


@inner
def log_sum(stored: np.ndarray, row: int, lane: int) -> float:
    """Read one lane of a stored sum, in float64."""
    return math.log(np.float64(stored[row, lane])) + math.log(2) * stored[row + 1, lane]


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
SCALES, TOTALS, GRADIENT = range(0, 3 * LOG_ROWS, LOG_ROWS)


def score_rows(unknowns: int) -> int:
    """Count the rows of a stored score."""
    return GRADIENT + unknowns + unknowns * (unknowns + 1) // 2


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
    scales = add_log(score.scales, h)  # before the other sums, or the registers run out and a pass is a third slower
    totals = add_log(score.totals, total)
    gradient = plus(score.gradient, times(slopes, weight))
    return Score(scales, totals, gradient, plus(score.information, products(times(slopes, inverse))))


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
    out[SCALES : SCALES + LOG_ROWS, 0] = 1, 0
    out[TOTALS : TOTALS + LOG_ROWS, 0] = 1, loss / (DEGREES + 1) / math.log(2)
    out[GRADIENT:, 0] = *gradient, *information[np.tril_indices(len(gradient))]


_INFORMATION = DEGREES / (DEGREES + 3) / 2  # on log h, in one Student-t return
_CONVERGED = 0.01  # the squared length, in standard errors, of the step that ends the search
_LARGEST_FALL = 0.8  # relative, in one step; a fall of 1 would reach zero
_LARGEST_RISE = 3.0
_MOST_PASSES = 40  # a fit takes 3 to 8, unless the sample has no clustering
_LEAST_SHARE = 0.02  # of a step: after six halvings only rounding is left to gain

# How an unknown is searched. The steps of the first two are relative changes, applied linearly: the likelihood's ridge
# is straight in a filter's weights, and curved in their logarithms.
POSITIVE, ODDS, SIGNED = range(3)  # the filter reads ODDS x as the rate x/(1 + x)


class Unknown(NamedTuple):
    """One unknown of a filter: how it is searched, and a weak normal penalty on it.

    The penalty is on its logarithm, unless it is SIGNED. It keeps the fit of a short or barely clustered sample off the
    boundary, where the statistic would be far from normal. The cube sees the same penalty, so it biases nothing.
    """

    kind: int
    typical: float  # where the penalty is centred, and the search starts
    deviation: float  # the penalty's standard deviation
    firmness: float = 0.0  # a further precision for each return, which makes a pull that no sample outgrows


_KIND, _TYPICAL, _DEVIATION, _FIRMNESS = range(4)  # the fields of ``Unknown``, as the columns of an array
_LOSS, _SHARE, _DONE = range(3)  # rows of a search's status; the share is that of the step, at the trial point


@pasted
def _scoring_system(unknowns: np.ndarray, n: int, sums: np.ndarray, trial: np.ndarray, lane: int, room: tuple) -> float:
    """Set up the equations information·step = gradient at one lane's trial point, and give the loss there.

    The loss is −2 times the penalised log quasi-likelihood, up to a constant. ``slopes`` turn the score's derivatives,
    which are in the weights that the filter reads, into derivatives in the step.
    """
    system, slopes, gradient, _ = room
    count = len(unknowns)
    loss = (DEGREES + 1) * log_sum(sums, TOTALS, lane) - DEGREES * log_sum(sums, SCALES, lane)
    row = GRADIENT + count
    for k in range(count):
        x = trial[k, lane]
        kind = unknowns[k, _KIND]
        deviation = unknowns[k, _DEVIATION]
        precision = 1 / (deviation * deviation) + n * unknowns[k, _FIRMNESS]
        if kind == SIGNED:
            gap = x - unknowns[k, _TYPICAL]
            slopes[k] = 1.0
        else:
            gap = math.log(x / unknowns[k, _TYPICAL])
            slopes[k] = x if kind == POSITIVE else x / ((1 + x) * (1 + x))
        gradient[k] = system[k, count] = slopes[k] * sums[GRADIENT + k, lane] / 2 - precision * gap
        loss += precision * gap * gap
        for other in range(k + 1):
            penalty = precision if other == k else 0.0
            system[other, k] = _INFORMATION * slopes[k] * slopes[other] * sums[row, lane] + penalty
            row += 1
    return loss


@jit_in_place
def _advance(unknowns: np.ndarray, n: int, sums: np.ndarray, state: tuple, workspace: tuple, point: np.ndarray) -> int:
    """Set each lane's next trial point, given the stored score at this one, and count the lanes that go on.

    A trial that lowers the loss becomes the best point, and the next is a whole scoring step from it. After any other
    trial the last step is halved.
    """
    status, trial, best, steps = state
    system, _, gradient, step = workspace
    searching = 0
    for lane in range(status.shape[1]):
        if status[_DONE, lane]:
            continue
        loss = _scoring_system(unknowns, n, sums, trial, lane, workspace)
        solve_symmetric(system, step)
        squared_length = 0.0
        overshoot = 1.0  # how many times too long the step is
        for k in range(len(unknowns)):
            squared_length += gradient[k] * step[k]
            overshoot = max(overshoot, -step[k] / _LARGEST_FALL, step[k] / _LARGEST_RISE)
        better = loss < status[_LOSS, lane]
        if better:
            status[_LOSS, lane] = loss
            status[_SHARE, lane] = 1.0
            status[_DONE, lane] = squared_length < _CONVERGED
        else:
            status[_SHARE, lane] /= 2
            status[_DONE, lane] = status[_SHARE, lane] < _LEAST_SHARE
        for k in range(len(unknowns)):
            if better:
                best[k, lane] = trial[k, lane]
                steps[k, lane] = step[k] / overshoot
            move = status[_SHARE, lane] * steps[k, lane]
            kind = unknowns[k, _KIND]
            x = best[k, lane] + move if kind == SIGNED else best[k, lane] * (1 + move)
            trial[k, lane] = x
            point[k, lane] = x / (1 + x) if kind == ODDS else x
        searching += not status[_DONE, lane]
    return searching


@cache
def _start(unknowns: tuple[Unknown, ...], lanes: int) -> tuple[np.ndarray, ...]:
    """Give the unknowns as an array, the first point, the first status, and the first trial, best point and step."""
    table = np.array(unknowns)
    typical = np.tile(table[:, _TYPICAL, None], lanes)
    point = np.where(table[:, _KIND, None] == ODDS, typical / (1 + typical), typical)
    status = np.zeros((3, lanes))
    status[_LOSS] = np.inf
    return table, point, status, np.array([typical, typical, np.zeros_like(typical)])


def search(unknowns: tuple[Unknown, ...], n: int, score_pass: Callable, arrays: tuple, used: int = 1) -> None:
    """Fit a filter in the first ``used`` lanes, and leave its weights in the first rows of ``point``.

    ``arrays`` are the pass's values, squares or None, point and sums.
    """
    values, _, point, sums = arrays
    count = len(unknowns)
    lanes = point.shape[1]
    table, first_point, first_status, first_places = _start(unknowns, lanes)
    point[:count] = first_point
    status = first_status.copy()
    status[_DONE, used:] = True
    state = status, *first_places.copy()
    workspace = np.empty((count, count + 1)), *np.empty((3, count))
    halves = [slice(first, first + NARROW) for first in range(0, used, NARROW)]
    parts = [(values[:, own], None, point[:, own], sums[:, own]) for own in halves] if lanes > 1 else [arrays]
    for _ in range(_MOST_PASSES):
        for half, part in zip(halves, parts, strict=True):
            if len(parts) == 1 or not status[_DONE, half].all():
                score_pass(*part)
        if not _advance(table, n, sums, state, workspace, point):
            break
