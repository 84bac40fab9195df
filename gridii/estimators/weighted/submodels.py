"""Other readings of a sample: the faces of the cube at which a part of the model vanishes, if the data allow them.

Such a face holds next to no prior weight, so a weighted interval misses it even where it is the truth. Its distance
decides instead, as in a likelihood-ratio test.
"""

from typing import NamedTuple

import numpy as np

from gridii.cube.grid import Grid
from gridii.errors import GridiiWarning, IdentificationWarning
from gridii.estimators.weighted.descent import least_distance
from gridii.estimators.weighted.likelihood import Likelihood
from gridii.estimators.weighted.refinement import Cloud
from gridii.estimators.weighted.tables import Face
from gridii.model.base import BoundarySubmodels

_PLAUSIBLE = 3.84  # in Q above the least: χ²'s 95% point, which a true face passes in 2.5% of samples
LOWEST, HIGHEST = 0, -1


class Reading(NamedTuple):
    axis: int
    end: int
    face: Face
    submodels: BoundarySubmodels


def _nearest_node(likelihood: Likelihood, among: np.ndarray) -> np.ndarray:
    return likelihood.table.scan.points[:, np.where(among, likelihood.at_scanned_nodes.distance, np.inf).argmin()]


def nodes_of_each_reading(grid: Grid, likelihood: Likelihood) -> list[np.ndarray]:
    """The nearest in each layer along an axis with several readings. The cloud may have missed some of their minima."""
    table, axes = likelihood.table, [k for k, axis in enumerate(grid.axes) if axis.submodels]
    return [_nearest_node(likelihood, table.scan.points[k] == value) for k in axes for value in table.axes[k]]


def other_readings(grid: Grid, likelihood: Likelihood, cloud: Cloud) -> list[Reading]:
    found = []
    for axis, submodels in ((k, own.submodels) for k, own in enumerate(grid.axes) if own.submodels):
        for end in LOWEST, HIGHEST:
            face = likelihood.table.face(axis, end)
            _, distance = least_distance(likelihood, _nearest_node(likelihood, face.scanned)[:, None], face)
            if face.scanned.any() and distance < cloud.scores.distance.min() + _PLAUSIBLE:
                found.append(Reading(axis, end, face, submodels))
    return found


def reading_warnings(readings: list[Reading]) -> list[GridiiWarning]:
    missing: dict[BoundarySubmodels, list[str]] = {}
    for _, end, _, submodels in readings:
        missing.setdefault(submodels, []).append(submodels.lowest if end == LOWEST else submodels.highest)
    return [
        IdentificationWarning(f"The sample is compatible with {', or with '.join(parts)}. {submodels.consequence}")
        for submodels, parts in missing.items()
    ]
