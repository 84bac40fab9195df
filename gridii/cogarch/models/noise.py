"""Draws of the driver, as events that every node of a grid can share.

Jumps above a cut-off are drawn by inverting the tail of ν at the points of a Poisson process. The points do not depend
on the driver's shape, so the noise is common to all shapes. Smaller jumps become Brownian noise of the same variance,
and their steady push on log σ² is taken off η, which leaves λ exact.

``Noise.block`` draws the points at spacing 1, a block at a time, so that a path does not depend on its length or its
burn-in. ``timed_events`` draws a whole path over any lengths. Both then cut them into the intervals of a ``Timeline``.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.models.drivers import Driver
from gridii.errors import ParameterError
from gridii.numerics.jit import inner, jit, jit_in_place

BLOCK = 2048  # intervals drawn at once
_LEAST_RATE = 6.0  # jumps an interval; for variance gamma with C = 1 that is a cut-off of 0.02
_MOST_RATE = 5000.0
_LOST_FOURTH_MOMENT = 5e-4  # the largest share of ∫x⁴ν, and so of the variance of log σ², below the cut-off
_FINITE_RATE = 50.0  # a driver with fewer jumps than this is drawn whole
_TABLE_STEP = 1 / 256  # of the table of jump sizes, in the log of the rate at which a size is exceeded
_TABLE_DEPTH = 40  # the table's largest size is exceeded by a share exp(−40) of the jumps
_CELL_STEP = 1 / 1024  # of the cells into which ν is cut, in log |x|
_SPARE = 9  # standard deviations more points than are expected, so that they reach the end
_CHUNK = 1024  # points, which fit the nearest cache
_POOLED_CELLS = 64  # that make one point of the quadrature rule for the small jumps


class Events(NamedTuple):
    """The driver's moves over a run of intervals. Interval i holds the jumps ``ends[i-1]:ends[i]``."""

    gaps: np.ndarray  # time before each jump, from the previous jump or the interval's start
    jumps: np.ndarray
    ends: np.ndarray
    rests: np.ndarray  # time from each interval's last jump to its end
    normals: np.ndarray  # each interval's Brownian increment, per unit of √∫σ²dt
    lengths: np.ndarray  # of the intervals


class KickedEvents(NamedTuple):
    """The driver's moves for a model whose σ² feels the Brownian part.

    That part comes in kicks at even times, which count among the jumps. The other fields are as in ``Events``.
    """

    gaps: np.ndarray
    jumps: np.ndarray  # for a kick, the Brownian increment w over its stretch of time
    squares: np.ndarray  # what it adds to [L]ᵈ: for a kick, the squares of the jumps that are not drawn
    iterated_integrals: np.ndarray  # for Milstein's term: ∫w dw = (w² − E w²)/2 over a kick, and 0 for a jump
    ends: np.ndarray
    rests: np.ndarray


@inner
def jumps_of(events: Events | KickedEvents, i: int) -> range:
    """Give the indices of interval i's jumps. They are unsigned, so that numba adds no test for a negative one."""
    return range(np.uint64(events.ends[i - 1] if i else 0), np.uint64(events.ends[i]))


class Timeline(NamedTuple):
    """The intervals of a path, after a burn-in of unit intervals.

    A stop is an event at a fixed time. It is a Brownian kick for a model that feels those. For any other it is a jump
    of size 0, which keeps each gap within the length 1 that lanes can decay over.
    """

    burn_in: int
    lengths: np.ndarray
    stops: np.ndarray  # how many each interval has
    stretches: np.ndarray  # for each normal that a path needs, the time that it stands for


def timeline(lengths: np.ndarray, burn_in: int, kicks: int) -> Timeline:
    """Lay out the intervals for a noise with this many ``kicks`` per unit of time."""
    lengths = np.r_[np.ones(burn_in), lengths]
    if kicks:
        stops = np.ceil(lengths * kicks * (1 - 1e-9)).astype(np.int64)
        return Timeline(burn_in, lengths, stops, (lengths / stops).repeat(stops))
    stops = np.where(lengths > 1, np.ceil(lengths), 0).astype(np.int64)
    return Timeline(burn_in, lengths, stops, lengths)


@cache
def _block_timeline(kicks: int) -> Timeline:
    return timeline(np.ones(BLOCK), 0, kicks)


