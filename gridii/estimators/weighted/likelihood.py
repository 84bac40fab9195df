"""The normal law of the statistic, interpolated between nodes, as a score for points of the grid."""

import math

import numpy as np

from gridii.estimators.weighted.rows import MARGIN, PRIOR, TABULATED
from gridii.estimators.weighted.tables import Table
from gridii.numerics.interpolation import Lattice, corner_room, interpolate, interpolate_linearly, line_room
from gridii.numerics.jit import jit_in_place, pasted
from gridii.numerics.lanes import WIDTH

# Rows of a score. The model's tabulated terms follow, and then the residuals if they are asked for.
_DISTANCE, _MARGIN, _LOG_BETA, _BETA_VARIANCE, _LOG_DENSITY, _LOG_PRIOR, _TERMS = range(7)
_GAP, _RESIDUAL, _SHIFT = range(3)  # rows of the room for one point's entries
_WALL = 100.0  # the residual for a margin of −1. A search ends so little outside that Q gains under 0.01
_NO_NODES = np.zeros(0, np.int64)


@pasted
def _score_row(row: np.ndarray, at: int, sample: tuple, room: np.ndarray, out: np.ndarray, point: int) -> None:
    """log β shifts the first entry. With whitened gaps r and shifts s, the best is s·r/s·s."""
    observed, n, degrees, columns = sample
    product, rr, rs, ss = 1.0, 0.0, 0.0, 0.0
    for e in range(len(observed)):
        column = at + columns.precisions[e]
        r = room[_GAP, e] = observed[e] - row[np.uint64(at + columns.means[e])]
        for f in range(e):
            r += row[np.uint64(column + 1 + f)] * room[_GAP, np.uint64(f)]
        precision = np.float64(row[np.uint64(column)])
        r, s = r * precision, (row[np.uint64(column + 1)] if e else 1.0) * precision
        product, rr, rs, ss = product * precision, rr + r * r, rs + r * s, ss + s * s
        room[_RESIDUAL, e], room[_SHIFT, e] = r, s
    log_beta, first_residual = rs / ss, _TERMS + columns.terms
    distance = n * max(rr - rs * log_beta, 0.0)
    widening = 1 + distance / degrees
    out[_DISTANCE, point], out[_MARGIN, point], out[_LOG_PRIOR, point] = distance, row[at + MARGIN], row[at + PRIOR]
    out[_LOG_BETA, point], out[_BETA_VARIANCE, point] = log_beta, widening / (n * ss)
    out[_LOG_DENSITY, point] = (
        math.log(product * product / ss) - (degrees + len(observed) - 1) * math.log(widening)
    ) / 2
    for k in range(_TERMS, len(out)):
        e = k - first_residual
        if e < 0:
            out[k, point] = row[at + TABULATED + k - _TERMS]
        elif e < len(observed):
            out[k, point] = (room[_RESIDUAL, e] - log_beta * room[_SHIFT, e]) * math.sqrt(n)
        else:
            out[k, point] = _WALL * min(row[at + MARGIN], 0.0)


@jit_in_place
def _score(
    rows: np.ndarray,
    lattice: Lattice,
    points: np.ndarray,
    nodes: np.ndarray,
    sample: tuple,
    room: tuple,
    linear: tuple | None,
    out: np.ndarray,
) -> None:
    """Score the ``nodes`` if there are any, or else the ``points``. ``row`` is a flat view of ``rows`` or of a mix."""
    (row, cubic, lines, entries, least_margin), stride = room, len(rows) // lattice.total
    for point in range(out.shape[1]):
        at = nodes[point] * stride * WIDTH if len(nodes) else 0
        inside = len(nodes) or interpolate(rows, stride, lattice, points, point, lines, cubic)
        if inside and row[at + MARGIN] > least_margin:
            if linear is not None:  # noqa: SIM102, since numba drops this branch only if it stands alone
                if not len(nodes):
                    interpolate_linearly(rows, stride, lattice, points, point, linear[0], linear[1], len(cubic))
            _score_row(row, at, sample, entries, out, point)
        else:
            out[_DISTANCE, point], out[_LOG_DENSITY, point] = np.inf, -np.inf


class Scores:
    """A value for each point. One that the cube does not cover has a density of 0 and an infinite distance."""

    def __init__(self, rows: np.ndarray) -> None:
        self.distance = rows[_DISTANCE]  # Q, the squared distance under the point's inverse covariance, at the best β
        self.log_density = rows[_LOG_DENSITY]  # Student's, with β integrated out
        self.log_prior, self.margin, self.tabulated = rows[_LOG_PRIOR], rows[_MARGIN], rows[_TERMS:]
        self.log_beta, self.log_beta_variance = rows[_LOG_BETA], rows[_BETA_VARIANCE]


class Likelihood:
    """Scores points (axis, count) against the first entries of one sample's statistic.

    ``observed`` is at a β near 1, where float32 tables lose nothing to cancellation. The density is Student's with
    these ``degrees``, since the covariance is itself estimated from the paths.
    """

    def __init__(self, table: Table, observed: np.ndarray, n: int, degrees: float) -> None:
        self.table, self.observed = table, observed
        mixed, cubic = np.empty(table.columns.taken(len(observed)), np.float32), table.columns.cubic
        self._mixed, self._sample = mixed, (observed, float(n), float(degrees), table.columns)
        self._room = mixed[: cubic or None].reshape(-1, WIDTH), line_room(table.lattice), np.empty((3, len(observed)))
        self._scanned: Scores | None = None
        self._linear = (corner_room(table.lattice), mixed.reshape(-1, WIDTH)) if cubic else None

    def _rows(self, points: np.ndarray, nodes: np.ndarray, residuals: int = 0) -> np.ndarray:
        table = self.table
        out = np.zeros((_TERMS + table.columns.terms + residuals, points.shape[1]))
        room = table.rows.ravel() if len(nodes) else self._mixed, *self._room, -np.inf if residuals else 0.0
        _score(table.rows, table.lattice, points, nodes, self._sample, room, self._linear, out)
        return out

    def __call__(self, points: np.ndarray) -> Scores:
        return Scores(self._rows(np.ascontiguousarray(points), _NO_NODES))

    @property
    def at_scanned_nodes(self) -> Scores:
        if self._scanned is None:
            self._scanned = Scores(self._rows(self.table.scan.points, self.table.scan.indices))
        return self._scanned

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """(entry, point): whitened, so that their squares sum to Q. The points must lie within the axes.

        They may lie past the cube's border, so that a search can slide along it. A last entry then pushes back.
        """
        rows = self._rows(points, _NO_NODES, len(self.observed) + 1)
        return rows[-len(self.observed) - 1 :]
