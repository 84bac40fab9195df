"""An emulator's likelihood in one kernel, with a point in each SIMD lane.

It gives what ``LawLikelihood`` makes of an ``Emulator``, without a matrix for each point. Its arrays of rows are
flat, as (row, lane).

Points may come as probits u, over which the box has no edge. A place is then tanh(0.7988u + 0.0353u³), which is
2Φ(u) − 1 to three digits, and the density takes in that map's slope.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridii.engine.lookup.likelihood import Evaluation
from gridii.engine.lookup.refinement import Cloud, usual_plan
from gridii.engine.lookup.search import PROBE
from gridii.engine.ranges.emulator import MOST_DEGREE, Emulator, Polynomials
from gridii.numerics.jit import inner, jit, jit_in_place, pasted
from gridii.numerics.lanes import LINE, exp, fill, least, load, sqrt, store
from gridii.numerics.linear import dot, solve_symmetric, total

_LINEAR, _CUBIC = 0.7988, 0.0353
_PROBE = 16 * PROBE  # the step for a slope
_POWERS = MOST_DEGREE + 1


def probits(places: np.ndarray) -> np.ndarray:
    """The probits of places, as the root of that cubic."""
    unit = 2 * math.sqrt(_LINEAR / (3 * _CUBIC))
    return unit * np.sinh(np.arcsinh(np.arctanh(places) * (3 / (_LINEAR * unit))) / 3)


class Program(NamedTuple):
    """Polynomials over one set of terms: the log odds, the emulator's moments, and its links row by row.

    The room's first rows hold each axis's Legendre polynomials. Each further term is the product of two earlier rows.
    """

    degrees: np.ndarray  # the highest, of each axis
    factors: np.ndarray  # (further term, 2)
    ends: np.ndarray  # of each polynomial's stretch of the next two
    rows: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, emulator: Emulator, odds: Polynomials) -> "Program":
        count = len(emulator.moments.coefficients) // 3
        links = emulator.links.coefficients.reshape(count, count, -1)[np.tril_indices(count, -1)]
        parts = odds, emulator.moments, Polynomials(emulator.links.powers, links)
        powers = np.vstack([part.powers for part in parts]).astype(int)
        axes = powers.shape[1]
        if not 0 <= powers.min() <= powers.max() <= MOST_DEGREE:
            raise ValueError("the powers do not fit the points")  # or the kernel would read past its arrays
        factors: dict[tuple[int, int], int] = {}

        def row_of(term: np.ndarray) -> int:
            row, *others = [k * _POWERS + int(power) for k, power in enumerate(term) if power] or [0]
            for other in others:
                row = factors.setdefault((row, other), axes * _POWERS + len(factors))
            return row

        pairs = []  # for each polynomial, the rows of its terms and their coefficients
        for part in parts:
            rows = np.array([row_of(term) for term in part.powers])
            pairs += [(rows[own != 0], own[own != 0]) for own in part.coefficients]
        rows, coefficients = map(np.concatenate, zip(*pairs, strict=True))
        ends = np.cumsum([len(own) for own, _ in pairs])
        products = np.array(list(factors), np.uint32).reshape(-1, 2)
        return cls(powers.max(axis=0), products, ends, rows.astype(np.uint32), coefficients.astype("f4"))


@inner
def _polynomials(program: tuple, room: np.ndarray, found: np.ndarray) -> None:
    """Fill ``found`` with the polynomials, given each axis's place in the row of its first power."""
    degrees, factors, ends, rows, coefficients = program
    for axis in range(len(degrees)):
        before, x = fill(room, 1.0), load(room, axis * _POWERS + 1)
        last = x
        for k in range(2, degrees[axis] + 1):
            before, last = last, (2 - 1 / k) * x * last - (1 - 1 / k) * before
            store(room, axis * _POWERS + k, last)
    store(room, 0, 1.0)
    for k in range(len(factors)):
        store(room, len(degrees) * _POWERS + k, load(room, factors[k, 0]) * load(room, factors[k, 1]))
    start = 0
    for row in range(len(ends)):
        total = other = fill(room, 0.0)  # two sums hide the latency
        for k in range(np.uint64(start), np.uint64(ends[row]), np.uint64(1)):
            total, other = other, total + coefficients[k] * load(room, rows[k])
        store(found, row, total + other)
        start = ends[row]


