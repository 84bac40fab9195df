"""A small grid gets a further node in the middle of each cell, from a quintic through the six nearest.

The cubics of a lookup then err by a sixteenth, so it is as accurate as a quintic, at the cost of a cubic.
"""

import math

import numpy as np

from gridii.engine.cube.contents import Contents
from gridii.numerics.lattice import STENCIL, stencil

QUINTIC = 6  # nodes
_MOST_NODES = 2**14  # after the subdivision. More would slow a query at a new length


def subdivided_axes(cube: Contents) -> list[int]:
    """All axes with more values than a cubic takes, if the grid stays small. Across a border a quintic is no better."""
    shape = cube.grid.shape
    axes = [k for k, size in enumerate(shape) if size > STENCIL]
    nodes = math.prod(2 * size - 1 if k in axes else size for k, size in enumerate(shape))
    return axes if nodes <= _MOST_NODES and cube.usable.all() else []


def weights_at(axis: np.ndarray, x: float, count: int, among: slice = slice(None)) -> np.ndarray:
    """The weight of each node in the value at x of a polynomial through so many, which are chosen ``among`` some."""
    weights = np.zeros(len(axis))
    near, own = stencil(axis[among], x, count)
    weights[among][near] = own
    return weights


def subdivided_coordinates(cube: Contents) -> list[np.ndarray]:
    coordinates = list(cube.grid.coordinates)
    for k in subdivided_axes(cube):
        size = len(coordinates[k])
        coordinates[k] = np.interp(np.arange(2 * size - 1) / 2, np.arange(size), coordinates[k])
    return coordinates


def _middle_weights(axis: np.ndarray) -> np.ndarray:
    return np.array([weights_at(axis, middle, QUINTIC) for middle in (axis[1:] + axis[:-1]) / 2])


def subdivided(cube: Contents, rows: np.ndarray) -> np.ndarray:
    """The rows (the grid's axes, column) with those in the middle of each cell."""
    for k in subdivided_axes(cube):
        middles = np.tensordot(_middle_weights(cube.grid.coordinates[k]), rows, (1, k))
        rows = np.insert(rows, np.arange(1, cube.grid.shape[k]), np.moveaxis(middles, 0, k), axis=k)
    return rows
