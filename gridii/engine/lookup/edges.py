"""The warning that the cube's edges cut into the estimate."""

import numpy as np

from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.refinement import Cloud
from gridii.engine.lookup.submodels import PlausibleSubmodel
from gridii.engine.lookup.tables import LookupTable
from gridii.errors import EdgeWarning, GridiiWarning


def edge_warnings(
    grid: Grid, table: LookupTable, cloud: Cloud, submodels: list[PlausibleSubmodel]
) -> tuple[GridiiWarning, ...]:
    """One warning that names each edge within a few standard deviations of the cloud's mean, or none.

    An axis that a plausible submodel leaves unidentified is passed over, since that has a warning of its own.
    """
    near = grid.kind.near_edge
    hidden = {name for submodel in submodels for name in (grid.names[submodel.axis], *submodel.boundary.hides)}
    means = cloud.mean.tolist()
    reaches = (near * np.sqrt(cloud.variance)).tolist()
    found = []
    for axis, nodes, mean, reach in zip(grid.axes, table.axes, means, reaches, strict=True):
        if len(nodes) == 1 or axis.name in hidden:
            continue
        if abs(mean - nodes[0]) < reach:
            found.append(f"{axis.name} reaches its lowest value, so {axis.below}")
        if abs(mean - nodes[-1]) < reach:
            found.append(f"{axis.name} reaches its highest value, so {axis.above}")
    mean_margin, margin_variance = cloud.moments(cloud.evaluation.margin)
    if mean_margin < near * np.sqrt(margin_variance):
        found.append("it reaches the heaviest tails that the cube covers")
    if not found:
        return ()
    return (
        EdgeWarning(
            f"The estimate is at the edge of the cube: {'; '.join(found)}. The edge cuts the intervals short, and the "
            "estimate depends on where it lies. Use method='local', which simulates past the edge, or a longer sample, "
            "another sampling interval or a wider cube."
        ),
    )
