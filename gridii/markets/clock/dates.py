"""Dates as numbers and back, in their zones."""

from functools import lru_cache

import numpy as np
import pandas as pd

from gridii._times import DAY

HOUR = 3600
_YEAR = 365 * DAY
_EARLIEST_MIDNIGHT = 10 * HOUR  # in UTC: New Zealand's, less an hour
_ALL = slice(None)
TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # in a second


def in_zone_of(like: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Put dates in the zone of others. If only one side has a zone, their wall clocks are taken to agree."""
    if like.tz and dates.tz:
        return dates.tz_convert(like.tz)
    return at_wall_seconds(wall_seconds(dates), like) if like.tz or dates.tz else dates


def joined(earlier: pd.DatetimeIndex, later: pd.DatetimeIndex, rows: slice = _ALL) -> pd.DatetimeIndex:
    """Some rows of the earlier dates, and then the later ones, in the zone of the later."""
    if earlier.dtype == later.dtype and later.tz is None:
        return pd.DatetimeIndex(np.concatenate([earlier.values[rows], later.values]), copy=False)
    return in_zone_of(later, earlier[rows]).append(later)


def seconds_of(dates: pd.DatetimeIndex, rows: slice = _ALL) -> np.ndarray:
    """Count the seconds since 1970: in UTC if the dates have a zone, and else as they are written.

    To name some ``rows`` is faster than to slice the dates.
    """
    return dates.asi8[rows] / TICKS[dates.unit]


def wall_seconds(dates: pd.DatetimeIndex, rows: slice = _ALL) -> np.ndarray:
    """Count the seconds since 1970 on the dates' own wall clock."""
    return seconds_of(dates[rows].tz_localize(None)) if dates.tz else seconds_of(dates, rows)


def days_at(seconds: np.ndarray) -> np.ndarray:
    """Count the whole days in seconds since 1970."""
    return np.floor(seconds / DAY).astype(np.int64)


def day_numbers(dates: pd.DatetimeIndex, shift: float = 0.0) -> np.ndarray:
    """Count the days since 1970 on the dates' own wall clock, after adding ``shift`` seconds."""
    return days_at(wall_seconds(dates) + shift)


def start_on_the_eve(dates: pd.DatetimeIndex) -> bool:
    """Tell whether daily rows stand at a market's midnight as another zone sees it, which is on the day before."""
    if dates.tz is None or dates.is_normalized:
        return False
    weekdays = dates.day_of_week
    may_be_elsewhere = str(dates.tz) == "UTC" or np.mean(weekdays == 4) < 0.05
    return bool(np.mean(weekdays == 6) > 0.05 and may_be_elsewhere and not (seconds_of(dates) % (HOUR / 4)).any())


def days_of(dates: pd.DatetimeIndex, on_the_eve: bool | None = None) -> np.ndarray:
    """Count the days since 1970 to the date of each daily row. By default they show whether they start on its eve."""
    on_the_eve = start_on_the_eve(dates) if on_the_eve is None else on_the_eve
    return day_numbers(dates, DAY - _EARLIEST_MIDNIGHT if on_the_eve else 0.0)


def _without_zone(seconds: np.ndarray, unit: str) -> pd.DatetimeIndex:
    whole = np.floor(seconds)  # apart, since float64 cannot count the nanoseconds since 1970
    ticks = whole.astype(np.int64) * TICKS[unit] + ((seconds - whole).round(6) * TICKS[unit]).round().astype(np.int64)
    return pd.DatetimeIndex(ticks.view(f"M8[{unit}]"), copy=False)


def at_seconds(seconds: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Invert ``seconds_of``, into the zone and resolution of other dates."""
    dates = _without_zone(seconds, like.unit)
    return dates.tz_localize("UTC").tz_convert(like.tz) if like.tz else dates


def at_wall_seconds(seconds: np.ndarray, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Invert ``wall_seconds``, into the zone and resolution of other dates."""
    dates = _without_zone(seconds, like.unit)
    return dates.tz_localize(like.tz, ambiguous=True, nonexistent="shift_forward") if like.tz else dates


@lru_cache(maxsize=64)
def _changes_of_clocks(zone: str, first_year: int, last_year: int) -> tuple[np.ndarray, np.ndarray]:
    """The moments at which a zone's offset changes in these years since 1970, and its offsets between them."""
    hours = np.arange(first_year * _YEAR, (last_year + 1) * _YEAR + HOUR, HOUR)
    instants = pd.DatetimeIndex(hours.view("M8[s]"), tz="UTC")
    offsets = instants.tz_convert(zone).tz_localize(None).asi8 - hours
    changes = np.flatnonzero(np.diff(offsets)) + 1
    return hours[changes].astype(float), offsets[np.r_[0, changes]].astype(float)


def clock_shifts(seconds: np.ndarray, zone: str | None, reference: float) -> np.ndarray | float:
    """How far a zone's clocks are put forward at these moments, against the moment ``reference``. No zone has 0."""
    if zone is None or not len(seconds):
        return 0.0
    first, last = min(seconds.min(), reference), max(seconds.max(), reference)
    changes, offsets = _changes_of_clocks(zone, int(first // _YEAR), int(last // _YEAR))
    at_first, at_reference, at_last = changes.searchsorted([first, reference, last], "right")
    return 0.0 if at_first == at_last else offsets[changes.searchsorted(seconds, "right")] - offsets[at_reference]


def duration_text(seconds: float) -> str:
    units = {DAY: "day", HOUR: "hour", 60: "minute", 1: "second"}
    size = next((size for size in units if seconds >= size), 1)
    return f"{seconds / size:.3g} {units[size]}{'' if seconds == size else 's'}"


def midnights(days: np.ndarray, unit: str = "s") -> pd.DatetimeIndex:
    """The dates of days since 1970, without a zone."""
    return pd.DatetimeIndex((days * (DAY * TICKS[unit])).view(f"M8[{unit}]"), copy=False)
