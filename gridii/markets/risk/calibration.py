"""What a sample tells its own filter: the recursion, its scale, and the residuals that give the law of the shocks.

``lengths`` are those of the returns' intervals, in units of the estimate's.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import stdtrit

from gridii.cogarch.models.base import Process
from gridii.cogarch.models.kernels import MODEL_STREAM
from gridii.cogarch.models.simulation import sample_path
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.scoring import CAP
from gridii.markets.clock.base import Steps

_LARGEST_RATIO = 4.0  # of a return to the root of its proxy. Beyond it the close is the more likely to be wrong
_MODEL_PATH = 2**17  # returns, which give a 1% value at risk to about 1%
_BLOCKS = 8  # of a sample, whose variances show the error of its own
_STUDENT = 2.3646243  # the 97.5% quantile for so many blocks
MOST_AUTOCORRELATION = 0.49  # which a moving average of two shocks can have


@dataclass(frozen=True)
class Calibration:
    recursion: Recursion
    scale: float  # a return's variance per unit of time, over the recursion's h
    typical: tuple[float, ...]  # the recursion's median state
    residuals: np.ndarray  # standardised
    lengths: np.ndarray  # of the residuals' intervals
    closures: np.ndarray  # which of them span a closure
    standardised_proxies: np.ndarray | None = None  # what stood in for each squared residual, if a proxy did
    long_run: tuple[float, ...] | None = None  # see ``long_run_of``. Without it the model's own holds
    autocorrelation: float = 0.0  # of consecutive returns, where sums must allow for it

    @property
    def ratios(self) -> np.ndarray:
        """How each step's variance turned out against the filter's: by its squared residual, and twice by any proxy."""
        squares = self.residuals**2
        return squares if self.standardised_proxies is None else (squares + 2 * self.standardised_proxies) / 3

    def long_run_volatility(self, level: float) -> np.ndarray:
        """The root of the ``long_run``, its standard error, and the ends of its interval at this level."""
        variance, _, upper = self.long_run or (math.nan,) * 3
        error = math.log(upper / variance) / (2 * _STUDENT)
        spread = math.exp(error * stdtrit(_BLOCKS - 1, 0.5 + level / 2))
        return variance**0.5 * np.array([1, error, 1 / spread, spread])

    def over(self, factors: np.ndarray) -> Self:
        """The same where each step's volatility is so many times the filter's."""
        proxies = None if self.standardised_proxies is None else self.standardised_proxies / factors**2
        return replace(self, residuals=self.residuals / factors, standardised_proxies=proxies)

    def rescaled(self, variance: float) -> Self:
        """The same for returns whose variance is so many times as large."""
        typical = tuple(variance * part for part in self.typical)
        long_run = self.long_run and tuple(variance * part for part in self.long_run)
        return replace(self, recursion=self.recursion.rescaled(variance), typical=typical, long_run=long_run)


def recursion_states(
    recursion: Recursion, centred: np.ndarray, proxies: np.ndarray | None, first: tuple, lengths: np.ndarray
) -> np.ndarray:
    """Run the recursion on the squared returns, or on ``proxies`` for them."""
    if proxies is None:
        return recursion.states(centred, centred * centred, lengths, first)
    limits = _LARGEST_RATIO * np.sqrt(proxies)
    return recursion.states(np.maximum(np.minimum(centred, limits), -limits), proxies, lengths, first)


def clipped_shocks(returns: np.ndarray, h: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Standardise returns by the recursion's h, and cap them as the recursion does."""
    limits = np.sqrt(CAP / np.minimum(lengths, 1))
    return np.maximum(np.minimum(returns / np.sqrt(h * lengths), limits), -limits)


def long_run_of(squares: np.ndarray, lengths: np.ndarray) -> tuple[float, ...]:
    """The variance per unit of time V = Σ squares/Σ lengths, and the ends of its 95% interval.

    Those are V·exp(±t·s/V), where s is the standard error of the mean of eight blocks' variances, and t is Student's.
    """
    starts = np.arange(_BLOCKS) * len(squares) // _BLOCKS
    variance = float(squares.sum() / lengths.sum())
    blocks = np.add.reduceat(squares, starts) / np.add.reduceat(lengths, starts)
    spread = math.exp(_STUDENT * blocks.std(ddof=1) / math.sqrt(_BLOCKS) / variance)
    return variance, variance / spread, variance * spread


def autocorrelation_of(returns: np.ndarray, least: float = 0.0) -> float:
    """That of consecutive returns, with the largest capped, or 0 unless it is over ``least``."""
    shocks = returns - returns.mean()
    limit = 4 * np.abs(shocks).mean()
    shocks = np.clip(shocks, -limit, limit)
    found = float(shocks[1:] @ shocks[:-1] / (shocks @ shocks))
    return float(np.clip(found, -MOST_AUTOCORRELATION, MOST_AUTOCORRELATION)) * (abs(found) > least)


def calibrate(
    recursion: Recursion, centred: np.ndarray, steps: Steps, mean: float = 0.0, proxies: np.ndarray | None = None
) -> Calibration:
    """Scale the recursion so that the sample's residuals have a mean square of 1, each with the weight min(length, 1).

    ``mean`` is that of the ``centred`` returns per unit of time, and ``proxies`` stand in for their squares.
    """
    lengths = steps.lengths
    states = recursion_states(recursion, centred, proxies, recursion.first, lengths)[:-1]
    h = states[:, 0]
    shocks = clipped_shocks(centred - mean * lengths, h, lengths)
    weights = np.minimum(lengths, 1)
    scale = float((shocks * weights) @ shocks / weights.sum())
    middle = len(states) // 2
    typical = tuple(np.partition(states, middle, axis=0)[middle].tolist())
    standardised_proxies = None if proxies is None else np.minimum(proxies / (h * lengths), CAP) / scale
    residuals = shocks / math.sqrt(scale)
    long_run = long_run_of(shocks**2 * h * lengths, lengths)
    return Calibration(recursion, scale, typical, residuals, lengths, steps.closures, standardised_proxies, long_run)


@lru_cache(maxsize=8)
def model_calibration(model: Process) -> Calibration:
    """Calibrate a filter on a long path of the model itself."""
    model.require_stationary()
    statistic = filter_statistic(model)
    returns, _ = sample_path(model, _MODEL_PATH, 0, (MODEL_STREAM,))
    found = calibrate(statistic.recursion(statistic.fit(returns)), returns, Steps.usual(_MODEL_PATH))
    return replace(found, long_run=None)
