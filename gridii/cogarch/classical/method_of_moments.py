"""The method of moments of Haug, Klüppelberg, Lindner and Zapp (2007)."""

import math
from functools import partial

import numpy as np

from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.paper.asymptotics import asymptotic, moment_covariance, moment_warning
from gridii.cogarch.statistics.autoregression import autocovariances
from gridii.engine.uncertainty import Uncertainty
from gridii.errors import EstimationError

_REMEDY = "Use the default estimator, which needs no moments."


def _line(order: int) -> np.ndarray:
    """The matrix that maps log |γ(1..d)| to the intercept and the rate of decay of the line through them."""
    return np.linalg.pinv(np.column_stack([np.ones(order), -np.arange(1, order + 1)]))


def _parameters(mean: float, variance: float, intercept: float, decay: float, brownian: float) -> np.ndarray:
    """Solve the moment formulas for θ, given γ(h) = exp(intercept − decay·h)."""
    if not decay > 0:
        raise EstimationError(
            f"The method of moments fails: the autocorrelations of the squares do not decay. {_REMEDY}"
        )
    k = math.exp(intercept) * decay / (math.expm1(decay) * -math.expm1(-decay))
    jumps = variance - 2 * mean**2 - 6 * k * (1 + math.expm1(-decay) / decay)  # E σ⁴ · ∫x⁴ν
    if not jumps > 0:
        raise EstimationError(f"The method of moments fails: the kurtosis is too low for the clustering. {_REMEDY}")
    phi = decay * (math.sqrt(1 + 2 * k / jumps) - 1)
    return np.array([decay * mean, decay + phi * (1 - brownian), phi])


def from_moments(mean: float, gamma: np.ndarray, driver: Driver) -> Cogarch:
    """The model that matches the squares' mean, their variance γ(0), and a line through log |γ(1..d)|."""
    intercept, decay = _line(len(gamma) - 1) @ np.log(np.maximum(np.abs(gamma[1:]), 1e-300))
    beta, eta, phi = _parameters(mean, gamma[0], intercept, decay, driver.brownian)
    model = Cogarch(beta, eta, phi, driver=driver)
    if model.psi(2) >= 0:
        raise EstimationError(
            f"The method of moments leaves the region where it is valid: with this driver the fourth moment does not "
            f"exist at its answer. {_REMEDY}"
        )
    return model


def _uncertainty(returns: np.ndarray, model: Cogarch, mean: float, gamma: np.ndarray) -> Uncertainty:
    """The covariance of log θ, by the delta method from that of the sample's moments."""
    order = len(gamma) - 1
    line = _line(order)
    intercept, decay = line @ np.log(np.abs(gamma[1:]))
    point = np.array([mean, gamma[0], intercept, decay])
    steps = 1e-6 * np.array([mean, gamma[0], 1, decay])

    def log_theta(moments: np.ndarray) -> np.ndarray:
        return np.log(_parameters(*moments, model.driver.brownian))  # type: ignore[call-arg]

    try:
        changes = np.array([log_theta(point + step) for step in np.diag(steps)]) - log_theta(point)
    except EstimationError:
        return "the estimate lies on the border of the region where the method works"
    by_moments, by_line = np.hsplit(changes.T / steps, 2)
    # The derivative of log γ(h) is taken on the fitted line, since a sample value may be next to zero.
    fitted = np.exp(intercept - decay * np.arange(1, order + 1))
    gain = np.column_stack([by_moments, by_line @ line / fitted])
    return asymptotic(model, gain @ moment_covariance(returns, model, order) @ gain.T / len(returns))


def solve(returns: np.ndarray, driver: Driver, order: int) -> ProcessEstimate:
    """Estimate from the squares' mean and their autocovariances up to the lag ``order``."""
    mean, gamma = autocovariances(returns, order)
    model = from_moments(mean, gamma, driver)
    uncertainty = partial(_uncertainty, returns, model, mean, gamma)
    return ProcessEstimate.of(model, "mm", len(returns), uncertainty, moment_warning(model))
