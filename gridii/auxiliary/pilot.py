"""A first, robust look at a sample, before a filter is fitted to it. It runs on lanes or on one float64 sample."""

import math

import numpy as np

from gridii.auxiliary import log_sums
from gridii.auxiliary.log_sums import add_log, log_sum, no_logs, store_logs
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import absolute, fill, if_less, least, load, store

_CENTRE, _FIRST, _SCALE, _LOG_VARIANCES = range(4)  # rows of the room
PILOT_ROWS = _LOG_VARIANCES + log_sums.ROWS

_MEMORY = 20  # returns in the local variance
_CAP = 10.0  # local variances that one squared difference may count for
_FLOOR = 1e-12  # of the mean size, which keeps a run of equal returns from dividing by zero
_OWN_SHARE = 8.0  # the local variance outweighs a return's own two differences this much, unless they are wild
_OPENING = 30  # returns that set the first variance
_SQUARE_PER_SIZE = 1.6  # E z²/(E|z|)², which is π/2 for a normal z
_LEAST_OPENING = 0.01  # of the local variance, in case the opening is flat


@jit_in_place
def standardise(returns: np.ndarray, values: np.ndarray, room: np.ndarray, found: tuple) -> None:
    """Fill ``values`` with the first returns, as (G − centre)/√unit. ``found`` gets each lane's centre,
    log unit, and variance at the start in that unit.

    The centre is a robust mean, and the unit is the geometric mean of a local variance.
    The local variance is a capped moving average of squared differences, run backwards. Differences do not see the
    mean. The mean weights each return by its inverse local variance: the plain mean is useless without moments.
    """
    centre, log_unit, first = found
    n, size, rate = len(values), fill(returns, 0.0), 1 / _MEMORY
    for t in range(1, n):
        size += absolute(load(returns, t) - load(returns, t - 1))
    floor = (size * (_FLOOR / n)) * (size * (_FLOOR / n))
    local = floor
    for t in range(n - _MEMORY, n):
        step = load(returns, t) - load(returns, t - 1)
        local += step * step * (0.5 / _MEMORY)
    later, weights, weighted, logs = local, fill(returns, 0.0), fill(returns, 0.0), no_logs(returns)
    for t in range(n - 1, 0, -1):
        step = load(returns, t) - load(returns, t - 1)
        square = step * step * 0.5
        weight = 1.0 / (local * _OWN_SHARE + square + later)
        weights, weighted, later = weights + weight, weighted + weight * load(returns, t), square
        local = (local * (1 - rate) + floor) + least(square * rate, local * (_CAP * rate))
        logs = add_log(logs, local)
    mean = weighted / weights
    largest = second = rest = fill(returns, 0.0)
    for t in range(_OPENING):  # all but the two largest count, so an outlier here does not set the start
        size = absolute(load(returns, t) - mean)
        smaller, largest = least(size, largest), if_less(size, largest, largest, size)
        rest, second = rest + least(smaller, second), if_less(smaller, second, second, smaller)
    store(room, _CENTRE, mean)
    store(room, _FIRST, rest * rest * (_SQUARE_PER_SIZE / (_OPENING - 2) ** 2) + local * _LEAST_OPENING)
    store_logs(room, _LOG_VARIANCES, logs)
    for lane in range(len(centre)):
        centre[lane], log_unit[lane] = room[_CENTRE, lane], log_sum(room, _LOG_VARIANCES, lane) / (n - 1)
        first[lane], room[_SCALE, lane] = room[_FIRST, lane] * math.exp(-log_unit[lane]), math.exp(-log_unit[lane] / 2)
    scale = load(room, _SCALE)
    for t in range(n):
        store(values, t, (load(returns, t) - mean) * scale)
