"""A cube's rows for one request, with the geometry that the kernels need."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.engine.lookup.rows import RowLayout, layers_at, subdivided_axes, unfolded
from gridii.numerics.lattice import lattice_of, stencil
from gridii.numerics.layers import Layer, LayerSum

QUINTIC = 6  # nodes

Held = tuple[tuple[int, float], ...]  # the axes that a request holds at one value, each with its coordinate


def weights_at(axis: np.ndarray, x: float, count: int, among: slice = slice(None)) -> np.ndarray:
    """The weight of each node in the value at x of a polynomial through so many, which are chosen ``among`` some."""
    weights = np.zeros(len(axis))
    near, own = stencil(axis[among], x, count)
    weights[among][near] = own
    return weights


def _coordinates(cube: Contents) -> list[np.ndarray]:
    """The coordinates along each axis, after its subdivision."""
    axes = list(cube.grid.coordinates)
    for k in subdivided_axes(cube):
        axes[k] = np.interp(np.arange(2 * len(axes[k]) - 1) / 2, np.arange(len(axes[k])), axes[k])
    return axes


def _geometry(cube: Contents, held: Held) -> tuple:
    """What the tables of all lengths share: the layout, the box, the lattice, and each node's row among the cube's."""
    axes = [np.array([dict(held)[k]]) if k in dict(held) else axis for k, axis in enumerate(_coordinates(cube))]
    axes, sources = unfolded(cube.grid, axes)
    box = np.array([[axis[end] for axis in axes] for end in (0, -1)])
    return RowLayout(cube.grid), box, lattice_of(axes), sources.ravel()


def _layer(cube: Contents, rows: np.ndarray, held: Held, cubic: int) -> Layer:
    """The rows of one length, with those in the middle of each subdivided cell, and cut down to the held values."""
    for k in subdivided_axes(cube):
        axis = cube.grid.coordinates[k]
        quintics = np.array([weights_at(axis, middle, QUINTIC) for middle in (axis[1:] + axis[:-1]) / 2])
        rows = np.insert(rows, np.arange(1, len(axis)), np.moveaxis(np.tensordot(quintics, rows, (1, k)), 0, k), axis=k)
    for k, x in held:
        near, weights = stencil(_coordinates(cube)[k], x)
        rows = np.expand_dims(np.tensordot(weights.astype(np.float32), np.moveaxis(rows, k, 0)[near], 1), k)
    return Layer.of(rows, cubic)


class LookupTable:
    """The row of every node for samples of length n, in the form that the likelihood's kernel reads.

    ``box`` (2, axis) has the lowest and the highest coordinates, which are the same on a ``fixed`` axis.
    """

    def __init__(self, cube: Contents, n: int, fixed: Mapping[str, float]) -> None:
        axes = enumerate(cube.grid.axes)
        held = tuple((k, float(axis.scale.forward(fixed[axis.name]))) for k, axis in axes if axis.name in fixed)
        self.layout, self.box, self.lattice, sources = cube.derived(("geometry", held), partial(_geometry, cube, held))
        by_length, weights = layers_at(cube, n)
        layer_of = partial(_layer, cube, held=held, cubic=self.layout.cubic)
        layers = [cube.derived(("layer", own, held), partial(layer_of, rows)) for own, rows in by_length.items()]
        self.rows = LayerSum.of(layers, weights, sources, self.layout.signs)
        self.paths = cube.grid.spec.paths


def table_of(cube: Contents, n: int, fixed: Mapping[str, float]) -> LookupTable:
    """The cube keeps the last table alone. It is dropped first, since the next is made faster in its memory."""
    latest: dict[tuple, LookupTable] = cube.derived("table", dict)
    if (table := latest.get(key := (n, *fixed.items()))) is None:
        latest.clear()
        table = latest[key] = LookupTable(cube, n, fixed)
    return table
