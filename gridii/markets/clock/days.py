"""The days on which a market trades, and why a day may have no row. Days count from 1970."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridii.errors import DataError
from gridii.markets.clock.exchange import Sessions, closures, exchange_like, sessions_of, shut_days
from gridii.markets.clock.weeks import TradingWeek
from gridii.numerics.jit import jit_in_place

_LONGEST_HOLIDAY = 7  # trading days, as at the Chinese New Year
# Over so many trading days, holidays take no more than this share. Beyond that, rows are missing.
_MOST_HOLIDAYS = (40, 0.3), (250, 0.12)
_CHECKED_DAYS = 1250  # the last, on which a sample must agree with an exchange's calendar. Older years are less sure
_CONTRADICTION = 0.004  # the share of them that may be wrong. Two exchanges differ on over 1%
_SPECIAL = 0.02  # the share that may be wrong if sessions outside the usual week count too
# A fixed holiday is a day of the year that was closed _FEWEST_CLOSURES times in the last _YEARS, and never open.
_YEARS = 8
_FEWEST_CLOSURES = 3


@jit_in_place
def _mark_crowded(skipped: np.ndarray, positions: np.ndarray, per_day: int, missing: np.ndarray) -> None:
    """Mark each short gap that ends a stretch in which the short gaps take more than their share."""
    longest = _LONGEST_HOLIDAY * per_day
    for days, share in _MOST_HOLIDAYS:
        first = lately = 0  # the stretch's first gap, and the rows that it skips
        for gap in range(len(skipped)):
            if 0 < skipped[gap] <= longest:
                lately += skipped[gap]
                while first < gap and positions[first] <= positions[gap] - days * per_day:
                    lately -= skipped[first] if 0 < skipped[first] <= longest else 0
                    first += 1
                missing[gap] |= lately > share * days * per_day


def are_missing(skipped: np.ndarray, positions: np.ndarray, per_day: int = 1) -> np.ndarray:
    """Tell the gaps in which rows are missing from those in which the market was on holiday.

    A gap has ``skipped`` usual rows and ends at a position, which counts usual rows. It is no holiday if it is too
    long, or if too many were skipped lately.
    """
    missing = skipped > _LONGEST_HOLIDAY * per_day
    _mark_crowded(skipped, positions, per_day, missing)
    return missing


def contradictions(code: str, days: np.ndarray) -> np.ndarray:
    """The recent days that have rows, though the exchange was shut."""
    recent = days[-_CHECKED_DAYS:]
    return recent[sessions_of(code, days[0], days[-1]).is_shut(recent)]


def _check_calendar(code: str, days: np.ndarray, week: TradingWeek) -> None:
    """Refuse another exchange's calendar. A few special sessions outside the usual week are no sign of that."""
    wrong = contradictions(code, days)
    checked = min(len(days), _CHECKED_DAYS)
    if week.is_usual(wrong).sum() > max(_CONTRADICTION * checked, 1) or len(wrong) > max(_SPECIAL * checked, 3):
        raise DataError(
            f"The sample has rows on {len(wrong):,} recent days on which {code} was shut, such as "
            f"{wrong[-1].astype('M8[D]')}. Name its own exchange, or use clock='market'. If a vendor filled those days "
            "in, read the file with drop_closed=True (--drop-closed)."
        )


def _day_codes(days: np.ndarray) -> np.ndarray:
    """Number each day by its month and its day of the month, so that a date has the same code in every year."""
    months = days.view("M8[D]").astype("M8[M]")
    return months.view(np.int64) % 12 * 31 + (days.view("M8[D]") - months).view(np.int64)


def _fixed_holidays(closed_days: np.ndarray, open_codes: np.ndarray) -> tuple[int, ...]:
    counts = np.bincount(_day_codes(closed_days), minlength=12 * 31)
    counts[open_codes] = 0
    return tuple(np.flatnonzero(counts >= _FEWEST_CLOSURES).tolist())


@dataclass(frozen=True)
class TradingDays(TradingWeek):
    """A market's usual weekdays, and its holidays as far as they are known."""

    holidays: tuple[int, ...] = ()  # the ``_day_codes`` of those on a fixed date
    has_holidays: bool = False
    exchange: str | None = None
    like: str | None = None  # an exchange with the same past closures, if none is named
    further_holidays: tuple[int, ...] = ()  # those of the fixed ones that it lacks

    @classmethod
    def of(cls, days: np.ndarray, exchange: str | None) -> Self:
        """Learn them from the rising days that have rows."""
        known = replace(cls.learnt(days), exchange=exchange)
        if exchange:
            _check_calendar(exchange, days, known)
        _, holidays_before = known.skipped(days)
        if known.never_shut or not holidays_before.any():
            return known
        span = np.arange(max(days[0] + 1, days[-1] - 365 * _YEARS), days[-1])
        rows = days.searchsorted(span)
        closed = span[(days[rows] > span) & (holidays_before[rows - 1] > 0) & known.is_usual(span)]
        opened = _day_codes(days[days >= span[0] - 1])
        like = None if exchange else exchange_like(days, closed)
        holidays = _fixed_holidays(closed, opened)
        further = _fixed_holidays(closed[~shut_days(like, closed)], opened) if like else ()
        return replace(known, holidays=holidays, has_holidays=True, like=like, further_holidays=further)

    def skipped(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The usual weekdays ``between`` each day and the next, and those of them that seem to be holidays."""
        skipped, positions = self.between(days)
        return skipped, skipped * ~are_missing(skipped, positions)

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
        codes = _day_codes(days)[:, None]
        is_holiday = (codes == self.holidays).any(axis=1)
        if self.like:
            is_known = days < len(closures().get(self.like, ()))
            is_holiday = np.where(
                is_known, shut_days(self.like, days) | (codes == self.further_holidays).any(axis=1), is_holiday
            )
        is_open = self.is_usual(days) & ~is_holiday
        if sessions := self.sessions(days[:1]):
            is_open = np.where(sessions.covers(days), ~sessions.is_shut(days), is_open)
        return days[is_open][:count]

    def caveats(self) -> tuple[str, ...]:
        if self.exchange or not self.has_holidays:
            return ()
        if self.like:
            return (f"The past closures are like those of {self.like}, whose holidays the days ahead follow.",)
        return ("No exchange's closures match the sample's, so holidays that move are not known for the days ahead.",)
