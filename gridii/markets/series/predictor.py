"""A predictor on its own calendar, and what of it was known before each return.

Its terms are its level v, which is its logarithm if it is positive, the last move of v, and v less its averages with
half-lives of 3, 20 and 60 values. Each reads that value and earlier ones.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii._times import DAY
from gridii.errors import DataError, DatesWarning, GridiiWarning, StaleWarning
from gridii.markets.clock.dates import day_numbers, days_of, in_zone_of, midnights, seconds_of
from gridii.markets.clock.hours import are_intraday
from gridii.markets.readers.history import Dated
from gridii.markets.series.doubtful import RECENT, leaps_among
from gridii.numerics.jit import jit
from gridii.numerics.points import quantile

FEWEST_COVERED = 200  # returns with a value before them, from which its weights are learnt
TERMS = 5
_DECAYS = 0.5 ** (1 / np.array([3, 20, 60]))
_MEMORY = 750  # values, which leave 0.02% of the slowest average
_FEW_NOT_POSITIVE = 0.05  # of the values. With more, the series is no size, and is taken as it is
_LONGEST_CLOSURE = 6 * DAY  # a value holds for so long, or for three of its usual spacings
_OTHER_UNIT = math.log(5)  # the least leap of a logarithm that may be one
_LOOKS_AHEAD = 0.1, 4.0  # a correlation with the next return that no forecast has, and its standard errors


@jit
def averages_before(values: np.ndarray, average: float, weight: float) -> np.ndarray:
    """An exponential average before each of the values, which starts at ``average``."""
    averages = np.empty(len(values))
    for t in range(len(values)):
        averages[t] = average
        average += weight * (values[t] - average)
    return averages


@dataclass(frozen=True)
class Predictor:
    name: str
    dates: pd.DatetimeIndex  # midnights without a zone, unless it is intraday
    values: np.ndarray
    spacing: float  # the usual seconds between two values
    takes_logs: bool
    delay: float = 0.0  # the seconds from a value's date until it is known

    @cached_property
    def seconds(self) -> np.ndarray:
        """When each value is known."""
        return seconds_of(self.dates) + self.delay

    @property
    def is_intraday(self) -> bool:
        return self.spacing < DAY

    @property
    def life(self) -> float:
        """The seconds for which a value is used."""
        return max(_LONGEST_CLOSURE, 3 * self.spacing)

    def joined(self, new: Dated) -> Self:
        """Add later values, which replace those of the same dates."""
        dates = in_zone_of(self.dates, new.dates) if self.is_intraday else midnights(days_of(new.dates))
        is_kept = ~np.isin(seconds_of(self.dates), seconds_of(dates))
        dates = self.dates[is_kept].append(dates)
        order = dates.argsort()
        return replace(self, dates=dates[order], values=np.r_[self.values[is_kept], new.values][order])

    def for_rows(self, dates: pd.DatetimeIndex) -> Self:
        """Keep what the rows at these dates need. Refuse a value without a logarithm, and a recent leap that stays."""
        first = max(int(self.seconds.searchsorted(seconds_of(dates)[0] - DAY)) - _MEMORY, 0)
        kept = replace(self, dates=self.dates[first:], values=self.values[first:])
        for row in np.flatnonzero(kept.values <= 0) if self.takes_logs else ():
            fault = f"is not positive at {label_text(kept.dates[row])}, where it is {kept.values[row]:g}"
            raise DataError(f"The predictor {self.name!r} {fault}, and its logarithm is needed. Drop or mend that row.")
        recent = kept.leaps[-RECENT:]
        if abs(recent.sum()) > np.abs(recent).max() / 2:
            row = np.flatnonzero(kept.leaps)[-1]
            fault = f"leaps from {kept.values[row - 1]:g} to {kept.values[row]:g} at {label_text(kept.dates[row])}"
            raise DataError(f"The predictor {self.name!r} {fault}, which may be a change of unit. Mend or omit it.")
        return kept

    @property
    def levels(self) -> np.ndarray:
        return np.log(self.values) if self.takes_logs else self.values

    @cached_property
    def leaps(self) -> np.ndarray:
        """Each move of the level that is as large as a change of unit, and 0 for any other."""
        moves = np.diff(self.levels, prepend=self.levels[0])
        least = _OTHER_UNIT if self.takes_logs else 2 * np.ptp(np.quantile(self.values, [0.05, 0.95]))
        rows = leaps_among(moves, np.abs(moves) > least)
        return np.bincount(rows, moves[rows], len(moves))

    @cached_property
    def terms(self) -> np.ndarray:
        """The terms (term, value). The leaps are taken out, so that all levels are in the unit of the last."""
        levels = self.levels + (self.leaps.sum() - self.leaps.cumsum())
        gaps = [decay * (levels - averages_before(levels, levels[0], 1 - decay)) for decay in _DECAYS]
        return np.array([levels, np.diff(levels, prepend=levels[0]), *gaps])

    def known_before(self, dates: pd.DatetimeIndex, days: np.ndarray, bar_length: float) -> np.ndarray:
        """The last value that was known before the step that starts at each of the dates, or −1 if none is fresh.

        ``days`` are the dates' trading days, and the next row's. A daily value is known at its day's close, and an
        intraday one with the row of its time, or later if its bars are longer than the rows'.
        """
        if self.is_intraday:
            deadlines = seconds_of(in_zone_of(self.dates, dates)) - max(self.spacing - bar_length, 0)
        else:
            deadlines = np.minimum(days[:-1], days[1:] - 1) * DAY
        latest = self.seconds.searchsorted(deadlines, "right") - 1
        is_fresh = deadlines - self.seconds[latest] <= self.life
        if self.spacing == DAY and np.diff(days).all():  # beside a filter that has moved on, an old value misleads
            is_fresh[1:] &= latest[1:] > latest[:-1]
        return np.where(is_fresh, latest, -1)

    def warnings(self, dates: pd.DatetimeIndex) -> Iterator[GridiiWarning]:
        """Warn if it has no value for some of the rows at these dates, or is older than the last."""
        rows = seconds_of(in_zone_of(self.dates, dates)) if self.is_intraday else days_of(dates) * DAY
        latest = self.seconds.searchsorted(rows, "right") - 1
        lacking = (latest < 0) | ((rows - self.seconds[latest] > self.life) & (rows < self.seconds[-1]))
        if lacking.any():
            gaps = f"has no value for {counted(int(lacking.sum()), 'row')}, first at {label_text(dates[lacking][0])}"
            yield DatesWarning(f"The predictor {self.name!r} starts late or has gaps: it {gaps}. Add those values.")
        # Today's close is not known yet to intraday rows, and a week's or a month's value may come a little late.
        waits_for_the_close = are_intraday(dates) and not self.is_intraday
        due = rows[max(rows.searchsorted(rows[-1]) - 1, 0)] if waits_for_the_close else rows[-1]
        if (age := due - self.seconds[-1]) > 1.5 * self.spacing - min(self.spacing, DAY):
            is_lost = age > self.life or (self.spacing == DAY and not waits_for_the_close)
            use = "goes without it" if is_lost else "takes that value"
            cause = f"is stale: it ends at {label_text(self.dates[-1])}, and the rows at {label_text(dates[-1])}"
            remedy = "Pass its latest values with predictors= (--predictors)."
            yield StaleWarning(f"The predictor {self.name!r} {cause}. The forecast {use}. {remedy}")


def _period(dates: pd.DatetimeIndex, are_periods: bool = False) -> float:
    """The seconds to the last day of each date's period, if the dates start weeks, months or longer ones, or else 0."""
    gaps = np.diff(day_numbers(dates[-50:]))
    if np.median(gaps) < 7 or not (are_periods or (dates[-50:].day == 1).all() or (dates[-50:].day_of_week == 0).all()):
        return 0.0
    return float(gaps[gaps < 1.2 * np.median(gaps)].max() - 1) * DAY


