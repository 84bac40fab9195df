"""What the builder and the lookups need from an auxiliary statistic."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

from gridii.numerics.lanes import WIDTH


class Statistic(ABC):
    """A map from a sample to a vector π̂."""

    name: ClassVar[str]
    lookup: ClassVar[Literal["weighted", "nearest"]]  # for a ``FilterStatistic``, or for an ``Autoregression``
    has_order: ClassVar[bool] = False

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def shortest_sample(self) -> int: ...

    @property
    def keeps_covariance(self) -> bool:
        """Whether a cube holds the full covariance across paths, and not the variances alone."""
        return True

    @abstractmethod
    def of_sample(self, returns: np.ndarray) -> np.ndarray:
        """π̂ of one sample, a writable and contiguous float64 array."""

    @abstractmethod
    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray, used: int = WIDTH) -> np.ndarray:
        """π̂ of the first ``lengths`` (ascending) rows of float32 returns (time, WIDTH), which may be overwritten.

        The result is (length, entry, WIDTH). An entry that is not finite marks that path as invalid.
        Only the first ``used`` lanes need be right.
        """
