"""Interpolation of a row of numbers between the nodes of a grid: by cubics in its first columns, linearly in the rest.

Points go in blocks of ``LINE``. A block comes out as (column, point), so that a kernel can go on with it in lanes.
Indices are unsigned wherever time counts, so that numba adds no test for negative ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridii.numerics.jit import inner, jit_in_place, pasted
from gridii.numerics.lanes import LINE, empty_flat, fill, load, store

STENCIL = 4  # nodes along each axis


def stencil(axis: np.ndarray, x: float) -> tuple[slice, np.ndarray]:
    """Choose the nodes of an axis around x, and give them as a slice with their Lagrange weights."""
    first = min(max(int(np.searchsorted(axis, x)) - STENCIL // 2, 0), max(len(axis) - STENCIL, 0))
    nodes = axis[first : first + STENCIL].tolist()
    weights = [math.prod((x - other) / (node - other) for other in nodes if other != node) for node in nodes]
    return slice(first, first + STENCIL), np.array(weights, float)


class Lattice(NamedTuple):
    """The axes of a grid in the form that kernels take, which has one type however many there are.

    A slab is the part of a stencil at one node of the first axis, and a run is its nodes along the last axis.
    """

    nodes: np.ndarray  # (axis, node), padded to the longest axis
    sizes: np.ndarray  # the number of nodes on each axis
    inverse_gaps: np.ndarray  # (axis, first node, k): 1/Π(x_k − x_other) over a stencil
    slab_runs: np.ndarray  # where a slab's runs start, counted in nodes from its first
    cell_runs: np.ndarray  # the same for the runs of two nodes that make up a cell
    total: int  # the number of nodes


def _run_starts(sizes: np.ndarray, extent: Sequence[int]) -> np.ndarray:
    """Number the runs of a box of nodes with this extent on each axis but the last. The first axis varies fastest."""
    places = np.indices((*extent, 1)).reshape(len(sizes), -1, order="F")
    return np.asarray(np.ravel_multi_index(tuple(places), tuple(sizes)))


def lattice_of(axes: Sequence[np.ndarray]) -> Lattice:
    """Make the lattice of two or more ascending axes. Only the first may have fewer nodes than a stencil."""
    sizes = np.array([len(axis) for axis in axes])
    if len(sizes) < 2 or sizes[1:].min() < STENCIL:
        raise ValueError(f"the axes have {sizes} nodes, and each after the first needs {STENCIL}")
    nodes = np.zeros((len(axes), sizes.max()))
    inverse_gaps = np.zeros((len(axes), sizes.max(), STENCIL))
    for a, axis in enumerate(axes):
        windows = np.lib.stride_tricks.sliding_window_view(axis, min(len(axis), STENCIL))
        gaps = windows[:, :, None] - windows[:, None, :] + np.eye(windows.shape[1])
        nodes[a, : len(axis)] = axis
        inverse_gaps[a, : len(windows), : windows.shape[1]] = 1 / gaps.prod(axis=2)
    slab_runs = _run_starts(sizes, [1] + [STENCIL] * (len(axes) - 2))
    cell_runs = _run_starts(sizes, np.minimum(sizes[:-1], 2).tolist())
    return Lattice(nodes, sizes, inverse_gaps, slab_runs, cell_runs, int(sizes.prod()))


def _flat(values: np.ndarray) -> np.ndarray:
    flat = empty_flat(values.size)
    flat.reshape(values.shape)[:] = values
    return flat


def packed(rows: np.ndarray, cubic_columns: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Lay out rows (node, column) for ``interpolate``: the cubic columns, and the linear ones if there are any.

    Both numbers of columns are multiples of ``LINE``. Each line of cubic columns has all its nodes together.
    """
    cubic = rows[:, :cubic_columns].reshape(len(rows), -1, LINE).transpose(1, 0, 2)
    linear = rows[:, cubic_columns:]
    return _flat(cubic), _flat(linear) if linear.size else None


