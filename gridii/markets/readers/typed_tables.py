"""Frames, NumPy arrays and other tables whose columns have types, as raw tables."""

import datetime
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridii.errors import DataError
from gridii.markets.clock.dates import as_dates, plain_labels
from gridii.markets.readers.numbers import TEXT
from gridii.markets.readers.source import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, check_limit
from gridii.markets.readers.table import HEAD_ROWS, Cells, RawTable

_FRAME_HEAD = 40  # rows. A frame has no titles or footers, so few show what its columns hold


def cell_text(value: Any) -> str:
    """Write a typed value as a text file would hold it."""
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta) and 0 <= value.days < 1:  # the time since midnight
        return (datetime.datetime.min + datetime.timedelta(0, value.seconds, value.microseconds)).time().isoformat()
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value).strip()


def typed_cells(column: pd.Series | pd.Index) -> Cells:
    """Numbers and dates keep their types, and the rest becomes text."""
    if isinstance(column, pd.DatetimeIndex):
        return column
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
    if isinstance(column.dtype, pd.StringDtype):
        texts = pa.array(column.array, pa.large_string())
        texts = pc.utf8_trim_whitespace(texts.fill_null("") if texts.null_count else texts)
        return pd.Series(pd.arrays.ArrowStringArray(texts), copy=False)
    values = plain_labels(pd.Index(column))
    if (dates := as_dates(values)) is not None:
        return dates
    if pd.api.types.is_string_dtype(values) and values.dtype != object:
        return pd.Series(values, dtype=TEXT).fillna("").str.strip()
    return pd.Series(list(map(cell_text, values)), dtype=TEXT)


def _type_of(cells: Cells) -> str | None:
    if isinstance(cells, pd.Series):
        return None
    if cells.dtype.kind == "M":
        return "date"
    return "missing" if cells[0] != cells[0] and np.isnan(cells).all() else "number"


def typed_table(
    description: str,
    names: list[Hashable],
    heads: list[Cells],
    row_count: int,
    read_column: Callable[[int], Cells],
    length: int,
) -> RawTable:
    """Make a raw table of a format whose columns have types. ``heads`` hold ``length`` cells or more."""

    def head_column(k: int) -> list[str]:
        return list(map(cell_text, heads[k][:length].tolist()))

    def load(first_row: int, width: int, wanted: list[int]) -> list[Cells]:
        return list(map(read_column, wanted))

    return RawTable(description, [], row_count <= length, load, names, None, list(map(_type_of, heads)), head_column)


def frame_table(frame: pd.DataFrame, head_rows: int = _FRAME_HEAD) -> RawTable:
    """Make a raw table of a frame's columns, after the levels of its index unless that only counts the rows."""
    index = frame.index
    levels = [] if isinstance(index, pd.RangeIndex) else list(map(index.get_level_values, range(index.nlevels)))
    dtypes = list(frame.dtypes.values)
    if all(dtype in (np.float64, np.int64) for dtype in dtypes):  # the usual case, and a fast one
        columns = [own.astype(dtype, copy=False) for own, dtype in zip(frame.to_numpy(float).T, dtypes, strict=True)]
    else:
        columns = [typed_cells(column) for _, column in frame.items()]
    columns = [*map(typed_cells, levels), *columns]
    names = [*("" if level.name is None else level.name for level in levels), *frame.columns.tolist()]
    return replace(typed_table("a frame", names, columns, len(frame), columns.__getitem__, head_rows), frame=frame)


def array_table(stream: IO[bytes]) -> RawTable:
    """Read a .npy file with a vector or a matrix, once its header has shown that it is within the limits."""
    npy = np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject or len(shape) not in (1, 2) or not all(shape):
        raise DataError(f"it holds an array of shape {shape} and type {dtype}. Save a vector or a matrix of numbers")
    if len(shape) == 2 and shape[0] == 1:  # a single row is a series
        shape = shape[1:]
    check_limit(shape[0], MOST_ROWS, "rows")
    check_limit(shape[-1] if len(shape) == 2 else 1, MOST_COLUMNS, "columns")
    check_limit(int(np.prod(shape)) * dtype.itemsize, MOST_BYTES, "unpacked size")
    stream.seek(0)
    frame = pd.DataFrame(np.load(stream, allow_pickle=False).reshape(shape), copy=False)
    table = frame_table(frame if dtype.names else frame.set_axis([""] * frame.shape[1], axis=1), HEAD_ROWS)
    return replace(table, description="a NumPy array", frame=None)
