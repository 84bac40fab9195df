"""The exact moments of the squared returns W at spacing 1, and the large-sample theory of estimators built on them."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.kernels import MODEL_STREAM
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.models.simulation import sample_path
from gridii.cogarch.statistics.autoregression import autocovariances, levinson
from gridii.engine.estimate import Asymptotic, Uncertainty
from gridii.errors import GridiiWarning, MomentWarning, ParameterError

_HIGHEST = 4  # the highest order of a joint moment of W
_ORDERS = _HIGHEST + 1
_MONOMIALS = [(i, j) for i in range(_ORDERS) for j in range(_ORDERS - i)]  # G^(2i) σ^(2j)


def _require_moment(model: Cogarch, p: int) -> None:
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
    _require_moment(model, 2)
    decay = -model.psi(1)
    mean = model.beta / decay
    return mean, mean**2 * relative_autocovariances(decay, model.phi, model.driver, lags)


def variance_moments(model: Cogarch) -> np.ndarray:
    """Give the stationary moments E σ^(2j) for j = 0..4."""
    _require_moment(model, _HIGHEST)
    return np.cumprod([1.0] + [j * model.beta / -model.psi(j) for j in range(1, _ORDERS)])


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


_BLOCKS_PER_WINDOW = 8  # Bartlett's triangle is followed in this many steps
_MEMORIES_PER_WINDOW = 4  # they leave 2% of a correlation
_WIDEST_LOG_VARIANCE = 25.0  # a standard error of a factor of 150 says nothing
_FEWEST_WINDOWS = 8  # in a sample
_SIMULATED_LENGTH = 500_000  # fifty of the paper's samples


def asymptotic(model: Cogarch, log_covariance: np.ndarray) -> Uncertainty:
    """The uncertainty that this covariance of the parameters' logarithms gives, or the reason why it is of no use."""
    variances = np.diag(log_covariance)
    if not np.all(np.isfinite(log_covariance)) or not np.all((variances > 0) & (variances < _WIDEST_LOG_VARIANCE)):
        return "the sample does not identify all three parameters, so their covariance is singular"
    return Asymptotic(np.array(list(model.values.values())), (log_covariance + log_covariance.T) / 2)


def binding(model: Cogarch, order: int) -> np.ndarray:
    """The binding function: the statistic's exact limit π_θ = (μ, a₁..a_r, γ(0)) under a model."""
    mean, gamma = square_moments(model, order)
    return np.r_[mean, levinson(gamma[:, None].copy())[:, 0], gamma[0]]


def log_jacobian(function: Callable[[Cogarch], np.ndarray], model: Cogarch) -> np.ndarray:
    """The slopes of a function of the model in (log β, log η, log φ), by central differences inside Ψ(2) < 0."""
    step = min(1e-5, -model.psi(2) / model.eta / 100)

    def moved(name: str, sign: int) -> np.ndarray:
        return function(dataclasses.replace(model, **{name: getattr(model, name) * np.exp(sign * step)}))

    return np.column_stack([(moved(name, 1) - moved(name, -1)) / (2 * step) for name in model.values])


def block_starts(n: int, model: Cogarch, order: int) -> np.ndarray:
    """The first index of each block for ``long_run_covariance``.

    Bartlett's window spans the lags and several times the memory of σ², which is 1/|Ψ(1)|.
    """
    window = min(max(_MEMORIES_PER_WINDOW / abs(model.psi(1)), 2 * order, n ** (1 / 3)), n / _FEWEST_WINDOWS)
    return np.arange(0, n, max(round(window / _BLOCKS_PER_WINDOW), 1))


def long_run_covariance(block_sums: np.ndarray, n: int) -> np.ndarray:
    """Bartlett's estimate of Γ₀ + Σ(Γ_i + Γ_iᵀ), from the sums (block, entry) of a centred series of length n.

    It averages the outer products of moving sums, so it is symmetric and never indefinite. The last factor undoes
    the bias that centring at the sample mean causes.
    """
    totals = np.cumsum(np.pad(block_sums, ((_BLOCKS_PER_WINDOW, _BLOCKS_PER_WINDOW - 1), (0, 0))), axis=0)
    windows = totals[_BLOCKS_PER_WINDOW:] - totals[:-_BLOCKS_PER_WINDOW]
    return windows.T @ windows / (_BLOCKS_PER_WINDOW * n) / (1 - _BLOCKS_PER_WINDOW / len(block_sums))


