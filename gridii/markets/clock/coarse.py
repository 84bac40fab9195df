"""The market's clock for weekly and monthly rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridii._text import label_text
from gridii._times import DAY
from gridii.errors import DatesWarning, GridiiWarning
from gridii.markets.clock.base import Clock, Steps
from gridii.markets.clock.dates import day_numbers, in_zone_of, wall_seconds

_RECENT_ROWS = 24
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
        text = (
            f"The last row, at {label_text(dates[-1])}, comes much sooner than the usual {self.usual_gap:.0f} days "
            "after the one before, and counts as a short step. If it is a vendor's running row, drop it."
        )
        return (DatesWarning(text),) if self._ratios(dates)[-1] <= _SHORT else ()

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
