"""The Gaussian pseudo-likelihood of Maller, Müller and Szimayer (2008), for equal or unequal spacing."""

import math

import numpy as np

from gridii.errors import BiasWarning, EstimationError
from gridii.estimators.estimate import Estimate
from gridii.estimators.paper.asymptotics import block_starts, long_run_covariance
from gridii.estimators.uncertainty import Uncertainty, asymptotic
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import Driver
from gridii.numerics.jit import jit

_BIAS = (
    "The pseudo-likelihood is biased unless the spacing is short against the jumps, and its intervals do not allow "
    "for that: it tends to put eta and phi too low. Use the default estimator for equally spaced returns."
)
_STEP = 1e-6


@jit
def _variances(beta: float, decay: float, phi: float, squares: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Var G_i given the past, with decay = η − φ."""
    level = variance = beta / decay
    result, gap, kept, weight = np.empty(len(squares)), -1.0, 0.0, 0.0
    for i in range(len(squares)):
        if gaps[i] != gap:
            gap = gaps[i]
            kept, weight = math.exp(-(decay + phi) * gap), -math.expm1(-decay * gap) / decay
        result[i] = (variance - level) * weight + level * gap
        variance = beta * gap + kept * (variance + phi * squares[i])
    return result


def solve(returns: np.ndarray, driver: Driver, gaps: np.ndarray | None = None) -> Estimate:
    """``gaps`` are the lengths of the intervals, with mean 1. Fisher scoring runs on (log β, log(η − φ), log φ)."""
    unit, n = float(np.mean(returns**2)), len(returns)
    squares, spans = returns**2 / unit, np.ones(n) if gaps is None else gaps

    def at(point: np.ndarray) -> np.ndarray:
        return _variances(*np.exp(point), squares, spans)

    def loss(variances: np.ndarray) -> float:
        return float(np.log(variances).sum() + (squares / variances).sum())

    starts = [np.log([decay, decay, phi]) for decay, phi in ((0.005, 0.03), (0.02, 0.1), (0.03, 0.02), (0.2, 0.1))]
    point = min(starts, key=lambda start: loss(at(start)))
    variances = at(point)
    value, converged = loss(variances), False
    for _ in range(200):
        slopes = (np.array([at(point + step) for step in np.eye(3) * _STEP]) / variances - 1) / _STEP
        errors, information = squares / variances - 1, slopes @ slopes.T
        gradient = slopes @ errors
        step = np.linalg.lstsq(information, gradient, rcond=1e-14)[0]
        converged = gradient @ step < 1e-7
        if converged or np.abs(point).max() > 14:
            break
        step /= max(1, np.abs(step).max())
        for _ in range(25):
            variances = at(point + step)
            if (trial := loss(variances)) < value:
                break
            step /= 2
        else:
            converged = gradient @ step < 1e-9  # only rounding is left
            break
        point, value = point + step, trial
    beta, decay, phi = np.exp(point)
    if not converged or min(decay, phi) < 1e-5 or decay + phi > 20:
        raise EstimationError(
            "The pseudo-likelihood has no maximum inside the region 0 < phi < eta: the sample shows no clustering, or "
            "its variance is infinite. Use the default estimator, which covers infinite variance."
        )
    # A Brownian share τ² of G² never reaches σ², so the recursion's φ stands for φ(1 − τ²).
    model = Cogarch(beta * unit, decay + phi, phi / (1 - driver.brownian), driver=driver)

    def uncertainty() -> Uncertainty:
        scores = np.add.reduceat((slopes * errors).T, block_starts(n, model, 1))
        to_theta = np.array([[1, 0, 0], [0, decay / model.eta, phi / model.eta], [0, 0, 1]])
        gain = to_theta @ np.linalg.pinv(information / n)
        return asymptotic(model, gain @ long_run_covariance(scores, n) @ gain.T / n)

    return Estimate(model, "pml", len(returns), uncertainty, (BiasWarning(_BIAS),))
