"""A fitted filter, run over one sample in float64."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gridii.auxiliary.scoring import CAP
from gridii.numerics.jit import jit_in_place


@dataclass(frozen=True)
class Recursion(ABC):
    """A fitted variance filter, which predicts the squared scale h of each return from the returns before it.

    Its state holds h, and then a slow average of squared returns for each further factor of the model.
    """

    first: tuple[float, ...]  # the state before the first return

    @abstractmethod
    def news_impact(self, shocks: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Give what each shock adds to the next state, in units of h, as (entry of the state, shock).

        The return is shock·√h, and its square counts as square·h.
        """

    @abstractmethod
    def states(
        self, centred: np.ndarray, squares: np.ndarray, first: tuple[float, ...], cap: float = math.inf
    ) -> np.ndarray:
        """Run the filter from the state ``first``, and give the state before each return and after the last.

        ``squares`` are the squared returns or a proxy for them. Each counts for at most ``cap`` times h.
        """

    def weighted_mean(self, returns: np.ndarray, centre: float) -> float:
        """Estimate the mean return with weights 1/h, from the pilot's robust ``centre``.

        That centre itself lies nearer the mode, and would understate a skewed risk.
        """
        centred = returns - centre
        return centre + _weighted_mean(centred, self.states(centred, centred * centred, self.first, CAP))


@jit_in_place
def _weighted_mean(centred: np.ndarray, states: np.ndarray) -> float:
    """Average the centred returns with weights 1/h, each capped at ±√(CAP·h)."""
    total = weights = 0.0
    for t in range(len(centred)):
        gap = centred[t]
        h = states[t, 0]
        if gap * gap > CAP * h:
            gap = math.copysign(math.sqrt(CAP * h), gap)
        weight = 1 / h
        total += gap * weight
        weights += weight
    return total / weights
