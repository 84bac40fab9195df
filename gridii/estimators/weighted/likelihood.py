"""The normal law of the statistic, interpolated between nodes, as a score for points of the grid."""

import math
from dataclasses import dataclass

import numpy as np

from gridii.estimators.weighted.tables import FIRST_ENTRY, GROWTH, MARGIN, PRIOR, Table, columns_of
from gridii.numerics.jit import inner, jit
from gridii.numerics.lanes import WIDTH, empty_lanes, fill, load, store

# Rows of a score. Q is the squared distance under the point's inverse covariance, at the best β.
LOG_DENSITY, DISTANCE, LOG_BETA, LOG_BETA_ERROR, LOG_GROWTH, INSIDE = range(6)


@inner
def _stencil(axis: np.ndarray, inverse_gaps: np.ndarray, x: float, weights: np.ndarray) -> int:
    first, last = 0, max(len(axis) - 4, 0)
    while first < last:
        middle = (first + last) // 2
        first, last = (middle + 1, last) if axis[middle + 2] < x else (first, middle)
    a = x - axis[first]
    b = x - axis[first + 1] if len(axis) > 1 else 1.0
    c = x - axis[first + 2] if len(axis) > 2 else 1.0
    d = x - axis[first + 3] if len(axis) > 3 else 1.0
    weights[0], weights[1] = b * c * d * inverse_gaps[first, 0], a * c * d * inverse_gaps[first, 1]
    weights[2], weights[3] = a * b * d * inverse_gaps[first, 2], a * b * c * inverse_gaps[first, 3]
    return first


@inner
def _score_row(row: np.ndarray, at: int, sample: tuple, gaps: np.ndarray, out: np.ndarray, point: int) -> None:
    """With whitened gaps r and whitened shifts s, log β = s·r/s·s, and β is then integrated out of the density."""
    observed, shifts, n, degrees = sample
    column, product, rr, rs, ss = at + FIRST_ENTRY, 1.0, 0.0, 0.0, 0.0
    for e in range(len(observed)):
        r = gaps[e] = observed[e] - row[column]
        s, precision = shifts[e], np.float64(row[column + 1])
        for f in range(e):
            r, s = r + row[column + 2 + f] * gaps[f], s + row[column + 2 + f] * shifts[f]
        product, precision = product * precision, precision * precision * n
        rr, rs, ss = rr + precision * r * r, rs + precision * r * s, ss + precision * s * s
        column += 2 + e
    distance = max(rr - rs * rs / ss, 0.0)
    stretch = 1 + distance / degrees
    out[LOG_DENSITY, point] = (
        math.log(product * product / ss) - (degrees + len(observed) - 1) * math.log(stretch)
    ) / 2 + row[at + PRIOR]
    out[DISTANCE, point], out[LOG_BETA, point], out[LOG_BETA_ERROR, point] = distance, rs / ss, math.sqrt(stretch / ss)
    out[LOG_GROWTH, point], out[INSIDE, point] = row[at + GROWTH], row[at + MARGIN]


@jit
def _scores(
    rows: np.ndarray,
    axes: tuple,
    inverse_gaps: np.ndarray,
    points: np.ndarray,
    nodes: np.ndarray,
    used: int,
    sample: tuple,
) -> np.ndarray:
    out, gaps, weights = np.zeros((6, points.shape[1])), np.empty(len(sample[0])), np.empty((3, 4), np.float32)
    shapes, decays, phis = axes
    on_nodes = len(nodes) > 0
    stride, mixed = len(rows) // (len(shapes) * len(decays) * len(phis)), empty_lanes(used)
    row = (rows if on_nodes else mixed).reshape(-1)
    for point in range(points.shape[1]):
        out[LOG_DENSITY, point], out[DISTANCE, point] = -np.inf, np.inf
        x, y, z = points[0, point], points[1, point], points[2, point]
        if not on_nodes:
            if not (shapes[0] <= x <= shapes[-1] and decays[0] <= y <= decays[-1] and phis[0] <= z <= phis[-1]):
                continue
            i = _stencil(shapes, inverse_gaps[0], x, weights[0])
            j = _stencil(decays, inverse_gaps[1], y, weights[1])
            k = _stencil(phis, inverse_gaps[2], z, weights[2])
            for part in range(used):
                total = fill(rows, 0.0)
                for a in range(min(len(shapes), 4)):
                    for b in range(min(len(decays), 4)):
                        at = (((i + a) * len(decays) + j + b) * len(phis) + k) * stride + part
                        line = load(rows, at) * weights[2, 0] + load(rows, at + stride) * weights[2, 1]
                        line += (
                            load(rows, at + 2 * stride) * weights[2, 2] + load(rows, at + 3 * stride) * weights[2, 3]
                        )
                        total += line * (weights[0, a] * weights[1, b])
                store(mixed, part, total)
        at = nodes[point] * stride * WIDTH if on_nodes else 0
        if row[at + MARGIN] > 0:
            _score_row(row, at, sample, gaps, out, point)
    return out


@dataclass(frozen=True)
class Likelihood:
    """Scores points (3, count) against the first entries of one sample's statistic. φ needs four nodes or more."""

    table: Table
    observed: np.ndarray  # at a β near 1, where float32 tables lose nothing to cancellation
    shifts: np.ndarray
    n: int
    degrees: float  # the density is Student's, since the covariance is itself estimated from the paths

    def __call__(self, points: np.ndarray | None = None) -> np.ndarray:
        """The scores of ``points``, or of the table's scanned nodes."""
        table, used = self.table, -(-columns_of(len(self.observed)) // WIDTH)
        sample = self.observed, self.shifts, float(self.n), float(self.degrees)
        where = table.nodes if points is None else np.ascontiguousarray(points)
        return _scores(
            table.rows,
            table.axes,
            table.inverse_gaps,
            where,
            table.scanned if points is None else table.scanned[:0],
            used,
            sample,
        )