@inner
def _whitened(found: np.ndarray, observed: np.ndarray, entries: int, shifted: int, room: np.ndarray) -> None:
    """Put the residuals at the best shift in the room's first rows. Then come Q, the shift, s·s and log det W."""
    count, link = len(observed), 1 + 3 * entries
    rs, ss, log_determinant = fill(room, 0.0), fill(room, 1.0 - shifted), fill(room, 0.0)
    first = exp(0.0 - load(found, 1 + entries))
    for e in range(count):
        log_scale, log_left = load(found, 1 + entries + e), load(found, 1 + 2 * entries + e)
        r = (observed[e] - load(found, 1 + e)) * exp(0.0 - log_scale)
        store(found, 1 + e, r)
        s = (0.0 - load(found, link) * first if e else first) * shifted
        for earlier in range(e):
            r -= load(found, link + earlier) * load(found, 1 + earlier)
        link += e
        precision = exp(0.0 - log_left)
        store(room, e, r * precision)
        store(found, 1 + entries + e, s * precision)
        rs += r * s * precision * precision
        ss += s * s * precision * precision
        log_determinant -= log_scale + log_left
    distance = fill(room, 0.0)
    for e in range(count):
        store(room, e, load(room, e) - rs / ss * load(found, 1 + entries + e))
        distance += load(room, e) * load(room, e)
    for row, value in enumerate((distance, rs / ss, ss, log_determinant)):
        store(room, count + row, value)


@inner
def _placed(room: np.ndarray, axes: int, are_probits: bool) -> Any:
    """Turn each axis's coordinate into a place within the box, and give the product of that map's slopes."""
    slope = fill(room, 1.0)
    for axis in range(axes):
        x = load(room, axis * _POWERS + 1)
        if are_probits:
            x = least(0.0 - least(0.0 - x, 6.0), 6.0)
            odds = exp((2 * _LINEAR + 2 * _CUBIC * x * x) * x)
            share = 1.0 / (1.0 + odds)
            slope *= 4.0 * (odds * share) * share * (_LINEAR + 3 * _CUBIC * x * x)
            x = 1.0 - 2.0 * share
        store(room, axis * _POWERS + 1, least(0.0 - least(0.0 - x, 1.0), 1.0))
    return slope


@jit_in_place
def _evaluate(program: tuple, sample: tuple, points: np.ndarray, are_probits: bool, work: tuple, out: Any) -> None:
    observed, entries, length, shifted, degrees, power, least_odds = sample
    axes, count, (room, found) = len(points), len(observed), work
    for start in range(0, points.shape[1], LINE):
        lanes = min(LINE, points.shape[1] - start)
        for axis in range(axes):
            for lane in range(lanes):
                room[np.uint64((axis * _POWERS + 1) * LINE + lane)] = points[axis, np.uint64(start + lane)]
        slope = _placed(room, axes, are_probits)
        for axis in range(axes):
            for lane in range(lanes):
                out[6 + axis, np.uint64(start + lane)] = room[np.uint64((axis * _POWERS + 1) * LINE + lane)]
        store(room, axes * _POWERS + 1, length)
        _polynomials(program, room, found)
        _whitened(found, observed, entries, shifted, room)
        store(room, count + 4, slope / sqrt(load(room, count + 2)))
        for lane in range(lanes):
            point, odds, distance = np.uint64(start + lane), found[lane], room[count * LINE + lane]
            height = room[(count + 3) * LINE + lane] + math.log(room[(count + 4) * LINE + lane])
            height -= power / 2 * math.log(np.float32(1 + distance / degrees))
            out[0, point] = distance if odds > least_odds else np.inf
            out[1, point], out[2, point] = odds - least_odds, room[(count + 1) * LINE + lane]
            out[3, point] = (degrees + distance) / max(power - 2, 1) / room[(count + 2) * LINE + lane] if shifted else 0
            out[4, point] = height if odds > least_odds else -np.inf
            out[5, point] = -math.log1p(math.exp(-odds)) if least_odds < odds < 12 else 0.0
            for e in range(len(out) - 6 - axes):
                out[6 + axes + e, point] = room[e * LINE + lane]


def _sizes(program: tuple, sample: tuple, axes: int) -> tuple[int, int]:
    """Those of the two arrays that ``_evaluate`` works in."""
    degrees, factors, ends, *_ = program
    if not 0 <= len(degrees) - axes <= 1 or len(sample[0]) > sample[1]:
        raise ValueError("the emulator does not fit the points")  # or the kernel would read past its arrays
    return ((len(degrees) + 1) * _POWERS + len(factors) + sample[1]) * LINE, len(ends) * LINE


def evaluated(program: tuple, sample: tuple, points: np.ndarray, are_probits: bool, with_residuals: bool) -> np.ndarray:
    """At places or probits (axis, count): the first six rows of an ``Evaluation``, the places, and any residuals."""
    out = np.empty((6 + len(points) + with_residuals * len(sample[0]), points.shape[1]))
    room = tuple(np.zeros(size, np.float32) for size in _sizes(program, sample, len(points)))
    _evaluate(program, sample, np.ascontiguousarray(points), are_probits, room, out)
    return out


