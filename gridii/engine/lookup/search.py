"""The search: the minima of the distance Q, and the readings among them, which are the separate places that fit.

Levenberg-Marquardt descents run from several starts at once. ``scipy.optimize.least_squares``, which the tests compare
them with, would take longer than all the rest of an estimate.

Two minima are separate if Q, at its least over the other axes, rises to a barrier between them. Each separate one is a
reading, and gets a cloud of its own. A face of the grid is one end of one axis. One with ``BoundarySubmodels``, where a
part of the model vanishes, is a reading too if the data allow it. It holds next to no prior weight, so the estimate's
own interval would miss it even where it is true.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gridii.engine.lookup.likelihood import Likelihood
from gridii.numerics.jit import inner, jit_in_place, pasted
from gridii.numerics.linear import solve_symmetric

PROBE = 1e-3  # of an axis's extent: well above float32's rounding, and well below the spacing of nodes
_FIRST_DAMPING = 1.0  # as if a step had a prior whose deviation is the whole axis
_EASE = 0.25  # the factor on the damping after a step that gains
_BRAKE = 10.0  # the factor on the damping after a step that does not gain
_NO_GAIN = 2e-4  # times 1 + Q: a descent that expects less has ended
_HOPELESS = 0.1  # times its lag: a descent that expects less is given up
_MOST_STEPS = 60
_DISTANCE, _DAMPING = range(2)  # columns of a descent's status


@inner
def _inwards(box: np.ndarray, axis: int, x: float) -> float:
    """The extent of an axis, with the sign that leads from x towards its middle."""
    return math.copysign(box[1, axis] - box[0, axis], box[0, axis] + box[1, axis] - 2 * x)


@inner
def _has_met(bests: np.ndarray, normals: np.ndarray, boxes: np.ndarray, descent: int, other: int) -> bool:
    """Whether another descent has the same box, and its best point lies within a standard error of this one's."""
    box = boxes[descent]
    squares = 0.0
    for k in range(box.shape[1]):
        if box[0, k] != boxes[other, 0, k] or box[1, k] != boxes[other, 1, k]:
            return False
        for j in range(k, box.shape[1]):
            product = (bests[other, k] - bests[descent, k]) * (bests[other, j] - bests[descent, j])
            if product:
                units = _inwards(box, k, bests[descent, k]) * _inwards(box, j, bests[descent, j])
                squares += (normals[descent, k, j] * (1 + (j > k)) + _FIRST_DAMPING * (j == k)) * product / units
    return squares < 1


@pasted
def _step(residuals: np.ndarray, at: int, state: tuple, descent: int) -> bool:
    """Set a descent's next trial point, and return whether it still expects a gain.

    The columns of ``residuals`` from ``at`` on are for its last trial and that one's probes. The step solves
    (JᵀJ + damping·I) step = −Jᵀr, where r is the residuals at the best point so far and J their slopes along the
    probes, with each axis in units of its extent. ``normals`` keeps JᵀJ's upper triangle, with −Jᵀr beside it.
    """
    status, trials, bests, normals, system, step, boxes, no_gain, slack = state
    box = boxes[descent]
    axes = box.shape[1]
    distance = 0.0
    for e in range(len(residuals)):
        distance += residuals[e, at] * residuals[e, at]
    better = distance < status[descent, _DISTANCE]
    status[descent, _DAMPING] *= _EASE if better else _BRAKE
    status[descent, _DISTANCE] = min(status[descent, _DISTANCE], distance)

    for k in range(axes):
        for other in range(k, axes + 1):
            total = 0.0
            for e in range(len(residuals)):
                here = residuals[e, at]
                column = -here * PROBE if other == axes else residuals[e, at + other + 1] - here
                total += (residuals[e, at + k + 1] - here) * column
            if better:
                normals[descent, k, other] = total / (PROBE * PROBE)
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
        trials[descent, k] = min(max(x + step[k] * _inwards(box, k, x), box[0, k]), box[1, k])
        gain += step[k] * normals[descent, k, axes]
    behind = 0.0
    for other in range(len(status)):
        lag = status[descent, _DISTANCE] - status[other, _DISTANCE]
        is_ahead = lag > 0 or (lag == 0 and other < descent)
        if is_ahead and _has_met(bests, normals, boxes, descent, other):
            return False
        behind = max(behind, lag - slack)
    return bool(gain > no_gain * (1 + status[descent, _DISTANCE]) + _HOPELESS * behind)


