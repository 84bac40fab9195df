"""The holdings' own returns side by side, on all the dates that any of them has, and then on the portfolio's own.

A date is the portfolio's if nearly all of it has a price then. A small holding without one keeps its last price. On any
other date the portfolio has no value, and its step runs on to the next.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.clock.dates import seconds_of
from gridii.markets.clock.hours import LONGEST_BAR
from gridii.markets.portfolio.holdings import name_text
from gridii.markets.series.sample import Sample

_LEAST_PRICED = 0.9  # of the gross position
_EVE = 10  # the hour in UTC of the earliest midnight, which is New Zealand's, less one


Rule = tuple[str, int] | None  # a holding's kind of measure and the power that makes it a variance, if it has one


class Panel(NamedTuple):
    """Arrays have the shape (row, holding), with NaN where a holding has no row."""

    labels: pd.Index
    returns: np.ndarray  # log returns since the holding's row before, or returns as written. Its first price has 0
    measures: np.ndarray  # squared ranges or realised variances, also with NaN where there is none
    midrange_gaps: np.ndarray  # see ``Bars.midrange_gaps``

    def rows(self, which: slice) -> Self:
        return type(self)(self.labels[which], self.returns[which], self.measures[which], self.midrange_gaps[which])


def _is_intraday(labels: pd.Index) -> bool:
    if not isinstance(labels, pd.DatetimeIndex) or len(labels) < 3:
        return False
    return bool(np.median(np.diff(seconds_of(labels[-100:]))) < LONGEST_BAR)


def _as_days(labels: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The date of each daily row, whenever its market closes. In UTC, a local midnight may be the evening before."""
    wall = labels.tz_localize(None) if labels.tz else labels
    days = wall.normalize()
    if labels.tz is None or days.equals(wall):
        return days
    is_late = wall - days >= pd.Timedelta(hours=_EVE)
    has_sundays = np.mean(days.day_of_week == 6) > 0.05
    return days + pd.to_timedelta(is_late * has_sundays * 1, "D")


def _comparable(labels: Sequence[pd.Index], names: Sequence[str], like: pd.Index | None) -> list[pd.Index]:
    """Give daily rows their dates, and put intraday times in one zone: that of ``like``, or else the first one's."""
    first = labels[0] if like is None else like
    is_dated = isinstance(first, pd.DatetimeIndex)
    is_intraday = _is_intraday(first)
    found = []
    for name, own in zip(names, labels, strict=True):
        if isinstance(own, pd.DatetimeIndex) != is_dated:
            raise DataError(f"Only one of {name_text(names[0])} and {name_text(name)} has dates. Give dates to all.")
        if is_dated and len(own) > 2 and _is_intraday(own) != is_intraday:
            raise DataError(
                f"The rows of {name_text(name)} are {'not ' * is_intraday}intraday, unlike those of "
                f"{name_text(names[0])}. Make days of intraday rows with read_prices(..., every='1D')."
            )
        if is_intraday and (own.tz is None) != (first.tz is None):
            raise DataError(
                f"Only one of {name_text(names[0])} and {name_text(name)} has a time zone. Use tz_localize."
            )
        if is_dated:
            own = (own.tz_convert(first.tz) if own.tz else own) if is_intraday else _as_days(own)
        if not own.is_unique:
            raise DataError(f"{name_text(name)} has two rows at {own[own.duplicated()][0]}. Keep one.")
        found.append(own)
    return found


def panel_of(samples: Sequence[Sample], rules: Sequence[Rule], names: Sequence[str], earlier: Panel | None) -> Panel:
    """Lay the samples side by side, below any ``earlier`` rows."""
    labels = [own.index if own.began is None or earlier else own.began.append(own.index) for own in samples]
    labels = _comparable(labels, names, earlier.labels if earlier else None)
    union = earlier.labels if earlier else labels[0]
    for own in labels:
        union = union if own.equals(union) else union.union(own)
    panel = Panel(union, *np.full((3, len(samples), len(union)), np.nan).transpose(0, 2, 1))  # filled by columns
    if earlier:
        rows = union.get_indexer(earlier.labels)
        panel.returns[rows] = earlier.returns
        panel.measures[rows] = earlier.measures
        panel.midrange_gaps[rows] = earlier.midrange_gaps
    for column, (sample, own, rule) in enumerate(zip(samples, labels, rules, strict=True)):
        rows = np.arange(len(union)) if own.equals(union) else union.get_indexer(own)
        panel.returns[rows, column] = 0.0
        panel.midrange_gaps[rows, column] = 0.0
        rows = rows[len(own) - len(sample.values) :]
        panel.returns[rows, column] = sample.values
        if rule and len(rows) and sample.bars and rule[0] in sample.bars.measures:
            kind, power = rule
            panel.measures[rows, column] = sample.bars.measures[kind] ** power
            if kind == "range":
                panel.midrange_gaps[rows, column] = sample.bars.midrange_gaps()
    return panel


class Aligned(NamedTuple):
    """Arrays have the shape (step, holding)."""

    rows: np.ndarray  # of the panel, at which the steps end
    first_row: int  # the first whose returns count
    returns: np.ndarray
    measures: np.ndarray  # summed over the holding's own rows in the step, or NaN if one lacks it or there is none
    midrange_gaps: np.ndarray
    is_stale: np.ndarray  # whether the holding has no price at the step's end


def align(panel: Panel, gross_shares: np.ndarray, has_first_prices: bool) -> Aligned:
    """Start where all holdings have begun. If the panel ``has_first_prices``, the first common date gives no return."""
    present = ~np.isnan(panel.returns)
    all_begun = int(present.argmax(axis=0).max())
    rows = np.flatnonzero(present @ gross_shares >= _LEAST_PRICED - 1e-9)
    rows = rows[rows >= all_begun]
    first_row = all_begun
    if has_first_prices and len(rows):
        first_row = int(rows[0]) + 1
        rows = rows[1:]
    if not len(rows):
        return Aligned(rows, first_row, panel.returns[:0], panel.measures[:0], panel.midrange_gaps[:0], present[:0])

    used = slice(first_row, rows[-1] + 1)
    starts = np.r_[first_row, rows[:-1] + 1] - first_row

    def sums(values: np.ndarray) -> np.ndarray:
        own = np.where(present[used], values[used], 0)
        return own if len(starts) == len(own) else np.add.reduceat(own, starts)

    measures = sums(panel.measures)
    measures[measures == 0] = np.nan
    return Aligned(rows, first_row, sums(panel.returns), measures, sums(panel.midrange_gaps), ~present[rows])
