"""The distance and the density of a sample's statistic at any point of the grid, by interpolation between nodes.

With m and Σ the statistic's mean and covariance at the point, and g the observed statistic less m, the distance is
Q = gᵀΣ⁻¹g at the best β. The kernels take plain tuples, which numba passes fastest, and name the parts as they unpack.
"""

import math
from functools import partial
from typing import Protocol, Self

import numpy as np

from gridii.engine.lookup.rows import MARGIN, PRIOR, TABULATED
from gridii.engine.lookup.tables import LookupTable
from gridii.numerics.interpolation import interpolate, interpolation_room
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import LINE, absolute, fill, load, sqrt, store
from gridii.numerics.lattice import Lattice, by_stencil

# Rows of the kernel's output. The model's tabulated terms follow.
_DISTANCE, _MARGIN, _LOG_BETA, _BETA_VARIANCE, _LOG_DENSITY, _LOG_PRIOR, _TERMS = range(7)
# Rows of the room for a block's sums: Q/n, r·s/s·s, 1/s·s and the density's height, in the terms of ``_regress``.
# For each entry follow its gap, its residual and its shift.
_SQUARES, _BEST_SHIFT, _UNCERTAINTY, _HEIGHT, _GAP, _RESIDUAL, _SHIFT = range(7)
_ENTRY = 3  # rows for each entry
_WALL = 100.0  # the residual for a margin of −1. A search ends so little outside that Q gains under 0.01
# Over many axes, clouds of so many points take the quick rule of interpolation. Smaller ones do not: they give most
# estimates, whose released values that would move by up to 1%, and a small change to the scouts moves a cloud by its
# own noise.
_MANY_POINTS = 4096
_NO_POINTS = np.zeros((0, 0))


@inner
def _regress(block: np.ndarray, observed: np.ndarray, columns: np.ndarray, sums: np.ndarray) -> None:
    """Find the best β for each point of a block of rows, and the residuals there.

    Let r be the whitened gap between the observed statistic and its mean, and s the whitened shift that a unit of
    log β makes. Then the best shift is r·s/s·s. The first entry's gap counts as 0, since log β takes it up whole:
    float32 would lose the residuals in so large a difference. ``columns`` has each entry's mean and its precision.
    """
    determinant = fill(sums, 1.0)  # of the whitening
    rs = ss = fill(sums, 0.0)
    for e in range(len(observed)):
        column = columns[1, e]
        r = observed[e] - load(block, columns[0, e]) if e else fill(sums, 0.0)
        store(sums, _GAP + _ENTRY * e, r)
        for earlier in range(1, e):
            r += load(block, column + 1 + earlier) * load(sums, _GAP + _ENTRY * earlier)
        precision = load(block, column)
        r *= precision
        s = load(block, column + 1) * precision if e else precision
        determinant *= precision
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
    store(sums, _HEIGHT, absolute(determinant) / sqrt(ss))  # a precision may be interpolated to below 0


@inner
def _write_values(block: np.ndarray, lane: int, sample: tuple, out: np.ndarray, point: int) -> None:
    """Fill one point's column of ``out`` from its lane of the block and of the sums.

    With log β integrated out, Student's density with ν degrees for k entries is proportional to
    det(Σ)^(−1/2) (s·s)^(−1/2) (1 + Q/ν)^(−(ν + k − 1)/2).
    """
    observed, columns, n, degrees, sums = sample
    distance = n * sums[_SQUARES * LINE + lane]
    widening = np.float32(1 + distance / degrees)  # whose logarithm is twice as fast
    log_height = math.log(sums[_HEIGHT * LINE + lane])
    out[_DISTANCE, point] = distance
    out[_MARGIN, point] = block[MARGIN * LINE + lane]
    out[_LOG_PRIOR, point] = block[PRIOR * LINE + lane]
    out[_LOG_BETA, point] = observed[0] - block[columns[0, 0] * LINE + lane] + sums[_BEST_SHIFT * LINE + lane]
    out[_BETA_VARIANCE, point] = widening * sums[_UNCERTAINTY * LINE + lane] / n
    out[_LOG_DENSITY, point] = log_height - (degrees + len(observed) - 1) / 2 * math.log(widening)
    for term in range(len(out) - _TERMS):
        out[_TERMS + term, point] = block[(TABULATED + term) * LINE + lane]