def blocks_of(rows: np.ndarray) -> np.ndarray:
    """Lay out rows (point, column) as ``interpolate`` gives them, one block after another."""
    padded = np.pad(rows, [(0, -len(rows) % LINE), (0, 0)])
    return _flat(padded.reshape(-1, LINE, rows.shape[1]).transpose(0, 2, 1))


def interpolation_room(lattice: Lattice, columns: int) -> tuple:
    """Make the workspace of ``interpolate`` for the first columns of each row, a multiple of ``LINE``."""
    rows = empty_flat(LINE * columns)
    corners = np.empty(LINE, np.int64)
    weights = np.empty((LINE, len(lattice.sizes), STENCIL), np.float32)
    shares = np.empty((LINE, max(len(lattice.slab_runs), len(lattice.cell_runs))), np.float32)
    return rows, corners, weights, shares


@inner
def _first_node(nodes: np.ndarray, axis: int, size: int, extent: int, x: float) -> int:
    """Give the first of the ``extent`` nodes around x on one axis, by a bisection without branches to mispredict."""
    first = 0
    span = size - extent + 1
    while span > 1:
        first += (span >> 1) * (nodes[axis, np.uint64(first + (span >> 1) + (extent >> 1) - 1)] < x)
        span -= span >> 1
    return first


