"""Whether the cube's edges cut into the answer."""

import numpy as np

from gridii.cube.grid import Grid
from gridii.errors import EdgeWarning, GridiiWarning
from gridii.estimators.weighted.refinement import Cloud
from gridii.estimators.weighted.submodels import Reading
from gridii.estimators.weighted.tables import Table


def edge_warnings(grid: Grid, table: Table, cloud: Cloud, readings: list[Reading]) -> tuple[GridiiWarning, ...]:
    near = grid.kind.near_edge
    hidden = {name for reading in readings for name in (grid.names[reading.axis], *reading.submodels.hides)}
    means, reaches = cloud.mean.tolist(), (near * np.sqrt(cloud.variance)).tolist()
    mean_margin, margin_variance = cloud.moments(cloud.scores.margin)
    found = [
        f"{axis.name} reaches its {end} value, so {meaning}"
        for axis, nodes, mean, reach in zip(grid.axes, table.axes, means, reaches, strict=True)
        for end, edge, meaning in (("lowest", nodes[0], axis.below), ("highest", nodes[-1], axis.above))
        if len(nodes) > 1 and abs(mean - edge) < reach and axis.name not in hidden
    ]
    if mean_margin < near * np.sqrt(margin_variance):
        found.append("it reaches the heaviest tails that the cube covers")
    if not found:
        return ()
    return (
        EdgeWarning(
            f"The estimate is at the edge of the cube: {'; '.join(found)}. The edge cuts the intervals short, and the "
            "estimate depends on where it lies. Use a longer sample or another sampling interval, or build a wider "
            "cube."
        ),
    )
