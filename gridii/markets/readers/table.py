"""One form for files of every format: their first rows as text, and whole columns on request."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

HEAD_ROWS = 400
HEAD_CELLS = 40_000  # a wide table's head has fewer rows


@dataclass(frozen=True)
class RawTable:
    """A file's cells, before it is known which rows are data and what the columns hold.

    Attributes
    ----------
    description
        The format in words, for a note.
    head
        The first rows as text, with any titles and headers.
    is_whole
        Whether the head holds every row.
    load
        ``load(first_row, width, wanted)`` gives the wanted columns from that row on, as trimmed text or typed values.
    names
        The columns' names, if the format states them. The head is then all data.
    decimal
        The decimal mark, if the format settles it.
    """

    description: str
    head: list[list[str]]
    is_whole: bool
    load: Callable[[int, int, list[int]], list[pd.Series]]
    names: list[str] | None = None
    decimal: str | None = None

    @property
    def is_comma_separated(self) -> bool:
        return "commas" in self.description


def head_length(width: int) -> int:
    """Give the number of rows in the head of a table with so many columns."""
    return max(min(HEAD_ROWS, HEAD_CELLS // width), 20)


def is_counter(cells: list[str]) -> bool:
    """Tell whether the cells number the rows: in steps of one, or rising with gaps from 0 or 1."""
    if len(cells) < 3 or not all(re.fullmatch(r"\d{1,9}", cell) for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    return bool(np.all(steps == 1) or np.all(steps == -1) or (int(cells[0]) < 2 and np.all(steps > 0)))
