"""The Ω-distance from a sample's π̂ to many candidates, each at its best β."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.errors import ParameterError
from gridii.numerics.jit import jit


@dataclass(frozen=True)
class Candidates:
    """π at β = 1 for each candidate. At any β it is (β·mean, coefficients, β²·mean²·kurtosis)."""

    mean: np.ndarray
    coefficients: np.ndarray  # (order, candidate)
    kurtosis: np.ndarray  # γ(0)/μ²


@jit
def _weighted_gaps(coefficients: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = np.zeros(coefficients.shape[1])
    for j in range(len(observed)):
        value, weight = observed[j], weights[j]
        for k in range(len(total)):
            total[k] += weight * (value - coefficients[j, k]) ** 2
    return total


@jit
def _descend(x: np.ndarray, k: np.ndarray, b: np.ndarray, c: np.ndarray, w: tuple) -> np.ndarray:
    """Minimise f = 2bu + 2cv + w₀u² + 2w₁uv + w₂v², with u = 1 − x and v = 1 − kx², from x. Returns f.

    f′ is a cubic in x, on which Newton's method converges monotonically from outside its roots.
    """
    for _ in range(100):
        moving = 0
        for i in range(len(x)):
            u, v, slope = 1 - x[i], 1 - k[i] * x[i] * x[i], 2 * k[i] * x[i]
            pull = c[i] + w[1] * u + w[2] * v
            step = (b[i] + w[0] * u + w[1] * v + slope * pull) / (
                w[0] + 2 * w[1] * slope + w[2] * slope * slope - 2 * k[i] * pull
            )
            x[i] += step
            moving += abs(step) > 1e-9 * abs(x[i])
        if not moving:
            break
    f = np.empty(len(x))
    for i in range(len(x)):
        u, v = 1 - x[i], 1 - k[i] * x[i] * x[i]
        f[i] = u * (2 * b[i] + w[0] * u + 2 * w[1] * v) + v * (2 * c[i] + w[2] * v) if x[i] > 0 else np.inf
    return f


def distances(candidates: Candidates, observed: np.ndarray, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's squared distance and its best β. ``omega`` is a matrix, or the diagonal of one."""
    mu, gamma = float(observed[0]), float(observed[-1])
    k = candidates.kurtosis * (mu * mu / gamma)  # the fitted μ is x·μ̂, and the fitted γ(0) is kx²·γ̂(0)
    x = np.maximum(1 / np.sqrt(k), 1)  # the best x lies between the one that fits μ̂ and the one that fits γ̂(0)
    if omega.ndim == 1:
        none, ends = np.zeros(len(k)), (omega[0] * mu * mu, 0.0, omega[-1] * gamma * gamma)
        total = _weighted_gaps(candidates.coefficients, observed[1:-1], omega[1:-1]) + _descend(x, k, none, none, ends)
        return total, x * mu / candidates.mean
    gaps = observed[1:-1, None] - candidates.coefficients
    pulls = omega[:, 1:-1] @ gaps
    ends = omega[0, 0] * mu * mu, omega[0, -1] * mu * gamma, omega[-1, -1] * gamma * gamma
    # With cross terms the quartic can have two positive minima, so it is descended from both sides.
    starts = np.array([x * 100, x * 0])
    values = np.array([_descend(start, k, pulls[0] * mu, pulls[-1] * gamma, ends) for start in starts])
    x = np.where(values[1] < values[0], starts[1], starts[0])
    return np.einsum("jk,jk->k", gaps, pulls[1:-1]) + values.min(axis=0), x * mu / candidates.mean


def weight_matrix(weight: Any, observed: np.ndarray) -> np.ndarray:
    """Ω or its diagonal, for every ``weight`` but "optimal", which starts from the default.

    The default compares μ and γ(0) in relative terms, so the answer has no units. Its three weights are about the
    inverse variances of log μ̂, of each â and of log γ̂(0), relative to one another, in the paper's setting.
    """
    size = len(observed)
    if weight is None or (isinstance(weight, str) and weight == "optimal"):
        diagonal = np.ones(size)
        diagonal[0], diagonal[-1] = 0.1 / observed[0] ** 2, 0.01 / observed[-1] ** 2
        return diagonal
    if isinstance(weight, str) and weight == "identity":
        return np.ones(size)
    wanted = f"weight must be 'identity', 'optimal' or a symmetric, positive definite {size} × {size} matrix"
    try:
        omega = np.array(weight, float)
    except (TypeError, ValueError):
        raise ParameterError(f"{wanted}, not {weight!r:.60}.") from None
    if omega.shape != (size, size):
        raise ParameterError(f"{wanted}, but its shape is {omega.shape}.")
    if not np.all(np.isfinite(omega)) or not np.all(np.diag(omega) > 0):
        raise ParameterError(f"{wanted}, but it is not finite or its diagonal is not positive.")
    scaled = omega / np.outer(*[np.sqrt(np.diag(omega))] * 2)
    if np.abs(scaled - scaled.T).max() > 1e-6:
        raise ParameterError(f"{wanted}, but it is not symmetric.")
    if np.linalg.eigvalsh(scaled)[0] <= 0:
        raise ParameterError(f"{wanted}, but it is not positive definite.")
    return np.diag(omega).copy() if np.count_nonzero(omega) == size else (omega + omega.T) / 2
