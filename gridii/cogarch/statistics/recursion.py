"""A fitted filter, run over one sample in float64."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.statistics.scoring import CAP
from gridii.numerics.jit import inner, jit, jit_in_place
from gridii.numerics.lanes import if_less, least, sqrt

SLOWNESS = 0.1  # V's rate over u's. A model with another speed ratio still works: the filter need not be the model
LEAST_SHARE = 0.1  # of w + a₂V, below which h may not fall
_LONGEST_TOLD = 5.0  # the most time that one return speaks for


class Weights(NamedTuple):
    w: float
    rise: float  # a₁ after a rise
    fall: float  # and after a fall
    slow: float  # a₂
    rate: float  # r
    k: float


class Spans(NamedTuple):
    """What a filter needs to know of each interval."""

    told: np.ndarray  # the weight of G² in s, which is 1/Δ unless Δ is long
    untold: np.ndarray  # the weight of V in s
    reach: np.ndarray  # max(Δ, 1), which scales the cap
    gain: np.ndarray  # g₁
    slow_gain: np.ndarray  # g₂
    signed_gain: np.ndarray  # g₁/(r√(mΔ))


def gains(rate: float, lengths: np.ndarray) -> np.ndarray:
    """The weight that an average gives to each length of time, if it gives ``rate`` to the length 1."""
    return -np.expm1(lengths * math.log1p(-rate))


def spans_of(lengths: np.ndarray, rate: float) -> Spans:
    steps = np.sqrt(lengths)
    gain = gains(rate, steps)
    told_share = np.minimum(_LONGEST_TOLD / lengths, 1)
    return Spans(
        told=told_share / lengths,
        untold=1 - told_share,
        reach=np.maximum(lengths, 1),
        gain=gain,
        slow_gain=gains(rate * SLOWNESS, steps),
        signed_gain=gain / (rate * np.sqrt(steps * lengths)),
    )


class FilterStep(NamedTuple):
    square: Any  # s
    push: Any  # g₁/(r√(mΔ))·√h·G
    pull: Any  # a₁s − u
    h: Any  # the next h
    average: Any  # the next V


@inner
def step(at: Weights, spans: Spans, t: int, h: Any, average: Any, value: Any, square: Any, cap: float) -> FilterStep:
    """Move (h, V) over interval t, on a return ``value`` whose square counts as ``square``."""
    limit = h * (cap * spans.reach[t])
    square = least(square, limit) * spans.told[t] + average * spans.untold[t]
    size = sqrt(h * least(value * value, limit)) * spans.signed_gain[t]
    push = if_less(value, 0.0, 0.0 - size, size)
    pull = if_less(value, 0.0, at.fall, at.rise) * square + (at.w + at.slow * average - h)
    change = spans.slow_gain[t] * (square - average)
    free = h + spans.gain[t] * pull
    if at.slow or at.k:  # a filter with one factor need not wait for the root
        free += at.slow * change - at.k * push
    floor = (at.w + at.slow * (average + change)) * LEAST_SHARE
    return FilterStep(square, push, pull, if_less(free, floor, floor, free), average + change)


@jit
def timed_states(
    at: Weights, spans: Spans, centred: np.ndarray, squares: np.ndarray, h: float, average: float, cap: float
) -> np.ndarray:
    """Give (h, V) before each return and after the last."""
    states = np.empty((len(centred) + 1, 2))
    states[0, 0] = h
    states[0, 1] = average
    for t in range(len(centred)):
        _, _, _, h, average = step(at, spans, t, h, average, centred[t], squares[t], cap)
        states[t + 1, 0] = h
        states[t + 1, 1] = average
    return states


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
