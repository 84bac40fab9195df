"""What the lane kernel needs from a statistic of returns, beside what the engine does."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from gridii.engine.model import Statistic
from gridii.numerics.lanes import WIDTH


class LaneStatistic(Statistic):
    """A map from a sample of returns to a vector π̂, which can take many samples at once."""

    name: ClassVar[str]
    has_order: ClassVar[bool] = False  # whether its constructor takes a number of lags

    @abstractmethod
    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray, used: int = WIDTH) -> np.ndarray:
        """Work out π̂ for each lane of float32 returns (time, WIDTH), which may be overwritten.

        Each of the ascending ``lengths`` makes a sample of that many first rows. The result is (length, entry, WIDTH).
        An entry that is not finite marks that path as invalid. Only the first ``used`` lanes need be right.
        """
