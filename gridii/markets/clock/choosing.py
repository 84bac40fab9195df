"""Choosing a sample's clock: by its name, and by the frequency of the rows.

The two plain clocks are here too: the calendar's, and the market's for weekly and monthly rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._lengths import not_too_short
from gridii._text import label_text
from gridii._times import DAY, lengths_between
from gridii.errors import DataError, DatesWarning, GridiiWarning, ParameterError
from gridii.markets.clock.base import CALENDAR, MARKET, NO_CLOCK, Clock, Steps, exchange_of
from gridii.markets.clock.daily import DailyClock, day_shift
from gridii.markets.clock.dates import day_numbers, in_zone_of, wall_seconds
from gridii.markets.clock.days import TradingDays
from gridii.markets.clock.hours import LONGEST_BAR
from gridii.markets.clock.intraday import IntradayClock
from gridii.numerics.points import quantile

_RECENT_ROWS = 24  # that show the usual gap
_SHORT = 0.65  # of the usual gap. A holiday may move a weekly row by a day or two
_SHORTEST_MONTH = 27  # days
_DAYS_IN_MONTH = 30.4
_MONTH_END_DAYS = 4  # a weekend and a holiday leave fewer days than this after a month's last trading day


@dataclass(frozen=True)
class CoarseClock(Clock):
    """A step counts its usual gaps, to the nearest whole one. A much shorter step counts its weekdays."""

    kind = "coarse"

    usual_gap: float  # in days

    def _ratios(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return np.diff(wall_seconds(dates)) / (DAY * self.usual_gap)

    def steps(self, dates: pd.DatetimeIndex) -> Steps:
        ratios = self._ratios(dates)
        days = day_numbers(dates).view("M8[D]")
        weekdays = np.maximum(np.busday_count(days[:-1], days[1:]), 1)
        return Steps.plain(np.where(ratios > _SHORT, ratios.round(), weekdays / (self.usual_gap * 5 / 7)))

    def warnings(self, dates: pd.DatetimeIndex) -> tuple[GridiiWarning, ...]:
        cause = f"The last row, at {label_text(dates[-1])}, comes much sooner than the usual {self.usual_gap:.0f} days"
        warning = DatesWarning(f"{cause}, and counts as a short step. If it is a vendor's running row, drop it.")
        return (warning,) if self._ratios(dates)[-1] <= _SHORT else ()

    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        """Keep to the month's last day or business day if the recent rows do, and else to the last row's rhythm."""
        recent = dates[-_RECENT_ROWS:].tz_localize(None)
        recent = recent[:-1] if len(recent) > 2 and self._ratios(recent)[-1] <= _SHORT else recent
        days_left = (recent.days_in_month - recent.day)[-6:].max()
        months = round(self.usual_gap / _DAYS_IN_MONTH)
        last = recent[-1]
        if self.usual_gap < _SHORTEST_MONTH:
            ahead = [last + pd.Timedelta(days=round(self.usual_gap) * k) for k in range(1, count + 1)]
        elif days_left < _MONTH_END_DAYS:
            month_end = pd.offsets.BMonthEnd if days_left else pd.offsets.MonthEnd
            ahead = [last.replace(day=1) + month_end(months * k + 1) for k in range(1, count + 1)]
        else:
            ahead = [last + pd.DateOffset(months=months * k) for k in range(1, count + 1)]
        return in_zone_of(dates, pd.DatetimeIndex(ahead).as_unit(dates.unit))

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return dates[:1] - pd.Timedelta(days=round(self.usual_gap))

    def findings(self) -> list[str]:
        return [f"a row about every {self.usual_gap:.0f} days"]


_LAST_GAPS = 7  # that show the rows' present frequency
_WEEKLY = 6  # days


@dataclass(frozen=True)
class CalendarClock(Clock):
    """Lengths are the days between the dates."""

    kind = "calendar"
    counts_rows = False

    def steps(self, dates: pd.DatetimeIndex) -> Steps:
        return Steps.plain(not_too_short(lengths_between(dates)))

    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex | None:
        return clock_for(MARKET, dates).next_dates(dates, count) if dates[0] < dates[-1] else None

    def findings(self) -> list[str]:
        return ["all days count alike"]


def check_clock_name(name: Any) -> None:
    if name not in (own := (CALENDAR, MARKET, NO_CLOCK)):
        import exchange_calendars

        if name not in (codes := exchange_calendars.get_calendar_names()):
            remedy = "Give 'market', 'calendar', 'none' or an exchange's code."
            raise ParameterError(f"Unknown clock {name!r}. {remedy} {nearest(name, [*own, *codes])}")


def clock_for(name: str, dates: pd.DatetimeIndex) -> Clock:
    """The named clock as far as the dates alone show it. ``with_factors`` then learns the rest from the returns."""
    if name == CALENDAR:
        return CalendarClock(name)
    ticks = dates.asi8  # of which NaT is the least
    if ticks[0] in (pd.NaT.value, ticks[-1]) or np.count_nonzero(ticks[1:] < ticks[:-1]):
        raise DataError("A clock needs dates that rise, with none missing. Sort the rows, or pass clock='none'.")
    exchange = exchange_of(name)
    gaps = np.diff(wall_seconds(dates, slice(-_RECENT_ROWS - 1, None)))
    gaps = gaps[gaps > 0] if gaps.max() > 0 else np.ones(1)
    if quantile(gaps[-_LAST_GAPS:], 0.4) < LONGEST_BAR:
        return IntradayClock.of(name, dates, exchange)
    usual = quantile(gaps[-_LAST_GAPS:], 0.5)
    is_alike = np.abs(gaps / usual - 1) < 0.15
    if usual >= _WEEKLY * DAY and is_alike[-_LAST_GAPS:].mean() > 0.7:
        return CoarseClock(name, float(np.mean(gaps[is_alike] / DAY)))
    shift = day_shift(dates, exchange)
    return DailyClock(name, TradingDays.of(day_numbers(dates, shift), exchange), shift)
