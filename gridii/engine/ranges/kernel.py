"""An emulator's likelihood in one kernel, with a point in each SIMD lane.

It gives what ``LawLikelihood`` makes of an ``Emulator``, without a matrix for each point. Its arrays of rows are
flat, as (row, lane).

Points may come as probits u, over which the box has no edge. A place is then tanh(0.7988u + 0.0353u³), which is
2Φ(u) − 1 to three digits, and the density takes in that map's slope.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridii.engine.ranges.emulator import MOST_DEGREE, Emulator, Polynomials
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lane_math import least, sqrt
from gridii.numerics.lanes import LINE, exp, fill, load, store

_LINEAR, _CUBIC = 0.7988, 0.0353
_POWERS = MOST_DEGREE + 1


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
def _evaluate(
    program: tuple,
    sample: tuple,
    points: np.ndarray,
    are_probits: bool,
    room: np.ndarray,
    found: np.ndarray,
    out: np.ndarray,
) -> None:
    observed, entries, length, shifted, degrees, power, least_odds = sample
    axes, count = len(points), len(observed)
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


def evaluated(program: tuple, sample: tuple, points: np.ndarray, are_probits: bool, with_residuals: bool) -> np.ndarray:
    """At places or probits (axis, count): the first six rows of an ``Evaluation``, the places, and any residuals."""
    degrees, factors, ends, *_ = program
    if not 0 <= len(degrees) - len(points) <= 1 or len(sample[0]) > sample[1]:
        raise ValueError("the emulator does not fit the points")  # or the kernel would read past its arrays
    size = ((len(degrees) + 1) * _POWERS + len(factors) + sample[1]) * LINE
    room = np.zeros(size + len(ends) * LINE, np.float32)
    out = np.empty((6 + len(points) + with_residuals * len(sample[0]), points.shape[1]))
    _evaluate(program, sample, np.ascontiguousarray(points), are_probits, room[:size], room[size:], out)
    return out
