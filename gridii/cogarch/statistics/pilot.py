"""Robust pilot estimates of a sample's centre and scale, which standardise it before a filter is fitted."""

import math
from typing import Any

import numpy as np

from gridii.cogarch.statistics import log_sums
from gridii.cogarch.statistics.log_sums import add_log, log_sum, no_logs, store_logs
from gridii.numerics.jit import inner, jit_in_place, pasted
from gridii.numerics.lanes import absolute, fill, if_less, least, load, store

_CENTRE, _FIRST, _SCALE, _LOG_VARIANCES = range(4)  # rows of the workspace
PILOT_ROWS = _LOG_VARIANCES + log_sums.ROWS

_MEMORY = 20  # returns in the local variance
_CAP = 10.0  # local variances that one squared difference may count for
_FLOOR = 1e-12  # of the mean size, which keeps a run of equal returns from dividing by zero
_OWN_SHARE = 8.0  # the local variance outweighs a return's own two differences this much, unless they are wild
_OPENING = 30  # returns that set the first variance
_SQUARE_PER_SIZE = 1.6  # E z²/(E|z|)², which is π/2 for a normal z
_OPENING_FACTOR = _SQUARE_PER_SIZE / (_OPENING - 2) ** 2  # from the squared sum of sizes to a variance
_LEAST_OPENING = 0.01  # of the local variance, in case the opening is flat


@inner
def _variance_floor(returns: np.ndarray, n: int) -> Any:
    """Give the least local variance: the square of a tiny share of the mean absolute difference."""
    size = fill(returns, 0.0)
    for t in range(1, n):
        size += absolute(load(returns, t) - load(returns, t - 1))
    least_size = size * (_FLOOR / n)
    return least_size * least_size


@pasted
def _backward_pass(returns: np.ndarray, n: int) -> tuple:
    """Run the local variance backwards, and give the weighted mean, the earliest local variance and the sum of logs.

    The local variance is a capped moving average of squared differences, which do not see the mean. The mean weights
    each return by its inverse local variance: the plain mean is useless without moments.
    """
    rate = 1 / _MEMORY
    floor = _variance_floor(returns, n)
    local = floor
    for t in range(n - _MEMORY, n):
        difference = load(returns, t) - load(returns, t - 1)
        local += difference * difference * (0.5 / _MEMORY)
    later_square = local
    weights = weighted = fill(returns, 0.0)
    logs = no_logs(returns)
    for t in range(n - 1, 0, -1):
        difference = load(returns, t) - load(returns, t - 1)
        square = difference * difference * 0.5
        weight = 1.0 / (local * _OWN_SHARE + square + later_square)
        weights += weight
        weighted += weight * load(returns, t)
        later_square = square
        local = (local * (1 - rate) + floor) + least(square * rate, local * (_CAP * rate))
        logs = add_log(logs, local)
    return weighted / weights, local, logs


@pasted
def _opening_variance(returns: np.ndarray, mean: Any, local: Any) -> Any:
    """Estimate the first variance from the opening returns' sizes, but for the two largest, which may be outliers."""
    largest = second = rest = fill(returns, 0.0)
    for t in range(_OPENING):
        size = absolute(load(returns, t) - mean)
        smaller = least(size, largest)
        largest = if_less(size, largest, largest, size)
        rest += least(smaller, second)
        second = if_less(smaller, second, second, smaller)
    return rest * rest * _OPENING_FACTOR + local * _LEAST_OPENING


@jit_in_place
def standardise(returns: np.ndarray, values: np.ndarray, workspace: np.ndarray, found: tuple) -> None:
    """Fill ``values`` with the first returns, standardised as (G − centre)/√unit.

    The centre is a robust mean, and the unit is the geometric mean of a local variance. The three arrays of ``found``
    get each lane's centre, log unit, and first variance in that unit.
    """
    centre, log_unit, first = found
    n = len(values)
    mean, local, logs = _backward_pass(returns, n)
    store(workspace, _CENTRE, mean)
    store(workspace, _FIRST, _opening_variance(returns, mean, local))
    store_logs(workspace, _LOG_VARIANCES, logs)
    for lane in range(len(centre)):
        centre[lane] = workspace[_CENTRE, lane]
        log_unit[lane] = log_sum(workspace, _LOG_VARIANCES, lane) / (n - 1)
        first[lane] = workspace[_FIRST, lane] * math.exp(-log_unit[lane])
        workspace[_SCALE, lane] = math.exp(-log_unit[lane] / 2)
    scale = load(workspace, _SCALE)
    for t in range(n):
        store(values, t, (load(returns, t) - mean) * scale)
