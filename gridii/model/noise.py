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

from gridii.errors import ParameterError
from gridii.model.drivers import Driver
from gridii.numerics.jit import inner, jit, jit_in_place

BLOCK = 2048  # intervals drawn at once
_LEAST_RATE = 6.0  # jumps an interval; for variance gamma with C = 1 that is a cut-off of 0.02
_MOST_RATE = 5000.0
_LOST_FOURTH_MOMENT = 5e-4  # the largest share of ∫x⁴ν, and so of the variance of log σ², below the cut-off
_FINITE_RATE = 50.0  # a driver with fewer jumps than this is drawn whole
_TABLE_STEP = 1 / 256


class Events(NamedTuple):
    """Interval i holds the jumps ``ends[i-1]:ends[i]``."""

    gaps: np.ndarray  # time before each jump, from the previous jump or the interval's start
    jumps: np.ndarray
    ends: np.ndarray
    rests: np.ndarray  # time from each interval's last jump to its end
    normals: np.ndarray  # each interval's Brownian increment, per unit of √∫σ²dt


class KickedEvents(NamedTuple):
    """For a model whose σ² feels the Brownian part. That comes in kicks at even times, which count among the jumps."""

    gaps: np.ndarray
    jumps: np.ndarray  # for a kick, the Brownian increment w over its stretch of time
    squares: np.ndarray  # what it adds to [L]ᵈ: for a kick, the squares of the jumps that are not drawn
    bends: np.ndarray  # ∫w dw over a kick, which is (w² − E w²)/2; and 0 for a jump
    ends: np.ndarray
    rests: np.ndarray


@inner
def jumps_of(events: Events | KickedEvents, i: int) -> range:
    """The jumps of interval i. They count unsigned, so that numba adds no test for a negative index."""
    return range(np.uint64(events.ends[i - 1] if i else 0), np.uint64(events.ends[i]))


@dataclass(frozen=True)
class Noise:
    rate: float  # jumps drawn per interval
    sizes: np.ndarray  # sizes[j] is exceeded rate·exp(−j·_TABLE_STEP) times an interval
    small_squares: np.ndarray  # a quadrature rule for ν below the cut-off
    small_mass: np.ndarray
    diffusion: float  # variance of the Brownian part, small jumps included
    kicks: int  # an interval; with none, a block holds ``Events``

    def small_growth(self, phi: ArrayLike) -> np.ndarray:
        """∫log(1 + φx²) ν(dx) over the jumps that are not drawn."""
        distinct, where = np.unique(phi, return_inverse=True)
        growth = (np.log1p(distinct[:, None] * self.small_squares) * self.small_mass).sum(axis=1)
        return growth[where].reshape(np.shape(phi))

    def block(self, seed: int, stream: tuple[int, ...], index: int, precision: type = np.float64) -> Any:
        """Intervals ``index·BLOCK`` onwards of one path. Negative indices are the burn-in.

        Logarithms take much of the time. At a ``precision`` of float32 they move a jump by about 1e-6 of an interval.
        """
        key = (*stream, int(index < 0), abs(index))
        bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))
        generator, steps = np.random.Generator(bits), max(self.kicks, 1)
        if index < 0 and not self.kicks:  # only returns need the normals
            normals = np.zeros(BLOCK)
            bits.advance(2 * BLOCK)
        else:  # only uniforms are taken from NumPy, whose other samplers may change between its releases
            radius, angle = generator.random((2, BLOCK * steps))
            normals = np.sqrt(-2 * self.diffusion / steps * np.log1p(-radius)) * np.cos(2 * np.pi * angle)
        layers = [_layer(generator, k, self.rate, precision) for k in range(math.ceil(self.rate / _LEAST_RATE))]
        while len(layers) > 1:
            layers = [*layers[2:], _merged(*layers[0], *layers[1])]
        times, marks = layers[0]
        depths = np.log(self.rate / np.abs(marks, dtype=precision)).astype(float, copy=False)
        events = Events._make((*_schedule(times, marks, depths, self.sizes), normals))
        if not self.kicks:
            return events
        small = float(self.small_squares @ self.small_mass)
        return KickedEvents._make(_with_kicks(events, self.diffusion / steps, small / steps))


def _layer(generator: np.random.Generator, k: int, rate: float, precision: type) -> tuple[np.ndarray, np.ndarray]:
    """Times and signed marks of a unit Poisson process, with |mark| from k to k + 1 times ``_LEAST_RATE``."""
    expected = BLOCK * _LEAST_RATE
    waits, marks = generator.random((2, int(expected + 9 * math.sqrt(expected))))
    logs = np.log(np.subtract(1, waits, out=waits).astype(precision, copy=False))
    waits[:] = logs
    count = _place(waits, marks, k * _LEAST_RATE, rate)
    return waits[:count], marks[:count]


@jit_in_place
def _place(logs: np.ndarray, uniforms: np.ndarray, lowest: float, rate: float) -> int:
    """Overwrite both with the times and marks of the points in the block and below ``rate``, and count those."""
    total, count = 0.0, np.uint64(0)
    for point in range(len(logs)):
        total += logs[point]
        size = 2 * uniforms[point] - 1 + 2.0**-53  # the offset keeps a mark off zero
        mark = math.copysign(abs(size * _LEAST_RATE) + lowest, size)
        logs[count], uniforms[count] = total / -_LEAST_RATE, mark
        count += np.uint64((abs(mark) <= rate) & (total > -BLOCK * _LEAST_RATE))
    return int(count)


