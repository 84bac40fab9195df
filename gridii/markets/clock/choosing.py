"""Choosing a sample's clock: by its name, and by the frequency of the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._lengths import not_too_short
from gridii._times import DAY, lengths_between
from gridii.errors import DataError, ParameterError
from gridii.markets.clock.base import CALENDAR, MARKET, NO_CLOCK, Clock, Steps, exchange_of
from gridii.markets.clock.coarse import CoarseClock
from gridii.markets.clock.daily import DailyClock
from gridii.markets.clock.dates import wall_seconds
from gridii.markets.clock.exchange import exchange_codes
from gridii.markets.clock.hours import LONGEST_BAR
from gridii.markets.clock.intraday import IntradayClock
from gridii.numerics.points import quantile

_LAST_GAPS = 7  # that show the rows' present frequency
_RECENT_GAPS = 24  # that show their usual gap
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

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return dates[:1] - ((dates[1:] - dates[:-1]).median() if len(dates) > 1 else pd.Timedelta(days=1))

    def findings(self) -> list[str]:
        return ["all days count alike"]


def check_clock_name(name: Any) -> None:
    if name in (CALENDAR, MARKET, NO_CLOCK) or (isinstance(name, str) and name in exchange_codes()):
        return
    known = nearest(name, [CALENDAR, MARKET, NO_CLOCK, *exchange_codes()])
    raise ParameterError(f"Unknown clock {name!r}. Give 'market', 'calendar', 'none' or an exchange's code. {known}")


def _coarse_gap(gaps: np.ndarray) -> float | None:
    """The usual days between rows if the last ones are weekly or coarser, and regular."""
    usual = quantile(gaps[-_LAST_GAPS:], 0.5)
    if usual < _WEEKLY:
        return None
    alike = gaps[np.abs(gaps / usual - 1) < 0.15]
    is_regular = np.mean(np.abs(gaps[-_LAST_GAPS:] / usual - 1) < 0.15) > 0.7
    return float(alike.mean()) if is_regular else None


def clock_for(name: str, dates: pd.DatetimeIndex) -> Clock:
    """The named clock as far as the dates alone show it. ``with_factors`` then learns the rest from the returns."""
    if name == CALENDAR:
        return CalendarClock(name)
    ticks = dates.asi8  # of which NaT is the least
    if ticks[0] in (pd.NaT.value, ticks[-1]) or np.count_nonzero(ticks[1:] < ticks[:-1]):
        raise DataError("A clock needs dates that rise, with none missing. Sort the rows, or pass clock='none'.")
    exchange = exchange_of(name)
    gaps = np.diff(wall_seconds(dates, slice(-_RECENT_GAPS - 1, None)))
    gaps = gaps[gaps > 0] if gaps.max() > 0 else np.ones(1)
    if quantile(gaps[-_LAST_GAPS:], 0.4) < LONGEST_BAR:
        return IntradayClock.of(name, dates, exchange)
    if usual := _coarse_gap(gaps / DAY):
        return CoarseClock(name, usual)
    return DailyClock.of(name, dates, exchange)
