"""Exact moments of the squared returns W = G², at spacing 1. For another spacing use ``Cogarch.at_spacing``."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import Driver
from gridii.errors import ParameterError

_HIGHEST = 4  # the highest order of a joint moment of W
_ORDERS = _HIGHEST + 1
_MONOMIALS = [(i, j) for i in range(_ORDERS) for j in range(_ORDERS - i)]  # G^(2i) σ^(2j)


def require_moment(model: Cogarch, p: int) -> None:
    """Raise a ``ParameterError`` unless returns have a finite moment of order 2p."""
    if model.psi(p) >= 0:
        raise ParameterError(f"Returns have no moment of order {2 * p} at {model}: Ψ({p}) is not negative.")


def relative_autocovariances(decay: ArrayLike, phi: ArrayLike, driver: Driver, lags: int) -> np.ndarray:
    """Give the autocovariances of W over (E W)², at lags h = 0 to ``lags`` along a last axis.

    ``decay`` is a = −Ψ(1), and Ψ(2) must be negative.
    With m₄ = ∫x⁴ν, σ² has the squared coefficient of variation v = φ²m₄/(2a − φ²m₄), and with k = v(2/φ + 1/a)

        Var W/(E W)² = 2 + (1 + v)m₄ + 6k(1 − (1 − e⁻ᵃ)/a),   Cov/(E W)² = k(1 − e⁻ᵃ)² e^(−a(h − 1))/a.
    """
    a = np.asarray(decay, float)[..., None]
    phi = np.asarray(phi, float)[..., None]
    fourth = driver.jump_moment(2)
    variation = phi**2 * fourth / (2 * a - phi**2 * fourth)
    k = variation * (2 / phi + 1 / a)
    faded = -np.expm1(-a)
    variance = 2 + (1 + variation) * fourth + 6 * k * (1 - faded / a)
    covariances = k * faded**2 / a * np.exp(-a * np.arange(lags))
    return np.concatenate([variance, covariances], axis=-1)


def square_moments(model: Cogarch, lags: int) -> tuple[float, np.ndarray]:
    """Give the mean of W, and its autocovariances at lags 0 to ``lags``."""
    require_moment(model, 2)
    decay = -model.psi(1)
    mean = model.beta / decay
    return mean, mean**2 * relative_autocovariances(decay, model.phi, model.driver, lags)


def variance_moments(model: Cogarch, highest: int = _HIGHEST) -> np.ndarray:
    """Give the stationary moments E σ^(2j) for j = 0..4, with zeros above ``highest``."""
    require_moment(model, highest)
    moments = np.cumprod([1.0] + [j * model.beta / -model.psi(j) for j in range(1, highest + 1)])
    return np.pad(moments, (0, _HIGHEST - highest))


def transfer_matrices(model: Cogarch) -> np.ndarray:
    """Work out the matrices T that carry conditional moments across one interval. For m + j ≤ 4,

        E[W^m σ_end^(2j) | σ_start] = Σ_l T[m, j, l] σ_start^(2l).

    The generator of (G, σ²) maps the 15 monomials G^(2i) σ^(2j) with i + j ≤ 4 into their own span, so one matrix
    exponential gives them all. A product of these matrices gives any joint moment of W up to order 4.
    """
    from scipy.linalg import expm

    row_of = {monomial: row for row, monomial in enumerate(_MONOMIALS)}
    generator = np.zeros((len(_MONOMIALS), len(_MONOMIALS)))
    for (i, j), row in row_of.items():
        generator[row, row] -= j * model.eta
        if j:
            generator[row, row_of[i, j - 1]] += j * model.beta
        if i:
            generator[row, row_of[i - 1, j + 1]] += i * (2 * i - 1) * model.driver.brownian
        for m in range(i + 1):  # a jump gives (G + σx)^(2i) σ^(2j) (1 + φx²)^j; odd powers of x integrate to zero
            lowest = 1 if m == 0 else 0  # the generator subtracts the monomial itself, which is the term m = k = 0
            terms = (math.comb(j, k) * model.phi**k * model.driver.jump_moment(m + k) for k in range(lowest, j + 1))
            generator[row, row_of[i - m, j + m]] += math.comb(2 * i, 2 * m) * sum(terms)
    flow = expm(generator)
    matrices = np.zeros((_ORDERS, _ORDERS, _ORDERS))
    for (m, j), row in row_of.items():
        matrices[m, j] = flow[row, :_ORDERS]  # G starts at 0, which leaves the monomials in σ alone
    return matrices
