"""The variance filters at unequal times, in one form that holds all three.

Here h is a variance per unit of time. With h = w + u + a₂V, a return G over a length Δ counts as the square
s = min(G², CAP·h·max(Δ, 1))/Δ, with the weight of m = √Δ steps:

    u′ = u + g₁(a₁s − u) − k·g₁/(r√(mΔ))·√h·G,    V′ = V + g₂(s − V),    g₁ = 1 − (1 − r)^m,    g₂ = 1 − (1 − r/10)^m.

a₁ may depend on the sign of G, and h is kept above a tenth of w + a₂V. At Δ = 1 this is each model's own filter. The
root lies between two views: the state ages by Δ, but a return is one noisy observation whatever its length. It
forecasts better than either. For the same reason a return stands for at most five units of time, and V for the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gridii.numerics.jit import inner, jit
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
