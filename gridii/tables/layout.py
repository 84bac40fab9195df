"""The layout of a table, judged from its first rows: where the data start, and what the columns are called and hold."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import folded, printable
from gridii.errors import DataError
from gridii.tables.header import Pair, column_names, first_data_row, is_comment, stated_names
from gridii.tables.numbers import is_missing, is_number, read_numbers
from gridii.tables.table import HEAD_ROWS, TEXT, Cells, NoRowsError, RawTable, cell_text
from gridii.tables.times import is_clock, is_date
from gridii.tables.vocabulary import HEADER, words

_ISO_DAY = re.compile(r"[12]\d{3}-[01]\d-[0-3]\d(?: \d\d:\d\d:\d\d)?")
_FEWEST_ROWS = 20  # of a table that another may follow. Fewer may be a preamble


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
    head_column
        Gives the cells of a column in the rows of data of the table's head.
    table
        The table itself, for what its head does not show.
    pairs
        Each column's field and ticker, if the header has both.
    """

    first_row: int
    names: list[str]
    kinds: list[str]
    head_column: Callable[[int], list[str]]
    table: RawTable
    pairs: list[Pair] | None = None

    @cached_property
    def words(self) -> list[frozenset[str]]:
        """The words in each column's name, spelled as in the vocabulary."""
        return [words(name) for name in self.names]

    def of_kind(self, *kinds: str) -> list[int]:
        return [k for k, kind in enumerate(self.kinds) if kind in kinds]

    def load(self, columns: Sequence[int]) -> dict[int, Cells]:
        """Give these columns' cells in all rows of data."""
        wanted = list(dict.fromkeys(columns))
        return (
            dict(zip(wanted, self.table.load(self.first_row, len(self.names), wanted), strict=True)) if wanted else {}
        )

    def label(self, k: int) -> str:
        """Name column k for a message, by its position if it has no name."""
        return repr(self.names[k]) if self.names[k] else str(k)

    def cells(self, k: int) -> list[str]:
        """Give the head's cells in column k, without the missing ones."""
        return [cell for cell in self.head_column(k) if not is_missing(cell)]

    def numbers(self, k: int) -> np.ndarray:
        """Read a number or NaN from each row of the head in column k. All are NaN if the decimal mark is ambiguous."""
        try:
            return read_numbers(pd.Series(self.head_column(k), dtype=TEXT)).values
        except DataError:
            return np.full(len(self.head_column(k)), np.nan)

    @cached_property
    def late_starters(self) -> set[int]:
        """The named columns that are empty in the head, and hold mostly numbers below it."""
        empty = [k for k in self.of_kind("missing") if self.names[k] and not self.table.is_whole]
        return {k for k, cells in self.load(empty).items() if _holds_numbers(cells)}

    def part(self, columns: list[int], names: list[str]) -> "TableLayout":
        """Some of the columns under these names, to choose among them. They are loaded by their old positions."""
        kinds = ["number" if self.kinds[k] == "missing" and k in self.late_starters else self.kinds[k] for k in columns]
        table = replace(self.table, is_whole=True)
        return TableLayout(self.first_row, names, kinds, lambda k: self.head_column(columns[k]), table)

    def _lines_up(self, row: list[str]) -> bool:
        """Tell whether a heading's cells stand above their columns. In a text, one with another number may not."""
        if self.table.separator == " ":
            return len(row) == len(self.names) and not is_comment(row)
        return self.table.separator is None or "number" not in self.kinds[len(row) :]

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
        headings = filter(self._lines_up, self.table.head[: self.first_row])
        below = {k for row in headings for k, cell in enumerate(row[: len(self.names)]) if folded(cell) == folded(text)}
        if len(below) == 1:
            return below.pop()
        named = [printable(name) for name in self.names if name]
        hint = nearest(text, named[:60]) if named else f"Give a position from 0 to {len(self.names) - 1}."
        raise DataError(f"it has no column {wanted!r}. {hint.rstrip('.')}")


def find_layout(table: RawTable) -> TableLayout:
    """Judge a table's layout from its head."""
    if (columns := table.typed) is not None:
        head_column = cache(lambda k: list(map(cell_text, columns[k][: table.typed_rows].tolist())))
        kinds = [_type_of(own) or _column_kind(list(map(_cell_kind, head_column(k)))) for k, own in enumerate(columns)]
        names, pairs = stated_names(table.names or [])
        return TableLayout(0, names, kinds, head_column, table, pairs)
    rows = table.head
    cell_kinds = [[_cell_kind(cell) for cell in row] for row in rows]
    typical = _typical_rows(table, cell_kinds)
    width = Counter(len(rows[i]) for i in typical).most_common(1)[0][0]
    cell_kinds = [_padded(row, width, "missing") for row in cell_kinds]
    kinds = [_column_kind([cell_kinds[i][k] for i in typical]) for k in range(width)]
    first_row = first_data_row(rows, cell_kinds, kinds) if table.names is None else 0
    names, pairs = column_names(rows, first_row, kinds) if table.names is None else stated_names(table.names)
    body = [_padded(rows[i], len(names), "") for i in range(first_row, len(rows)) if "number" in cell_kinds[i]]
    kinds = _padded(kinds, len(names), "missing")
    return TableLayout(first_row, names, kinds, lambda k: [row[k] for row in body], table, pairs)


def _type_of(cells: Cells) -> str | None:
    """The kind of a column whose type tells it."""
    if cells.dtype.kind not in "fiu":
        return "date" if cells.dtype.kind == "M" else None
    return "missing" if cells[0] != cells[0] and np.isnan(cells).all() else "number"


def _cell_kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    if _ISO_DAY.fullmatch(cell):  # the usual case, and a fast one
        return "date"
    if is_number(cell):
        return "number"
    if is_clock(cell):
        return "clock"
    return "date" if is_date(cell) else "text"


def _holds_numbers(cells: Cells) -> bool:
    return _column_kind([_cell_kind(str(cell)) for cell in pd.Series(cells).dropna().unique()[:HEAD_ROWS]]) == "number"


def _column_kind(cell_kinds: list[str]) -> str:
    counts = Counter(kind for kind in cell_kinds if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"


def _typical_rows(table: RawTable, cell_kinds: list[list[str]]) -> list[int]:
    """Pick rows that are surely data: the last two thirds of those with a number, since a title may have one too."""
    rows = [i for i, row in enumerate(cell_kinds) if "number" in row]
    if not rows:  # the numbers may start below the head
        dated = [i for i, row in enumerate(cell_kinds) if "date" in row]
        if table.is_whole or not (dated or table.names):
            has_header = any(name and name <= HEADER for row in table.head for name in map(words, row))
            raise (NoRowsError if table.is_whole and has_header else DataError)(
                "no column of numbers was found in its first rows. Check that it holds prices or returns"
            )
        rows = dated or list(range(len(cell_kinds)))
    rows = _first_table(table.head, cell_kinds, rows)
    return rows[len(rows) // 3 :]


def _first_table(head: list[list[str]], cell_kinds: list[list[str]], rows: list[int]) -> list[int]:
    """Leave out the rows below the header of a second table, which has another width."""
    for count in range(_FEWEST_ROWS, len(rows)):
        last, following = rows[count - 1 : count + 1]
        has_header = following - last > 1 and "text" in cell_kinds[following - 1][1:]
        if has_header and len(head[following - 1]) == len(head[following]) != len(head[last]):
            return rows[:count]
    return rows


def _padded(row: list[str], width: int, filler: str) -> list[str]:
    return row + [filler] * (width - len(row))
