"""Cleaning a table's rows down to one value for each time, oldest first. Every change leaves a note."""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import counted, printable
from gridii.errors import DataError
from gridii.markets.readers.numbers import Numbers, is_missing
from gridii.markets.readers.table import Cells
from gridii.markets.readers.times import TimeColumn, read_times


class NoRowsError(DataError):
    """A column holds no values, as that of a holding does on its holiday."""


@contextmanager
def naming(name: Hashable) -> Iterator[None]:
    """Say in each error of the data which holding it is about."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"Holding {printable(name)!r}: {error}") from None


@dataclass
class Rows:
    """A column's values and their times, which cleaning changes in place. The arrays have the shape (n,).

    Attributes
    ----------
    values
        The prices or returns.
    times
        Their dates, or floats for a plain axis of time, or None if the file has neither.
    row_numbers
        Where each stands in the file, from 1.
    notes
        What was dropped or moved.
    scale_error
        If all values may be a thousand times larger or smaller, the error for a caller to whom that matters.
    """

    values: np.ndarray
    times: np.ndarray | None
    row_numbers: np.ndarray
    notes: list[str] = field(default_factory=list)
    scale_error: DataError | None = None

    def keep(self, which: np.ndarray | slice) -> None:
        """Keep the rows that a mask, a slice or an array of positions selects, without a note."""
        self.values = self.values[which]
        self.row_numbers = self.row_numbers[which]
        self.times = None if self.times is None else self.times[which]

    def drop(self, unwanted: np.ndarray, why: str) -> None:
        """Drop the marked rows, and note it. ``why`` follows the word "rows"."""
        if unwanted.any():
            first = self.row_numbers[unwanted].min()
            self.notes.append(f"Dropped {counted(int(unwanted.sum()), 'row')} {why}, first at row {first:,}.")
            self.keep(~unwanted)

    def place(self, i: int) -> str:
        """Say where value i stands, as in "row 7 (2024-01-31)"."""
        time = "" if self.times is None else f" ({time_text(self.times[i])})"
        return f"row {self.row_numbers[i]}{time}"


def time_text(time: np.generic) -> str:
    """Write a date without its midnight, or a time that is a plain number."""
    return str(pd.Timestamp(time)).removesuffix(" 00:00:00") if time.dtype.kind == "M" else f"{time:g}"


_MISSING_CODES = (-66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -999.99, -9999.0, -99999.0)
_LOWEST_BESIDE_CODES = -50  # among lower values, the codes may be data
_FEW_CONFLICTS = 0.2  # of the rows. With more, keeping one of each date would change the spacing, or mix assets
_QUIET = 0.2  # of the busiest weekday's typical move, below which a market counts as shut on a weekday
_ENOUGH_WEEKS = 8
_NUMBER_START = re.compile(r"[-+]?(\d|\.\d|inf)", re.IGNORECASE)


class ParsedColumn(NamedTuple):
    """A column of values and its times, as written and as read. Each has an entry for every row below the header."""

    name: str
    cells: Cells
    numbers: Numbers
    stamps: Cells  # the cells of the times
    times: np.ndarray | None  # NaT or NaN where a cell is no time

    def rows(self, which: np.ndarray) -> Self:
        numbers = Numbers(self.numbers.values[which], self.numbers.unreadable[which])
        stamps, times = (None, None) if self.times is None else (self.stamps.take(which), self.times[which])
        return type(self)(self.name, self.cells.take(which), numbers, stamps, times)


def data_rows(column: ParsedColumn, row_numbers: np.ndarray, has_date_order: bool, keeps_one: bool) -> Rows:
    """Drop empty rows, footers, repeated headers and missing values. Anything else that cannot be read is refused.

    ``keeps_one`` is whether the user has said which of a date's values to keep.
    """
    has_value = np.isfinite(column.numbers.values)
    rows = Rows(column.numbers.values, column.times, row_numbers)
    if len(has_value) and has_value.all() and (column.times is None or not pd.isna(column.times).any()):
        _drop_missing_codes(rows)
        return rows

    if column.times is None:
        last_value = np.flatnonzero(has_value).max(initial=-1)
        is_text = _text_among_values(column, rows, last_value)
        outside_data = np.arange(len(has_value)) > last_value
    else:
        outside_data = pd.isna(column.times)
        is_text = _text_among_dated_values(column, rows, outside_data, has_date_order)
    is_blank = outside_data & ~has_value & ~is_text

    has_text_within = is_text[: np.flatnonzero(has_value).max(initial=0)].any()
    may_be_stacked = has_text_within and column.times is not None and not keeps_one
    if may_be_stacked and (below := _second_table(rows, has_value & ~outside_data, is_text)) is not None:
        rows.notes.append(
            f"Read only the first table. Another with the same dates starts at row {rows.row_numbers[below]:,}."
        )
        is_blank[below:] = True

    rows.keep(~is_blank)
    rows.drop(is_text[~is_blank], "of text, such as a footer")
    rows.drop(np.isnan(rows.values), "with no value")
    _drop_missing_codes(rows)
    if not len(rows.values):
        raise NoRowsError("the column holds no values. Choose another with column= (--column)")
    return rows


def _second_table(rows: Rows, in_data: np.ndarray, is_text: np.ndarray) -> int | None:
    """Find where a table starts again below a title or a header, with other values for many dates of the rows above."""
    assert rows.times is not None
    blocks = np.cumsum(is_text)[in_data]
    table = pd.DataFrame({"value": rows.values[in_data], "block": blocks})
    firsts = table.groupby(rows.times[in_data]).transform("first")
    conflicts = (firsts["block"] != blocks) & (firsts["value"] != rows.values[in_data])
    shares = conflicts.groupby(blocks).agg(["mean", "sum"])
    clashing = shares.index[(shares["mean"] > 0.5) & (shares["sum"] > 2)]
    return int(np.flatnonzero(in_data)[np.argmax(blocks == clashing[0])]) if len(clashing) else None


def _text_among_values(column: ParsedColumn, rows: Rows, last_value: int) -> np.ndarray:
    """Mark the repeated headers, the comments and the footer of a column without times, and refuse other text."""
    for i in np.flatnonzero(column.numbers.unreadable):
        cell = str(column.cells.take([i]).item())
        in_footer = 0 <= last_value < i and not _NUMBER_START.match(cell)
        if not (cell == column.name or cell.startswith("#") or in_footer):
            raise _not_a_number(cell, rows.row_numbers[i])
    return column.numbers.unreadable


def _text_among_dated_values(column: ParsedColumn, rows: Rows, untimed: np.ndarray, has_date_order: bool) -> np.ndarray:
    """Mark the rows that have text and no time. Refuse text beside a time, and a value without one above the footer."""
    has_value = np.isfinite(column.numbers.values)
    unreadable = column.numbers.unreadable
    last_value = np.flatnonzero(has_value & ~untimed).max(initial=-1)
    is_text = np.zeros(len(untimed), bool)
    in_footer = False
    is_empty = np.zeros(len(untimed), bool)
    if column.stamps.dtype.kind not in "fiuM":
        is_empty = (column.stamps == "").to_numpy(bool) & ~has_value & ~unreadable
    for i in np.flatnonzero((untimed | unreadable) & ~is_empty):
        cell = str(column.cells.take([i]).item())
        stamp = str(column.stamps.take([i]).item()).strip()
        if not untimed[i]:
            raise _not_a_number(cell, rows.row_numbers[i])
        # Below the data, "Average,101.5" starts a footer, which may hold a table of its own. A price beside a mangled
        # date or none is no footer.
        if 0 <= last_value < i and (unreadable[i] or re.match(r"\D", stamp)):
            in_footer = True
        if has_value[i] and not in_footer:
            raise DataError(
                f"row {rows.row_numbers[i]} has the value {cell} but {stamp!r:.50} for a date, which cannot be read "
                "like the others. Mend the row" + (", or change date_order= (--date-order)" if has_date_order else "")
            )
        is_text[i] = not (is_missing(stamp) and is_missing(cell))
    return is_text


def _not_a_number(cell: str, row_number: int) -> DataError:
    if cell.startswith("="):
        return DataError(
            f"row {row_number} holds the formula {cell!r:.50}, with no stored value. Open the workbook and save it, or "
            "choose another column with column= (--column)"
        )
    return DataError(
        f"row {row_number} holds {cell!r:.50}, which is not a finite number like the others. Mend it, or "
        "name it as a mark of missing values with missing= (--missing)"
    )


def _drop_missing_codes(rows: Rows) -> None:
    if not len(rows.values) or rows.values.min() > _LOWEST_BESIDE_CODES:
        return
    is_code = np.isin(rows.values, _MISSING_CODES)
    if is_code.any() and not is_code.all() and rows.values[~is_code].min() > _LOWEST_BESIDE_CODES:
        rows.drop(is_code, f"with the missing-value code {rows.values[is_code][0]:g}")


def either_reading(stamps: Cells) -> TimeColumn | None:
    """Read ambiguous dates with the day first, which is enough to tell the rows' order."""
    try:
        return read_times(stamps, "dmy")._replace(certain=False)
    except DataError:
        return None


