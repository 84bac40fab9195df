"""The market's clock for daily rows.

A weekend adds nothing of itself: it is part of Monday's factor. A weekday on which the market is shut adds a share of a
day, since the rest of the world trades. A row that is merely missing adds a whole day, to the length.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from gridii._arrays import share_true
from gridii._lengths import SHORTEST
from gridii._times import DAY
from gridii.markets.clock.base import Clock, SquaredMoves, Steps, group_effects, relative
from gridii.markets.clock.dates import HOUR, at_wall_seconds, day_numbers, days_at, wall_seconds
from gridii.markets.clock.days import WEEKDAY_NAMES, TradingDays, contradictions, weekday_of

HOLIDAY_SHARE = 0.4  # of a usual day's variance, across markets
_PRIOR_HOLIDAYS = 30  # the weight of that share against the sample's own
_MEASURE_WEIGHT = 2  # of a range against a squared return
ROUNDS = 2  # of learning the factors, each from the levels that the last ones leave
_NEAR_MIDNIGHT = 3 * HOUR
_WITHIN_A_DAY = 0.3  # days. Rows that are closer, as in an intraday stretch, count the time between them
_NOTABLE = 0.05  # a weekday's factor is named from this far from 1


def day_shift(dates: pd.DatetimeIndex, exchange: str | None) -> float:
    """The seconds to add so that each row falls on its own date. In UTC, local midnight may be the evening before."""
    times = wall_seconds(dates, slice(-500, None)).astype(np.int64) % DAY
    if min(share_true(times >= DAY - _NEAR_MIDNIGHT), share_true(times < _NEAR_MIDNIGHT)) > 0.1:
        return _NEAR_MIDNIGHT
    if exchange is None or np.median(times) < DAY / 2:
        return 0.0
    return min(0.0, DAY / 2, key=lambda shift: len(contradictions(exchange, day_numbers(dates, shift))))


def _blend(moves: SquaredMoves, variances: np.ndarray) -> np.ndarray:
    """Each row's square and measure together, relative to its variance and to the level."""
    squares = relative(moves.squares, variances)
    if moves.measures is None:
        return squares
    measures = relative(moves.measures, variances)
    known = measures >= 0
    measures *= squares[known].sum() / measures[known].sum()
    return np.where(known, (squares + _MEASURE_WEIGHT * measures) / (1 + _MEASURE_WEIGHT), squares)


@dataclass(frozen=True)
class DailyClock(Clock):
    kind = "daily"

    days: TradingDays
    shift: float  # see ``day_shift``
    weekday_variances: tuple[float, ...] = (1.0,) * 7
    holiday_share: float = HOLIDAY_SHARE

    def with_factors(self, dates: pd.DatetimeIndex, moves: SquaredMoves) -> tuple[Self, Steps]:
        gaps = weekdays, missing, holidays, _ = self._gaps(dates)
        is_whole = (missing == 0) & ~np.isnan(moves.squares)
        plain = (is_whole & (holidays == 0)).nonzero()[0]
        after_holiday = (is_whole & (holidays > 0)).nonzero()[0]
        by_weekday = np.ones(7)
        share = HOLIDAY_SHARE
        for _ in range(ROUNDS if moves.squares[plain].any() else 0):
            variances = by_weekday[weekdays] + missing + share * holidays
            found = _blend(moves, variances) * variances
            level = found[plain].mean()
            by_weekday = group_effects(found[plain] / level, weekdays[plain], 7)
            added = (found[after_holiday] / level - by_weekday[weekdays[after_holiday]]).sum()
            share = (added + _PRIOR_HOLIDAYS * HOLIDAY_SHARE) / (holidays[after_holiday].sum() + _PRIOR_HOLIDAYS)
            share = min(max(share, 0.0), 1.0)
        clock = replace(self, weekday_variances=tuple(by_weekday.tolist()), holiday_share=float(share))
        return clock, clock._steps(*gaps)

    def trading_days(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return day_numbers(dates, self.shift)

    def _gaps(self, dates: pd.DatetimeIndex) -> tuple[np.ndarray, ...]:
        """For each step: the weekday on which it ends, its missing rows, its holidays, and the days that pass."""
        seconds = wall_seconds(dates)
        days = days_at(seconds + self.shift)
        skipped, guess = self.days.skipped(days)
        holidays = self.days.holidays_between(days, guess)
        return weekday_of(days[1:]), skipped - holidays, holidays, (seconds[1:] - seconds[:-1]) / DAY

    def steps(self, dates: pd.DatetimeIndex) -> Steps:
        return self._steps(*self._gaps(dates))

    def _steps(self, weekdays: np.ndarray, missing: np.ndarray, holidays: np.ndarray, passed: np.ndarray) -> Steps:
        variances = np.array(self.weekday_variances)[weekdays] + missing + self.holiday_share * holidays
        factors = np.sqrt(variances / (1.0 + missing))
        lengths = np.where((passed > 0) & (passed < _WITHIN_A_DAY), np.maximum(passed, SHORTEST), 1.0 + missing)
        return Steps(lengths, factors, factors, np.zeros(len(lengths), bool))

    def next_dates(self, dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
        last = wall_seconds(dates, slice(-1, None))
        (day,) = days_at(last + self.shift)
        return at_wall_seconds(last + DAY * (self.days.after(day, count) - day), dates)

    def date_before(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return at_wall_seconds(wall_seconds(dates, slice(1)) - DAY, dates)

    def findings(self) -> list[str]:
        found = [f"daily rows, {sum(self.days.weekdays)} a week"]
        if self.days.changes:
            found.append(f"another trading week before {np.datetime64(self.days.changes[-1], 'D')}")
        if self.days.has_holidays:
            found.append(f"a holiday adds {self.holiday_share:.2f} of a day's variance")
        factors = zip(WEEKDAY_NAMES, np.sqrt(self.weekday_variances), self.days.weekdays, strict=True)
        notable = [f"{name} {factor:.2f}" for name, factor, usual in factors if usual and abs(factor - 1) > _NOTABLE]
        return [*found, f"factors of {', '.join(notable)}"] if notable else found

    def caveats(self) -> tuple[str, ...]:
        return self.days.caveats()
