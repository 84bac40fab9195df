"""The days on which a market trades, and why a day may have no row. Days count from 1970.

The trading week may change, as Tel Aviv's did from Sundays to Fridays.

An exchange's own days and hours come from the library exchange_calendars, which is loaded only when one is asked for.
"""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._times import DAY
from gridii.errors import DataError, DatesWarning
from gridii.markets.clock.dates import day_numbers, wall_seconds

_YEARS_AHEAD = 10  # the longest forecast has 2,000 steps
_USUAL_SESSIONS = 41  # around a day, which show its usual hours
CLOSURES_FILE = Path(__file__).with_name("closures.npz")  # which scripts/exchange_closures.py makes
_MATCHED_DAYS = 3 * 365  # the last, over which a sample's closures are compared with an exchange's
_FEWEST_MATCHED = 5  # closures, for each day with a row on which the exchange was shut, and one more


class Sessions(NamedTuple):
    """An exchange's trading days, which count from 1970."""

    zone: str
    known: range  # the days that the calendar covers
    days: np.ndarray
    hours: np.ndarray  # (2, day): the open and the close, in seconds since 1970 in UTC
    cuts: np.ndarray  # (2, day): the seconds by which it opens later and closes earlier than usual
    last_sure: int  # the last day whose holidays it knows

    def covers(self, days: np.ndarray) -> np.ndarray:
        return (self.known.start <= days) & (days < self.known.stop)

    def position(self, days: np.ndarray) -> np.ndarray:
        """The place among the sessions of each day, or of the next session."""
        return np.minimum(np.searchsorted(self.days, days), len(self.days) - 1)

    def is_shut(self, days: np.ndarray) -> np.ndarray:
        return self.covers(days) & (self.days[self.position(days)] != days)


def _cuts(times: pd.Series, zone: str, days: np.ndarray) -> np.ndarray:
    """How much later than usual each of the times is, on the exchange's own clock."""
    local = pd.Series(wall_seconds(pd.DatetimeIndex(times).tz_convert(zone)) - days * DAY)
    return (local - local.rolling(_USUAL_SESSIONS, center=True, min_periods=1).median()).to_numpy()


@lru_cache(maxsize=8)
def _sessions(code: str, first_year: int, last_year: int) -> Sessions:
    import exchange_calendars

    kind = type(exchange_calendars.get_calendar(code))
    start = max(pd.Timestamp(first_year, 1, 1), kind.bound_min() or pd.Timestamp.min)
    end = min(pd.Timestamp(last_year, 12, 31), kind.bound_max() or pd.Timestamp.max)
    if end <= start:
        raise DataError(f"The calendar of {code} does not cover these dates. Use clock='market'.")
    calendar = kind(start=start, end=end)
    zone = str(calendar.tz)
    days = calendar.sessions.to_numpy("M8[D]").view(np.int64)
    first, last = np.array([start, end], "M8[D]").view(np.int64).tolist()
    hours = np.array([calendar.opens_nanos, calendar.closes_nanos]) / 1e9
    cuts = np.maximum([_cuts(calendar.opens, zone, days), -_cuts(calendar.closes, zone, days)], 0)
    # Holidays that are listed one by one in nearly every year, as lunar ones are, end with that list.
    years = np.unique([pd.Timestamp(day).year for day in calendar.adhoc_holidays])
    is_listed = len(years) and np.count_nonzero(years > years[-1] - 10) >= 9
    last_sure = min(last, int(np.datetime64(f"{years[-1]}-12-31").view(np.int64))) if is_listed else last
    return Sessions(zone, range(first, last + 1), days, hours, cuts, last_sure)


