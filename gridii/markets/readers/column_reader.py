"""Giving a table's columns their roles, and reading them whole as an asset's history.

A frame gets the rules of a file, but is the user's own work. So where its times cannot be used its order stands, and
rows that share a time are all kept.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii._times import plain_labels
from gridii.errors import DataError
from gridii.markets.readers import cleaning
from gridii.markets.readers.cleaning import Rows
from gridii.markets.readers.history import PREVIOUS_CLOSE, RETURN, VARIANCE, History, adjusted_changes
from gridii.markets.readers.longer_bars import longer_bars
from gridii.markets.readers.time_columns import TimeColumns, join_stamps, own_time_columns, time_columns
from gridii.markets.readers.value_columns import (
    UNADJUSTED_CLOSE,
    companion_columns,
    is_volatility,
    kind_of,
    previous_close_column,
    return_column,
    value_column,
)
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout
from gridii.tables.numbers import Numbers, is_missing, read_numbers, scale_error
from gridii.tables.options import ReadOptions
from gridii.tables.table import Cells, as_text
from gridii.tables.times import TimeColumn, read_times

_DAY_COUNTS = "spreadsheet dates", "times as plain numbers"
_DAYS_TO_1904 = 1462


class Roles(NamedTuple):
    """The positions of the columns to read."""

    times: TimeColumns
    values: int  # the prices or returns
    reason: str  # why that column was chosen, in brackets for a note. It may be empty
    asset: int | None  # names each row's asset
    companions: dict[str, int]  # by role, such as "high"
    returns: int | None  # stands beside a price that may not be adjusted
    name_tells_kind: bool = True  # a ticker such as NAV or RET does not

    @property
    def columns(self) -> list[int]:
        positions = [*self.times.values(), self.values, self.asset, *self.companions.values(), self.returns]
        return [k for k in positions if k is not None]


def table_times(layout: TableLayout, options: ReadOptions) -> TimeColumns:
    """Find the columns with the times. A frame's ``DatetimeIndex`` is never passed over."""
    frame = layout.table.frame
    if frame is None or options.date_column is not None:
        return time_columns(layout, options.date_column)
    try:
        return time_columns(layout, 0 if isinstance(frame.index, pd.DatetimeIndex) else None)
    except DataError:
        return {}


def assign_roles(layout: TableLayout, options: ReadOptions, times: TimeColumns | None = None) -> Roles:
    """Choose the columns to read. ``times`` are those of the table, if they are known."""
    times = table_times(layout, options) if times is None else times
    values, reason = value_column(layout, options.column, list(times.values()))
    if options.date_column is None and layout.table.frame is None:
        times = own_time_columns(layout, values, times)
    names = known.ASSET if layout.table.frame is None else known.CODE
    asset = next((k for k, name in enumerate(layout.words) if k != values and name and name <= names), None)
    companions = {} if options.wants == "returns" else companion_columns(layout, values)
    if options.column is not None or options.kind is not None:  # the user's choice is read as it stands
        return Roles(times, values, reason, asset, companions, returns=None)
    if (previous := previous_close_column(layout, values)) is not None:
        companions[PREVIOUS_CLOSE] = previous
    return Roles(times, values, reason, asset, companions, return_column(layout, values))


def ticker_rows(cells: pd.Series) -> dict[str, np.ndarray]:
    """The rows of each name in a column, in the order in which the names first stand."""
    codes, names = pd.factorize(as_text(cells))
    groups = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
    return {name: rows for name, rows in zip(names, groups, strict=True) if name}


