"""The hours at which a market trades, from the times of its intraday rows alone.

Times may be local, or in UTC, where the hours move with daylight saving. So each likely zone is tried, and the one in
which the market opens most regularly is kept. The trading day starts while the market is shut, and is cut into cells of
one bar. None of this depends on where midnight lies.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._times import DAY
from gridii.markets.clock.dates import HOUR, clock_shifts, seconds_of
from gridii.numerics.points import quantile

# One for each of the rules of daylight saving under which large markets trade.
_ZONES = None, "America/New_York", "Europe/London", "Australia/Sydney", "Pacific/Auckland"
LONGEST_BAR = 15 * HOUR
_RECENT_GAPS = 101  # that show today's bars
_LAST_GAPS = 12  # that show a change of bars, if three in four are alike
_REGULAR = 0.5  # the share of gaps that are whole bars, above which the rows are bars and not trades
_SHORTEST_CELL = 60.0  # shorter bars are timed as trades are
_TRADES_CELL = 300.0  # or longer, so that it holds _TRADES_IN_CELL
_TRADES_IN_CELL = 10
LONG_GAP = 30 * 60.0  # or three bars. The market was shut in a longer one
_RECENT_DAYS = 60  # that show today's hours
_LONGEST_COUNTED = 14 * DAY  # of a gap. A market that shuts at all does so more often than this
_NEW_HOURS_DAYS = 5  # in a row with the same cells, which are then the usual ones
_STEADY = 0.9  # the share of days that must keep the old hours or the new, for that to hold
_YEAR_OF_BREAKS = 520  # with a night and a lunch break a day
_FULL_SHARE = 0.8  # of the busiest cell's days. Trading is thin if the median cell has fewer
_OPEN_SHARE = 0.3  # a cell is open if it has rows on this share of the days that the busiest has


class Places(NamedTuple):
    """Where times lie on the market's clock."""

    days: np.ndarray  # trading days, numbered as the date of their middle
    cells: np.ndarray
    seconds: np.ndarray  # since the start of day 0


def _mode(values: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, float]:
    """The commonest value, and its count or weight."""
    distinct, which = np.unique(values, return_inverse=True)
    totals = np.bincount(which, weights)
    return float(distinct[totals.argmax()]), float(totals.max())


def are_intraday(labels: pd.Index | None) -> bool:
    """Tell whether the last labels are times with several to a day."""
    seconds = seconds_of(labels, slice(-100, None)) if isinstance(labels, pd.DatetimeIndex) else np.empty(0)
    return len(seconds) > 2 and quantile(np.diff(seconds), 0.5) < LONGEST_BAR


def bar_length(seconds: np.ndarray) -> tuple[float, bool]:
    """The usual seconds between the recent rows, and whether they are bars of that length."""
    gaps = np.diff(seconds[-_RECENT_GAPS - 1 :]).round(3)
    gaps = gaps[(gaps > 0) & (gaps < LONGEST_BAR)]
    if not len(gaps):
        return 1.0, False
    step, count = _mode(gaps[-_LAST_GAPS:])
    if count >= 0.75 * _LAST_GAPS and step >= _SHORTEST_CELL:
        return step, True
    step, _ = _mode(gaps)
    is_regular = step >= _SHORTEST_CELL and np.mean(gaps % step == 0) > _REGULAR
    return (step, True) if is_regular else (float(np.median(gaps)), False)


def _open_cells(counts: np.ndarray, cell: float) -> np.ndarray:
    """Mark the cells that have rows on many days. Thin trading leaves short holes, which count too if they have any."""
    is_open = counts >= _OPEN_SHARE * counts.max()
    busy = np.flatnonzero(is_open)
    for before, after in zip(busy[:-1][np.diff(busy) > 1], busy[1:][np.diff(busy) > 1], strict=True):
        hole = slice(before + 1, after)
        is_thin = counts[hole].any() or np.median(counts[busy]) < _FULL_SHARE * counts.max()
        is_open[hole] = is_thin and (after - before) * cell < LONG_GAP
    return is_open


