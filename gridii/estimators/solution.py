"""What every estimator returns. All of it is per sampling interval; the Fit converts to the user's unit of time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gridii.model.cogarch import Cogarch


@cache
def even_points(count: int) -> np.ndarray:
    """(4, count) points that fill the unit cube evenly: Hammersley's, which mirror each index's digits."""
    k = np.arange(1, count + 1)
    mirrored = [sum(k // base**j % base / base ** (j + 1) for j in range(count.bit_length())) for base in (2, 3, 5)]
    return np.array([(k - 0.5) / count, *mirrored])


@cache
def even_normals(count: int) -> np.ndarray:
    return np.vectorize(NormalDist().inv_cdf)(even_points(count))


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """(row, share): the quantiles of each row of values, which may be +inf. The weights sum to 1."""
    order = values.argsort(axis=1)
    ordered = weights[order]
    middles = ordered.cumsum(axis=1) - ordered / 2
    found = np.array([np.interp(shares, middles[k], row[order[k]]) for k, row in enumerate(values)])
    return np.where(np.isnan(found), np.inf, found)


@dataclass(frozen=True)
class Draws:
    """Weighted values of (β, η, φ), and of the driver's shape if it is estimated, as (parameter, draw)."""

    values: np.ndarray
    weights: np.ndarray

    @property
    def draws(self) -> "Draws":
        return self

    @cached_property
    def covariance(self) -> np.ndarray:
        """That of the logarithms, carried over by the delta method, which a long right tail does not upset."""
        logs = np.log(self.values)
        mean = (logs @ self.weights)[:, None]
        centred = (logs - mean) * np.exp(mean)
        return (centred * self.weights) @ centred.T

    def interval(self, level: float) -> np.ndarray:
        return weighted_quantiles(self.values, self.weights, [0.5 - level / 2, 0.5 + level / 2])


@dataclass(frozen=True)
class Asymptotic:
    """An asymptotic covariance of (β, η, φ). Intervals are normal in the logarithms, so they stay positive."""

    centre: np.ndarray
    log_covariance: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.log_covariance * np.outer(self.centre, self.centre)

    @property
    def draws(self) -> Draws:
        variances, directions = np.linalg.eigh(self.log_covariance)
        logs = directions * np.sqrt(np.maximum(variances, 0)) @ even_normals(1024)[:3]
        return Draws(self.centre[:, None] * np.exp(logs), np.full(1024, 1 / 1024))

    def interval(self, level: float) -> np.ndarray:
        reach = NormalDist().inv_cdf(0.5 + level / 2) * np.sqrt(np.diag(self.log_covariance))
        return self.centre[:, None] * np.exp(np.outer(reach, [-1, 1]))


def asymptotic(model: Cogarch, log_covariance: np.ndarray) -> "Asymptotic | str":
    if not np.all(np.isfinite(log_covariance)) or not np.all(
        (np.diag(log_covariance) > 0) & (np.diag(log_covariance) < 25)
    ):
        return "the sample does not identify all three parameters, so their covariance is singular"
    return Asymptotic(np.array([model.beta, model.eta, model.phi]), (log_covariance + log_covariance.T) / 2)


Uncertainty = Draws | Asymptotic | str  # the text says why there is none


class Surface(NamedTuple):
    """The distance from the sample over a mesh of (η, φ), at the best β and shape. NaN marks points left out."""

    eta: np.ndarray
    phi: np.ndarray
    distance: np.ndarray


@dataclass(frozen=True)
class Solution:
    model: Cogarch
    uncertainty: Callable[[], Uncertainty]  # worked out on demand
    warnings: tuple[str, ...] = ()
    mean: float = 0.0  # of the returns; 0 where the estimator assumes none
    estimates_shape: bool = False
    p_value: float | None = None  # of the model check
    surface: Callable[[], Surface] | None = None
    centre: float = 0.0  # the parameters describe the returns' distances from this, so the filter uses it too


def moment_warning(model: Cogarch) -> tuple[str, ...]:
    if model.psi(4) < 0:
        return ()
    return (
        f"The eighth moment of returns does not exist at the estimate (Ψ(4) = {model.psi(4):.3g}), and the theory "
        "behind these intervals needs it. Use the default estimator, which needs no moments.",
    )
