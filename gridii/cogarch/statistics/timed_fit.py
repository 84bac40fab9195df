"""A model's filter at unequal times: its fit to one sample, and the statistic of a local simulation.

The quasi-likelihood is that of ``scoring``, made to add up over time. A return G over a length Δ is measured as
y² = G²/(h·c), where c is its ``yardstick``, and has the loss (Δ/c)·log h + (ν + 1)·log(1 + y²/ν). From Δ = 1 up c = Δ,
and the loss is Student's. Over a shorter length most returns are next to 0, and a few are as large as a whole jump, so
c falls more slowly than Δ, and such a return counts for less.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.statistics import scoring
from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.garch import GjrGarch
from gridii.cogarch.statistics.recursion import SLOWNESS, Recursion, Weights, gains, spans_of, step
from gridii.cogarch.statistics.scoring import CAP, DEGREES, LOG_ROWS, add_log, log_sum, no_logs, search, store_sums
from gridii.cogarch.statistics.two_factor_garch import TwoFactorGarch
from gridii.engine.model import Statistic
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import WIDTH, absolute, fill, if_less, least, load, plus, sqrt, store, store_all

_DRIFT, _SCALE, _FIRST, _LOG_VARIANCES = range(4)  # rows of a pilot's result
_PILOT_ROWS = _LOG_VARIANCES + LOG_ROWS

_MEMORY = 20  # units of time in the local variance
_CAP = 20.0  # local variances that one return may count for
_FLOOR = 1e-12  # of the mean size, which keeps a run of zeros from dividing by zero
_OWN_SHARE = 8.0  # in a return's weight, the local variance outweighs its own square this much


def _pilot_spans(lengths: np.ndarray) -> tuple[np.ndarray, ...]:
    """What the pilot needs of each interval, beside Δ and 1/max(Δ, 1).

    They are the share of the local variance that outlasts it, the weight of its squared return in that variance, the
    most that this may add as a share of the variance, and its weight in the variance from which the pass starts.
    """
    gain = gains(1 / _MEMORY, np.minimum(lengths, _MEMORY / 4))  # no one return takes the average over
    reach = np.maximum(lengths, 1)
    closing = np.searchsorted(np.minimum(lengths[::-1], 1).cumsum(), _MEMORY)
    at_end = (np.arange(len(lengths))[::-1] <= closing) / reach / _MEMORY
    return lengths, 1 / reach, 1 - gain, gain / lengths, _CAP * gain * reach / lengths, at_end


@jit_in_place
def _pilot(returns: np.ndarray, spans: tuple, out: np.ndarray, log_units: np.ndarray) -> None:
    """Measure returns whose drift is about 0, by a local variance that runs backwards through them.

    ``log_units`` gets the mean of its logarithm. The rows of ``out`` get one Newton step towards a robust drift per
    unit of time, the scale 1/√unit, and the local variance at the start over the unit.
    """
    lengths, inverse_reach, kept, gain, most, at_end = spans
    n = len(returns)
    size = local = fill(returns, 0.0)
    for t in range(n):
        size += absolute(load(returns, t))
        local += load(returns, t) * (load(returns, t) * at_end[t])
    floor = (size * (_FLOOR / n)) * (size * (_FLOOR / n))
    local += floor
    total = slope = fill(returns, 0.0)
    logs = no_logs(returns)
    for t in range(n - 1, -1, -1):
        value = load(returns, t)
        own = value * value * inverse_reach[t]
        weight = 1.0 / (local * _OWN_SHARE + own)
        total += weight * value
        slope += weight * (1.0 - 2.0 * own * weight) * lengths[t]
        local = (local * kept[t] + floor) + least(value * value * gain[t], local * most[t])
        logs = add_log(logs, local)
    store(out, _DRIFT, total / slope)
    store(out, _FIRST, local)
    scoring.store_logs(out, _LOG_VARIANCES, logs)
    for lane in range(len(log_units)):
        log_units[lane] = log_sum(out, _LOG_VARIANCES, lane) / n
        out[_SCALE, lane] = np.exp(-log_units[lane] / 2)
        out[_FIRST, lane] *= np.exp(-log_units[lane])


_PROBE = 1e-6  # the relative step of a numerical derivative
_LEAST_PROBE = 1e-9
_PILOT_ROUNDS = 3  # Newton steps to the robust drift


def yardstick(lengths: np.ndarray) -> np.ndarray:
    """The variance against which a return over each length is measured, in units of h."""
    return np.maximum(lengths, np.sqrt(lengths))


def levelled(returns: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The returns at a like size, whatever their lengths."""
    return returns / np.sqrt(yardstick(lengths))


