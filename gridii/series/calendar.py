"""The dates of the next returns, on the sample's own trading days."""

import numpy as np
import pandas as pd

_RECENT = 520  # rows that show today's trading week
_TRADED = 0.5  # of the busiest weekday's or time's rows, which a usual one has
_YEARS, _FEWEST_CLOSURES = 8, 3  # a fixed holiday was closed this often in these last years, and never open
_WEEKLY, _MONTHLY = 4, 27  # days between rows, from which on they count as such


def _trading_days(past: np.ndarray, count: int) -> np.ndarray:
    """After the last of these days, which count from 1970. Holidays that move from year to year are not known."""
    rows, first = np.bincount(past[-_RECENT:] % 7, minlength=7), max(past[0], past[-1] - 365 * _YEARS)
    days = np.arange(first, past[-1] + 8 * count + 30)
    was_open = np.zeros(len(days), bool)
    was_open[past[past >= first] - first] = True
    traded, months = (rows >= _TRADED * rows.max())[days % 7], days.view("M8[D]").astype("M8[M]")
    codes, later = months.view(np.int64) % 12 * 31 + days - months.astype("M8[D]").view(np.int64), days > past[-1]
    opened, closed = (np.bincount(codes[own], minlength=12 * 31) for own in (was_open, traded & ~was_open & ~later))
    return days[later & traded & ~((opened == 0) & (closed >= _FEWEST_CLOSURES))[codes]][:count]


def _intraday(wall: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    """Each weekday keeps its own hours, since a week may open on Sunday night and close early on Friday."""
    recent = wall[wall > wall[-1] - pd.Timedelta(weeks=8)]
    midnights = recent.normalize()
    clocks = pd.Series(recent - midnights).groupby(recent.day_of_week).value_counts()
    usual = clocks[clocks >= _TRADED * clocks.groupby(level=0).transform("max")].sort_index()
    hours = {day: own.index.get_level_values(1) for day, own in usual.groupby(level=0)}
    days = pd.date_range(midnights[-1], periods=7 * (count // len(usual) + 2))
    times = pd.DatetimeIndex(np.concatenate([day + hours[day.day_of_week] for day in days if day.day_of_week in hours]))
    return times[times > wall[-1]][:count]


def _next_times(wall: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    times, steps = wall.to_numpy(), range(1, count + 1)
    gaps = np.sort(np.diff(times[-_RECENT:]))
    gap, last = round(gaps[len(gaps) // 2] / np.timedelta64(1, "D")), times[-1]
    if gap < 1:
        return _intraday(wall, count)
    clock = last - last.astype("M8[D]")
    if gap < _WEEKLY:
        return pd.DatetimeIndex(_trading_days(times.astype("M8[D]").view(np.int64), count).view("M8[D]") + clock)
    if gap < _MONTHLY:
        return pd.DatetimeIndex([wall[-1] + pd.Timedelta(days=gap * k) for k in steps])
    months, recent = round(gap / 30.4), wall[-24:].normalize()
    if (days_left := (recent.days_in_month - recent.day).max()) < _WEEKLY:
        end = pd.offsets.BMonthEnd if days_left else pd.offsets.MonthEnd
        return pd.DatetimeIndex([recent[-1].replace(day=1) + end(months * k + 1) + clock for k in steps])
    return pd.DatetimeIndex([wall[-1] + pd.DateOffset(months=months * k) for k in steps])


def next_labels(labels: pd.Index | None, count: int) -> pd.Index | None:
    """None unless the labels are dates, and enough to show their spacing."""
    if isinstance(labels, pd.PeriodIndex):
        return pd.period_range(labels[-1] + 1, periods=count)
    if labels is None or len(labels) < 2 or labels.inferred_type not in ("datetime64", "date"):
        return None
    dated = labels if isinstance(labels, pd.DatetimeIndex) else pd.DatetimeIndex(labels)
    times = _next_times(dated.tz_localize(None) if dated.tz else dated, count)
    if len(times) < count:
        return None
    times = times.as_unit(dated.unit)
    return times.tz_localize(dated.tz, np.ones(count, bool), "shift_forward") if dated.tz else times
