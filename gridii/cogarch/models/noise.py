"""Draws of the driver, at spacing 1, as events that every node of a grid can share.

Jumps above a cut-off are drawn by inverting the tail of ν at the points of a Poisson process. The points depend on
the seed, the path and the block of time alone, so the noise is also common to all shapes of a driver. Smaller jumps
become Brownian noise of the same variance, and their steady push on log σ² is taken off η, which leaves λ exact.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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


@dataclass(frozen=True)
class Noise:
    """A sampler of one driver's events, made by ``noise_of``."""

    rate: float  # jumps drawn per interval
    sizes: np.ndarray  # sizes[j] is exceeded rate·exp(−j·_TABLE_STEP) times an interval
    small_squares: np.ndarray  # a quadrature rule for ν below the cut-off
    small_mass: np.ndarray
    diffusion: float  # variance of the Brownian part, small jumps included
    kicks: int  # Brownian kicks per interval; with none, a block holds ``Events``

    @property
    def small_variance(self) -> float:
        """The variance per interval of the jumps that are too small to be drawn."""
        return float(self.small_squares @ self.small_mass)

    def small_growth(self, phi: ArrayLike) -> np.ndarray:
        """Work out ∫log(1 + φx²) ν(dx) over the jumps that are too small to be drawn."""
        distinct, where = np.unique(phi, return_inverse=True)
        growth = (np.log1p(distinct[:, None] * self.small_squares) * self.small_mass).sum(axis=1)
        return growth[where].reshape(np.shape(phi))

    def block(self, seed: int, stream: tuple[int, ...], index: int, precision: type = np.float64) -> Any:
        """Draw the events of one path for the ``BLOCK`` intervals from ``index·BLOCK`` on.

        Negative indices are the burn-in. Logarithms take much of the time, and at a ``precision`` of float32 they move
        a jump by about 1e-6 of an interval.
        """
        generator = _block_generator(seed, stream, index)
        steps = max(self.kicks, 1)
        if index < 0 and not self.kicks:  # only returns need the normals
            normals = np.zeros(BLOCK)
            generator.bit_generator.advance(2 * BLOCK)  # type: ignore[attr-defined]
        else:  # Box-Muller: only uniforms are taken from NumPy, whose other samplers may change between its releases
            radius, angle = generator.random((2, BLOCK * steps))
            normals = np.sqrt(-2 * self.diffusion / steps * np.log1p(-radius)) * np.cos(2 * np.pi * angle)
        times, marks = _poisson_points(generator, self.rate, precision)
        depths = np.abs(marks, dtype=precision)
        np.log(np.divide(self.rate, depths, out=depths), out=depths)
        gaps, ends, rests = _schedule(times)
        events = Events(gaps, jumps_at(depths, marks, 0.0, self.sizes), ends, rests, normals, np.ones(BLOCK))
        if not self.kicks:
            return events
        return KickedEvents._make(_with_kicks(events, self.diffusion / steps, self.small_variance / steps))


def _block_generator(seed: int, stream: tuple[int, ...], index: int) -> np.random.Generator:
    """Start the random numbers of one block of one path."""
    key = (*stream, int(index < 0), abs(index))
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def _poisson_points(generator: np.random.Generator, rate: float, precision: type) -> tuple[np.ndarray, np.ndarray]:
    """Draw a block's jump times, ascending, and their signed marks, with |mark| uniform below ``rate``.

    A jump with mark m gets the size that is exceeded |m| times an interval. The marks are drawn in layers of a fixed
    depth, so a driver with a higher rate gets the same points and some more.
    """
    layers = [_layer(generator, k, rate, precision) for k in range(math.ceil(rate / _LEAST_RATE))]
    while len(layers) > 1:
        first, second, *others = layers
        layers = [*others, _merged(first, second)]
    return layers[0]


