"""A statistic that needs no moments: a robust GARCH(1,1) fit and the shape of its residuals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridii.auxiliary.garch_filter import CAP, DEGREES, pilot, residual_sums, score
from gridii.auxiliary.statistic import Statistic
from gridii.numerics.jit import inner, jit
from gridii.numerics.lanes import NARROW, WIDTH, empty_lanes, load, store

LABELS = ("level", "reaction", "reversion", "peak", "tail", "short_echo", "slow_echo")

# A weak normal penalty on (log w, log α, logit(1 − b)), with w in units of the pilot's variance. It keeps the fit of
# a short or barely clustered sample off the boundary, where the statistic would be far from normal. The cube sees
# the same penalty, so it biases nothing.
_CENTRE = (math.log(0.15), math.log(0.4), math.log(0.07))
_PRECISION = (1 / 2.0**2, 1 / 1.0**2, 1 / 1.3**2)
_INFORMATION = DEGREES / (DEGREES + 3) / 2  # of log h, in one Student-t return
_MOST_PASSES = 40
_CONVERGED = 0.01  # the squared length, in standard errors, of the step that ends the search
_WORK_ROWS = 4 + 13
_LOSS, _SHARE, _DONE, _BEST, _STEP, _TRIAL, _STATE_SIZE = 0, 1, 2, 3, 6, 9, 12  # columns of a lane's search state


@inner
def _log_product(sums: np.ndarray, row: int, lane: int) -> float:
    return math.log(np.float64(sums[row, lane])) + math.log(2) * sums[row + 1, lane]


@inner
def _search(state: np.ndarray, sums: np.ndarray, lane: int) -> None:
    """One step of Fisher scoring with step halving, given the sums at the trial point.

    Steps are relative changes of w, α and the odds of 1 − b, applied linearly: the likelihood's ridge is straight in
    w and α, and curved in their logarithms.
    """
    w, alpha, odds = state[_TRIAL], state[_TRIAL + 1], state[_TRIAL + 2]
    p, q, r = math.log(w) - _CENTRE[0], math.log(alpha) - _CENTRE[1], math.log(odds) - _CENTRE[2]
    penalty = _PRECISION[0] * p * p + _PRECISION[1] * q * q + _PRECISION[2] * r * r
    loss = (_log_product(sums, 0, lane) + (DEGREES + 1) * _log_product(sums, 2, lane) + penalty) / 2
    if loss < state[_LOSS]:
        slope = odds / (1 + odds) ** 2
        g0 = w * sums[4, lane] / 2 - _PRECISION[0] * p
        g1 = alpha * sums[5, lane] / 2 - _PRECISION[1] * q
        g2 = slope * sums[6, lane] / 2 - _PRECISION[2] * r
        f00 = _INFORMATION * w * w * sums[7, lane] + _PRECISION[0]
        f01, f02 = _INFORMATION * w * alpha * sums[8, lane], _INFORMATION * w * slope * sums[9, lane]
        f11 = _INFORMATION * alpha * alpha * sums[10, lane] + _PRECISION[1] - f01 * f01 / f00
        f12 = _INFORMATION * alpha * slope * sums[11, lane] - f01 * f02 / f00
        f22 = _INFORMATION * slope * slope * sums[12, lane] + _PRECISION[2] - f02 * f02 / f00 - f12 * f12 / f11
        s2 = (g2 - f02 / f00 * g0 - f12 / f11 * (g1 - f01 / f00 * g0)) / f22
        s1 = (g1 - f01 / f00 * g0 - f12 * s2) / f11
        s0 = (g0 - f01 * s1 - f02 * s2) / f00
        limit = max(1.0, -min(s0, s1, s2) / 0.8, max(s0, s1, s2) / 3)
        state[_LOSS], state[_SHARE], state[_DONE] = loss, 1.0, g0 * s0 + g1 * s1 + g2 * s2 < _CONVERGED
        state[_BEST], state[_BEST + 1], state[_BEST + 2] = w, alpha, odds
        state[_STEP], state[_STEP + 1], state[_STEP + 2] = s0 / limit, s1 / limit, s2 / limit
    else:
        state[_SHARE] /= 2
        state[_DONE] = state[_SHARE] < 0.02
    for k in range(3):
        state[_TRIAL + k] = state[_BEST + k] * (1 + state[_SHARE] * state[_STEP + k])


@jit
def _garch(returns: np.ndarray, n: int, squares: np.ndarray, work: np.ndarray, result: np.ndarray) -> None:
    """Fill ``result`` (entry, lane) for the first n returns: the statistic, then the fields of ``GarchFit``."""
    lanes, point, sums = returns.shape[1], work[:4], work[4:]
    states = np.empty((lanes, _STATE_SIZE))
    pilot(returns, n, sums)
    for lane in range(lanes):
        log_unit = _log_product(sums, 2, lane) / (n - 1)
        result[0, lane], result[7, lane], point[0, lane] = log_unit, sums[0, lane], math.exp(-log_unit / 2)
        point[3, lane] = sums[1, lane] * math.exp(-log_unit)
        for k in range(3):
            states[lane, _BEST + k] = states[lane, _TRIAL + k] = math.exp(_CENTRE[k])
            states[lane, _STEP + k] = 0
        states[lane, _LOSS], states[lane, _SHARE], states[lane, _DONE] = np.inf, 0, 0
    for t in range(n):
        scaled = (load(returns, t) - load(sums, 0)) * load(point, 0)
        store(squares, t, scaled * scaled)
    for passes in range(_MOST_PASSES + 1):
        searching = False
        for lane in range(lanes):
            point[0, lane], point[1, lane] = states[lane, _TRIAL], states[lane, _TRIAL + 1]
            point[2, lane] = states[lane, _TRIAL + 2] / (1 + states[lane, _TRIAL + 2])
            searching |= not states[lane, _DONE]
        if not searching or passes == _MOST_PASSES:
            break
        score(squares, n, point, sums)
        for lane in range(lanes):
            if not states[lane, _DONE]:
                _search(states[lane], sums, lane)
    residual_sums(squares, n, point, sums)
    for lane in range(lanes):
        w, alpha, rate = np.float64(point[0, lane]), np.float64(point[1, lane]), np.float64(point[2, lane])
        unit, inverse, size = math.exp(result[0, lane]), sums[0, lane] / n, sums[2, lane] / n
        result[0, lane] -= math.log(inverse)
        result[1, lane] = math.log(rate * alpha / (1 - rate))
        result[2, lane] = math.log(rate * w * inverse)
        result[3, lane] = math.log(sums[1, lane] / n) - math.log(size) / 2
        result[4, lane] = math.log(sums[3, lane] / n) / 2 - math.log(size)
        result[5, lane] = sums[5, lane] / sums[4, lane]
        result[6, lane] = math.log(sums[6, lane] / sums[4, lane])
        result[8, lane], result[9, lane], result[10, lane] = rate * w * unit, rate * alpha, 1 - rate
        result[11, lane] = point[3, lane] * unit


class GarchFit(NamedTuple):
    """The auxiliary model of one sample: h' = omega + a·(G − centre)² + b·h, from h = first."""

    statistic: np.ndarray
    centre: float
    omega: float
    a: float
    b: float
    first: float


