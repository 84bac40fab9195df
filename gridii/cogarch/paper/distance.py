"""The distance (π̂ − π)ᵀΩ(π̂ − π) from a sample's statistic π̂ to many candidates π, each at its best β."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.errors import ParameterError
from gridii.numerics.jit import jit


@dataclass(frozen=True)
class Candidates:
    """The statistics of many models at β = 1. At any β, π is (β·mean, coefficients, β²·mean²·kurtosis)."""

    mean: np.ndarray
    coefficients: np.ndarray  # (order, candidate)
    kurtosis: np.ndarray  # γ(0)/μ²


@jit
def _weighted_gaps(coefficients: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each candidate's weighted sum of squared gaps between its coefficients and the observed ones."""
    total = np.zeros(coefficients.shape[1])
    for j in range(len(observed)):
        value = observed[j]
        weight = weights[j]
        for k in range(len(total)):
            total[k] += weight * (value - coefficients[j, k]) ** 2
    return total


@jit
def _descend(x: np.ndarray, k: np.ndarray, b: np.ndarray, c: np.ndarray, w: tuple) -> np.ndarray:
    """Move each candidate's x to a minimum of the part f of the distance that β changes, and return f there.

    u = 1 − x and v = 1 − kx² are the relative gaps in μ and γ(0), and f = 2bu + 2cv + w_uu u² + 2 w_uv uv + w_vv v².
    f′ is a cubic in x, on which Newton's method converges monotonically from outside its roots.
    """
    w_uu, w_uv, w_vv = w
    for _ in range(100):
        moving = 0
        for i in range(len(x)):
            u = 1 - x[i]
            v = 1 - k[i] * x[i] * x[i]
            slope = 2 * k[i] * x[i]  # −dv/dx
            pull = c[i] + w_uv * u + w_vv * v  # ½ ∂f/∂v
            downhill = b[i] + w_uu * u + w_uv * v + slope * pull  # −½ f′
            curvature = w_uu + 2 * w_uv * slope + w_vv * slope * slope - 2 * k[i] * pull  # ½ f″
            step = downhill / curvature
            x[i] += step
            moving += abs(step) > 1e-9 * abs(x[i])
        if not moving:
            break
    f = np.empty(len(x))
    for i in range(len(x)):
        u = 1 - x[i]
        v = 1 - k[i] * x[i] * x[i]
        f[i] = u * (2 * b[i] + w_uu * u + 2 * w_uv * v) + v * (2 * c[i] + w_vv * v) if x[i] > 0 else np.inf
    return f


def distances(candidates: Candidates, observed: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's squared distance and its best β. ``omega`` is a matrix, or the diagonal of one."""
    mu = float(observed[0])
    coefficients = observed[1:-1]
    gamma = float(observed[-1])
    k = candidates.kurtosis * (mu * mu / gamma)  # the fitted μ is x·μ̂, and the fitted γ(0) is kx²·γ̂(0)
    x = np.maximum(1 / np.sqrt(k), 1)  # the best x lies between the one that fits μ̂ and the one that fits γ̂(0)
    if omega.ndim == 1:
        zeros = np.zeros(len(k))
        w = (omega[0] * mu * mu, 0.0, omega[-1] * gamma * gamma)
        total = _weighted_gaps(candidates.coefficients, coefficients, omega[1:-1]) + _descend(x, k, zeros, zeros, w)
        return total, x * mu / candidates.mean
    gaps = coefficients[:, None] - candidates.coefficients
    pulls = omega[:, 1:-1] @ gaps
    w = (omega[0, 0] * mu * mu, omega[0, -1] * mu * gamma, omega[-1, -1] * gamma * gamma)
    # With cross terms the quartic can have two positive minima, so it is descended from both sides.
    high = x * 100
    low = x * 0
    f_high, f_low = (_descend(start, k, pulls[0] * mu, pulls[-1] * gamma, w) for start in (high, low))
    x = np.where(f_low < f_high, low, high)
    return np.einsum("jk,jk->k", gaps, pulls[1:-1]) + np.minimum(f_high, f_low), x * mu / candidates.mean


def is_optimal(weight: Any) -> bool:
    """Whether ``weight``, which may be an array, asks for a second step with the efficient Ω."""
    return isinstance(weight, str) and weight == "optimal"


def weight_matrix(weight: Any, observed: np.ndarray) -> np.ndarray:
    """The Ω that ``weight`` stands for, or its diagonal. "optimal" gives the default, which its first step uses.

    The default compares μ and γ(0) in relative terms, so the answer has no units. Its three weights are about the
    inverse variances of log μ̂, of each â and of log γ̂(0), relative to one another, in the paper's setting.
    """
    size = len(observed)
    if weight is None or is_optimal(weight):
        diagonal = np.ones(size)
        diagonal[0] = 0.1 / observed[0] ** 2
        diagonal[-1] = 0.01 / observed[-1] ** 2
        return diagonal
    if isinstance(weight, str) and weight == "identity":
        return np.ones(size)
    return _checked_matrix(weight, size)


def _checked_matrix(weight: Any, size: int) -> np.ndarray:
    """A user's Ω, or its diagonal if it has nothing else."""
    wanted = f"weight must be 'identity', 'optimal' or a symmetric, positive definite {size} × {size} matrix"
    try:
        omega = np.array(weight, float)
    except (TypeError, ValueError):
        raise ParameterError(f"{wanted}, not {weight!r:.60}.") from None
    if omega.shape != (size, size):
        raise ParameterError(f"{wanted}, but its shape is {omega.shape}.")
    if not np.all(np.isfinite(omega)) or not np.all(np.diag(omega) > 0):
        raise ParameterError(f"{wanted}, but it is not finite or its diagonal is not positive.")
    roots = np.sqrt(np.diag(omega))
    scaled = omega / np.outer(roots, roots)
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise ParameterError(f"{wanted}, but it is not symmetric.")
    if np.linalg.eigvalsh(scaled)[0] <= 0:
        raise ParameterError(f"{wanted}, but it is not positive definite.")
    return np.diag(omega).copy() if np.count_nonzero(omega) == size else (omega + omega.T) / 2
