"""The optimal prediction-based estimating function of Bibbona and Negri (2015).

With Z_i = (1, W_(i−1), …, W_(i−q)) and e_i the error of the best linear predictor a(θ)ᵀZ_i of W_i = G_i², it solves
Uᵀ M⁻¹ Σ Z_i e_i = 0, where U = E[ZZᵀ] ∂a/∂θ and M = E[ZZᵀe²].
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gridii.cogarch.classical import asymptotics
from gridii.cogarch.classical.asymptotics import asymptotic, binding, block_starts, log_jacobian, square_moments
from gridii.cogarch.classical.estimators import by_exact_binding, by_moments
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.one_factor import Cogarch, psi
from gridii.engine.estimate import Uncertainty
from gridii.errors import EstimationError, ParameterError

# The state of ``error_moments`` is E[X·S^p·σ^(2j)], flattened over p and j.
_S_POWERS = 3
_VARIANCE_POWERS = 5
_STATES = _S_POWERS * _VARIANCE_POWERS
_S_SQUARED = 2 * _VARIANCE_POWERS  # the place of p = 2 and j = 0

_PROBES = np.array([1e-5, 1e-5, -1e-5])  # in (log β, log η, log φ); none moves towards Ψ(4) = 0
_STEP_SHARES = (1, 0.5, 0.25, 0.06, 0.015)  # of a scoring step, tried in turn until one stays inside Ψ(4) < 0
_LONGEST_NEWTON_STEP = 0.7


def predictor(model: Cogarch, order: int) -> np.ndarray:
    """The best linear predictor a(θ) of a squared return: the constant, then the coefficients of the lags."""
    pi = binding(model, order)
    return np.r_[pi[0] * (1 - pi[1:-1].sum()), pi[1:-1]]


def error_moments(model: Cogarch, a: np.ndarray) -> np.ndarray:
    """The matrix M = E[ZZᵀe²] in O(q²) steps, where summing the joint moments would take O(q⁴).

    Walk through the q + 1 intervals with the vector E[X·S^p·σ^(2j)], p ≤ 2 and j ≤ 4, where S is the part of e seen so
    far and X the factors of Z passed so far. An interval maps it linearly, with 0, 1 or 2 further factors W.
    """
    order = len(a) - 1
    transfers = asymptotics.transfer_matrices(model)
    c = np.r_[-a[:0:-1], 1.0]  # the weight in e of each interval, oldest first
    steps = np.zeros((3, order + 1, _S_POWERS, _VARIANCE_POWERS, _S_POWERS, _VARIANCE_POWERS))
    for factors, p in itertools.product(range(3), range(_S_POWERS)):
        for d in range(p + 1):  # (S + cW)^p, by the binomial theorem
            steps[factors, :, p, :, p - d] = math.comb(p, d) * c[:, None, None] ** d * transfers[factors + d]
    plain, once, twice = steps.reshape(3, order + 1, _STATES, _STATES)

    ahead = np.zeros((order + 2, _STATES))  # ahead[i] @ vector is E[X e²] when intervals i onwards add no factor
    ahead[-1, _S_SQUARED] = 1
    for i in range(order, -1, -1):
        ahead[i] = ahead[i + 1] @ plain[i]

    vectors = np.zeros((order + 1, _STATES))  # row k has X = Z_k
    vectors[0] = np.outer((-a[0]) ** np.arange(_S_POWERS), asymptotics.variance_moments(model)).ravel()
    m = np.zeros((order + 1, order + 1))
    m[0, 0] = ahead[0] @ vectors[0]
    for i in range(order):
        lag = order - i
        start = vectors[0].copy()
        m[lag] = vectors @ (ahead[i + 1] @ once[i])
        m[lag, lag] = ahead[i + 1] @ twice[i] @ start
        vectors = vectors @ plain[i].T
        vectors[lag] = once[i] @ start
    return m + m.T - np.diag(np.diag(m))


def design_moments(model: Cogarch, order: int) -> np.ndarray:
    """The model's mean products E[(Z, W_i)(Z, W_i)ᵀ] of the regressors and, in the last place, of what they predict."""
    mean, gamma = square_moments(model, order)
    lags = np.r_[1 : order + 1, 0]
    products = np.full((order + 2, order + 2), mean)
    products[0, 0] = 1
    products[1:, 1:] = gamma[np.abs(np.subtract.outer(lags, lags))] + mean**2
    return products


def _gain(model: Cogarch, a: np.ndarray) -> np.ndarray:
    """The matrix (UᵀM⁻¹U)⁻¹UᵀM⁻¹, which turns the mean of Z·e into a scoring step in log θ."""
    order = len(a) - 1
    u = design_moments(model, order)[:-1, :-1] @ log_jacobian(lambda moved: predictor(moved, order), model)
    weighted = np.linalg.solve(error_moments(model, a), u)
    return np.linalg.solve(weighted.T @ u, weighted.T)


