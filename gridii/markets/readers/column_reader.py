"""Giving a table's columns their roles, and reading them whole.

A frame gets the rules of a file, but is the user's own work. So where its times cannot be used its order stands, and
rows that share a time are all kept.
"""

import copy
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import printable
from gridii.errors import DataError
from gridii.markets.readers import cleaning
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.cleaning import Rows
from gridii.markets.readers.history import PREVIOUS_CLOSE
from gridii.markets.readers.kinds import kind_of
from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.numbers import Numbers, ambiguous_mark, read_numbers
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.time_columns import TimeColumns, as_text, join_stamps, own_time_columns, time_columns
from gridii.markets.readers.times import TimeColumn, read_times
from gridii.markets.readers.value_columns import companion_columns, previous_close_column, return_column, value_column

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


def spelling_of(wanted: Hashable, names: Sequence[str] | dict) -> str | None:
    """Find a name, in another case only if there is none in its own."""
    text = str(wanted).removesuffix(".0") if isinstance(wanted, float) else str(wanted)
    return text if text in names else next((name for name in names if name.lower() == text.lower()), None)


class ColumnReader:
    """The cells of the columns that have a role, with their times. It needs the file open only while it is made."""

    def __init__(self, layout: TableLayout, roles: Roles, options: ReadOptions, further: Sequence[int] = ()) -> None:
        self.layout = layout
        self.roles = roles
        self.options = options
        self._decimal = options.decimal or layout.table.decimal
        self._is_frame = layout.table.frame is not None
        self._selected: np.ndarray | None = None  # the rows of one asset
        self._known_numbers: dict[tuple[int, tuple[str, ...]], Numbers] = {}
        wanted = list(dict.fromkeys([*roles.columns, *further]))
        self.cells = dict(zip(wanted, layout.table.load(layout.first_row, len(layout.names), wanted), strict=True))
        self._read_times()

    def _read_times(self) -> None:
        self._stamps = join_stamps({part: self.cells[k] for part, k in self.roles.times.items()})
        self.times: TimeColumn | None = None
        self._has_dates = True
        if self._stamps is None:
            return
        after = self.options.after
        near = None if after is None or after.dates is None else after.dates[-1]
        try:
            self.times = read_times(self._stamps, self.options.date_order, near)
        except DataError:
            if not self._is_frame or self.options.needs_dates:
                raise
            self._has_dates = False  # either order of day and month tells the order of the rows
            self.times = cleaning.either_reading(self._stamps)
        if self.times and self.layout.table.counts_from_1904 and self.times.spelling in _DAY_COUNTS:
            shifted = read_times(read_numbers(self._stamps).values + _DAYS_TO_1904)
            self.times = shifted if shifted.spelling == _DAY_COUNTS[0] else self.times
        if self._is_frame and self.times and not cleaning.are_an_axis(self.times.values):
            self.times = None

    def of_asset(self, roles: Roles, rows: np.ndarray | None) -> Self:
        """Read other columns, which were among the ``further`` ones, or only some rows, with nothing loaded again."""
        other = copy.copy(self)
        other.roles = roles
        other._selected = rows
        if roles.times != self.roles.times:
            other._read_times()
        return other

    def of_ticker(self, ticker: str | int) -> Self:
        if self.roles.asset is None:
            raise DataError("it has no column that names each row's asset. Leave out ticker, and choose with column=")
        if (name := spelling_of(ticker, self._tickers)) is None:
            hint = printable(nearest(ticker, list(self._tickers)[:60]))
            raise DataError(f"it has no rows of {ticker!r}. {hint.rstrip('.')}")
        return self.of_asset(self.roles._replace(asset=None), self._tickers[name])

    @cached_property
    def _tickers(self) -> dict[str, np.ndarray]:
        assert self.roles.asset is not None
        return ticker_rows(self.cells[self.roles.asset])

    def clean_rows(self, k: int, missing: tuple[str, ...], kind: str | None) -> tuple[Rows, str]:
        """Read column k as one value for each time, oldest first, and tell its kind unless that is given."""
        options = self.options
        numbers = self._numbers(k, missing)
        times = None if self.times is None else self.times.values
        row_numbers = np.arange(len(numbers.values), dtype=np.int32) if self._selected is None else self._selected
        column = cleaning.ParsedColumn(self.layout.names[k], self.cells[k], numbers, self._stamps, times)
        column = column if self._selected is None else column.rows(self._selected)
        rows = cleaning.data_rows(
            column, row_numbers + self.layout.first_row + 1, options.date_order is not None, bool(options.duplicates)
        )
        if self.roles.asset is not None:
            assets = self.cells[self.roles.asset].take(self.positions(rows))
            if not self._is_frame or cleaning.share_their_times(rows, assets):
                _require_one_asset(assets)
        if not (self._is_frame and cleaning.only_the_clocks_go_back(rows)):
            were_mixed = cleaning.put_in_order(rows, self.times is None or self.times.certain)
            if options.every is None or options.duplicates or not cleaning.has_times_of_day(rows):
                cleaning.drop_repeats(rows, options.duplicates, may_keep_all=self._is_frame and not were_mixed)
        kind = kind or kind_of(
            rows.values,
            self.layout.names[k] if self.roles.name_tells_kind else "",
            options.after,
            by_sign=self._is_frame,
        )
        if numbers.scale_in_warning:
            self._doubt_scale(rows, kind, example=str(self.cells[k].iloc[self.positions(rows)[0]]))
        if options.drop_closed:
            cleaning.drop_closed(rows, are_prices=kind != "returns")
        return rows, kind

    def positions(self, rows: Rows) -> np.ndarray:
        """Where the rows stand among the cells."""
        return rows.row_numbers - (self.layout.first_row + 1)

    def values_beside(self, rows: Rows, k: int, missing: tuple[str, ...]) -> np.ndarray:
        """Read column k in these rows alone, with NaN where a cell is missing or cannot be read."""
        return read_numbers(self.cells[k].take(self.positions(rows)), self._decimal, missing).values

    def dates(self, rows: Rows) -> pd.DatetimeIndex | None:
        """The rows' dates, with their zone if that is known."""
        if self.times is None or self.times.values.dtype.kind != "M" or not self._has_dates:
            return None
        zones = self.times.zones
        return pd.DatetimeIndex(rows.times, name="date") if zones is None else zones.dates(self.positions(rows))

    def _numbers(self, k: int, missing: tuple[str, ...]) -> Numbers:
        """Read the numbers of column k. One without a time, as in a footer, has no say in the decimal mark."""
        if known_numbers := self._known_numbers.get((k, missing)):
            return known_numbers
        cells = self.cells[k]
        numbers = read_numbers(cells, self._decimal, missing)
        if self.times is not None and cells.dtype.kind not in "fiu":
            untimed = pd.isna(self.times.values)
            if np.isfinite(numbers.values[untimed]).any():
                timed = read_numbers(cells.mask(untimed, ""), self._decimal, missing)
                numbers = timed._replace(
                    values=np.where(untimed, numbers.values, timed.values),
                    unreadable=np.where(untimed, numbers.unreadable, timed.unreadable),
                )
        if self._selected is not None:  # the next asset needs them too
            self._known_numbers[k, missing] = numbers
        return numbers

    def _doubt_scale(self, rows: Rows, kind: str, example: str) -> None:
        """Record or raise the error that values such as 1,234 may be a thousand times larger or smaller."""
        by_commas = self.layout.table.is_comma_separated
        if by_commas and "," not in example:  # a point in such a file is a decimal mark
            return
        rows.scale_error = ambiguous_mark(example)
        if kind != "prices" and not by_commas:  # log returns do not depend on the scale
            raise rows.scale_error


def _require_one_asset(cells: pd.Series) -> None:
    assets = list(ticker_rows(cells))
    if len(assets) > 1:
        raise DataError(
            f"its rows belong to {len(assets):,} assets, such as {assets[0]!r:.30} and {assets[1]!r:.30}. Select one, "
            "as ticker= (--ticker) does, or delete that column if the asset was only renamed"
        )