def sessions_of(code: str, first_day: int, last_day: int) -> Sessions:
    """The sessions from the first day until long after the last. They are loaded by decades, and kept."""
    first_year, last_year = (1970 + np.array([first_day, last_day], "M8[D]").astype("M8[Y]").view(np.int64)).tolist()
    return _sessions(code, first_year // 10 * 10, last_year // 10 * 10 + 9 + _YEARS_AHEAD)


def uncovered_warnings(code: str, dates: pd.DatetimeIndex | None) -> tuple[DatesWarning, ...]:
    """Warn if some dates lie before or after those for which an exchange's calendar is known."""
    if dates is None:
        return ()
    first_day, last_day = day_numbers(dates[[0, -1]]).tolist()
    sessions = sessions_of(code, first_day, last_day)
    first, last = np.array([sessions.known.start, sessions.last_sure], "M8[D]")
    early = f"starts on {first}. Before that, holidays are guessed from the rows."
    late = f"knows its holidays only up to {last}. Later ones may count as trading days. Update exchange_calendars."
    faults = {early: first_day < sessions.known.start, late: last_day > sessions.last_sure}
    return tuple(DatesWarning(f"The calendar of {code} {text}") for text, holds in faults.items() if holds)


@cache
def closures() -> dict[str, np.ndarray]:
    """Whether each exchange is shut on each day from 1970, as far as is known. The library is slow to say."""
    with np.load(CLOSURES_FILE) as table:
        shut = np.unpackbits(table["shut"], axis=1).view(bool)
        ends = table["last_sure"] + 1
        return {code: shut[k, : ends[k]] for k, code in enumerate(table["codes"].tolist())}


def shut_days(code: str, days: np.ndarray) -> np.ndarray:
    shut = closures().get(code, np.zeros(1, bool))
    return shut.take(days, mode="clip") & (days < len(shut))


def exchange_like(open_days: np.ndarray, closed_days: np.ndarray) -> str | None:
    """The exchange that was shut on the most of a sample's recent closed weekdays, and on hardly any with a row."""
    first, last = max(open_days[-1] - _MATCHED_DAYS, 0), max(open_days[-1], 0)
    scores = np.zeros(last + 1 - first, np.float32)
    scores[closed_days[closed_days >= first] - first] = 1
    scores[open_days[open_days >= first] - first] = -_FEWEST_MATCHED
    known = {code: shut[first : last + 1] for code, shut in closures().items() if len(shut) > last}
    merits = np.array([*known.values()], np.float32).reshape(-1, len(scores)) @ scores
    return list(known)[merits.argmax()] if merits.max(initial=0) >= _FEWEST_MATCHED else None


WEEKDAY_NAMES = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"
_THURSDAY = 3  # the weekday of day 0
_SATURDAY = 5
_RECENT_DAYS = 120  # with rows, which show today's trading week
_WEEKEND_SHARE = 0.3  # a Saturday or a Sunday is usual if it has this share of a busy weekday's rows
_LASTING = 6  # weeks in a row with a weekday or without it, which no holidays bring about
_FULL_WEEK = 4  # rows. Where most weeks have fewer, chance makes such runs


def weekday_of(days: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    shifted = days + _THURSDAY
    return shifted - shifted // 7 * 7  # which is several times as fast as %


def _changes(days: np.ndarray) -> list[int]:
    """The Mondays from which a weekday is lastingly traded after it lastingly was not, or the reverse."""
    weekdays = weekday_of(days)
    starts_a_week = np.append(True, days[1:] - days[:-1] > weekdays[1:] - weekdays[:-1])
    mondays = (days - weekdays)[starts_a_week]
    if len(days) < _FULL_WEEK * len(mondays):
        return []
    so_far = np.bincount(starts_a_week.cumsum() * 7 + weekdays, minlength=7 * len(mondays) + 7).reshape(-1, 7).cumsum(0)
    traded = (so_far[_LASTING:] - so_far[:-_LASTING]).T  # (weekday, the first of so many weeks)
    if not np.any((traded.min(axis=1, initial=1) == 0) & (traded.max(axis=1, initial=0) == _LASTING)):  # as is usual
        return []
    weekday, week = np.nonzero((traded == 0) | (traded == _LASTING))
    found = np.unique(week[1:][(np.diff(weekday) == 0) & (np.diff(traded[weekday, week]) != 0)])
    return mondays[found[np.diff(found, prepend=-_LASTING) >= _LASTING]].tolist()


_LONGEST_HOLIDAY = 7  # trading days, as at the Chinese New Year
# Over so many trading days, holidays take no more than this share. Beyond that, rows are missing.
_MOST_HOLIDAYS = (40, 0.3), (250, 0.12)
_CHECKED_DAYS = 1250  # the last, on which a sample must agree with an exchange's calendar. Older years are less sure
_CONTRADICTION = 0.004  # the share of them that may be wrong. Two exchanges differ on over 1%
_SPECIAL = 0.02  # the share that may be wrong if sessions outside the usual week count too
# A fixed holiday is a day of the year that was closed _FEWEST_CLOSURES times in the last _YEARS, and never open.
_YEARS = 8
_FEWEST_CLOSURES = 3


def _weeks_of(days: np.ndarray) -> tuple[tuple[bool, ...], tuple[int, ...], tuple[bool, ...]]:
    """The ``weekdays``, ``changes`` and ``earlier`` of ``TradingDays``, from the rising days that have rows."""
    if changes := _changes(days):
        counts = (np.bincount(weekday_of(own), minlength=7) for own in np.split(days, days.searchsorted(changes)))
        weeks = tuple(np.concatenate([own >= _WEEKEND_SHARE * own.max() for own in counts]).tolist())
        return weeks[-7:], tuple(changes), weeks[:-7]
    recent = np.bincount(weekday_of(days[-_RECENT_DAYS:]), minlength=7)
    usual = recent > 0
    usual[_SATURDAY:] = recent[_SATURDAY:] >= max(_WEEKEND_SHARE * np.sort(recent)[-2], min(recent.max(), 2))
    usual[:_SATURDAY] |= usual.sum() < 3
    return tuple(usual.tolist()), (), ()


def are_missing(skipped: np.ndarray, positions: np.ndarray, per_day: int = 1) -> np.ndarray:
    """Tell the gaps in which rows are missing from those in which the market was on holiday.

    A gap has ``skipped`` usual rows and ends at a position, which counts usual rows. It is no holiday if it is too
    long, or if too many were skipped lately.
    """
    missing = skipped > _LONGEST_HOLIDAY * per_day
    short = np.flatnonzero((skipped > 0) & ~missing)
    so_far, ends = np.append(0, skipped[short].cumsum()), positions[short]
    for days, share in _MOST_HOLIDAYS:
        lately = so_far[1:] - so_far[ends.searchsorted(ends - days * per_day, "right")]
        missing[short] |= lately > share * days * per_day
    return missing


def contradictions(code: str, days: np.ndarray) -> np.ndarray:
    """The recent days that have rows, though the exchange was shut."""
    recent = days[-_CHECKED_DAYS:]
    return recent[sessions_of(code, days[0], days[-1]).is_shut(recent)]


def _day_codes(days: np.ndarray) -> np.ndarray:
    """Number each day by its month and its day of the month, so that a date has the same code in every year."""
    months = days.view("M8[D]").astype("M8[M]")
    return months.view(np.int64) % 12 * 31 + (days.view("M8[D]") - months).view(np.int64)


def _fixed_holidays(closed_days: np.ndarray, open_codes: np.ndarray) -> tuple[int, ...]:
    counts = np.bincount(_day_codes(closed_days), minlength=12 * 31)
    counts[open_codes] = 0
    return tuple(np.flatnonzero(counts >= _FEWEST_CLOSURES).tolist())


@dataclass(frozen=True)
class TradingDays:
    """A market's usual weekdays, and its holidays as far as they are known."""

    weekdays: tuple[bool, ...]  # today's, from Monday
    changes: tuple[int, ...] = ()  # the days on which a new week came in
    earlier: tuple[bool, ...] = ()  # the seven weekdays before each of those, one week after another
    holidays: tuple[int, ...] = ()  # the ``_day_codes`` of those on a fixed date
    has_holidays: bool = False
    exchange: str | None = None
    like: str | None = None  # an exchange with the same past closures, if none is named
    further_holidays: tuple[int, ...] = ()  # those of the fixed ones that it lacks

    @classmethod
    def of(cls, days: np.ndarray, exchange: str | None) -> Self:
        """Learn them from the rising days that have rows."""
        week = cls(*_weeks_of(days), exchange=exchange)
        if exchange:
            wrong = contradictions(exchange, days)  # a few outside the usual week are special sessions
            checked = min(len(days), _CHECKED_DAYS)
            if week.is_usual(wrong).sum() > max(_CONTRADICTION * checked, 1) or len(wrong) > max(_SPECIAL * checked, 3):
                cause = f"The sample has rows on {len(wrong):,} recent days on which {exchange} was shut"
                remedy = "Name its own exchange, use clock='market', or drop them with drop_closed=True (--drop-closed)"
                raise DataError(f"{cause}, such as {wrong[-1].astype('M8[D]')}. {remedy}.")
        _, holidays_before = week.skipped(days)
        if all(week.weekdays) or not holidays_before.any():
            return week
        span = np.arange(max(days[0] + 1, days[-1] - 365 * _YEARS), days[-1])
        rows = days.searchsorted(span)
        closed = span[(days[rows] > span) & (holidays_before[rows - 1] > 0) & week.is_usual(span)]
        opened = _day_codes(days[days.searchsorted(span[0] - 1) :])
        like = None if exchange else exchange_like(days, closed)
        fixed = _fixed_holidays(closed, opened)
        further = _fixed_holidays(closed[~shut_days(like, closed)], opened) if like else ()
        return replace(week, holidays=fixed, has_holidays=True, like=like, further_holidays=further)

    def is_usual(self, days: np.ndarray) -> np.ndarray:
        eras = np.searchsorted(self.changes, days, "right") if self.changes else 0
        return np.array([*self.earlier, *self.weekdays]).take(7 * eras + weekday_of(days))

    def count(self, days: np.ndarray) -> np.ndarray:
        """Number the days by the usual weekdays up to each, from the earliest on."""
        return self.is_usual(np.arange(days.min(), days.max() + 1)).cumsum()[days - days.min()]

    def between(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of usual weekdays that lie strictly between each day and the next, and that next's ``count``."""
        up_to = self.count(days)
        return np.maximum(np.diff(up_to) - self.is_usual(days[1:]), 0), up_to[1:]

    def skipped(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The usual weekdays ``between`` each day and the next, and those of them that seem to be holidays."""
        skipped, positions = self.between(days)
        return skipped, skipped * ~are_missing(skipped, positions)

    def sessions(self, days: np.ndarray) -> Sessions | None:
        return sessions_of(self.exchange, days[0], days[-1]) if self.exchange else None

    def holidays_between(self, days: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """How many of the days ``between`` were holidays: by the exchange's calendar, or else the ``guess``."""
        if not (sessions := self.sessions(days)):
            return 0 * guess if all(self.weekdays) else guess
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
            known = days < len(closures().get(self.like, ()))
            is_holiday[known] = (shut_days(self.like, days) | (codes == self.further_holidays).any(axis=1))[known]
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