@dataclass(frozen=True)
class Noise:
    """A sampler of one driver's events, made by ``noise_of``."""

    rate: float  # jumps drawn per interval
    sizes: np.ndarray  # sizes[j] is exceeded rate·exp(−j·_TABLE_STEP) times an interval
    small_jumps: tuple[np.ndarray, np.ndarray]  # a quadrature rule (x², mass) for ν below the cut-off
    diffusion: float  # variance of the Brownian part, small jumps included
    kicks: int  # Brownian kicks per interval; with none, a block holds ``Events``

    def block(self, seed: int, stream: tuple[int, ...], index: int, precision: type = np.float64) -> Any:
        """Draw the events of one path for the ``BLOCK`` intervals from ``index·BLOCK`` on.

        Negative indices are the burn-in. Logarithms take much of the time, and at a ``precision`` of float32 they move
        a jump by about 1e-6 of an interval.
        """
        generator = _generator(seed, (*stream, int(index < 0), abs(index)))
        line = _block_timeline(self.kicks)
        if index < 0 and not self.kicks:  # only returns need the normals
            normals = np.zeros(BLOCK)
            generator.bit_generator.advance(2 * BLOCK)  # type: ignore[attr-defined]
        else:  # Box-Muller: only uniforms are taken from NumPy, whose other samplers may change between its releases
            radius, angle = generator.random((2, len(line.stretches)))
            normals = np.sqrt(-2 * np.log(1 - radius)) * np.cos(2 * np.pi * angle)
        layers = [_layer(generator, k, self.rate, precision) for k in range(math.ceil(self.rate / _LEAST_RATE))]
        while len(layers) > 1:
            layers.append(_merged(layers.pop(0), layers.pop(0)))
        times, marks = layers[0]
        logs = np.abs(marks, dtype=precision)
        np.log(np.divide(logs, self.rate, out=logs), out=logs)
        if not self.kicks:
            return self.events(_cut_block(times[:-1], logs, marks), normals, line)
        return self.events(_cut(np.diff(times, prepend=0), logs, marks, 1.0, line), normals, line)

    def events(self, schedule: tuple, normals: np.ndarray, line: Timeline, least_depth: float = 0.0) -> Any:
        """Give a schedule's points their jumps, and add the Brownian part. Points that are less deep get no jump."""
        gaps, ends, rests, depths, stops = schedule
        jumps = _jumps_at(depths, least_depth, self.sizes)
        if not self.kicks:
            increments = normals * math.sqrt(self.diffusion)
            return Events(gaps, jumps, ends, rests, increments, line.lengths.astype(jumps.dtype))
        events = KickedEvents(gaps, jumps, jumps * jumps, np.zeros_like(jumps), ends, rests)
        _kick(events, stops, normals, line, (self.diffusion, float(np.dot(*self.small_jumps))))
        return events


def _generator(seed: int, stream: tuple[int, ...]) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=stream)))


def _layer(generator: np.random.Generator, k: int, rate: float, precision: type) -> np.ndarray:
    """Draw a block's points of a unit Poisson process, with |mark| from k to k + 1 times ``_LEAST_RATE``.

    Its rows are their times, which rise and end with inf, and their signed marks. The mark m gets the jump that is
    exceeded |m| times an interval. So a driver with a higher rate gets the same points, and further layers.
    """
    expected = BLOCK * _LEAST_RATE
    times, marks = points = generator.random((2, int(expected + _SPARE * math.sqrt(expected))))
    logs = np.subtract(1, times, out=times).astype(precision, copy=False)
    count = _place(np.log(logs, out=logs), times, marks, k * _LEAST_RATE, rate)
    times[count] = np.inf
    return points[:, : count + 1]


@jit_in_place
def _place(logs: np.ndarray, times: np.ndarray, marks: np.ndarray, lowest: float, rate: float) -> int:
    """Turn logs of uniforms into ``times``, and the uniforms in ``marks`` into marks from ``lowest`` up.

    Only the points that lie in the block and below ``rate`` are kept, at the front. Returns their number.
    """
    for point in range(len(marks)):  # in a loop of its own, which the compiler turns into vectors
        size = 2 * marks[point] - 1 + 2.0**-53  # the offset keeps a mark off zero
        marks[point] = math.copysign(abs(size * _LEAST_RATE) + lowest, size)
    total = 0.0
    count = np.uint64(0)
    for point in range(len(logs)):
        total += logs[point]
        if total <= -BLOCK * _LEAST_RATE:
            break
        mark = marks[point]
        times[count] = total / -_LEAST_RATE
        marks[count] = mark
        count += np.uint64(abs(mark) <= rate)
    return int(count)


