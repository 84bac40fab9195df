"""The holdings' own returns side by side, on all the dates that any of them has, and then on the portfolio's own.

A date is the portfolio's if nearly all of it has a price then. A small holding without one keeps its last price. On any
other date the portfolio has no value, and its step runs on to the next.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import label_text, quoted, some_named
from gridii._times import DAY, as_dates
from gridii.errors import DataError, DatesWarning, GridiiWarning
from gridii.markets.clock.dates import days_of, in_zone_of, midnights, wall_seconds
from gridii.markets.clock.hours import are_intraday
from gridii.markets.readers.history import History
from gridii.markets.series.bars import midrange_gaps
from gridii.markets.series.sample import Sample

Rule = tuple[str, int] | None  # a holding's kind of measure and the power that makes it a variance, if it has one
_LEAST_PRICED = 0.9  # of the gross position
_REGRESSED = 250  # rows, which show how a late holding goes with the others
_RECENT_ERRORS = 20
_MOST_LATE = 10  # rows


class Panel(NamedTuple):
    """Arrays have the shape (row, holding), with NaN where a holding has no row."""

    labels: pd.Index
    returns: np.ndarray  # log returns since the holding's row before, or returns as written. Its first price has 0
    measures: np.ndarray  # squared ranges or realised variances, also with NaN where there is none
    midrange_gaps: np.ndarray  # see ``bars.midrange_gaps``

    def rows(self, which: slice) -> Self:
        return type(self)(self.labels[which], self.returns[which], self.measures[which], self.midrange_gaps[which])

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.returns)

    @property
    def lasts(self) -> np.ndarray:
        """Each holding's last row."""
        return len(self.labels) - 1 - self.present[::-1].argmax(axis=0)


def comparable_labels(histories: list[History], names: Sequence[str]) -> tuple[list[pd.Index], list[GridiiWarning]]:
    """Give daily rows their dates, and put intraday times in one zone, which shows unless all have one fixed offset."""
    dates = [history.dates for history in histories if history.dates is not None]
    if not dates:
        return [history.index for history in histories], []
    is_intraday = are_intraday(max(dates, key=len))
    for name, history in zip(names, histories, strict=True):
        if (history.dates is None) != (histories[0].dates is None):
            raise DataError(f"Only one of {quoted(names[0])} and {quoted(name)} has dates. Give dates to all.")
        if history.dates is not None and len(history) > 2 and are_intraday(history.dates) != is_intraday:
            kind = "not intraday" if is_intraday else "intraday"
            raise DataError(f"The rows of {quoted(name)} are {kind}, unlike the others'. Make days with every='1D'.")
    if not is_intraday:
        return [midnights(days_of(own), own.unit).rename(dates[0].name) for own in dates], []
    zoned = next((own for own in dates if own.tz), dates[0])
    shows_zone = getattr(histories[0].labels, "tz", None) or len({str(own.tz) for own in dates}) > 1
    labels = [in_zone_of(zoned, own) for own in dates]
    if not shows_zone and (zoned.tz is None or zoned.tz.utcoffset(None) is not None):
        return [own.tz_localize(None) for own in labels], []
    lacking = [name for name, own in zip(names, dates, strict=True) if own.tz is None]
    text = "The times of {} have no zone, and are taken to be in {}. If they are not, give them their own."
    return labels, [DatesWarning(text.format(quoted(name), zoned.tz)) for name in lacking[:1]]


def panel_of(samples: Sequence[Sample], labels: list[pd.Index], rules: Sequence[Rule], names: Sequence[str]) -> Panel:
    """Lay the samples side by side, by the ``comparable_labels`` of their histories."""
    union = labels[0]
    for name, own in zip(names, labels, strict=True):
        if not own.is_unique:
            raise DataError(f"{quoted(name)} has two rows at {own[own.duplicated()][0]}. Keep one.")
        union = union if own.equals(union) else union.union(own)
    panel = Panel(union, *np.full((3, len(samples), len(union)), np.nan).transpose(0, 2, 1))  # filled by columns
    for column, (sample, own, rule) in enumerate(zip(samples, labels, rules, strict=True)):
        rows = np.arange(len(union)) if own.equals(union) else union.get_indexer(own)
        panel.returns[rows, column] = panel.midrange_gaps[rows, column] = 0.0
        rows = rows[len(own) - len(sample.values) :]
        panel.returns[rows, column] = sample.as_seen
        if rule and (measures := sample.measures.get(rule[0])) is not None:
            panel.measures[rows, column] = measures ** rule[1]
            if rule[0] == "range" and sample.history:
                panel.midrange_gaps[rows, column] = midrange_gaps(sample.history.bars(), measures)
    return panel