def _layer(generator: np.random.Generator, k: int, rate: float, precision: type) -> tuple[np.ndarray, np.ndarray]:
    """Draw the times and signed marks of a unit Poisson process, with |mark| from k to k + 1 times ``_LEAST_RATE``."""
    expected = BLOCK * _LEAST_RATE
    enough = int(expected + 9 * math.sqrt(expected))  # nine standard deviations more, so they reach the block's end
    waits, marks = generator.random((2, enough))
    logs = np.subtract(1, waits, out=waits).astype(precision, copy=False)
    count = _place(np.log(logs, out=logs), waits, marks, k * _LEAST_RATE, rate)
    return waits[:count], marks[:count]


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


def _merged(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Merge the times and marks of two layers in order of time."""
    times, marks = np.empty((2, len(first[0]) + len(second[0])))
    _merge(*(values.view(np.int64) for values in (*first, *second, times, marks)))
    return times, marks


@jit_in_place
def _merge(
    times: np.ndarray,
    marks: np.ndarray,
    other_times: np.ndarray,
    other_marks: np.ndarray,
    all_times: np.ndarray,
    all_marks: np.ndarray,
) -> None:
    """Merge floats by their bits, which rise with the times. A branch on which comes first would be mispredicted."""
    i = j = 0
    while i < len(times) and j < len(other_times):
        time = times[np.uint64(i)]
        other_time = other_times[np.uint64(j)]
        is_other = (other_time - time) >> 63  # all bits are set, or none
        all_times[np.uint64(i + j)] = (time & ~is_other) | (other_time & is_other)
        all_marks[np.uint64(i + j)] = (marks[np.uint64(i)] & ~is_other) | (other_marks[np.uint64(j)] & is_other)
        i += 1 + is_other
        j -= is_other
    for k in range(i, len(times)):
        all_times[k + j] = times[k]
        all_marks[k + j] = marks[k]
    for k in range(j, len(other_times)):
        all_times[k + i] = other_times[k]
        all_marks[k + i] = other_marks[k]


@jit
def jumps_at(depths: np.ndarray, signs: np.ndarray, least_depth: float, sizes: np.ndarray) -> np.ndarray:
    """Give each point its jump, by interpolation in the table ``sizes`` at |depth| − ``least_depth``.

    A point that is less deep has a jump of 0. The jumps have the type of the ``signs``.
    """
    jumps = np.empty_like(signs)
    rows = np.empty(_CHUNK, np.int32)
    shares = np.empty(_CHUNK)
    last = len(sizes) - 2.0
    for start in range(0, len(depths), _CHUNK):  # in three loops, of which the compiler turns two into vectors
        own = depths[start : start + _CHUNK]
        own_signs = signs[start : start + _CHUNK]
        found = jumps[start : start + _CHUNK]
        for k in range(len(own)):
            place = min(max(abs(own[k]) - least_depth, 0.0) / _TABLE_STEP, last)
            rows[k] = np.int32(place)
            shares[k] = place - rows[k]
        for k in range(len(own)):
            j = np.uint64(rows[k])
            found[k] = sizes[j] + shares[k] * (sizes[j + np.uint64(1)] - sizes[j])
        for k in range(len(own)):
            found[k] = math.copysign(found[k], own_signs[k]) * ((abs(own[k]) >= least_depth) & (own_signs[k] != 0))
    return jumps


@jit
def _schedule(times: np.ndarray) -> tuple[np.ndarray, ...]:
    """Turn the times of a block's jumps into the gaps, ends and rests of ``Events``."""
    gaps = np.empty(len(times))
    ends = np.zeros(BLOCK, np.int64)
    rests = np.ones(BLOCK)
    if len(times):
        gaps[0] = times[0] - np.floor(times[0])
    for point in range(len(times) - 1):
        gaps[point + 1] = times[point + 1] - max(times[point], min(np.floor(times[point + 1]), BLOCK - 1))
    for point in range(len(times)):
        ends[np.uint64(min(int(times[point]), BLOCK - 1))] = point + 1
    for i in range(BLOCK):
        if ends[i]:
            rests[i] = i + 1 - times[ends[i] - 1]
        elif i:  # an interval without jumps ends where the one before it does
            ends[i] = ends[i - 1]
    return gaps, ends, rests


@jit
def _with_kicks(events: Events, variance: float, small_squares: float) -> tuple[np.ndarray, ...]:
    """Merge Brownian kicks of this variance among the jumps, and give the fields of ``KickedEvents``.

    Each kick stands in the middle of its stretch of time, which makes the splitting exact to second order.
    """
    kicks = len(events.normals) // BLOCK
    total = len(events.jumps) + len(events.normals)
    gaps = np.empty(total)
    jumps = np.empty(total)
    squares = np.empty(total)
    iterated_integrals = np.empty(total)
    ends = np.empty(BLOCK, np.int64)
    rests = np.empty(BLOCK)
    j = 0
    count = 0
    for i in range(BLOCK):
        now = last_jump = 0.0
        kick = 0
        while kick < kicks or j < events.ends[i]:
            jump_time = last_jump + events.gaps[j] if j < events.ends[i] else np.inf
            kick_time = (kick + 0.5) / kicks if kick < kicks else np.inf
            if jump_time < kick_time:
                x = events.jumps[j]
                squares[count] = x * x
                iterated_integrals[count] = 0.0
                last_jump = jump_time
                j = j + 1
            else:
                x = events.normals[i * kicks + kick]
                squares[count] = small_squares
                iterated_integrals[count] = (x * x - variance) / 2
                kick = kick + 1
            time = min(jump_time, kick_time)
            gaps[count] = time - now
            jumps[count] = x
            now = time
            count = count + 1
        ends[i] = count
        rests[i] = max(1 - now, 0.0)
    return gaps, jumps, squares, iterated_integrals, ends, rests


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
    if kicks:
        plain = noise_of(driver) if rate is None else noise_of(driver, 0, rate)  # as other callers ask the cache
        return dataclasses.replace(plain, kicks=kicks)
    x, mass, tail = _cells(driver)
    rate = needed_rate(driver) if rate is None else min(rate, float(tail[0]))
    if rate > _MOST_RATE:
        raise ParameterError(
            f"{driver} needs {rate:,.0f} jumps an interval, above the limit of {_MOST_RATE:,.0f}. "
            f"Lower {driver.shape_name} or the spacing: at this shape the driver is all but Brownian."
        )
    upper_edges = x * math.exp(_CELL_STEP / 2)
    lower_edges = upper_edges * math.exp(-_CELL_STEP)
    sizes = np.interp(np.arange(0, _TABLE_DEPTH, _TABLE_STEP), np.log(rate / tail), lower_edges)

    # The cells below the cut-off are pooled, each pool keeping its second and fourth moments.
    undrawn = np.clip(tail - rate, 0, mass)
    pools = np.arange(0, len(x), _POOLED_CELLS)
    second, fourth = (np.add.reduceat(undrawn * x**power, pools) for power in (2, 4))
    filled = fourth > 0
    second = second[filled]
    fourth = fourth[filled]
    return Noise(
        rate=rate,
        sizes=sizes,
        small_squares=fourth / second,
        small_mass=second**2 / fourth,
        diffusion=driver.brownian + float(second.sum()),
        kicks=kicks,
    )


_SPARE = 9  # standard deviations more points than are expected, so that they reach the end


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


class _Schedule(NamedTuple):
    """When a path's events come, which all shapes share. The first three fields are as in ``Events``."""

    gaps: np.ndarray
    ends: np.ndarray
    rests: np.ndarray
    depths: np.ndarray  # exponential, with the sign of the jump: a deeper point is a larger jump. A stop has 0
    stops: np.ndarray  # their positions among the events


def _uniforms(generator: np.random.Generator, count: int, precision: Any) -> np.ndarray:
    """Two rows of uniforms in (0, 1], which are 1 − ``generator.random`` in less time.

    NumPy's other samplers may change between its releases.
    """
    number = np.finfo(precision)
    size = number.dtype.itemsize
    words = generator.bit_generator.random_raw(2 * count * size // 8).view(f"u{size}")
    words >>= number.bits - number.nmant - 1
    uniforms = words.view(f"i{size}").astype(precision)
    uniforms *= -number.epsneg
    uniforms += 1
    return uniforms.reshape(2, count)


def _normals(generator: np.random.Generator, count: int, precision: type) -> np.ndarray:
    """Draw standard normals by Box and Muller's method."""
    uniforms, turns = _uniforms(generator, math.ceil(count / 2), precision)
    radii = np.sqrt(-2 * np.log(uniforms))
    angles = 2 * math.pi * turns
    return np.concatenate([radii * np.cos(angles), radii * np.sin(angles)])[:count]


def _points(generator: np.random.Generator, expected: float, precision: type) -> tuple[np.ndarray, np.ndarray]:
    """Draw the waits between the points of a Poisson process with the rate 1, and their signed depths."""
    uniforms, marks = _uniforms(generator, int(expected + _SPARE * (math.sqrt(expected) + _SPARE)), precision)
    waits = np.negative(np.log(uniforms, out=uniforms), out=uniforms)
    waits[-1] = np.inf
    marks *= 2
    marks -= 1
    marks -= np.finfo(marks.dtype).eps / 2  # which keeps a mark off zero
    depths = np.abs(marks)
    return waits, np.copysign(np.log(depths, out=depths), marks, out=depths)


@jit
def _cut(waits: np.ndarray, point_depths: np.ndarray, rate: float, line: Timeline) -> _Schedule:
    """Cut the points into intervals, and merge the stops among them."""
    gaps = np.empty(len(waits) + line.stops.sum(), waits.dtype)
    depths = np.empty_like(gaps)
    ends = np.empty(len(line.lengths), np.int64)
    rests = np.empty(len(line.lengths), waits.dtype)
    stop_positions = np.empty(line.stops.sum(), np.int64)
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
                depths[count] = point_depths[point]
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
    return _Schedule(gaps[:count], ends, rests, depths[:count], stop_positions)


@jit
def _kicked(
    schedule: _Schedule, jumps: np.ndarray, normals: np.ndarray, stretches: np.ndarray, variances: tuple[float, float]
) -> KickedEvents:
    """Put a Brownian kick at each stop. ``variances`` are the noise's diffusion, and its small jumps' part in that."""
    diffusion, small_variance = variances
    squares = jumps * jumps
    iterated_integrals = np.zeros_like(jumps)
    for k, position in enumerate(schedule.stops):
        variance = diffusion * stretches[k]
        kick = normals[k] * math.sqrt(variance)
        jumps[np.uint64(position)] = kick
        squares[np.uint64(position)] = small_variance * stretches[k]
        iterated_integrals[np.uint64(position)] = (kick * kick - variance) / 2
    return KickedEvents(schedule.gaps, jumps, squares, iterated_integrals, schedule.ends, schedule.rests)


def timed_events(
    noises: list[Noise], seed: int, stream: tuple[int, ...], line: Timeline, precision: type = np.float64
) -> list[Any]:
    """Draw one path's events for each of several noises, which differ in their shape alone and share all draws."""
    generator = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=stream)))
    rate = max(noise.rate for noise in noises)
    schedule = _cut(*_points(generator, rate * line.lengths.sum(), precision), rate, line)
    normals = _normals(generator, len(line.stretches), precision)
    lengths: np.ndarray = line.lengths.astype(precision)
    events = []
    for noise in noises:
        jumps = jumps_at(schedule.depths, schedule.depths, math.log(rate / noise.rate), noise.sizes)
        if noise.kicks:
            events.append(_kicked(schedule, jumps, normals, line.stretches, (noise.diffusion, noise.small_variance)))
        else:
            increments = normals * math.sqrt(noise.diffusion)
            events.append(Events(schedule.gaps, jumps, schedule.ends, schedule.rests, increments, lengths))
    return events
