"""The variance of each return given the earlier ones, and the law of returns around it.

σ² cannot be read off discrete returns, and has no exact filter. So the recursion of the model's statistic stands in.
Beyond the next step a filter runs many paths, which draw their shocks from a fixed pool.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridii.markets.clock.base import Steps
from gridii.markets.risk.law import Law, Mixture
from gridii.markets.series.proxy import ProxyValues

PoolIndices = slice | np.ndarray  # which shock of the pool each path gets in one step


class State(NamedTuple):
    """All that a filter carries from one return to the next."""

    recursion: tuple[float, ...]  # h, and a slow average of squares for each further factor
    proxy_level: float | None = None  # the slow average of the variance proxy, if there is one
    long_level: float | None = None  # a long average of h, if there are predictors


class Run(NamedTuple):
    """A filter's way through a sample."""

    states: np.ndarray  # of the recursion, before each return and after the last
    variances: np.ndarray  # of each return
    proxy_levels: np.ndarray | None = None  # like the states
    long_levels: np.ndarray | None = None

    def state_before(self, row: int) -> State:
        levels = (None if own is None else float(own[row]) for own in (self.proxy_levels, self.long_levels))
        return State(tuple(self.states[row].tolist()), *levels)

    @property
    def last_state(self) -> State:
        return self.state_before(-1)


class Filter(ABC):
    """All that volatility, forecasts and tests know of a model. Its ``steps`` count the estimate's intervals."""

    pool_size: int  # the pool is laid out twice, so that a slice can go round it

    @abstractmethod
    def first_law(self, steps: Steps) -> Law:
        """The law of the first step's return less its mean, over its conditional volatility."""

    @abstractmethod
    def laws(self, steps: Steps) -> Mixture:
        """The same for each of the steps."""

    @abstractmethod
    def run(self, centred: np.ndarray, proxies: ProxyValues | None, steps: Steps, state: State | None) -> Run:
        """Filter the returns less their centre, starting at ``state`` or else at a typical one."""

    @abstractmethod
    def variances(self, state: State, steps: Steps) -> Iterator[float]:
        """Yield the variance of each return ahead, in closed form."""

    @abstractmethod
    def paths(self, state: State, steps: Steps, draws: Iterable[PoolIndices]) -> Iterator[np.ndarray]:
        """Yield the returns of many paths less their mean, step by step.

        The first of the ``draws`` is for what the state leaves open about today's variance. Each step takes one more.
        """

    @abstractmethod
    def even_draws(self) -> Iterator[PoolIndices]:
        """Yield draws that each use every shock once, so what is measured on the paths is smooth in the horizon."""

    def random_draws(self, paths: int, seed: int | None) -> Iterator[PoolIndices]:
        generator = np.random.default_rng(seed)
        while True:
            yield (generator.random(paths) * self.pool_size).astype(np.intp)