def are_an_axis(times: np.ndarray) -> bool:
    """Tell whether nearly all rows have a date, or plain numbers fall. Days of the month do neither."""
    if times.dtype.kind == "M":
        return bool(np.count_nonzero(np.isnat(times)) <= 0.1 * len(times))
    return len(times) > 1 and bool(np.all(times[1:] < times[:-1]))


def share_their_times(rows: Rows, assets: Cells) -> bool:
    """Tell whether times repeat, but hardly ever for one asset. Otherwise the names are no assets' own."""
    if rows.times is None or pd.Index(rows.times).is_unique:
        return False
    return bool(pd.MultiIndex.from_arrays([rows.times, assets]).duplicated().mean() < 0.01)


def only_the_clocks_go_back(rows: Rows) -> bool:
    """Tell whether local times fall, but only now and then, at night and by under an hour, as summer time ends."""
    if rows.times is None or rows.times.dtype.kind != "M":
        return False
    falls = np.flatnonzero(rows.times[1:] < rows.times[:-1])
    if not len(falls):
        return False
    landings = pd.DatetimeIndex(rows.times[falls + 1])
    are_short = np.all(rows.times[falls] - rows.times[falls + 1] < np.timedelta64(1, "h"))
    return bool(are_short and landings.to_period("M").is_unique and (landings.hour < 4).all())


