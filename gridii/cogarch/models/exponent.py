"""The Laplace exponent Ψ and what follows from it. η and φ may be arrays that broadcast."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gridii.cogarch.models.drivers import Driver

LARGEST_TAIL_INDEX = 100.0
_MOST_NEWTON_STEPS = 50
_LARGEST_EXPONENT = 600  # its exponential, and sums of those, still fit a float64


def _integrate(function: Callable[[np.ndarray], np.ndarray], phi: ArrayLike, driver: Driver) -> np.ndarray:
    """Work out ∫function(log(1 + φx²)) ν(dx), once for each distinct φ."""
    squares, mass = driver.quadrature
    if np.ndim(phi) == 0:
        return function(np.log1p(np.multiply(phi, squares))) @ mass
    distinct, where = np.unique(np.asarray(phi, float), return_inverse=True)
    integrals = (function(np.log1p(distinct[:, None] * squares)) * mass).sum(axis=1)
    return integrals[where].reshape(np.shape(phi))


def psi(p: float, eta: ArrayLike, phi: ArrayLike, driver: Driver) -> np.ndarray:
    """Evaluate the Laplace exponent Ψ(p) = −pη + ∫((1 + φx²)^p − 1) ν(dx).

    Returns have a finite moment of order 2p when Ψ(p) < 0. For a whole p the binomial theorem gives it exactly.
    """
    eta = np.asarray(eta, float)
    phi = np.asarray(phi, float)
    if p == int(p):
        return -p * eta + sum(math.comb(int(p), k) * phi**k * driver.jump_moment(k) for k in range(1, int(p) + 1))
    return -p * eta + _integrate(lambda logs: np.expm1(p * logs), phi, driver)


def log_growth(phi: ArrayLike, driver: Driver) -> np.ndarray:
    """Work out the rate at which jumps raise log σ², which is ∫log(1 + φx²) ν(dx) = η − λ.

    The process is strictly stationary when λ > 0.
    """
    return _integrate(lambda logs: logs, phi, driver)


def jump_logs(phi: np.ndarray, drivers: list[Driver]) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate log(1 + φx²) on a quadrature rule for ν, for pairs of φ and driver.

    It gives those logarithms and the rule's weights, each as (pair, jump size).
    """
    x, mass = np.array([driver.jump_measure(1 / 5) for driver in drivers]).transpose(1, 0, 2)
    return np.log1p(phi[:, None] * x**2), mass


def tail_index(eta: np.ndarray, logs: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Solve Ψ(κ) = 0 for the tail index 2κ, from ``jump_logs``. Returns have the moments below this order alone.

    It is capped at ``LARGEST_TAIL_INDEX``, and is 0 where the process is not stationary.
    """
    # log ∫(e^(p·logs) − 1)/p dν is convex and rises in p, so Newton's method from above descends to the root.
    p = np.full(eta.shape, LARGEST_TAIL_INDEX / 2)
    for _ in range(_MOST_NEWTON_STEPS):
        grown = np.expm1(np.minimum(p[:, None] * logs, _LARGEST_EXPONENT))
        total = np.vecdot(grown, mass)
        slope = np.vecdot((grown + 1) * logs, mass) / total - 1 / p
        step = np.log(total / (p * eta)) / np.maximum(slope, 1e-300)
        previous = p
        p = np.clip(p - step, p / 4, LARGEST_TAIL_INDEX / 2)
        if np.all(np.abs(p - previous) < 1e-7):
            break
    return np.where(eta > np.vecdot(logs, mass), 2 * p, 0.0)
