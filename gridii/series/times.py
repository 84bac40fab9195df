"""Giving a sample its times: those that the user names, or its own dates."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._times import as_times, lengths_between
from gridii.errors import DataError, ParameterError
from gridii.series.sample import Sample, Times

CALENDAR = "calendar"
CLOCKS = (CALENDAR,)


def check_clock(times: Any, clock: Any) -> None:
    if clock is not None and (not isinstance(clock, str) or clock not in CLOCKS):
        raise ParameterError(f"Unknown clock {clock!r}. {nearest(clock, CLOCKS)}")
    if clock is not None and times is not None:
        raise ParameterError("clock takes the times from the sample's dates, so leave out times or clock.")


def dates_of(sample: Sample) -> pd.DatetimeIndex | None:
    """The sample's dates, from that of its first price if that is known, or None if its labels are no dates."""
    if sample.labels is None:
        return None
    labels = sample.labels if sample.began is None else sample.began.append(sample.labels)
    try:
        dates = as_times(labels)
    except ParameterError:
        return None
    return dates if isinstance(dates, pd.DatetimeIndex) else None


def in_terms_of(earlier: pd.Index, later: pd.Index) -> pd.Index:
    """Put later times in the time zone of earlier ones, or refuse them if they are of another kind."""
    dated = isinstance(earlier, pd.DatetimeIndex)
    if dated != isinstance(later, pd.DatetimeIndex):
        kinds = ("dates", "numbers") if dated else ("numbers", "dates")
        raise ParameterError("The fit's times are {0}, and these are {1}. Give them as {0}.".format(*kinds))
    if dated and (earlier.tz is None) != (later.tz is None):
        raise ParameterError("Only one of the fit's dates and these has a time zone. Use tz_localize to match them.")
    return later.tz_convert(earlier.tz) if dated and earlier.tz else later


def lengths_after(earlier: Times | None, later: pd.Index) -> np.ndarray:
    """The length up to each of the later times, from the end of the earlier ones on."""
    if earlier is None or earlier.ends is None:
        raise ParameterError(
            "The time of the fit's last return is not known. Give its returns times= or clock= too, or leave out times."
        )
    last = earlier.ends[-1:]
    later = in_terms_of(last, later)
    if not len(later) or later[0] <= last[0]:
        raise DataError(f"times must come after the fit's last return, at {last[0]}.")
    return lengths_between(last.append(later))


def with_times(sample: Sample, times: Any, follows: Sample | None = None, usual: float | None = None) -> Sample:
    """Give n returns the n + 1 times of their prices, or the n times at which they end.

    In the second case the first return starts where the sample that it ``follows`` ends. Without one it gets the
    ``usual`` length, or else the median.
    """
    index = as_times(times)
    n = len(sample.values)
    if len(index) not in (n, n + 1):
        raise DataError(
            f"times has {len(index):,} values for {n:,} returns. Give the time of each price, or of each return's end."
        )
    lengths = lengths_between(index)
    if follows and len(index) == n:
        lengths = lengths_after(follows.times, index)
    elif follows and follows.times and follows.times.ends is not None:
        joined = lengths_after(follows.times, index[1:])
        if not np.isclose(joined[0], lengths[0]):
            raise DataError(
                f"follows=True needs times that start at the fit's last, {follows.times.ends[-1]}, and these start at "
                f"{index[0]}. Pass the returns in between too."
            )
    elif len(index) == n:
        if usual is None and n < 2:
            raise DataError("One time gives no length. Give the time of the price before it too.")
        lengths = np.r_[usual or np.median(lengths), lengths]
    return dataclasses.replace(sample, times=Times(lengths, index[-n:]))


def timed(sample: Sample, times: Any, clock: str | None) -> Sample:
    """Give a sample the times that the options ask for, unless it has some, as a window of a longer one does."""
    if sample.times or not len(sample.values):
        return sample
    if clock is not None:
        times = dates_of(sample)
        if times is None:
            raise DataError(
                f"clock={clock!r} needs returns or prices with dates as their index. Give them dates, or pass times=."
            )
    return sample if times is None else with_times(sample, times)