@jit_in_place
def _advance(residuals: np.ndarray, state: tuple, going: np.ndarray, points: np.ndarray) -> int:
    """Take a step in each descent that is still going, and return the number of points to evaluate next.

    ``going`` starts with the numbers of those descents. ``points`` is flat, and gets (axis, point): each one's trial,
    and then a probe along each axis. Without any ``residuals`` the trials are the starts.
    """
    _, trials, _, _, _, _, boxes, _, _ = state
    axes = trials.shape[1]
    count = 0
    is_start = residuals.size == 0
    for place in range(len(going) if is_start else residuals.shape[1] // (axes + 1)):
        if is_start or _step(residuals, place * (axes + 1), state, going[place]):
            going[count] = going[place]
            count += 1

    size = count * (axes + 1)
    for k in range(axes):
        for point in range(size):
            descent = going[point // (axes + 1)]
            x = trials[descent, k]
            is_probe = point % (axes + 1) == k + 1
            points[k * size + point] = x + PROBE * _inwards(boxes[descent], k, x) if is_probe else x
    return size


def descend(
    likelihood: Likelihood, starts: np.ndarray, boxes: np.ndarray, no_gain: float = _NO_GAIN, slack: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Descend from each of the ``starts`` (axis, start) within its own box (start, 2, axis), and give the ends with Q.

    A descent that lags behind the best by more than ``slack`` may be given up.
    """
    axes, count = starts.shape
    bests = starts.T.copy()
    status = np.array([[np.inf, _FIRST_DAMPING / _EASE]] * count)
    room = np.zeros((count, axes, axes + 1)), np.empty((axes, axes + 1)), np.empty(axes)
    state = (status, bests.copy(), bests, *room, boxes, no_gain, slack)
    going = np.arange(count)
    points = np.empty(axes * count * (axes + 1))
    size = _advance(np.zeros((0, 0)), state, going, points)
    for _ in range(_MOST_STEPS):
        size = _advance(likelihood.residuals(points[: axes * size].reshape(axes, size)), state, going, points)
        if not size:
            break
    return bests.T, status[:, _DISTANCE]


def least_distance(likelihood: Likelihood, starts: np.ndarray) -> tuple[np.ndarray, float]:
    """The best point that a descent from one of the ``starts`` (axis, start) reaches, and Q there."""
    points, distances = descend(likelihood, starts, likelihood.box[None].repeat(starts.shape[1], axis=0))
    return points[:, distances.argmin()], float(distances.min())


def linearised(likelihood: Likelihood, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whitened residuals at a point, and their slopes (entry, axis), which are 0 along an axis that is held."""
    lowest, highest = likelihood.box
    steps = np.copysign(PROBE * (highest - lowest), lowest + highest - 2 * point)
    residuals = likelihood.residuals(point[:, None] + np.eye(len(point), len(point) + 1, 1) * steps[:, None])[:-1]
    return residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / np.where(steps, steps, 1)


# In Q above the estimate's reading. A true face exceeds χ²'s 95% point in 2.5% of samples. A true minimum exceeds the
# 99% point in 0.5% at most, however far off the false one lies.
PLAUSIBLE_FACE = 3.84
PLAUSIBLE = 6.63
_BARRIER = 3.84  # above the higher of two minima
_CUT_OFF = 4.0  # in Q: about what a minimum's weight loses for each end of an axis that it is pressed against
_NEAR = 3.0  # standard errors, within which two minima can have no such barrier between them
_PROFILE = np.arange(1, 8) / 8  # the shares of the way between two minima at which the barrier is sought
_ROUGHLY = 3e-3  # times 1 + Q: the gain below which these descents end


class Face(NamedTuple):
    """One end of one axis."""

    axis: int
    end: int  # 0 for the lowest value, and −1 for the highest

    def within(self, box: np.ndarray) -> np.ndarray:
        """The box of its points."""
        own = box.copy()
        own[:, self.axis] = box[self.end, self.axis]
        return own


class Reading:
    """A minimum of Q, which is near distance + (x − point)ᵀ·information·(x − point) around it."""

    has_others = False  # whether further minima belong to it, with no barrier between

    def __init__(self, likelihood: Likelihood, point: np.ndarray, distance: float, face: Face | None = None) -> None:
        self.point = point
        self.distance = distance
        self.face = face  # to which the search was held
        _, slopes = linearised(likelihood, point)
        self.information = slopes.T @ slopes

    def distances_at(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.point[:, None]
        return self.distance + (offsets * (self.information @ offsets)).sum(axis=0)


def ends_reached(likelihood: Likelihood, point: np.ndarray) -> list[int]:
    """The free axes at whose end a point lies."""
    places = enumerate(zip(*likelihood.box.tolist(), point.tolist(), strict=True))
    return [k for k, (lowest, highest, x) in places if lowest < highest and not lowest < x < highest]


def even_information(box: np.ndarray) -> np.ndarray:
    """The inverse covariance of an even law over a box, 12/extent² along each axis. A held one has the extent 1."""
    extents = box[1] - box[0]
    return np.diag(12 / np.where(extents, extents, 1) ** 2)


def _are_separate(likelihood: Likelihood, one: Reading, other: Reading) -> bool:
    """Whether a barrier stands between two minima, along the axis on which they differ by the most standard errors."""
    barrier = max(one.distance, other.distance) + _BARRIER
    gap = other.point - one.point
    between = one.point[:, None] + gap[:, None] * _PROFILE
    # The straight way may have none. It may cut the region's corners, since a slanted border is a staircase.
    if (likelihood.residuals(between)[:-1] ** 2).sum(axis=0).max() < barrier:
        return False
    prior = even_information(likelihood.box)
    variances = sum(np.linalg.inv(reading.information + prior).diagonal() for reading in (one, other))
    axis = int(np.argmax(gap**2 / variances))
    boxes = likelihood.box[None].repeat(len(_PROFILE), axis=0)
    boxes[:, :, axis] = between[axis, :, None]
    _, profile = descend(likelihood, between, boxes, _ROUGHLY, slack=PLAUSIBLE + _BARRIER)
    return bool(profile.max() > barrier)


def _candidates(likelihood: Likelihood, minima: np.ndarray, distances: list, among: list[int]) -> Iterator[Reading]:
    """The minima that might hold some weight, from the least Q on, without those within the ellipse of a better one.

    The least Q may mislead in two ways. Where the spread is wide it lies low, so a minimum also counts if its density
    is as high: under Jeffreys's prior that stands for its weight. And where the grid's ends cut its ellipse off, little
    weight lies there.
    """
    left = sorted(among, key=distances.__getitem__)
    allowance = PLAUSIBLE + _CUT_OFF * len(ends_reached(likelihood, minima[:, left[0]]))
    if distances[left[-1]] > distances[left[0]] + allowance:
        deviances = (-2 * likelihood(minima).log_density).tolist()
        left = [k for k in left if any(own[k] < own[left[0]] + allowance for own in (distances, deviances))]
    while left:
        reading = Reading(likelihood, minima[:, left[0]], distances[left[0]])
        yield reading
        rises = (reading.distances_at(minima) - reading.distance).tolist() if left[1:] else []
        left = [k for k in left[1:] if rises[k] > _NEAR**2]


def find_readings(likelihood: Likelihood, starts: Mapping[Face | None, np.ndarray]) -> tuple[list, list, np.ndarray]:
    """Descend from the ``starts`` (axis, start): those under None in the whole box, and the others on their faces.

    Give the readings from the least Q on, the best on each face that may be plausible, and all minima (axis, count).
    """
    faces = [face for face, own in starts.items() for _ in range(own.shape[1])]
    boxes = np.array([face.within(likelihood.box) if face else likelihood.box for face in faces])
    minima, ends = descend(likelihood, np.hstack(list(starts.values())), boxes, _ROUGHLY, slack=PLAUSIBLE)
    distances = ends.tolist()
    free = [k for k, face in enumerate(faces) if not face or distances[k] == min(distances)]
    readings: list[Reading] = []
    for candidate in _candidates(likelihood, minima, distances, free):
        same = next((reading for reading in readings if not _are_separate(likelihood, reading, candidate)), None)
        if same is None:
            readings.append(candidate)
        elif candidate.distance < same.distance + PLAUSIBLE:
            same.has_others = True
    best = [min((k for k, own in enumerate(faces) if own == face), key=ends.item) for face in starts if face]
    limit = max(reading.distance for reading in readings) + PLAUSIBLE_FACE
    on_faces = [Reading(likelihood, minima[:, k], distances[k], faces[k]) for k in best if distances[k] < limit]
    return readings, on_faces, minima
