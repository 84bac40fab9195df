"""The COGARCH(1,1)'s filter for returns alone at equal steps, which depends on nothing but the parameters."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.simulation import interval_outcomes
from gridii.markets.clock.base import Steps
from gridii.markets.risk.calibration import Calibration, calibrate
from gridii.markets.risk.filter import Filter, PoolIndices, Run, State
from gridii.markets.risk.filter_table import PATH_LENGTH, SEED, STREAM, TabulatedFilter, drift_of, long_path
from gridii.markets.risk.law import Law, Mixture
from gridii.markets.series.proxy import ProxyValues

_HIGH = 1e8  # times the floor: a σ² that stands for infinity


class _IntervalPool(NamedTuple):
    """What each interval of the model's long path makes of any σ² = s·β/η at its start.

    The next s is exactly slope·s + rise. The return over σ is smooth in 1/s, which lies in (0, 1], and is taken as the
    parabola constant + linear/s + square/s² through three of its values.
    """

    slope: np.ndarray
    rise: np.ndarray
    constant: np.ndarray
    linear: np.ndarray
    square: np.ndarray
    filter_error: np.ndarray  # a true σ² over the filtered one, in an order of its own


@lru_cache(maxsize=2)
def _pool(model: Cogarch) -> _IntervalPool:
    starts = np.array([_HIGH, 2, 1]) * model.beta / model.eta
    returns, ends = interval_outcomes(model, starts, PATH_LENGTH, SEED, STREAM)
    at_0, at_half, at_1 = returns / np.sqrt(starts[:, None])  # by 1/s
    _, end_from_2, end_from_1 = ends * model.eta / model.beta
    slope = end_from_2 - end_from_1
    shuffled = np.random.default_rng(SEED).random(PATH_LENGTH).argsort()
    once = _IntervalPool(
        slope=slope,
        rise=end_from_1 - slope,
        constant=at_0,
        linear=4 * at_half - 3 * at_0 - at_1,
        square=2 * (at_0 + at_1) - 4 * at_half,
        filter_error=np.resize(TabulatedFilter(model).errors(), PATH_LENGTH)[shuffled],
    )
    return _IntervalPool(*np.tile(once, 2))


class ModelFilter(Filter):
    """A GARCH(1,1) recursion whose h is the variance of the next return, with the model's own paths."""

    pool_size = PATH_LENGTH

    def __init__(self, model: Cogarch) -> None:
        model.require_stationary()
        self._model = model
        self._drift = drift_of(model)
        self._tabulated = TabulatedFilter(model)

    @cached_property
    def law(self) -> Law:
        return Law(self._tabulated.sizes(), symmetric=True, rising=True)

    def first_law(self, steps: Steps) -> Law:
        return self.law

    def laws(self, steps: Steps) -> Mixture:
        return Mixture([self.law], np.ones((1, len(steps.lengths))))

    def run(self, centred: np.ndarray, proxies: ProxyValues | None, steps: Steps, state: State | None) -> Run:
        first = state.recursion if state else None
        states = self._tabulated.recursion.states(centred, centred * centred, steps.lengths, first, cap=math.inf)
        return Run(states, states[:-1, 0])

    def as_calibration(self) -> Calibration:
        """The same recursion and law, for a filter that takes other lengths."""
        recursion = self._tabulated.recursion
        steps = Steps.usual(len(self.law.ordered))
        return Calibration(recursion, 1.0, recursion.first, self.law.ordered, steps.lengths, steps.closures)

    def _spot_variance(self, state: State) -> float:
        (next_variance,) = state.recursion
        return float(self._drift.spot(next_variance))

    def variances(self, state: State, steps: Steps) -> Iterator[float]:
        spot = self._spot_variance(state)
        inflow, weight, kept = self._drift
        for _ in steps.lengths:
            yield inflow + weight * spot
            spot = self._model.beta * weight + kept * spot

    def paths(self, state: State, steps: Steps, draws: Iterable[PoolIndices]) -> Iterator[np.ndarray]:
        pool = _pool(self._model)
        floor = self._model.beta / self._model.eta
        draws = iter(draws)
        s = pool.filter_error[next(draws)] * (self._spot_variance(state) / floor)
        for drawn in islice(draws, len(steps.lengths)):
            inverse = 1 / np.maximum(s, 1)
            shocks = (pool.square[drawn] * inverse + pool.linear[drawn]) * inverse + pool.constant[drawn]
            yield shocks * np.sqrt(s * floor)
            s = pool.slope[drawn] * s + pool.rise[drawn]

    def even_draws(self) -> Iterator[PoolIndices]:
        """Path p takes the intervals p, p + 1, … of the model's long path."""
        yield slice(0, PATH_LENGTH)
        for start in count():
            yield slice(start, start + PATH_LENGTH)


@lru_cache(maxsize=8)
def model_filter(model: Cogarch) -> ModelFilter:
    return ModelFilter(model)


@lru_cache(maxsize=8)
def model_calibration(model: Process) -> Calibration:
    """Calibrate a filter on a long path of the model itself."""
    path = long_path(model)
    return calibrate(path.recursion, path.returns, Steps.usual(len(path.returns)))


def model_law(model: Process) -> Law:
    """The law of the standardised residuals, if the model is right."""
    if isinstance(model, Cogarch):
        return model_filter(model).law
    return Law(model_calibration(model).residuals, model.symmetric)
