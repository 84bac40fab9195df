"""Whether the cube's edges cut into the answer."""

import numpy as np

from gridii.cube.grid import Grid
from gridii.errors import EdgeWarning, GridiiWarning
from gridii.estimators.weighted.refinement import Cloud
from gridii.estimators.weighted.tables import Table

_NEAR_EDGE = 2.0  # standard deviations; a density that is flat up to an edge has its mean 1.7 of them away


def edge_warnings(grid: Grid, table: Table, cloud: Cloud) -> tuple[GridiiWarning, ...]:
    means, reaches = cloud.mean.tolist(), (_NEAR_EDGE * np.sqrt(cloud.variance)).tolist()
    mean_margin, margin_variance = cloud.moments(cloud.scores.margin)
    found = [
        f"{axis.name} reaches its {end} value, so {meaning}"
        for axis, nodes, mean, reach in zip(grid.axes, table.axes, means, reaches, strict=True)
        for end, edge, meaning in (("lowest", nodes[0], axis.below), ("highest", nodes[-1], axis.above))
        if len(nodes) > 1 and abs(mean - edge) < reach
    ]
    if mean_margin < _NEAR_EDGE * np.sqrt(margin_variance):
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