def _pilot_of(returns: np.ndarray, lengths: np.ndarray) -> FilterFit:
    """A fit with the centre, the unit and the first h, but no weights yet."""
    spans = _pilot_spans(lengths)
    out = np.empty((_PILOT_ROWS, 1))
    log_unit = np.empty(1)
    centre = float(np.median(returns / lengths))
    for _ in range(_PILOT_ROUNDS):
        _pilot((returns - centre * lengths)[:, None], spans, out, log_unit)
        centre += out[_DRIFT, 0]
    return FilterFit(len(returns), centre, log_unit[0], unknowns=[], first=out[_FIRST, 0], sums=[])


@dataclass(frozen=True)
class TimedFitter:
    """Does over any lengths what a statistic's ``fit`` and ``driven_by`` do over equal ones."""

    statistic: FilterStatistic
    lengths: np.ndarray

    def _searched(self, start: FilterFit, centred: np.ndarray, squares: np.ndarray, n: int) -> FilterFit:
        """Find the weights that best predict ``squares``, with the penalties that a sample of n returns gets."""
        yardsticks = yardstick(self.lengths)
        shares = self.lengths / yardsticks
        point = np.empty((len(self.statistic.unknowns), 1))
        sums = np.empty((scoring.score_rows(len(point)), 1))

        def variances_at(unknowns: np.ndarray) -> np.ndarray:
            recursion = self.statistic.recursion(start._replace(unknowns=unknowns.tolist()))
            return recursion.states(centred, squares, self.lengths)[:-1, 0]

        def score_pass(*_: Any) -> None:
            """Store the score at the point, with numerical derivatives of h."""
            unknowns = point[:, 0]
            h = variances_at(unknowns)
            probes = np.maximum(_PROBE * np.abs(unknowns), _LEAST_PROBE)
            lowered = np.array([variances_at(unknowns - step) for step in np.diag(probes)])  # a rate must stay below 1
            slopes = (1 - lowered / h) / probes[:, None]
            sizes = squares / (h * yardsticks)
            loss = shares @ np.log(h) + (DEGREES + 1) * np.log1p(sizes / DEGREES).sum()
            errors = (DEGREES + 1) * sizes / (DEGREES + sizes) - shares
            store_sums(sums, loss, slopes @ errors, (slopes * shares) @ slopes.T)

        search(self.statistic.unknowns, n, score_pass, (None, None, point, sums))
        return start._replace(unknowns=point[:, 0].tolist())

    def fit(self, returns: np.ndarray) -> FilterFit:
        """Fit the filter. The result's centre is a drift per unit of time, and it has no residual sums."""
        start = _pilot_of(returns, self.lengths)
        centred = returns - start.centre * self.lengths
        return self._searched(start, centred, centred * centred, len(returns))

    def driven_by(self, centred: np.ndarray, squares: np.ndarray, plain: FilterFit) -> Recursion:
        return self.statistic.recursion(self._searched(plain, centred, squares, 0))


def filter_fitter(statistic: FilterStatistic, lengths: np.ndarray) -> FilterStatistic | TimedFitter:
    """What fits the statistic's filter over these lengths. Its own kernels are far faster, but need lengths of 1."""
    return statistic if are_unit(lengths) else TimedFitter(statistic, lengths)