def put_in_order(rows: Rows, dates_are_certain: bool) -> bool:
    """Put the rows oldest first, and tell whether they had to be sorted for that."""
    if rows.times is None:
        return False
    rises = np.count_nonzero(rows.times[1:] > rows.times[:-1])
    falls = np.count_nonzero(rows.times[1:] < rows.times[:-1])
    if falls > rises:
        rows.keep(slice(None, None, -1))
        rows.notes.append("The newest row came first, so the order was reversed.")
    if rises and falls:
        _sort(rows, dates_are_certain)
    return bool(rises and falls)


def _sort(rows: Rows, dates_are_certain: bool) -> None:
    """Sort the rows by time. Disorder among dates whose order of day and month was inferred is refused."""
    assert rows.times is not None
    distinct = np.flatnonzero(~pd.Index(rows.times).duplicated())  # a repeated stretch is no disorder
    times = rows.times[distinct]
    out_of_order = distinct[1:][times[1:] < times[:-1]]
    if len(out_of_order):
        if not dates_are_certain:
            raise DataError(
                f"the dates go out of order at {rows.place(out_of_order[0])}, so day and month may be mixed up. "
                "If they are right, confirm their order with date_order= (--date-order), and the rows will be sorted"
            )
        rows.notes.append("The rows were out of order, and were sorted by time.")
    rows.keep(np.argsort(rows.times, kind="stable"))


def has_times_of_day(rows: Rows) -> bool:
    """Whether the rows are timed within their days, as trades are."""
    times = rows.times
    return times is not None and times.dtype.kind == "M" and bool(np.any(times != times.astype("M8[D]")))


def drop_repeats(rows: Rows, duplicates: str | None, may_keep_all: bool) -> None:
    """Keep one of the sorted rows of each time. If their values differ, ``duplicates`` must say which, if any."""
    if rows.times is None:
        return
    same_as_next = rows.times[1:] == rows.times[:-1]
    if not same_as_next.any():
        return
    conflicts = np.flatnonzero(same_as_next & (rows.values[1:] != rows.values[:-1]))
    if len(conflicts) and duplicates is None:
        if may_keep_all:
            return
        raise _conflict_error(rows, conflicts, distinct_times=len(rows.times) - int(same_as_next.sum()))
    unwanted = np.r_[same_as_next, False] if duplicates == "last" else np.r_[False, same_as_next]
    why = f"of a repeated date, keeping the {duplicates}" if len(conflicts) else "repeating a date and its value"
    rows.drop(unwanted, why)


def _conflict_error(rows: Rows, conflicts: np.ndarray, distinct_times: int) -> DataError:
    """Advise on the ``conflicts``: the rows whose next row has the same time and another value."""
    i = conflicts[0]
    if has_times_of_day(rows) and len(conflicts) > 2:
        return DataError(
            f"{len(conflicts):,} of its times have several values, first at {rows.place(i + 1)}. If the rows are "
            "trades, make bars of them with read_prices and every= (--every 5min). If it holds several assets, keep "
            "the rows of one. Otherwise choose with duplicates='first' or 'last' (--duplicates)"
        )
    if len(conflicts) > max(_FEW_CONFLICTS * len(rows.values), 2):
        return DataError(
            f"its {len(rows.values):,} rows have only {distinct_times:,} distinct times, the first twice at "
            f"{rows.place(i + 1)}. If it holds several assets, keep the rows of one. If the rest of each time is in "
            "another column, or is not given, keep the file's order with date_column='none' (--date-column none)"
        )
    return DataError(
        f"one date has two values: {rows.values[i]:.10g} in {rows.place(i)} and {rows.values[i + 1]:.10g} in row "
        f"{rows.row_numbers[i + 1]}. Choose with duplicates='first' or 'last' (--duplicates)"
    )


def drop_closed(rows: Rows, are_prices: bool) -> None:
    """Drop the rows on which nothing moved.

    Prices also lose the weekdays on which next to nothing does, whose moves then count towards the next return.
    """
    moves = np.abs(np.diff(rows.values, prepend=np.nan) if are_prices else rows.values)
    closed = moves == 0
    has_dates = rows.times is not None and rows.times.dtype.kind == "M"
    if are_prices and has_dates and len(moves) > 7 * _ENOUGH_WEEKS:
        weekdays = pd.DatetimeIndex(rows.times).day_of_week
        typical_moves = pd.Series(moves).groupby(weekdays).median()
        closed |= weekdays.isin(typical_moves.index[typical_moves < _QUIET * typical_moves.max()])
    rows.drop(closed, "on which the market was shut")
