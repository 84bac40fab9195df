"""The least distance over the cube, by Levenberg-Marquardt steps from several starts at once.

``scipy.optimize.least_squares``, which the tests compare it with, would take longer than all the rest of an estimate.
"""

import math
from functools import cache

import numpy as np

from gridii.estimators.weighted.likelihood import Likelihood
from gridii.estimators.weighted.tables import Face
from gridii.numerics.jit import jit_in_place
from gridii.numerics.linear import solve_symmetric

_PROBE = 1e-3  # of an axis's extent: well above float32's rounding, and well below the spacing of nodes
_FIRST_DAMPING = 1.0  # as if a step had a prior whose deviation is the whole axis
_EASE, _BRAKE = 0.25, 10.0  # the damping's change after a step that gains, and after one that does not
_NO_GAIN = 2e-4  # times 1 + Q: a descent that expects less has ended
_MOST_STEPS = 60
_DISTANCE, _DAMPING = range(2)  # columns of a descent's status


@jit_in_place
def _advance(trials: np.ndarray, residuals: np.ndarray, box: np.ndarray, state: tuple, room: tuple) -> bool:
    """Set each descent's next trial, given the residuals (entry, point). Returns whether any descent goes on."""
    (status, bests, normals), (system, step), axes, going = state, room, box.shape[1], False
    for descent in range(len(status)):
        at, distance = descent * (axes + 1), 0.0
        for e in range(len(residuals)):
            distance += residuals[e, at] ** 2
        better = distance < status[descent, _DISTANCE]
        status[descent, _DAMPING] *= _EASE if better else _BRAKE
        status[descent, _DISTANCE] = min(status[descent, _DISTANCE], distance)
        for k in range(axes):  # the normal equations, with the axes in units of their extents
            lowest, highest = box[0, k], box[1, k]
            for other in range(k, axes + 1):
                total = 0.0
                for e in range(len(residuals)):
                    here = residuals[e, at]
                    column = -here * _PROBE if other == axes else residuals[e, at + other + 1] - here
                    total += (residuals[e, at + k + 1] - here) * column
                if better:
                    normals[descent, k, other] = total / _PROBE**2
                system[k, other] = normals[descent, k, other]
            x = bests[descent, k] = trials[descent, k] if better else bests[descent, k]
            held = not lowest < x < highest and system[k, axes] < 0  # it is pulled outwards
            system[k, k] += np.inf if held else status[descent, _DAMPING]
        solve_symmetric(system, step)
        gain = 0.0
        for k in range(axes):
            x, lowest, highest = bests[descent, k], box[0, k], box[1, k]
            gain += step[k] * normals[descent, k, axes]
            trials[descent, k] = min(
                max(x + step[k] * math.copysign(highest - lowest, lowest + highest - 2 * x), lowest), highest
            )
        going |= gain > _NO_GAIN * (1 + status[descent, _DISTANCE])
    return going


@cache
def _probes(axes: int) -> np.ndarray:
    """A descent scores its trial, and then a probe along each axis, which points away from the nearer end."""
    return _PROBE * np.eye(axes, axes + 1, 1)[:, None]


def least_distance(likelihood: Likelihood, starts: np.ndarray, face: Face | None = None) -> tuple[np.ndarray, float]:
    """The best point that a descent from one of ``starts`` (axis, start) reaches, and Q there."""
    (axes, count), box, trials = starts.shape, (face or likelihood.table).box, starts.T.copy()
    status, bests = np.array([[np.inf, _FIRST_DAMPING / _EASE]] * count), trials.copy()
    state, room = (status, bests, np.zeros((count, axes, axes + 1))), (np.empty((axes, axes + 1)), np.empty(axes))
    lowest, highest = box[:, :, None, None]
    middle, probes = (lowest + highest) / 2, (highest - lowest) * _probes(axes)
    places = trials.T[:, :, None]  # a view, as (axis, descent, 1)
    for _ in range(_MOST_STEPS):
        points = np.add(places, np.copysign(probes, middle - places), order="C").reshape(axes, -1)
        if not _advance(trials, likelihood.residuals(points), box, state, room):
            break
    winner = status[:, _DISTANCE].argmin()
    return bests[winner], float(status[winner, _DISTANCE])
