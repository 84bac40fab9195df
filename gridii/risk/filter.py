"""The variance of each return given the earlier ones, and the law of returns around it.

σ² cannot be read off discrete returns, and has no exact filter. So the fitted model is simulated once, and the
recursion of its statistic that predicts that path best becomes its filter. The same path gives the filter's errors: the
law of the standardised returns and of the true σ² around the filtered one. All of it depends on the parameters alone.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridii.auxiliary import FILTER_STATISTICS
from gridii.model.base import Model
from gridii.model.one_factor import OneFactor
from gridii.model.simulation import MODEL_STREAM, onward_returns, sample_path
from gridii.risk.law import Law

PATH_LENGTH = 2**17  # it gives the 1% value at risk to about 1%
_SEED, _STREAM = 0, (MODEL_STREAM,)
_ALMOST_ZERO = 1e-6  # a rate below it takes the limit of the formulas, which would cancel
_LEAST_SHARE = 0.01  # of a variance that is put down to σ², should the filter fall below the model's floor

State = tuple[float, ...]


class Filtered(NamedTuple):
    variances: np.ndarray  # of each return
    state: State  # after the last


class Ahead(NamedTuple):
    """One step of a forecast."""

    variance: float
    returns: np.ndarray  # on each of many paths


class Filter(ABC):
    """All that volatility, forecasts and tests know of a model. Its returns are centred, and per interval."""

    law: Law  # of a return over its conditional volatility

    @abstractmethod
    def run(self, returns: np.ndarray, state: State | None) -> Filtered:
        """Without an earlier state it starts at a typical one, so it never looks ahead."""

    @abstractmethod
    def ahead(self, state: State) -> Iterator[Ahead]: ...


class _Drift(NamedTuple):
    """Over one interval from σ² = s: E G² = inflow + weight·s, and E σ² at its end is β·weight + kept·s."""

    inflow: float
    weight: float
    kept: float


def _drift_of(model: OneFactor) -> _Drift:
    a = -float(model.psi(1))  # zero or negative where the long-run variance is infinite
    if abs(a) < _ALMOST_ZERO:
        return _Drift(model.beta / 2, 1 - a / 2, math.exp(-a))
    weight = -math.expm1(-a) / a
    return _Drift(model.beta * (1 - weight) / a, weight, math.exp(-a))


class OneFactorFilter(Filter):
    """Its state is the variance of the next return."""

    def __init__(self, model: OneFactor) -> None:
        model.require_stationary()
        self._model, self._drift, statistic = model, _drift_of(model), FILTER_STATISTICS[model.statistics[0]]()
        returns, spots = sample_path(model, PATH_LENGTH, _SEED, _STREAM)
        fitted = statistic.recursion(statistic.fit(returns))
        h = fitted.variances(returns, fitted.first)[:-1]
        scale = float(np.mean((self._drift.inflow + self._drift.weight * spots) / h))
        self._recursion, self._median = fitted.scaled(scale), float(np.median(scale * h))
        errors = spots / self._spot(scale * h)
        self._errors = errors / errors.mean()  # the true σ² over the filtered one
        self.law = Law(returns / np.sqrt(scale * h), model.symmetric)

    def _spot(self, variance: np.ndarray) -> np.ndarray:
        """The σ² at which the next return has this variance."""
        return np.maximum(variance - self._drift.inflow, variance * _LEAST_SHARE) / self._drift.weight

    def run(self, returns: np.ndarray, state: State | None) -> Filtered:
        (first,) = state or (self._median,)
        variances = self._recursion.variances(returns, first)
        return Filtered(variances[:-1], (float(variances[-1]),))

    def ahead(self, state: State) -> Iterator[Ahead]:
        """The noise is that of the filter's own path, so the first step agrees with ``law``."""
        (spot,), (inflow, weight, kept) = self._spot(np.array(state)).tolist(), self._drift
        for returns in onward_returns(self._model, self._errors[:, None] * spot, _SEED, _STREAM):
            yield Ahead(inflow + weight * spot, returns)
            spot = self._model.beta * weight + kept * spot


@lru_cache(maxsize=8)
def filter_of(model: Model) -> Filter:
    assert isinstance(model, OneFactor)
    return OneFactorFilter(model)
