"""The variance of each return given the earlier ones, and the law of returns around it.

σ² cannot be read off discrete returns, and has no exact filter. So the recursion of the model's statistic stands in.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridii.risk.law import Law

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
