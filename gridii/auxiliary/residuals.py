"""Bounded features of a filter's residuals z = G/√h, gathered in lanes.

z² is capped, and u = z²/(ν + z²) − 1/(ν + 1) is a bounded measure of size with mean near zero.
"""

from typing import Any, NamedTuple

import numpy as np

from gridii.auxiliary.scoring import CAP, DEGREES
from gridii.numerics.jit import inner
from gridii.numerics.lanes import fill, least, sqrt, store

_SHORT_RATE, _SLOW_RATE = 1 / 2, 1 / 200  # one echo is faster than any filter's decay, and one is slower
_MIDDLE_RATE = 1 / 40  # between the two factors of a daily series
_FEW_RATE, _MANY_RATE = 1 / 3, 1 / 20  # a sign's effect is sought on either side of the fast factor's memory


class Sizes(NamedTuple):
    inverses: Any  # Σ 1/h
    roots: Any  # Σ √|z|
    sizes: Any  # Σ |z|
    powers: Any  # Σ z²
    spread: Any  # Σ u²
    short: Any  # Σ u·(recent before it)
    slow: Any  # Σ distant², scaled to Σ u² where u is independent
    recent: Any  # u summed with fading weights
    distant: Any

    def level(self, n: Any) -> np.ndarray:
        return -np.log(self.inverses / n)

    def peak(self, n: Any) -> np.ndarray:
        return np.log(self.roots / n) - np.log(self.sizes / n) / 2

    def tail(self, n: Any) -> np.ndarray:
        return np.log(self.powers / n) / 2 - np.log(self.sizes / n)

    def short_echo(self) -> np.ndarray:
        return self.short / self.spread

    def slow_echo(self) -> np.ndarray:
        return np.log(self.slow / self.spread)


@inner
def no_sizes(like: np.ndarray) -> Sizes:
    zero = fill(like, 0.0)
    return Sizes(zero, zero, zero, zero, zero, zero, zero, zero, zero)


@inner
def add_size(sums: Sizes, square: Any, h: Any) -> Sizes:
    inverse = 1.0 / h
    power = least(square * inverse, CAP)
    size, u = sqrt(power), power / (power + DEGREES) - 1 / (DEGREES + 1)
    distant = sums.distant * (1 - _SLOW_RATE) + u
    return Sizes(
        sums.inverses + inverse,
        sums.roots + sqrt(size),
        sums.sizes + size,
        sums.powers + power,
        sums.spread + u * u,
        sums.short + u * sums.recent,
        sums.slow + distant * distant * (2 * _SLOW_RATE),
        sums.recent * (1 - _SHORT_RATE) + u,
        distant,
    )


class Signs(NamedTuple):
    """With b = z/√(ν + z²), a bounded residual that keeps its sign."""

    spread: Any  # Σ b²
    recent: Any  # Σ u·(last few before it)
    earlier: Any  # Σ u·(last many before it)
    skew: Any  # Σ u·b
    middle: Any  # as ``Sizes.slow``, over a shorter range
    last_few: Any  # b summed with fading weights
    last_many: Any
    last_sizes: Any  # and u

    def correlations(self, size_spread: Any) -> list[np.ndarray]:
        """Of u with the last few signs, with the last many, and with its own."""
        unit = np.sqrt(self.spread * size_spread)
        return [self.recent / unit, self.earlier / unit, self.skew / unit]


@inner
def no_signs(like: np.ndarray) -> Signs:
    zero = fill(like, 0.0)
    return Signs(zero, zero, zero, zero, zero, zero, zero, zero)


@inner
def add_sign(sums: Signs, z: Any) -> Signs:
    b = z / sqrt(z * z + DEGREES)
    u = b * b - 1 / (DEGREES + 1)
    last_sizes = sums.last_sizes * (1 - _MIDDLE_RATE) + u
    return Signs(
        sums.spread + b * b,
        sums.recent + u * sums.last_few,
        sums.earlier + u * sums.last_many,
        sums.skew + u * b,
        sums.middle + last_sizes * last_sizes * (2 * _MIDDLE_RATE),
        sums.last_few * (1 - _FEW_RATE) + b,
        sums.last_many * (1 - _MANY_RATE) + b,
        last_sizes,
    )


@inner
def store_all(out: np.ndarray, first: int, values: tuple) -> None:
    for k in range(len(values)):
        store(out, first + k, values[k])
