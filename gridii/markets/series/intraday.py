"""The two marks of intraday data that no stationary model fits: market closures and the time-of-day pattern."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from gridii._text import counted
from gridii.errors import DataError, GridiiWarning, IntradayWarning
from gridii.markets.clock.dates import TICKS
from gridii.markets.series.sample import Sample

_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_STEP_PROBES = 201  # the first so many labels show the spacing
_RETURNS_PER_BIN = 150  # each factor then has an error of about 8%
_MOST_BINS = _DAY // _MINUTE
_FEWEST_DAYS = 5
_TEST_BINS = 24  # in the test for a pattern


@dataclass(frozen=True)
class DailyPattern:
    """The relative size of returns through the day, as a step function of the seconds since midnight.

    Attributes
    ----------
    step
        The usual seconds between two returns.
    starts
        The time at which each bin starts, in rising order.
    factors
        The size of the returns in each bin. Their mean square over the sample is 1.
    session
        The times at which a usual day has a return, in rising order.
    """

    step: float
    starts: tuple[float, ...]
    factors: tuple[float, ...]
    session: tuple[float, ...]

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """Estimate the pattern from the sample's returns that span no closure."""
        step = intraday_step(sample.labels)
        if step is None:
            raise DataError("deseasonalize needs intraday returns with their times, as a Series with a DatetimeIndex.")
        seconds = _wall_seconds(sample.labels)
        days = _count_days(seconds)
        if days < _FEWEST_DAYS:
            raise DataError(
                f"A time-of-day pattern needs {_FEWEST_DAYS} days or more, not {days}. Use a longer sample."
            )
        in_session = ~_spans_closure(seconds, step)
        clock = np.floor(seconds[in_session] % _DAY)
        times, counts = np.unique(clock, return_counts=True)
        starts = _bin_starts(times, counts)
        bins = _bin_of(clock, starts)
        sizes = _mean_sizes(sample.values[in_session], bins, len(starts))
        factors = sizes / np.sqrt(np.mean(sizes[bins] ** 2))
        session = times[counts >= counts.max() / 3]
        return cls(step, tuple(starts.tolist()), tuple(factors.tolist()), tuple(session.tolist()))

    def at(self, index: pd.Index) -> np.ndarray:
        """Give the factor of the return at each of these times."""
        return self._at_clock(_wall_seconds(index) % _DAY)

    def after(self, index: pd.Index, horizon: int) -> np.ndarray:
        """Give the factors of the ``horizon`` returns that follow the last of these times, in trading time."""
        last_clock = _wall_seconds(index[-1:])[0] % _DAY
        next_slot = np.searchsorted(self.session, last_clock, "right")
        return self._at_clock(np.take(self.session, next_slot + np.arange(horizon), mode="wrap"))

    def without_closures(self, sample: Sample, previous: pd.Index | None = None) -> Sample:
        """Drop the sample's returns that span a closure, and note that.

        ``previous`` holds the times of the data that the sample follows, if it follows any.
        """
        if not isinstance(sample.labels, pd.DatetimeIndex):
            raise DataError("This fit has a time-of-day pattern, so new returns need a DatetimeIndex.")
        time_before = sample.labels[:1] if previous is None else previous[-1:]
        seconds = np.r_[_wall_seconds(time_before), _wall_seconds(sample.labels)]
        closures = _spans_closure(seconds, self.step)[1:]
        note = (
            f"Dropped {counted(int(closures.sum()), 'return')} over nights, weekends and breaks, and divided the rest "
            f"by a time-of-day pattern of {counted(len(self.factors), 'bin')}."
        )
        dropped_last = sample.index[-1:] if closures[-1] else None
        return replace(sample.rows(~closures).noting(note), dropped_last=dropped_last)

    def _at_clock(self, clock: np.ndarray) -> np.ndarray:
        bins = np.maximum(_bin_of(clock, self.starts), 0)  # a time before the first bin counts towards it
        return np.array(self.factors)[bins]


