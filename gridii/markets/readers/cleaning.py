"""Cleaning a table's rows down to one value for each time, oldest first. Every change leaves a note."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii.errors import DataError
from gridii.tables.options import ReadOptions
from gridii.tables.table import NoRowsError

_MISSING_CODES = (-66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -999.99, -9999.0, -99999.0)
_NUMBER_START = re.compile(r"[-+]?(\d|\.\d|inf)", re.IGNORECASE)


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
    last_time
        The latest time, which may be that of a row without a value.
    """

    values: np.ndarray
    times: np.ndarray | None
    row_numbers: np.ndarray
    notes: list[str] = field(default_factory=list)
    scale_error: DataError | None = None
    last_time: Any = None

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
        time = "" if self.times is None else f" ({label_text(pd.Index(self.times[[i]])[0])})"
        return f"row {self.row_numbers[i]}{time}"


def drop_text(rows: Rows, odd: dict[int, tuple[str, str]], name: str, options: ReadOptions) -> None:
    """Drop footers, repeated headers, comments and a second table. Anything else that cannot be read is refused.

    ``odd`` has the cell and the date, as written, of each row that is not empty and in which one cannot be read.
    """
    has_value = np.isfinite(rows.values)
    untimed = ~has_value if rows.times is None else pd.isna(rows.times)
    last = np.flatnonzero(has_value & ~untimed).max(initial=len(has_value) * (not has_value.any()))
    in_footer = False
    for i, (cell, stamp) in odd.items():
        # Below the data, "Average,101.5" starts a footer, which may hold a table of its own. A price beside a mangled
        # date or none is no footer.
        in_footer |= bool(i > last and (re.match(r"\D", stamp) or not _NUMBER_START.match(cell)))
        if has_value[i] and not in_footer:
            raise DataError(
                f"row {rows.row_numbers[i]} has the value {cell} but {stamp!r:.50} for a date, which cannot be read "
                "like the others. Mend the row" + ", or change date_order= (--date-order)" * bool(options.date_order)
            )
        if not untimed[i] or (rows.times is None and not (in_footer or cell == name or cell.startswith("#"))):
            fault = "Mend it, or name it as a mark of missing values with missing= (--missing)"
            if cell.startswith("="):
                fault = "It is a formula with no stored value. Open the workbook and save it, or choose another column"
            raise DataError(f"row {rows.row_numbers[i]} holds {cell!r:.50}, which is no finite number. {fault}")
    is_text = np.isin(np.arange(len(has_value)), list(odd))
    if rows.times is not None and is_text[:last].any() and not options.duplicates:
        is_text[_second_table(rows, has_value & ~untimed, is_text.cumsum()) :] = True
    rows.drop(is_text, "of text, such as a footer or a second table")


def _second_table(rows: Rows, in_data: np.ndarray, blocks: np.ndarray) -> int:
    """Find the first block below some text that has other values for most dates of the rows above, or else the end."""
    table = pd.DataFrame({"time": rows.times, "value": rows.values, "block": blocks})[in_data]
    firsts = table.groupby("time").transform("first")
    clashes = (firsts != table[["value", "block"]]).all(axis=1).groupby(table["block"])
    is_second = (clashes.transform("mean") > 0.5) & (clashes.transform("sum") > 2)
    return int(is_second.idxmax()) if is_second.any() else len(blocks)


def drop_missing(rows: Rows) -> None:
    """Drop the empty rows in silence, and with a note those that have no value or a code for none."""
    if (lacking := np.isnan(rows.values)).any():
        is_last = np.arange(len(lacking)) > np.flatnonzero(~lacking).max(initial=-1)
        rows.keep(~(is_last if rows.times is None else pd.isna(rows.times)))
        rows.last_time = rows.times.max() if rows.times is not None and len(rows.times) else None
        rows.drop(np.isnan(rows.values), "with no value")
    if not len(rows.values):
        raise NoRowsError("the column holds no values. Choose another with column= (--column)")
    is_low = rows.values <= -50  # among other values as low, the codes may be data
    if is_low.any() and not is_low.all() and np.isin(rows.values[is_low], _MISSING_CODES).all():
        rows.drop(is_low, f"with the missing-value code {rows.values[is_low][0]:g}")


