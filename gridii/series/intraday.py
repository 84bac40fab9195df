"""The two marks of intraday data that no stationary model fits: market closures and the time-of-day pattern."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from gridii._text import counted
from gridii.errors import DataError, GridiiWarning, IntradayWarning
from gridii.series.sample import Sample

_DAY = 86_400
_RETURNS_PER_BIN = 150  # each factor then has an error of about 8%
_FEWEST_DAYS = 5


def _seconds(index: pd.DatetimeIndex) -> np.ndarray:
    """On the wall clock, since markets keep local hours."""
    return index.tz_localize(None).to_numpy().astype("datetime64[ms]").astype(np.int64) / 1000


def intraday_step(labels: pd.Index | None) -> float | None:
    """The usual spacing in seconds, or None unless the labels are times less than half a day apart."""
    if not isinstance(labels, pd.DatetimeIndex) or len(labels) < 3:
        return None
    step = float(
        np.sort(np.diff(labels[:201].to_numpy("datetime64[us]")))[min(len(labels), 201) // 2 - 1]
        / np.timedelta64(1, "s")
    )
    return step if 0 < step < _DAY / 2 else None


def has_daily_pattern(labels: pd.Index) -> bool:
    """Whether these times allow for one."""
    return intraday_step(labels) is not None and len(np.unique(_seconds(labels) // _DAY)) >= _FEWEST_DAYS


def _closures(seconds: np.ndarray, step: float) -> np.ndarray:
    """Returns that span a night, a weekend or a long break. A few missing bars are none."""
    return np.diff(seconds, prepend=seconds[0]) > min(max(3 * step, 1800), 16 * 3600)


def _bins(clock: np.ndarray) -> np.ndarray:
    """The times of day at which bins of at least ``_RETURNS_PER_BIN`` returns start."""
    times, counts = np.unique(clock, return_counts=True)
    least, filled = max(_RETURNS_PER_BIN, len(clock) // 1440), np.inf
    starts: list[float] = []
    for time, count, left in zip(times.tolist(), counts.tolist(), np.cumsum(counts[::-1])[::-1].tolist(), strict=True):
        if filled >= least and (left >= least or not starts):
            starts.append(time)
            filled = 0
        filled += count
    return np.array(starts)


def _sizes(values: np.ndarray, bins: np.ndarray, count: int) -> np.ndarray:
    sizes = np.abs(values - np.median(values))
    sizes = np.minimum(sizes, np.quantile(sizes, 0.999))
    # One average return is added to each bin, so that a bin of zeros does not give a factor of zero.
    return (np.bincount(bins, sizes, count) + sizes.mean()) / (np.bincount(bins, minlength=count) + 1)


@dataclass(frozen=True)
class DailyPattern:
    """The relative size of returns through the day. Times are seconds since midnight."""

    step: float
    starts: tuple[float, ...]
    factors: tuple[float, ...]
    session: tuple[float, ...]  # the times at which a usual day has a return

    @classmethod
    def of(cls, sample: Sample) -> Self:
        step = intraday_step(sample.labels)
        if step is None:
            raise DataError("deseasonalize needs intraday returns with their times, as a Series with a DatetimeIndex.")
        seconds = _seconds(sample.labels)
        inside = ~_closures(seconds, step)
        clock, days = seconds[inside] % _DAY // 1, len(np.unique(seconds // _DAY))
        if days < _FEWEST_DAYS:
            raise DataError(
                f"A time-of-day pattern needs {_FEWEST_DAYS} days or more, not {days}. Use a longer sample."
            )
        starts = _bins(clock)
        bins = np.searchsorted(starts, clock, "right") - 1
        sizes = _sizes(sample.values[inside], bins, len(starts))
        times, counts = np.unique(clock, return_counts=True)
        factors = sizes / np.sqrt(np.mean(sizes[bins] ** 2))
        return cls(step, *(tuple(part.tolist()) for part in (starts, factors, times[counts >= counts.max() / 3])))

    def _at_clock(self, clock: np.ndarray) -> np.ndarray:
        return np.array(self.factors)[np.maximum(np.searchsorted(self.starts, clock, "right") - 1, 0)]

    def at(self, index: pd.Index) -> np.ndarray:
        return self._at_clock(_seconds(index) % _DAY)

    def after(self, index: pd.Index, horizon: int) -> np.ndarray:
        """The factors of the next returns in trading time."""
        first = np.searchsorted(self.session, _seconds(index[-1:])[0] % _DAY, "right")
        return self._at_clock(np.take(self.session, first + np.arange(horizon), mode="wrap"))

    def without_closures(self, sample: Sample, previous: pd.Index | None = None) -> Sample:
        """``previous`` holds the times of the data that the sample follows, if it follows any."""
        if not isinstance(sample.labels, pd.DatetimeIndex):
            raise DataError("This fit has a time-of-day pattern, so new returns need a DatetimeIndex.")
        before = _seconds(sample.labels[:1] if previous is None else previous[-1:])
        closures = _closures(np.r_[before, _seconds(sample.labels)], self.step)[1:]
        note = (
            f"Dropped {counted(int(closures.sum()), 'return')} over nights, weekends and breaks, and divided the rest "
            f"by a time-of-day pattern of {counted(len(self.factors), 'bin')}."
        )
        return replace(sample.rows(~closures).noting(note), dropped_last=sample.index[-1:] if closures[-1] else None)


def intraday_warning(sample: Sample) -> tuple[GridiiWarning, ...]:
    """A pattern counts if odd and even days show the same one, which clustering alone would not bring about."""
    step = intraday_step(sample.labels)
    if step is None:
        return ()
    seconds = _seconds(sample.labels)
    closures = _closures(seconds, step)
    found = [f"{counted(int(closures.sum()), 'return')} over a night, a weekend or a break"] if closures.any() else []
    values, seconds = sample.values[~closures], seconds[~closures]
    clock, day = seconds % _DAY // 1, np.unique(seconds // _DAY, return_inverse=True)[1]
    if day[-1] + 1 >= _FEWEST_DAYS:
        starts = np.unique(np.quantile(clock, np.arange(24) / 24, method="lower"))
        bins = np.searchsorted(starts, clock, "right") - 1
        odd, even = (np.log(_sizes(values[day % 2 == k], bins[day % 2 == k], len(starts))) for k in (0, 1))
        if len(starts) > 2 and np.var(odd + even) > max(6 * np.var(odd - even), 0.04):
            found.append("a time-of-day pattern")
    if not found:
        return ()
    return (
        IntradayWarning(
            f"These intraday returns have {' and '.join(found)}, which the fit mistakes for jumps and clustering. "
            "Remove them with deseasonalize=True (--deseasonalize)."
        ),
    )
