"""Putting the dates of new data in the terms of an earlier sample's, so that the same day is the same day."""

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.series.dating import dating_of
from gridii.markets.series.sample import Sample

_RECENT_ROWS = 200  # that show a sample's spacing and its times of day
_DAY = pd.Timedelta(days=1)
_SHORTEST_DAY = pd.Timedelta(hours=20)  # daily labels are at least so far apart, though the clocks change


def recent_dates(sample: Sample) -> pd.DatetimeIndex | None:
    """Give the dates of a sample's last rows, however its labels spell them, or None if they are no dates."""
    labels = sample.index[-_RECENT_ROWS:]
    if isinstance(labels, pd.DatetimeIndex):
        return labels if sample.dropped_last is None else labels.append(sample.dropped_last)
    return None if are_long_periods(labels) else dating_of(labels).dates


def are_long_periods(labels: pd.Index) -> bool:
    """Tell whether the labels are periods such as months, for which no one date stands."""
    return isinstance(labels, pd.PeriodIndex) and labels.freqstr not in ("D", "B")


def are_daily(dates: pd.DatetimeIndex) -> bool:
    """Tell whether there is at most one row a day. A lone date must be a midnight."""
    if len(dates) < 2:
        return _are_midnights(dates)
    return bool(np.diff(dates.to_numpy("datetime64[us]")).min() >= _SHORTEST_DAY)


def in_terms_of(earlier: pd.DatetimeIndex, new: pd.DatetimeIndex, repeats_values: bool) -> pd.DatetimeIndex:
    """Write new dates in the zone and the resolution of earlier ones, and daily ones at the same time of day.

    ``repeats_values`` is whether the first new row has the values of the last earlier one. That settles what the
    labels leave open, such as the day of a midnight in Tokyo that is given in UTC.
    """
    has_daily_rows = are_daily(earlier) and (len(new) == 1 or are_daily(new))
    if has_daily_rows:
        new = _as_days(earlier, new, repeats_values)
    elif (earlier.tz is None) != (new.tz is None):
        new = _across_a_missing_zone(earlier, new, repeats_values)
    new = _in_zone_of(earlier, new)
    if new.unit == earlier.unit:
        return new
    rounded = new.as_unit(earlier.unit)
    return rounded if (rounded == new).all() else new


def require_later(earlier: pd.DatetimeIndex, new: pd.DatetimeIndex) -> None:
    """Raise a ``DataError`` if the new dates start before the last earlier one."""
    if new[0] < earlier[-1]:
        raise DataError(f"follows=True needs returns after {earlier[-1]}, and these start earlier.")


def _are_midnights(dates: pd.DatetimeIndex) -> bool:
    return bool(dates.is_normalized)


def _in_zone_of(earlier: pd.DatetimeIndex, new: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Convert zoned times to the earlier zone. If either side has none, the local clock is kept."""
    if earlier.tz is None:
        return new if new.tz is None else new.tz_localize(None)
    if new.tz is not None:
        return new.tz_convert(earlier.tz)
    is_summer_time = ~new.duplicated()  # of an hour that comes twice
    return new.tz_localize(earlier.tz, ambiguous=is_summer_time, nonexistent="shift_forward")


def _as_days(earlier: pd.DatetimeIndex, new: pd.DatetimeIndex, repeats_values: bool) -> pd.DatetimeIndex:
    """Give each new day the time of day of the last earlier row, if the two sides label their days differently."""
    end = earlier[-1].tz_localize(None)
    converted = _in_zone_of(earlier, new).tz_localize(None)
    if converted[0].time() == end.time():
        return new
    local = new.tz_localize(None)
    days = local.normalize() + (end - end.normalize())
    if repeats_values and abs(local[0] - end) < _DAY and not (_are_midnights(local) and _are_midnights(earlier)):
        return days + (end - days[0])
    has_own_zone = new.tz is not None and new[0].utcoffset() != pd.Timedelta(0)
    day_is_plain = _are_midnights(local) or (_are_midnights(earlier) and has_own_zone)
    return days if day_is_plain else new


def _across_a_missing_zone(earlier: pd.DatetimeIndex, new: pd.DatetimeIndex, repeats_values: bool) -> pd.DatetimeIndex:
    """Choose between a local clock and UTC for the side without a zone, by which goes on from the earlier times."""
    in_utc = new.tz_localize("UTC") if new.tz is None else new.tz_convert("UTC")
    local, universal = (_in_zone_of(earlier, times) for times in (new, in_utc))
    end = earlier[-1]
    if repeats_values and end not in (local[0], universal[0]) and abs(local[0] - end) < _DAY:
        return local + (end - local[0])
    usual_times = set(earlier.time)

    def misfit(times: pd.DatetimeIndex) -> tuple[bool, bool, int, pd.Timedelta]:
        unusual = sum(time not in usual_times for time in times[:_RECENT_ROWS].time)
        return repeats_values and times[0] != end, times[0] < end, unusual, abs(times[0] - end)

    return min(local, universal, key=misfit)
