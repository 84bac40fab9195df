"""A build as tasks: one chunk of nodes and one batch of paths each."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii._checks import whole
from gridii._files import PathLike
from gridii.cogarch.kernel.nodes import simulate_nodes
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.decay import FASTEST_RATE
from gridii.cogarch.statistics import Statistic
from gridii.engine.builder.environment import ENGINE
from gridii.engine.builder.tally import Tally
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.cube import Cube, contents_of
from gridii.engine.cube.grid import SHAPE, Box, Grid
from gridii.engine.cube.spec_files import load_spec
from gridii.engine.storage.layout import Layout
from gridii.engine.storage.opening import open_cube
from gridii.errors import BuildError, ParameterError, SpecError

# Batches are merged in order. Their size is fixed, so that rounding is the same in every build of a spec.
PATH_BATCH = 50


@dataclass(frozen=True)
class Task:
    """One batch of paths at the nodes of one chunk. It holds all that a worker needs, so workers read no file."""

    statistic: Statistic
    lengths: tuple[int, ...]
    nodes: Process
    seed: int
    paths: range
    delta: float

    @classmethod
    def of(cls, grid: Grid, box: Box, paths: range) -> "Task":
        """The task that simulates these paths at the kept nodes of a box."""
        spec = grid.spec
        corner = [part.start for part in box]
        nodes = grid.processes(np.argwhere(grid.kept[box]) + corner)
        return cls(spec.auxiliary, spec.n, nodes, spec.seed, paths, spec.delta)

    def run(self) -> Tally:
        return simulate_nodes(self.statistic, self.lengths, self.nodes, self.seed, self.paths, self.delta)


def batches(first: int, last: int) -> Iterator[range]:
    """Cut the paths from ``first`` up to, but not including, ``last`` into batches."""
    return (range(start, min(start + PATH_BATCH, last)) for start in range(first, last, PATH_BATCH))


def check_buildable(grid: Grid) -> None:
    """Refuse a valid spec that cannot be simulated: no node is kept, or the decay or the noise is out of reach."""
    spec = grid.spec
    if not grid.kept.any():
        rule = f"Ψ({spec.grid.moment:g}) < 0" if spec.grid.moment else "a stationary process"
        raise SpecError(f"No node of the grid gives {rule}. Raise eta, lower phi or lower moment.")
    fastest = grid.parameters[grid.kind.fastest_rate][grid.kept].max() * spec.delta
    if fastest > FASTEST_RATE:
        raise SpecError(
            f"The grid reaches {grid.kind.fastest_rate}·delta = {fastest:.3g}, and the limit is {FASTEST_RATE:g}: "
            "volatility that decays within one interval leaves no trace in returns. Lower the grid's bounds or delta."
        )
    _check_noise(grid)


def _check_noise(grid: Grid) -> None:
    """Refuse drivers whose noise cannot be drawn, by setting it up at the lowest and the highest shape in use."""
    shapes_in_use = np.flatnonzero(grid.kept.reshape(len(grid.drivers), -1).any(axis=1))
    try:
        for shape in shapes_in_use[0], shapes_in_use[-1]:
            nodes = np.insert(np.argwhere(grid.kept[shape]), SHAPE, shape, axis=1)
            grid.processes(nodes).at_spacing(grid.spec.delta).noise  # noqa: B018
    except ParameterError as error:
        raise SpecError(str(error)) from None


def _base_cube(extend: PathLike | Cube, grid: Grid) -> Contents:
    """Open the cube to extend, and check that it differs from the grid's spec only by having fewer paths."""
    base = contents_of(extend if isinstance(extend, Cube) else open_cube(extend))
    old = base.grid.spec
    new = grid.spec
    if other := [key for key in new.differences(old) if key != "paths"]:
        raise BuildError(f"Only paths may differ from the cube to extend, but {', '.join(other)} differs too.")
    if new.paths <= old.paths:
        raise BuildError(f"The cube to extend has {old.paths} paths. Set paths above that in the spec.")
    if base.attributes.get("engine") != ENGINE:
        raise BuildError("The cube to extend was built by a gridii that gives other numbers. Build it anew.")
    return base


def plan(
    spec: PathLike | Mapping[str, Any], extend: PathLike | Cube | None, chunk_nodes: int | None
) -> tuple[Layout, Contents | None]:
    """Read and check a spec. Returns the layout of its cube, and the cube that it extends or None."""
    grid = Grid(load_spec(spec))
    check_buildable(grid)
    chunk = grid.chunk_shape(None if chunk_nodes is None else whole("chunk_nodes", chunk_nodes))
    base = None if extend is None else _base_cube(extend, grid)
    return Layout(grid, chunk), base
