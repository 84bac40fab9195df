"""Bounded features of a filter's residuals z = G/√h, gathered in lanes.

z² is capped, and u = z²/(ν + z²) − 1/(ν + 1) is a bounded measure of size with mean near zero. An echo measures the
clustering that the filter has left in u, through a sum of the past u with fading weights.
"""

from typing import Any, NamedTuple

import numpy as np

from gridii.cogarch.statistics.scoring import CAP, DEGREES
from gridii.numerics.jit import inner
from gridii.numerics.lanes import fill, least, sqrt, store

# The rates at which the weights fade, each one over a memory in returns.
_SHORT_RATE = 1 / 2  # faster than any filter's decay
_MIDDLE_RATE = 1 / 40  # between the two factors of a daily series
_SLOW_RATE = 1 / 200  # slower than any filter's decay
_FEW_RATE = 1 / 3  # for signs: within the fast factor's memory
_MANY_RATE = 1 / 20  # for signs: beyond that memory


class SizeSums(NamedTuple):
    """Running sums that describe the sizes of the residuals."""

    inverses: Any  # Σ 1/h
    roots: Any  # Σ √|z|
    sizes: Any  # Σ |z|
    powers: Any  # Σ z²
    spread: Any  # Σ u²
    short: Any  # Σ u·(recent before it)
    slow: Any  # Σ distant², scaled to Σ u² where u is independent
    recent: Any  # u summed with weights that fade at the short rate
    distant: Any  # u summed with weights that fade at the slow rate

    def level(self, n: Any) -> np.ndarray:
        """Give the log of the harmonic mean of h."""
        return -np.log(self.inverses / n)

    def peak(self, n: Any) -> np.ndarray:
        """Give log mean √|z| − ½ log mean |z|, which is lower the more residuals lie near zero."""
        return np.log(self.roots / n) - np.log(self.sizes / n) / 2

    def tail(self, n: Any) -> np.ndarray:
        """Give ½ log mean z² − log mean |z|, which is higher the heavier the tails are."""
        return np.log(self.powers / n) / 2 - np.log(self.sizes / n)

    def short_echo(self) -> np.ndarray:
        """Give the autocorrelations of u, summed with weights that fade at the short rate."""
        return self.short / self.spread

    def slow_echo(self) -> np.ndarray:
        """Give the log variance ratio of u over the slow memory, which is about 0 where u is independent."""
        return np.log(self.slow / self.spread)


@inner
def no_sizes(like: np.ndarray) -> SizeSums:
    zero = fill(like, 0.0)
    return SizeSums(zero, zero, zero, zero, zero, zero, zero, zero, zero)


@inner
def add_size(sums: SizeSums, square: Any, h: Any) -> SizeSums:
    """Add the residual of one squared return to the sums."""
    inverse = 1.0 / h
    power = least(square * inverse, CAP)
    size = sqrt(power)
    u = power / (power + DEGREES) - 1 / (DEGREES + 1)
    distant = sums.distant * (1 - _SLOW_RATE) + u
    return SizeSums(
        inverses=sums.inverses + inverse,
        roots=sums.roots + sqrt(size),
        sizes=sums.sizes + size,
        powers=sums.powers + power,
        spread=sums.spread + u * u,
        short=sums.short + u * sums.recent,
        slow=sums.slow + distant * distant * (2 * _SLOW_RATE),
        recent=sums.recent * (1 - _SHORT_RATE) + u,
        distant=distant,
    )


class SignSums(NamedTuple):
    """Running sums that relate the residuals' sizes to their signs, through the bounded residual b = z/√(ν + z²)."""

    spread: Any  # Σ b²
    recent: Any  # Σ u·(last few before it)
    earlier: Any  # Σ u·(last many before it)
    skew: Any  # Σ u·b
    middle: Any  # as ``Sizes.slow``, over a shorter range
    last_few: Any  # b summed with weights that fade over a few returns
    last_many: Any  # b summed with weights that fade over many
    last_sizes: Any  # u summed with weights that fade at the middle rate

    def middle_echo(self, size_spread: Any) -> np.ndarray:
        """Give the log variance ratio of u over the middle memory. ``size_spread`` is Σ u²."""
        return np.log(self.middle / size_spread)

    def correlations(self, size_spread: Any) -> list[np.ndarray]:
        """Give the correlations of u with the last few b, with the last many, and with its own."""
        unit = np.sqrt(self.spread * size_spread)
        return [self.recent / unit, self.earlier / unit, self.skew / unit]


@inner
def no_signs(like: np.ndarray) -> SignSums:
    zero = fill(like, 0.0)
    return SignSums(zero, zero, zero, zero, zero, zero, zero, zero)


@inner
def add_sign(sums: SignSums, z: Any) -> SignSums:
    """Add one residual to the sums."""
    b = z / sqrt(z * z + DEGREES)
    u = b * b - 1 / (DEGREES + 1)
    last_sizes = sums.last_sizes * (1 - _MIDDLE_RATE) + u
    return SignSums(
        spread=sums.spread + b * b,
        recent=sums.recent + u * sums.last_few,
        earlier=sums.earlier + u * sums.last_many,
        skew=sums.skew + u * b,
        middle=sums.middle + last_sizes * last_sizes * (2 * _MIDDLE_RATE),
        last_few=sums.last_few * (1 - _FEW_RATE) + b,
        last_many=sums.last_many * (1 - _MANY_RATE) + b,
        last_sizes=last_sizes,
    )


@inner
def store_all(out: np.ndarray, first: int, values: tuple) -> None:
    """Store a tuple of lanes in the rows from ``first`` on."""
    for k in range(len(values)):
        store(out, first + k, values[k])
