"""One form for frames and for files of every format: their first rows as text, and whole columns on request."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

HEAD_ROWS = 400
HEAD_CELLS = 40_000  # a wide table's head has fewer rows

Cells = Any  # a column: a Series of trimmed text, an array of numbers, or a DatetimeIndex


@dataclass(frozen=True)
class RawTable:
    """A file's cells, before it is known which rows are data and what the columns hold.

    Attributes
    ----------
    description
        The format in words, for a note.
    head
        The first rows as text, with any titles and headers. A table with ``types`` needs none.
    is_whole
        Whether the head holds every row.
    load
        ``load(first_row, width, wanted)`` gives the wanted columns from that row on.
    names
        The columns' names, if the format states them. The head is then all data. A name may be a pair of a field and a
        ticker.
    decimal
        The decimal mark, if the format settles it.
    types
        What the format says that each column holds, as in ``TableLayout.kinds``, or None for text.
    head_column
        Gives the first cells of a column as text, in a table with ``types``.
    counts_from_1904
        Whether it is a workbook whose days do.
    origin
        The file and its format, for a note.
    frame
        The user's frame, if the table is one.
    separator
        What separates the cells of a text, if it has several columns.
    blank_lines
        For a text, gives the rows that have not even a separator or a pair of quotes.
    """

    description: str
    head: list[list[str]]
    is_whole: bool
    load: Callable[[int, int, list[int]], list[Cells]]
    names: Sequence[Hashable] | None = None
    decimal: str | None = None
    types: list[str | None] | None = None
    head_column: Callable[[int], list[str]] | None = None
    counts_from_1904: bool = False
    origin: str = "the frame"
    frame: pd.DataFrame | None = None
    separator: str | None = None
    blank_lines: Callable[[], list[int]] | None = None

    @property
    def is_comma_separated(self) -> bool:
        return self.separator == ","


def head_length(width: int) -> int:
    """Give the number of rows in the head of a table with so many columns."""
    return max(min(HEAD_ROWS, HEAD_CELLS // width), 20)


def is_counter(cells: list[str]) -> bool:
    """Tell whether the cells number the rows: in steps of one, or rising with gaps from 0 or 1."""
    if len(cells) < 3 or not all(re.fullmatch(r"\d{1,9}", cell) for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    return bool(np.all(steps == 1) or np.all(steps == -1) or (int(cells[0]) < 2 and np.all(steps > 0)))