def with_likely_moves(panel: Panel, positions: np.ndarray, names: Sequence[str]) -> Panel:
    """Give late holdings their likely returns in the last rows, so that the others' moves there count.

    That is their regression on the others' result and on their mean return, plus a recent error of the usual size, with
    a sign that alternates. Rows at times when the whole portfolio never has a price stay as they are.
    """
    present, lasts = panel.present, panel.lasts
    first = int(lasts.min()) + 1
    past = np.nan_to_num(panel.returns[:first][-_REGRESSED:])
    rows = np.arange(first, len(present))
    if len(rows) and (dates := as_dates(panel.labels)) is not None:
        slots = wall_seconds(dates) % DAY if are_intraday(dates) else dates.day_of_week
        rows = rows[np.isin(slots[rows], slots[present.all(axis=1)])]
    if not len(rows) or len(past) < _RECENT_ERRORS:
        return panel
    too_late = np.flatnonzero(lasts < rows[-_MOST_LATE - 1]) if len(rows) > _MOST_LATE else rows[:0]
    if np.abs(positions[too_late]).sum() > (1 - _LEAST_PRICED) * np.abs(positions).sum():
        cause = f"The prices of {some_named([names[k] for k in too_late])} stop over {_MOST_LATE} rows early"
        ends = f"at {label_text(panel.labels[lasts.min()])}, and the others' at {label_text(panel.labels[-1])}"
        raise DataError(f"{cause}: {ends}. Add the missing rows, end the others there too, or drop the holding.")

    returns = panel.returns.copy(order="K")
    for count, row in enumerate(rows):
        late = lasts < row
        weights = np.c_[positions, np.ones(len(late))][~late]
        regressors = past[:, ~late] @ weights
        slopes, *_ = np.linalg.lstsq(regressors, past[:, late])
        errors = (past[:, late] - regressors @ slopes)[-_RECENT_ERRORS:]
        usual = errors[np.abs(errors @ positions[late]).argsort()[2 * _RECENT_ERRORS // 3]]
        returns[row, late] = np.nan_to_num(panel.returns[row, ~late]) @ weights @ slopes + (-1) ** count * usual
    return panel._replace(returns=returns)


class Aligned(NamedTuple):
    """Arrays have the shape (step, holding)."""

    rows: np.ndarray  # of the panel, at which the steps end
    first_row: int  # the first whose returns count
    returns: np.ndarray
    measures: np.ndarray  # summed over the holding's own rows in the step, or NaN if one lacks it or there is none
    midrange_gaps: np.ndarray


def align(panel: Panel, positions: np.ndarray, has_first_prices: bool) -> Aligned:
    """Start where all holdings have begun. If the panel ``has_first_prices``, the first common date gives no return."""
    present = panel.present
    first_row = int(present.argmax(axis=0).max())
    rows = np.flatnonzero(present @ (np.abs(positions) / np.abs(positions).sum()) >= _LEAST_PRICED - 1e-9)
    rows = rows[rows >= first_row]
    if has_first_prices and len(rows):
        first_row, rows = int(rows[0]) + 1, rows[1:]

    bounds = np.r_[first_row, rows + 1]
    used = slice(first_row, bounds[-1])

    def sums(values: np.ndarray) -> np.ndarray:
        own = np.where(present[used], values[used], 0)
        return own if len(rows) == len(own) else np.add.reduceat(own, bounds[:-1] - first_row)

    measures = sums(panel.measures)
    measures[measures == 0] = np.nan
    return Aligned(rows, first_row, sums(panel.returns), measures, sums(panel.midrange_gaps))
