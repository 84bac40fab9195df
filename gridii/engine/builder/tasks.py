"""A build as tasks. Each simulates one batch of paths at one chunk of nodes, and tallies their statistics."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from gridii._checks import whole
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Box, Grid, Paths, Scatter, grid_of
from gridii.engine.cube.spec import Spec
from gridii.engine.model import Model, Nodes
from gridii.engine.storage.layout import Layout
from gridii.errors import BuildError
from gridii.numerics.jit import jit

# Increased whenever a change to the noise, the kernel or a statistic changes a cube's numbers beyond rounding.
ENGINE = 1
# Batches are merged in order. Their size is fixed, so that rounding is the same in every build of a spec.
PATH_BATCH = 50


@jit
def _add_path(values: np.ndarray, count: np.ndarray, mean: np.ndarray, scatter: np.ndarray) -> None:
    """Add one path's statistics (n, entry, node) to the running moments, by Welford's update.

    ``scatter`` is (n, entry, entry, node), or (n, entry, 1, node) for the diagonal alone. A node with an entry that is
    not finite is left as it was.
    """
    entries, nodes = values.shape[1:]
    gap = np.empty((entries, nodes))
    poison = np.empty(nodes)
    share = np.empty(nodes)
    for i in range(len(values)):
        poison[:] = 0
        for e in range(entries):
            for k in range(nodes):
                poison[k] += values[i, e, k] * 0  # NaN unless the value is finite
        for k in range(nodes):
            count[i, k] += poison[k] == 0
            share[k] = 1 / max(count[i, k], 1)
        for e in range(entries):
            for k in range(nodes):
                gap[e, k] = values[i, e, k] - mean[i, e, k] if poison[k] == 0 else 0.0
                mean[i, e, k] += gap[e, k] * share[k]
        for e in range(entries):
            for f in range(scatter.shape[2]):
                other = e if scatter.shape[2] == 1 else f
                for k in range(nodes):
                    scatter[i, e, f, k] += gap[e, k] * gap[other, k] * (1 - share[k])


@dataclass(frozen=True)
class Tally:
    """The running moments of a statistic across paths, at each sample length n and each node.

    ``count`` is (n, node) and ``mean`` is (n, node, entry), both over the valid paths.

    ``scatter`` sums the products of deviations from the mean: (n, node, entry, entry) if the cube keeps the covariance,
    or else the diagonal (n, node, entry). Where the count is 0 the mean and the scatter are 0.
    """

    count: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of_paths(cls, by_path: Iterable[np.ndarray], shape: tuple[int, int, int], with_covariance: bool) -> Self:
        """Tally the statistics of some paths, each an array of this shape (n, entry, node)."""
        lengths, entries, nodes = shape
        count = np.zeros((lengths, nodes), np.int64)
        mean = np.zeros(shape)
        scatter = np.zeros((lengths, entries, entries if with_covariance else 1, nodes))
        for values in by_path:
            _add_path(values, count, mean, scatter)
        if not with_covariance:
            scatter = scatter[:, :, 0]
        return cls(count, np.moveaxis(mean, -1, 1), np.moveaxis(scatter, -1, 1))

    @classmethod
    def from_spread(cls, count: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> Self:
        """Recover the tally from a cube's arrays, whose spread is a variance or covariance with divisor count − 1."""
        scatter = np.nan_to_num(spread.astype(float)) * _like(np.maximum(count - 1, 0), spread)
        return cls(count.astype(np.int64), np.nan_to_num(mean.astype(float)), scatter)

    def mean_and_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance or covariance as a cube holds them, with NaN where too few paths are valid."""
        mean = np.where(_like(self.count, self.mean) > 0, self.mean, np.nan)
        divisor = np.where(self.count > 1, self.count - 1, np.nan)
        return mean, self.scatter / _like(divisor, self.scatter)

    def merged(self, other: "Tally") -> "Tally":
        """The tally of both sets of paths together, by the pairwise update of Chan, Golub and LeVeque."""
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        gap = other.mean - self.mean
        between = gap * gap if self.scatter.ndim == gap.ndim else gap[..., None] * gap[..., None, :]
        scatter = self.scatter + other.scatter + between * _like(self.count * share, between)
        return Tally(count, self.mean + gap * _like(share, gap), scatter)


def _like(per_node: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Give an array (n, node) trailing axes, so that it broadcasts against ``array``."""
    return per_node.reshape(per_node.shape + (1,) * (array.ndim - per_node.ndim))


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


@dataclass(frozen=True)
class ScatterTask:
    """Some paths of a cube with ranges."""

    spec: Spec
    numbers: range

    def run(self) -> Paths:
        scatter = Scatter(self.spec)
        lengths, points = scatter.drawn(self.numbers)
        nodes = {axis.name: own for axis, own in zip(scatter.axes, points.T, strict=True)}
        with np.errstate(all="ignore"):
            found = scatter.model.scattered_statistics(nodes, lengths.tolist(), self.spec.seed, self.numbers)
            entries = found.astype("f4")
        return Paths(lengths, points, np.where(np.isfinite(entries).all(axis=1, keepdims=True), entries, np.nan))


def batches(paths: range) -> Iterator[range]:
    return (paths[start : start + PATH_BATCH] for start in range(0, len(paths), PATH_BATCH))


def check_buildable(grid: Grid) -> None:
    """Refuse a valid spec whose nodes its model cannot simulate."""
    if not grid.spec.has_ranges or grid.model.derives_parameters:
        nodes = Grid(grid.spec)  # of ranges, the corners
        grid.model.check_nodes(nodes.parameters, nodes.kept)
    else:
        grid.model.scattered_statistics({}, [], 0, range(0))  # which a model without its functions refuses


def plan(spec: Spec, base: Contents | None = None, chunk_nodes: int | None = None) -> Layout:
    """Check that a spec can be built, and give the layout of its cube. A ``base`` to extend must only lack paths."""
    grid = grid_of(spec)
    size = spec.size_key
    check_buildable(grid)
    if base is not None:
        if other := [key for key in spec.differences(base.grid.spec) if key != size]:
            raise BuildError(f"Only {size} may differ from the cube to extend, but {', '.join(other)} differs too.")
        if spec.paths <= base.grid.spec.paths:
            raise BuildError(f"The cube to extend has {base.grid.spec.paths} {size}. Set {size} above that.")
        if base.attributes.get("engine") != ENGINE:
            raise BuildError("The cube to extend was built by a gridii that gives other numbers. Build it anew.")
    return Layout(grid, grid.chunk_shape(None if chunk_nodes is None else whole("chunk_nodes", chunk_nodes)))
