"""Which arrays a cube has, and their labels."""

from typing import NamedTuple

import numpy as np

from gridii.cube.grid import Grid


class Arrays(NamedTuple):
    """Each is (n, the grid's axes, ...), and read-only."""

    paths: np.ndarray
    mean: np.ndarray
    spread: np.ndarray


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    description: str


class Data(NamedTuple):
    dims: tuple[str, ...]
    dtype: str
    description: str


def coordinates_of(grid: Grid) -> dict[str, Coordinate]:
    """The axes, and each parameter that is no axis."""
    statistic, dims = grid.spec.auxiliary, grid.names[grid.stored]
    labels = np.array(statistic.labels, object)
    found = {
        axis.name: Coordinate((axis.name,), values, axis.description)
        for axis, values in zip(grid.axes[grid.stored], grid.values[grid.stored], strict=True)
    }
    found["n"] = Coordinate(("n",), np.array(grid.spec.n, np.int64), "sample length")
    found["statistic"] = Coordinate(("statistic",), labels, "entry of the auxiliary statistic")
    if statistic.keeps_covariance:
        found["other_statistic"] = Coordinate(("other_statistic",), labels, "second entry of a covariance")
    for name in (parameter.name for parameter in grid.kind.parameters[1:] if parameter.name not in found):
        found[name] = Coordinate(dims, grid.parameters[name].reshape(grid.shape[grid.stored]), f"{name} at each node")
    return found


def data_of(grid: Grid) -> dict[str, Data]:
    """In the order of ``Arrays``."""
    nodes, across = ("n", *grid.names[grid.stored]), "of the statistic across paths, at beta = 1"
    spread, other = ("covariance", ["other_statistic"]) if grid.spec.auxiliary.keeps_covariance else ("variance", [])
    return {
        "count": Data(nodes, "int32", "valid paths: 0 where the node is left out, -1 where it is not built"),
        "mean": Data((*nodes, "statistic"), "float32", f"mean {across}"),
        spread: Data((*nodes, "statistic", *other), "float32", f"{spread} {across}"),
    }
