"""Cubic interpolation over any number of axes. An axis with fewer than four nodes gets the degree that they allow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridii.numerics.jit import inner, pasted
from gridii.numerics.lanes import fill, load, store

STENCIL = 4  # nodes along each axis


def stencil(axis: np.ndarray, x: float) -> tuple[slice, np.ndarray]:
    """The nodes around x, and their Lagrange weights."""
    first = int(np.clip(np.searchsorted(axis, x) - STENCIL // 2, 0, max(len(axis) - STENCIL, 0)))
    nodes = axis[first : first + STENCIL].tolist()
    weights = [math.prod((x - other) / (node - other) for other in nodes if other != node) for node in nodes]
    return slice(first, first + STENCIL), np.array(weights, float)


class Lattice(NamedTuple):
    """Axes in the form that kernels take, which has one type however many there are."""

    nodes: np.ndarray  # (axis, node), padded to the longest axis
    sizes: np.ndarray
    total: int  # the number of nodes
    inverse_gaps: np.ndarray  # (axis, first node, k): 1/Π(x_k − x_other) over a stencil


def lattice_of(axes: Sequence[np.ndarray]) -> Lattice:
    """The last axis must have a whole stencil."""
    sizes = np.array([len(axis) for axis in axes])
    if sizes[-1] < STENCIL:
        raise ValueError(f"the last axis has {sizes[-1]} nodes, and needs {STENCIL}")
    nodes, inverse_gaps = np.zeros((len(axes), sizes.max())), np.zeros((len(axes), sizes.max(), STENCIL))
    for a, axis in enumerate(axes):
        windows = np.lib.stride_tricks.sliding_window_view(axis, min(len(axis), STENCIL))
        gaps = windows[:, :, None] - windows[:, None, :] + np.eye(windows.shape[1])
        nodes[a, : len(axis)], inverse_gaps[a, : len(windows), : windows.shape[1]] = axis, 1 / gaps.prod(axis=2)
    return Lattice(nodes, sizes, int(sizes.prod()), inverse_gaps)


@pasted
def _stencil(lattice: Lattice, axis: int, x: float) -> tuple:
    """The first node of the stencil, and its weights."""
    nodes, size, inverse = lattice.nodes, lattice.sizes[axis], lattice.inverse_gaps
    first, last = 0, max(size - STENCIL, 0)
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if nodes[axis, middle + 2] < x else (first, middle)
    a = x - nodes[axis, first]
    b = x - nodes[axis, first + 1] if size > 1 else 1.0
    c = x - nodes[axis, first + 2] if size > 2 else 1.0
    d = x - nodes[axis, first + 3] if size > 3 else 1.0
    return first, (
        np.float32(b * c * d * inverse[axis, first, 0]),
        np.float32(a * c * d * inverse[axis, first, 1]),
        np.float32(a * b * d * inverse[axis, first, 2]),
        np.float32(a * b * c * inverse[axis, first, 3]),
    )


def line_room(lattice: Lattice) -> tuple:
    """Room for ``interpolate``: the first node and the weight of each line of nodes along the last axis."""
    lines = STENCIL ** (len(lattice.sizes) - 1)
    return np.empty(lines, np.int64), np.empty(lines, np.float32)


@inner
def interpolate(rows: np.ndarray, lattice: Lattice, points: np.ndarray, at: int, room: tuple, out: np.ndarray) -> bool:
    """Fill ``out`` with the first rows of lanes at ``points[:, at]``, or return False if that lies outside the axes.

    ``rows`` holds the same number of rows for each node, with the nodes in C order.
    """
    starts, shares = room
    last, lines, stride = len(lattice.sizes) - 1, 1, len(rows) // lattice.total
    starts[0], shares[0] = 0, 1
    for axis in range(last + 1):
        x, size = points[axis, at], lattice.sizes[axis]
        if not lattice.nodes[axis, 0] <= x <= lattice.nodes[axis, size - 1]:
            return False
        first, weights = _stencil(lattice, axis, x)
        if axis < last:
            reach = min(size, STENCIL)
            for line in range(lines - 1, -1, -1):
                start, share = starts[line] * size + first, shares[line]
                for k in range(reach):
                    starts[line * reach + k], shares[line * reach + k] = start + k, share * weights[k]
            lines *= reach
    for part in range(len(out)):
        total = fill(out, 0.0)
        for line in range(lines):
            row = (starts[line] * size + first) * stride + part
            near = load(rows, row) * weights[0] + load(rows, row + stride) * weights[1]
            far = load(rows, row + 2 * stride) * weights[2] + load(rows, row + 3 * stride) * weights[3]
            total += (near + far) * shares[line]
        store(out, part, total)
    return True
