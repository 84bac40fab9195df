"""A build as tasks: one chunk of nodes and one batch of paths each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridii._checks import whole
from gridii.engine.builder.environment import ENGINE
from gridii.engine.builder.tally import Tally
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Box, Grid
from gridii.engine.cube.spec import Spec
from gridii.engine.model import Model, Nodes
from gridii.engine.storage.layout import Layout
from gridii.errors import BuildError

# Batches are merged in order. Their size is fixed, so that rounding is the same in every build of a spec.
PATH_BATCH = 50


@dataclass(frozen=True)
class Task:
    """Some paths at some nodes that share their noise. It holds all that a worker needs, so workers read no file."""

    model: Model
    nodes: Nodes
    lengths: tuple[int, ...]
    seed: int
    paths: range

    @classmethod
    def at(cls, grid: Grid, indices: np.ndarray, paths: range) -> "Task":
        """The task that simulates these paths at the nodes with these indices (node, axis)."""
        return cls(grid.model, grid.nodes(indices), grid.spec.n, grid.spec.seed, paths)

    @classmethod
    def of(cls, grid: Grid, box: Box, paths: range) -> "Task":
        """The task that simulates these paths at the kept nodes of a box."""
        corner = [part.start for part in box]
        return cls.at(grid, np.argwhere(grid.kept[box]) + corner, paths)

    def run(self) -> Tally:
        statistic = self.model.statistic
        shape = len(self.lengths), len(statistic.labels), len(next(iter(self.nodes.values())))
        with np.errstate(all="ignore"):  # a path that overflows is counted as invalid
            by_path = self.model.statistics(self.nodes, self.lengths, self.seed, self.paths)
            return Tally.of_paths(by_path, shape, statistic.keeps_covariance)


def batches(first: int, last: int) -> Iterator[range]:
    """Cut the paths from ``first`` up to, but not including, ``last`` into batches."""
    return (range(start, min(start + PATH_BATCH, last)) for start in range(first, last, PATH_BATCH))


def check_buildable(grid: Grid) -> None:
    """Refuse a valid spec whose nodes its model cannot simulate."""
    grid.model.check_nodes(grid.parameters, grid.kept)


def _check_extends(spec: Spec, base: Contents) -> None:
    """Refuse a cube to extend, unless it differs from the spec only by having fewer paths."""
    old = base.grid.spec
    if other := [key for key in spec.differences(old) if key != "paths"]:
        raise BuildError(f"Only paths may differ from the cube to extend, but {', '.join(other)} differs too.")
    if spec.paths <= old.paths:
        raise BuildError(f"The cube to extend has {old.paths} paths. Set paths above that in the spec.")
    if base.attributes.get("engine") != ENGINE:
        raise BuildError("The cube to extend was built by a gridii that gives other numbers. Build it anew.")


def plan(spec: Spec, base: Contents | None = None, chunk_nodes: int | None = None) -> Layout:
    """Check that a spec can be built, on top of any ``base`` to extend, and give the layout of its cube."""
    grid = Grid(spec)
    check_buildable(grid)
    chunk = grid.chunk_shape(None if chunk_nodes is None else whole("chunk_nodes", chunk_nodes))
    if base is not None:
        _check_extends(spec, base)
    return Layout(grid, chunk)
