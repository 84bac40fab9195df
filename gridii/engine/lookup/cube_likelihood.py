"""The likelihood at any point of a cube's grid, by interpolation between its nodes.

The kernels take plain tuples, which numba passes fastest, and name the parts as they unpack. They work on a block:
the interpolated rows of ``LINE`` points, flat as (column, point), with one point in each SIMD lane. ``load`` and
``store`` move one column for all lanes, and ``fill`` gives a constant in each.
"""

import math
from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from gridii.engine.cube.cube import Contents
from gridii.engine.lookup.likelihood import WALL, Evaluation, Laws, Likelihood
from gridii.engine.lookup.rows import MARGIN, PRIOR, TABULATED, RowLayout, layers_at, subdivided_axes, unfolded
from gridii.engine.lookup.scan import Scan
from gridii.numerics.interpolation import interpolate, interpolation_room
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import LINE, exp, fill, load, store
from gridii.numerics.lattice import by_stencil, lattice_of, stencil
from gridii.numerics.layers import Layer, LayerSum

QUINTIC = 6  # nodes

Held = tuple[tuple[int, float], ...]  # the axes that a request holds at one value, each with its coordinate


# Rows of the kernel's output, in the order of an ``Evaluation``. The model's tabulated terms follow.
_DISTANCE, _MARGIN, _LEVEL_SHIFT, _SHIFT_VARIANCE, _LOG_DENSITY, _LOG_PRIOR, _TERMS = range(7)
_FIELDS = itemgetter(*range(_TERMS), slice(_TERMS, None))
# Rows of the room for a block's sums: Q/n, r·s/s·s, 1/s·s and the whitening's log determinant, in the terms of
# ``_regress``. For each entry follow its gap, its residual and its shift.
_SQUARES, _BEST_SHIFT, _UNCERTAINTY, _LOG_DETERMINANT, _GAP, _RESIDUAL, _SHIFT = range(7)
_VALUES, _RESIDUALS, _ROWS = range(3)  # what the kernel may be asked for
_ENTRY = 3  # rows for each entry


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


@inner
def _regress(block: np.ndarray, observed: np.ndarray, columns: np.ndarray, shifted: int, sums: np.ndarray) -> None:
    """Find the best shift for each point of a block of rows, and the residuals there.

    Let r be the whitened gap between the observed statistic and its mean, and s the whitened change that a unit of the
    shift makes. Then the best shift is r·s/s·s. ``shifted`` is 1 if the model has a level, and else 0. A shifted
    entry's gap counts as 0, since the shift takes it up whole: float32 would lose the residuals in so large a
    difference. ``columns`` has each entry's mean and its log precision.
    """
    log_determinant = fill(sums, 0.0)
    rs = fill(sums, 0.0)
    ss = fill(sums, 1.0 - shifted)
    for e in range(len(observed)):
        column = columns[1, e]
        r = observed[e] - load(block, columns[0, e]) if e >= shifted else fill(sums, 0.0)
        store(sums, _GAP + _ENTRY * e, r)
        for earlier in range(shifted, e):
            r += load(block, column + 1 + earlier) * load(sums, _GAP + _ENTRY * earlier)
        precision = exp(load(block, column))
        r *= precision
        s = (load(block, column + 1) * precision if e else precision) * np.float32(shifted)
        log_determinant += load(block, column)
        rs += r * s
        ss += s * s
        store(sums, _RESIDUAL + _ENTRY * e, r)
        store(sums, _SHIFT + _ENTRY * e, s)

    best_shift = rs / ss
    squares = fill(sums, 0.0)
    for e in range(len(observed)):
        residual = load(sums, _RESIDUAL + _ENTRY * e) - best_shift * load(sums, _SHIFT + _ENTRY * e)
        store(sums, _RESIDUAL + _ENTRY * e, residual)
        squares += residual * residual
    store(sums, _SQUARES, squares)
    store(sums, _BEST_SHIFT, best_shift)
    store(sums, _UNCERTAINTY, 1.0 / ss)
    store(sums, _LOG_DETERMINANT, log_determinant)


@inner
def _write_values(block: np.ndarray, lane: int, sample: tuple, n: float, out: np.ndarray, point: int) -> None:
    """Fill one point's column of ``out`` from its lane of the block and of the sums."""
    observed, columns, shifted, degrees, power, sums = sample
    distance = n * sums[_SQUARES * LINE + lane]
    widening = np.float32(1 + distance / degrees)  # whose logarithm is twice as fast
    uncertainty = sums[_UNCERTAINTY * LINE + lane]
    log_height = sums[_LOG_DETERMINANT * LINE + lane] + (math.log(uncertainty) / 2 if shifted else 0.0)
    out[_DISTANCE, point] = distance
    out[_MARGIN, point] = block[MARGIN * LINE + lane]
    out[_LOG_PRIOR, point] = block[PRIOR * LINE + lane]
    out[_LEVEL_SHIFT, point] = observed[0] - block[columns[0, 0] * LINE + lane] + sums[_BEST_SHIFT * LINE + lane]
    out[_SHIFT_VARIANCE, point] = (degrees + distance) / max(power - 2, 1.0) * uncertainty / n
    out[_LOG_DENSITY, point] = log_height - power / 2 * math.log(widening)
    for term in range(len(out) - _TERMS):
        out[_TERMS + term, point] = block[(TABULATED + term) * LINE + lane]


