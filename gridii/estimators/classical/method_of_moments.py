"""The method of moments of Haug, Klüppelberg, Lindner and Zapp (2007)."""

import math

import numpy as np

from gridii.auxiliary.autoregression import autocovariances
from gridii.errors import EstimationError
from gridii.estimators.estimate import Estimate
from gridii.estimators.paper.asymptotics import moment_covariance, moment_warning
from gridii.estimators.uncertainty import Uncertainty, asymptotic
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import Driver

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
    intercept, decay = _line(len(gamma) - 1) @ np.log(np.maximum(np.abs(gamma[1:]), 1e-300))
    beta, eta, phi = _parameters(mean, gamma[0], intercept, decay, driver.brownian)
    model = Cogarch(beta, eta, phi, driver=driver)
    if model.psi(2) >= 0:
        raise EstimationError(
            f"The method of moments leaves the region where it is valid: with this driver the fourth moment does not "
            f"exist at its answer. {_REMEDY}"
        )
    return model


def solve(returns: np.ndarray, driver: Driver, order: int) -> Estimate:
    mean, gamma = autocovariances(returns, order)
    model = from_moments(mean, gamma, driver)

    def uncertainty() -> Uncertainty:
        line = _line(order)
        point = np.r_[mean, gamma[0], line @ np.log(np.abs(gamma[1:]))]
        steps = 1e-6 * np.array([mean, gamma[0], 1, point[3]])
        try:
            logs = [np.log(_parameters(*(point + step), driver.brownian)) for step in (0, *np.diag(steps))]  # type: ignore[call-arg]
        except EstimationError:
            return "the estimate lies on the border of the region where the method works"
        slopes = (np.array(logs[1:]) - logs[0]).T / steps
        # The derivative of log γ(h) is taken on the fitted line, since a sample value may be next to zero.
        fitted = np.exp(point[2] - point[3] * np.arange(1, order + 1))
        gain = np.column_stack([slopes[:, :2], slopes[:, 2:] @ line / fitted])
        return asymptotic(model, gain @ moment_covariance(returns, model, order) @ gain.T / len(returns))

    return Estimate(model, "mm", len(returns), uncertainty, moment_warning(model))
