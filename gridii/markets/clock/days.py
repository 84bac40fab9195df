"""The days on which a market trades, and why a day may have no row. Days count from 1970."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gridii.errors import DataError
from gridii.markets.clock.exchange import Sessions, sessions_of
from gridii.markets.clock.next_dates import day_codes, fixed_holidays

WEEKDAY_NAMES = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_THURSDAY = 3  # the weekday of day 0
_SATURDAY = 5
_RECENT_DAYS = 120  # with rows, which show today's trading week
_WEEKEND_SHARE = 0.3  # a Saturday or a Sunday is usual if it has this share of a busy weekday's rows
_LONGEST_HOLIDAY = 7  # trading days, as at the Chinese New Year
# Over so many trading days, holidays take no more than this share. Beyond that, rows are missing.
_MOST_HOLIDAYS = {40: 0.3, 250: 0.12}
_CHECKED_DAYS = 1250  # the last, on which a sample must agree with an exchange's calendar. Older years are less sure
_CONTRADICTION = 0.004  # the share of them that may be wrong. Two exchanges differ on over 1%


def weekday_of(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    shifted = days + _THURSDAY
    return shifted - shifted // 7 * 7  # which is several times as fast as %


def _usual_weekdays(days: np.ndarray) -> np.ndarray:
    counts = np.bincount(weekday_of(days[-_RECENT_DAYS:]), minlength=7)
    usual = counts > 0
    usual[_SATURDAY:] = counts[_SATURDAY:] >= max(_WEEKEND_SHARE * np.sort(counts)[-2], min(counts.max(), 2))
    return usual if usual.sum() >= 3 else usual | (np.arange(7) < _SATURDAY)


def are_missing(skipped: np.ndarray, positions: np.ndarray, per_day: float = 1) -> np.ndarray:
    """Tell the gaps in which rows are missing from those in which the market was on holiday.

    A gap has ``skipped`` usual rows and ends at a position, which counts usual rows. It is no holiday if it is too
    long, or if too many were skipped lately.
    """
    missing = skipped > _LONGEST_HOLIDAY * per_day
    short = np.flatnonzero((skipped > 0) & ~missing)
    totals = np.concatenate([[0], skipped[short].cumsum()])
    for days, share in _MOST_HOLIDAYS.items():
        earlier = np.searchsorted(positions[short], positions[short] - days * per_day, "right")
        missing[short] |= totals[1:] - totals[earlier] > share * days * per_day
    return missing


def contradictions(code: str, days: np.ndarray) -> np.ndarray:
    """The recent days that have rows, though the exchange was shut."""
    recent = days[-_CHECKED_DAYS:]
    return recent[sessions_of(code, days[0], days[-1]).is_shut(recent)]


def _check_calendar(code: str, days: np.ndarray) -> None:
    wrong = contradictions(code, days)
    if len(wrong) > max(_CONTRADICTION * min(len(days), _CHECKED_DAYS), 1):
        raise DataError(
            f"The sample has rows on {len(wrong):,} recent days on which {code} was shut, such as "
            f"{wrong[-1].astype('M8[D]')}. Name its own exchange, or use clock='market'. If a vendor filled those days "
            "in, read the file with drop_closed=True (--drop-closed)."
        )


@dataclass(frozen=True)
class TradingDays:
    """A market's usual weekdays, and its holidays as far as they are known."""

    weekdays: tuple[bool, ...]  # from Monday
    holidays: tuple[int, ...]  # the ``day_codes`` of those on a fixed date
    has_holidays: bool
    exchange: str | None

    @classmethod
    def of(cls, days: np.ndarray, exchange: str | None) -> Self:
        """Learn them from the rising days that have rows."""
        if exchange:
            _check_calendar(exchange, days)
        weekdays = _usual_weekdays(days)
        known = cls(tuple(weekdays.tolist()), (), False, exchange)
        skipped = known.between(days)
        gaps = np.flatnonzero((skipped > 0) & ~are_missing(skipped, known.count(days[1:])))
        if weekdays.all() or not len(gaps):
            return known
        closed = _days_in(days[gaps], days[gaps + 1])
        holidays = fixed_holidays(days, closed[weekdays[weekday_of(closed)]])
        return cls(known.weekdays, tuple(np.flatnonzero(holidays).tolist()), True, exchange)

    @property
    def never_shut(self) -> bool:
        return all(self.weekdays)

    def is_usual(self, days: np.ndarray) -> np.ndarray:
        return np.array(self.weekdays)[weekday_of(days)]

    def count(self, days: np.ndarray) -> np.ndarray:
        """Number the days by the usual weekdays up to each."""
        return (days + _THURSDAY) // 7 * sum(self.weekdays) + np.cumsum(self.weekdays)[weekday_of(days)]

    def between(self, days: np.ndarray) -> np.ndarray:
        """The number of usual weekdays that lie strictly between each day and the next."""
        return np.maximum(np.diff(self.count(days)) - self.is_usual(days[1:]), 0)

    def sessions(self, days: np.ndarray) -> Sessions | None:
        return sessions_of(self.exchange, days[0], days[-1]) if self.exchange else None

    def holidays_between(self, days: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """How many of the days ``between`` were holidays: by the exchange's calendar, or else the ``guess``."""
        sessions = self.sessions(days)
        if sessions is None:
            return 0 * guess if self.never_shut else guess
        span = np.arange(days[0], days[-1] + 1)
        shut = span[sessions.is_shut(span) & self.is_usual(span)]
        counts = np.maximum(np.searchsorted(shut, days[1:]) - np.searchsorted(shut, days[:-1], "right"), 0)
        return np.where(sessions.covers(days[:-1]) & sessions.covers(days[1:]), counts, guess)

    def after(self, last: int, count: int) -> np.ndarray:
        """The next trading days."""
        days = last + np.arange(1, 3 * count + 30)  # enough with three usual weekdays
        is_open = self.is_usual(days)
        if self.holidays:
            is_open &= (day_codes(days)[:, None] != self.holidays).all(axis=1)
        if sessions := self.sessions(days[:1]):
            is_open = np.where(sessions.covers(days), ~sessions.is_shut(days), is_open)
        return days[is_open][:count]

    def caveats(self) -> tuple[str, ...]:
        if self.exchange or not self.has_holidays:
            return ()
        return (
            "Holidays that move, and half days, are not known for the steps ahead. An exchange's code gives them, as "
            "in clock='XNYS' (--clock XNYS).",
        )


def _days_in(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """All the days that lie strictly between a start and its end."""
    sizes = ends - starts - 1
    return np.repeat(starts + 1 - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())
