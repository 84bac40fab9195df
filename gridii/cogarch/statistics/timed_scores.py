"""The statistic of a local simulation: the scores of the sample's own filter (Gallant and Tauchen 1996).

The filter is fitted to the sample once. A simulated path then needs no search: it is centred and scaled by its pilot,
and run through that filter. With y as in ``timed_fit``, e = (ν + 1)y²/(ν + y²) − Δ/c is twice a return's score in
log h. Most entries are means of e times something that was known before the return. The pilot's scaling makes the first
entry move with log β, and no other, as in a cube's statistic.
"""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.gjr_garch import GjrGarch
from gridii.cogarch.statistics.residuals import store_all
from gridii.cogarch.statistics.scoring import CAP, DEGREES
from gridii.cogarch.statistics.timed_filter import SLOWNESS, Spans, Weights, gains, spans_of, step
from gridii.cogarch.statistics.timed_fit import yardstick
from gridii.cogarch.statistics.timed_pilot import DRIFT, FIRST, PILOT_ROWS, SCALE, pilot, pilot_spans
from gridii.cogarch.statistics.two_factor_garch import TwoFactorGarch
from gridii.engine.model import Statistic
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import WIDTH, fill, if_less, least, load, sqrt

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