def only_the_clocks_go_back(rows: Rows) -> bool:
    """Tell whether local times fall, but only now and then, at night and by under an hour, as summer time ends."""
    if rows.times is None or rows.times.dtype.kind != "M" or not (falls := rows.times[1:] < rows.times[:-1]).any():
        return False
    landings = pd.DatetimeIndex(rows.times[1:][falls])
    are_short = np.all(np.diff(rows.times)[falls] > np.timedelta64(-1, "h"))
    return bool(are_short and landings.to_period("M").is_unique and (landings.hour < 4).all())


def put_in_order(rows: Rows, dates_are_certain: bool) -> bool:
    """Put the rows oldest first, and tell whether that took sorting. Disorder among inferred dates is refused."""
    assert rows.times is not None
    rises = np.count_nonzero(rows.times[1:] > rows.times[:-1])
    falls = np.count_nonzero(rows.times[1:] < rows.times[:-1])
    if falls > rises:
        rows.keep(slice(None, None, -1))
        rows.notes.append("The newest row came first, so the order was reversed.")
    if not (rises and falls):
        return False
    distinct = np.flatnonzero(~pd.Index(rows.times).duplicated())  # a repeated stretch is no disorder
    for row in distinct[1:][rows.times[distinct[1:]] < rows.times[distinct[:-1]]][:1]:
        if not dates_are_certain:
            remedy = "If they are right, confirm their order with date_order= (--date-order), and they will be sorted"
            raise DataError(f"the dates turn back at {rows.place(row)}, so day and month may be mixed up. {remedy}")
        rows.notes.append("The rows were out of order, and were sorted by time.")
    rows.keep(np.argsort(rows.times, kind="stable"))
    return True


def drop_repeats(rows: Rows, options: ReadOptions, may_keep_all: bool) -> None:
    """Keep one of the sorted rows of each time. If their values differ, the options must say which, if any."""
    assert rows.times is not None
    if not (same_as_next := rows.times[1:] == rows.times[:-1]).any():
        return
    are_trades = rows.times.dtype.kind == "M" and np.any(rows.times != rows.times.astype("M8[D]"))
    conflicts = np.flatnonzero(same_as_next & (rows.values[1:] != rows.values[:-1]))
    if not options.duplicates and ((are_trades and options.every) or (len(conflicts) and may_keep_all)):
        return
    for i in conflicts[: not options.duplicates]:
        remedy = "Choose with duplicates='first' or 'last' (--duplicates)"
        if len(conflicts) > 2 and are_trades:
            remedy = f"If the rows are trades, make bars of them with every= (--every 5min). Or else: {remedy}"
        elif len(conflicts) > max(0.2 * len(rows.values), 2):  # keeping one would change the spacing, or mix assets
            remedy = (
                "So have many others. If it holds several assets, keep the rows of one. If the rest of each time is in "
                "another column, or is not given, keep the file's order with date_column='none' (--date-column none)"
            )
        other = f"{rows.values[i + 1]:.10g} in row {rows.row_numbers[i + 1]}"
        raise DataError(f"one date has two values: {rows.values[i]:.10g} in {rows.place(i)} and {other}. {remedy}")
    why = f"of a repeated date, keeping the {options.duplicates}" if len(conflicts) else "repeating a date and value"
    rows.drop(np.r_[same_as_next, False] if options.duplicates == "last" else np.r_[False, same_as_next], why)


def drop_closed(rows: Rows, are_prices: bool) -> None:
    """Drop the rows on which nothing moved.

    Prices also lose the weekdays whose typical move is under a fifth of the busiest's. Those moves count towards the
    next return.
    """
    moves = np.abs(np.diff(rows.values, prepend=np.nan) if are_prices else rows.values)
    closed = moves == 0
    has_dates = rows.times is not None and rows.times.dtype.kind == "M"
    if are_prices and has_dates and len(moves) > 7 * 8:  # eight weeks show a weekday's typical move
        weekdays = pd.DatetimeIndex(rows.times).day_of_week
        typical_moves = pd.Series(moves).groupby(weekdays).median()
        closed |= weekdays.isin(typical_moves.index[typical_moves < 0.2 * typical_moves.max()])
    rows.drop(closed, "on which the market was shut")
