"""A market's trading week, which may change, as Tel Aviv's did from Sundays to Fridays. Days count from 1970."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from gridii.numerics.jit import jit_in_place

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


def _usual_weekdays(days: np.ndarray) -> np.ndarray:
    counts = np.bincount(weekday_of(days[-_RECENT_DAYS:]), minlength=7)
    usual = counts > 0
    usual[_SATURDAY:] = counts[_SATURDAY:] >= max(_WEEKEND_SHARE * np.sort(counts)[-2], min(counts.max(), 2))
    return usual if usual.sum() >= 3 else usual | (np.arange(7) < _SATURDAY)


@jit_in_place
def _mark_changes(days: np.ndarray, mondays: np.ndarray, is_traded: np.ndarray, is_change: np.ndarray) -> int:
    """Fill a row of each array for each week that has any of the days, and give the number of those weeks.

    In a week that is marked, a weekday starts to be lastingly traded after it lastingly was not, or the reverse.
    """
    weeks = 0
    for row in range(len(days)):
        weekday = (days[row] + _THURSDAY) % 7
        if weeks == 0 or days[row] - weekday > mondays[weeks - 1]:
            mondays[weeks] = days[row] - weekday
            weeks += 1
        is_traded[weeks - 1, weekday] = 1
    for weekday in range(7):
        run = 0
        lasting = -1  # the state in the last run that lasted
        for week in range(weeks):
            state = is_traded[week, weekday]
            run = run + 1 if week and state == is_traded[week - 1, weekday] else 1
            if run == _LASTING:
                is_change[week + 1 - _LASTING] |= lasting == 1 - state
                lasting = state
    return weeks


def _changes(days: np.ndarray) -> list[int]:
    """The Mondays from which a new trading week came in."""
    mondays = np.empty(len(days), np.int64)
    is_traded = np.zeros((len(days), 7), np.int8)
    is_change = np.zeros(len(days), bool)
    weeks = _mark_changes(days, mondays, is_traded, is_change)
    if np.count_nonzero(is_traded) < _FULL_WEEK * weeks:
        return []
    found = pairwise([-_LASTING, *is_change.nonzero()[0].tolist()])
    return [int(mondays[later]) for earlier, later in found if later - earlier >= _LASTING]


@jit_in_place
def _count(days: np.ndarray, changes: np.ndarray, weeks: np.ndarray, counts: np.ndarray) -> None:
    """Fill two rows of ``counts`` with the usual weekdays before each day, and with those up to and including it."""
    for row in range(len(days)):
        week = (days[row] + _THURSDAY) // 7
        weekday = days[row] + _THURSDAY - 7 * week
        era = earlier = 0
        while era < len(changes) and changes[era] <= days[row]:
            earlier += (changes[era] + _THURSDAY) // 7 * (weeks[era, 7] - weeks[era + 1, 7])
            era += 1
        earlier += week * weeks[era, 7]
        counts[0, row] = earlier + weeks[era, weekday]
        counts[1, row] = earlier + weeks[era, weekday + 1]


@dataclass(frozen=True)
class TradingWeek:
    """The usual weekdays, today and in earlier times."""

    weekdays: tuple[bool, ...]  # today's, from Monday
    changes: tuple[int, ...] = ()  # the days on which a new week came in
    earlier: tuple[bool, ...] = ()  # the seven weekdays before each of those, one week after another

    @classmethod
    def learnt(cls, days: np.ndarray) -> Self:
        """Learn them from the rising days that have rows."""
        changes = _changes(days)
        if not changes:
            return cls(tuple(_usual_weekdays(days).tolist()))
        counts = (np.bincount(weekday_of(own), minlength=7) for own in np.split(days, days.searchsorted(changes)))
        *earlier, today = ((own >= _WEEKEND_SHARE * own.max()).tolist() for own in counts)
        return cls(tuple(today), tuple(changes), tuple(usual for week in earlier for usual in week))

    @cached_property
    def _weeks(self) -> np.ndarray:
        return np.array([*self.earlier, *self.weekdays]).reshape(-1, 7)

    @property
    def never_shut(self) -> bool:
        return all(self.weekdays)

    def is_usual(self, days: np.ndarray) -> np.ndarray:
        eras = np.searchsorted(self.changes, days, "right") if self.changes else 0
        return self._weeks.take(7 * eras + weekday_of(days))

    @cached_property
    def _eras(self) -> tuple[np.ndarray, np.ndarray]:
        """The days on which the week changed, and for each era its usual weekdays among the first 0 to 7."""
        so_far = [list(accumulate(week, initial=0)) for week in self._weeks.tolist()]
        return np.array(self.changes, np.int64), np.array(so_far, np.int64)

    def _counts(self, days: np.ndarray) -> np.ndarray:
        """Two rows: the usual weekdays before each day, and those up to and including it."""
        counts = np.empty((2, days.size), np.int64)
        _count(days.ravel(), *self._eras, counts)
        return counts

    def count(self, days: np.ndarray) -> np.ndarray:
        """Number the days by the usual weekdays up to each."""
        return self._counts(days)[1].reshape(days.shape)

    def between(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of usual weekdays that lie strictly between each day and the next, and that next's ``count``."""
        before, up_to = self._counts(days)
        return np.maximum(before[1:] - up_to[:-1], 0), up_to[1:]