@jit_in_place
def evaluate(
    table: tuple, linear: Any, sample: tuple, points: np.ndarray, order: np.ndarray, wanted: int, out: np.ndarray
) -> None:
    """Fill the columns of ``out`` that ``order`` lists, with what is ``wanted`` of those points.

    With ``points``, the table's ``blocks`` are the room for one block of their rows. Without, they hold all the rows.
    ``linear`` stands apart, so that numba drops its branch where it is None.
    """
    lattice, cubic, room, blocks, n = table
    observed, columns, shifted, _, _, sums = sample
    for start in range(0, len(order), LINE):
        chosen = order[start : start + LINE]
        if len(points):
            block = blocks
            interpolate(lattice, cubic, linear, points, chosen, room, block)
        else:
            block_count = (len(order) + LINE - 1) // LINE
            block = blocks[start // LINE * (len(blocks) // block_count) :]
        _regress(block, observed, columns, shifted, sums)
        for lane in range(len(chosen)):
            point = np.uint64(chosen[lane])
            margin = block[MARGIN * LINE + lane]
            if wanted == _ROWS:
                for column in range(len(out)):
                    out[column, point] = block[column * LINE + lane]
            elif wanted == _RESIDUALS:
                for e in range(len(observed)):
                    out[e, point] = sums[(_RESIDUAL + _ENTRY * e) * LINE + lane] * math.sqrt(n)
                out[len(observed), point] = WALL * min(margin, 0.0)
            elif margin > 0:
                _write_values(block, lane, sample, n, out, point)


class CubeLikelihood(Likelihood):
    """The likelihood of a sample of length n, from the table for that length."""

    def __init__(self, table: LookupTable, observed: np.ndarray, n: int) -> None:
        self._layout = layout = table.layout
        self.box = table.box
        self.observed = observed
        self.paths = table.paths
        self.is_shifted = bool(layout.shifted)
        self._n = n
        self._linear = table.rows.linear
        width = layout.width(len(observed))
        room = interpolation_room(table.lattice, width)
        self._table = table.lattice, table.rows.cubic, room, np.zeros(width * LINE, np.float32), float(n)
        sums = np.empty((_GAP + _ENTRY * len(observed)) * LINE, np.float32)
        self._sample = observed, np.array([layout.means, layout.precisions]), layout.shifted, *self.student, sums

    def _evaluation(self, table: tuple, points: np.ndarray, order: np.ndarray) -> Evaluation:
        out = np.zeros((_TERMS + self._layout.terms, points.shape[1]))
        out[_DISTANCE] = np.inf  # as they stay for the points that the cube does not cover
        out[_LOG_DENSITY] = -np.inf
        evaluate(table, self._linear, self._sample, points, order, _VALUES, out)
        return Evaluation(*_FIELDS(out))

    def __call__(self, points: np.ndarray) -> Evaluation:
        points = np.ascontiguousarray(points)
        return self._evaluation(self._table, points, by_stencil(self._table[0], points))

    def at_cells(self, scan: Scan) -> Evaluation:
        """The values for a scan's cells. A scan holds the columns of the estimating entries alone."""
        count = scan.points.shape[1]
        return self._evaluation((*self._table[:-2], scan.blocks, float(scan.n)), np.empty((0, count)), np.arange(count))

    def residuals(self, points: np.ndarray) -> np.ndarray:
        out = np.empty((len(self.observed) + 1, points.shape[1]))
        evaluate(self._table, self._linear, self._sample, points, np.arange(points.shape[1]), _RESIDUALS, out)
        return out

    def laws(self, points: np.ndarray) -> Laws:
        layout = self._layout
        count = len(self.observed)
        points = np.ascontiguousarray(points)
        rows = np.empty((layout.width(count), points.shape[1]))
        evaluate(self._table, self._linear, self._sample, points, np.arange(points.shape[1]), _ROWS, rows)
        whitening = layout.whitening(rows, count) * math.sqrt(self._n)
        terms = rows[TABULATED : TABULATED + layout.terms]
        return Laws(rows[layout.means[:count]].T, whitening, rows[MARGIN], rows[PRIOR], terms)
