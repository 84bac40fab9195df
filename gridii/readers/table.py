"""Files of every kind as one table: its first rows as text, and whole columns on request."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

HEAD_ROWS = 400
HEAD_CELLS = 40_000


@dataclass(frozen=True)
class RawTable:
    description: str
    head: list[list[str]]
    is_whole: bool  # whether the head holds every row
    # load(first row, number of columns, wanted columns) gives those columns, as trimmed text or as typed values.
    load: Callable[[int, int, list[int]], list[pd.Series]]
    names: list[str] | None = None  # where the format names its columns, and the head is all data
    decimal: str | None = None


def is_counter(cells: list[str]) -> bool:
    """Whether the cells number the rows."""
    if len(cells) < 3 or not all(re.fullmatch(r"\d{1,9}", cell) for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    return bool(np.all(steps == 1) or np.all(steps == -1) or (int(cells[0]) < 2 and np.all(steps > 0)))
