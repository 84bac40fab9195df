"""A filter that is calibrated on the sample, for steps of any lengths and over closures.

The sample gives the recursion's weights, its level and the law of the shocks. The model gives the drift: how the
expected variance moves on from today's state.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property, lru_cache, partial
from itertools import count
from typing import NamedTuple

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.scoring import CAP
from gridii.markets.clock.base import Steps
from gridii.markets.risk.calibration import Calibration, recursion_states
from gridii.markets.risk.filter import Filter, PoolIndices, Run, State
from gridii.markets.risk.flow import LEAST_SHARE, Flow
from gridii.markets.risk.law import Law, Mixture
from gridii.markets.risk.step_laws import SHOCKS, StepLaws
from gridii.markets.series.proxy import ProxyValues

_STRIDE = 101  # between the steps' places in the pool. With triangular multiples, two paths share hardly any shocks
_POOLS = 8  # that a filter keeps


class _ShockPool(NamedTuple):
    """The shocks over one step, in a fixed random order."""

    shocks: np.ndarray  # returns over √h
    impacts: np.ndarray  # (entry of the state, shock): what it adds to the next state beyond the mean, over h


@cache
def _shuffled_twice() -> np.ndarray:
    return np.tile(np.random.Generator(np.random.PCG64(0)).random(SHOCKS).argsort(), 2)


def _squares_of(calibration: Calibration, shocks: np.ndarray) -> np.ndarray:
    """What each of a law's rising shocks counts as in the recursion, in units of the variance.

    With a proxy, it takes that of the residual of the same rank, raised by what its own square adds.
    """
    residuals = calibration.residuals
    proxies = calibration.standardised_proxies
    if proxies is None:
        return shocks**2
    ranks = (np.arange(SHOCKS) * 2 + 1) * len(residuals) // (2 * SHOCKS)
    nearest = residuals.argsort()[ranks]
    return proxies[nearest] + np.maximum(shocks**2 - residuals[nearest] ** 2, 0)


def _shock_pool(calibration: Calibration, laws: StepLaws, length: float, is_closure: bool) -> _ShockPool:
    standard = laws.at(length, is_closure).values
    variance = calibration.scale * length
    shocks = standard * math.sqrt(variance)
    squares = np.minimum(_squares_of(calibration, standard) * variance, CAP * max(length, 1))
    impacts = calibration.recursion.news_impact(length, shocks, squares)
    impacts -= impacts.mean(axis=1, keepdims=True)
    return _ShockPool(shocks[_shuffled_twice()], impacts.take(_shuffled_twice(), axis=1))


class SampleFilter(Filter):
    """The recursion of a calibration, whose h times ``scale`` is the variance per unit of time."""

    pool_size = SHOCKS

    def __init__(self, model: Process, calibration: Calibration) -> None:
        self._model = model
        self._calibration = calibration
        self._laws = StepLaws(model, calibration)
        self._last_flow: tuple[bytes, Flow] | None = None

    def _flow(self, lengths: np.ndarray) -> Flow:
        """The flow over these lengths. A backtest asks for the same ones row after row."""
        key = lengths.tobytes()
        last = self._last_flow
        if last is None or last[0] != key:
            self._last_flow = last = key, Flow(self._model, self._calibration.scale, lengths)
        return last[1]

    @cached_property
    def _pool(self) -> Callable[[float, bool], _ShockPool]:
        return lru_cache(_POOLS)(partial(_shock_pool, self._calibration, self._laws))

    def first_law(self, steps: Steps) -> Law:
        return self._laws.at(steps.lengths[0], steps.closures[0])

    def laws(self, steps: Steps) -> Mixture:
        return self._laws.over(steps)

    def run(self, centred: np.ndarray, proxies: ProxyValues | None, steps: Steps, state: State | None) -> Run:
        calibration = self._calibration
        squares, _, levels = proxies if proxies and calibration.proxy else (None, None, None)
        first = state.recursion if state else calibration.typical
        states = recursion_states(calibration.recursion, centred, squares, first, steps.lengths)
        h = Flow(self._model, calibration.scale, steps.lengths).mean_h(slice(None), states[:-1].T)
        return Run(states, calibration.scale * steps.lengths * h, levels)

    def variances(self, state: State, steps: Steps) -> Iterator[float]:
        flow = self._flow(steps.lengths)
        expected = np.array(state.recursion)[:, None]
        for step, length in enumerate(steps.lengths.tolist()):
            if step:
                expected = flow.moved(step - 1, expected)
            yield self._calibration.scale * length * flow.mean_h(step, expected).item()

    def paths(self, state: State, steps: Steps, draws: Iterable[PoolIndices]) -> Iterator[np.ndarray]:
        """A path's state moves as the model expects, plus the news impact of its shock beyond the mean impact."""
        flow = self._flow(steps.lengths)
        states = np.array(state.recursion)[:, None]
        draws = iter(draws)
        next(draws)  # the state leaves nothing open
        for step, pool in enumerate(map(self._pool, steps.lengths.tolist(), steps.closures.tolist())):
            drawn = next(draws)
            h = flow.mean_h(step, states)
            yield np.sqrt(h) * pool.shocks[drawn]
            expected = flow.moved(step, states)
            states = np.maximum(expected + h * pool.impacts[:, drawn], LEAST_SHARE * expected)

    def even_draws(self) -> Iterator[PoolIndices]:
        for step in count():
            start = _STRIDE * step * (step + 1) // 2 % SHOCKS
            yield slice(start, start + SHOCKS)