def moment_covariance(returns: np.ndarray, model: Cogarch, order: int) -> np.ndarray:
    """n times the covariance of (μ̂, γ̂(0)..γ̂(r)). The terms are w_t and w_t·w_(t−h) − γ(h), with w = G² − μ."""
    n = len(returns)
    starts = block_starts(n, model, order)
    w = returns**2 - np.mean(returns**2)
    padded = np.pad(w, (order, 0))
    columns = [np.add.reduceat(w * padded[order - h : order - h + n], starts) for h in range(order + 1)]
    sums = np.column_stack([np.add.reduceat(w, starts), *columns])
    block_lengths = np.diff(starts, append=n)
    return long_run_covariance(sums - np.outer(block_lengths, sums.sum(axis=0) / n), n)


def statistic_covariance(returns: np.ndarray, model: Cogarch, order: int) -> np.ndarray:
    """n times the covariance of the statistic π̂, by Yule-Walker or by least squares.

    It is Σ = B Σ* Bᵀ, where Σ* is ``moment_covariance`` and B = ∂π/∂(μ, γ(0)..γ(r)).
    """
    _, gamma = autocovariances(returns, order)
    lags = np.abs(np.subtract.outer(np.arange(order), np.arange(order)))
    a = np.linalg.solve(gamma[lags], gamma[1:])
    change = np.eye(order, order + 1, 1)  # Γ·da = dγ − dΓ·a
    np.subtract.at(change, (np.arange(order)[:, None], lags), np.broadcast_to(a, lags.shape))
    b = np.zeros((order + 2, order + 2))
    b[0, 0] = 1  # μ
    b[1:-1, 1:] = np.linalg.solve(gamma[lags], change)  # the coefficients
    b[-1, 1] = 1  # γ(0)
    return b @ moment_covariance(returns, model, order) @ b.T


def optimal_weight(model: Cogarch, order: int) -> np.ndarray:
    """The efficient weight Ω = Σ⁻¹ at a first estimate.

    Σ comes from a long simulated path, since a sample is too short for a matrix this large.
    """
    returns, _ = sample_path(model, _SIMULATED_LENGTH, 0, (MODEL_STREAM,))
    sigma = statistic_covariance(returns, model, order)
    units = np.sqrt(np.outer(sigma.diagonal(), sigma.diagonal()))  # since its entries differ widely in size
    omega = np.linalg.inv(sigma / units) / units
    return (omega + omega.T) / 2


def moment_warning(model: Cogarch) -> tuple[GridiiWarning, ...]:
    """The warning that returns have no eighth moment under the model, or none."""
    cause = f"The eighth moment of returns does not exist at the estimate (Ψ(4) = {(psi := model.psi(4)):.3g})"
    text = f"{cause}, and the theory behind these intervals needs it. Use the default estimator, which needs none."
    return () if psi < 0 else (MomentWarning(text),)


def sandwich(returns: np.ndarray, model: Cogarch, order: int, omega: np.ndarray) -> Uncertainty:
    """The asymptotic covariance of the indirect estimator with the weight Ω and the exact binding function.

    It is J⁻¹ DᵀΩΣΩD J⁻¹/n, with J = DᵀΩD and D the slopes of the binding function in log θ.
    """
    if model.psi(2) >= 0:
        return "the fourth moment of returns does not exist at the estimate, so the statistic has no limit"
    slopes = log_jacobian(lambda moved: binding(moved, order), model)
    root = np.diag(np.sqrt(omega)) if omega.ndim == 1 else np.linalg.cholesky(omega).T
    gain = np.linalg.pinv(root @ slopes, rcond=1e-15) @ root  # J⁻¹DᵀΩ, without squaring the condition number
    sigma = statistic_covariance(returns, model, order)
    return asymptotic(model, gain @ sigma @ gain.T / len(returns))
