"""The uncertainty of estimated parameters: weighted draws, or an asymptotic covariance.

Both kinds give ``covariance``, ``draws``, ``interval`` and ``times``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gridii.numerics.points import even_normals, weighted_quantiles
from gridii.numerics.scales import LOG, Scale

_NORMAL_DRAWS = 1024


@dataclass(frozen=True)
class Draws:
    """Weighted values of the parameters: (parameter, draw)."""

    values: np.ndarray
    weights: np.ndarray
    scales: tuple[Scale, ...]
    others: tuple["Draws", ...] = ()  # of further readings, which the intervals take in. One may have no weight

    @property
    def draws(self) -> "Draws":
        return self

    @cached_property
    def covariance(self) -> np.ndarray:
        """The parameters' covariance, by the delta method from that on their scales, such as the logarithm.

        A long right tail would upset the plain covariance of the draws.
        """
        varies = np.ptp(self.values, axis=1) > 0  # a fixed parameter may lie where its scale is infinite
        rows = zip(self.scales, self.values, varies, strict=True)
        scaled = [scale.forward(row) if is_free else np.zeros(len(row)) for scale, row, is_free in rows]
        means = scaled @ self.weights
        slopes = np.array([scale.slope(mean) for scale, mean in zip(self.scales, means, strict=True)])
        centred = (scaled - means[:, None]) * slopes[:, None]
        return (centred * self.weights) @ centred.T

    def times(self, factors: np.ndarray) -> "Draws":
        """The draws with each parameter multiplied by its factor."""
        others = tuple(other.times(factors) for other in self.others)
        return Draws(self.values * factors[:, None], self.weights, self.scales, others)

    def resampled(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """So many values (parameter, draw) of equal weight, in a random order. Each reading gets as many as these.

        The resampling is systematic, so their quantiles are those of the weighted values as nearly as may be.
        """
        readings = self, *self.others
        ends = np.concatenate([own.weights for own in readings]).cumsum()
        chosen = np.searchsorted(ends, (np.arange(count) + generator.random()) / count * ends[-1])
        return np.hstack([own.values for own in readings])[:, generator.permutation(chosen)]

    def interval(self, level: float) -> np.ndarray:
        """A row (lower, upper) of quantiles for each parameter, widened to take in each reading's."""
        ends = weighted_quantiles(self.values, self.weights, [0.5 - level / 2, 0.5 + level / 2])
        return hull([ends, *(other.interval(level) for other in self.others)]) if self.others else ends


def hull(intervals: list[np.ndarray]) -> np.ndarray:
    """The narrowest intervals that hold all the given ones. Each array has a row (lower, upper) for each quantity."""
    return np.column_stack([np.min(intervals, axis=(0, 2)), np.max(intervals, axis=(0, 2))])


@dataclass(frozen=True)
class Asymptotic:
    """An asymptotic covariance of positive parameters. Intervals are normal in the logarithms, so they stay so."""

    centre: np.ndarray
    log_covariance: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.log_covariance * np.outer(self.centre, self.centre)

    def times(self, factors: np.ndarray) -> "Asymptotic":
        return Asymptotic(self.centre * factors, self.log_covariance)

    @property
    def draws(self) -> Draws:
        """Evenly spread draws from the log-normal law, with equal weights."""
        variances, directions = np.linalg.eigh(self.log_covariance)
        logs = directions * np.sqrt(np.maximum(variances, 0)) @ even_normals(_NORMAL_DRAWS, len(self.centre))
        return Draws(self.centre[:, None] * np.exp(logs), np.full(_NORMAL_DRAWS, 1 / _NORMAL_DRAWS), (LOG,) * len(logs))

    def interval(self, level: float) -> np.ndarray:
        reach = ndtri(0.5 + level / 2) * np.sqrt(np.diag(self.log_covariance))
        return self.centre[:, None] * np.exp(np.outer(reach, [-1, 1]))


Uncertainty = Draws | Asymptotic | str  # the text says why there is none