_SHORT_RATE, _MIDDLE_RATE = 1 / 2, 1 / 20  # of the recent errors and signs, and of the earlier ones
_SLOWER = SLOWNESS / 6  # the rate of the slowest average, over the filter's
_SMALLEST = 1e-3  # is added to y², so that no entry sees the jumps that are too small for a simulation to draw


@jit_in_place
def _gather(
    returns: np.ndarray, pilot: np.ndarray, at: Weights, spans: tuple, own: tuple, out: np.ndarray, whole: Any
) -> None:
    """Store the sums that ``TimedScores.entries`` reads, given what the returns' pilot found.

    The ``garch`` statistic needs none of the last eight. If ``whole`` is None the compiler drops the work for those.
    """
    lengths, inverse_yardstick, share, gain, gain_slope, slower_gain, short_kept, middle_kept = own
    drift = load(pilot, _DRIFT)
    scale = load(pilot, _SCALE)
    h = average = slower = load(pilot, _FIRST)  # ``slower`` is a still slower average than V
    zero = fill(returns, 0.0)
    by_rate = pushes = signed = zero  # r·∂h/∂r, −∂h/∂k, and the average of the signed squares
    recent_errors = recent_signs = earlier_errors = earlier_signs = zero
    scores = sizes = zero, zero, zero, zero, zero
    further = zero, zero, zero, zero, zero, zero, zero, zero
    for t in range(len(returns)):
        value = (load(returns, t) - drift * lengths[t]) * scale
        inverse = 1.0 / h
        power = least(value * value * inverse * inverse_yardstick[t], CAP)
        error = power / (power + DEGREES) * (DEGREES + 1) - share[t]
        size = sqrt(power + _SMALLEST)
        sign = if_less(value, 0.0, -1.0, 1.0)
        bounded = sign * least(size, 1.5)
        relative = error * inverse
        weight = inverse * share[t]
        scores = plus(scores, (error, relative, relative * by_rate, relative * average, error * recent_errors))
        sizes = plus(sizes, (weight, weight * average, sqrt(size), size, power))
        of_signs = relative * pushes, relative * signed, error * recent_signs, error * earlier_signs, error * bounded
        further = plus(further, (relative * slower, weight * slower, error * earlier_errors, *of_signs))

        square, push, pull, next_h, average = step(at, spans, t, h, average, value, value * value)
        kept = np.float32(1) - gain[t]
        by_rate = by_rate * kept + pull * gain_slope[t]
        pushes = pushes * kept + push
        signed = signed * kept + sign * square * gain[t]
        slower += (h - slower) * slower_gain[t]
        recent_errors = recent_errors * short_kept[t] + error
        recent_signs = recent_signs * short_kept[t] + bounded
        earlier_errors = earlier_errors * middle_kept[t] + error
        earlier_signs = earlier_signs * middle_kept[t] + bounded
        h = next_h
    store_all(out, 0, scores + sizes)
    if whole is not None:
        store_all(out, len(scores) + len(sizes), further)


_ENTRIES = {
    "garch": (("level", "scale", "floor", "speed", "peak", "tail"), ("short_echo", "slowness")),
    "gjr-garch": (("level", "scale", "asymmetry", "floor", "speed", "peak", "tail"), ("short_echo", "slowness")),
    "two-factor-garch": (
        ("level", "scale", "floor", "speed", "slowness", "leverage", "peak", "tail", "short_echo"),
        ("middle_echo", "slow_echo", "recent_signs", "earlier_signs", "asymmetry", "skew"),
    ),
}


