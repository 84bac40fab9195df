"""Giving a table's columns their roles, and reading them whole.

A frame gets the rules of a file, but is the user's own work. So where its times cannot be used its order stands, and
rows that share a time are all kept.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers import cleaning
from gridii.markets.readers.cleaning import Rows
from gridii.markets.readers.history import PREVIOUS_CLOSE
from gridii.markets.readers.time_columns import TimeColumns, join_stamps, own_time_columns, time_columns
from gridii.markets.readers.value_columns import (
    companion_columns,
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
