"""A cube's rows for one request, with the geometry that the kernels need."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridii.cube.contents import Contents
from gridii.cube.grid import SHAPE, Grid
from gridii.estimators.weighted.rows import MARGIN, Columns, columns_of, mirror_signs, rows_at
from gridii.numerics.interpolation import Lattice, lattice_of, stencil
from gridii.numerics.lanes import WIDTH, empty_lanes

_SMALL_GRID = 1000  # nodes, below which a scan of them all costs next to nothing


class Scan(NamedTuple):
    """The nodes that the first pass scores."""

    indices: np.ndarray
    points: np.ndarray  # (axis, node)
    log_volumes: np.ndarray  # of their cells


class Face(NamedTuple):
    """The points at one end of one axis."""

    box: np.ndarray
    scanned: np.ndarray  # whether each node of the scan lies on it


@dataclass(frozen=True)
class Table:
    axes: tuple[np.ndarray, ...]  # the grid's coordinates: both halves if mirrored, and one value for a given shape
    rows: np.ndarray  # float32 lanes; each node takes the same whole number of rows
    columns: Columns
    box: np.ndarray  # (2, axis): the lowest and the highest coordinates
    lattice: Lattice
    scan: Scan

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes

    def face(self, axis: int, end: int) -> Face:
        box = self.box.copy()
        box[:, axis] = self.axes[axis][end]
        return Face(box, self.scan.points[axis] == self.axes[axis][end])


def _scan(grid: Grid, axes: tuple[np.ndarray, ...], kept: np.ndarray) -> Scan:
    """The first pass only places the cloud, so on a large grid the black squares of a chessboard will do.

    A sample is turned to the positive side of a mirror, so one layer of the other side will do too.
    """
    widths = [np.log(np.gradient(axis)) if len(axis) > 1 else np.zeros(1) for axis in axes]
    volumes = np.sum(np.meshgrid(*widths, indexing="ij"), axis=0).ravel()
    places = np.indices(kept.shape)
    scanned = kept & ((places.sum(axis=0) % 2 == 0) | (kept.sum() < _SMALL_GRID))
    if grid.mirror is not None:
        scanned &= places[grid.mirror] >= np.count_nonzero(axes[grid.mirror] < 0) - 1
    indices = np.flatnonzero(scanned)
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    return Scan(indices, points.take(indices, axis=1), volumes[indices])


def _geometry(grid: Grid, axes: tuple[np.ndarray, ...], kept: np.ndarray) -> tuple[np.ndarray, Lattice, Scan]:
    return np.array([[axis[end] for axis in axes] for end in (0, -1)]), lattice_of(axes), _scan(grid, axes, kept)


def table_of(cube: Contents, n: int, shape: float | None) -> Table:
    """The table for samples of length n, cut down to one driver shape if that is given."""

    def compute() -> Table:
        grid, axes, values = cube.grid, list(cube.grid.coordinates), rows_at(cube, n)
        if shape is not None:
            near, weights = stencil(axes[SHAPE], float(np.log(shape)))
            axes[SHAPE], values = np.log([shape]), np.tensordot(weights, values[near], 1)[None]
        if grid.mirror is not None:
            half = axes[grid.mirror]
            backwards = np.flatnonzero(half > 0)[::-1]
            axes[grid.mirror] = np.r_[-half[backwards], half]
            values = np.concatenate([values.take(backwards, grid.mirror) * mirror_signs(grid), values], grid.mirror)
        rows = empty_lanes(values.size // WIDTH)
        rows[:] = values.reshape(-1, WIDTH)
        geometry = cube.derived(("geometry", shape), lambda: _geometry(grid, tuple(axes), values[..., MARGIN] > 0))
        return Table(tuple(axes), rows, columns_of(grid), *geometry)

    return cube.derived(("table", n, shape), compute)
