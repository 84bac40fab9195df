"""Indirect inference with the exact binding function, the paper's II*."""

import math
from functools import partial
from typing import Any

import numpy as np

from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.squares import relative_autocovariances
from gridii.cogarch.paper.asymptotics import moment_warning, optimal_weight, sandwich
from gridii.cogarch.paper.distance import Candidates, distances, is_optimal, weight_matrix
from gridii.cogarch.statistics.autoregression import YuleWalker, levinson
from gridii.errors import EstimationError

# The search runs over log a, with a = −Ψ(1), and the log of the kurtosis in excess of the driver's own. Every such
# point has Ψ(2) < 0, and the narrow valley in which Ω = I holds γ(0) runs along an axis.
_BOUNDS = np.log([[1e-5, 5.0], [1e-4, 1e4]])
# The mesh scores 25 points in one call. ``scipy.optimize`` would take them one by one, and is slow to import.
_MESH = np.mgrid[-1:1:5j, -1:1:5j].reshape(2, -1)
_MOST_MOVES = 200
_SHRINK = 0.35  # the next mesh still spans the best point's cell
_GROW = 1.5  # the mesh speeds up along a valley
_NO_MINIMUM = (
    "ii-star finds no minimum inside the region Ψ(2) < 0: the sample shows too little clustering, or its kurtosis "
    "does not suit this driver. Use the default estimator, which also estimates the driver's shape."
)


def _phi_of(decay: np.ndarray, excess: np.ndarray, fourth: float) -> np.ndarray:
    """The φ at which Var W/(E W)² is 2 + m₄ + excess, where m₄ is the jumps' ``fourth`` moment.

    With a the decay and s = 6(1 − (1 − e⁻ᵃ)/a), it solves (excess + m₄ + s/a)φ² + 2sφ = 2a·excess/m₄.
    """
    s = 6 * (1 + np.expm1(-decay) / decay)
    constant = 2 * decay * excess / fourth
    return constant / (s + np.sqrt(s * s + (excess + fourth + s / decay) * constant))


def _search(observed: np.ndarray, driver: Driver, omega: np.ndarray) -> Cogarch:
    """The model whose binding function is nearest to the observed statistic.

    A coarse grid gives a start. Then a mesh moves to its best point. It shrinks if that is inside, and otherwise grows
    along the axes where that is on its rim.
    """
    order = len(observed) - 2
    fourth = driver.jump_moment(2)

    def best_of(points: np.ndarray) -> tuple[int, float, float]:
        """The index of the nearest point, and its β and φ."""
        decay, excess = np.exp(points)
        phi = _phi_of(decay, excess, fourth)
        gamma = relative_autocovariances(decay, phi, driver, order)
        coefficients = np.hstack([levinson(row[:, None]) for row in gamma])
        values, beta = distances(Candidates(1 / decay, coefficients, gamma[:, 0]), observed, omega)
        best = int(np.argmin(values))
        return best, beta[best], phi[best]

    kurtosis = observed[-1] / observed[0] ** 2
    if kurtosis < (2 + fourth) / 2:  # half of what constant volatility would give
        raise EstimationError(_NO_MINIMUM)
    seen = math.log(np.clip(kurtosis - 2 - fourth, 1e-2, 1e2))
    points = np.array(np.meshgrid(np.linspace(-9, 1, 14), seen + np.arange(-4.0, 5))).reshape(2, -1)
    best, _, _ = best_of(points)
    centre = points[:, best]
    reach = np.ones(2)
    for _ in range(_MOST_MOVES):
        points = np.clip(centre[:, None] + reach[:, None] * _MESH, _BOUNDS[:, :1], _BOUNDS[:, 1:])
        best, beta, phi = best_of(points)
        centre = points[:, best]
        inside = np.abs(_MESH[:, best]) < 1
        if np.any(centre[:, None] == _BOUNDS):
            break
        reach = reach * _SHRINK if inside.all() else np.where(inside, reach, reach * _GROW)
        if reach.max() < 1e-5:
            return Cogarch(beta, math.exp(centre[0]) + phi * (1 - driver.brownian), phi, driver=driver)
    raise EstimationError(_NO_MINIMUM)


def from_statistic(observed: np.ndarray, driver: Driver, weight: Any = None) -> tuple[Cogarch, np.ndarray]:
    """The model that is nearest to a statistic, and the Ω by which it is."""
    omega = weight_matrix(weight, observed)
    model = _search(observed, driver, omega)
    if is_optimal(weight):
        omega = optimal_weight(model, len(observed) - 2)
        model = _search(observed, driver, omega)
    return model, omega


def solve(returns: np.ndarray, driver: Driver, order: int, weight: Any) -> ProcessEstimate:
    """Estimate by the least distance from the autoregression of this order to its exact limit."""
    model, omega = from_statistic(YuleWalker(order).of_sample(returns), driver, weight)
    uncertainty = partial(sandwich, returns, model, order, omega)
    return ProcessEstimate.of(model, "ii-star", len(returns), uncertainty, moment_warning(model))