class ColumnReader:
    """The cells of the columns that have a role, with their times. It needs the file open only while it is made."""

    def __init__(self, layout: TableLayout, roles: Roles, options: ReadOptions, further: Sequence[int] = ()) -> None:
        self.layout = layout
        self.roles = roles
        self.options = options
        self._decimal = options.decimal or layout.table.decimal
        self._first = layout.first_row + 1  # the number of the first row of data
        self._is_frame = layout.table.frame is not None
        self._selected: np.ndarray | None = None  # the rows of one asset
        self._known_numbers: dict[tuple[int, tuple[str, ...]], Numbers] = {}
        self.cells = layout.load([*roles.columns, *further])
        self._read_times()

    def _read_times(self) -> None:
        self._stamps = join_stamps({part: self.cells[k] for part, k in self.roles.times.items()})
        self.times: TimeColumn | None = None
        self.has_dates = True
        if self._stamps is None:
            return
        earlier = self.options.after.dates if self.options.after else None
        try:
            times = read_times(self._stamps, self.options.date_order, None if earlier is None else earlier[-1])
        except DataError:
            if not self._is_frame or self.options.needs_dates:
                raise
            self.has_dates = False  # either order of day and month tells the order of the rows
            with suppress(DataError):
                self.times = read_times(self._stamps, "dmy")._replace(certain=False)
            return
        if self.layout.table.counts_from_1904 and times.spelling in _DAY_COUNTS:
            shifted = read_times(read_numbers(self._stamps).values + _DAYS_TO_1904)
            times = shifted if shifted.spelling == _DAY_COUNTS[0] else times
        # In a frame nearly all rows must have a date, or plain numbers must fall. Days of the month do neither.
        values = times.values
        are_dates = values.dtype.kind == "M"
        is_an_axis = np.isnat(values).mean() <= 0.1 if are_dates else len(values) > 1 and np.diff(values).max() < 0
        self.times = times if is_an_axis or not self._is_frame else None

    def of_asset(self, roles: Roles, rows: np.ndarray | None) -> Self:
        """Read other columns, which were among the ``further`` ones, or only some rows, with nothing loaded again."""
        other = copy.copy(self)
        other.roles = roles
        other._selected = rows
        if roles.times != self.roles.times:
            other._read_times()
        return other

    def clean_rows(self, k: int, missing: tuple[str, ...], kind: str | None) -> tuple[Rows, str]:
        """Read column k as one value for each time, oldest first, and tell its kind unless that is given."""
        options = self.options
        numbers = self._numbers(k, missing)
        row_numbers = np.arange(len(numbers.values), dtype=np.int32) + self._first
        rows = Rows(numbers.values, self.times and self.times.values, row_numbers)
        if self._selected is not None:
            rows.keep(self._selected)
        if odd := self._odd_rows(rows, k, numbers.unreadable):
            cleaning.drop_text(rows, odd, self.layout.names[k], options)
        cleaning.drop_missing(rows)
        if self.roles.asset is not None:
            self._require_one_asset(rows, self.cells[self.roles.asset].take(self.positions(rows)))
        if self.times and not (self._is_frame and cleaning.only_the_clocks_go_back(rows)):
            were_mixed = cleaning.put_in_order(rows, self.times.certain)
            cleaning.drop_repeats(rows, options, may_keep_all=self._is_frame and not were_mixed)
        kind = kind or kind_of(rows.values, self.layout.names[k] * self.roles.name_tells_kind, options.after)
        if numbers.is_scale_open and (error := scale_error(self.layout.table, self.first_cell(rows, k))):
            rows.scale_error = error
            if kind != "prices" and self.layout.table.separator != ",":  # log returns do not depend on the scale
                raise error
        if options.drop_closed:
            cleaning.drop_closed(rows, are_prices=kind != "returns")
        return rows, kind

    def _odd_rows(self, rows: Rows, k: int, unreadable: np.ndarray) -> dict[int, tuple[str, str]]:
        """The cell and the date, as written, of each row that is not empty and in which one cannot be read."""
        positions = self.positions(rows)
        odd = np.flatnonzero(unreadable[positions] | (rows.times is not None and pd.isna(rows.times)))
        if not len(odd):
            return {}
        cells = as_text(self.cells[k].take(positions[odd])).tolist()
        stamps = [""] * len(odd) if rows.times is None else as_text(self._stamps.take(positions[odd])).tolist()
        written = zip(odd.tolist(), zip(cells, stamps, strict=True), strict=True)
        return {row: texts for row, texts in written if not all(map(is_missing, texts))}

    def _require_one_asset(self, rows: Rows, cells: Cells) -> None:
        """In a frame the names count as assets' only if times repeat, but hardly ever under one name."""
        if self._is_frame and (rows.times is None or pd.Index(rows.times).is_unique):
            return
        are_assets = not self._is_frame or pd.MultiIndex.from_arrays([rows.times, cells]).duplicated().mean() < 0.01
        if are_assets and len(assets := list(ticker_rows(cells))) > 1:
            raise DataError(
                f"its rows belong to {len(assets):,} assets, such as {assets[0]!r:.30} and {assets[1]!r:.30}. Select "
                "one, as ticker= (--ticker) does, or delete that column if the asset was only renamed"
            )

    def positions(self, rows: Rows) -> np.ndarray:
        """Where the rows stand among the cells."""
        return rows.row_numbers - self._first

    def values_beside(self, rows: Rows, k: int, missing: tuple[str, ...]) -> np.ndarray:
        """Read column k in these rows alone, with NaN where a cell is missing or cannot be read."""
        return read_numbers(self.cells[k].take(self.positions(rows)), self._decimal, missing).values

    def first_cell(self, rows: Rows, k: int) -> str:
        return str(self.cells[k].take(self.positions(rows)[:1]).item())

    def dates(self, rows: Rows) -> pd.DatetimeIndex | None:
        return self.times.dates(self.positions(rows)) if self.times and self.has_dates else None

    def _numbers(self, k: int, missing: tuple[str, ...]) -> Numbers:
        """Read the numbers of column k, once for all assets. One without a time has no say in the decimal mark."""
        if (k, missing) not in self._known_numbers:
            heard = ~pd.isna(self.times.values) if self.times else None
            self._known_numbers[k, missing] = read_numbers(self.cells[k], self._decimal, missing, heard)
        return self._known_numbers[k, missing]


