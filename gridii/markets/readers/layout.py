"""The layout of a table, judged from its first rows: where the data start, and what the columns are called and hold."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import printable
from gridii.errors import DataError
from gridii.markets.readers.dates import is_clock, is_date
from gridii.markets.readers.header import column_names, first_data_row
from gridii.markets.readers.numbers import TEXT, is_missing, is_number, read_numbers
from gridii.markets.readers.table import HEAD_ROWS, RawTable
from gridii.markets.readers.vocabulary import folded, words


@dataclass(frozen=True)
class TableLayout:
    """A table's columns, with enough of their cells to choose among them. A column is known by its position k.

    Attributes
    ----------
    first_row
        The row at which the data start, from 0.
    names
        Each column's name, or "" if it has none.
    kinds
        What most of each column's cells are: "number", "date", "clock", "text", or "missing" if all are.
    body
        The rows of data in the table's head.
    table
        The table itself, for what its head does not show.
    """

    first_row: int
    names: list[str]
    kinds: list[str]
    body: list[list[str]]
    table: RawTable

    @cached_property
    def words(self) -> list[set[str]]:
        """The words in each column's name, spelled as in the vocabulary."""
        return [words(name) for name in self.names]

    def label(self, k: int) -> str:
        """Name column k for a message, by its position if it has no name."""
        return repr(self.names[k]) if self.names[k] else str(k)

    def cells(self, k: int) -> list[str]:
        """Give the body's cells in column k, without the missing ones."""
        return [row[k] for row in self.body if not is_missing(row[k])]

    def numbers(self, k: int) -> np.ndarray:
        """Read a number or NaN from each row of the body in column k. All are NaN if the decimal mark is ambiguous."""
        try:
            return read_numbers(pd.Series([row[k] for row in self.body], dtype=TEXT)).values
        except DataError:
            return np.full(len(self.body), np.nan)

    def with_later_numbers(self, columns: list[int]) -> list[int]:
        """Keep those of these columns, which are empty in the head, that hold mostly numbers below it."""
        if self.table.is_whole or not columns:
            return []
        loaded = self.table.load(self.first_row, len(self.names), columns)
        return [k for k, cells in zip(columns, loaded, strict=True) if _holds_numbers(cells)]

    def find(self, wanted: str | int) -> int:
        """Find a column by its exact name, by that without case and accents, by its position, or by another heading."""
        text = str(wanted).strip()
        spellings = (str, folded) if isinstance(wanted, str) else ()
        for spelled in spellings:
            found = [k for k, name in enumerate(self.names) if spelled(name) == spelled(text)]
            if len(found) > 1:
                raise DataError(f"the columns at positions {found} are all called {text!r}. Give the position instead")
            if found:
                return found[0]
        if text.isdecimal() and int(text) < len(self.names):
            return int(text)
        headings = self.table.head[: self.first_row]
        below = {k for row in headings for k, cell in enumerate(row[: len(self.names)]) if folded(cell) == folded(text)}
        if len(below) == 1:
            return below.pop()
        named = [printable(name) for name in self.names if name]
        hint = nearest(text, named[:60]) if named else f"Give a position from 0 to {len(self.names) - 1}."
        raise DataError(f"it has no column {wanted!r}. {hint.rstrip('.')}")


def find_layout(table: RawTable) -> TableLayout:
    """Judge a table's layout from its head."""
    rows = table.head
    cell_kinds = [[_cell_kind(cell) for cell in row] for row in rows]
    typical = _typical_rows(table, cell_kinds)
    width = Counter(len(rows[i]) for i in typical).most_common(1)[0][0]
    cell_kinds = [_padded(row, width, "missing") for row in cell_kinds]
    kinds = [_column_kind([cell_kinds[i][k] for i in typical]) for k in range(width)]
    if table.names is None:
        first_row = first_data_row(rows, cell_kinds, kinds)
        names = column_names(rows, first_row, kinds)
    else:
        first_row = 0
        names = table.names
    body = [_padded(rows[i], len(names), "") for i in range(first_row, len(rows)) if "number" in cell_kinds[i]]
    return TableLayout(first_row, names, _padded(kinds, len(names), "missing"), body, table)


def _cell_kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    if is_number(cell):
        return "number"
    if is_clock(cell):
        return "clock"
    return "date" if is_date(cell) else "text"


def _holds_numbers(cells: pd.Series) -> bool:
    return _column_kind([_cell_kind(str(cell)) for cell in cells.dropna().unique()[:HEAD_ROWS]]) == "number"


def _column_kind(cell_kinds: list[str]) -> str:
    counts = Counter(kind for kind in cell_kinds if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"


def _typical_rows(table: RawTable, cell_kinds: list[list[str]]) -> list[int]:
    """Pick rows that are surely data: the last two thirds of those with a number, since a title may have one too."""
    rows = [i for i, row in enumerate(cell_kinds) if "number" in row]
    if not rows:  # the numbers may start below the head
        dated = [i for i, row in enumerate(cell_kinds) if "date" in row]
        if table.is_whole or not (dated or table.names):
            raise DataError("no column of numbers was found in its first rows. Check that it holds prices or returns")
        rows = dated or list(range(len(cell_kinds)))
    return rows[len(rows) // 3 :]


def _padded(row: list[str], width: int, filler: str) -> list[str]:
    return row + [filler] * (width - len(row))
