"""Fitting a model's filter to one sample at unequal times.

The quasi-likelihood is that of ``scoring``, made to add up over time. A return G over a length Δ is measured as
y² = G²/(h·c), where c is its ``yardstick``, and has the loss (Δ/c)·log h + (ν + 1)·log(1 + y²/ν). From Δ = 1 up c = Δ,
and the loss is Student's. Over a shorter length most returns are next to 0, and a few are as large as a whole jump, so
c falls more slowly than Δ, and such a return counts for less.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.garch import GjrGarch, store_all
from gridii.cogarch.statistics.recursion import SLOWNESS, Recursion, Spans, Weights, gains, spans_of, step
from gridii.cogarch.statistics.scoring import (
    CAP,
    DEGREES,
    LOG_ROWS,
    add_log,
    log_sum,
    no_logs,
    score_rows,
    search,
    store_logs,
    store_sums,
)
from gridii.cogarch.statistics.two_factor_garch import TwoFactorGarch
from gridii.engine.model import Statistic
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import WIDTH, absolute, fill, if_less, least, load, sqrt, store

DRIFT, SCALE, FIRST, _LOG_VARIANCES = range(4)  # rows of a pilot's result
PILOT_ROWS = _LOG_VARIANCES + LOG_ROWS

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
    spans = pilot_spans(lengths)
    out = np.empty((PILOT_ROWS, 1))
    log_unit = np.empty(1)
    centre = float(np.median(returns / lengths))
    for _ in range(_PILOT_ROUNDS):
        pilot((returns - centre * lengths)[:, None], spans, out, log_unit)
        centre += out[DRIFT, 0]
    return FilterFit(len(returns), centre, log_unit[0], unknowns=[], first=out[FIRST, 0], sums=[])


def _score_pass(
    variances_at: Callable[[np.ndarray], np.ndarray], squares: np.ndarray, lengths: np.ndarray
) -> Callable[..., None]:
    """Make a pass for ``search``, which takes the derivatives of the filter's h numerically."""
    yardsticks = yardstick(lengths)
    shares = lengths / yardsticks

    def score_pass(values: None, proxies: None, point: np.ndarray, out: np.ndarray) -> None:
        unknowns = point[:, 0]
        h = variances_at(unknowns)
        probes = np.maximum(_PROBE * np.abs(unknowns), _LEAST_PROBE)
        lowered = np.array([variances_at(unknowns - step) for step in np.diag(probes)])  # a rate must stay below 1
        slopes = (1 - lowered / h) / probes[:, None]
        sizes = squares / (h * yardsticks)
        loss = shares @ np.log(h) + (DEGREES + 1) * np.log1p(sizes / DEGREES).sum()
        errors = (DEGREES + 1) * sizes / (DEGREES + sizes) - shares
        store_sums(out, loss, slopes @ errors, (slopes * shares) @ slopes.T)

    return score_pass


@dataclass(frozen=True)
class TimedFitter:
    """Does over any lengths what a statistic's ``fit`` and ``driven_by`` do over equal ones."""

    statistic: FilterStatistic
    lengths: np.ndarray

    def _searched(self, start: FilterFit, centred: np.ndarray, squares: np.ndarray, n: int) -> FilterFit:
        """Find the weights that best predict ``squares``, with the penalties that a sample of n returns gets."""
        statistic = self.statistic

        def variances_at(unknowns: np.ndarray) -> np.ndarray:
            recursion = statistic.recursion(start._replace(unknowns=unknowns.tolist()))
            return recursion.states(centred, squares, self.lengths)[:-1, 0]

        count = len(statistic.unknowns)
        point = np.empty((count, 1))
        sums = np.empty((score_rows(count), 1))
        search(statistic.unknowns, n, _score_pass(variances_at, squares, self.lengths), (None, None, point, sums))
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


_SHORT_RATE = 1 / 2  # of the recent errors and signs
_SLOWER = SLOWNESS / 6  # the rate of the slowest average, over the filter's
_SMALLEST = 1e-3  # is added to y², so that no entry sees the jumps that are too small for a simulation to draw


class _ScoreSpans(NamedTuple):
    lengths: np.ndarray
    inverse_yardstick: np.ndarray  # 1/c
    share: np.ndarray  # Δ/c
    gain_slope: np.ndarray  # r·∂g₁/∂r
    slower_gain: np.ndarray
    short_kept: np.ndarray


