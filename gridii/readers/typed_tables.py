"""Workbooks, Parquet files and NumPy arrays as tables."""

import datetime
import re
import warnings
from collections.abc import Callable
from typing import IO, Any

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.readers.numbers import TEXT, is_number
from gridii.readers.source import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, check_limit
from gridii.readers.table import HEAD_CELLS, HEAD_ROWS, Table


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.isoformat(" ")
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value).strip()


def workbook_table(stream: IO[bytes], sheet: str | None) -> Table:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some writers state them wrongly
        if sheet is not None and sheet not in book.sheetnames:
            raise DataError(f"it has no sheet {sheet!r}. Its sheets are {book.sheetnames}")
        filled = [sheet] if sheet else [page.title for page in book.worksheets if _holds_numbers(page)]
        if len(filled) > 1:
            raise DataError(f"several sheets hold data: {filled}. Choose one with sheet= (--sheet)")
        rows, cells, textual = [], 0, False
        for values in book[(filled or book.sheetnames)[0]].iter_rows(values_only=True):
            row = [_cell(value) for value in values]
            while row and not row[-1]:
                row.pop()
            cells += len(row) + 1
            check_limit(len(row), MOST_COLUMNS, "columns")
            check_limit(cells, 10_000_000, "a sheet's cells")
            textual = textual or any(isinstance(value, str) and is_number(value.strip()) for value in values)
            rows.append(row)

    def load(first: int, width: int, wanted: list[int]) -> list[pd.Series]:
        return [pd.Series([row[k] if k < len(row) else "" for row in rows[first:]], dtype=TEXT) for k in wanted]

    description = f"sheet {(filled or book.sheetnames)[0]!r} of a workbook"
    return Table(description, rows[:HEAD_ROWS], len(rows) <= HEAD_ROWS, load, decimal=None if textual else ".")


def _holds_numbers(page: Any) -> bool:
    rows = page.iter_rows(max_row=100, values_only=True)
    return sum(any(is_number(_cell(value)) for value in row[:MOST_COLUMNS]) for row in rows) > 2


def _typed_table(
    description: str, head: pd.DataFrame, rows: int, column: Callable[[int], pd.Series], named: bool
) -> Table:
    def load(first: int, width: int, wanted: list[int]) -> list[pd.Series]:
        columns = [column(k).reset_index(drop=True) for k in wanted]
        return [c if c.dtype.kind in "fiuM" else c.map(_cell).astype(TEXT) for c in columns]

    cells = [[_cell(value) for value in row] for row in head.astype(object).itertuples(index=False)]
    names = [re.sub(r"^__index_level_\d+__$", "", str(name)) if named else "" for name in head.columns]
    return Table(description, cells, rows <= len(head), load, names)


def parquet_table(stream: IO[bytes]) -> Table:
    from pyarrow import parquet

    file = parquet.ParquetFile(stream)
    metadata, names = file.metadata, file.schema_arrow.names
    check_limit(metadata.num_rows, MOST_ROWS, "rows")
    check_limit(metadata.num_columns, MOST_COLUMNS, "columns")
    check_limit(
        sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)), MOST_BYTES, "unpacked size"
    )
    if not metadata.num_rows:
        raise DataError("it is empty. Check the export")
    head = next(file.iter_batches(max(min(HEAD_ROWS, HEAD_CELLS // len(names)), 20), use_threads=False))

    def column(k: int) -> pd.Series:
        return file.read([names[k]], use_threads=False).column(0).to_pandas(date_as_object=False)

    return _typed_table("a Parquet file", head.to_pandas(ignore_metadata=True), metadata.num_rows, column, named=True)


def array_table(stream: IO[bytes]) -> Table:
    header = (
        np.lib.format.read_array_header_1_0
        if np.lib.format.read_magic(stream) == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(stream)
    if dtype.hasobject or len(shape) not in (1, 2) or not all(shape):
        raise DataError(f"it holds an array of shape {shape} and type {dtype}. Save a vector or a matrix of numbers")
    shape = shape[1:] if shape[0] == 1 and len(shape) == 2 else shape
    check_limit(shape[0], MOST_ROWS, "rows")
    check_limit(shape[-1] if len(shape) == 2 else 1, MOST_COLUMNS, "columns")
    check_limit(int(np.prod(shape)) * dtype.itemsize, MOST_BYTES, "unpacked size")
    stream.seek(0)
    frame = pd.DataFrame(np.load(stream, allow_pickle=False).reshape(shape), copy=False)
    head = frame.head(max(min(HEAD_ROWS, HEAD_CELLS // frame.shape[1]), 20))
    return _typed_table("a NumPy array", head, len(frame), lambda k: frame.iloc[:, k], named=dtype.names is not None)
