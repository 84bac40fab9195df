"""Interpolation of a row of numbers between the nodes of a grid: by cubics in its first columns, linearly in the rest.

Points go in blocks of ``LINE``, one in each lane. A block comes out as (column, point), so that a kernel can go on with
it in lanes. Indices are unsigned wherever time counts, so that numba adds no test for negative ones.
"""

from typing import Any

import numpy as np

from gridii.numerics.jit import inner, pasted
from gridii.numerics.lanes import LINE, fill, load, store
from gridii.numerics.lattice import STENCIL, Lattice, first_node
from gridii.numerics.layers import mix_cell

# The room has lines of weights for each axis: the cubic's at the stencil's four nodes, and the linear rule's at the
# cell's two.
_CUBIC = 0
_LINEAR = 4
_WEIGHTS = 6
_STENCIL_START, _CELL_START, _RUN_START = range(3)  # rows of the room's node numbers


def interpolation_room(lattice: Lattice, columns: int) -> tuple:
    """Make the workspace of ``interpolate`` for the first columns of each row, a multiple of ``LINE``."""
    rows = np.zeros(LINE * columns, np.float32)
    starts = np.empty((3, LINE), np.int64)
    weights = np.zeros(LINE * _WEIGHTS * (len(lattice.sizes) + 1), np.float32)  # the last ones are for the runs
    shares = np.empty(LINE * max(len(lattice.slab_runs), len(lattice.cell_runs)), np.float32)
    return rows, starts, weights, shares


@inner
def _locate(lattice: Lattice, points: np.ndarray, point: int, room: tuple, lane: int) -> None:
    """Note in a lane of the room where a point's stencil and its cell start, and its weights on each axis."""
    _, starts, weights, _ = room
    nodes = lattice.nodes
    inverse = lattice.inverse_gaps
    stencil_start = cell_start = 0
    for axis in range(len(lattice.sizes)):
        x = points[axis, point]
        size = lattice.sizes[axis]
        first = first_node(nodes, axis, size, x)
        a = x - nodes[axis, np.uint64(first)]
        b = x - nodes[axis, np.uint64(first + 1)] if size > 1 else 1.0
        c = x - nodes[axis, np.uint64(first + 2)] if size > 2 else 1.0
        d = x - nodes[axis, np.uint64(first + 3)] if size > 3 else 1.0
        own = weights[axis * _WEIGHTS * LINE + lane :]
        own[(_CUBIC + 0) * LINE] = b * c * d * inverse[axis, np.uint64(first), 0]
        own[(_CUBIC + 1) * LINE] = a * c * d * inverse[axis, np.uint64(first), 1]
        own[(_CUBIC + 2) * LINE] = a * b * d * inverse[axis, np.uint64(first), 2]
        own[(_CUBIC + 3) * LINE] = a * b * c * inverse[axis, np.uint64(first), 3]

        place = ((size > 2) & (b > 0)) + ((size > 3) & (c > 0))
        low = nodes[axis, np.uint64(first + place)]
        upper = (x - low) / (nodes[axis, np.uint64(first + place + 1)] - low) if size > 1 else 0.0
        own[_LINEAR * LINE] = 1 - upper
        own[(_LINEAR + 1) * LINE] = upper
        stencil_start = stencil_start * size + first
        cell_start = cell_start * size + first + place
    starts[_STENCIL_START, lane] = stencil_start
    starts[_CELL_START, lane] = cell_start


@inner
def _split(shares: np.ndarray, runs: int, weights: np.ndarray, first: int, count: int) -> int:
    """Split each run's share among ``count`` nodes of a further axis, by their weights. Give the new number of runs."""
    for k in range(count - 1, -1, -1):
        for run in range(runs):
            store(shares, k * runs + run, load(shares, run) * load(weights, first + k))
    return runs * count