class TimedScores(Statistic):
    """The statistic of a local simulation: the scores of the sample's own filter (Gallant and Tauchen 1996).

    The filter is fitted to the sample once. A simulated path then needs no search: it is centred and scaled by its
    pilot, and run through that filter. e = (ν + 1)y²/(ν + y²) − Δ/c is twice a return's score in log h, and most
    entries are means of e times something that was known before the return. The pilot's scaling makes the first entry
    move with log β, and no other, as in a cube's statistic.
    """

    labels: tuple[str, ...] = ()
    misfits: ClassVar = {
        **TwoFactorGarch.misfits,
        **GjrGarch.misfits,
        "scale": ("shocks are smaller against the recent ones", "shocks are larger against the recent ones"),
        "slow_echo": ("the slowest swings in volatility are weaker", "the slowest swings in volatility are stronger"),
    }
    failure = FilterStatistic.failure
    sum_rows = 19  # the log unit, and the sums of ``_gather``

    def __init__(self, statistic: FilterStatistic, fitted: FilterFit, lengths: np.ndarray) -> None:
        moving, checking = _ENTRIES[statistic.name]
        self.labels = moving + checking
        self.check_entries = len(checking)
        self.lengths = lengths
        self._whole = None if statistic.name == "garch" else True
        self._weights = statistic.recursion(fitted._replace(log_unit=0.0)).weights()
        rate = self._weights.rate
        steps = np.sqrt(lengths)
        gain = gains(rate, steps)
        gain_slope = rate * steps * (1 - gain) / (1 - rate)  # r·∂g₁/∂r
        kept = 1 - gains(_SHORT_RATE, lengths), 1 - gains(_MIDDLE_RATE, lengths)
        fading = gain, gain_slope, gains(rate * _SLOWER, steps), *kept
        own = lengths, 1 / yardstick(lengths), lengths / yardstick(lengths), *fading
        spans = _pilot_spans(lengths), spans_of(lengths, rate), own
        self._spans = {kind: [tuple(np.array(rows, kind)) for rows in spans] for kind in (np.float32, np.float64)}

    def of_sample(self, centred: np.ndarray) -> np.ndarray:
        """Give the entries of one float64 sample whose drift is taken off."""
        return self.entries(self.sums(centred[:, None]))[:, 0]

    def sums(self, returns: np.ndarray) -> np.ndarray:
        """Give the ``sum_rows`` of each path in lanes (time, lane), or of one float64 column."""
        lanes = returns.shape[1]
        rows = np.zeros((_PILOT_ROWS + self.sum_rows - 1, WIDTH if lanes > 1 else 1), returns.dtype)[:, :lanes]
        log_units = np.empty(lanes)
        for_pilot, spans, own = self._spans[returns.dtype.type]
        _pilot(returns, for_pilot, rows[:_PILOT_ROWS], log_units)
        _gather(returns, rows[:_PILOT_ROWS], self._weights, spans, own, rows[_PILOT_ROWS:], self._whole)
        return np.concatenate([log_units[None], rows[_PILOT_ROWS:]])

    def entries(self, sums: np.ndarray) -> np.ndarray:
        """Turn the sums (row, ...) of any number of paths into their entries (entry, ...)."""
        log_units, scale, floor, speed, slow, echo = sums[:6]
        floor_weight, slow_weight, roots, sizes, powers = sums[6:11]
        slower, slower_weight, middle, leverage, asymmetry, signs, earlier_signs, skew = sums[11:]
        n = len(self.lengths)
        total = np.sum(self.lengths / yardstick(self.lengths))
        with np.errstate(all="ignore"):
            found = {
                "level": log_units - np.log(floor_weight / total),
                "scale": scale / total,
                "floor": floor / floor_weight,
                "speed": speed / total,
                "slowness": slow / slow_weight,
                "slow_echo": slower / slower_weight,
                "leverage": -leverage * math.sqrt(self._weights.rate) / total,
                "asymmetry": -asymmetry / total,
                "short_echo": echo / total,
                "middle_echo": middle / total,
                "recent_signs": signs / total,
                "earlier_signs": earlier_signs / total,
                "skew": skew / total,
                "peak": np.log(roots / n) - np.log(sizes / n) / 2,
                "tail": np.log(powers / n) / 2 - np.log(sizes / n),
            }
        return np.array([found[label] for label in self.labels])
