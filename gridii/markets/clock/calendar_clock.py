"""The calendar's clock, on which all time counts alike."""

from dataclasses import dataclass

import pandas as pd

from gridii._lengths import not_too_short
from gridii._times import lengths_between
from gridii.markets.clock.base import Clock, Steps
from gridii.markets.clock.next_dates import next_labels


@dataclass(frozen=True)
class CalendarClock(Clock):
    """Lengths are the days between the dates."""

    kind = "calendar"
    counts_rows = False

    def steps(self, dates: pd.DatetimeIndex) -> Steps:
        return Steps.plain(not_too_short(lengths_between(dates)))

    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex | None:
        return next_labels(dates, count)

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return dates[:1] - ((dates[1:] - dates[:-1]).median() if len(dates) > 1 else pd.Timedelta(days=1))

    def findings(self) -> list[str]:
        return ["all days count alike"]
