"""Reading whole columns of a table, once it is known which of them holds what."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import printable
from gridii.errors import DataError
from gridii.markets.readers.cleaning import (
    ParsedColumn,
    data_rows,
    drop_closed,
    drop_repeats,
    has_times_of_day,
    put_in_order,
)
from gridii.markets.readers.kinds import kind_of
from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.numbers import TEXT, Numbers, ambiguous_mark, read_numbers
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.rows import Rows
from gridii.markets.readers.stamps import join_stamps
from gridii.markets.readers.table import RawTable
from gridii.markets.readers.time_parts import TimeColumns
from gridii.markets.readers.times import read_times


class Roles(NamedTuple):
    """The positions of the columns to read."""

    times: TimeColumns
    values: int  # the prices or returns
    reason: str  # why that column was chosen, in brackets for a note. It may be empty
    asset: int | None  # names each row's asset
    companions: dict[str, int]  # by role, such as "high"
    returns: int | None  # stands beside a price that may not be adjusted
    previous_close: int | None  # likewise

    @property
    def columns(self) -> list[int]:
        """All the positions, each once."""
        positions = [*self.times.values(), self.values, self.asset, *self.companions.values(), self.returns]
        positions.append(self.previous_close)
        return list(dict.fromkeys(k for k in positions if k is not None))


class ColumnReader:
    """The cells of the columns that have a role, with their times. It needs the file open only while it is made."""

    def __init__(
        self, table: RawTable, layout: TableLayout, roles: Roles, options: ReadOptions, further: Sequence[int] = ()
    ) -> None:
        self.table = table
        self.layout = layout
        self.roles = roles
        self.options = options
        self.decimal = options.decimal or table.decimal
        positions = list(dict.fromkeys([*roles.columns, *further]))
        self.cells = dict(zip(positions, table.load(layout.first_row, len(layout.names), positions), strict=True))
        self.of_ticker = None if options.ticker is None else self._mark_ticker(options.ticker)
        self._read_times()

    def _read_times(self) -> None:
        self.stamps = join_stamps({part: self.cells[k] for part, k in self.roles.times.items()})
        self.times = None if self.stamps is None else read_times(self.stamps, self.options.date_order)

    def for_roles(self, roles: Roles, options: ReadOptions) -> "ColumnReader":
        """Read another asset, whose columns were among the ``further`` ones, with nothing loaded again."""
        other = copy.copy(self)
        other.roles = roles
        other.options = options
        other.of_ticker = None if options.ticker is None else self._mark_ticker(options.ticker)
        if roles.times != self.roles.times:
            other._read_times()
        return other

    def clean_rows(self, k: int, missing: tuple[str, ...], kind: str | None) -> tuple[Rows, str]:
        """Read column k as one value for each time, oldest first, and tell its kind unless that is given."""
        name = self.layout.names[k]
        numbers = self._numbers(k, missing)
        times = None if self.times is None else self.times.values
        column = ParsedColumn(name, self.cells[k], numbers, self.stamps, times)
        rows = data_rows(column, self.layout.first_row, self.of_ticker, self.options.date_order is not None)
        if self.roles.asset is not None:
            _require_one_asset(self._cells_beside(rows, self.roles.asset))
        put_in_order(rows, self.times is None or self.times.certain)
        if self.options.every is None or self.options.duplicates or not has_times_of_day(rows):
            drop_repeats(rows, self.options.duplicates)
        kind = kind or kind_of(rows.values, name)
        if numbers.scale_in_warning:
            self._doubt_scale(rows, kind, example=str(self._cells_beside(rows, k).iloc[0]))
        if self.options.drop_closed:
            drop_closed(rows, are_prices=kind != "returns")
        return rows, kind

    def values_beside(self, rows: Rows, k: int, missing: tuple[str, ...]) -> np.ndarray:
        """Read column k in these rows alone, with NaN where a cell is missing or cannot be read."""
        return read_numbers(self._cells_beside(rows, k), self.decimal, missing).values

    def _cells_beside(self, rows: Rows, k: int) -> pd.Series:
        return self.cells[k].iloc[rows.row_numbers - self.layout.first_row - 1]

    def _numbers(self, k: int, missing: tuple[str, ...]) -> Numbers:
        """Read the numbers of column k. One without a time, as in a footer, has no say in the decimal mark."""
        cells = self.cells[k]
        numbers = read_numbers(cells, self.decimal, missing)
        if self.times is None or cells.dtype.kind in "fiu":
            return numbers
        untimed = pd.isna(self.times.values)
        if not np.isfinite(numbers.values[untimed]).any():
            return numbers
        timed = read_numbers(cells.mask(untimed, ""), self.decimal, missing)
        return timed._replace(
            values=np.where(untimed, numbers.values, timed.values),
            unreadable=np.where(untimed, numbers.unreadable, timed.unreadable),
        )

    def _doubt_scale(self, rows: Rows, kind: str, example: str) -> None:
        """Record or raise the error that values such as 1,234 may be a thousand times larger or smaller."""
        by_commas = self.table.is_comma_separated
        if by_commas and "," not in example:  # a point in such a file is a decimal mark
            return
        rows.scale_error = ambiguous_mark(example)
        if kind != "prices" and not by_commas:  # log returns do not depend on the scale
            raise rows.scale_error

    def _mark_ticker(self, ticker: str | int) -> np.ndarray:
        """Mark the rows of this ticker, in another case only if there are none in its own."""
        if self.roles.asset is None:
            raise DataError("it has no column that names each row's asset. Leave out ticker, and choose with column=")
        assets = self.cells[self.roles.asset].astype(TEXT).fillna("").str.removesuffix(".0")
        for same in assets == str(ticker), assets.str.lower() == str(ticker).lower():
            if same.any():
                return same.to_numpy(bool)
        hint = printable(nearest(ticker, list(assets.unique()[:60])))
        raise DataError(f"it has no rows of {ticker!r}. {hint.rstrip('.')}")


def _require_one_asset(cells: pd.Series) -> None:
    assets = [str(cell) for cell in cells.dropna().unique() if str(cell)]
    if len(assets) > 1:
        raise DataError(
            f"its rows belong to {len(assets):,} assets, such as {assets[0]!r:.30} and {assets[1]!r:.30}. Choose one "
            "with ticker= (--ticker), or delete that column if the asset was only renamed"
        )