def _closes_later(predictor: Predictor, dates: pd.DatetimeIndex, returns: np.ndarray) -> bool:
    """Whether a value's move goes with the sign of the next return. No market leaves that to be known at its close."""
    _, rows, own = np.intersect1d(days_of(dates)[:-1] * DAY, predictor.seconds[1:], return_indices=True)
    moves, next_returns = np.sign(np.diff(predictor.levels)[own]), np.sign(np.nan_to_num(returns[rows + 1]))
    link = abs((moves - moves.sum() / (len(rows) + 1)) @ next_returns) / (len(rows) + 1)
    return bool(link > max(_LOOKS_AHEAD[0], _LOOKS_AHEAD[1] / math.sqrt(len(rows) + 1)))


def predictor_for(read: Dated, dates: pd.DatetimeIndex, returns: np.ndarray) -> Predictor:
    """Prepare a predictor for returns with these dates, or refuse one that cannot serve them.

    A period's value is known at its end, and one from a market that closes later waits a day.
    """
    if len(read.values) < 3 or not np.ptp(read.values):
        raise DataError(f"The predictor {read.name!r} hardly varies. Give its history, or leave it out.")
    own = read.dates if are_intraday(read.dates) else midnights(days_of(read.dates))
    spacing = float(quantile(np.diff(seconds_of(own)[-101:]), 0.5))
    predictor = Predictor(read.name, own, read.values, spacing, bool(np.mean(read.values <= 0) < _FEW_NOT_POSITIVE))
    if predictor.is_intraday and not are_intraday(dates):
        cause = f"The predictor {read.name!r} is intraday and the rows are not, so a value may come after the close."
        raise DataError(f"{cause} Give one for each day, from the time of the close.")
    first, last = predictor.seconds[[0, -1]]
    rows = seconds_of(dates)
    covered = int(np.count_nonzero((first < rows) & (rows < last + predictor.life)))
    if covered < min(FEWEST_COVERED, len(rows) // 2 + 1):
        start, end = map(label_text, predictor.dates[[0, -1]])
        cause = f"The predictor {read.name!r} runs from {start} to {end}, which covers {counted(covered, 'row')}"
        raise DataError(f"{cause} of the sample. Give its history over {FEWEST_COVERED} or more.")
    predictor = predictor.for_rows(dates)
    delay = max(_period(predictor.dates, read.are_periods) - _period(dates), 0.0)
    is_daily = predictor.spacing == DAY and not are_intraday(dates)
    return replace(predictor, delay=DAY if is_daily and _closes_later(predictor, dates, returns) else delay)
