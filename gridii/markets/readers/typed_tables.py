"""Workbooks, Parquet files, NumPy arrays and frames as raw tables."""

import datetime
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers.numbers import TEXT, is_number
from gridii.markets.readers.quiet import ignoring
from gridii.markets.readers.source import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, check_limit
from gridii.markets.readers.table import HEAD_ROWS, RawTable, head_length

Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]  # name → its rows
_MOST_SHEET_CELLS = 10_000_000


def cell_text(value: Any) -> str:
    """Write a typed value as a text file would hold it."""
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta) and 0 <= value.days < 1:  # the time since midnight
        return (datetime.datetime.min + datetime.timedelta(0, value.seconds, value.microseconds)).time().isoformat()
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value).strip()


def _xlsx_sheets(stream: IO[bytes]) -> Sheets:
    import openpyxl

    portfolio = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    for page in portfolio.worksheets:
        page.reset_dimensions()  # some writers state them wrongly
    return {page.title: partial(page.iter_rows, values_only=True) for page in portfolio.worksheets}


def _xls_sheets(stream: IO[bytes]) -> Sheets:
    import xlrd

    stream.seek(0)
    try:
        portfolio = xlrd.open_workbook(
            file_contents=stream.read(), logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
    except xlrd.XLRDError:
        raise DataError(
            "it is an encrypted workbook, or another Office file. Save it as a plain .xlsx or CSV"
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, portfolio.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        return cell.value if cell.ctype == xlrd.XL_CELL_TEXT else None

    def rows(name: str) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in portfolio.sheet_by_name(name).get_rows())

    return {name: partial(rows, name) for name in portfolio.sheet_names()}


def workbook_table(stream: IO[bytes], sheet: str | None, file_format: str) -> RawTable:
    """Read a sheet of an "xlsx" or "xls" workbook: the one that is named, or else the only one with data."""
    with ignoring(UserWarning, "openpyxl"):  # about styles, which do not matter here
        sheets = _xlsx_sheets(stream) if file_format == "xlsx" else _xls_sheets(stream)
        name = _choose_sheet(sheets, sheet)
        rows, has_numbers_as_text = _read_sheet(sheets[name]())

    def load(first_row: int, width: int, wanted: list[int]) -> list[pd.Series]:
        return [pd.Series([row[k] if k < len(row) else "" for row in rows[first_row:]], dtype=TEXT) for k in wanted]

    return RawTable(
        description=f"sheet {name!r} of a workbook",
        head=rows[:HEAD_ROWS],
        is_whole=len(rows) <= HEAD_ROWS,
        load=load,
        decimal=None if has_numbers_as_text else ".",
    )


def _choose_sheet(sheets: Sheets, wanted: str | None) -> str:
    if wanted is not None and wanted not in sheets:
        raise DataError(f"it has no sheet {wanted!r}. Its sheets are {list(sheets)}")
    if wanted:
        return wanted
    filled = [name for name, rows in sheets.items() if _holds_numbers(rows())]
    if len(filled) > 1:
        raise DataError(f"several sheets hold data: {filled}. Choose one with sheet= (--sheet)")
    return (filled or list(sheets))[0]


def _read_sheet(typed_rows: Iterable[Sequence[Any]]) -> tuple[list[list[str]], bool]:
    """Give a sheet's rows as text, and tell whether some of its numbers were stored as text."""
    rows = []
    cell_count = 0
    has_numbers_as_text = False
    for values in typed_rows:
        row = [cell_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        cell_count += len(row) + 1
        check_limit(len(row), MOST_COLUMNS, "columns")
        check_limit(cell_count, _MOST_SHEET_CELLS, "a sheet's cells")
        if not has_numbers_as_text:
            has_numbers_as_text = any(isinstance(value, str) and is_number(value.strip()) for value in values)
        rows.append(row)
    return rows, has_numbers_as_text


def _holds_numbers(rows: Iterable[Sequence[Any]]) -> bool:
    return sum(any(is_number(cell_text(value)) for value in row[:MOST_COLUMNS]) for row in islice(rows, 100)) > 2


def _as_text(column: pd.Series) -> pd.Series:
    if pd.api.types.is_string_dtype(column) and column.dtype != object:
        return column.astype(TEXT).fillna("").str.strip()
    return column.astype(object).map(cell_text).astype(TEXT)


def _typed_table(
    description: str, head: pd.DataFrame, row_count: int, read_column: Callable[[int], pd.Series], named: bool
) -> RawTable:
    """Make a raw table of a format whose columns have types. Numbers and dates keep theirs, and the rest is text."""

    def load(first_row: int, width: int, wanted: list[int]) -> list[pd.Series]:
        columns = [read_column(k).reset_index(drop=True) for k in wanted]
        return [column if column.dtype.kind in "fiuM" else _as_text(column) for column in columns]

    cells = [[cell_text(value) for value in row] for row in head.astype(object).itertuples(index=False)]
    names = [re.sub(r"^__index_level_\d+__$", "", str(name)) if named else "" for name in head.columns]
    return RawTable(description, cells, is_whole=row_count <= len(head), load=load, names=names)


def frame_table(frame: pd.DataFrame, head_rows: int) -> RawTable:
    """Make a raw table of a frame's columns."""
    return _typed_table("a frame", frame.head(head_rows), len(frame), lambda k: frame.iloc[:, k], named=True)


def _from_arrow(values: Any, field: Any) -> pd.Series:
    """Convert an Arrow column to pandas, with decimals as floats and periods as their first moments."""
    import pyarrow

    if pyarrow.types.is_decimal(field.type):
        return values.cast(pyarrow.float64()).to_pandas()
    # Periods are an extension type. Until pandas has listed it, they come as plain numbers.
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
        return pd.Series(pd.PeriodIndex.from_ordinals(values.to_numpy(), freq=frequency).to_timestamp())
    found = values.to_pandas(date_as_object=False)
    return found.dt.to_timestamp() if isinstance(found.dtype, pd.PeriodDtype) else found


def parquet_table(stream: IO[bytes]) -> RawTable:
    """Read the first rows of a Parquet file. Of the rest, only the columns that are asked for are ever read."""
    from pyarrow import parquet

    file = parquet.ParquetFile(stream)
    metadata = file.metadata
    schema = file.schema_arrow
    names = schema.names
    check_limit(metadata.num_rows, MOST_ROWS, "rows")
    check_limit(metadata.num_columns, MOST_COLUMNS, "columns")
    unpacked_size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    check_limit(unpacked_size, MOST_BYTES, "unpacked size")
    if not metadata.num_rows:
        raise DataError("it is empty. Check the export")

    def read_column(k: int) -> pd.Series:
        namesakes = file.read([names[k]], use_threads=False)
        earlier_namesakes = names[:k].count(names[k])
        return _from_arrow(namesakes.column(earlier_namesakes), schema.field(k))

    batch = next(file.iter_batches(head_length(len(names)), use_threads=False))
    head_columns = [_from_arrow(values, field) for values, field in zip(batch.columns, schema, strict=True)]
    head = pd.concat(head_columns, axis=1, keys=names)
    return _typed_table("a Parquet file", head, metadata.num_rows, read_column, named=True)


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
    head = frame.head(head_length(frame.shape[1]))
    return _typed_table("a NumPy array", head, len(frame), lambda k: frame.iloc[:, k], named=dtype.names is not None)
