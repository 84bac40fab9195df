"""Which arrays a cube has, and their labels."""

from typing import NamedTuple

import numpy as np

from gridii.engine.cube.grid import Grid


class Arrays(NamedTuple):
    """A cube's numbers, in read-only arrays whose leading dimensions are (n, the grid's axes).

    ``paths`` counts the valid paths, and is stored as "count". ``mean`` is the statistic's mean over them, with one
    more dimension for its entries. ``spread`` is its variance, or its covariance with two more dimensions.
    """

    paths: np.ndarray
    mean: np.ndarray
    spread: np.ndarray


class Coordinate(NamedTuple):
    """The labels along a dimension, or a parameter's value at each node, as xarray shows them."""

    dims: tuple[str, ...]
    values: np.ndarray
    description: str


class Data(NamedTuple):
    """How one of the ``Arrays`` is stored and described."""

    dims: tuple[str, ...]
    dtype: str
    description: str


def coordinates_of(grid: Grid) -> dict[str, Coordinate]:
    """The coordinates by name: the grid's axes, n, the statistic's entries, and each parameter that is no axis."""
    statistic = grid.model.statistic
    labels = np.array(statistic.labels, object)
    axes = grid.stored(list(zip(grid.axes, grid.values, strict=True)))
    coordinates = {axis.name: Coordinate((axis.name,), values, axis.description) for axis, values in axes}
    coordinates["n"] = Coordinate(("n",), np.array(grid.spec.n, np.int64), "sample length")
    coordinates["statistic"] = Coordinate(("statistic",), labels, "entry of the auxiliary statistic")
    if statistic.keeps_covariance:
        coordinates["other_statistic"] = Coordinate(("other_statistic",), labels, "second entry of a covariance")
    for name, values in grid.parameters.items():
        if name not in grid.names:
            at_nodes = values.reshape(grid.stored(grid.shape))
            coordinates[name] = Coordinate(grid.stored(grid.names), at_nodes, f"{name} at each node")
    return coordinates


def data_of(grid: Grid) -> dict[str, Data]:
    """The data arrays by their stored names, in the order of ``Arrays``."""
    nodes = ("n", *grid.stored(grid.names))
    level = grid.model.level
    across = "of the statistic across paths" + (f", at {level.name} = 1" if level else "")
    spread, further = ("covariance", ["other_statistic"]) if grid.model.statistic.keeps_covariance else ("variance", [])
    return {
        "count": Data(nodes, "int32", "valid paths: 0 where the node is left out, -1 where it is not built"),
        "mean": Data((*nodes, "statistic"), "float32", f"mean {across}"),
        spread: Data((*nodes, "statistic", *further), "float32", f"{spread} {across}"),
    }
