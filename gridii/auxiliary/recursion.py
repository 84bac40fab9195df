"""A fitted filter, run over one sample in float64."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gridii.auxiliary.scoring import CAP
from gridii.numerics.jit import jit_in_place


@dataclass(frozen=True)
class Recursion(ABC):
    """A state holds h, and then a slow average of squared returns for each further factor of the model."""

    first: tuple[float, ...]

    @abstractmethod
    def news_impact(self, shocks: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """(row, shock): what a return of shock·√h adds to the next state, over h, if it counts as square·h."""

    @abstractmethod
    def states(
        self, centred: np.ndarray, squares: np.ndarray, first: tuple[float, ...], cap: float = math.inf
    ) -> np.ndarray:
        """A row for each return, and one for the next. ``squares`` count for at most ``cap`` times h."""

    def weighted_mean(self, returns: np.ndarray, centre: float) -> float:
        """The mean with weights 1/h. The robust centre lies nearer the mode, and would understate a skewed risk."""
        centred = returns - centre
        return centre + _weighted_mean(centred, self.states(centred, centred * centred, self.first, CAP))


@jit_in_place
def _weighted_mean(centred: np.ndarray, states: np.ndarray) -> float:
    total = weights = 0.0
    for t in range(len(centred)):
        gap, h = centred[t], states[t, 0]
        if gap * gap > CAP * h:
            gap = math.copysign(math.sqrt(CAP * h), gap)
        weight = 1 / h
        total, weights = total + gap * weight, weights + weight
    return total / weights
