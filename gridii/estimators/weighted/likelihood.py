"""The distance and the density of a sample's statistic at any point of the grid, by interpolation between nodes.

With m and Σ the statistic's mean and covariance at the point, and g the observed statistic less m, the distance is
Q = gᵀΣ⁻¹g at the best β. The kernels take plain tuples, which numba passes fastest, and name the parts as they unpack.
"""

import math
from typing import Protocol, Self

import numpy as np

from gridii.estimators.weighted.rows import MARGIN, PRIOR, TABULATED
from gridii.estimators.weighted.tables import LookupTable
from gridii.numerics.interpolation import (
    Lattice,
    add_curvature,
    corner_room,
    interpolate,
    interpolate_linearly,
    is_within,
    line_room,
)
from gridii.numerics.jit import jit_in_place, pasted
from gridii.numerics.lanes import WIDTH

# Rows of the kernel's output. The model's tabulated terms follow, and then the residuals if they are asked for.
_DISTANCE, _MARGIN, _LOG_BETA, _BETA_VARIANCE, _LOG_DENSITY, _LOG_PRIOR, _TERMS = range(7)
_GAP, _RESIDUAL, _SHIFT = range(3)  # rows of the room for one point's entries
_WALL = 100.0  # the residual for a margin of −1. A search ends so little outside that Q gains under 0.01
# Descents take the quick rule, as do clouds of so many points. Smaller ones do not: they give most estimates, whose
# released values that would move by up to 1%, and a small change to the scouts moves a cloud by its own noise.
_MANY_POINTS = 2048
_NO_NODES = np.zeros(0, np.int64)


@pasted
def _evaluate_row(row: np.ndarray, at: int, sample: tuple, room: np.ndarray, out: np.ndarray, point: int) -> None:
    """Fill column ``point`` of ``out`` from the table's row that starts at ``row[at]``.

    Let r be the whitened gap between the observed statistic and its mean, and s the whitened shift that a unit of
    log β makes. Then the best log β is r·s/s·s, and Q = n (r·r − (r·s)²/s·s). With log β integrated out, Student's
    density with ν degrees for k entries is proportional to det(Σ)^(−1/2) (s·s)^(−1/2) (1 + Q/ν)^(−(ν + k − 1)/2).
    """
    observed, n, degrees, layout = sample
    determinant = 1.0  # of the whitening
    rr = rs = ss = 0.0
    for e in range(len(observed)):
        column = at + layout.precisions[e]
        r = room[_GAP, e] = observed[e] - row[np.uint64(at + layout.means[e])]
        for earlier in range(e):
            r += row[np.uint64(column + 1 + earlier)] * room[_GAP, np.uint64(earlier)]
        precision = np.float64(row[np.uint64(column)])
        r *= precision
        s = (row[np.uint64(column + 1)] if e else 1.0) * precision
        determinant *= precision
        rr += r * r
        rs += r * s
        ss += s * s
        room[_RESIDUAL, e] = r
        room[_SHIFT, e] = s

    log_beta = rs / ss
    distance = n * max(rr - rs * log_beta, 0.0)
    widening = 1 + distance / degrees
    log_height = math.log(determinant * determinant / ss)
    out[_DISTANCE, point] = distance
    out[_MARGIN, point] = row[at + MARGIN]
    out[_LOG_PRIOR, point] = row[at + PRIOR]
    out[_LOG_BETA, point] = log_beta
    out[_BETA_VARIANCE, point] = widening / (n * ss)
    out[_LOG_DENSITY, point] = (log_height - (degrees + len(observed) - 1) * math.log(widening)) / 2

    first_residual = _TERMS + layout.terms
    for k in range(_TERMS, len(out)):
        e = k - first_residual
        if e < 0:
            out[k, point] = row[at + TABULATED + k - _TERMS]
        elif e < len(observed):
            out[k, point] = (room[_RESIDUAL, e] - log_beta * room[_SHIFT, e]) * math.sqrt(n)
        else:
            out[k, point] = _WALL * min(row[at + MARGIN], 0.0)


