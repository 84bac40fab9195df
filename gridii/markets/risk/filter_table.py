"""What a COGARCH(1,1)'s filter needs to know of its model, as one row of numbers.

The model is simulated, and the recursion that predicts that path best becomes its filter. The same path gives the law
of the standardised returns, and that of the true σ² around the filtered one. For the default cube's region a shipped
table holds the rows, which ``scripts/filter_table.py`` makes.
"""

import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gridii.cogarch.models.base import Process
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import VarianceGamma
from gridii.cogarch.models.kernels import MODEL_STREAM
from gridii.cogarch.models.simulation import sample_path
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.garch import GarchRecursion
from gridii.cogarch.statistics.recursion import Recursion
from gridii.numerics.lattice import stencil

PATH_LENGTH = 2**17  # it gives the 1% value at risk to about 1%
SEED = 0
STREAM = (MODEL_STREAM,)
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
    rate = -float(model.psi(1))  # zero or negative where the long-run variance is infinite
    if abs(rate) < _ALMOST_ZERO:
        return Drift(model.beta / 2, 1 - rate / 2, math.exp(-rate))
    weight = -math.expm1(-rate) / rate
    return Drift(model.beta * (1 - weight) / rate, weight, math.exp(-rate))


class LongPath(NamedTuple):
    returns: np.ndarray
    spot_variances: np.ndarray  # σ² at the start of each return
    recursion: Recursion  # fitted to the returns


def long_path(model: Process) -> LongPath:
    model.require_stationary()
    statistic = filter_statistic(model)
    returns, spot_variances = sample_path(model, PATH_LENGTH, SEED, STREAM)
    return LongPath(returns, spot_variances, statistic.recursion(statistic.fit(returns)))


class _Row(NamedTuple):
    """The table's entries, on scales on which they are smooth. The recursion is h′ = ω + a·G² + b·h, at β = 1."""

    log_omega: float
    log_a: float
    logit_b: float
    log_median_variance: float
    log_sizes: np.ndarray  # quantiles of |residual| at the knots
    log_errors: np.ndarray  # and of the true σ² over the filtered one

    def flat(self) -> np.ndarray:
        return np.hstack(self)

    @classmethod
    def of_flat(cls, values: np.ndarray) -> "_Row":
        scalars, laws = np.split(values, [-2 * len(_KNOTS)])
        return cls(*scalars.tolist(), *laws.reshape(2, -1))


def _log_quantiles(values: np.ndarray) -> np.ndarray:
    shares = logit((np.arange(len(values)) + 0.5) / len(values))
    return np.log(np.interp(_KNOTS, shares, np.sort(values)))


def simulated_row(model: Cogarch) -> np.ndarray:
    returns, spot_variances, recursion = long_path(model)
    assert isinstance(recursion, GarchRecursion)
    drift = drift_of(model)
    h = recursion.states(returns, returns * returns, np.ones(len(returns)), cap=math.inf)[:-1, 0]
    scale = float(np.mean((drift.inflow + drift.weight * spot_variances) / h))  # makes h the true variance on average
    variances = scale * h
    errors = spot_variances / drift.spot(variances)
    return _Row(
        log_omega=math.log(scale * recursion.omega / model.beta),
        log_a=math.log(scale * recursion.rise),
        logit_b=math.log(recursion.b / (1 - recursion.b)),
        log_median_variance=math.log(np.median(variances) / model.beta),
        log_sizes=_log_quantiles(np.abs(returns) / np.sqrt(variances) + 1e-300),
        log_errors=_log_quantiles(errors / errors.mean()),
    ).flat()


def least_lambda(model: Cogarch) -> float:
    """The λ at which the tail index would be about 0.2."""
    return float(model.psi(0.1) / 0.1 + model.lam)


@cache
def _table() -> np.ndarray:
    with files(__package__).joinpath(TABLE).open("rb") as stream:
        return np.load(stream)


def interpolated_row(model: Cogarch) -> np.ndarray | None:
    """The model's row from the shipped table, or None outside it."""
    if not isinstance(model.driver, VarianceGamma) or model.driver.brownian:
        return None
    values = _table()
    point = model.driver.C, model.phi, model.lam - least_lambda(model)
    for axis, x in zip(TABLE_AXES, point, strict=True):
        if not (x > 0 and axis[0] - 1e-9 < math.log(x) < axis[-1] + 1e-9):
            return None
        near, weights = stencil(axis, math.log(x))
        values = np.tensordot(weights, values[near], 1)
    return values


@cache
def _even_logits() -> np.ndarray:
    return logit((np.arange(_QUANTILES) + 0.5) / _QUANTILES)


def _even_quantiles(log_quantiles: np.ndarray) -> np.ndarray:
    """Interpolate a law from its knots.

    The logarithms are the smoother, and exponentials are slow, so they are taken on a mesh in between.
    """
    mesh = np.linspace(_KNOTS[0], _KNOTS[-1], 10 * len(_KNOTS))
    on_mesh = np.exp(np.interp(mesh, _KNOTS, np.maximum.accumulate(log_quantiles)))
    return np.interp(_even_logits(), mesh, on_mesh)


class TabulatedFilter:
    """A model's recursion and laws, from the table, or from a simulation where the table ends."""

    def __init__(self, model: Cogarch) -> None:
        values = interpolated_row(model)
        self._row = row = _Row.of_flat(simulated_row(model) if values is None else values)
        first = model.beta * math.exp(row.log_median_variance)
        omega = model.beta * math.exp(row.log_omega)
        a = math.exp(row.log_a)
        self.recursion = GarchRecursion((first,), omega, a, a, float(expit(row.logit_b)))

    def sizes(self) -> np.ndarray:
        """Even quantiles of |residual|."""
        return _even_quantiles(self._row.log_sizes)

    def errors(self) -> np.ndarray:
        """Even quantiles of the true σ² over the filtered one."""
        errors = _even_quantiles(self._row.log_errors)
        return errors / errors.mean()
