"""A grid's axes in the form that interpolation takes, and the stencil of nodes around a point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridii.numerics.jit import inner, jit_in_place

STENCIL = 4  # nodes along each axis
_INT16_MASK = 0x7FFF  # keeps a stencil's number positive


def stencil(axis: np.ndarray, x: float, count: int = STENCIL) -> tuple[slice, np.ndarray]:
    """Choose so many nodes of an axis around x, and give them as a slice with their Lagrange weights."""
    first = min(max(int(np.searchsorted(axis, x)) - count // 2, 0), max(len(axis) - count, 0))
    nodes = axis[first : first + count].tolist()
    weights = [math.prod((x - other) / (node - other) for other in nodes if other != node) for node in nodes]
    return slice(first, first + count), np.array(weights, float)


class Lattice(NamedTuple):
    """The axes of a grid, in one type however many there are.

    A run is a line of neighbouring nodes along the last axis. Runs are listed by where they start, counted in nodes
    from the start of the first, and with the first axis varying fastest.
    """

    nodes: np.ndarray  # (axis, node), padded to the longest axis
    sizes: np.ndarray  # the number of nodes on each axis
    inverse_gaps: np.ndarray  # (axis, first node, k): 1/Π(x_k − x_other) over a stencil
    slab_runs: np.ndarray  # the runs in a slab, which is a stencil at one node of the first axis
    cell_runs: np.ndarray  # the runs through the corners of a cell
    total: int  # the number of nodes


def _run_starts(sizes: np.ndarray, extents: Sequence[int]) -> np.ndarray:
    """Number the nodes of a box at the grid's first corner, with these extents."""
    places = np.indices(extents).reshape(len(sizes), -1, order="F")
    return np.asarray(np.ravel_multi_index(tuple(places), tuple(sizes)))


def lattice_of(axes: Sequence[np.ndarray]) -> Lattice:
    """Make the lattice of some ascending axes. Only the first of several may have fewer nodes than a stencil."""
    sizes = np.array([len(axis) for axis in axes])
    if sizes[len(sizes) > 1 :].min() < STENCIL:
        raise ValueError(f"the axes have {sizes} nodes, and each after the first needs {STENCIL}")
    nodes = np.zeros((len(axes), sizes.max()))
    inverse_gaps = np.zeros((len(axes), sizes.max(), STENCIL))
    for a, axis in enumerate(axes):
        windows = np.lib.stride_tricks.sliding_window_view(axis, min(len(axis), STENCIL))
        gaps = windows[:, :, None] - windows[:, None, :] + np.eye(windows.shape[1])
        nodes[a, : len(axis)] = axis
        inverse_gaps[a, : len(windows), : windows.shape[1]] = 1 / gaps.prod(axis=2)

    slab_runs = _run_starts(sizes, [STENCIL if 0 < a < len(axes) - 1 else 1 for a in range(len(axes))])
    cell_runs = _run_starts(sizes, [*np.minimum(sizes[:-1], 2), 1])
    return Lattice(nodes, sizes, inverse_gaps, slab_runs, cell_runs, int(sizes.prod()))


@inner
def first_node(nodes: np.ndarray, axis: int, size: int, x: float) -> int:
    """Give the first node of the stencil around x on one axis, by a bisection without branches to mispredict."""
    first = 0
    span = size - STENCIL + 1
    while span > 1:
        first += (span >> 1) * (nodes[axis, np.uint64(first + (span >> 1) + 1)] < x)
        span -= span >> 1
    return first


@jit_in_place
def _number_stencils(nodes: np.ndarray, sizes: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Turn each 0 in ``out`` into the number of that point's stencil, or −1 outside. On a huge grid they may repeat."""
    for axis in range(len(sizes)):
        size = sizes[axis]
        lowest = nodes[axis, 0]
        highest = nodes[axis, size - 1]
        for point in range(len(out)):
            x = points[axis, point]
            number = out[point] * max(size - STENCIL + 1, 1) + first_node(nodes, axis, size, x)
            inside = (out[point] >= 0) & (lowest <= x) & (x <= highest)
            out[point] = number & _INT16_MASK if inside else -1


def by_stencil(lattice: Lattice, points: np.ndarray) -> np.ndarray:
    """List the points (axis, point) that lie within the axes, so that those which read the same nodes come together."""
    numbers = np.zeros(points.shape[1], np.int16)  # which numpy sorts in linear time
    _number_stencils(lattice.nodes, lattice.sizes, points, numbers)
    return numbers.argsort(kind="stable")[np.count_nonzero(numbers < 0) :]
