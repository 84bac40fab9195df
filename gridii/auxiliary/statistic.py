"""What the builder and the lookup need from an auxiliary statistic."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np


class Statistic(ABC):
    """A map from a sample to a vector π̂.

    At any β, entry j of π̂ is its value at β = 1 times β^``beta_powers[j]``, plus ``beta_shifts[j]``·log β.
    """

    name: ClassVar[str]
    has_order: ClassVar[bool] = False
    check_entries: ClassVar[int] = 0  # this many last entries test the model and do not move the estimate

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def shortest_sample(self) -> int: ...

    @property
    def beta_powers(self) -> np.ndarray:
        return np.zeros(len(self.labels))

    @property
    def beta_shifts(self) -> np.ndarray:
        return np.zeros(len(self.labels))

    @property
    def is_short(self) -> bool:
        """Whether a cube holds the full covariance across paths, and not the variances alone."""
        return len(self.labels) <= 12

    @abstractmethod
    def of_sample(self, returns: np.ndarray) -> np.ndarray:
        """π̂ of one float64 sample."""

    def with_mean(self, returns: np.ndarray) -> tuple[np.ndarray, float, float]:
        """π̂, the centre that it measures the returns from, and their mean. The last two are 0 if it assumes so."""
        return self.of_sample(returns), 0.0, 0.0

    @abstractmethod
    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """π̂ of the first ``lengths`` (ascending) rows of float32 returns (time, WIDTH), which may be overwritten.

        The result is float64 (length, entry, WIDTH). An entry that is not finite marks that path as invalid.
        """
