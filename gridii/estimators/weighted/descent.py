"""The least distance over the cube, by Levenberg-Marquardt steps from several starts at once.

``scipy.optimize.least_squares``, which the tests compare it with, would take longer than all the rest of an estimate.
"""

import numpy as np

from gridii.estimators.weighted.likelihood import Likelihood, Scores
from gridii.numerics.jit import jit
from gridii.numerics.linear import solve_symmetric

_PROBE = 1e-3  # of an axis's extent: well above float32's rounding, and well below the spacing of nodes
_FIRST_DAMPING = 10.0  # as if each step had a prior with a deviation of a third of the axis
_WALL = 100.0  # the residual for a margin of −1. A descent ends so little outside that Q gains under 0.01
_NO_GAIN = 2e-4  # times 1 + Q: a descent that expects less has ended
_MOST_STEPS = 60
_DISTANCE, _DAMPING, _ENDED = range(3)  # columns of a descent's status


@jit
def _advance(points: np.ndarray, scores: Scores, box: tuple, state: tuple, room: tuple) -> bool:
    """Move each descent, whose points are its trial and then a probe along each axis. Returns whether any goes on."""
    (lowest, highest), (status, bests, normals), (slopes, system, step) = box, state, room
    axes, entries, going = len(points), len(scores.residuals), False
    for descent in range(len(status)):
        at, best, normal = descent * (axes + 1), bests[descent], normals[descent]
        if status[descent, _ENDED]:
            continue
        for k in range(axes + 1):  # the last row of slopes takes the residuals themselves
            probe = at + (k + 1) % (axes + 1)
            for e in range(entries + 1):
                slopes[k, e] = scores.residuals[e, probe] if e < entries else _WALL * min(scores.margin[probe], 0.0)
        distance = scores.distance[at] + slopes[axes, entries] ** 2
        better = distance < status[descent, _DISTANCE]
        status[descent, _DAMPING] *= 0.25 if better else 8.0
        if better:
            status[descent, _DISTANCE] = distance
            for k in range(axes):
                best[k], sign = points[k, at], 1.0 if points[k, at + k + 1] > points[k, at] else -1.0
                for e in range(entries + 1):
                    slopes[k, e] = (slopes[k, e] - slopes[axes, e]) * sign / _PROBE
                for other in range(k + 2):
                    row, total = other if other <= k else axes, 0.0
                    for e in range(entries + 1):
                        total += slopes[k, e] * slopes[row, e]
                    normal[min(k, row), max(k, row)] = total if other <= k else -total
        for k in range(axes):
            pull = normal[k, axes]
            held = (best[k] <= lowest[k] and pull < 0) or (best[k] >= highest[k] and pull > 0)
            for other in range(k, axes + 1):
                system[k, other] = normal[k, other] if other > k else normal[k, k] + status[descent, _DAMPING]
            system[k, k] = np.inf if held else system[k, k]
        solve_symmetric(system, step)
        gain = 0.0
        for k in range(axes):
            gain += step[k] * normal[k, axes]
            extent = highest[k] - lowest[k]
            x = min(max(best[k] + step[k] * extent, lowest[k]), highest[k])
            for probe in range(axes + 1):
                move = _PROBE * extent if probe == k + 1 else 0.0
                points[k, at + probe] = x + move if x + move <= highest[k] else x - move
        status[descent, _ENDED] = not gain > _NO_GAIN * (1 + status[descent, _DISTANCE])
        going |= not status[descent, _ENDED]
    return going


def least_distance(likelihood: Likelihood, starts: np.ndarray) -> tuple[np.ndarray, float]:
    """The best point that a descent from one of ``starts`` (axis, start) reaches, and Q there."""
    (axes, count), entries = starts.shape, len(likelihood.observed)
    lowest, highest = np.array([(axis[0], axis[-1]) for axis in likelihood.table.axes]).T.copy()
    probes = starts[:, :, None] + (_PROBE * (highest - lowest))[:, None, None] * np.eye(axes, axes + 1, 1)[:, None]
    points = np.where(probes <= highest[:, None, None], probes, 2 * starts[:, :, None] - probes).reshape(axes, -1)
    status, bests = np.array([[np.inf, 4 * _FIRST_DAMPING, 0]] * count), starts.T.copy()
    state = status, bests, np.zeros((count, axes, axes + 1))
    room = np.empty((axes + 1, entries + 1)), np.empty((axes, axes + 1)), np.empty(axes)
    for _ in range(_MOST_STEPS):
        if not _advance(points, likelihood.for_search(points), (lowest, highest), state, room):
            break
    winner = status[:, _DISTANCE].argmin()
    return bests[winner], float(status[winner, _DISTANCE])
