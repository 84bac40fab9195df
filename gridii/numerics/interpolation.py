"""Interpolation over any number of axes: cubic, or of the degree that a shorter axis allows; and linear."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridii.numerics.jit import pasted
from gridii.numerics.lanes import fill, load, store

STENCIL = 4  # nodes along each axis


def stencil(axis: np.ndarray, x: float) -> tuple[slice, np.ndarray]:
    """Choose the nodes of an axis around x, and give them as a slice with their Lagrange weights."""
    first = int(np.clip(np.searchsorted(axis, x) - STENCIL // 2, 0, max(len(axis) - STENCIL, 0)))
    nodes = axis[first : first + STENCIL].tolist()
    weights = [math.prod((x - other) / (node - other) for other in nodes if other != node) for node in nodes]
    return slice(first, first + STENCIL), np.array(weights, float)


class Lattice(NamedTuple):
    """The axes of a grid in the form that kernels take, which has one type however many there are."""

    nodes: np.ndarray  # (axis, node), padded to the longest axis
    sizes: np.ndarray  # the number of nodes on each axis
    inverse_gaps: np.ndarray  # (axis, first node, k): 1/Π(x_k − x_other) over a stencil
    lines: np.ndarray  # where a stencil's lines along the last axis start, counted in nodes from its first
    total: int  # the number of nodes


def lattice_of(axes: Sequence[np.ndarray]) -> Lattice:
    """Make the lattice of some ascending axes. The last must have a whole stencil of nodes."""
    sizes = np.array([len(axis) for axis in axes])
    if sizes[-1] < STENCIL:
        raise ValueError(f"the last axis has {sizes[-1]} nodes, and needs {STENCIL}")
    nodes = np.zeros((len(axes), sizes.max()))
    inverse_gaps = np.zeros((len(axes), sizes.max(), STENCIL))
    for a, axis in enumerate(axes):
        windows = np.lib.stride_tricks.sliding_window_view(axis, min(len(axis), STENCIL))
        gaps = windows[:, :, None] - windows[:, None, :] + np.eye(windows.shape[1])
        nodes[a, : len(axis)] = axis
        inverse_gaps[a, : len(windows), : windows.shape[1]] = 1 / gaps.prod(axis=2)
    starts = np.indices((*np.minimum(sizes[:-1], STENCIL), 1)).reshape(len(axes), -1)
    lines = np.asarray(np.ravel_multi_index(tuple(starts), tuple(sizes)))
    return Lattice(nodes, sizes, inverse_gaps, lines, int(sizes.prod()))


def line_room(lattice: Lattice) -> np.ndarray:
    """Make the workspace of ``interpolate``, which holds the weight of each line of a stencil."""
    return np.empty(len(lattice.lines), np.float32)


@pasted
def _stencil(lattice: Lattice, axis: int, x: float) -> tuple:
    """Give the first node of the stencil around x on one axis, and its four Lagrange weights.

    Indices are unsigned, so that numba adds no test for negative ones.
    """
    nodes = lattice.nodes
    size = lattice.sizes[axis]
    inverse = lattice.inverse_gaps
    first = 0
    span = size - STENCIL + 1
    while span > 1:  # a bisection without branches, which a cloud's points would mispredict
        first += (span >> 1) * (nodes[axis, np.uint64(first + (span >> 1) + 1)] < x)
        span -= span >> 1
    at = np.uint64(first)
    a = x - nodes[axis, at]
    b = x - nodes[axis, np.uint64(first + 1)] if size > 1 else 1.0
    c = x - nodes[axis, np.uint64(first + 2)] if size > 2 else 1.0
    d = x - nodes[axis, np.uint64(first + 3)] if size > 3 else 1.0
    return first, (
        np.float32(b * c * d * inverse[axis, at, 0]),
        np.float32(a * c * d * inverse[axis, at, 1]),
        np.float32(a * b * d * inverse[axis, at, 2]),
        np.float32(a * b * c * inverse[axis, at, 3]),
    )


@pasted
def interpolate(
    rows: np.ndarray, stride: int, lattice: Lattice, points: np.ndarray, at: int, shares: np.ndarray, out: np.ndarray
) -> bool:
    """Interpolate rows of lanes at ``points[:, at]`` into ``out``, or return False if that lies outside the axes.

    ``rows`` holds ``stride`` rows for each node, with the nodes in C order, and ``out`` gets the first of them.
    ``shares`` comes from ``line_room``.
    """
    last = len(lattice.sizes) - 1
    lines = 1
    corner = 0  # the number of the stencil's first node
    shares[0] = 1
    for axis in range(last + 1):
        x = points[axis, at]
        size = lattice.sizes[axis]
        if not lattice.nodes[axis, 0] <= x <= lattice.nodes[axis, np.uint64(size - 1)]:
            return False
        first, weights = _stencil(lattice, axis, x)
        corner = corner * size + first
        if axis < last:  # each line so far splits into one for each node of this axis's stencil
            reach = min(size, STENCIL)
            for line in range(lines - 1, -1, -1):
                share = shares[np.uint64(line)]
                for k in range(STENCIL):
                    if k < reach:
                        shares[np.uint64(line * reach + k)] = share * weights[k]
            lines *= reach
    for part in range(len(out)):
        a = b = c = d = fill(out, 0.0)  # the sums over the lines, at the four nodes of the last axis
        for line in range(len(lattice.lines)):
            row = (corner + lattice.lines[line]) * stride + part
            share = shares[line]
            a += load(rows, row) * share
            b += load(rows, row + stride) * share
            c += load(rows, row + 2 * stride) * share
            d += load(rows, row + 3 * stride) * share
        store(out, part, (a * weights[0] + b * weights[1]) + (c * weights[2] + d * weights[3]))
    return True


def corner_room(lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Make the workspace of ``interpolate_linearly``, which holds the node and the weight of each corner of a cell."""
    corners = 2 ** len(lattice.sizes)
    return np.empty(corners, np.int64), np.empty(corners, np.float32)


