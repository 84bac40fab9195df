"""A fitted variance filter, in one form that holds all three models' and takes any lengths.

Here h is a variance per unit of time. With h = w + u + a₂V, a return G over a length Δ counts as the square
s = min(G², CAP·h·max(Δ, 1))/Δ, with the weight of m = √Δ steps:

    u′ = u + g₁(a₁s − u) − k·g₁/(r√(mΔ))·√h·G,    V′ = V + g₂(s − V),    g₁ = 1 − (1 − r)^m,    g₂ = 1 − (1 − r/10)^m.

a₁ may depend on the sign of G. With two factors h is kept above a tenth of w + a₂V. At Δ = 1 this is each model's own
filter. The root lies between two views: the state ages by Δ, but a return is one noisy observation whatever its length.
It forecasts better than either. For the same reason a return stands for at most five units of time, and V for the rest.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.statistics.scoring import CAP
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import if_less, least, sqrt

SLOWNESS = 0.1  # V's rate over u's. A model with another speed ratio still works: the filter need not be the model
LEAST_SHARE = 0.1  # of w + a₂V, below which h may not fall
_LONGEST_SPAN = 5.0  # the most time that one return stands for


class Weights(NamedTuple):
    """The weights of a filter, as floats or in lanes."""

    w: Any
    rise: Any  # a₁ after a rise
    fall: Any  # and after a fall
    slow: Any  # a₂
    rate: Any  # r
    k: Any


def gains(rate: float, lengths: np.ndarray) -> np.ndarray:
    """The weight that an average gives to each length of time, if it gives ``rate`` to the length 1."""
    return -np.expm1(lengths * math.log1p(-rate))


def spans_of(lengths: np.ndarray, rate: float) -> tuple[np.ndarray, ...]:
    """What a filter needs of each interval: the weights of G² and of V in s, max(Δ, 1), g₁, g₂ and g₁/(r√(mΔ))."""
    steps = np.sqrt(lengths)
    gain = gains(rate, steps)
    share = np.minimum(_LONGEST_SPAN / lengths, 1)
    signed_gain = gain / (rate * np.sqrt(steps * lengths))
    return share / lengths, 1 - share, np.maximum(lengths, 1), gain, gains(rate * SLOWNESS, steps), signed_gain


@inner
def step(at: Weights, spans: tuple, t: int, h: Any, average: Any, value: Any, square: Any) -> tuple:
    """Move (h, V) over interval t, on a return ``value`` whose square counts as ``square``.

    It gives s, the push g₁/(r√(mΔ))·√h·G, the pull a₁s − u, and then h′ and V′.
    """
    of_square, of_average, reach, gain, slow_gain, signed_gain = spans
    limit = h * (CAP * reach[t])
    square = least(square, limit) * of_square[t] + average * of_average[t]
    size = sqrt(h * least(value * value, limit)) * signed_gain[t]
    push = if_less(value, 0.0, 0.0 - size, size)
    pull = if_less(value, 0.0, at.fall, at.rise) * square + (at.w + at.slow * average - h)
    change = slow_gain[t] * (square - average)
    h += gain[t] * pull
    if at.slow or at.k:  # a filter with one factor need not wait for the root
        h += at.slow * change - at.k * push
        floor = (at.w + at.slow * (average + change)) * LEAST_SHARE
        h = if_less(h, floor, floor, h)
    return square, push, pull, h, average + change


@jit_in_place
def _fill_states(at: Weights, spans: tuple, centred: np.ndarray, squares: np.ndarray, states: np.ndarray) -> None:
    """Fill the rows of ``states`` after the first with h, and V if there is a column for it. One span may serve all."""
    h = states[0, 0]
    average = states[0, -1]
    for t in range(len(centred)):
        _, _, _, h, average = step(at, spans, min(t, len(spans[0]) - 1), h, average, centred[t], squares[t])
        states[t + 1, -1] = average
        states[t + 1, 0] = h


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

    def states(self, centred: np.ndarray, squares: np.ndarray, lengths: np.ndarray, first: tuple = ()) -> np.ndarray:
        """Run the filter from ``first``, or its own start, and give its state before each return and after the last.

        ``squares`` are the squared returns or a proxy for them. h is per unit of the ``lengths``.
        """
        at = self.weights()
        unit_span = tuple(np.array([1, 0, 1, at.rate, at.rate * SLOWNESS, 1]).reshape(-1, 1))
        states = np.empty((len(centred) + 1, len(self.first)))
        states[0] = first or self.first
        _fill_states(at, unit_span if are_unit(lengths) else spans_of(lengths, at.rate), centred, squares, states)
        return states

    def news_impact(self, length: float, shocks: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Give what each shock over one length adds to the next state, in units of h, as (entry of the state, shock).

        The return is shock·√h, and its square counts as square·h.
        """
        at = self.weights()
        of_square, _, _, gain, slow_gain, signed_gain = spans_of(np.array([length]), at.rate)
        on_average = squares * (of_square * slow_gain)
        on_fast = np.where(shocks < 0, at.fall, at.rise) * (of_square * gain) * squares
        on_h = on_fast + at.slow * on_average - (at.k * signed_gain) * shocks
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