@jit_in_place
def _evaluate(
    rows: np.ndarray,
    lattice: Lattice,
    points: np.ndarray,
    nodes: np.ndarray,
    sample: tuple,
    room: tuple,
    linear: tuple | None,
    out: np.ndarray,
) -> None:
    """Fill a column of ``out`` for each of the ``nodes`` if there are any, or else for each of the ``points``.

    For nodes, ``row`` is a flat view of ``rows``. For points, it is where each one's row is interpolated: ``cubic`` is
    a view of its cubic columns, and ``linear`` is the room for the others, if there are any. With such a room,
    the cubic columns may take the ``quick`` rule of ``add_curvature``.
    """
    row, cubic, lines, entries, least_margin, quick = room
    stride = len(rows) // lattice.total
    for point in range(out.shape[1]):
        at = nodes[point] * stride * WIDTH if len(nodes) else 0
        inside = len(nodes) > 0 or is_within(lattice, points, point)
        if inside and not len(nodes):
            if not quick:
                interpolate(rows, stride, lattice, points, point, lines, cubic)
            if linear is not None:
                corners, lanes = linear
                interpolate_linearly(rows, stride, lattice, points, point, corners, lanes, 0 if quick else len(cubic))
                if quick:
                    add_curvature(rows, stride, lattice, points, point, corners, cubic)
        if inside and row[at + MARGIN] > least_margin:
            _evaluate_row(row, at, sample, entries, out, point)
        else:
            out[_DISTANCE, point] = np.inf
            out[_LOG_DENSITY, point] = -np.inf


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

    ``observed`` is at a β near 1, where float32 tables lose nothing to cancellation. The density is Student's with
    these ``degrees``, since the covariance is itself estimated from the paths.
    """

    def __init__(self, table: LookupTable, observed: np.ndarray, n: int, degrees: float) -> None:
        self.table = table
        self.box = table.box
        self.observed = observed
        layout = table.layout
        self._sample = (observed, float(n), float(degrees), layout)
        self._interpolated = np.empty(layout.width(len(observed)), np.float32)
        cubic = self._interpolated[: layout.cubic or None].reshape(-1, WIDTH)
        self._room = (cubic, line_room(table.lattice), np.empty((3, len(observed))))
        self._linear = (corner_room(table.lattice), self._interpolated.reshape(-1, WIDTH)) if layout.cubic else None
        self._scanned: Evaluation | None = None

    def _output(self, points: np.ndarray, nodes: np.ndarray, residuals: int = 0) -> np.ndarray:
        """Run the kernel, with this many rows of residuals at the end of its output."""
        table = self.table
        out = np.zeros((_TERMS + table.layout.terms + residuals, points.shape[1]))
        row = table.rows.ravel() if len(nodes) else self._interpolated
        least_margin = -np.inf if residuals else 0.0
        quick = self._linear is not None and (residuals > 0 or points.shape[1] >= _MANY_POINTS)
        room = (row, *self._room, least_margin, quick)
        _evaluate(table.rows, table.lattice, points, nodes, self._sample, room, self._linear, out)
        return out

    def __call__(self, points: np.ndarray) -> Evaluation:
        return Evaluation(self._output(np.ascontiguousarray(points), _NO_NODES))

    @property
    def at_scanned_nodes(self) -> Evaluation:
        if self._scanned is None:
            self._scanned = Evaluation(self._output(self.table.scan.points, self.table.scan.indices))
        return self._scanned

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """The whitened residuals (entry, point), whose squares sum to Q. The points must lie within the axes.

        They may lie past the cube's border, so that a search can slide along it. A last entry then pushes back.
        """
        count = len(self.observed) + 1
        return self._output(points, _NO_NODES, count)[-count:]
