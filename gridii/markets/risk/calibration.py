"""What a sample tells its own filter: the recursion, its scale, and the residuals that give the law of the shocks.

``lengths`` are those of the returns' intervals, or None if all are 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.scoring import CAP
from gridii.markets.series.proxy import VarianceProxy

_LARGEST_RATIO = 4.0  # of a return to the root of its proxy. Beyond it the close is the more likely to be wrong


@dataclass(frozen=True)
class Calibration:
    recursion: Recursion
    scale: float  # a return's variance per unit of time, over the recursion's h
    typical: tuple[float, ...]  # the recursion's median state
    residuals: np.ndarray  # standardised
    proxy: VarianceProxy | None = None
    standardised_proxies: np.ndarray | None = None  # what stood in for each squared residual
    lengths: np.ndarray | None = None  # of the residuals' intervals
    closures: np.ndarray | None = None  # which of them span a closure, if any does

    @property
    def open_residuals(self) -> np.ndarray:
        """The residuals of the intervals without a closure."""
        return self.residuals if self.closures is None else self.residuals[~self.closures]


def recursion_states(
    recursion: Recursion,
    centred: np.ndarray,
    proxies: np.ndarray | None,
    first: tuple[float, ...],
    lengths: np.ndarray | None = None,
) -> np.ndarray:
    """Run the recursion on the squared returns, or on ``proxies`` for them."""
    if proxies is None:
        return recursion.states(centred, centred * centred, first, CAP, lengths)
    limits = _LARGEST_RATIO * np.sqrt(proxies)
    return recursion.states(np.clip(centred, -limits, limits), proxies, first, CAP, lengths)


def clipped_shocks(returns: np.ndarray, h: np.ndarray, lengths: np.ndarray | None) -> np.ndarray:
    """Standardise returns by the recursion's h, and cap them as the recursion does."""
    if lengths is None:
        return np.clip(returns / np.sqrt(h), -math.sqrt(CAP), math.sqrt(CAP))
    limits = np.sqrt(CAP / np.minimum(lengths, 1))
    return np.clip(returns / np.sqrt(h * lengths), -limits, limits)


def calibrate(
    recursion: Recursion,
    centred: np.ndarray,
    mean: float,
    proxy: VarianceProxy | None = None,
    proxies: np.ndarray | None = None,
    lengths: np.ndarray | None = None,
) -> Calibration:
    """Scale the recursion so that the sample's residuals have a mean square of 1, in which short ones count for less.

    ``mean`` is that of the ``centred`` returns per unit of time, and ``proxies`` are the values of the ``proxy``.
    """
    states = recursion_states(recursion, centred, proxies, recursion.first, lengths)[:-1]
    h = states[:, 0]
    spans = 1.0 if lengths is None else lengths
    shocks = clipped_shocks(centred - mean * spans, h, lengths)
    if lengths is None:
        scale = float(shocks @ shocks) / len(shocks)
    else:
        scale = float(np.average(shocks**2, weights=np.minimum(lengths, 1)))
    middle = len(states) // 2
    typical = np.partition(states, middle, axis=0)[middle]
    standardised_proxies = None if proxies is None else np.minimum(proxies / (h * spans), CAP) / scale
    residuals = shocks / math.sqrt(scale)
    return Calibration(recursion, scale, tuple(typical.tolist()), residuals, proxy, standardised_proxies, lengths)