def _merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Merge two layers in order of time."""
    both = np.empty((2, first.shape[1] + second.shape[1] - 1))  # one inf is left
    _merge(*(tuple(layer.view(np.int64)) for layer in (first, second, both)))
    return both


@jit_in_place
def _merge(first: tuple, second: tuple, both: tuple) -> None:
    """Merge floats by their bits, which rise with the times. A branch on which comes first would be mispredicted."""
    i = j = 0
    for k in range(len(both[0])):
        time = first[0][np.uint64(i)]
        other_time = second[0][np.uint64(j)]
        is_second = (other_time - time) >> 63  # all bits are set, or none
        both[0][k] = (time & ~is_second) | (other_time & is_second)
        both[1][k] = (first[1][np.uint64(i)] & ~is_second) | (second[1][np.uint64(j)] & is_second)
        i += 1 + is_second
        j -= is_second


@jit
def _jumps_at(depths: np.ndarray, least_depth: float, sizes: np.ndarray) -> np.ndarray:
    """Give each point its jump, by interpolation in the table ``sizes`` at |depth| − ``least_depth``."""
    jumps = np.empty_like(depths)
    rows = np.empty(_CHUNK, np.int32)
    shares = np.empty(_CHUNK)
    last = len(sizes) - 2.0
    for start in range(0, len(depths), _CHUNK):  # in three loops, of which the compiler turns two into vectors
        own = depths[start : start + _CHUNK]
        found = jumps[start : start + _CHUNK]
        for k in range(len(own)):
            place = min(max(abs(own[k]) - least_depth, 0.0) / _TABLE_STEP, last)
            rows[k] = np.int32(place)
            shares[k] = place - rows[k]
        for k in range(len(own)):
            j = np.uint64(rows[k])
            found[k] = sizes[j] + shares[k] * (sizes[j + np.uint64(1)] - sizes[j])
        for k in range(len(own)):
            found[k] = math.copysign(found[k], own[k]) * (abs(own[k]) > least_depth)
    return jumps


def _uniforms(generator: np.random.Generator, count: int, precision: Any) -> np.ndarray:
    """Two rows of uniforms in (0, 1]. NumPy's other samplers may change between its releases."""
    uniforms = generator.random((2, count), precision)
    return np.subtract(1, uniforms, out=uniforms)


def _normals(generator: np.random.Generator, count: int, precision: type) -> np.ndarray:
    """Draw standard normals by Box and Muller's method."""
    uniforms, turns = _uniforms(generator, math.ceil(count / 2), precision)
    radii = np.sqrt(-2 * np.log(uniforms))
    angles = 2 * math.pi * turns
    return np.concatenate([radii * np.cos(angles), radii * np.sin(angles)])[:count]


def _points(generator: np.random.Generator, expected: float, precision: type) -> tuple[np.ndarray, ...]:
    """Draw the waits between the points of a Poisson process with the rate 1, minus their depths, and their signs."""
    uniforms, marks = _uniforms(generator, int(expected + _SPARE * (math.sqrt(expected) + _SPARE)), precision)
    waits = np.negative(np.log(uniforms, out=uniforms), out=uniforms)
    waits[-1] = np.inf
    marks *= 2
    marks -= 1
    marks -= np.finfo(marks.dtype).eps / 2  # which keeps a mark off zero
    shares = np.abs(marks)
    return waits, np.log(shares, out=shares), marks


@jit
def _cut(waits: np.ndarray, logs: np.ndarray, signs: np.ndarray, rate: float, line: Timeline) -> tuple:
    """Cut the points into intervals, and merge the stops among them. ``logs`` are minus the points' depths.

    It gives the schedule that all shapes share: the gaps, ends and rests of ``Events``, each event's depth, and the
    stops' positions. A depth is exponential, with the jump's sign. A deeper point is a larger jump, and a stop has 0.
    """
    stop_positions = np.empty(line.stops.sum(), np.int64)
    gaps = np.empty(len(waits) + len(stop_positions), logs.dtype)
    depths = np.empty_like(gaps)
    ends = np.empty(len(line.lengths), np.int64)
    rests = np.empty(len(line.lengths), logs.dtype)
    one = np.uint64(1)
    point = count = stops_made = np.uint64(0)
    mean_wait = 1 / rate
    next_time = waits[0] * mean_wait  # from the start of the current interval
    for i in range(len(ends)):
        now = 0.0
        length = line.lengths[i]
        stops = line.stops[i]
        stretch = length / max(stops, 1)
        for stop in range(stops + 1):  # the last pass runs to the interval's end
            until = min((stop + 0.5) * stretch, length) if stops else length
            while next_time < until:
                gaps[count] = next_time - now
                depths[count] = math.copysign(logs[point], signs[point])
                now = next_time
                count += one
                point += one
                next_time += waits[point] * mean_wait
            if stop < stops:
                gaps[count] = until - now
                depths[count] = 0
                stop_positions[stops_made] = count
                now = until
                count += one
                stops_made += one
        ends[i] = count
        rests[i] = length - now
        next_time -= length
    return gaps[:count], ends, rests, depths[:count], stop_positions


