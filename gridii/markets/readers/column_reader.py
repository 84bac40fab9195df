"""Giving a table's columns their roles, and reading them whole as an asset's history.

A frame gets the rules of a file, but is the user's own work. So where its times cannot be used its order stands, and
rows that share a time are all kept.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii._times import plain_labels
from gridii.errors import DataError
from gridii.markets.readers import cleaning, value_columns
from gridii.markets.readers.cleaning import Rows
from gridii.markets.readers.history import PREVIOUS_CLOSE, RETURN, VARIANCE, History, adjusted_changes
from gridii.markets.readers.longer_bars import longer_bars
from gridii.markets.readers.time_columns import TimeColumns, join_stamps, own_time_columns
from gridii.markets.readers.value_columns import UNADJUSTED_CLOSE, companion_columns, kind_of, value_column
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout
from gridii.tables.numbers import Numbers, is_missing, read_numbers
from gridii.tables.options import ReadOptions
from gridii.tables.table import Cells, as_text
from gridii.tables.times import TimeColumn, read_times

_DAY_COUNTS = "spreadsheet dates", "times as plain numbers"


class Roles(NamedTuple):
    """Where one asset stands in a table. Columns are known by their positions."""

    times: TimeColumns
    values: int  # the prices or returns
    beside: dict[str, int]  # by role, such as "high", or ``RETURN`` beside a price that may not be adjusted
    reason: str = ""  # why the values' column was chosen, in brackets for a note
    name_tells_kind: bool = True  # a ticker such as NAV or RET does not
    rows: np.ndarray | None = None  # if not all
    tickers: int | None = None  # a column that must name one asset alone


def assign_roles(layout: TableLayout, options: ReadOptions, times: TimeColumns) -> Roles:
    """Choose the columns to read. ``times`` are those of the table."""
    values, reason = value_column(layout, options.column, list(times.values()))
    if options.date_column is None and layout.table.frame is None:
        times = own_time_columns(layout, values, times)
    names = known.ASSET if layout.table.frame is None else known.CODE
    tickers = next((k for k, name in enumerate(layout.words) if k != values and name and name <= names), None)
    beside = {} if options.wants == "returns" else companion_columns(layout, values)
    if options.column is None and options.kind is None:  # the user's choice is read as it stands
        beside |= value_columns.adjusting_columns(layout, values)
    return Roles(times, values, beside, reason, tickers=tickers)


def ticker_rows(cells: pd.Series) -> dict[str, np.ndarray]:
    """The rows of each name in a column, in the order in which the names first stand."""
    codes, names = pd.factorize(as_text(cells))
    groups = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    return {name: rows for name, rows in zip(names, groups, strict=True) if name}


class ColumnReader:
    """Loads the columns of the ``wanted`` assets at once, and then reads one after another."""

    def __init__(self, layout: TableLayout, options: ReadOptions, wanted: list[Roles]) -> None:
        self._layout = layout
        self._options = options
        self._decimal = options.decimal or layout.table.decimal
        self._first = layout.first_row + 1  # the number of the first row of data
        self._is_frame = layout.table.frame is not None
        self._numbers: dict[tuple[int, tuple[str, ...]], Numbers] = {}  # read once for all assets
        columns = (k for own in wanted for k in (*own.times.values(), own.values, own.tickers, *own.beside.values()))
        self._cells = layout.load([k for k in columns if k is not None])
        self._read_times(wanted[0].times if wanted else {})

    def _read_times(self, columns: TimeColumns) -> None:
        self._time_columns = columns
        self._stamps = join_stamps({part: self._cells[k] for part, k in columns.items()})
        self._times: TimeColumn | None = None
        self._has_dates = True
        if self._stamps is None:
            return
        earlier = self._options.after.dates if self._options.after else None
        try:
            times = read_times(self._stamps, self._options.date_order, None if earlier is None else earlier[-1])
        except DataError:
            if not self._is_frame or self._options.needs_dates:
                raise
            self._has_dates = False  # either order of day and month tells the order of the rows
            with suppress(DataError):
                self._times = read_times(self._stamps, "dmy")._replace(certain=False)
            return
        if self._layout.table.counts_from_1904 and times.spelling in _DAY_COUNTS:
            shifted = read_times(read_numbers(self._stamps).values + 1462)  # the days from the usual origin to 1904
            times = shifted if shifted.spelling == _DAY_COUNTS[0] else times
        # In a frame nearly all rows must have a date, or plain numbers must fall. Days of the month do neither.
        values = times.values
        are_dates = values.dtype.kind == "M"
        is_an_axis = np.isnat(values).mean() <= 0.1 if are_dates else len(values) > 1 and np.diff(values).max() < 0
        self._times = times if is_an_axis or not self._is_frame else None

    def clean_rows(self, roles: Roles, missing: tuple[str, ...], kind: str | None) -> tuple[Rows, str]:
        """Read one value for each time, oldest first, and tell their kind unless that is given."""
        if roles.times != self._time_columns:
            self._read_times(roles.times)
        k, times, options, separator = roles.values, self._times, self._options, self._layout.table.separator
        if (k, missing) not in self._numbers:  # a number without a time has no say in the decimal mark
            heard = ~pd.isna(times.values) if times else None
            self._numbers[k, missing] = read_numbers(self._cells[k], self._decimal, missing, heard)
        numbers = self._numbers[k, missing]
        row_numbers = np.arange(len(numbers.values), dtype=np.int32) + self._first
        rows = Rows(numbers.values, times and times.values, row_numbers, scale_error=numbers.scale_error(separator))
        if roles.rows is not None:
            rows.keep(roles.rows)
        if odd := self._odd_rows(rows, k, numbers.unreadable):
            cleaning.drop_text(rows, odd, self._layout.names[k], options)
        cleaning.drop_missing(rows)
        if roles.tickers is not None:
            self._require_one_asset(rows, self._cells_in(rows, roles.tickers))
        if times and not (self._is_frame and cleaning.only_the_clocks_go_back(rows)):
            were_mixed = cleaning.put_in_order(rows, times.certain)
            cleaning.drop_repeats(rows, options, may_keep_all=self._is_frame and not were_mixed)
        kind = kind or kind_of(rows.values, self._layout.names[k] * roles.name_tells_kind, options.after)
        if rows.scale_error and kind != "prices" and separator != ",":  # log returns do not depend on the scale
            raise rows.scale_error
        if options.drop_closed:
            cleaning.drop_closed(rows, are_prices=kind != "returns")
        return rows, kind

    def _cells_in(self, rows: Rows, k: int) -> Cells:
        return self._cells[k].take(rows.row_numbers - self._first)

    def _odd_rows(self, rows: Rows, k: int, unreadable: np.ndarray) -> dict[int, tuple[str, str]]:
        """The cell and the date, as written, of each row that is not empty and in which one cannot be read."""
        positions = rows.row_numbers - self._first
        odd = np.flatnonzero(unreadable[positions] | (rows.times is not None and pd.isna(rows.times)))
        if not len(odd):
            return {}
        cells = as_text(self._cells[k].take(positions[odd])).tolist()
        stamps = [""] * len(odd) if rows.times is None else as_text(self._stamps.take(positions[odd])).tolist()
        written = zip(odd.tolist(), zip(cells, stamps, strict=True), strict=True)
        return {row: texts for row, texts in written if not all(map(is_missing, texts))}

    def _require_one_asset(self, rows: Rows, cells: Cells) -> None:
        """In a frame the names count as assets' only if times repeat, but hardly ever under one name."""
        if self._is_frame and (rows.times is None or pd.Index(rows.times).is_unique):
            return
        are_assets = not self._is_frame or pd.MultiIndex.from_arrays([rows.times, cells]).duplicated().mean() < 0.01
        if are_assets and len(assets := list(ticker_rows(cells))) > 1:
            cause = f"its rows belong to {len(assets):,} assets, such as {assets[0]!r:.30} and {assets[1]!r:.30}"
            remedy = "Select one, as ticker= (--ticker) does, or delete that column if the asset was only renamed"
            raise DataError(f"{cause}. {remedy}")

    def dates(self, rows: Rows) -> pd.DatetimeIndex | None:
        """The dates of the rows that were read last."""
        return self._times.dates(rows.row_numbers - self._first) if self._times and self._has_dates else None

    def history(self, roles: Roles) -> History:
        """Read an asset's columns. If returns stand beside a price that is not adjusted, they adjust it."""
        layout, options, marks = self._layout, self._options, self._options.missing_marks
        return_marks = (*marks, *"ABCDE")  # CRSP's codes for a missing return
        is_crsp = RETURN in roles.beside and "prc" in layout.words[roles.values]  # which writes 0 for a missing price
        rows, kind = self.clean_rows(roles, (*marks, *"0" * is_crsp), "prices" if is_crsp else options.kind)
        beside = {
            role: read_numbers(self._cells_in(rows, k), self._decimal, return_marks if role == RETURN else marks).values
            for role, k in roles.beside.items()
            if kind == "prices" or role == VARIANCE
        }
        changes = adjusted_changes(rows.values, beside.pop(RETURN), is_crsp) if RETURN in beside else None
        if changes is not None and options.wants != "returns":
            beside[UNADJUSTED_CLOSE] = np.abs(rows.values)  # CRSP's is negative for the middle of two quotes
            rows.values = abs(rows.values[-1]) * np.exp(np.r_[0, changes.cumsum()] - changes.sum())
            roles = roles._replace(reason=f" (adjusted by the returns in {layout.label(roles.beside[RETURN])})")
        elif changes is not None:
            reason = f" (since the prices in {layout.label(roles.values)} are not adjusted for splits)"
            roles, beside = roles._replace(values=roles.beside[RETURN], reason=reason), {}
            rows, kind = self.clean_rows(roles, return_marks, kind=None)
        _check(rows, kind, options)
        names = {role: layout.names[roles.beside.get(role, roles.values)] for role in beside}
        columns, notes = _columns(rows.values, kind, beside, names)
        in_percent = kind == "returns" and str(self._cells[roles.values][rows.row_numbers[0] - self._first])[-1] == "%"
        history = self._labelled(History(columns, name=layout.names[roles.values] or None, in_percent=in_percent), rows)
        if kind == "differences":
            history = history.rows(slice(1, None))
        if rows.last_time is not None and history.dates is not None and rows.last_time > rows.times[-1]:  # type: ignore[index]
            history = replace(history, last_seen=history.dates[-1] + (rows.last_time - rows.times[-1]))  # type: ignore[index]
        if (frame := layout.table.frame) is None:
            count = len(rows.values)
            made = f"{count:,} returns, used as written" if kind == "returns" else counted(count, "price")
            origin = f"Read column {layout.label(roles.values)}{roles.reason} of {layout.table.origin}, as {made}."
            notes = [origin, *notes, *self._time_notes(history)]
        else:
            notes = list(map(str, frame.attrs.get("notes", ())))
        history = replace(history, notes=(*notes, *rows.notes))
        if options.every is None:
            return history
        return longer_bars(history.mended().dated(), options.every, options.exchange)

    def _labelled(self, history: History, rows: Rows) -> History:
        """Date the rows. A file's are labelled by their dates, and a frame's by its own labels where they serve."""
        if (frame := self._layout.table.frame) is None:
            if (dates := self.dates(rows)) is not None:
                return history.at_wall_clock(dates)
            return replace(history, labels=None if rows.times is None else pd.Index(rows.times, name="time"))
        own = _own_labels(frame)
        positions = rows.row_numbers - self._first
        is_in_order = bool(np.all(positions[1:] > positions[:-1]))
        own = own if is_in_order and len(own) == len(positions) else own[positions]
        is_split = len(self._time_columns) > 1 and not isinstance(own, pd.MultiIndex)
        if isinstance(own, pd.DatetimeIndex) and (own.is_unique or not is_split):
            dates = own
        elif (dates := self.dates(rows)) is not None and (is_split or not is_in_order):
            return history.at_wall_clock(dates)
        first_open = frame.attrs.get("starts_at_open")
        lacks_night = dates is not None and first_open is not None and first_open == str(own[0])
        return replace(history, labels=own, dates=dates, lacks_first_night=lacks_night).in_zone(frame.attrs.get("zone"))

    def _time_notes(self, history: History) -> list[str]:
        """Say where the dates came from, and which rows were skipped."""
        skipped = [f"Skipped {self._layout.first_row:,} rows of titles and headers."] * (self._layout.first_row > 1)
        if self._times is None:
            return ["No dates were read, so the rows are taken as oldest first.", *skipped]
        columns = " and ".join(map(self._layout.label, self._time_columns.values()))
        first, last = map(label_text, history.index[[0, -1]])
        return [f"Column {columns} holds {self._times.spelling}, from {first} to {last}.", *skipped]


