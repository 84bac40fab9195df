"""The least distance over the cube, by Levenberg-Marquardt steps from several starts at once.

``scipy.optimize.least_squares``, which the tests compare it with, would take longer than all the rest of an estimate.
"""

import math
from functools import cache

import numpy as np

from gridii.estimators.weighted.likelihood import Evaluator
from gridii.estimators.weighted.tables import Face
from gridii.numerics.jit import jit_in_place
from gridii.numerics.linear import solve_symmetric

_PROBE = 1e-3  # of an axis's extent: well above float32's rounding, and well below the spacing of nodes
_FIRST_DAMPING = 1.0  # as if a step had a prior whose deviation is the whole axis
_EASE = 0.25  # the factor on the damping after a step that gains
_BRAKE = 10.0  # the factor on the damping after a step that does not gain
_NO_GAIN = 2e-4  # times 1 + Q: a descent that expects less has ended
_MOST_STEPS = 60
_DISTANCE, _DAMPING = range(2)  # columns of a descent's status


@jit_in_place
def _advance(trials: np.ndarray, residuals: np.ndarray, box: np.ndarray, state: tuple, room: tuple) -> bool:
    """Set each descent's next trial point, and return whether any descent still expects a gain.

    ``residuals`` is (entry, point), with the points of ``_probes`` for one descent after another. The step solves
    (JᵀJ + damping·I) step = −Jᵀr, where r is the residuals at the best point so far and J their slopes along the
    probes, with each axis in units of its extent. ``normals`` keeps JᵀJ's upper triangle, with −Jᵀr beside it.
    """
    status, bests, normals = state
    system, step = room
    axes = box.shape[1]
    going = False
    for descent in range(len(status)):
        at = descent * (axes + 1)
        distance = 0.0
        for e in range(len(residuals)):
            distance += residuals[e, at] ** 2
        better = distance < status[descent, _DISTANCE]
        status[descent, _DAMPING] *= _EASE if better else _BRAKE
        status[descent, _DISTANCE] = min(status[descent, _DISTANCE], distance)

        for k in range(axes):
            for other in range(k, axes + 1):
                total = 0.0
                for e in range(len(residuals)):
                    here = residuals[e, at]
                    column = -here * _PROBE if other == axes else residuals[e, at + other + 1] - here
                    total += (residuals[e, at + k + 1] - here) * column
                if better:
                    normals[descent, k, other] = total / _PROBE**2
                system[k, other] = normals[descent, k, other]
            if better:
                bests[descent, k] = trials[descent, k]
            at_an_end = not box[0, k] < bests[descent, k] < box[1, k]
            held = at_an_end and system[k, axes] < 0  # the probe points inwards, so this is a pull outwards
            system[k, k] += np.inf if held else status[descent, _DAMPING]
        solve_symmetric(system, step)

        gain = 0.0
        for k in range(axes):
            x = bests[descent, k]
            lowest = box[0, k]
            highest = box[1, k]
            inwards = math.copysign(highest - lowest, lowest + highest - 2 * x)
            trials[descent, k] = min(max(x + step[k] * inwards, lowest), highest)
            gain += step[k] * normals[descent, k, axes]
        going |= gain > _NO_GAIN * (1 + status[descent, _DISTANCE])
    return going


@cache
def _probes(axes: int) -> np.ndarray:
    """The offsets (axis, 1, point) at which a descent is evaluated: none, and then a small one along each axis."""
    return _PROBE * np.eye(axes, axes + 1, 1)[:, None]


def least_distance(likelihood: Evaluator, starts: np.ndarray, face: Face | None = None) -> tuple[np.ndarray, float]:
    """The best point that a descent from one of ``starts`` (axis, start) reaches, and Q there.

    The descents stay on ``face`` if it is given.
    """
    axes, count = starts.shape
    box = (face or likelihood).box
    trials = starts.T.copy()
    bests = trials.copy()
    status = np.array([[np.inf, _FIRST_DAMPING / _EASE]] * count)
    state = (status, bests, np.zeros((count, axes, axes + 1)))
    room = (np.empty((axes, axes + 1)), np.empty(axes))

    lowest, highest = box[:, :, None, None]
    middle = (lowest + highest) / 2
    probes = (highest - lowest) * _probes(axes)
    places = trials.T[:, :, None]  # a view, as (axis, descent, 1), so it follows the trials
    for _ in range(_MOST_STEPS):
        inward_probes = np.copysign(probes, middle - places)
        points = np.add(places, inward_probes, order="C").reshape(axes, -1)
        if not _advance(trials, likelihood.residuals(points), box, state, room):
            break
    winner = status[:, _DISTANCE].argmin()
    return bests[winner], float(status[winner, _DISTANCE])
