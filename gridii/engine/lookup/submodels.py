"""Boundary submodels: the faces of the cube at which a part of the model vanishes, if the data allow them.

Such a face holds next to no prior weight, so a weighted interval misses it even where it is the truth. Its distance
decides instead, as in a likelihood-ratio test.
"""

from typing import NamedTuple

import numpy as np

from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.cube_likelihood import CubeLikelihood
from gridii.engine.lookup.descent import least_distance
from gridii.engine.lookup.posterior import HIGHEST, LOWEST
from gridii.engine.lookup.refinement import Cloud
from gridii.engine.lookup.tables import Face
from gridii.engine.model import BoundarySubmodels
from gridii.errors import GridiiWarning, IdentificationWarning

_PLAUSIBLE = 3.84  # in Q above the least: χ²'s 95% point, which a true face passes in 2.5% of samples


class PlausibleSubmodel(NamedTuple):
    """A boundary submodel that the sample does not reject: the face at one end of one axis."""

    axis: int
    end: int  # LOWEST or HIGHEST
    face: Face
    boundary: BoundarySubmodels  # what the model says of both ends of this axis


def _nearest_node(likelihood: CubeLikelihood, among: np.ndarray) -> np.ndarray:
    """The node with the least Q among these places in the scan, or the scan's first if there are none."""
    distances = likelihood.at_scanned_nodes.distance[among]
    return likelihood.table.scan.points[:, among[distances.argmin()] if len(among) else 0]


def submodel_starts(grid: Grid, likelihood: CubeLikelihood) -> list[np.ndarray]:
    """Starts for a descent: the nearest node in each layer along each axis that ends in submodels.

    Q may have several minima along such an axis, and the cloud may have missed some.
    """
    axes = [k for k, axis in enumerate(grid.axes) if axis.submodels]
    return [_nearest_node(likelihood, among) for k in axes for among in likelihood.table.scan.slices[k]]


def plausible_submodels(grid: Grid, likelihood: CubeLikelihood, cloud: Cloud) -> list[PlausibleSubmodel]:
    """The submodels whose least Q is close to the least in the cloud."""
    found = []
    for k, axis in enumerate(grid.axes):
        if not axis.submodels:
            continue
        plausible = cloud.evaluation.distance.min() + _PLAUSIBLE
        for end in LOWEST, HIGHEST:
            face = likelihood.table.face(k, end)
            start = _nearest_node(likelihood, face.scanned)
            _, distance = least_distance(likelihood, start[:, None], face, enough=plausible)
            if distance < plausible and len(face.scanned):
                found.append(PlausibleSubmodel(k, end, face, axis.submodels))
    return found


def submodel_warnings(submodels: list[PlausibleSubmodel]) -> list[GridiiWarning]:
    """One warning for each axis with a plausible submodel, which says what the model may lack."""
    missing: dict[BoundarySubmodels, list[str]] = {}
    for submodel in submodels:
        boundary = submodel.boundary
        missing.setdefault(boundary, []).append(boundary.lowest if submodel.end == LOWEST else boundary.highest)
    return [
        IdentificationWarning(f"The sample is compatible with {', or with '.join(parts)}. {boundary.consequence}")
        for boundary, parts in missing.items()
    ]