@jit
def _cut_block(times: np.ndarray, logs: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give ``_cut``'s schedule for a block without stops, faster: no loop's end is mispredicted."""
    gaps = np.empty(len(times), logs.dtype)
    depths = np.empty(len(times), logs.dtype)
    ends = np.zeros(BLOCK, np.int64)
    rests = np.ones(BLOCK, logs.dtype)
    previous = 0.0
    for point, time in enumerate(times):
        interval = min(int(time), BLOCK - 1)
        gaps[point] = time - max(previous, interval)
        depths[point] = math.copysign(logs[point], signs[point])
        ends[np.uint64(interval)] = point + 1
        rests[np.uint64(interval)] = interval + 1 - time
        previous = time
    for i in range(1, BLOCK):  # an interval without jumps ends where the one before it does
        ends[i] = max(ends[i], ends[i - 1])
    return gaps, ends, rests, depths, ends[:0]


@jit_in_place
def _kick(events: KickedEvents, stops: np.ndarray, normals: np.ndarray, line: Timeline, variances: tuple) -> None:
    """Put a Brownian kick at each stop. ``variances`` are the noise's diffusion, and its small jumps' part in that."""
    diffusion, small_variance = variances
    for k in range(len(stops)):
        variance = diffusion * line.stretches[k]
        kick = normals[k] * math.sqrt(variance)
        events.jumps[np.uint64(stops[k])] = kick
        events.squares[np.uint64(stops[k])] = small_variance * line.stretches[k]
        events.iterated_integrals[np.uint64(stops[k])] = (kick * kick - variance) / 2


def timed_events(noises: list[Noise], seed: int, stream: tuple, line: Timeline, precision: type = np.float64) -> list:
    """Draw one path's events for each of several noises, which differ in their shape alone and share all draws."""
    generator = _generator(seed, stream)
    rate = max(noise.rate for noise in noises)
    schedule = _cut(*_points(generator, rate * line.lengths.sum(), precision), rate, line)
    normals = _normals(generator, len(line.stretches), precision)
    return [noise.events(schedule, normals, line, math.log(rate / noise.rate)) for noise in noises]


@lru_cache(maxsize=4)
def _cells(driver: Driver) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut ν into cells. Give each one's middle, its mass, and the rate of jumps above its lower edge."""
    x, mass = driver.jump_measure(_CELL_STEP)
    reached = mass > 1e-200
    mass = mass[reached]
    return x[reached], mass, np.cumsum(mass[::-1])[::-1]


def needed_rate(driver: Driver) -> float:
    """Choose how many jumps an interval to draw: all if they are few, or else enough to keep the fourth moment."""
    x, mass, tail = _cells(driver)
    total = tail[0]
    has_finite_activity = mass[0] < 1e-9 * _CELL_STEP * total
    if has_finite_activity and total < _FINITE_RATE:
        return float(total)
    fourth = np.cumsum(mass * x**4)
    needed = float(np.interp(_LOST_FOURTH_MOMENT * fourth[-1], fourth[:-1], tail[1:]))
    return float(min(max(needed, _LEAST_RATE), total))


@lru_cache(maxsize=64)
def noise_of(driver: Driver, kicks: int = 0, rate: float | None = None) -> Noise:
    """Make the sampler of a driver, whose Brownian part comes in ``kicks`` steps an interval if there are any.

    It draws ``rate`` jumps an interval if the driver has so many, or by default as many as its shape needs.
    """
    x, mass, tail = _cells(driver)
    rate = needed_rate(driver) if rate is None else min(rate, float(tail[0]))
    if rate > _MOST_RATE:
        cause = f"{driver} needs {rate:,.0f} jumps an interval, above the limit of {_MOST_RATE:,.0f}"
        remedy = f"Lower {driver.shape_name} or the spacing: at this shape the driver is all but Brownian."
        raise ParameterError(f"{cause}. {remedy}")
    lower_edges = x * math.exp(-_CELL_STEP / 2)
    sizes = np.interp(np.arange(0, _TABLE_DEPTH, _TABLE_STEP), np.log(rate / tail), lower_edges)

    # The cells below the cut-off are pooled, each pool keeping its second and fourth moments.
    undrawn = np.clip(tail - rate, 0, mass)
    pools = np.arange(0, len(x), _POOLED_CELLS)
    second, fourth = (np.add.reduceat(undrawn * x**power, pools) for power in (2, 4))
    second = second[fourth > 0]
    fourth = fourth[fourth > 0]
    return Noise(rate, sizes, (fourth / second, second**2 / fourth), driver.brownian + float(second.sum()), kicks)
