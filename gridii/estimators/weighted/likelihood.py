"""The normal law of the statistic, interpolated between nodes, as a score for points of the grid."""

import math
from functools import cached_property

import numpy as np

from gridii.estimators.weighted.tables import MARGIN, MEAN, PRECISION, PRIOR, REGRESSION, TABULATED, Table, columns_of
from gridii.numerics.interpolation import Lattice, interpolate, line_room
from gridii.numerics.jit import jit_in_place, pasted
from gridii.numerics.lanes import WIDTH

# Rows of a score. The model's tabulated terms follow, and then the residuals if they are asked for.
_DISTANCE, _MARGIN, _LOG_BETA, _BETA_INFORMATION, _SHARPNESS, _LOG_PRIOR, _TERMS = range(7)
_GAP, _RESIDUAL, _SHIFT = range(3)  # rows of the room for one point's entries
_FAR = 1e100  # stands for an infinite distance where that meets a weight of 0
_WALL = 100.0  # the residual for a margin of −1. A search ends so little outside that Q gains under 0.01
_NO_NODES = np.zeros(0, np.int64)


@pasted
def _score_row(row: np.ndarray, at: int, sample: tuple, room: np.ndarray, out: np.ndarray, point: int) -> None:
    """log β shifts the first entry. With whitened gaps r and shifts s, the best is s·r/s·s."""
    observed, n, first_entry = sample
    column, product, rr, rs, ss = at + first_entry, 1.0, 0.0, 0.0, 0.0
    for e in range(len(observed)):
        r = room[_GAP, e] = observed[e] - row[np.uint64(column + MEAN)]
        for f in range(e):
            r += row[np.uint64(column + REGRESSION + f)] * room[_GAP, np.uint64(f)]
        precision = np.float64(row[np.uint64(column + PRECISION)])
        r, s = r * precision, (row[np.uint64(column + REGRESSION)] if e else 1.0) * precision
        product, rr, rs, ss = product * precision, rr + r * r, rs + r * s, ss + s * s
        room[_RESIDUAL, e], room[_SHIFT, e] = r, s
        column += REGRESSION + e
    log_beta, first_residual = rs / ss, _TERMS + first_entry - TABULATED
    out[_DISTANCE, point], out[_MARGIN, point] = n * max(rr - rs * log_beta, 0.0), row[at + MARGIN]
    out[_LOG_BETA, point], out[_BETA_INFORMATION, point] = log_beta, n * ss
    out[_SHARPNESS, point], out[_LOG_PRIOR, point] = product * product / ss, row[at + PRIOR]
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
    out: np.ndarray,
) -> None:
    """Score the ``nodes`` if there are any, or else the ``points``. ``row`` is a flat view of ``rows`` or ``mixed``."""
    (row, mixed, lines, entries, least_margin), stride = room, len(rows) // lattice.total
    for point in range(out.shape[1]):
        at = nodes[point] * stride * WIDTH if len(nodes) else 0
        if (len(nodes) or interpolate(rows, stride, lattice, points, point, lines, mixed)) and row[
            at + MARGIN
        ] > least_margin:
            _score_row(row, at, sample, entries, out, point)
        else:
            out[_DISTANCE, point], out[_SHARPNESS, point], out[_BETA_INFORMATION, point] = np.inf, 1.0, 1.0


class Scores:
    """A value for each point. One that the cube does not cover has a density of 0 and an infinite distance."""

    def __init__(self, rows: np.ndarray, degrees: float, entries: int) -> None:
        self._rows, self._degrees, self._entries = rows, degrees, entries
        self.distance = rows[_DISTANCE]  # Q, the squared distance under the point's inverse covariance, at the best β
        self.margin, self.log_beta = rows[_MARGIN], rows[_LOG_BETA]

    @property
    def log_density(self) -> np.ndarray:
        """Student's, with β integrated out, times the prior."""
        tails = (self._degrees + self._entries - 1) * np.log(1 + self.distance / self._degrees)
        return (np.log(self._rows[_SHARPNESS]) - tails) / 2 + self._rows[_LOG_PRIOR]

    @cached_property
    def log_beta_variance(self) -> np.ndarray:
        return (1 + np.minimum(self.distance, _FAR) / self._degrees) / self._rows[_BETA_INFORMATION]

    @property
    def tabulated(self) -> np.ndarray:
        return self._rows[_TERMS:]


class Likelihood:
    """Scores points (axis, count) against the first entries of one sample's statistic.

    ``observed`` is at a β near 1, where float32 tables lose nothing to cancellation. The density is Student's with
    these ``degrees``, since the covariance is itself estimated from the paths.
    """

    def __init__(self, table: Table, observed: np.ndarray, n: int, degrees: float) -> None:
        self.table, self.observed, self.n, self.degrees = table, observed, n, degrees
        mixed = np.empty((-(-(table.first_entry + columns_of(len(observed))) // WIDTH), WIDTH), np.float32)
        self._room = mixed, line_room(table.lattice), np.empty((3, len(observed)))

    def _rows(self, points: np.ndarray, nodes: np.ndarray, residuals: int = 0) -> np.ndarray:
        table = self.table
        out = np.zeros((_TERMS + table.first_entry - TABULATED + residuals, points.shape[1]))
        room = (table.rows if len(nodes) else self._room[0]).ravel(), *self._room, -np.inf if residuals else 0.0
        _score(table.rows, table.lattice, points, nodes, (self.observed, float(self.n), table.first_entry), room, out)
        return out

    def __call__(self, points: np.ndarray) -> Scores:
        return Scores(self._rows(np.ascontiguousarray(points), _NO_NODES), self.degrees, len(self.observed))

    def at_scanned_nodes(self) -> Scores:
        return Scores(self._rows(self.table.scan.points, self.table.scan.indices), self.degrees, len(self.observed))

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """(entry, point): whitened, so that their squares sum to Q. The points must lie within the axes.

        They may lie past the cube's border, so that a search can slide along it. A last entry then pushes back.
        """
        rows = self._rows(points, _NO_NODES, len(self.observed) + 1)
        return rows[-len(self.observed) - 1 :]
