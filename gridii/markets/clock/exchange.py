"""An exchange's days and hours, from the library exchange_calendars, which is loaded only when one is asked for."""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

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


@cache
def exchange_codes() -> list[str]:
    import exchange_calendars

    return exchange_calendars.get_calendar_names()


def _cuts(times: pd.Series, zone: str, days: np.ndarray) -> np.ndarray:
    """How much later than usual each of the times is, on the exchange's own clock."""
    local = pd.Series(wall_seconds(pd.DatetimeIndex(times).tz_convert(zone)) - days * DAY)
    return (local - local.rolling(_USUAL_SESSIONS, center=True, min_periods=1).median()).to_numpy()


def _last_listed_day(calendar: Any, otherwise: int) -> int:
    """The end of the last year with holidays listed one by one, if nearly every year has such, as lunar ones are."""
    years = np.unique([pd.Timestamp(day).year for day in calendar.adhoc_holidays])
    if not len(years) or np.count_nonzero(years > years[-1] - 10) < 9:
        return otherwise
    return int(np.datetime64(f"{years[-1]}-12-31").view(np.int64))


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
    return Sessions(zone, range(first, last + 1), days, hours, cuts, min(last, _last_listed_day(calendar, last)))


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
    warnings = []
    if first_day < sessions.known.start:
        text = f"The calendar of {code} starts on {first}. Before that, holidays are guessed from the rows."
        warnings.append(DatesWarning(text))
    if last_day > sessions.last_sure:
        text = f"The calendar of {code} knows its holidays only up to {last}. Later ones may count as trading days."
        warnings.append(DatesWarning(f"{text} A newer exchange_calendars may know more."))
    return tuple(warnings)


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
