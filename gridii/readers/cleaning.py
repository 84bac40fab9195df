"""The rows of a file → one value for each time, oldest first. Every change leaves a note."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridii._text import counted
from gridii.errors import DataError
from gridii.readers.dates import Times
from gridii.readers.numbers import Numbers, is_missing

_SENTINELS = (-66.0, -77.0, -88.0, -99.0, -99.99, -999.0, -999.99, -9999.0, -99999.0)
_FEW_CONFLICTS = 0.2  # of the rows. With more, keeping one of each date would change the spacing, or mix assets
_QUIET = 0.2  # of the busiest weekday's typical move, below which a market counts as shut on a weekday
_ENOUGH_WEEKS = 8


@dataclass
class Rows:
    values: np.ndarray
    times: np.ndarray | None
    numbers: np.ndarray  # of the rows in the file, from 1
    notes: list[str] = field(default_factory=list)
    in_doubt: DataError | None = None  # whether all values are a thousand times larger or smaller

    def keep(self, which: np.ndarray | slice) -> None:
        self.values, self.numbers = self.values[which], self.numbers[which]
        self.times = None if self.times is None else self.times[which]

    def drop(self, unwanted: np.ndarray, why: str) -> None:
        if unwanted.any():
            first = self.numbers[unwanted].min()
            self.notes.append(f"Dropped {counted(int(unwanted.sum()), 'row')} {why}, first at row {first:,}.")
            self.keep(~unwanted)

    def place(self, i: int) -> str:
        return f"row {self.numbers[i]}" + ("" if self.times is None else f" ({time_text(self.times[i])})")


def time_text(time: np.generic) -> str:
    return str(pd.Timestamp(time)).removesuffix(" 00:00:00") if time.dtype.kind == "M" else f"{time:g}"


def data_rows(
    cells: pd.Series,
    numbers: Numbers,
    stamps: pd.Series | None,
    times: Times | None,
    first: int,
    name: str,
    has_order: bool,
    own: np.ndarray | None,
) -> Rows:
    """Drop empty rows, footers, repeated headers and missing values. Anything else that cannot be read is refused.

    Only the ``own`` rows are read, if any are marked so.
    """
    if own is not None:
        numbers = Numbers(np.where(own, numbers.values, np.nan), numbers.unreadable & own)
    rows = Rows(
        numbers.values, None if times is None else times.values, np.arange(len(cells), dtype=np.int32) + first + 1
    )
    has_value = np.isfinite(numbers.values)
    timed = np.ones(len(cells), bool) if times is None else ~pd.isna(times.values)
    if not has_value.any() and not numbers.unreadable.any():
        raise DataError("the column holds no values. Choose another with column= (--column)")
    last = np.flatnonzero(has_value & timed).max(initial=-1)
    other, in_footer = np.zeros(len(cells), bool), False
    for i in np.flatnonzero(~timed | numbers.unreadable):
        cell, stamp = str(cells.iloc[i]), "" if stamps is None else str(stamps.iloc[i]).strip()
        if stamps is not None and not timed[i]:
            # Below the data, "Average,101.5" starts a footer, which may hold a table of its own. A price beside a
            # mangled date or none is no footer.
            in_footer = in_footer or bool(0 <= last < i and (numbers.unreadable[i] or re.match(r"\D", stamp)))
            if has_value[i] and not in_footer:
                raise DataError(
                    f"row {rows.numbers[i]} has the value {cell} but {stamp!r:.50} for a date, which cannot be read "
                    "like the others. Mend the row" + (", or change date_order= (--date-order)" if has_order else "")
                )
            other[i] = not (is_missing(stamp) and is_missing(cell))
        elif stamps is None and (
            cell == name or cell.startswith("#") or (0 <= last < i and not re.match(r"(?i)[-+]?(\d|\.\d|inf)", cell))
        ):
            other[i] = True
        else:
            raise DataError(
                f"row {rows.numbers[i]} holds {cell!r:.50}, which is not a finite number like the others. Mend it, or "
                "name it as a mark of missing values with missing= (--missing)"
            )
    blank = ~has_value & ~other & (~timed if times is not None else np.arange(len(cells)) > last)
    if own is not None:
        blank |= ~own
    rows.keep(~blank)
    rows.drop(other[~blank], "of text, such as a footer")
    rows.drop(np.isnan(rows.values), "with no value")
    marked = np.isin(rows.values, _SENTINELS)
    if marked.any() and not marked.all() and rows.values[~marked].min() > -50:
        rows.drop(marked, f"with the missing-value code {rows.values[marked][0]:g}")
    return rows


def put_in_order(rows: Rows, certain: bool, duplicates: str | None) -> None:
    if rows.times is None:
        return
    rising, falling = rows.times[1:] > rows.times[:-1], rows.times[1:] < rows.times[:-1]
    if falling.sum() > rising.sum():
        rows.keep(slice(None, None, -1))
        rows.notes.append("The newest row came first, so the order was reversed.")
    assert rows.times is not None
    if rising.any() and falling.any():
        fresh = np.flatnonzero(~pd.Index(rows.times).duplicated())
        back = np.flatnonzero(rows.times[fresh][1:] < rows.times[fresh][:-1])
        if len(back) and not certain:
            raise DataError(
                f"the dates go out of order at {rows.place(fresh[back[0] + 1])}, so day and month may be mixed up. "
                "If they are right, confirm their order with date_order= (--date-order), and the rows will be sorted"
            )
        if len(back):
            rows.notes.append("The rows were out of order, and were sorted by time.")
        rows.keep(np.argsort(rows.times, kind="stable"))
    again = np.r_[False, rows.times[1:] == rows.times[:-1]]
    conflicts = np.flatnonzero(again[1:] & (rows.values[1:] != rows.values[:-1]))
    if len(conflicts) > max(_FEW_CONFLICTS * len(again), 2) and duplicates is None:
        raise DataError(
            f"its {len(again):,} rows have only {int((~again).sum()):,} distinct times, the first twice at "
            f"{rows.place(conflicts[0] + 1)}. If it holds several assets, keep the rows of one. If the rest of each "
            "time is in another column, or is not given, keep the file's order with date_column='none' (--date-column "
            "none)"
        )
    if len(conflicts) and duplicates is None:
        i = conflicts[0]
        raise DataError(
            f"one date has two values: {rows.values[i]:.10g} in {rows.place(i)} and {rows.values[i + 1]:.10g} in row "
            f"{rows.numbers[i + 1]}. Choose with "
            "duplicates='first' or 'last' (--duplicates)"
        )
    why = f"of a repeated date, keeping the {duplicates}" if len(conflicts) else "repeating a date and its value"
    rows.drop(np.r_[again[1:], False] if duplicates == "last" else again, why)


def drop_closed(rows: Rows, are_prices: bool) -> None:
    """Rows on which nothing moved. Of prices also the weekdays on which next to nothing does, whose moves then count
    towards the next return."""
    moves = np.abs(np.diff(rows.values, prepend=np.nan) if are_prices else rows.values)
    closed = moves == 0
    if are_prices and rows.times is not None and rows.times.dtype.kind == "M" and len(moves) > 7 * _ENOUGH_WEEKS:
        weekdays = pd.DatetimeIndex(rows.times).day_of_week
        typical = pd.Series(moves).groupby(weekdays).median()
        closed |= weekdays.isin(typical.index[typical < _QUIET * typical.max()])
    rows.drop(closed, "on which the market was shut")