@dataclass(frozen=True)
class TradingHours:
    """A market's usual day."""

    step: float  # the seconds between two usual rows
    is_regular: bool  # whether the rows are bars, and not trades
    zones: tuple[str | None, ...]  # whose daylight saving fits the sample, all equally well
    reference: float  # the sample's last moment
    start: float = 0.0  # of trading day 0, on the clock of that moment
    is_open: tuple[bool, ...] = ()  # for each cell of a day

    @classmethod
    def of(cls, seconds: np.ndarray, zones: tuple[str | None, ...] = _ZONES) -> Self:
        """Learn the hours from rising times, given as seconds since 1970."""
        hours = cls(*bar_length(seconds), zones, float(seconds[-1]))
        seconds = seconds[np.argmax(np.diff(seconds) < 1.5 * hours.step) :]  # without any coarser rows before
        breaks = hours._breaks(seconds)
        if len(breaks) < np.minimum(np.diff(seconds), _LONGEST_COUNTED).sum() / _LONGEST_COUNTED:
            breaks = breaks[:0]  # outages of a market that never shuts
        hours = replace(hours, zones=hours._best_zones(seconds, breaks[-_YEAR_OF_BREAKS:]))
        local = seconds + clock_shifts(seconds, hours.zones[0], hours.reference)
        hours = replace(hours, start=hours._day_start(local, breaks[-_RECENT_DAYS:]))

        return replace(hours, is_open=tuple(hours._usual_cells(seconds).tolist()))

    def _usual_cells(self, seconds: np.ndarray) -> np.ndarray:
        """Mark the open cells by the last days that have rows. Hours that have just changed count after a few days."""
        gaps = np.minimum(np.diff(seconds), _LONGEST_COUNTED)[::-1].cumsum()
        recent = seconds[-1 - gaps.searchsorted(_RECENT_DAYS * DAY * 7 / 5, "right") :]
        days, cells, _ = self.places(recent, self.zones[0])
        rows = np.unique(days, return_inverse=True)[1]
        has_rows = np.zeros((rows.max() + 1, self.cells_per_day), bool)
        has_rows[rows, cells] = True
        is_open = _open_cells(has_rows.sum(axis=0), self.cell)
        latest = has_rows[-_NEW_HOURS_DAYS - 1 : -1]  # the last day may be unfinished
        if not (self.is_regular and len(latest) == _NEW_HOURS_DAYS and (latest == latest[0]).all()):
            return is_open
        keeps_either = (has_rows == is_open).all(axis=1) | (has_rows == latest[0]).all(axis=1)
        return latest[0] if keeps_either.mean() > _STEADY else is_open

    @classmethod
    def of_dates(cls, dates: pd.DatetimeIndex) -> Self:
        """Learn the hours from rising dates. Their own zone counts if it fits better than any of the likely ones."""
        own = getattr(dates.tz, "key", None) or getattr(dates.tz, "zone", None)  # zoneinfo's name, and pytz's
        hours = cls.of(seconds_of(dates), _ZONES if own in _ZONES else (*_ZONES, own))
        zones = [zone for zone in hours.zones if zone in _ZONES] or hours.zones
        return replace(hours, zones=tuple(sorted(zones, key=lambda zone: zone != own and not all(hours.is_open))))

    @property
    def cells_per_day(self) -> int:
        if self.is_regular:
            return int(np.ceil(DAY / self.step))
        return max(int(DAY // max(_TRADES_CELL, _TRADES_IN_CELL * self.step)), 1)

    @property
    def cell(self) -> float:
        """The seconds in one cell."""
        return DAY / self.cells_per_day

    def _breaks(self, seconds: np.ndarray) -> np.ndarray:
        """The rows after which the market seems to have been shut."""
        return np.flatnonzero(np.diff(seconds) > max(1.5 * self.cell, LONG_GAP))

    def _best_zones(self, seconds: np.ndarray, breaks: np.ndarray) -> tuple[str | None, ...]:
        """Those of the zones in which the breaks begin and end most often at the same times of day."""
        moments = np.r_[seconds[breaks], seconds[breaks + 1]]
        scores = {}
        for zone in self.zones:
            cells = (moments + clock_shifts(moments, zone, self.reference)) % DAY // self.cell
            scores[zone] = sum(np.square(np.bincount(half.astype(np.int64))).sum() for half in np.split(cells, 2))
        return tuple(zone for zone in self.zones if scores[zone] == max(scores.values()))

    def _day_start(self, local: np.ndarray, breaks: np.ndarray) -> float:
        """Start the day in the middle of the usual night, at a cell's edge, or else at the week's open or at midnight.

        Each bar's label then lies in the middle of its cell, and day 0 has its middle on the first day of 1970.
        """
        phase = _mode(local[-_RECENT_GAPS:] % self.cell)[0] if self.is_regular else self.cell / 2
        gaps = local[breaks + 1] - local[breaks]
        opens = (local[breaks + 1] - phase + self.cell / 2) % DAY // self.cell * self.cell + phase
        is_daily = gaps < DAY + HOUR
        if is_daily.sum() > len(breaks) / 2:
            start, _ = _mode(opens[is_daily], gaps[is_daily])
            start -= (float(np.median(gaps[is_daily & (opens == start)])) - self.cell) / 2
        else:
            start = _mode(opens, gaps)[0] if len(breaks) else 0.0
        start = np.ceil((start - phase) / self.cell - 1e-9) * self.cell + phase - self.cell / 2
        return float((start + DAY / 2) % DAY - DAY / 2)

    def zone_for(self, seconds: np.ndarray) -> str | None:
        """The zone that fits these times, which may reach past a change of clocks that the sample did not see."""
        ends = seconds[[0, -1]]
        if len(self.zones) == 1 or not any(np.ndim(clock_shifts(ends, zone, self.reference)) for zone in self.zones):
            return self.zones[0]
        openings = self._breaks(seconds) + 1

        def agreement(zone: str | None) -> int:
            cells = self.places(seconds, zone).cells
            return int(self.open_cells[cells].sum() + np.sum(cells[openings] == self.open_cells.argmax()))

        return max(self.zones, key=agreement)

    def places(self, seconds: np.ndarray, zone: str | None) -> Places:
        local = seconds + clock_shifts(seconds, zone, self.reference) - self.start
        cells = np.floor(local / self.cell).astype(np.int64)
        days = cells // self.cells_per_day
        return Places(days, cells - days * self.cells_per_day, local)

    def moments(self, local: np.ndarray, zone: str | None) -> np.ndarray:
        """Invert the ``seconds`` of ``places``."""
        rough = local + self.start
        return rough - clock_shifts(rough - clock_shifts(rough, zone, self.reference), zone, self.reference)

    @property
    def session(self) -> tuple[float, float]:
        """The seconds from a day's start to its first bar's label or its first trade, and from there to its close."""
        first, last = np.flatnonzero(self.is_open)[[0, -1]].tolist()
        opening = float(self.usual_times[0]) if self.is_regular else first * self.cell
        return opening, (last + 1 - first) * self.cell

    @cached_property
    def open_cells(self) -> np.ndarray:
        """``is_open`` as an array."""
        return np.array(self.is_open)

    @property
    def spacing(self) -> float:
        """The seconds between ``usual_times``, which is about the step."""
        return self.cell / max(round(self.cell / self.step), 1)

    @cached_property
    def usual_times(self) -> np.ndarray:
        """The seconds after a day's start at which it has rows."""
        per_cell = round(self.cell / self.spacing)
        within = (np.arange(per_cell) + 0.5) / per_cell
        return ((np.flatnonzero(self.is_open)[:, None] + within) * self.cell).ravel()
