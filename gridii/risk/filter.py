"""The variance of each return given the earlier ones, and the law of returns around it.

σ² cannot be read off discrete returns, and has no exact filter. So the fitted model is simulated once, and the
GARCH(1,1) recursion that predicts that path best becomes its filter. The same path gives the filter's errors: the law
of the standardised returns and of the true σ² around the filtered one. All of it depends on the parameters alone.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridii.auxiliary.garch import fit_garch
from gridii.model.cogarch import Cogarch
from gridii.model.simulation import MODEL_STREAM, sample_path
from gridii.numerics.jit import jit

PATH_LENGTH = 2**17
SEED, STREAM = 0, (MODEL_STREAM,)


@jit
def _recursion(squares: np.ndarray, omega: float, a: float, b: float, first: float) -> np.ndarray:
    variances = np.empty(len(squares) + 1)
    variances[0] = first
    for t in range(len(squares)):
        variances[t + 1] = omega + a * squares[t] + b * variances[t]
    return variances


class Drift(NamedTuple):
    """Over one interval from σ² = s: E G² = inflow + weight·s, and E σ² at its end is β·weight + kept·s."""

    inflow: float
    weight: float
    kept: float


def drift_of(model: Cogarch) -> Drift:
    a = -model.psi(1)  # zero or negative where the long-run variance is infinite
    if abs(a) < 1e-6:
        return Drift(model.beta / 2, 1 - a / 2, math.exp(-a))
    weight = -math.expm1(-a) / a
    return Drift(model.beta * (1 - weight) / a, weight, math.exp(-a))


@dataclass(frozen=True)
class Filter:
    """V' = omega + a·G² + b·V. Without an earlier state it starts at the model's median, so it never looks ahead."""

    omega: float
    a: float
    b: float
    median: float
    residual_sizes: np.ndarray  # |G|/√V along the simulated path, sorted
    state_errors: np.ndarray  # the true σ² over the filtered one along that path, with mean 1

    def variances(self, centred: np.ndarray, first: float | None) -> np.ndarray:
        """One for each return, and one for the next."""
        return _recursion(centred**2, self.omega, self.a, self.b, self.median if first is None else first)


@lru_cache(maxsize=8)
def filter_of(model: Cogarch) -> Filter:
    model.require_stationary()
    returns, states = sample_path(model, PATH_LENGTH, SEED, STREAM)
    auxiliary, drift = fit_garch(returns), drift_of(model)
    h = _recursion(returns**2, auxiliary.omega, auxiliary.a, auxiliary.b, auxiliary.first)[:-1]
    scale = float(np.mean((drift.inflow + drift.weight * states) / h))
    variances = scale * h
    errors = states / filtered_state(model, variances)
    sizes = np.sort(np.abs(returns) / np.sqrt(variances))
    return Filter(
        scale * auxiliary.omega,
        scale * auxiliary.a,
        auxiliary.b,
        float(np.median(variances)),
        sizes,
        errors / errors.mean(),
    )


def filtered_state(model: Cogarch, variance: np.ndarray) -> np.ndarray:
    """The σ² at which the next return has this variance."""
    drift = drift_of(model)
    return np.maximum(variance - drift.inflow, variance / 100) / drift.weight


def tail_risk(sizes: np.ndarray, level: float) -> tuple[float, float]:
    """Value at risk and expected shortfall of a symmetric law, from a sample of its absolute values."""
    cut = min(int(len(sizes) * (1 - 2 * level)), len(sizes) - 1)
    tail = np.partition(sizes, cut)[cut:]
    return float(tail[0]), float(tail.mean())
