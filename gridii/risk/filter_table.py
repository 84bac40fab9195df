"""What a COGARCH(1,1)'s filter needs to know of its model, as a short vector.

The model is simulated, and the recursion that predicts that path best becomes its filter. The same path gives the law
of the standardised returns, and that of the true σ² around the filtered one. For the default cube's region a shipped
table holds the result, which ``scripts/filter_table.py`` makes.
"""

import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gridii.auxiliary import filter_statistic
from gridii.auxiliary.garch import GarchRecursion
from gridii.auxiliary.recursion import Recursion
from gridii.model.base import Model
from gridii.model.cogarch import Cogarch
from gridii.model.drivers import VarianceGamma
from gridii.model.kernels import MODEL_STREAM
from gridii.model.simulation import sample_path
from gridii.numerics.interpolation import stencil

PATH_LENGTH = 2**17  # it gives the 1% value at risk to about 1%
SEED, STREAM = 0, (MODEL_STREAM,)
_ALMOST_ZERO = 1e-6  # a rate below it takes the limit of the formulas, which would cancel
_LEAST_SHARE = 0.01  # of a variance that is put down to σ², should the filter fall below the model's floor
_KNOTS = np.linspace(-7.5, 12.5, 41)  # the logits of the shares at which a law's log quantiles are kept
_QUANTILES = 2**15  # that stand for a law again
TABLE = "filter_table.npy"
# The logarithms of C, of φ and of what λ has above that at a tail index of about 0.2.
TABLE_AXES = tuple(np.log(np.geomspace(*ends)) for ends in ((0.25, 16, 6), (0.004, 4, 12), (0.0004, 1, 12)))


class Drift(NamedTuple):
    """Over one interval from σ² = s: E G² = inflow + weight·s, and E σ² at its end is β·weight + kept·s."""

    inflow: float
    weight: float
    kept: float

    def spot(self, variance: np.ndarray | float) -> np.ndarray:
        """The σ² at which the next return has this variance."""
        return np.maximum(variance - self.inflow, variance * _LEAST_SHARE) / self.weight


def drift_of(model: Cogarch) -> Drift:
    a = -float(model.psi(1))  # zero or negative where the long-run variance is infinite
    if abs(a) < _ALMOST_ZERO:
        return Drift(model.beta / 2, 1 - a / 2, math.exp(-a))
    weight = -math.expm1(-a) / a
    return Drift(model.beta * (1 - weight) / a, weight, math.exp(-a))


def simulated(model: Model) -> tuple[np.ndarray, np.ndarray, Recursion]:
    """Returns, σ² at the start of each, and the recursion that is fitted to them."""
    model.require_stationary()
    statistic = filter_statistic(model)
    returns, spots = sample_path(model, PATH_LENGTH, SEED, STREAM)
    return returns, spots, statistic.recursion(statistic.fit(returns))


def _log_quantiles(values: np.ndarray) -> np.ndarray:
    shares = logit((np.arange(len(values)) + 0.5) / len(values))
    return np.log(np.interp(_KNOTS, shares, np.sort(values)))


def simulated_profile(model: Cogarch) -> np.ndarray:
    """log(ω/β), log a and logit b of the recursion, log(median variance/β), and the laws of |residual| and errors."""
    (returns, spots, recursion), drift = simulated(model), drift_of(model)
    assert isinstance(recursion, GarchRecursion)
    h = recursion.states(returns, returns * returns, recursion.first)[:-1, 0]
    scale = float(np.mean((drift.inflow + drift.weight * spots) / h))
    weights = np.log([scale * recursion.omega / model.beta, scale * recursion.rise, recursion.b / (1 - recursion.b)])
    sizes, errors = np.abs(returns) / np.sqrt(scale * h), spots / drift.spot(scale * h)
    median = np.log(np.median(scale * h) / model.beta)
    return np.r_[weights, median, _log_quantiles(sizes + 1e-300), _log_quantiles(errors / errors.mean())]


def least_lambda(model: Cogarch) -> float:
    """About that of a tail index of 0.2."""
    return float(model.psi(0.1) / 0.1 + model.lam)


@cache
def _table() -> np.ndarray:
    with files(__package__).joinpath(TABLE).open("rb") as stream:
        return np.load(stream)


def tabled_profile(model: Cogarch) -> np.ndarray | None:
    """None outside the table."""
    if not isinstance(model.driver, VarianceGamma) or model.driver.brownian:
        return None
    values, point = _table(), (model.driver.C, model.phi, model.lam - least_lambda(model))
    for axis, x in zip(TABLE_AXES, point, strict=True):
        if not (x > 0 and axis[0] - 1e-9 < math.log(x) < axis[-1] + 1e-9):
            return None
        near, weights = stencil(axis, math.log(x))
        values = np.tensordot(weights, values[near], 1)
    return values


@cache
def _even_logits() -> np.ndarray:
    return logit((np.arange(_QUANTILES) + 0.5) / _QUANTILES)


class Profile:
    def __init__(self, model: Cogarch) -> None:
        found = tabled_profile(model)
        found = simulated_profile(model) if found is None else found
        (floor, a, odds, median), self._laws = found[:4].tolist(), found[4:].reshape(2, -1)
        first, omega = (model.beta * math.exp(x) for x in (median, floor))
        self.recursion = GarchRecursion((first,), omega, math.exp(a), math.exp(a), float(expit(odds)))

    def _quantiles(self, row: int) -> np.ndarray:
        """The logarithms are the smoother, and exponentials are slow, so they are taken on a mesh in between."""
        mesh = np.linspace(_KNOTS[0], _KNOTS[-1], 10 * len(_KNOTS))
        return np.interp(_even_logits(), mesh, np.exp(np.interp(mesh, _KNOTS, np.maximum.accumulate(self._laws[row]))))

    def sizes(self) -> np.ndarray:
        """Even quantiles of |residual|."""
        return self._quantiles(0)

    def errors(self) -> np.ndarray:
        """And of the true σ² over the filtered one."""
        errors = self._quantiles(1)
        return errors / errors.mean()
