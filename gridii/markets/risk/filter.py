"""The variance of each return given the earlier ones, and the law of returns around it.

σ² cannot be read off discrete returns, and has no exact filter. So the recursion of the model's statistic stands in.
Beyond the next step a filter runs many paths, which draw their shocks from a fixed pool.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridii.markets.risk.law import Law, Tail
from gridii.markets.series.sample import Sample

PoolIndices = slice | np.ndarray  # which shock of the pool each path gets in one step


class State(NamedTuple):
    """All that a filter carries from one return to the next."""

    recursion: tuple[float, ...]  # h, and a slow average of squares for each further factor
    proxy_level: float | None = None  # the slow average of the variance proxy, if there is one


class Run(NamedTuple):
    """A filter's way through a sample."""

    states: np.ndarray  # of the recursion, before each return and after the last
    variances: np.ndarray  # of each return
    proxy_levels: np.ndarray | None = None  # like the states

    def state_before(self, row: int) -> State:
        proxy_level = None if self.proxy_levels is None else float(self.proxy_levels[row])
        return State(tuple(self.states[row].tolist()), proxy_level)

    @property
    def last_state(self) -> State:
        return self.state_before(-1)


class Filter(ABC):
    """All that volatility, forecasts and tests know of a model. Its returns are per interval."""

    pool_size: int  # the pool is laid out twice, so that a slice can go round it

    @property
    @abstractmethod
    def law(self) -> Law:
        """The law of a return less its mean, over its conditional volatility."""

    def tails(self, levels: list[float]) -> list[Tail]:
        """The tail of the standardised residuals at each level."""
        return self.law.tails(levels)

    def shares_below(self, residuals: np.ndarray) -> np.ndarray:
        """The share of each standardised residual's law that lies below it."""
        return self.law.cdf(residuals)

    @abstractmethod
    def run(self, sample: Sample, centre: float, state: State | None) -> Run:
        """Filter the returns' distances from ``centre``, starting at ``state`` or else at a typical one."""

    @abstractmethod
    def variances(self, state: State) -> Iterator[float]:
        """Yield the variance of each return ahead, in closed form."""

    @abstractmethod
    def paths(self, state: State, draws: Iterable[PoolIndices]) -> Iterator[np.ndarray]:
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