def history_of(reader: ColumnReader) -> History:
    """Read the columns that have a role. If returns stand beside a price that is not adjusted, they adjust it."""
    layout, roles, options = reader.layout, reader.roles, reader.options
    column, reason, marks = roles.values, roles.reason, options.missing_marks
    is_crsp = roles.returns is not None and "prc" in layout.words[column]  # which writes 0 for a missing price
    rows, kind = reader.clean_rows(column, (*marks, *"0" * is_crsp), "prices" if is_crsp else options.kind)
    beside = {role: reader.values_beside(rows, k, marks) for role, k in roles.companions.items()}
    if roles.returns is not None and kind == "prices":
        return_marks = (*marks, *"ABCDE")  # CRSP's codes for a missing return
        changes = adjusted_changes(rows.values, reader.values_beside(rows, roles.returns, return_marks), is_crsp)
        if changes is not None and options.wants != "returns":
            beside[UNADJUSTED_CLOSE] = np.abs(rows.values)  # CRSP's is negative for the middle of two quotes
            rows.values = abs(rows.values[-1]) * np.exp(np.r_[0, changes.cumsum()] - changes.sum())
            reason = f" (adjusted by the returns in {layout.label(roles.returns)})"
        elif changes is not None:
            reason = f" (since the prices in {layout.label(column)} are not adjusted for splits)"
            column = roles.returns
            rows, kind = reader.clean_rows(column, return_marks, kind=None)
    _check(rows, kind, options)
    columns, column_notes = _columns(rows.values, kind, beside, reader)
    in_percent = kind == "returns" and reader.first_cell(rows, column).endswith("%")
    history = _labelled(History(columns, name=layout.names[column] or None, in_percent=in_percent), rows, reader)
    if kind == "differences":
        history = history.rows(slice(1, None))
    if rows.last_time is not None and history.dates is not None and rows.last_time > rows.times[-1]:  # type: ignore[index]
        history = replace(history, last_seen=history.dates[-1] + (rows.last_time - rows.times[-1]))  # type: ignore[index]
    if (frame := layout.table.frame) is None:
        made = f"{len(history):,} returns, used as written" if kind == "returns" else counted(len(rows.values), "price")
        origin = f"Read column {layout.label(column)}{reason} of {layout.table.origin}, as {made}."
        notes = [origin, *column_notes, *_time_notes(reader, history)]
    else:
        notes = list(map(str, frame.attrs.get("notes", ())))
    history = replace(history, notes=(*notes, *rows.notes))
    return (
        longer_bars(history.mended().dated(), options.every, options.exchange) if options.every is not None else history
    )


def _columns(
    values: np.ndarray, kind: str, beside: dict[str, np.ndarray], reader: ColumnReader
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Gather the values and the columns ``beside`` them, and say what those are."""
    if kind != "prices":
        beside = {role: own for role, own in beside.items() if role == VARIANCE}
    names = {role: reader.layout.names[reader.roles.companions.get(role, reader.roles.values)] for role in beside}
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
    if VARIANCE in beside and is_volatility(names[VARIANCE]):
        beside[VARIANCE] = beside[VARIANCE] ** 2
        notes.append("Squared the realised volatility.")
    if kind == "differences":
        values = np.diff(values, prepend=np.nan)
    return {"close" if kind == "prices" else RETURN: np.ascontiguousarray(values), **beside}, notes


def _labelled(history: History, rows: Rows, reader: ColumnReader) -> History:
    """Give the rows their dates. A file's are labelled by those, and a frame's by its own labels where they serve."""
    frame = reader.layout.table.frame
    positions = reader.positions(rows)
    if frame is None:
        labels = None if rows.times is None else pd.Index(rows.times, name="time")
        dates = reader.dates(rows)
        return replace(history, labels=labels) if dates is None else history.at_wall_clock(dates)
    own = _own_labels(frame)
    is_in_order = bool(np.all(positions[1:] > positions[:-1]))
    own = own if is_in_order and len(own) == len(positions) else own[positions]
    is_split = len(reader.roles.times) > 1 and not isinstance(own, pd.MultiIndex)
    if isinstance(own, pd.DatetimeIndex) and (own.is_unique or not is_split):
        dates = own
    elif (dates := reader.dates(rows)) is not None and (is_split or not is_in_order):
        return history.at_wall_clock(dates)
    lacks_night = dates is not None and "starts_at_open" in frame.attrs and frame.attrs["starts_at_open"] == str(own[0])
    return replace(history, labels=own, dates=dates, lacks_first_night=lacks_night).in_zone(frame.attrs.get("zone"))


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
        raise DataError(
            f"the price {price} in {rows.place(row)} is {'negative' if lowest else 'zero'}, so it has no log return. "
            f"If it marks a missing price, say so with missing='{price}' (--missing), or in a frame set it to NaN. If "
            "prices can go that low, use price differences with kind='differences' (--kind differences)"
        )


def _time_notes(reader: ColumnReader, history: History) -> list[str]:
    """Say where the dates came from, and which rows were skipped."""
    layout = reader.layout
    skipped = [f"Skipped {layout.first_row:,} rows of titles and headers."] * (layout.first_row > 1)
    if reader.times is None:
        return ["No dates were read, so the rows are taken as oldest first.", *skipped]
    columns = " and ".join(map(layout.label, reader.roles.times.values()))
    first, last = map(label_text, history.index[[0, -1]])
    return [f"Column {columns} holds {reader.times.spelling}, from {first} to {last}.", *skipped]
