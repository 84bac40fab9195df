"""The readings of a sample: the separate places at which the model fits it.

Descents from several starts find the minima of Q. Two minima are separate if Q, at its least over the other axes, rises
to a barrier between them. Each separate one is a reading, and gets a cloud of its own. A face of the grid at which a
part of the model vanishes is a reading too, if the data allow it. It holds next to no prior weight, so the estimate's
own interval would miss it even where it is the truth.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridii.engine.lookup.descent import Minima, descend, linearised
from gridii.engine.lookup.likelihood import Likelihood

# In Q above the estimate's reading. A true face passes χ²'s 95% point in 2.5% of samples. A true minimum passes the
# 99% point in 0.5% at most, however far off the false one lies.
PLAUSIBLE_FACE = 3.84
PLAUSIBLE = 6.63
_BARRIER = 3.84  # above the higher of two minima
_CUT_OFF = 4.0  # in Q: about what a minimum's weight loses for each end of an axis that it is pressed against
_NEAR = 3.0  # standard errors, within which two minima can have no such barrier between them
_PROFILE = np.arange(1, 8) / 8  # the shares of the way between two minima at which the barrier is sought
_ROUGHLY = 3e-3  # times 1 + Q: the gain below which these descents end
_PRIOR_INFORMATION = 12.0  # that of an even law over an axis, in units of its extent


class Face(NamedTuple):
    """One end of one axis."""

    axis: int
    end: int  # 0 or −1

    def within(self, box: np.ndarray) -> np.ndarray:
        """The box of its points."""
        own = box.copy()
        own[:, self.axis] = box[self.end, self.axis]
        return own


class Reading(NamedTuple):
    """A minimum of Q, which is near distance + (x − point)ᵀ·information·(x − point) around it."""

    point: np.ndarray
    distance: float
    information: np.ndarray  # (axis, axis)
    face: Face | None = None  # to which the search was held
    has_others: bool = False  # whether further minima belong to it, with no barrier between

    def distances_at(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.point[:, None]
        return self.distance + (offsets * (self.information @ offsets)).sum(axis=0)


def ends_reached(likelihood: Likelihood, point: np.ndarray) -> int:
    """The number of free axes at whose end a point lies."""
    places = zip(*likelihood.box.tolist(), point.tolist(), strict=True)
    return sum(lowest < highest and not lowest < x < highest for lowest, highest, x in places)


def reading_at(likelihood: Likelihood, point: np.ndarray, distance: float, face: Face | None = None) -> Reading:
    _, slopes = linearised(likelihood, point)
    return Reading(point, distance, slopes.T @ slopes, face)


def _are_separate(likelihood: Likelihood, one: Reading, other: Reading) -> bool:
    """Whether a barrier stands between two minima, along the axis on which they differ by the most standard errors."""
    barrier = max(one.distance, other.distance) + _BARRIER
    gap = other.point - one.point
    between = one.point[:, None] + gap[:, None] * _PROFILE
    # The straight way may have none. It may cut the region's corners, since a slanted border is a staircase.
    if (likelihood.residuals(between)[:-1] ** 2).sum(axis=0).max() < barrier:
        return False
    extents = likelihood.box[1] - likelihood.box[0]
    prior = np.diag(_PRIOR_INFORMATION / np.where(extents, extents, 1) ** 2)
    variances = sum(np.linalg.inv(reading.information + prior).diagonal() for reading in (one, other))
    axis = int(np.argmax(gap**2 / variances))
    boxes = likelihood.box[None].repeat(len(_PROFILE), axis=0)
    boxes[:, :, axis] = between[axis, :, None]
    profile = descend(likelihood, between, boxes, _ROUGHLY, slack=PLAUSIBLE + _BARRIER).distances
    return bool(profile.max() > barrier)


def _candidates(likelihood: Likelihood, minima: Minima, among: list[int]) -> list[Reading]:
    """The minima that might hold some weight, from the least Q on, without those within the ellipse of a better one.

    The least Q may mislead in two ways. Where the spread is wide it lies low, so a minimum also counts if its density
    is as high: under Jeffreys's prior that stands for its weight. And where the grid's ends cut its ellipse off, little
    weight lies there.
    """
    distances = minima.distances.tolist()
    left = sorted(among, key=distances.__getitem__)
    allowance = PLAUSIBLE + _CUT_OFF * ends_reached(likelihood, minima.points[:, left[0]])
    if distances[left[-1]] > distances[left[0]] + allowance:
        deviances = (-2 * likelihood(minima.points).log_density).tolist()
        left = [k for k in left if any(own[k] < own[left[0]] + allowance for own in (distances, deviances))]
    found = []
    while left:
        found.append(reading := reading_at(likelihood, minima.points[:, left[0]], distances[left[0]]))
        rises = (reading.distances_at(minima.points) - reading.distance).tolist() if left[1:] else []
        left = [k for k in left[1:] if rises[k] > _NEAR**2]
    return found


def _separate(likelihood: Likelihood, candidates: list[Reading]) -> list[Reading]:
    """The best of each set of minima between which there is no barrier, from the least Q on."""
    found: list[Reading] = []
    for candidate in candidates:
        for k, reading in enumerate(found):
            if not _are_separate(likelihood, reading, candidate):
                is_plausible = candidate.distance < reading.distance + PLAUSIBLE
                found[k] = reading._replace(has_others=reading.has_others or is_plausible)
                break
        else:
            found.append(candidate)
    return found


class Readings(NamedTuple):
    """What a search finds."""

    separate: list[Reading]  # from the least Q on
    on_faces: list[tuple[np.ndarray, float, Face]]  # the best point of each face, with its Q
    minima: np.ndarray  # (axis, count): where all descents ended


def find_readings(
    likelihood: Likelihood, starts: np.ndarray, faces: Sequence[tuple[Face, np.ndarray]] = ()
) -> Readings:
    """Descend from the ``starts`` (axis, start), and on each of the ``faces`` from its own."""
    groups = [(likelihood.box, starts), *((face.within(likelihood.box), own) for face, own in faces)]
    boxes = np.array([box for box, own in groups for _ in range(own.shape[1])])
    minima = descend(likelihood, np.hstack([own for _, own in groups]), boxes, _ROUGHLY, slack=PLAUSIBLE)
    distances = minima.distances.tolist()
    least = min(distances)
    free = list(range(starts.shape[1]))
    on_faces = []
    first = len(free)
    for face, own in faces:
        best = min(range(first, first + own.shape[1]), key=distances.__getitem__)
        on_faces.append((minima.points[:, best], distances[best], face))
        if distances[best] == least:
            free.append(best)
        first += own.shape[1]
    return Readings(_separate(likelihood, _candidates(likelihood, minima, free)), on_faces, minima.points)
