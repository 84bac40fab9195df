"""The dates of the next returns, on the sample's own trading days."""

from functools import cache

import numpy as np
import pandas as pd

from gridii.markets.clock.dates import DAY, TICKS

_RECENT_ROWS = 520  # enough to show today's trading week
_USUAL_SHARE = 0.5  # a usual weekday or time of day has this share of the busiest one's rows
# A fixed holiday is a day of the year that was closed _FEWEST_CLOSURES times in the last _YEARS, and never open.
_YEARS = 8
_FEWEST_CLOSURES = 3
_DAY_CODES = 12 * 31
_CALENDAR_CYCLE = 146_097  # days in 400 years, after which the dates repeat
# Rows count as weekly, or as monthly, from this many days between them.
_WEEKLY_GAP = 4
_MONTHLY_GAP = 27
_DAYS_IN_MONTH = 30.4
_MONTH_END_DAYS = 4  # a weekend and a holiday leave fewer days than this after a month's last trading day


def next_labels(labels: pd.Index | None, count: int) -> pd.Index | None:
    """Give the ``count`` dates that follow these, or None unless they are dates, and enough to show their spacing."""
    if isinstance(labels, pd.PeriodIndex):
        return pd.period_range(labels[-1] + 1, periods=count)
    if labels is None or len(labels) < 2 or labels.inferred_type not in ("datetime64", "date"):
        return None
    dates = labels if isinstance(labels, pd.DatetimeIndex) else pd.DatetimeIndex(labels)
    wall_times = dates.tz_localize(None) if dates.tz else dates
    times = _next_times(wall_times, count)
    if len(times) < count:
        return None
    if times.unit != dates.unit:
        times = times.as_unit(dates.unit)
    if not dates.tz:
        return times
    return times.tz_localize(dates.tz, ambiguous=np.ones(count, bool), nonexistent="shift_forward")


def _next_times(wall_times: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    """Continue times without a zone as intraday, daily, weekly or monthly ones, by their median spacing."""
    times = wall_times.to_numpy()
    gaps = np.sort(np.diff(wall_times.asi8[-_RECENT_ROWS:]))
    gap_days = round(int(gaps[len(gaps) // 2]) / (DAY * TICKS[wall_times.unit]))
    if gap_days < 1:
        return _next_intraday(wall_times, count)
    time_of_day = times[-1] - times[-1].astype("M8[D]")
    if gap_days < _WEEKLY_GAP:
        days = _next_trading_days(wall_times.asi8 // (DAY * TICKS[wall_times.unit]), count)
        return pd.DatetimeIndex(days.view("M8[D]") + time_of_day)
    if gap_days < _MONTHLY_GAP:
        return pd.DatetimeIndex([wall_times[-1] + pd.Timedelta(days=gap_days * k) for k in range(1, count + 1)])
    return _next_monthly(wall_times, count, round(gap_days / _DAYS_IN_MONTH), time_of_day)


def _next_intraday(wall_times: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    """Repeat the usual week of the last eight.

    Each weekday keeps its own hours, since a week may open on Sunday night and close early on Friday.
    """
    recent = wall_times[wall_times > wall_times[-1] - pd.Timedelta(weeks=8)]
    midnights = recent.normalize()
    rows = pd.Series(recent - midnights).groupby(recent.day_of_week).value_counts()  # by weekday and time of day
    busiest = rows.groupby(level=0).transform("max")
    usual = rows[rows >= _USUAL_SHARE * busiest].sort_index()
    hours = {weekday: own.index.get_level_values(1) for weekday, own in usual.groupby(level=0)}

    weeks = count // len(usual) + 2
    days = pd.date_range(midnights[-1], periods=7 * weeks)
    sessions = [day + hours[day.day_of_week] for day in days if day.day_of_week in hours]
    times = pd.DatetimeIndex(np.concatenate(sessions))
    return times[times > wall_times[-1]][:count]


def _next_trading_days(past: np.ndarray, count: int) -> np.ndarray:
    """Give the next usual weekdays that are no fixed holiday. Days count from 1970.

    Holidays that move from year to year are not known.
    """
    weekday_rows = np.bincount(past[-_RECENT_ROWS:] % 7, minlength=7)
    usual_weekdays = weekday_rows >= _USUAL_SHARE * weekday_rows.max()

    first = max(past[0], past[-1] - 365 * _YEARS)
    has_no_row = np.ones(past[-1] + 1 - first, bool)
    has_no_row[past[past >= first] - first] = False
    without_rows = first + np.flatnonzero(has_no_row)
    holidays = fixed_holidays(past, without_rows[usual_weekdays[without_rows % 7]])

    days = np.arange(past[-1] + 1, past[-1] + 8 * count + 30)  # enough even if one weekday alone is traded
    return days[usual_weekdays[days % 7] & ~holidays[day_codes(days)]][:count]


def fixed_holidays(open_days: np.ndarray, closed_days: np.ndarray) -> np.ndarray:
    """Mark the ``day_codes`` that were closed several times in the last years, and never open."""
    first = open_days[-1] - 365 * _YEARS
    openings, closures = (
        np.bincount(day_codes(days[days >= first]), minlength=_DAY_CODES) for days in (open_days, closed_days)
    )
    return (openings == 0) & (closures >= _FEWEST_CLOSURES)


def day_codes(days: np.ndarray) -> np.ndarray:
    """Number each day by its month and its day of the month, so that a date has the same code in every year."""
    return _cycle_of_codes().take(days, mode="wrap")


@cache
def _cycle_of_codes() -> np.ndarray:
    """The ``day_codes`` of one cycle of the calendar, from 1970."""
    months = np.arange(400 * 12 + 1)
    starts = months.view("M8[M]").astype("M8[D]").view(np.int64)
    month_of_day = np.repeat(months[:-1], np.diff(starts))
    day_of_month = np.arange(_CALENDAR_CYCLE) - starts[month_of_day]
    return (month_of_day % 12 * 31 + day_of_month).astype(np.int16)


def _next_monthly(
    wall_times: pd.DatetimeIndex, count: int, gap_months: int, time_of_day: np.timedelta64
) -> pd.DatetimeIndex:
    """Keep to the month's last day or last business day if the recent rows do, and else to the day of the month."""
    months_ahead = [gap_months * k for k in range(1, count + 1)]
    recent = wall_times[-24:].normalize()
    days_left = (recent.days_in_month - recent.day).max()
    if days_left < _MONTH_END_DAYS:
        month_end = pd.offsets.BMonthEnd if days_left else pd.offsets.MonthEnd
        month_start = recent[-1].replace(day=1)
        return pd.DatetimeIndex([month_start + month_end(months + 1) + time_of_day for months in months_ahead])
    return pd.DatetimeIndex([wall_times[-1] + pd.DateOffset(months=months) for months in months_ahead])