def _inside(log_theta: np.ndarray, driver: Driver) -> Cogarch | None:
    """The model at log θ, or None unless Ψ(4) < 0 there."""
    beta, eta, phi = np.exp(np.clip(log_theta, -20, 3))
    return Cogarch(beta, eta, phi, driver=driver) if psi(4, eta, phi, driver) < -1e-7 else None


def _newton_move(scoring: Callable, point: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Newton's next point towards scoring(point) = 0, with its scoring step. None unless that halves ``step``²."""
    nearby = [scoring(point + shift) for shift in np.diag(_PROBES)]
    if any(other is None for other in nearby):
        return None
    move = np.linalg.lstsq((step - np.array(nearby)).T / _PROBES, step)[0]
    after = scoring(point + move) if np.abs(move).max() < _LONGEST_NEWTON_STEP else None
    if after is not None and after @ after < step @ step / 2:
        return point + move, after
    return None


def from_products(products: np.ndarray, start: Cogarch) -> Cogarch | None:
    """The root near ``start``, given the means of the products in ``design_moments``. None if there is none.

    Scoring steps alone converge slowly where the sample's products are far from the model's, so Newton's method is
    applied to the step itself once that shortens it.
    """
    order = len(products) - 2
    driver = start.driver

    def scoring(point: np.ndarray) -> np.ndarray | None:
        model = _inside(point, driver)
        if model is None:
            return None
        a = predictor(model, order)
        return _gain(model, a) @ (products[:-1, -1] - products[:-1, :-1] @ a)

    point = np.log([start.beta, start.eta, start.phi])
    step = scoring(point)
    for _ in range(25):
        if step is None:
            return None
        if np.abs(step).max() < 1e-7:
            return _inside(point, driver)
        if moved := _newton_move(scoring, point, step):
            point, step = moved
            continue
        moves = [step * share / max(1, 2 * np.abs(step).max()) for share in _STEP_SHARES]
        for move in moves:
            if (step := scoring(point + move)) is not None:
                point = point + move
                break
    return None


def _guesses(returns: np.ndarray, driver: Driver, order: int) -> Iterator[tuple[float, float]]:
    """The decay and φ of each cheaper estimator that succeeds, and then those of a typical market."""
    for estimator in by_moments, partial(by_exact_binding, weight=None):
        with suppress(EstimationError):
            model: Any = estimator(returns, driver, order).model
            yield -model.psi(1), model.phi
    yield 0.03, 0.05


def _starts(returns: np.ndarray, driver: Driver, order: int) -> Iterator[Cogarch]:
    """Starts of unit variance: the guesses, with φ lowered at a fixed decay until they are well inside Ψ(4) < 0."""
    for decay, phi in _guesses(returns, driver, order):
        while psi(4, decay + phi * (1 - driver.brownian), phi, driver) > -0.4 * decay:
            phi *= 0.95
        yield Cogarch(decay, decay + phi * (1 - driver.brownian), phi, driver=driver)


def _sample_products(squares: np.ndarray, order: int) -> np.ndarray:
    """The sample's counterpart of ``design_moments``, summed in blocks to bound the memory."""
    windows = np.lib.stride_tricks.sliding_window_view(squares, order + 1)
    products = np.zeros((order + 2, order + 2))
    for first in range(0, len(windows), 4096):
        rows = windows[first : first + 4096]
        design = np.column_stack([np.ones(len(rows)), rows[:, -2::-1], rows[:, -1]])
        products += design.T @ design
    return products / len(windows)


def by_prediction(returns: np.ndarray, driver: Driver, order: int) -> ProcessEstimate:
    """Estimate by the first root that is found from several starts, with a predictor of this order."""
    unit = float(np.mean(returns**2))
    scaled = returns / math.sqrt(unit)
    squares = scaled**2
    products = _sample_products(squares, order)
    for start in _starts(scaled, driver, order):
        with suppress(np.linalg.LinAlgError, ParameterError):
            if root := from_products(products, start):
                break
    else:
        cause = "The prediction-based equations have no root inside the region Ψ(4) < 0, where they are valid"
        raise EstimationError(f"{cause}. Use the default estimator, which needs no moments.")
    model = Cogarch(root.beta * unit, root.eta, root.phi, driver=driver)

    def uncertainty() -> Uncertainty:
        a = predictor(root, order)
        n = len(squares) - order
        errors = np.convolve(squares, np.r_[1, -a[1:]], "valid") - a[0]
        terms = [errors * (row[0] + np.convolve(squares[:-1], row[1:], "valid")) for row in _gain(root, a)]
        sums = np.add.reduceat(np.column_stack(terms), block_starts(n, root, order))
        return asymptotic(model, asymptotics.long_run_covariance(sums, n) / n)

    return ProcessEstimate.of(model, "opb", len(returns), uncertainty)
