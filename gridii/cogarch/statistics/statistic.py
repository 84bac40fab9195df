"""What the builder and the lookups need from an auxiliary statistic."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

from gridii.numerics.lanes import WIDTH


class Statistic(ABC):
    """An auxiliary statistic: a map from a sample of returns to a vector π̂."""

    name: ClassVar[str]
    lookup: ClassVar[Literal["weighted", "nearest"]]  # for a ``FilterStatistic``, or for an ``Autoregression``
    has_order: ClassVar[bool] = False  # whether its constructor takes a number of lags

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]:
        """The names of the entries of π̂, as cubes store them."""

    @property
    @abstractmethod
    def shortest_sample(self) -> int:
        """The fewest returns on which it can be worked out."""

    @property
    def keeps_covariance(self) -> bool:
        """Whether a cube holds the full covariance across paths, and not the variances alone."""
        return True

    @abstractmethod
    def of_sample(self, returns: np.ndarray) -> np.ndarray:
        """Work out π̂ for one sample, given as a writable and contiguous float64 array."""

    @abstractmethod
    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray, used: int = WIDTH) -> np.ndarray:
        """Work out π̂ for each lane of float32 returns (time, WIDTH), which may be overwritten.

        Each of the ascending ``lengths`` makes a sample of that many first rows. The result is (length, entry, WIDTH).
        An entry that is not finite marks that path as invalid. Only the first ``used`` lanes need be right.
        """
