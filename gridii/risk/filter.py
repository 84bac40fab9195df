"""The variance of each return given the earlier ones, and the law of returns around it.

σ² cannot be read off discrete returns, and has no exact filter. So the recursion of the model's statistic stands in.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridii.risk.law import Law
from gridii.series.sample import Sample

State = tuple[float, ...]
Deal = slice | np.ndarray  # which shock of a filter's deck each path gets


class Filtered(NamedTuple):
    states: np.ndarray  # a row before each return, and one after the last
    variances: np.ndarray  # of each return, and of the next

    @property
    def state(self) -> State:
        return tuple(self.states[-1].tolist())


class Filter(ABC):
    """All that volatility, forecasts and tests know of a model. Its returns are per interval."""

    deck: int  # the number of shocks that paths draw on. It is laid out twice, so that a slice can go round it

    @property
    @abstractmethod
    def law(self) -> Law:
        """Of a return less its mean, over its conditional volatility."""

    @abstractmethod
    def run(self, sample: Sample, centre: float, state: State | None) -> Filtered:
        """Without an earlier state it starts at a typical one, so it never looks ahead."""

    @abstractmethod
    def variances(self, state: State) -> Iterator[float]:
        """Of each return ahead, in closed form."""

    @abstractmethod
    def paths(self, state: State, deals: Iterable[Deal]) -> Iterator[np.ndarray]:
        """The returns of many paths less their mean, step by step. The first deal is for what the state leaves open."""

    @abstractmethod
    def even_deals(self) -> Iterator[Deal]:
        """Each gives out every shock once, so what is measured on the paths is smooth in the horizon."""

    def random_deals(self, paths: int, seed: int | None) -> Iterator[Deal]:
        generator = np.random.default_rng(seed)
        while True:
            yield (generator.random(paths) * self.deck).astype(np.intp)
