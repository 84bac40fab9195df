"""One form for frames and for files of every format: their first rows as text, and whole columns on request."""

import datetime
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridii._text import quoted
from gridii._times import as_dates, plain_labels
from gridii.errors import DataError

HEAD_ROWS = 400
HEAD_CELLS = 40_000  # a wide table's head has fewer rows

Cells = Any  # a column: a Series of trimmed text, an array of numbers, or a DatetimeIndex
MOST_BYTES = 2**30  # of a file, and of what it unpacks to
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000
TEXT = "string[pyarrow]"


class NoRowsError(DataError):
    """A column holds no values, as that of a holding does on its holiday."""


@contextmanager
def naming(name: Hashable) -> Iterator[None]:
    """Say in each error of the data which holding it is about."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"Holding {quoted(name)}: {error}") from None


@dataclass(frozen=True)
class RawTable:
    """A file's cells, before it is known which rows are data and what the columns hold.

    Attributes
    ----------
    description
        The format in words, for a note.
    head
        The first rows as text, with any titles and headers. A ``typed`` table needs none.
    is_whole
        Whether the head holds every row.
    load
        ``load(first_row, width, wanted)`` gives the wanted columns from that row on.
    names
        The columns' names, if the format states them. The head is then all data. A name may be a pair of a field and a
        ticker.
    decimal
        The decimal mark, if the format settles it.
    typed, typed_rows
        The columns of a format that has types, and the number of their rows that stand in for the head.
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
    typed: list[Cells] | None = None
    typed_rows: int = 0
    counts_from_1904: bool = False
    origin: str = "the frame"
    frame: pd.DataFrame | None = None
    separator: str | None = None
    blank_lines: Callable[[], list[int]] | None = None


def as_text(cells: Cells) -> pd.Series:
    """Write a column as text, with whole numbers as such."""
    return pd.Series(cells).astype(TEXT).fillna("").str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def check_limit(found: int, limit: int, what: str) -> None:
    """Refuse a file that has more than the limit of ``what``. A "size" is in bytes."""
    if found > limit:
        size = f"{limit // 2**20:,} MiB" if "size" in what else f"{limit:,}"
        raise DataError(f"it is too large: the limit on {what} is {size}. Keep only the rows and columns that you need")


def cell_text(value: Any) -> str:
    """Write a typed value as a text file would hold it."""
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta) and 0 <= value.days < 1:  # the time since midnight
        return (datetime.datetime.min + datetime.timedelta(0, value.seconds, value.microseconds)).time().isoformat()
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value).strip()


def typed_cells(column: pd.Series | pd.Index) -> Cells:
    """Numbers and dates keep their types, and the rest becomes text."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
    if isinstance(column.dtype, pd.StringDtype):  # the usual case, and a fast one
        texts = pa.array(column.array, pa.large_string())
        texts = pc.utf8_trim_whitespace(texts.fill_null("") if texts.null_count else texts)
        return pd.Series(pd.arrays.ArrowStringArray(texts), copy=False)
    if column.dtype != object and pd.api.types.is_string_dtype(column):
        return pd.Series(column.array, dtype=TEXT).fillna("").str.strip()
    values = plain_labels(column if isinstance(column, pd.Index) else pd.Index(column))
    dates = as_dates(values)
    return pd.Series(list(map(cell_text, values)), dtype=TEXT) if dates is None else dates


def table_of_rows(description: str, rows: list[list[str]], **known: Any) -> RawTable:
    """Make a raw table of rows of text, which may differ in length."""

    def load(first_row: int, width: int, wanted: list[int]) -> list[pd.Series]:
        return [pd.Series([row[k] if k < len(row) else "" for row in rows[first_row:]], dtype=TEXT) for k in wanted]

    widest = max(map(len, rows[:HEAD_ROWS]), default=0)
    length = np.clip(HEAD_CELLS // max(widest, 1), 20, HEAD_ROWS).item()
    return RawTable(description, rows[:length], len(rows) <= length, load, **known)


def frame_table(frame: pd.DataFrame, length: int = 40) -> RawTable:
    """Make a raw table of a frame's columns, after the levels of its index unless that only counts the rows.

    It has no titles or footers, so a short ``length`` of its rows shows what its columns hold.
    """
    index = frame.index
    levels = [] if isinstance(index, pd.RangeIndex) else list(map(index.get_level_values, range(index.nlevels)))
    dtypes = list(frame.dtypes.values)
    if all(dtype in (np.float64, np.int64) for dtype in dtypes):  # the usual case, and a fast one
        columns = [own.astype(dtype, copy=False) for own, dtype in zip(frame.to_numpy(float).T, dtypes, strict=True)]
    else:
        columns = [typed_cells(column) for _, column in frame.items()]
    columns = [*map(typed_cells, levels), *columns]
    names = [*("" if level.name is None else level.name for level in levels), *frame.columns.tolist()]

    def load(first_row: int, width: int, wanted: list[int]) -> list[Cells]:
        return [columns[k] for k in wanted]

    return RawTable("a frame", [], len(frame) <= length, load, names, typed=columns, typed_rows=length, frame=frame)


def is_counter(cells: list[str]) -> bool:
    """Tell whether the cells number the rows: in steps of one, or rising with gaps from 0 or 1."""
    if len(cells) < 3 or not all(re.fullmatch(r"\d{1,9}", cell) for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    return bool(np.all(steps == 1) or np.all(steps == -1) or (int(cells[0]) < 2 and np.all(steps > 0)))
