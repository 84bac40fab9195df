"""A small grid gets a further node in the middle of each cell, from a quintic through the six nearest.

The cubics of a lookup then err by a sixteenth, so it is as accurate as a quintic, at the cost of a cubic.
"""

import math

import numpy as np

from gridii.engine.cube.grid import Grid
from gridii.numerics.lattice import STENCIL, stencil

QUINTIC = 6  # nodes
_MOST_NODES = 2**14  # after the subdivision. More would slow a query at a new length


def subdivided_axes(grid: Grid) -> list[int]:
    """The axes that are subdivided: all with more values than a cubic takes, if the grid stays small."""
    axes = [k for k, size in enumerate(grid.shape) if size > STENCIL]
    nodes = math.prod(2 * size - 1 if k in axes else size for k, size in enumerate(grid.shape))
    return axes if nodes <= _MOST_NODES else []


def middle_weights(axis: np.ndarray, count: int) -> np.ndarray:
    """The weights (cell, node) that give the middle of each cell, by a polynomial through so many nodes."""
    weights = np.zeros((len(axis) - 1, len(axis)))
    for row, middle in zip(weights, (axis[1:] + axis[:-1]) / 2, strict=True):
        near, row_weights = stencil(axis, middle, count)
        row[near] = row_weights
    return weights


def subdivided_coordinates(grid: Grid) -> list[np.ndarray]:
    coordinates = list(grid.coordinates)
    for k in subdivided_axes(grid):
        coordinates[k] = np.interp(np.arange(2 * grid.shape[k] - 1) / 2, np.arange(grid.shape[k]), coordinates[k])
    return coordinates


def subdivided(grid: Grid, rows: np.ndarray) -> np.ndarray:
    """The rows (the grid's axes, column) with those in the middle of each cell."""
    for k in subdivided_axes(grid):
        middles = np.tensordot(middle_weights(grid.coordinates[k], QUINTIC), rows, (1, k))
        rows = np.insert(rows, np.arange(1, grid.shape[k]), np.moveaxis(middles, 0, k), axis=k)
    return rows