_RESULT_ROWS = len(LABELS) + len(GarchFit._fields) - 1


def fit_garch(returns: np.ndarray) -> GarchFit:
    """``returns`` is a writable, contiguous float64 array."""
    n, result = len(returns), np.empty((_RESULT_ROWS, 1))
    _garch(returns.reshape(n, 1), n, np.empty((n, 1)), np.empty((_WORK_ROWS, 1)), result)
    return GarchFit(result[: len(LABELS), 0], *result[len(LABELS) :, 0].tolist())


@jit
def _weighted_mean(returns: np.ndarray, centre: float, omega: float, a: float, b: float, h: float) -> float:
    """The mean with weights 1/h. The robust centre lies nearer the mode, and would understate skewed returns' risk."""
    total = weights = 0.0
    for value in returns:
        gap = value - centre
        if gap * gap > CAP * h:
            gap = math.copysign(math.sqrt(CAP * h), gap)
        total, weights = total + gap / h, weights + 1 / h
        h = omega + a * gap * gap + b * h
    return centre + total / weights


@dataclass(frozen=True)
class Garch(Statistic):
    """With z = (G − centre)/√h, capped at ±10, and u a bounded function of z²:

    - level = −log mean(1/h), which moves with log β
    - reaction = log(a/b), which follows φ
    - reversion = log mean(ω/h), which follows λ = E[β/σ²]
    - peak = log mean √|z| − ½ log mean |z| and tail = ½ log mean z² − log mean |z|, which follow the driver's shape
    - short_echo and slow_echo, the clustering left in u over about 2 and 200 returns, which serve the model check
    """

    name = "garch"
    check_entries = 2

    @property
    def labels(self) -> tuple[str, ...]:
        return LABELS

    @property
    def shortest_sample(self) -> int:
        return 100

    @property
    def beta_shifts(self) -> np.ndarray:
        return np.eye(len(LABELS))[0]

    def of_sample(self, returns: np.ndarray) -> np.ndarray:
        return fit_garch(returns).statistic

    def with_mean(self, returns: np.ndarray) -> tuple[np.ndarray, float, float]:
        fit = fit_garch(returns)
        return fit.statistic, fit.centre, _weighted_mean(returns, *fit[1:])

    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        result, out = np.empty((len(lengths), len(LABELS), WIDTH)), np.empty((_RESULT_ROWS, NARROW))
        squares, work = empty_lanes(len(returns)), empty_lanes(_WORK_ROWS)
        for first in range(0, WIDTH, NARROW):
            lanes = slice(first, first + NARROW)
            for i, n in enumerate(lengths):
                _garch(returns[:, lanes], n, squares[:, lanes], work[:, lanes], out)
                result[i, :, lanes] = out[: len(LABELS)]
        return result