@pasted
def _first_spread(program: tuple, sample: tuple, room: tuple, start: np.ndarray) -> np.ndarray:
    """(I + JᵀJ)⁻¹, where J is the slopes of the whitened residuals in the probits."""
    axes = len(start)
    points, out = np.empty((axes, axes + 1)), np.empty((6 + axes + len(sample[0]), axes + 1))
    for i in range(axes):
        points[i] = start[i]
        points[i, i + 1] -= math.copysign(_PROBE, start[i])
    _evaluate(program, sample, points, True, room, out)
    spread, system = np.empty((axes, axes)), np.empty((axes, axes + 1))
    for k in range(axes):
        for i in range(axes):
            system[i, axes] = i == k
            for j in range(i, axes):
                system[i, j], steps = i == j, (points[i, i + 1] - start[i]) * (points[j, j + 1] - start[j])
                for row in out[6 + axes :]:
                    system[i, j] += (row[i + 1] - row[0]) * (row[j + 1] - row[0]) / steps
        solve_symmetric(system, spread[k])
    return spread


@jit
def _sampled(program: tuple, sample: tuple, sizes: tuple, start: np.ndarray, plan: tuple, box: tuple) -> tuple:
    """The usual course of ``refinement``: one or two rounds of scouts, and then the cloud.

    It gives the rows of ``evaluated`` with coordinates for places, the log proposal, the log weights and the weights.
    Those are NaN if the scouts would need tempering.
    """
    scouts, cloud, most_uneven, matched, memory = plan
    room = np.zeros(sizes[0], np.float32), np.zeros(sizes[1], np.float32)
    centre, spread, root = start.copy(), _first_spread(program, sample, room, start), np.zeros((len(start), len(start)))
    is_last, rounds = False, 0
    while True:
        standard, log_standard = cloud if is_last else scouts
        points, out = np.empty(standard.shape), np.empty((6 + len(start), len(log_standard)))
        log_determinant = 0.0
        for i in range(len(start)):
            points[i] = centre[i]
            for j in range(i + 1):
                left = spread[i, j] - dot(root[i, :j], root[j, :j])
                root[i, j] = factor = left / root[j, j] if j < i else math.sqrt(left)
                for k in range(len(log_standard)):
                    points[i, k] += factor * standard[j, k]
            log_determinant += math.log(root[i, i])
        _evaluate(program, sample, points, True, room, out)
        log_proposal, log_weights, weights = np.empty((3, len(log_standard)))
        highest = -np.inf
        for k in range(len(weights)):
            log_proposal[k] = log_standard[k] - log_determinant
            log_weights[k] = out[4, k] + out[5, k] - log_proposal[k]
            highest = max(highest, log_weights[k])
        for k in range(len(weights)):
            weights[k] = math.exp(np.float32(log_weights[k] - highest))
        weights /= total(weights)
        if is_last:
            for i in range(len(start)):
                for k in range(len(weights)):
                    out[6 + i, k] = box[0][i, 0] + box[1][i, 0] * out[6 + i, k]
            return out, log_proposal, log_weights, weights
        for i in range(len(start)):
            centre[i] = dot(points[i], weights) if dot(weights, weights) <= most_uneven else np.nan
            for k in range(len(weights)):
                points[i, k] = (points[i, k] - centre[i]) * math.sqrt(weights[k])
            for j in range(i + 1):
                spread[i, j] = dot(points[i], points[j]) + memory * spread[i, j]
        rounds += 1
        is_last = rounds == 2 or not dot(weights, weights) >= matched


class UsualCloud:
    """The cloud from a ``start`` in probits. The ``box`` is the axes' middles and half widths."""

    def __init__(self, program: tuple, sample: tuple, start: np.ndarray, box: tuple) -> None:
        self._arguments = program, sample, _sizes(program, sample, len(start)), start, usual_plan(len(start)), box
        self._laid: tuple = ()

    def lay(self) -> None:
        """Do the work, which needs next to no Python. Another thread may do so, ahead of the call."""
        self._laid = self._laid or _sampled(*self._arguments)

    def __call__(self) -> Cloud | None:
        """None if the usual course is not enough."""
        self.lay()
        out, log_proposal, log_weights, weights = self._laid
        cloud = Cloud(out[6:], log_proposal, log_weights, Evaluation._make([*out[:6], out[:0]]), weights)
        return cloud if cloud.is_enough else None
