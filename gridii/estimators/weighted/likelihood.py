"""The normal law of the statistic, interpolated between nodes, as a score for points of the grid."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridii.estimators.weighted.tables import MARGIN, MEAN, PRECISION, PRIOR, REGRESSION, TABULATED, Table, columns_of
from gridii.numerics.interpolation import Lattice, interpolate, line_room
from gridii.numerics.jit import jit, pasted
from gridii.numerics.lanes import WIDTH, empty_lanes

_NO_NODES = np.zeros(0, np.int64)


class Scores(NamedTuple):
    """A value for each point. One that the cube does not cover has a density of 0 and an infinite distance."""

    log_density: np.ndarray  # times the prior
    distance: np.ndarray  # Q, the squared distance under the point's inverse covariance, at the best β
    log_beta: np.ndarray
    log_beta_error: np.ndarray
    margin: np.ndarray
    tabulated: np.ndarray  # (term, point)
    residuals: np.ndarray  # (entry, point): whitened, so that their squares sum to Q. Empty unless asked for


@pasted
def _score_row(row: np.ndarray, at: int, sample: tuple, room: np.ndarray, out: Scores, point: int) -> None:
    """log β shifts the first entry. With whitened gaps r and shifts s, log β = s·r/s·s, and β is integrated out."""
    observed, n, degrees, first_entry = sample
    column, product, rr, rs, ss = at + first_entry, 1.0, 0.0, 0.0, 0.0
    for e in range(len(observed)):
        r = room[0, e] = observed[e] - row[column + MEAN]
        for f in range(e):
            r += row[column + REGRESSION + f] * room[0, f]
        precision = np.float64(row[column + PRECISION])
        r, s = r * precision, (row[column + REGRESSION] if e else 1.0) * precision
        product, rr, rs, ss = product * precision, rr + r * r, rs + r * s, ss + s * s
        room[1, e], room[2, e] = r, s
        column += REGRESSION + e
    distance = n * max(rr - rs * rs / ss, 0.0)
    stretch = 1 + distance / degrees
    log_density = (math.log(product * product / ss) - (degrees + len(observed) - 1) * math.log(stretch)) / 2
    out.log_density[point], out.distance[point] = log_density + row[at + PRIOR], distance
    out.log_beta[point], out.log_beta_error[point] = rs / ss, math.sqrt(stretch / (n * ss))
    out.margin[point] = row[at + MARGIN]
    for term in range(len(out.tabulated)):
        out.tabulated[term, point] = row[at + TABULATED + term]
    for e in range(len(out.residuals)):
        out.residuals[e, point] = (room[1, e] - rs / ss * room[2, e]) * math.sqrt(n)


@jit
def _score(
    rows: np.ndarray, lattice: Lattice, points: np.ndarray, nodes: np.ndarray, sample: tuple, room: tuple, out: Scores
) -> None:
    """Score the ``nodes`` if there are any, or else the ``points``. ``row`` is a flat view of ``rows`` or ``mixed``."""
    (row, mixed, lines, entries, least_margin), stride = room, rows.size // lattice.total
    for point in range(len(out.distance)):
        at = nodes[point] * stride if len(nodes) else 0
        if (len(nodes) or interpolate(rows, lattice, points, point, lines, mixed)) and row[at + MARGIN] > least_margin:
            _score_row(row, at, sample, entries, out, point)
        else:
            out.log_density[point], out.distance[point] = -np.inf, np.inf


@dataclass(frozen=True)
class Likelihood:
    """Scores points (axis, count) against the first entries of one sample's statistic."""

    table: Table
    observed: np.ndarray  # at a β near 1, where float32 tables lose nothing to cancellation
    n: int
    degrees: float  # the density is Student's, since the covariance is itself estimated from the paths

    def __post_init__(self) -> None:
        mixed = empty_lanes(-(-(self.table.first_entry + columns_of(len(self.observed))) // WIDTH))
        object.__setattr__(self, "_room", (mixed, line_room(self.table.lattice), np.empty((3, len(self.observed)))))

    def _scores(self, points: np.ndarray, nodes: np.ndarray, searching: bool = False) -> Scores:
        table, room, count = self.table, vars(self)["_room"], points.shape[1]
        terms, entries = table.first_entry - TABULATED, len(self.observed) * searching
        out = Scores(*np.zeros((5, count)), np.zeros((terms, count)), np.zeros((entries, count)))  # type: ignore[call-arg]
        sample = self.observed, float(self.n), float(self.degrees), table.first_entry
        row = (table.rows if len(nodes) else room[0]).reshape(-1)
        _score(table.rows, table.lattice, points, nodes, sample, (row, *room, -np.inf if searching else 0.0), out)
        return out

    def __call__(self, points: np.ndarray) -> Scores:
        return self._scores(np.ascontiguousarray(points), _NO_NODES)

    def at_scanned_nodes(self) -> Scores:
        return self._scores(self.table.scan.points, self.table.scan.indices)

    def for_search(self, points: np.ndarray) -> Scores:
        """With the residuals, and also past the border within the axes, so that a search can slide along it."""
        return self._scores(points, _NO_NODES, searching=True)
