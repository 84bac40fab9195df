"""What a sample tells its own filter: the recursion, its scale, and the residuals that give the law of the shocks."""

import math
from dataclasses import dataclass

import numpy as np

from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.scoring import CAP
from gridii.series.proxy import VarianceProxy

_LARGEST_RATIO = 4.0  # of a return to the root of its proxy. Beyond it the close is the more likely to be wrong


@dataclass(frozen=True)
class Calibration:
    recursion: Recursion
    scale: float  # a return's variance over the recursion's h
    typical: tuple[float, ...]  # the recursion's median state
    residuals: np.ndarray  # standardised
    proxy: VarianceProxy | None = None
    standardised_proxies: np.ndarray | None = None  # what stood in for each squared residual


def recursion_states(
    recursion: Recursion, centred: np.ndarray, proxies: np.ndarray | None, first: tuple[float, ...]
) -> np.ndarray:
    """Run the recursion on the squared returns, or on ``proxies`` for them."""
    if proxies is None:
        return recursion.states(centred, centred * centred, first, CAP)
    limits = _LARGEST_RATIO * np.sqrt(proxies)
    return recursion.states(np.clip(centred, -limits, limits), proxies, first, CAP)


def calibrate(
    recursion: Recursion,
    centred: np.ndarray,
    mean: float,
    proxy: VarianceProxy | None = None,
    proxies: np.ndarray | None = None,
) -> Calibration:
    """Scale the recursion so that the sample's residuals have a mean square of 1.

    ``mean`` is that of the ``centred`` returns, and ``proxies`` are the values of the ``proxy`` on them.
    """
    states = recursion_states(recursion, centred, proxies, recursion.first)[:-1]
    h = states[:, 0]
    shocks = np.clip((centred - mean) / np.sqrt(h), -math.sqrt(CAP), math.sqrt(CAP))
    scale = float(shocks @ shocks) / len(shocks)
    middle = len(states) // 2
    typical = np.partition(states, middle, axis=0)[middle]
    standardised_proxies = None if proxies is None else np.minimum(proxies / h, CAP) / scale
    residuals = shocks / math.sqrt(scale)
    return Calibration(recursion, scale, tuple(typical.tolist()), residuals, proxy, standardised_proxies)
