"""How sure an estimator is of the parameters, per sampling interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gridii.model.base import Model
from gridii.numerics.points import even_normals, weighted_quantiles
from gridii.numerics.scales import LOG, Scale

_NORMAL_DRAWS = 1024
_WIDEST_LOG_VARIANCE = 25.0  # a standard error of a factor of 150 says nothing


@dataclass(frozen=True)
class Draws:
    """Weighted values of the model's parameters, and of the driver's shape if it is estimated: (parameter, draw)."""

    values: np.ndarray
    weights: np.ndarray
    scales: tuple[Scale, ...]
    others: tuple["Draws", ...] = ()  # the draws of plausible boundary submodels, which the intervals take in

    @property
    def draws(self) -> "Draws":
        return self

    @cached_property
    def covariance(self) -> np.ndarray:
        """That on the parameters' scales, carried over by the delta method, which a long right tail does not upset."""
        scaled = [scale.forward(row) for scale, row in zip(self.scales, self.values, strict=True)]
        means = scaled @ self.weights
        slopes = np.array([scale.slope(mean) for scale, mean in zip(self.scales, means, strict=True)])
        centred = (scaled - means[:, None]) * slopes[:, None]
        return (centred * self.weights) @ centred.T

    def interval(self, level: float) -> np.ndarray:
        ends = weighted_quantiles(self.values, self.weights, [0.5 - level / 2, 0.5 + level / 2])
        return hull([ends, *(other.interval(level) for other in self.others)]) if self.others else ends


def hull(intervals: list[np.ndarray]) -> np.ndarray:
    """Each is (quantity, end)."""
    return np.column_stack([np.min(intervals, axis=(0, 2)), np.max(intervals, axis=(0, 2))])


@dataclass(frozen=True)
class Asymptotic:
    """An asymptotic covariance of positive parameters. Intervals are normal in the logarithms, so they stay so."""

    centre: np.ndarray
    log_covariance: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.log_covariance * np.outer(self.centre, self.centre)

    @property
    def draws(self) -> Draws:
        variances, directions = np.linalg.eigh(self.log_covariance)
        logs = directions * np.sqrt(np.maximum(variances, 0)) @ even_normals(_NORMAL_DRAWS, len(self.centre))
        return Draws(self.centre[:, None] * np.exp(logs), np.full(_NORMAL_DRAWS, 1 / _NORMAL_DRAWS), (LOG,) * len(logs))

    def interval(self, level: float) -> np.ndarray:
        reach = ndtri(0.5 + level / 2) * np.sqrt(np.diag(self.log_covariance))
        return self.centre[:, None] * np.exp(np.outer(reach, [-1, 1]))


Uncertainty = Draws | Asymptotic | str  # the text says why there is none


def asymptotic(model: Model, log_covariance: np.ndarray) -> Uncertainty:
    variances = np.diag(log_covariance)
    if not np.all(np.isfinite(log_covariance)) or not np.all((variances > 0) & (variances < _WIDEST_LOG_VARIANCE)):
        return "the sample does not identify all three parameters, so their covariance is singular"
    return Asymptotic(np.array(list(model.values.values())), (log_covariance + log_covariance.T) / 2)
