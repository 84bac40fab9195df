"""A cube's rows for one request, with the geometry that the kernels need."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.lookup.rows import RowLayout, layers_at, layout_of, mirror_signs, unfolded
from gridii.engine.lookup.subdivision import subdivided, subdivided_coordinates
from gridii.numerics.lattice import Lattice, lattice_of, stencil
from gridii.numerics.layers import Layer, LayerSum


@dataclass(frozen=True)
class LookupTable:
    """The row of every node for one sample length, in the form that the likelihood's kernel reads."""

    rows: LayerSum
    layout: RowLayout
    box: np.ndarray  # (2, axis): the lowest and the highest coordinates, which are the same on a fixed axis
    lattice: Lattice
    paths: int


class _Geometry(NamedTuple):
    """What the tables of all lengths share."""

    sources: np.ndarray  # each node's row among the cube's, as a ``LayerSum`` takes them
    signs: np.ndarray
    layout: RowLayout
    box: np.ndarray
    lattice: Lattice

    def layer_of(self, rows: np.ndarray) -> Layer:
        return Layer.of(rows, self.layout.cubic or len(self.signs))


def _geometry(cube: Contents, fixed: tuple[tuple[str, float], ...]) -> _Geometry:
    grid = cube.grid
    coordinates = subdivided_coordinates(cube)
    for name, value in fixed:
        k = grid.names.index(name)
        coordinates[k] = grid.axes[k].scale.forward(np.array([value]))
    axes, sources = unfolded(grid, coordinates)
    box = np.array([[axis[end] for axis in axes] for end in (0, -1)])
    return _Geometry(sources.ravel(), mirror_signs(grid), layout_of(grid), box, lattice_of(axes))


def _summed_near(layers: list[np.ndarray], weights: np.ndarray, axis: int, near: slice) -> np.ndarray:
    """The weighted sum of the layers at some nodes of one axis, which comes first."""
    parts = zip(weights.astype(np.float32), layers, strict=True)
    return np.asarray(sum(weight * np.moveaxis(layer, axis, 0)[near] for weight, layer in parts))


def _new_table(cube: Contents, n: int, fixed: tuple[tuple[str, float], ...]) -> LookupTable:
    grid = cube.grid
    by_length, weights = layers_at(cube, n)
    geometry = cube.derived(("geometry", fixed), lambda: _geometry(cube, fixed))

    def layer_of(own: int) -> Layer:
        return geometry.layer_of(subdivided(cube, by_length[own]))

    if fixed:
        layers = [subdivided(cube, rows) for rows in by_length.values()]
        for name, _ in fixed:
            k = grid.names.index(name)
            near, shares = stencil(subdivided_coordinates(cube)[k], geometry.box[0, k])
            layers = [np.expand_dims(np.tensordot(shares, _summed_near(layers, weights, k, near), 1), k)]
            weights = np.ones(1)
        terms = [geometry.layer_of(layers[0])]
    else:  # which the next length will need too
        terms = [cube.derived(("layer", own), partial(layer_of, own)) for own in by_length]
    total = LayerSum.of(terms, weights, geometry.sources, geometry.signs)
    return LookupTable(total, geometry.layout, geometry.box, geometry.lattice, grid.spec.paths)


def table_of(cube: Contents, n: int, fixed: Mapping[str, float]) -> LookupTable:
    """The table for samples of length n, cut down to one value of each ``fixed`` axis. The cube keeps the last."""
    items = tuple(fixed.items())
    return cube.latest("table", (n, items), lambda: _new_table(cube, n, items))
