"""Draws of the driver, at spacing 1, as events that every node of a grid can share.

Jumps above a cut-off are drawn by inverting the tail of ν at the points of a Poisson process. The points depend on
the seed, the path and the block of time alone, so the noise is also common to all shapes of a driver. Smaller jumps
become Brownian noise of the same variance, and their steady push on log σ² is taken off η, which leaves λ exact.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridii.errors import ParameterError
from gridii.model.drivers import Driver
from gridii.numerics.jit import inner, jit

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


@inner
def jumps_of(events: Events, i: int) -> range:
    """The jumps of interval i. They count unsigned, so that numba adds no test for a negative index."""
    return range(np.uint64(events.ends[i - 1] if i else 0), np.uint64(events.ends[i]))


@dataclass(frozen=True)
class Noise:
    rate: float  # jumps drawn per interval
    sizes: np.ndarray  # sizes[j] is exceeded rate·exp(−j·_TABLE_STEP) times an interval
    small_squares: np.ndarray  # a quadrature rule for ν below the cut-off
    small_mass: np.ndarray
    diffusion: float  # variance of the Brownian part, small jumps included

    def small_growth(self, phi: ArrayLike) -> np.ndarray:
        """∫log(1 + φx²) ν(dx) over the jumps that are not drawn."""
        distinct, where = np.unique(phi, return_inverse=True)
        growth = (np.log1p(distinct[:, None] * self.small_squares) * self.small_mass).sum(axis=1)
        return growth[where].reshape(np.shape(phi))

    def block(self, seed: int, stream: tuple[int, ...], index: int) -> Events:
        """Intervals ``index·BLOCK`` onwards of one path. Negative indices are the burn-in."""
        key = (*stream, int(index < 0), abs(index))
        generator = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
        # Only uniforms are taken from NumPy, whose other samplers may change between its releases.
        radius, angle = generator.random((2, BLOCK))
        normals = np.sqrt(-2 * self.diffusion * np.log1p(-radius)) * np.cos(2 * np.pi * angle)
        layers = [_layer(generator, k) for k in range(math.ceil(self.rate / _LEAST_RATE))]
        times, marks = layers[0]
        if len(layers) > 1:
            times, marks = np.concatenate(layers, axis=1)
            order = np.argsort(times, kind="stable")
            times, marks = times[order], marks[order]
        depths = np.log(self.rate / np.abs(marks))
        return Events._make((*_schedule(times, marks, depths, self.sizes), normals))


def _layer(generator: np.random.Generator, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Times and signed marks of a unit Poisson process, with |mark| from k to k + 1 times ``_LEAST_RATE``."""
    expected = BLOCK * _LEAST_RATE
    waits, marks = generator.random((2, int(expected + 9 * math.sqrt(expected))))
    times = np.cumsum(np.log(1 - waits)) / -_LEAST_RATE
    marks = (2 * marks - 1 + 2.0**-53) * _LEAST_RATE  # the offset keeps a mark off zero
    return times, marks + np.copysign(k * _LEAST_RATE, marks) if k else marks


@jit
def _schedule(times: np.ndarray, marks: np.ndarray, depths: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    gaps, jumps = np.empty(len(times)), np.empty(len(times))
    ends, rests = np.empty(BLOCK, np.int64), np.empty(BLOCK)
    point = count = 0
    for i in range(BLOCK):
        now = float(i)
        while point < len(times) and times[point] < i + 1:
            if depths[point] >= 0:
                place = min(depths[point] / _TABLE_STEP, len(sizes) - 2.0)
                j = int(place)
                jumps[count] = math.copysign(sizes[j] + (place - j) * (sizes[j + 1] - sizes[j]), marks[point])
                gaps[count], now = times[point] - now, times[point]
                count += 1
            point += 1
        ends[i], rests[i] = count, i + 1 - now
    return gaps[:count], jumps[:count], ends, rests


@lru_cache(maxsize=64)
def noise_of(driver: Driver) -> Noise:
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
    return Noise(rate, sizes, fourth / second, second**2 / fourth, driver.brownian + float(second.sum()))
