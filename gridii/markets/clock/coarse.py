"""The market's clock for weekly and monthly rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridii._lengths import not_too_short
from gridii._text import label_text
from gridii._times import lengths_between
from gridii.errors import DatesWarning, GridiiWarning
from gridii.markets.clock.base import Clock, Steps
from gridii.markets.clock.dates import DAY, day_numbers, wall_seconds
from gridii.markets.clock.next_dates import next_labels

_RECENT_ROWS = 24
_SHORT = 0.65  # of the usual gap. A holiday may move a weekly row by a day or two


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
        if not self._ends_early(dates):
            return ()
        return (
            DatesWarning(
                f"The last row, at {label_text(dates[-1])}, comes much sooner than the usual {self.usual_gap:.0f} days "
                "after the one before, and counts as a short step. If it is a vendor's running row, drop it."
            ),
        )

    def _ends_early(self, dates: pd.DatetimeIndex) -> bool:
        """Whether the last row comes much sooner than usual, as a vendor's running row does."""
        return bool(self._ratios(dates[-2:])[0] <= _SHORT)

    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex | None:
        recent = dates[-_RECENT_ROWS:]
        if len(recent) > 2 and self._ends_early(recent):
            recent = recent[:-1]
        irregular = np.flatnonzero(self._ratios(recent) <= _SHORT)
        return next_labels(recent[irregular[-1] + 1 :] if len(irregular) else recent, count)

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return dates[:1] - pd.Timedelta(days=round(self.usual_gap))

    def findings(self) -> list[str]:
        return [f"a row about every {self.usual_gap:.0f} days"]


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
