"""A fitted filter, run over one sample in float64."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gridii.cogarch.statistics.scoring import CAP
from gridii.cogarch.statistics.timed_filter import Weights, spans_of, timed_states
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
    def weights(self) -> Weights:
        """Give the same filter in the form that takes unequal lengths."""

    @abstractmethod
    def _equal_states(
        self, centred: np.ndarray, squares: np.ndarray, first: tuple[float, ...], cap: float
    ) -> np.ndarray:
        """Give the ``states`` where every length is 1, which is faster."""

    def states(
        self,
        centred: np.ndarray,
        squares: np.ndarray,
        first: tuple[float, ...],
        cap: float = math.inf,
        lengths: np.ndarray | None = None,
    ) -> np.ndarray:
        """Run the filter from the state ``first``, and give the state before each return and after the last.

        ``squares`` are the squared returns or a proxy for them. Each counts for at most ``cap`` times h. With
        ``lengths``, h is per unit of time.
        """
        if lengths is None:
            return self._equal_states(centred, squares, first, cap)
        weights = self.weights()
        states = timed_states(weights, spans_of(lengths, weights.rate), centred, squares, first[0], first[-1], cap)
        return states[:, : len(first)]

    def weighted_mean(self, returns: np.ndarray, centre: float, lengths: np.ndarray | None = None) -> float:
        """Estimate the mean return per unit of time with weights 1/h, from the pilot's robust ``centre``.

        That centre itself lies nearer the mode, and would understate a skewed risk.
        """
        if lengths is None:
            centred = returns - centre
            return centre + _weighted_mean(centred, self.states(centred, centred * centred, self.first, CAP))
        centred = returns - centre * lengths
        h = self.states(centred, centred * centred, self.first, CAP, lengths)[:-1, 0]
        limits = np.sqrt(CAP * h * np.maximum(lengths, 1))
        return centre + float(np.sum(np.clip(centred, -limits, limits) / h) / np.sum(lengths / h))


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