class _ScoreSums(NamedTuple):
    """Sums over a path. A name that ends in ``_score`` is Σ e·x, and one in ``_weight`` is Σ (Δ/c)·x."""

    score: Any  # x = 1
    floor_score: Any  # x = 1/h
    floor_weight: Any
    speed_score: Any  # x = r·∂log h/∂r
    slow_score: Any  # x = V/h
    slow_weight: Any
    echo_score: Any  # x = the recent errors
    roots: Any  # Σ √|y|
    sizes: Any  # Σ |y|
    powers: Any  # Σ y²
    # The ``garch`` statistic needs none of the rest.
    slower_score: Any  # x = a still slower average, over h
    slower_weight: Any
    leverage_score: Any  # x = −∂log h/∂k
    asymmetry_score: Any  # x = the average of the signed squares, over h
    signs_score: Any  # x = the recent bounded returns
    skew_score: Any  # x = the bounded return itself


_GARCH_SUMS = _ScoreSums._fields.index("slower_score")


@jit_in_place
def _gather(
    returns: np.ndarray, found: np.ndarray, at: Weights, spans: Spans, own: _ScoreSpans, out: np.ndarray, whole: Any
) -> None:
    """Store the ``_ScoreSums`` of the returns, given what their pilot ``found``.

    If ``whole`` is None it stores the first ``_GARCH_SUMS`` alone, and the compiler drops the work for the others.
    """
    drift = load(found, DRIFT)
    scale = load(found, SCALE)
    h = average = slower = load(found, FIRST)
    zero = fill(returns, 0.0)
    by_rate = pushes = signed = recent_errors = recent_signs = zero
    sums = _ScoreSums(zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero)
    for t in range(len(returns)):
        value = (load(returns, t) - drift * own.lengths[t]) * scale
        inverse = 1.0 / h
        power = least(value * value * inverse * own.inverse_yardstick[t], CAP)
        bounded = power / (power + DEGREES)
        error = bounded * (DEGREES + 1) - own.share[t]
        size = sqrt(power + _SMALLEST)
        sign = if_less(value, 0.0, -1.0, 1.0)
        bounded_return = sign * least(size, 1.5)
        relative = error * inverse
        weight = inverse * own.share[t]
        sums = _ScoreSums(
            sums.score + error,
            sums.floor_score + relative,
            sums.floor_weight + weight,
            sums.speed_score + relative * by_rate,
            sums.slow_score + relative * average,
            sums.slow_weight + weight * average,
            sums.echo_score + error * recent_errors,
            sums.roots + sqrt(size),
            sums.sizes + size,
            sums.powers + power,
            sums.slower_score + relative * slower,
            sums.slower_weight + weight * slower,
            sums.leverage_score + relative * pushes,
            sums.asymmetry_score + relative * signed,
            sums.signs_score + error * recent_signs,
            sums.skew_score + error * bounded_return,
        )
        square, push, pull, next_h, average = step(at, spans, t, h, average, value, value * value, CAP)
        kept = np.float32(1) - spans.gain[t]
        by_rate = by_rate * kept + pull * own.gain_slope[t]
        pushes = pushes * kept + push
        signed = signed * kept + sign * square * spans.gain[t]
        slower += (h - slower) * own.slower_gain[t]
        recent_errors = recent_errors * own.short_kept[t] + error
        recent_signs = recent_signs * own.short_kept[t] + bounded_return
        h = next_h
    store_all(out, 0, sums[:_GARCH_SUMS])
    if whole is not None:
        store_all(out, _GARCH_SUMS, sums[_GARCH_SUMS:])


_ENTRIES = {
    "garch": (("level", "scale", "floor", "speed", "peak", "tail"), ("short_echo", "slowness")),
    "gjr-garch": (("level", "scale", "asymmetry", "floor", "speed", "peak", "tail"), ("short_echo", "slowness")),
    "two-factor-garch": (
        ("level", "scale", "floor", "speed", "slowness", "leverage", "peak", "tail", "short_echo"),
        ("slow_echo", "recent_signs", "asymmetry", "skew"),
    ),
}