@jit_in_place
def _number_stencils(nodes: np.ndarray, sizes: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Give each point the number of its stencil, or −1 outside the axes. On a huge grid, numbers may repeat."""
    for point in range(len(out)):
        number = 0
        inside = True
        for axis in range(len(sizes)):
            x = points[axis, point]
            size = sizes[axis]
            inside &= (nodes[axis, 0] <= x) & (x <= nodes[axis, np.uint64(size - 1)])
            number = number * max(size - STENCIL + 1, 1) + _first_node(nodes, axis, size, STENCIL, x)
        out[point] = number & 0x7FFF if inside else -1


def by_stencil(lattice: Lattice, points: np.ndarray) -> np.ndarray:
    """List the points (axis, point) that lie within the axes, so that those which read the same nodes come together."""
    numbers = np.empty(points.shape[1], np.int16)  # which numpy sorts in linear time
    _number_stencils(lattice.nodes, lattice.sizes, points, numbers)
    return numbers.argsort(kind="stable")[np.count_nonzero(numbers < 0) :]


@pasted
def _weigh_stencil(lattice: Lattice, points: np.ndarray, point: int, room: tuple, lane: int) -> None:
    """Note a point's stencil in its lane of the room: the first node, each axis's weights and each run's share."""
    _, corners, weights, shares = room
    nodes = lattice.nodes
    inverse = lattice.inverse_gaps
    corner = 0
    runs = 1
    shares[lane, 0] = 1
    for axis in range(len(lattice.sizes)):
        x = points[axis, point]
        size = lattice.sizes[axis]
        first = _first_node(nodes, axis, size, STENCIL, x)
        corner = corner * size + first

        at = np.uint64(first)
        a = x - nodes[axis, at]
        b = x - nodes[axis, np.uint64(first + 1)] if size > 1 else 1.0
        c = x - nodes[axis, np.uint64(first + 2)] if size > 2 else 1.0
        d = x - nodes[axis, np.uint64(first + 3)] if size > 3 else 1.0
        weights[lane, axis, 0] = b * c * d * inverse[axis, at, 0]
        weights[lane, axis, 1] = a * c * d * inverse[axis, at, 1]
        weights[lane, axis, 2] = a * b * d * inverse[axis, at, 2]
        weights[lane, axis, 3] = a * b * c * inverse[axis, at, 3]

        if 0 < axis < len(lattice.sizes) - 1:  # each run so far splits into one for each node of this axis
            for run in range(runs):
                share = shares[lane, np.uint64(run)]
                for k in range(STENCIL):
                    shares[lane, np.uint64(k * runs + run)] = share * weights[lane, axis, k]
            runs *= STENCIL
    corners[lane] = corner


@pasted
def _sum_stencils(lattice: Lattice, cubic: np.ndarray, count: int, lines: int, room: tuple) -> None:
    """Fill the first ``lines`` of ``count`` rows in the room. Slab by slab, shared nodes stay in the nearest cache."""
    rows, corners, weights, shares = room
    width = len(rows) // LINE**2  # of a row, in lines
    last = len(lattice.sizes) - 1
    slab_nodes = lattice.total // lattice.sizes[0]
    for line in range(lines):
        for slab in range(min(lattice.sizes[0], STENCIL)):
            for lane in range(count):
                start = line * lattice.total + slab * slab_nodes + corners[lane]
                a = b = c = d = fill(rows, 0.0)  # the sums over the runs, at the four nodes of the last axis
                for run in range(len(lattice.slab_runs)):
                    node = start + lattice.slab_runs[run]
                    share = shares[lane, run]
                    a += load(cubic, node) * share
                    b += load(cubic, node + 1) * share
                    c += load(cubic, node + 2) * share
                    d += load(cubic, node + 3) * share
                lower = a * weights[lane, last, 0] + b * weights[lane, last, 1]
                upper = c * weights[lane, last, 2] + d * weights[lane, last, 3]
                earlier = load(rows, lane * width + line) if slab else fill(rows, 0.0)
                store(rows, lane * width + line, earlier + (lower + upper) * weights[lane, 0, slab])


@pasted
def _sum_cell(
    lattice: Lattice, linear: np.ndarray, points: np.ndarray, point: int, room: tuple, lane: int, first_line: int
) -> None:
    """Fill one row in the room from ``first_line`` on, linearly between the corners of the point's cell."""
    rows, _, _, shares = room
    corner = 0
    runs = 1
    upper = np.float32(0)  # the weight of the cell's upper end on an axis
    shares[lane, 0] = 1
    for axis in range(len(lattice.sizes)):
        size = lattice.sizes[axis]
        if size == 1:
            continue
        x = points[axis, point]
        first = _first_node(lattice.nodes, axis, size, 2, x)
        corner = corner * size + first
        low = lattice.nodes[axis, np.uint64(first)]
        upper = np.float32((x - low) / (lattice.nodes[axis, np.uint64(first + 1)] - low))
        if axis < len(lattice.sizes) - 1:
            for run in range(runs):
                share = shares[lane, np.uint64(run)]
                shares[lane, np.uint64(run)] = share - share * upper
                shares[lane, np.uint64(runs + run)] = share * upper
            runs *= 2

    width = len(rows) // LINE**2
    stride = len(linear) // (LINE * lattice.total)  # lines from one node to the next
    for line in range(first_line, width):
        a = b = fill(rows, 0.0)  # the sums over the runs, at the two ends of the last axis
        for run in range(len(lattice.cell_runs)):
            at = (corner + lattice.cell_runs[run]) * stride + line - first_line
            a += load(linear, at) * shares[lane, run]
            b += load(linear, at + stride) * shares[lane, run]
        store(rows, lane * width + line, a + (b - a) * upper)


@pasted
def interpolate(
    lattice: Lattice,
    cubic: np.ndarray,
    linear: np.ndarray | None,
    points: np.ndarray,
    chosen: np.ndarray,
    room: tuple,
    block: np.ndarray,
) -> None:
    """Fill a flat block (column, LINE) with the rows at ``points[:, chosen]``: at most LINE, all within the axes.

    ``cubic`` and ``linear`` come from ``packed``, and ``room`` from ``interpolation_room``.
    """
    rows = room[0]
    columns = len(rows) // LINE
    cubic_lines = min(columns, len(cubic) // lattice.total) // LINE
    for lane in range(len(chosen)):
        _weigh_stencil(lattice, points, np.uint64(chosen[lane]), room, lane)
    _sum_stencils(lattice, cubic, len(chosen), cubic_lines, room)
    for lane in range(len(chosen)):
        if linear is not None:
            _sum_cell(lattice, linear, points, np.uint64(chosen[lane]), room, lane, cubic_lines)
    for column in range(columns):
        for lane in range(LINE):
            block[np.uint64(column * LINE + lane)] = rows[np.uint64(lane * columns + column)]
