"""A filter that is calibrated on the sample.

The sample gives the recursion's weights, its level and the law of the shocks. The model gives the drift: how the
expected variance moves on from today's state.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.scoring import CAP
from gridii.markets.risk.calibration import Calibration, recursion_states
from gridii.markets.risk.filter import Filter, PoolIndices, Run, State
from gridii.markets.risk.law import Law
from gridii.markets.risk.tails import SHOCKS, smoothed
from gridii.markets.series.sample import Sample

LEAST_SHARE = 0.1  # of its expectation, below which no shock takes a path's variance
_STRIDE = 101  # between the steps' places in the pool. With triangular multiples, two paths share hardly any shocks


class Transition(NamedTuple):
    """The expected next state is kept·state + inflow."""

    kept: np.ndarray
    inflow: np.ndarray

    @classmethod
    def of(cls, moved: np.ndarray) -> Self:
        """Make it from the matrix that moves (state, 1)."""
        return cls(kept=moved[:-1, :-1], inflow=moved[:-1, -1:])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        return self.kept @ states + self.inflow


class ShockPool(NamedTuple):
    shocks: np.ndarray  # returns over √h
    impacts: np.ndarray  # (row of the state, shock): what it adds to the next state beyond the mean, over h

    @classmethod
    def shuffled(cls, shocks: np.ndarray, impacts: np.ndarray) -> Self:
        """Lay out rising shocks in a fixed random order, with their impacts less the mean one."""
        impacts = impacts - impacts.mean(axis=1, keepdims=True)
        return cls(shocks[_shuffled_twice()], impacts.take(_shuffled_twice(), axis=1))


@cache
def _shuffled_twice() -> np.ndarray:
    return np.tile(np.random.Generator(np.random.PCG64(0)).random(SHOCKS).argsort(), 2)


class SampleFilter(Filter):
    pool_size = SHOCKS

    def __init__(self, model: Process, calibration: Calibration) -> None:
        self._model = model
        self._calibration = calibration

    @cached_property
    def law(self) -> Law:
        return Law(smoothed(self._calibration.open_residuals), symmetric=False, rising=True)

    def _states(
        self, sample: Sample, centre: float, state: State | None, lengths: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The recursion's states, and the proxy's levels if there is one."""
        calibration = self._calibration
        state = state or State(calibration.typical)
        proxies = proxy_levels = None
        if calibration.proxy:
            proxies, _, proxy_levels = calibration.proxy(sample, centre, lengths, state.proxy_level)
        centred = sample.less(centre, lengths)
        return recursion_states(calibration.recursion, centred, proxies, state.recursion, lengths), proxy_levels

    def run(self, sample: Sample, centre: float, state: State | None) -> Run:
        states, proxy_levels = self._states(sample, centre, state, None)
        return Run(states, self._calibration.scale * states[:-1, 0], proxy_levels)

    def _rates(self) -> np.ndarray:
        """The matrix A with which the expected (state, 1) moves at the rate A·(state, 1).

        It is the model's drift, carried over to the recursion's state. There h is the variance over ``scale``. Each
        further factor of the model is a fixed multiple of a slow average of squares, which the recursion holds.
        """
        drift = self._model.drift()
        scale = self._calibration.scale
        factors = len(drift)
        forgetting = -drift.diagonal()[1:]  # the rate of each slow average
        pulls = drift[0, 1:] * drift[1:, 0] / forgetting  # of each slow average on the variance
        # A persistence above 1 is taken as 1. Growth beyond that comes from paths too rare to see, or from a poor fit.
        own_rate = min(drift[0, 0], -pulls.sum())

        rates = np.zeros((factors + 1, factors + 1))
        rates[0] = own_rate, *(pulls / scale), self._model.beta / scale
        for row, rate in enumerate(forgetting, start=1):
            rates[row, 0] = rate * scale
            rates[row, row] = -rate
        return rates

    @cached_property
    def _transition(self) -> Transition:
        from scipy.linalg import expm  # slow to import

        return Transition.of(expm(self._rates()))

    def variances(self, state: State) -> Iterator[float]:
        expected = np.array(state.recursion)[:, None]
        while True:
            yield self._calibration.scale * float(expected[0, 0])
            expected = self._transition(expected)

    def _squares_of(self, shocks: np.ndarray) -> np.ndarray:
        """What each of the law's rising shocks counts as in the recursion, in units of the variance.

        With a proxy, it takes that of the residual of the same rank, raised by what its own square adds.
        """
        residuals = self._calibration.residuals
        proxies = self._calibration.standardised_proxies
        if proxies is None:
            return shocks**2
        ranks = (np.arange(SHOCKS) * 2 + 1) * len(residuals) // (2 * SHOCKS)
        nearest = residuals.argsort()[ranks]
        return proxies[nearest] + np.maximum(shocks**2 - residuals[nearest] ** 2, 0)

    @cached_property
    def _pool(self) -> ShockPool:
        scale = self._calibration.scale
        shocks = self.law.values * math.sqrt(scale)
        squares = np.minimum(self._squares_of(self.law.values) * scale, CAP)
        return ShockPool.shuffled(shocks, self._calibration.recursion.news_impact(shocks, squares))

    def paths(self, state: State, draws: Iterable[PoolIndices]) -> Iterator[np.ndarray]:
        """A path's state moves as the model expects, plus the news impact of its shock beyond the mean impact."""
        states = np.array(state.recursion)[:, None]
        draws = iter(draws)
        next(draws)  # the state leaves nothing open
        for drawn in draws:
            h = states[0]
            yield np.sqrt(h) * self._pool.shocks[drawn]
            expected = self._transition(states)
            states = np.maximum(expected + h * self._pool.impacts[:, drawn], LEAST_SHARE * expected)

    def even_draws(self) -> Iterator[PoolIndices]:
        for step in count():
            start = _STRIDE * step * (step + 1) // 2 % SHOCKS
            yield slice(start, start + SHOCKS)