class TimedScores(Statistic):
    """The statistic for one sample's filter and lengths."""

    misfits: ClassVar = (
        TwoFactorGarch.misfits
        | GjrGarch.misfits
        | {
            "scale": ("shocks are smaller against the recent ones", "shocks are larger against the recent ones"),
            "slow_echo": (
                "the slowest swings in volatility are weaker",
                "the slowest swings in volatility are stronger",
            ),
        }
    )
    failure = FilterStatistic.failure

    def __init__(self, statistic: FilterStatistic, fitted: FilterFit, lengths: np.ndarray) -> None:
        moving, checking = _ENTRIES[statistic.name]
        self._labels = moving + checking
        self._whole = None if statistic.name == "garch" else True
        self.check_entries = len(checking)
        self._weights = statistic.recursion(fitted._replace(log_unit=0.0)).weights()
        rate = self._weights.rate
        spans = spans_of(lengths, rate)
        yardsticks = yardstick(lengths)
        own = _ScoreSpans(
            lengths=lengths,
            inverse_yardstick=1 / yardsticks,
            share=lengths / yardsticks,
            gain_slope=rate * np.sqrt(lengths) * (1 - spans.gain) / (1 - rate),
            slower_gain=gains(rate * _SLOWER, np.sqrt(lengths)),
            short_kept=1 - gains(_SHORT_RATE, lengths),
        )
        self._total_share = float(own.share.sum())
        self._n = len(lengths)
        self._for_sample = pilot_spans(lengths), spans, own
        self._for_lanes = (
            pilot_spans(lengths, np.float32),
            Spans(*np.array(spans, np.float32)),
            _ScoreSpans(*np.array(own, np.float32)),
        )

    @property
    def labels(self) -> tuple[str, ...]:
        return self._labels

    def of_sample(self, centred: np.ndarray) -> np.ndarray:
        """Give the entries of one float64 sample whose drift is taken off."""
        rows = np.zeros((PILOT_ROWS + len(_ScoreSums._fields), 1))
        log_units = np.empty(1)
        self._measure(centred[:, None], self._for_sample, rows, log_units)
        return self.entries(np.vstack([log_units, rows[PILOT_ROWS:]]))[:, 0]

    def sums_of_lanes(self, returns: np.ndarray) -> np.ndarray:
        """Give the log unit and the sums of each path (time, lane), as the rows that ``entries`` takes."""
        rows = np.zeros((PILOT_ROWS + len(_ScoreSums._fields), WIDTH), np.float32)[:, : returns.shape[1]]
        log_units = np.empty(returns.shape[1])
        self._measure(returns, self._for_lanes, rows, log_units)
        return np.concatenate([log_units[None], rows[PILOT_ROWS:]])

    def _measure(self, returns: np.ndarray, all_spans: tuple, rows: np.ndarray, log_units: np.ndarray) -> None:
        for_pilot, spans, own = all_spans
        pilot(returns, for_pilot, rows[:PILOT_ROWS], log_units)
        _gather(returns, rows[:PILOT_ROWS], self._weights, spans, own, rows[PILOT_ROWS:], self._whole)

    def entries(self, rows: np.ndarray) -> np.ndarray:
        """Turn the log units and sums of any number of paths into their entries (entry, path)."""
        log_units, *others = rows
        sums = _ScoreSums(*others)
        total = self._total_share
        with np.errstate(all="ignore"):
            mean_size = np.log(sums.sizes / self._n)
            found = {
                "level": log_units - np.log(sums.floor_weight / total),
                "scale": sums.score / total,
                "floor": sums.floor_score / sums.floor_weight,
                "speed": sums.speed_score / total,
                "slowness": sums.slow_score / sums.slow_weight,
                "slow_echo": sums.slower_score / sums.slower_weight,
                "leverage": -sums.leverage_score * math.sqrt(self._weights.rate) / total,
                "asymmetry": -sums.asymmetry_score / total,
                "short_echo": sums.echo_score / total,
                "recent_signs": sums.signs_score / total,
                "skew": sums.skew_score / total,
                "peak": np.log(sums.roots / self._n) - mean_size / 2,
                "tail": np.log(sums.powers / self._n) / 2 - mean_size,
            }
        return np.array([found[label] for label in self.labels])