@pasted
def interpolate_linearly(
    rows: np.ndarray,
    stride: int,
    lattice: Lattice,
    points: np.ndarray,
    at: int,
    room: tuple,
    out: np.ndarray,
    skip: int,
) -> None:
    """Interpolate linearly at ``points[:, at]``, into the rows of ``out`` after the first ``skip``.

    The point must lie within the axes. ``room`` comes from ``corner_room``, and the rest is as for ``interpolate``.
    """
    corners, shares = room
    count = 1
    corners[0] = 0
    shares[0] = 1
    for axis in range(len(lattice.sizes)):
        x = points[axis, at]
        size = lattice.sizes[axis]
        first = 0
        if size > 1:
            for k in range(1, size - 1):
                first += lattice.nodes[axis, np.uint64(k)] < x
            low = lattice.nodes[axis, np.uint64(first)]
            share = np.float32((x - low) / (lattice.nodes[axis, np.uint64(first + 1)] - low))
            for k in range(count):
                near = np.uint64(k)
                far = np.uint64(count + k)
                corners[near] = corners[near] * size + first
                corners[far] = corners[near] + 1
                shares[far] = shares[near] * share
                shares[near] -= shares[far]
            count *= 2
    for part in range(skip, len(out)):
        even_sum = odd_sum = fill(out, 0.0)  # two sums, so that neither addition waits for the other
        for k in range(count // 2):
            even = np.uint64(2 * k)
            odd = np.uint64(2 * k + 1)
            even_sum += load(rows, corners[even] * stride + part) * shares[even]
            odd_sum += load(rows, corners[odd] * stride + part) * shares[odd]
        store(out, part, even_sum + odd_sum)


@pasted
def add_curvature(
    rows: np.ndarray, stride: int, lattice: Lattice, points: np.ndarray, at: int, room: tuple, out: np.ndarray
) -> None:
    """Add to ``out`` what a cubic along each axis adds to the linear rule, with the other axes linear.

    ``out`` and ``room`` must be as ``interpolate_linearly`` left them. What this lacks of the full cubic is of the
    fourth order, as that one's own error is. Over five axes it reads a third of the nodes.
    """
    corners, shares = room
    count = 1  # of the cell's corners, whose number has a bit for each axis with several nodes
    for size in lattice.sizes:
        count *= 1 + (size > 1)
    step = lattice.total  # from one node to the next along the axis
    bit = 1
    for axis in range(len(lattice.sizes)):
        size = lattice.sizes[axis]
        step //= size
        if size == 1:
            continue
        x = points[axis, at]
        first, weights = _stencil(lattice, axis, x)
        cell = corners[0] // step % size
        low = lattice.nodes[axis, np.uint64(cell)]
        upper = np.float32((x - low) / (lattice.nodes[axis, np.uint64(cell + 1)] - low))
        lower = np.float32(1) - upper
        place = cell - first  # of the cell in the stencil
        last = min(size, STENCIL) - 1
        for part in range(len(out)):
            a = b = c = d = fill(out, 0.0)  # the linear rule over the other axes, at the stencil's four nodes
            for k in range(count // 2):
                near = np.uint64((k & -bit) * 2 + (k & (bit - 1)))  # k with a 0 put in at this axis's bit
                share = shares[near] + shares[near + np.uint64(bit)]
                row = (corners[near] - place * step) * stride + part
                a += load(rows, row) * share
                b += load(rows, row + step * stride) * share
                c += load(rows, row + min(2, last) * step * stride) * share
                d += load(rows, row + last * step * stride) * share
            added = a * (weights[0] - (place == 0) * lower)
            added += b * (weights[1] - (place == 1) * lower - (place == 0) * upper)
            added += c * (weights[2] - (place == 2) * lower - (place == 1) * upper)
            added += d * (weights[3] - (place == 2) * upper)
            store(out, part, load(out, part) + added)
        bit *= 2


@pasted
def is_within(lattice: Lattice, points: np.ndarray, at: int) -> bool:
    """Tell whether ``points[:, at]`` lies within the axes."""
    inside = True
    for axis in range(len(lattice.sizes)):
        x = points[axis, at]
        inside &= (lattice.nodes[axis, 0] <= x) & (x <= lattice.nodes[axis, np.uint64(lattice.sizes[axis] - 1)])
    return inside
