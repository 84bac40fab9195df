"""The driver's events over intervals of any lengths.

As in ``noise``, jumps are drawn by inverting the tail of ν at the points of a Poisson process, so several shapes can
share them. Brownian kicks are spread evenly within each interval, so even the shortest has one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.models.noise import Events, KickedEvents, Noise, jumps_at
from gridii.numerics.jit import jit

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
