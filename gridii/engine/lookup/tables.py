"""A cube's rows for one request, with the geometry that the kernels need."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.lookup.rows import MARGIN, RowLayout, layers_at, layout_of, mirror_signs
from gridii.numerics.lattice import Lattice, lattice_of, stencil
from gridii.numerics.layers import Layer, LayerSum

_SMALL_GRID = 1000  # nodes, below which a scan of them all costs next to nothing


class Scan(NamedTuple):
    """The nodes that the first pass evaluates."""

    indices: np.ndarray  # into the flattened grid
    points: np.ndarray  # (axis, node)
    log_volumes: np.ndarray  # of their cells
    slices: tuple[tuple[np.ndarray, ...], ...]  # for each value of each axis, the places of the nodes that have it


class Face(NamedTuple):
    """The points at one end of one axis."""

    box: np.ndarray  # as the table's, with both ends of that axis at this one
    scanned: np.ndarray  # the places in the scan of the nodes that lie on it


@dataclass(frozen=True)
class LookupTable:
    """The row of every node for one sample length, in the form that the likelihood's kernel reads."""

    axes: tuple[np.ndarray, ...]  # the grid's coordinates: both halves if mirrored, and one value if fixed
    rows: LayerSum  # whose blocks are for the scan's nodes
    layout: RowLayout
    box: np.ndarray  # (2, axis): the lowest and the highest coordinates
    lattice: Lattice
    scan: Scan
    paths: int

    def face(self, axis: int, end: int) -> Face:
        box = self.box.copy()
        box[:, axis] = self.axes[axis][end]
        return Face(box, self.scan.slices[axis][end])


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
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1).take(indices, axis=1)
    slices = tuple(tuple(np.flatnonzero(own == x) for x in axis) for own, axis in zip(points, axes, strict=True))
    return Scan(indices, points, volumes[indices], slices)


class _Geometry(NamedTuple):
    """What the tables of all lengths share."""

    axes: tuple[np.ndarray, ...]
    sources: np.ndarray  # each node's row among the cube's, as a ``LayerSum`` takes them
    signs: np.ndarray
    layout: RowLayout
    box: np.ndarray
    lattice: Lattice
    scan: Scan

    def layer_of(self, rows: np.ndarray) -> Layer:
        """Lay out rows for mixing. Only the estimate scans the nodes, so the blocks hold just its columns."""
        scanned_signs = self.signs[: self.layout.width(self.layout.estimating)]
        return Layer.of(rows, self.layout.cubic or len(self.signs), self.sources[self.scan.indices], scanned_signs)


def _geometry(grid: Grid, coordinates: list[np.ndarray], kept: np.ndarray) -> _Geometry:
    """Lay out the nodes at these coordinates, with the other half of any mirrored axis."""
    axes = list(coordinates)
    sources = np.arange(kept.size).reshape(kept.shape)
    if grid.mirror is not None:  # the cube holds the positive half of this axis, and the other follows by symmetry
        half = axes[grid.mirror]
        backwards = np.flatnonzero(half > 0)[::-1]
        axes[grid.mirror] = np.r_[-half[backwards], half]
        sources = np.concatenate([~sources.take(backwards, grid.mirror), sources], grid.mirror)
        kept = np.concatenate([kept.take(backwards, grid.mirror), kept], grid.mirror)
    box = np.array([[axis[end] for axis in axes] for end in (0, -1)])
    scan = _scan(grid, tuple(axes), kept)
    return _Geometry(tuple(axes), sources.ravel(), mirror_signs(grid), layout_of(grid), box, lattice_of(axes), scan)


def _summed_near(layers: list[np.ndarray], weights: np.ndarray, axis: int, near: slice) -> np.ndarray:
    """The weighted sum of the layers at some nodes of one axis, which comes first."""
    parts = zip(weights.astype(np.float32), layers, strict=True)
    return np.asarray(sum(weight * np.moveaxis(layer, axis, 0)[near] for weight, layer in parts))


def _new_table(cube: Contents, n: int, fixed: tuple[tuple[str, float], ...]) -> LookupTable:
    grid = cube.grid
    coordinates = list(grid.coordinates)
    by_length, weights = layers_at(cube, n)
    layers = list(by_length.values())
    for name, value in fixed:
        k = grid.names.index(name)
        coordinate = grid.axes[k].scale.forward(np.array([value]))
        near, shares = stencil(coordinates[k], float(coordinate[0]))
        coordinates[k] = coordinate
        rows = np.tensordot(shares, _summed_near(layers, weights, k, near), 1)
        layers = [np.expand_dims(rows, k)]
        weights = np.ones(1)
    geometry = cube.derived(("geometry", fixed), lambda: _geometry(grid, coordinates, layers[0][..., MARGIN] > 0))
    if fixed:
        terms = [geometry.layer_of(layers[0])]
    else:  # which the next length will need too
        terms = [cube.derived(("layer", own), partial(geometry.layer_of, by_length[own])) for own in by_length]
    total = LayerSum.of(terms, weights, geometry.sources, geometry.signs)
    return LookupTable(
        geometry.axes, total, geometry.layout, geometry.box, geometry.lattice, geometry.scan, grid.spec.paths
    )


def table_of(cube: Contents, n: int, fixed: Mapping[str, float]) -> LookupTable:
    """The table for samples of length n, cut down to one value of each ``fixed`` axis. The cube keeps the last."""
    items = tuple(fixed.items())
    return cube.latest("table", (n, items), lambda: _new_table(cube, n, items))
