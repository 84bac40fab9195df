"""Three estimators that need no cube.

- The method of moments of Haug, Klüppelberg, Lindner and Zapp (2007), in closed form.
- Indirect inference with the exact binding function, the paper's II*.
- The Gaussian pseudo-likelihood of Maller, Müller and Szimayer (2008), for equal or unequal spacing.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from gridii.cogarch.classical import asymptotics
from gridii.cogarch.classical.asymptotics import asymptotic, block_starts, moment_covariance, moment_warning, sandwich
from gridii.cogarch.classical.paper import Candidates, distances, weight_matrix
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.statistics.autoregression import YuleWalker, autocovariances, levinson
from gridii.engine.estimate import Uncertainty
from gridii.errors import BiasWarning, EstimationError
from gridii.numerics.jit import jit

_REMEDY = "Use the default estimator, which needs no moments."


def _line(order: int) -> np.ndarray:
    """The matrix that maps log |γ(1..d)| to the intercept and the rate of decay of the line through them."""
    return np.linalg.pinv(np.column_stack([np.ones(order), -np.arange(1, order + 1)]))


def _parameters(mean: float, variance: float, intercept: float, decay: float, brownian: float) -> np.ndarray:
    """Solve the moment formulas for θ, given γ(h) = exp(intercept − decay·h)."""
    if not decay > 0:
        raise EstimationError(f"The method of moments fails: the squares' autocorrelations do not decay. {_REMEDY}")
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
        cause = "with this driver the fourth moment does not exist at its answer"
        raise EstimationError(f"The method of moments leaves the region where it is valid: {cause}. {_REMEDY}")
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
    by_level, by_line = np.hsplit(changes.T / steps, 2)
    # The derivative of log γ(h) is taken on the fitted line, since a sample value may be next to zero.
    fitted = np.exp(intercept - decay * np.arange(1, order + 1))
    gain = np.column_stack([by_level, by_line @ line / fitted])
    return asymptotic(model, gain @ moment_covariance(returns, model, order) @ gain.T / len(returns))


def by_moments(returns: np.ndarray, driver: Driver, order: int) -> ProcessEstimate:
    """Estimate from the squares' mean and their autocovariances up to the lag ``order``."""
    mean, gamma = autocovariances(returns, order)
    model = from_moments(mean, gamma, driver)
    uncertainty = partial(_uncertainty, returns, model, mean, gamma)
    return ProcessEstimate.of(model, "mm", len(returns), uncertainty, moment_warning(model))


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
        gamma = asymptotics.relative_autocovariances(decay, phi, driver, order)
        coefficients = np.hstack([levinson(row[:, None]) for row in gamma])
        values, beta = distances(Candidates(1 / decay, coefficients, gamma[:, 0]), observed, omega)
        best = int(np.argmin(values))
        return best, beta[best], phi[best]

    kurtosis = observed[-1] / observed[0] ** 2
    if kurtosis < (2 + fourth) / 2:  # half of what constant volatility would give
        raise EstimationError(_NO_MINIMUM)
    seen = math.log(np.clip(kurtosis - 2 - fourth, 1e-2, 1e2))
    points = np.array(np.meshgrid(np.linspace(-9, 1, 14), seen + np.arange(-4.0, 5))).reshape(2, -1)
    centre = points[:, best_of(points)[0]]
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
    omega = weight_matrix(weight, observed, partial(_search, observed, driver))
    return _search(observed, driver, omega), omega


def by_exact_binding(returns: np.ndarray, driver: Driver, order: int, weight: Any) -> ProcessEstimate:
    """Estimate by the least distance from the autoregression of this order to its exact limit."""
    model, omega = from_statistic(YuleWalker(order).of_sample(returns), driver, weight)
    uncertainty = partial(sandwich, returns, model, order, omega)
    return ProcessEstimate.of(model, "ii-star", len(returns), uncertainty, moment_warning(model))


_BIAS = "The pseudo-likelihood is biased: it tends to put eta and phi too low. Use the default estimator."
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


def _maximise(squares: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minimise Σ log v + G²/v over the variances v by Fisher scoring, for squares G² with a mean of 1.

    It gives (β, decay, φ), the slopes (parameter, return) of log v in their logarithms, and each G²/v − 1.
    """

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
    _, decay, phi = found = np.exp(point)
    if not converged or min(decay, phi) < 1e-5 or decay + phi > 20:
        cause = "the sample shows no clustering, or its variance is infinite. Use the default estimator"
        raise EstimationError(f"The pseudo-likelihood has no maximum inside the region 0 < phi < eta: {cause}.")
    return found, slopes, errors


def by_pseudo_likelihood(returns: np.ndarray, driver: Driver, gaps: np.ndarray) -> ProcessEstimate:
    """Estimate by the largest pseudo-likelihood. ``gaps`` are the lengths of the intervals, with a mean of 1."""
    n = len(returns)
    unit = float(np.mean(returns**2))
    (beta, decay, phi), slopes, errors = _maximise(returns**2 / unit, gaps)
    # A Brownian share τ² of G² never reaches σ², so the recursion's φ stands for φ(1 − τ²).
    model = Cogarch(beta * unit, decay + phi, phi / (1 - driver.brownian), driver=driver)

    def uncertainty() -> Uncertainty:
        scores = np.add.reduceat((slopes * errors).T, block_starts(n, model, 1))
        to_theta = np.array([[1, 0, 0], [0, decay / model.eta, phi / model.eta], [0, 0, 1]])
        information = slopes @ slopes.T / n
        gain = to_theta @ np.linalg.pinv(information)
        return asymptotic(model, gain @ asymptotics.long_run_covariance(scores, n) @ gain.T / n)

    return ProcessEstimate.of(model, "pml", len(returns), uncertainty, (BiasWarning(_BIAS),))
