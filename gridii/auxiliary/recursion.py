"""A fitted filter, run over one sample in float64."""

import math
from typing import NamedTuple

import numpy as np

from gridii.auxiliary.scoring import CAP
from gridii.numerics.jit import jit


class Recursion(NamedTuple):
    """h' = omega + a·G² + b·h, where a is ``rise`` or ``fall`` by the sign of G."""

    omega: float
    rise: float
    fall: float
    b: float
    first: float

    def scaled(self, factor: float) -> "Recursion":
        """The recursion whose h is this many times larger."""
        return Recursion(factor * self.omega, factor * self.rise, factor * self.fall, self.b, factor * self.first)

    def variances(self, centred: np.ndarray, first: float) -> np.ndarray:
        """One for each return, and one for the next. No return is capped."""
        return _variances(centred, self.omega, self.rise, self.fall, self.b, first)

    def weighted_mean(self, returns: np.ndarray, centre: float) -> float:
        """The mean with weights 1/h. The robust centre lies nearer the mode, and would understate a skewed risk."""
        return _weighted_mean(returns, centre, *self)


@jit
def _variances(centred: np.ndarray, omega: float, rise: float, fall: float, b: float, first: float) -> np.ndarray:
    variances = np.empty(len(centred) + 1)
    variances[0] = first
    for t, value in enumerate(centred):
        variances[t + 1] = omega + (rise if value > 0 else fall) * (value * value) + b * variances[t]
    return variances


@jit
def _weighted_mean(
    returns: np.ndarray, centre: float, omega: float, rise: float, fall: float, b: float, h: float
) -> float:
    total = weights = 0.0
    for value in returns:
        gap = value - centre
        if gap * gap > CAP * h:
            gap = math.copysign(math.sqrt(CAP * h), gap)
        total, weights = total + gap / h, weights + 1 / h
        h = omega + ((rise + fall) * gap + (rise - fall) * abs(gap)) * gap / 2 + b * h  # a branch would be a coin toss
    return centre + total / weights