def intraday_step(labels: pd.Index | None) -> float | None:
    """Give the median spacing in seconds, or None unless the labels are times less than half a day apart."""
    if not isinstance(labels, pd.DatetimeIndex) or len(labels) < 3:
        return None
    times = labels.asi8[:_STEP_PROBES]
    step = int(np.sort(times[1:] - times[:-1])[len(times) // 2 - 1]) / TICKS[labels.unit]
    return step if 0 < step < _DAY / 2 else None


def has_daily_pattern(labels: pd.Index) -> bool:
    """Tell whether the labels are intraday times over enough days to estimate a time-of-day pattern."""
    return intraday_step(labels) is not None and _count_days(_wall_seconds(labels)) >= _FEWEST_DAYS


def intraday_warning(sample: Sample) -> tuple[GridiiWarning, ...]:
    """Warn if intraday returns span closures or show a time-of-day pattern."""
    step = intraday_step(sample.labels)
    if step is None:
        return ()
    seconds = _wall_seconds(sample.labels)
    closures = _spans_closure(seconds, step)
    features = []
    if closures.any():
        features.append(f"{counted(int(closures.sum()), 'return')} over a night, a weekend or a break")
    if _shows_pattern(sample.values[~closures], seconds[~closures]):
        features.append("a time-of-day pattern")
    if not features:
        return ()
    return (
        IntradayWarning(
            f"These intraday returns have {' and '.join(features)}, which the fit mistakes for jumps and clustering. "
            "Allow for them with clock='market' (--clock market), or remove them with deseasonalize=True."
        ),
    )


def _shows_pattern(values: np.ndarray, seconds: np.ndarray) -> bool:
    """Tell whether odd and even days show the same pattern, which clustering alone would not bring about."""
    _, day = np.unique(seconds // _DAY, return_inverse=True)
    if day[-1] + 1 < _FEWEST_DAYS:
        return False
    clock = np.floor(seconds % _DAY)
    starts = np.unique(np.quantile(clock, np.arange(_TEST_BINS) / _TEST_BINS, method="lower"))
    bins = _bin_of(clock, starts)
    is_odd = day % 2 == 1
    odd = np.log(_mean_sizes(values[is_odd], bins[is_odd], len(starts)))
    even = np.log(_mean_sizes(values[~is_odd], bins[~is_odd], len(starts)))
    signal = np.var(odd + even)
    noise = np.var(odd - even)
    return len(starts) > 2 and signal > max(6 * noise, 0.04)


def _wall_seconds(index: pd.DatetimeIndex) -> np.ndarray:
    """Count the seconds since 1970 on the wall clock, since markets keep local hours."""
    return index.tz_localize(None).to_numpy().astype("datetime64[ms]").astype(np.int64) / 1000


def _count_days(seconds: np.ndarray) -> int:
    return len(np.unique(seconds // _DAY))


def _spans_closure(seconds: np.ndarray, step: float) -> np.ndarray:
    """Mark the returns that span a night, a weekend or a long break. A few missing bars are no closure."""
    longest_gap = min(max(3 * step, 30 * _MINUTE), 16 * _HOUR)
    return np.diff(seconds, prepend=seconds[0]) > longest_gap


def _bin_starts(times: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Choose among the times of day, which have these counts of returns, the starts of bins with enough returns."""
    enough = max(_RETURNS_PER_BIN, int(counts.sum()) // _MOST_BINS)
    remaining = np.cumsum(counts[::-1])[::-1]
    starts: list[float] = []
    in_bin = 0
    for time, count, left in zip(times.tolist(), counts.tolist(), remaining.tolist(), strict=True):
        if not starts or (in_bin >= enough and left >= enough):
            starts.append(time)
            in_bin = 0
        in_bin += count
    return np.array(starts)


def _bin_of(clock: np.ndarray, starts: np.ndarray | tuple[float, ...]) -> np.ndarray:
    return np.searchsorted(starts, clock, "right") - 1


def _mean_sizes(values: np.ndarray, bins: np.ndarray, bin_count: int) -> np.ndarray:
    """Average each bin's distances from the median, with the largest 0.1% capped. The shape is (bin_count,)."""
    sizes = np.abs(values - np.median(values))
    sizes = np.minimum(sizes, np.quantile(sizes, 0.999))
    sums = np.bincount(bins, weights=sizes, minlength=bin_count)
    counts = np.bincount(bins, minlength=bin_count)
    # One average return is added to each bin, so that a bin of zeros does not give a factor of zero.
    return (sums + sizes.mean()) / (counts + 1)
