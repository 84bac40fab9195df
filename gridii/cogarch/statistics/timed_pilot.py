"""A first, robust look at returns over unequal lengths. It runs on lanes or on one float64 sample."""

from typing import NamedTuple

import numpy as np

from gridii.cogarch.statistics import log_sums
from gridii.cogarch.statistics.log_sums import add_log, log_sum, no_logs, store_logs
from gridii.cogarch.statistics.timed_filter import gains
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import absolute, fill, least, load, store

DRIFT, SCALE, FIRST, _LOG_VARIANCES = range(4)  # rows of a pilot's result
PILOT_ROWS = _LOG_VARIANCES + log_sums.ROWS

_MEMORY = 20  # units of time in the local variance
_CAP = 20.0  # local variances that one return may count for
_FLOOR = 1e-12  # of the mean size, which keeps a run of zeros from dividing by zero
_OWN_SHARE = 8.0  # in a return's weight, the local variance outweighs its own square this much


class PilotSpans(NamedTuple):
    lengths: np.ndarray
    inverse_reach: np.ndarray  # 1/max(Δ, 1)
    kept: np.ndarray  # the share of the local variance that outlasts the interval
    gain: np.ndarray  # the weight of a squared return in it
    most: np.ndarray  # the largest gain from one return, as a share of the local variance
    closing: int  # the last returns that start the local variance


def pilot_spans(lengths: np.ndarray, precision: type = np.float64) -> PilotSpans:
    gain = gains(1 / _MEMORY, np.minimum(lengths, _MEMORY / 4))  # no one return takes the average over
    reach = np.maximum(lengths, 1)
    arrays = lengths, 1 / reach, 1 - gain, gain / lengths, _CAP * gain * reach / lengths
    closing = int(np.searchsorted(np.minimum(lengths[::-1], 1).cumsum(), _MEMORY))
    return PilotSpans._make([*np.array(arrays, precision), min(closing + 1, len(lengths))])


@jit_in_place
def pilot(returns: np.ndarray, spans: PilotSpans, out: np.ndarray, log_units: np.ndarray) -> None:
    """Measure returns whose drift is about 0, by a local variance that runs backwards through them.

    ``log_units`` gets the mean of its logarithm. The rows of ``out`` get one Newton step towards a robust drift per
    unit of time, the scale 1/√unit, and the local variance at the start over the unit.
    """
    n = len(returns)
    size = fill(returns, 0.0)
    for t in range(n):
        size += absolute(load(returns, t))
    floor = (size * (_FLOOR / n)) * (size * (_FLOOR / n))
    local = floor
    for t in range(n - spans.closing, n):
        local += load(returns, t) * load(returns, t) * (spans.inverse_reach[t] / _MEMORY)
    total = slope = fill(returns, 0.0)
    logs = no_logs(returns)
    for t in range(n - 1, -1, -1):
        value = load(returns, t)
        own = value * value * spans.inverse_reach[t]
        weight = 1.0 / (local * _OWN_SHARE + own)
        total += weight * value
        slope += weight * (1.0 - 2.0 * own * weight) * spans.lengths[t]
        local = (local * spans.kept[t] + floor) + least(value * value * spans.gain[t], local * spans.most[t])
        logs = add_log(logs, local)
    store(out, DRIFT, total / slope)
    store(out, FIRST, local)
    store_logs(out, _LOG_VARIANCES, logs)
    for lane in range(len(log_units)):
        log_units[lane] = log_sum(out, _LOG_VARIANCES, lane) / n
        out[SCALE, lane] = np.exp(-log_units[lane] / 2)
        out[FIRST, lane] *= np.exp(-log_units[lane])
