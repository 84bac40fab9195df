"""Fitting a variance filter by Fisher scoring with step halving, for each lane on its own."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from gridii.auxiliary.log_sums import log_sum
from gridii.auxiliary.scoring import DEGREES, GRADIENT, SCALES, TOTALS
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import NARROW
from gridii.numerics.linear import solve_symmetric

_INFORMATION = DEGREES / (DEGREES + 3) / 2  # on log h, in one Student-t return
_CONVERGED = 0.01  # the squared length, in standard errors, of the step that ends the search
_LARGEST_FALL, _LARGEST_RISE = 0.8, 3.0  # relative, in one step; a fall of 1 would reach zero
_MOST_PASSES = 40  # a fit takes 3 to 8, unless the sample has no clustering
_LEAST_SHARE = 0.02  # of a step: after six halvings only rounding is left to gain

# How an unknown is searched. The steps of the first two are relative changes, applied linearly: the likelihood's ridge
# is straight in a filter's weights, and curved in their logarithms.
POSITIVE, ODDS, SIGNED = range(3)  # the filter reads ODDS x as the rate x/(1 + x)


class Unknown(NamedTuple):
    """A weak normal penalty on an unknown, or on its logarithm unless it is SIGNED.

    It keeps the fit of a short or barely clustered sample off the boundary, where the statistic would be far from
    normal. The cube sees the same penalty, so it biases nothing.
    """

    kind: int
    typical: float  # where the penalty is centred, and the search starts
    deviation: float
    firmness: float = 0.0  # a further precision for each return, which makes a pull that no sample outgrows


_KIND, _TYPICAL, _DEVIATION, _FIRMNESS = range(4)  # the same, as the columns of an array


_LOSS, _SHARE, _DONE = range(3)  # rows of a search's status; the share is that of the step, at the trial point


@jit_in_place
def _advance(unknowns: np.ndarray, n: int, sums: np.ndarray, state: tuple, room: tuple, point: np.ndarray) -> int:
    """Set each lane's next trial point, given the stored score at this one. Returns how many lanes go on."""
    (status, trial, best, steps), (system, slopes, gradient, step) = state, room
    count, searching = len(unknowns), 0
    for lane in range(status.shape[1]):
        if status[_DONE, lane]:
            continue
        loss = (DEGREES + 1) * log_sum(sums, TOTALS, lane) - DEGREES * log_sum(sums, SCALES, lane)
        row = GRADIENT + count
        for k in range(count):
            x, kind, precision = (
                trial[k, lane],
                unknowns[k, _KIND],
                1 / unknowns[k, _DEVIATION] ** 2 + n * unknowns[k, _FIRMNESS],
            )
            gap = x - unknowns[k, _TYPICAL] if kind == SIGNED else math.log(x / unknowns[k, _TYPICAL])
            slopes[k] = 1.0 if kind == SIGNED else x if kind == POSITIVE else x / (1 + x) ** 2
            gradient[k] = system[k, count] = slopes[k] * sums[GRADIENT + k, lane] / 2 - precision * gap
            loss += precision * gap * gap
            for other in range(k + 1):
                penalty = precision if other == k else 0.0
                system[other, k] = _INFORMATION * slopes[k] * slopes[other] * sums[row, lane] + penalty
                row += 1
        solve_symmetric(system, step)
        length, limit, better = 0.0, 1.0, loss < status[_LOSS, lane]
        for k in range(count):
            length += gradient[k] * step[k]
            limit = max(limit, -step[k] / _LARGEST_FALL, step[k] / _LARGEST_RISE)
        if better:
            status[_LOSS, lane], status[_SHARE, lane], status[_DONE, lane] = loss, 1.0, length < _CONVERGED
        else:
            status[_SHARE, lane] /= 2
            status[_DONE, lane] = status[_SHARE, lane] < _LEAST_SHARE
        for k in range(count):
            if better:
                best[k, lane], steps[k, lane] = trial[k, lane], step[k] / limit
            move, kind = status[_SHARE, lane] * steps[k, lane], unknowns[k, _KIND]
            x = trial[k, lane] = best[k, lane] + move if kind == SIGNED else best[k, lane] * (1 + move)
            point[k, lane] = x / (1 + x) if kind == ODDS else x
        searching += not status[_DONE, lane]
    return searching


@cache
def _start(unknowns: tuple[Unknown, ...], lanes: int) -> tuple[np.ndarray, ...]:
    """The unknowns as an array, the first point, and the first rows of status, trial, best and steps."""
    table = np.array(unknowns)
    typical = np.tile(table[:, _TYPICAL, None], lanes)
    point = np.where(table[:, _KIND, None] == ODDS, typical / (1 + typical), typical)
    return table, point, np.array([[np.inf], [0], [0]]).repeat(lanes, 1), np.array([typical, typical, 0 * typical])


@jit_in_place
def _swap_lanes(array: np.ndarray, these: np.ndarray, those: np.ndarray) -> None:
    for row in range(len(array)):
        for k in range(len(these)):
            array[row, these[k]], array[row, those[k]] = array[row, those[k]], array[row, these[k]]


def _gather(going: np.ndarray, arrays: tuple[np.ndarray, ...]) -> int:
    """Bring the lanes that go on into the half that has more of them, and give that half's number."""
    half = int(going[NARROW:].sum() > going[:NARROW].sum())
    inside = np.arange(len(going)) // NARROW == half
    strays, free = (np.flatnonzero(lanes).astype(np.uint64) for lanes in (going & ~inside, inside & ~going))
    for array in arrays:
        _swap_lanes(array, strays, free)
    return half


def search(
    unknowns: tuple[Unknown, ...], n: int, score_pass: Callable[..., None], arrays: tuple, used: int = 1
) -> np.ndarray:
    """Leave the fit of the first ``used`` lanes in the first rows of ``point``.

    ``arrays`` are the pass's values, squares or None, point and sums. A pass takes half of the lanes at a time, so the
    searches are gathered in one half as soon as they fit there. Returns the column that each lane has then.
    """
    values, _, point, sums = arrays
    count, lanes = len(unknowns), point.shape[1]
    table, point[:count], status, places = _start(unknowns, lanes)
    state = status.copy(), *places.copy()
    room, columns = (np.empty((count, count + 1)), *np.empty((3, count))), np.arange(lanes, dtype=float)[None]
    state[0][_DONE, used:] = True
    parts = [arrays]
    if lanes > 1:
        halves = (slice(first, first + NARROW) for first in range(0, used, NARROW))
        parts = [(values[:, half], None, point[:, half], sums[:, half]) for half in halves]
    for _ in range(_MOST_PASSES):
        for part in parts:
            score_pass(*part)
        going = _advance(table, n, sums, state, room, point)
        if not going:
            break
        if len(parts) > 1 and going <= NARROW:
            parts = [parts[_gather(state[0][_DONE] == 0, (values, point, columns, *state))]]
    return columns[0].astype(int)
