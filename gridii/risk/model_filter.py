"""A filter that depends on the parameters alone.

The fitted model is simulated once, and the recursion that predicts that path best becomes its filter. The same path
gives the filter's errors: the law of the standardised returns and of the true σ² around the filtered one.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridii.auxiliary import FILTER_STATISTICS
from gridii.auxiliary.recursion import Recursion
from gridii.model.base import Model
from gridii.model.cogarch import Cogarch
from gridii.model.kernels import MODEL_STREAM
from gridii.model.simulation import onward_returns, sample_path
from gridii.risk.filter import Ahead, Filter, Filtered, State
from gridii.risk.law import Law
from gridii.risk.sample_filter import calibrate

PATH_LENGTH = 2**17  # it gives the 1% value at risk to about 1%
_SEED, _STREAM = 0, (MODEL_STREAM,)
_ALMOST_ZERO = 1e-6  # a rate below it takes the limit of the formulas, which would cancel
_LEAST_SHARE = 0.01  # of a variance that is put down to σ², should the filter fall below the model's floor


def simulated(model: Model) -> tuple[np.ndarray, np.ndarray, Recursion]:
    """Returns, σ² at the start of each, and the recursion that is fitted to them."""
    model.require_stationary()
    statistic = FILTER_STATISTICS[model.statistics[0]]()
    returns, spots = sample_path(model, PATH_LENGTH, _SEED, _STREAM)
    return returns, spots, statistic.recursion(statistic.fit(returns))


class _Drift(NamedTuple):
    """Over one interval from σ² = s: E G² = inflow + weight·s, and E σ² at its end is β·weight + kept·s."""

    inflow: float
    weight: float
    kept: float


def _drift_of(model: Cogarch) -> _Drift:
    a = -float(model.psi(1))  # zero or negative where the long-run variance is infinite
    if abs(a) < _ALMOST_ZERO:
        return _Drift(model.beta / 2, 1 - a / 2, math.exp(-a))
    weight = -math.expm1(-a) / a
    return _Drift(model.beta * (1 - weight) / a, weight, math.exp(-a))


class ModelFilter(Filter):
    """Its state is the variance of the next return."""

    def __init__(self, model: Cogarch) -> None:
        returns, spots, recursion = simulated(model)
        self._model, self._drift, self._recursion = model, _drift_of(model), recursion
        h = recursion.states(returns, recursion.first)[:-1, 0]
        scale = self._scale = float(np.mean((self._drift.inflow + self._drift.weight * spots) / h))
        self._median = float(np.median(scale * h))
        errors = spots / self._spot(scale * h)
        self._errors = errors / errors.mean()  # the true σ² over the filtered one
        self.law = Law(returns / np.sqrt(scale * h), model.symmetric)

    def _spot(self, variance: np.ndarray) -> np.ndarray:
        """The σ² at which the next return has this variance."""
        return np.maximum(variance - self._drift.inflow, variance * _LEAST_SHARE) / self._drift.weight

    def run(self, returns: np.ndarray, state: State | None) -> Filtered:
        (first,) = state or (self._median,)
        variances = self._scale * self._recursion.states(returns, (first / self._scale,))[:, 0]
        return Filtered(variances[:-1], (float(variances[-1]),))

    def ahead(self, state: State) -> Iterator[Ahead]:
        """The noise is that of the filter's own path, so the first step agrees with ``law``."""
        (spot,), (inflow, weight, kept) = self._spot(np.array(state)).tolist(), self._drift
        for returns in onward_returns(self._model, self._errors[:, None] * spot, _SEED, _STREAM):
            yield Ahead(inflow + weight * spot, returns)
            spot = self._model.beta * weight + kept * spot


@lru_cache(maxsize=8)
def model_filter(model: Cogarch) -> Filter:
    return ModelFilter(model)


@lru_cache(maxsize=8)
def model_law(model: Model) -> Law:
    """That of the standardised residuals, if the model is right."""
    if isinstance(model, Cogarch):
        return model_filter(model).law
    returns, _, recursion = simulated(model)
    return Law(calibrate(recursion, returns, 0.0, 0.0).residuals, model.symmetric)
