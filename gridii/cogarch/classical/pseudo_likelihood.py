"""The Gaussian pseudo-likelihood of Maller, Müller and Szimayer (2008), for equal or unequal spacing."""

import math
from typing import NamedTuple

import numpy as np

from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.paper.asymptotics import asymptotic, block_starts, long_run_covariance
from gridii.engine.uncertainty import Uncertainty
from gridii.errors import BiasWarning, EstimationError
from gridii.numerics.jit import jit

_BIAS = (
    "The pseudo-likelihood is biased unless the spacing is short against the jumps, and its intervals do not allow "
    "for that: it tends to put eta and phi too low. Use the default estimator."
)
_STEP = 1e-6  # of the finite differences, in each logarithm
_STARTS = ((0.005, 0.03), (0.02, 0.1), (0.03, 0.02), (0.2, 0.1))  # (decay, φ)


@jit
def _variances(beta: float, decay: float, phi: float, squares: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The variance of each return given the past, with decay = η − φ.

    Over a gap t, a return has the variance (σ² − m)(1 − e^(−decay·t))/decay + mt, where m = β/decay is the level. Then
    σ² becomes βt + e^(−ηt)(σ² + φG²).
    """
    level = variance = beta / decay
    result = np.empty(len(squares))
    gap = -1.0
    kept = weight = 0.0
    for i in range(len(squares)):
        if gaps[i] != gap:
            gap = gaps[i]
            kept = math.exp(-(decay + phi) * gap)
            weight = -math.expm1(-decay * gap) / decay
        result[i] = (variance - level) * weight + level * gap
        variance = beta * gap + kept * (variance + phi * squares[i])
    return result


class _Maximum(NamedTuple):
    """Where Fisher scoring has ended."""

    point: np.ndarray  # (log β, log decay, log φ)
    converged: bool
    slopes: np.ndarray  # (parameter, return), of the log variances
    errors: np.ndarray  # each square over its variance, less 1


def _maximise(squares: np.ndarray, gaps: np.ndarray) -> _Maximum:
    """Minimise Σ log v + G²/v over the variances v by Fisher scoring, for squares G² with a mean of 1."""

    def at(point: np.ndarray) -> np.ndarray:
        return _variances(*np.exp(point), squares, gaps)

    def loss(variances: np.ndarray) -> float:
        return float(np.log(variances).sum() + (squares / variances).sum())

    starts = [np.log([decay, decay, phi]) for decay, phi in _STARTS]
    point = min(starts, key=lambda start: loss(at(start)))
    variances = at(point)
    value = loss(variances)
    for _ in range(200):
        slopes = (np.array([at(point + step) for step in np.eye(3) * _STEP]) / variances - 1) / _STEP
        errors = squares / variances - 1
        gradient = slopes @ errors
        step = np.linalg.lstsq(slopes @ slopes.T, gradient, rcond=1e-14)[0]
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
        point = point + step
        value = trial
    return _Maximum(point, converged, slopes, errors)


def solve(returns: np.ndarray, driver: Driver, gaps: np.ndarray) -> ProcessEstimate:
    """Estimate by the largest pseudo-likelihood. ``gaps`` are the lengths of the intervals, with a mean of 1."""
    n = len(returns)
    unit = float(np.mean(returns**2))
    point, converged, slopes, errors = _maximise(returns**2 / unit, gaps)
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
        information = slopes @ slopes.T / n
        gain = to_theta @ np.linalg.pinv(information)
        return asymptotic(model, gain @ long_run_covariance(scores, n) @ gain.T / n)

    return ProcessEstimate.of(model, "pml", len(returns), uncertainty, (BiasWarning(_BIAS),))