@jit_in_place
def evaluate(
    lattice: Lattice,
    cubic: np.ndarray,
    linear: np.ndarray | None,
    room: tuple,
    sample: tuple,
    blocks: np.ndarray,
    points: np.ndarray,
    order: np.ndarray,
    as_residuals: bool,
    out: np.ndarray,
) -> None:
    """Fill the columns of ``out`` that ``order`` lists, with an evaluation's rows or with the residuals.

    With ``points``, ``blocks`` is the room for one block of their rows. Without, it holds all the rows already.
    """
    observed, columns, n, _, sums = sample
    quick = linear is not None and out.shape[1] >= _MANY_POINTS
    for start in range(0, len(order), LINE):
        chosen = order[start : start + LINE]
        if len(points):
            block = blocks
            interpolate(lattice, cubic, linear, points, chosen, quick, room, block)
        else:
            block_count = (len(order) + LINE - 1) // LINE
            block = blocks[start // LINE * (len(blocks) // block_count) :]
        _regress(block, observed, columns, sums)
        for lane in range(len(chosen)):
            point = np.uint64(chosen[lane])
            margin = block[MARGIN * LINE + lane]
            if as_residuals:
                for e in range(len(observed)):
                    out[e, point] = sums[(_RESIDUAL + _ENTRY * e) * LINE + lane] * math.sqrt(n)
                out[len(observed), point] = _WALL * min(margin, 0.0)
            elif margin > 0:
                _write_values(block, lane, sample, out, point)


class Evaluation:
    """The likelihood's values at some points: each attribute has one for each point.

    A point that the cube does not cover has a density of 0 and an infinite distance.
    """

    def __init__(self, rows: np.ndarray) -> None:
        self.distance = rows[_DISTANCE]  # Q, the squared distance under the point's inverse covariance, at the best β
        self.log_density = rows[_LOG_DENSITY]  # Student's, with β integrated out
        self.log_prior = rows[_LOG_PRIOR]
        self.margin = rows[_MARGIN]  # positive inside the region that the cube covers
        self.log_beta = rows[_LOG_BETA]  # the best at the point
        self.log_beta_variance = rows[_BETA_VARIANCE]  # given the point
        self.tabulated = rows[_TERMS:]  # the model's tabulated terms, as (term, point)

    @classmethod
    def of(cls, **values: np.ndarray) -> Self:
        """Make one from an array for each attribute."""
        evaluation = cls(np.empty((_TERMS, 0)))
        vars(evaluation).update(values)
        return evaluation


class Evaluator(Protocol):
    """A likelihood of one sample's statistic, from a cube or from a local simulation. Points are (axis, count)."""

    box: np.ndarray  # (2, axis): the lowest and the highest coordinates

    def __call__(self, points: np.ndarray) -> Evaluation: ...

    def residuals(self, points: np.ndarray) -> np.ndarray: ...


class Likelihood:
    """The likelihood of the first entries of one sample's statistic. Call it with points (axis, count).

    The density is Student's with these ``degrees``, since the covariance is itself estimated from the paths.
    """

    def __init__(self, table: LookupTable, observed: np.ndarray, n: int, degrees: float) -> None:
        self.table = table
        self.box = table.box
        self.observed = observed
        layout = table.layout
        width = layout.width(len(observed))
        self._block = np.zeros(width * LINE, np.float32)
        sums = np.empty((_GAP + _ENTRY * len(observed)) * LINE, np.float32)
        sample = (observed, np.array([layout.means, layout.precisions]), float(n), float(degrees), sums)
        room = interpolation_room(table.lattice, width)
        self._evaluate = partial(evaluate, table.lattice, table.cubic, table.linear, room, sample)
        self._scanned: Evaluation | None = None

    def _uncovered(self, count: int) -> np.ndarray:
        """The kernel's output for so many points, as it stays for those that the cube does not cover."""
        out = np.zeros((_TERMS + self.table.layout.terms, count))
        out[_DISTANCE] = np.inf
        out[_LOG_DENSITY] = -np.inf
        return out

    def __call__(self, points: np.ndarray) -> Evaluation:
        points = np.ascontiguousarray(points)
        out = self._uncovered(points.shape[1])
        self._evaluate(self._block, points, by_stencil(self.table.lattice, points), False, out)
        return Evaluation(out)

    @property
    def at_scanned_nodes(self) -> Evaluation:
        if self._scanned is None:
            count = len(self.table.scan.indices)
            out = self._uncovered(count)
            self._evaluate(self.table.scanned_blocks, _NO_POINTS, np.arange(count), False, out)
            self._scanned = Evaluation(out)
        return self._scanned

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """The whitened residuals (entry, point), whose squares sum to Q. The points must lie within the axes.

        They may lie past the cube's border, so that a search can slide along it. A last entry then pushes back.
        """
        out = np.empty((len(self.observed) + 1, points.shape[1]))
        self._evaluate(self._block, points, np.arange(points.shape[1]), True, out)
        return out