@inner
def _share_cell(sizes: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
    """Give each of the cell's runs along the last axis its share, by the linear rule on the other axes."""
    store(shares, 0, 1.0)
    runs = 1
    for axis in range(len(sizes) - 1):
        if sizes[axis] > 1:
            runs = _split(shares, runs, weights, axis * _WEIGHTS + _LINEAR, 2)


@inner
def _plan_slab(lattice: Lattice, slab: int, room: tuple) -> None:
    """Set the runs' starts, weights and shares for one slab. The slabs have the same shares."""
    _, starts, weights, shares = room
    last = len(lattice.sizes) - 1
    for lane in range(LINE):
        starts[_RUN_START, lane] = starts[_STENCIL_START, lane] + slab * (lattice.total // lattice.sizes[0])
    of_slab = load(weights, _CUBIC + slab) if last else fill(weights, 1.0)
    for k in range(STENCIL):
        store(weights, (last + 1) * _WEIGHTS + k, of_slab * load(weights, last * _WEIGHTS + _CUBIC + k))
    if slab == 0:
        store(shares, 0, 1.0)
        runs = 1
        for axis in range(1, last):
            runs = _split(shares, runs, weights, axis * _WEIGHTS + _CUBIC, STENCIL)


@inner
def _add_runs(cubic: np.ndarray, first_line: int, runs: np.ndarray, room: tuple, lane: int, row_line: int) -> None:
    """Add one lane's planned runs of four nodes to a line of the room's rows."""
    rows, starts, weights, shares = room
    start = first_line + starts[_RUN_START, lane]
    a = b = c = d = fill(rows, 0.0)  # the sums over the runs, at each of their nodes
    for run in range(len(runs)):
        node = start + runs[run]
        share = shares[np.uint64(run * LINE + lane)]
        if share == 0:  # as for three runs in four on a face of the grid
            continue
        a += load(cubic, node) * share
        b += load(cubic, node + 1) * share
        c += load(cubic, node + 2) * share
        d += load(cubic, node + 3) * share
    at = len(weights) - _WEIGHTS * LINE + lane
    lower = a * weights[np.uint64(at)] + b * weights[np.uint64(at + LINE)]
    upper = c * weights[np.uint64(at + 2 * LINE)] + d * weights[np.uint64(at + 3 * LINE)]
    store(rows, row_line, load(rows, row_line) + (lower + upper))


@pasted
def _fill_cubic(lattice: Lattice, cubic: np.ndarray, count: int, lines: int, room: tuple) -> None:
    """Fill the first ``lines`` of ``count`` rows in the room, in a pass over each slab.

    The lanes take each pass together, so that nodes which they share stay in the nearest cache.
    """
    rows = room[0]
    width = len(rows) // (LINE * LINE)  # of a row, in lines
    for line in range(count * width):
        store(rows, line, 0.0)
    for slab in range(min(lattice.sizes[0], STENCIL) if len(lattice.sizes) > 1 else 1):
        _plan_slab(lattice, slab, room)
        for line in range(lines):
            for lane in range(count):
                _add_runs(cubic, line * lattice.total, lattice.slab_runs, room, lane, lane * width + line)


@inner
def _fill_linear(lattice: Lattice, linear: tuple, count: int, first_line: int, room: tuple) -> None:
    """Fill ``count`` rows in the room from ``first_line`` on, linearly between the corners of each one's cell."""
    rows, starts, weights, shares = room
    last = len(lattice.sizes) - 1
    width = len(rows) // (LINE * LINE)
    values = linear[0]
    stride = len(values) // (LINE * lattice.total)  # lines from one node to the next
    _share_cell(lattice.sizes, weights, shares)
    for lane in range(count):
        mix_cell(linear, starts[_CELL_START, lane], lattice.cell_runs, width - first_line)
        upper = weights[np.uint64((last * _WEIGHTS + _LINEAR + 1) * LINE + lane)]
        for line in range(first_line, width):
            a = b = fill(rows, 0.0)  # the sums over the runs, at each of their nodes
            for run in range(len(lattice.cell_runs)):
                at = (starts[_CELL_START, lane] + lattice.cell_runs[run]) * stride + line - first_line
                share = shares[np.uint64(run * LINE + lane)]
                a += load(values, at) * share
                b += load(values, at + stride) * share
            store(rows, lane * width + line, a + (b - a) * upper)


@pasted
def interpolate(
    lattice: Lattice, cubic: np.ndarray, linear: Any, points: np.ndarray, chosen: np.ndarray, room: tuple, block: Any
) -> None:
    """Fill a flat block (column, LINE) with the rows at ``points[:, chosen]``: at most LINE, all within the axes.

    ``cubic`` and ``linear`` are a ``LayerSum``'s, and ``room`` is from ``interpolation_room``.
    """
    rows = room[0]
    columns = len(rows) // LINE
    cubic_lines = min(columns, len(cubic) // lattice.total) // LINE
    for lane in range(len(chosen)):
        _locate(lattice, points, np.uint64(chosen[lane]), room, lane)
    _fill_cubic(lattice, cubic, len(chosen), cubic_lines, room)
    if linear is not None:
        _fill_linear(lattice, linear, len(chosen), cubic_lines, room)
    for lane in range(len(chosen)):
        for column in range(columns):
            block[np.uint64(column * LINE + lane)] = rows[np.uint64(lane * columns + column)]