def _columns(values: np.ndarray, kind: str, beside: dict[str, np.ndarray], names: dict[str, str]) -> tuple[dict, list]:
    """Gather the values and the columns ``beside`` them, with notes that give those columns' ``names``."""
    unadjusted = beside.pop(UNADJUSTED_CLOSE, None)
    shown = {role: names[role] for role in beside if role != PREVIOUS_CLOSE}
    named = [f"{name!r} as {role}" if name else role for role, name in shown.items()]
    notes = [f"Beside it, read {', '.join(named)}."] if named else []
    for role, name in shown.items():
        if lacking := int(np.count_nonzero(~np.isfinite(beside[role]))):
            notes.append(f"Column {name!r} has no number in {counted(lacking, 'row')}.")
    if unadjusted is not None and "high" in beside:
        with np.errstate(all="ignore"):
            factors = values / unadjusted
            beside |= {side: beside[side] * factors for side in ("open", "high", "low") if side in beside}
        notes.append(f"Adjusted the bars as the close is, against {names[UNADJUSTED_CLOSE]!r}.")
    if VARIANCE in beside and known.words(names[VARIANCE]) & {"vol", "volatility"}:
        beside[VARIANCE] = beside[VARIANCE] ** 2
        notes.append("Squared the realised volatility.")
    if kind == "differences":
        values = np.diff(values, prepend=np.nan)
    return {"close" if kind == "prices" else RETURN: np.ascontiguousarray(values), **beside}, notes


