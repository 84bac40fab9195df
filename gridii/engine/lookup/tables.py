"""A cube's rows for one request, with the geometry that the kernels need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.rows import MARGIN, RowLayout, layout_of, mirror_signs, rows_at
from gridii.numerics.interpolation import blocks_of, packed
from gridii.numerics.lattice import Lattice, lattice_of, stencil

_SMALL_GRID = 1000  # nodes, below which a scan of them all costs next to nothing


class Scan(NamedTuple):
    """The nodes that the first pass evaluates."""

    indices: np.ndarray  # into the flattened grid
    points: np.ndarray  # (axis, node)
    log_volumes: np.ndarray  # of their cells


class Face(NamedTuple):
    """The points at one end of one axis."""

    box: np.ndarray  # as the table's, with both ends of that axis at this one
    scanned: np.ndarray  # whether each node of the scan lies on it


@dataclass(frozen=True)
class LookupTable:
    """The row of every node for one sample length, in the form that the likelihood's kernel reads."""

    axes: tuple[np.ndarray, ...]  # the grid's coordinates: both halves if mirrored, and one value if fixed
    cubic: np.ndarray  # the rows' cubic and linear columns, packed for interpolation
    linear: np.ndarray | None
    scanned_blocks: np.ndarray  # the rows of the scan's nodes, as interpolation would give them
    layout: RowLayout
    box: np.ndarray  # (2, axis): the lowest and the highest coordinates
    lattice: Lattice
    scan: Scan

    @property
    def nbytes(self) -> int:
        """The size by which the cube's cache counts this table."""
        return sum(part.nbytes for part in (self.cubic, self.linear, self.scanned_blocks) if part is not None)

    def face(self, axis: int, end: int) -> Face:
        box = self.box.copy()
        box[:, axis] = self.axes[axis][end]
        return Face(box, self.scan.points[axis] == self.axes[axis][end])


def _scan(grid: Grid, axes: tuple[np.ndarray, ...], kept: np.ndarray) -> Scan:
    """Choose the nodes of the first pass among those that are ``kept``.

    That pass only places the cloud, so on a large grid the black squares of a chessboard will do. A sample is mirrored
    to the positive side of a mirrored axis, so one layer of the other side will do too.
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
    box = np.array([[axis[end] for axis in axes] for end in (0, -1)])
    return box, lattice_of(axes), _scan(grid, axes, kept)


def _new_table(cube: Contents, n: int, fixed: tuple[tuple[str, float], ...]) -> LookupTable:
    grid = cube.grid
    axes = list(grid.coordinates)
    values = rows_at(cube, n)
    for name, value in fixed:
        k = grid.names.index(name)
        coordinate = grid.axes[k].scale.forward(np.array([value]))
        near, weights = stencil(axes[k], float(coordinate[0]))
        axes[k] = coordinate
        values = np.expand_dims(np.tensordot(weights, np.moveaxis(values, k, 0)[near], 1), k)
    if grid.mirror is not None:  # the cube holds the positive half of this axis, and the other follows by symmetry
        half = axes[grid.mirror]
        backwards = np.flatnonzero(half > 0)[::-1]
        axes[grid.mirror] = np.r_[-half[backwards], half]
        values = values.take(np.r_[backwards, : len(half)], grid.mirror)
        np.moveaxis(values, grid.mirror, 0)[: len(backwards)] *= mirror_signs(grid)
    box, lattice, scan = cube.derived(
        ("geometry", fixed), lambda: _geometry(grid, tuple(axes), values[..., MARGIN] > 0)
    )
    layout = layout_of(grid)
    rows = values.reshape(lattice.total, -1)
    cubic, linear = packed(rows, layout.cubic or rows.shape[1])
    return LookupTable(tuple(axes), cubic, linear, blocks_of(rows, scan.indices), layout, box, lattice, scan)


def table_of(cube: Contents, n: int, fixed: Mapping[str, float]) -> LookupTable:
    """The table for samples of length n, cut down to one value of each ``fixed`` axis. The cube keeps recent ones."""
    items = tuple(fixed.items())
    return cube.derived(("table", n, items), lambda: _new_table(cube, n, items))
