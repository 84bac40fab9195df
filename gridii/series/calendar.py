"""The dates of the next returns, on the sample's own trading days."""

import numpy as np
import pandas as pd

from gridii.series.intraday import intraday_step

_RECENT = 520  # rows that show today's trading week
_TRADED = 0.5  # of the busiest weekday's or time's rows, which a usual one has
_YEARS, _FEWEST_CLOSURES = 8, 3  # a fixed holiday was closed this often in these last years, and never open
_WEEKLY, _MONTHLY = 4, 27  # days between rows, from which on they count as such


def _trading_days(past: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    """After the last of these distinct days. Holidays that move from year to year are not known."""
    rows = np.bincount(past[-_RECENT:].day_of_week, minlength=7)
    traded, first = rows >= _TRADED * rows.max(), max(past[0], past[-1] - pd.Timedelta(days=365 * _YEARS))
    days = pd.DatetimeIndex(
        np.arange(
            first.to_datetime64(),
            past[-1].to_datetime64() + np.timedelta64(8 * count + 30, "D"),
            np.timedelta64(1, "D"),
        )
    )
    days = days[traded[days.day_of_week]]
    codes, later = np.asarray(days.month * 32 + days.day), days > past[-1]
    was_open = np.isin(days.to_numpy(), past.to_numpy())
    opened, closed = (np.bincount(codes[which], minlength=13 * 32) for which in (was_open, ~was_open & ~later))
    return days[later & ~((opened == 0) & (closed >= _FEWEST_CLOSURES))[codes]][:count]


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
    if intraday_step(wall[-200:]):
        return _intraday(wall, count)
    days, steps = wall.normalize().unique(), range(1, count + 1)
    gap, clock = round(np.median(np.diff(wall[-_RECENT:]) / np.timedelta64(1, "D"))), wall[-1] - days[-1]
    if gap < _WEEKLY:
        return _trading_days(days, count) + clock
    if gap < _MONTHLY:
        return pd.DatetimeIndex([wall[-1] + pd.Timedelta(days=gap * k) for k in steps])
    months, recent = round(gap / 30.4), days[-24:]
    if (days_left := (recent.days_in_month - recent.day).max()) < _WEEKLY:
        end = pd.offsets.BMonthEnd if days_left else pd.offsets.MonthEnd
        return pd.DatetimeIndex([days[-1].replace(day=1) + end(months * k + 1) + clock for k in steps])
    return pd.DatetimeIndex([wall[-1] + pd.DateOffset(months=months * k) for k in steps])


def next_labels(labels: pd.Index | None, count: int) -> pd.Index | None:
    """None unless the labels are dates, and enough to show their spacing."""
    if isinstance(labels, pd.PeriodIndex):
        return pd.period_range(labels[-1] + 1, periods=count)
    if labels is None or len(labels) < 2 or labels.inferred_type not in ("datetime64", "date"):
        return None
    dated = pd.DatetimeIndex(labels)
    times = _next_times(dated.tz_localize(None), count)
    if len(times) < count:
        return None
    return times.as_unit(dated.unit).tz_localize(dated.tz, np.ones(count, bool), "shift_forward")
