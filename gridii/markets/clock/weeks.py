"""A market's trading week, which may change, as Tel Aviv's did from Sundays to Fridays. Days count from 1970."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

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


def _changes(days: np.ndarray) -> list[int]:
    """The Mondays from which a weekday is lastingly traded after it lastingly was not, or the reverse."""
    weeks = (days + _THURSDAY) // 7
    rows = np.cumsum(np.diff(weeks, prepend=weeks[0]) > 0)  # which count only the weeks with any row
    is_traded = np.zeros((7, rows[-1] + 1), bool)
    is_traded[weekday_of(days), rows] = True
    if is_traded.sum() < _FULL_WEEK * is_traded.shape[1]:
        return []
    starts_a_run = np.ones(is_traded.shape, bool)
    starts_a_run[:, 1:] = is_traded[:, 1:] != is_traded[:, :-1]
    starts = np.flatnonzero(starts_a_run)
    weekdays, lasting = np.divmod(starts[np.diff(starts, append=is_traded.size) >= _LASTING], is_traded.shape[1])
    states = is_traded[weekdays, lasting]
    found = lasting[1:][(weekdays[1:] == weekdays[:-1]) & (states[1:] != states[:-1])].tolist()
    apart = [later for earlier, later in pairwise([-_LASTING, *sorted(found)]) if later - earlier >= _LASTING]
    return (weeks[rows.searchsorted(apart)] * 7 - _THURSDAY).tolist()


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
        return np.reshape([*self.earlier, *self.weekdays], (-1, 7))

    def _eras(self, days: np.ndarray) -> np.ndarray | int:
        return np.searchsorted(self.changes, days, "right") if self.changes else 0

    @property
    def never_shut(self) -> bool:
        return all(self.weekdays)

    def is_usual(self, days: np.ndarray) -> np.ndarray:
        return self._weeks.take(7 * self._eras(days) + weekday_of(days))

    @cached_property
    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        """For each era, the usual days in a week, and the count at each weekday of week 0, were it in that era."""
        so_far = self._weeks.cumsum(axis=1)
        per_week = so_far[:, -1].copy()
        for era, change in enumerate(self.changes, 1):
            so_far[era:] += (change + _THURSDAY) // 7 * (per_week[era - 1] - per_week[era])
        return per_week, so_far

    def count(self, days: np.ndarray) -> np.ndarray:
        """Number the days by the usual weekdays up to each."""
        per_week, in_week_zero = self._counts
        eras = self._eras(days)
        return (days + _THURSDAY) // 7 * per_week[eras] + in_week_zero.take(7 * eras + weekday_of(days))

    def between(self, days: np.ndarray) -> np.ndarray:
        """The number of usual weekdays that lie strictly between each day and the next."""
        counts = self.count(days)
        return np.maximum(counts[1:] - counts[:-1] - self.is_usual(days[1:]), 0)