@jit
def _merged(times: np.ndarray, marks: np.ndarray, other_times: np.ndarray, other_marks: np.ndarray) -> tuple:
    """Without branches, which would go either way."""
    out, i, j, one = np.empty((2, len(times) + len(other_times))), np.uint64(0), np.uint64(0), np.uint64(1)
    while i < len(times) and j < len(other_times):
        time, mark, other_time, other_mark = times[i], marks[i], other_times[j], other_marks[j]
        first = np.uint64(time <= other_time)
        out[0, i + j], out[1, i + j] = min(time, other_time), mark * first + other_mark * (one - first)
        i, j = i + first, j + (one - first)
    for k in range(i, len(times)):
        out[0, k + j], out[1, k + j] = times[k], marks[k]
    for k in range(j, len(other_times)):
        out[0, k + i], out[1, k + i] = other_times[k], other_marks[k]
    return out[0], out[1]


@jit
def _schedule(times: np.ndarray, marks: np.ndarray, depths: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    gaps, jumps = np.empty(len(times)), np.empty(len(times))
    ends, rests, earlier = np.zeros(BLOCK, np.int64), np.ones(BLOCK), 0.0
    for point in range(len(times)):
        time, place = times[point], min(depths[point] / _TABLE_STEP, len(sizes) - 2.0)
        i, j = np.uint64(min(int(time), BLOCK - 1)), np.uint64(int(place))
        size = sizes[j] + (place - j) * (sizes[j + np.uint64(1)] - sizes[j])
        gaps[point], jumps[point], earlier = time - max(earlier, i), math.copysign(size, marks[point]), time
        ends[i], rests[i] = point + 1, i + 1 - time
    for k in range(1, BLOCK):
        ends[k] = max(ends[k], ends[k - 1])
    return gaps, jumps, ends, rests


@jit
def _with_kicks(events: Events, variance: float, small_squares: float) -> tuple[np.ndarray, ...]:
    """Each kick stands in the middle of its stretch, which makes the splitting exact to second order."""
    kicks, total = len(events.normals) // BLOCK, len(events.jumps) + len(events.normals)
    gaps, jumps, squares, bends = np.empty(total), np.empty(total), np.empty(total), np.empty(total)
    ends, rests, j, count = np.empty(BLOCK, np.int64), np.empty(BLOCK), 0, 0
    for i in range(BLOCK):
        now = last_jump = 0.0
        kick = 0
        while kick < kicks or j < events.ends[i]:
            jump_time = last_jump + events.gaps[j] if j < events.ends[i] else np.inf
            kick_time = (kick + 0.5) / kicks if kick < kicks else np.inf
            if jump_time < kick_time:
                x = events.jumps[j]
                squares[count], bends[count], last_jump, j = x * x, 0.0, jump_time, j + 1
            else:
                x = events.normals[i * kicks + kick]
                squares[count], bends[count], kick = small_squares, (x * x - variance) / 2, kick + 1
            time = min(jump_time, kick_time)
            gaps[count], jumps[count], now, count = time - now, x, time, count + 1
        ends[i], rests[i] = count, max(1 - now, 0.0)
    return gaps, jumps, squares, bends, ends, rests


@lru_cache(maxsize=64)
def noise_of(driver: Driver, kicks: int = 0) -> Noise:
    if kicks:
        return dataclasses.replace(noise_of(driver), kicks=kicks)
    step = 1 / 1024
    x, mass = driver.jump_measure(step)
    x, mass = x[mass > 1e-200], mass[mass > 1e-200]
    upper_edges = x * math.exp(step / 2)
    tail = np.cumsum(mass[::-1])[::-1]  # the rate of jumps above each cell's lower edge
    fourth = np.cumsum(mass * x**4)
    needed = float(np.interp(_LOST_FOURTH_MOMENT * fourth[-1], fourth[:-1], tail[1:]))
    is_finite = mass[0] < 1e-9 * step * tail[0] and tail[0] < _FINITE_RATE
    rate = float(tail[0] if is_finite else min(max(needed, _LEAST_RATE), tail[0]))
    if rate > _MOST_RATE:
        raise ParameterError(
            f"{driver} needs {rate:,.0f} jumps an interval, above the limit of {_MOST_RATE:,.0f}. "
            f"Lower {driver.shape_name} or the spacing: at this shape the driver is all but Brownian."
        )
    sizes = np.interp(np.arange(0, 40, _TABLE_STEP), np.log(rate / tail), upper_edges * math.exp(-step))
    small = np.clip(tail - rate, 0, mass)
    # Cells are pooled 64 at a time, each pool keeping its second and fourth moments.
    second, fourth = (np.add.reduceat(small * x**power, np.arange(0, len(x), 64)) for power in (2, 4))
    second, fourth = second[fourth > 0], fourth[fourth > 0]
    return Noise(rate, sizes, fourth / second, second**2 / fourth, driver.brownian + float(second.sum()), kicks)
