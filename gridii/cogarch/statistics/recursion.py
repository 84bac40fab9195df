"""A fitted filter, run over one sample in float64."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.statistics.scoring import CAP
from gridii.cogarch.statistics.timed_filter import Weights, spans_of, timed_states
from gridii.numerics.jit import jit_in_place


@dataclass(frozen=True)
class Recursion(ABC):
    """A fitted variance filter, which predicts the squared scale h of each return from the returns before it.

    Its state holds h, and then a slow average of squared returns for each further factor of the model.
    """

    intercept: ClassVar[str]  # the one weight that is a variance

    first: tuple[float, ...]  # the state before the first return

    def rescaled(self, variance: float) -> Self:
        """The filter for returns whose variance is so many times as large."""
        intercept = {self.intercept: variance * getattr(self, self.intercept)}
        return replace(self, first=tuple(variance * part for part in self.first), **intercept)

    @abstractmethod
    def weights(self) -> Weights:
        """Give the filter in the form that holds every model's, and takes any lengths."""

    @abstractmethod
    def _equal_states(
        self, centred: np.ndarray, squares: np.ndarray, first: tuple[float, ...], cap: float
    ) -> np.ndarray:
        """Give the ``states`` where every length is 1, which is faster."""

    def states(
        self,
        centred: np.ndarray,
        squares: np.ndarray,
        lengths: np.ndarray,
        first: tuple[float, ...] | None = None,
        cap: float = CAP,
    ) -> np.ndarray:
        """Run the filter from ``first``, or its own start, and give its state before each return and after the last.

        ``squares`` are the squared returns or a proxy for them. Each counts for at most ``cap`` times h, which is per
        unit of the ``lengths``.
        """
        first = first or self.first
        if are_unit(lengths):
            return self._equal_states(centred, squares, first, cap)
        weights = self.weights()
        states = timed_states(weights, spans_of(lengths, weights.rate), centred, squares, first[0], first[-1], cap)
        return states[:, : len(first)]

    def news_impact(self, length: float, shocks: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Give what each shock over one length adds to the next state, in units of h, as (entry of the state, shock).

        The return is shock·√h, and its square counts as square·h.
        """
        at = self.weights()
        spans = spans_of(np.array([length]), at.rate)
        on_average = squares * (spans.told * spans.slow_gain)
        fast_gain = spans.told * spans.gain
        on_fast = np.where(shocks < 0, at.fall * fast_gain, at.rise * fast_gain) * squares
        on_h = on_fast + at.slow * on_average - (at.k * spans.signed_gain) * shocks
        return np.array([on_h, on_average][: len(self.first)])

    def weighted_mean(self, returns: np.ndarray, centre: float, lengths: np.ndarray) -> float:
        """Estimate the mean return per unit of time with weights 1/h, from the pilot's robust ``centre``.

        That centre itself lies nearer the mode, and would understate a skewed risk.
        """
        centred = returns - centre * lengths
        return centre + _weighted_mean(centred, lengths, self.states(centred, centred * centred, lengths))


@jit_in_place
def _weighted_mean(centred: np.ndarray, lengths: np.ndarray, states: np.ndarray) -> float:
    """Give Σ(g/h)/Σ(Δ/h), where g is a centred return over the length Δ, capped at ±√(CAP·h·max(Δ, 1))."""
    total = weights = 0.0
    for t in range(len(centred)):
        gap = centred[t]
        h = states[t, 0]
        limit = CAP * h * max(lengths[t], 1.0)
        if gap * gap > limit:
            gap = math.copysign(math.sqrt(limit), gap)
        weight = 1 / h
        total += gap * weight
        weights += lengths[t] * weight
    return total / weights