def _own_labels(frame: pd.DataFrame) -> pd.Index:
    """A frame's one column of dates, as after ``reset_index``, or else its index."""
    if frame.index.dtype.kind not in "iu":
        return plain_labels(frame.index)
    typed = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    named = [k for k, label in enumerate(frame.columns) if str(label).lower() in ("date", "datetime", "time")]
    candidates = typed or named
    return plain_labels(pd.Index(frame.iloc[:, candidates[0]])) if len(candidates) == 1 else frame.index


def _check(rows: Rows, kind: str, options: ReadOptions) -> None:
    if options.wants == "prices" and rows.scale_error:
        raise rows.scale_error
    if kind != "prices" and (options.wants == "prices" or options.every):
        raise DataError("it holds returns and not prices. Read it with read_returns")
    if kind != "returns" and len(rows.values) < 2 and (options.wants == "returns" or kind == "differences"):
        raise DataError("it is too short to give a return. Check the download or the export")
    if kind == "prices" and (lowest := rows.values.min()) <= 0:
        row = int(np.argmax(rows.values < 0 if lowest else rows.values == 0))
        price = f"{rows.values[row]:.10g}"
        cause = f"the price {price} in {rows.place(row)} is {'negative' if lowest else 'zero'}, so it has no log return"
        missing = f"If it marks a missing price, say so with missing='{price}' (--missing), or in a frame set it to NaN"
        raise DataError(f"{cause}. {missing}. If prices can go that low, use kind='differences' (--kind differences)")
