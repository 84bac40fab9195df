"""Workbooks, Parquet files, NumPy arrays and frames as raw tables."""

import datetime
import io
import json
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.clock.dates import as_dates, plain_labels
from gridii.markets.readers.numbers import TEXT, is_number
from gridii.markets.readers.quiet import ignoring
from gridii.markets.readers.rows import NoRowsError
from gridii.markets.readers.source import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, check_limit
from gridii.markets.readers.table import HEAD_ROWS, Cells, RawTable, head_length

Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]  # name → its rows
_MOST_SHEET_CELLS = 10_000_000
_FRAME_HEAD = 40  # rows. A frame has no titles or footers, so few show what its columns hold


def cell_text(value: Any) -> str:
    """Write a typed value as a text file would hold it."""
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.isoformat(" ")
    if isinstance(value, datetime.timedelta) and 0 <= value.days < 1:  # the time since midnight
        return (datetime.datetime.min + datetime.timedelta(0, value.seconds, value.microseconds)).time().isoformat()
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value).strip()


def _xlsx_sheets(stream: IO[bytes]) -> Sheets:
    import openpyxl

    workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    for page in workbook.worksheets:
        page.reset_dimensions()  # some writers state them wrongly
    return {page.title: partial(page.iter_rows, values_only=True) for page in workbook.worksheets}


def _xls_sheets(stream: IO[bytes]) -> Sheets:
    import xlrd

    stream.seek(0)
    try:
        workbook = xlrd.open_workbook(
            file_contents=stream.read(), logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
    except xlrd.XLRDError:
        raise DataError(
            "it is an encrypted workbook, or another Office file. Save it as a plain .xlsx or CSV"
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, workbook.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        return cell.value if cell.ctype == xlrd.XL_CELL_TEXT else None

    def rows(name: str) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in workbook.sheet_by_name(name).get_rows())

    return {name: partial(rows, name) for name in workbook.sheet_names()}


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


def _cells(column: pd.Series | pd.Index) -> Cells:
    """Numbers and dates keep their types, and the rest becomes text."""
    if isinstance(column, pd.DatetimeIndex):
        return column
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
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


def _typed_table(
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
    dtypes = frame.dtypes.tolist()
    if all(dtype in (np.float64, np.int64) for dtype in dtypes):  # the usual case, and a fast one
        columns = [own.astype(dtype, copy=False) for own, dtype in zip(frame.to_numpy(float).T, dtypes, strict=True)]
    else:
        columns = [_cells(column) for _, column in frame.items()]
    columns = [*map(_cells, levels), *columns]
    names = [*("" if level.name is None else level.name for level in levels), *frame.columns.tolist()]
    return replace(_typed_table("a frame", names, columns, len(frame), columns.__getitem__, head_rows), frame=frame)


def _from_arrow(values: Any, field: Any) -> Cells:
    """Convert an Arrow column, with decimals as floats and periods as their first moments."""
    import pyarrow

    if pyarrow.types.is_decimal(field.type):
        return _cells(values.cast(pyarrow.float64()).to_pandas())
    # Periods are an extension type. Until pandas has listed it, they come as plain numbers.
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
        return _cells(pd.PeriodIndex.from_ordinals(values.to_numpy(), freq=frequency))
    return _cells(values.to_pandas(date_as_object=False))


def _parquet_name(name: str) -> Hashable:
    """Undo what pandas writes for an index without a name, and for a pair of names."""
    pair = re.fullmatch(r"\('([^']*)', '([^']*)'\)", name)
    return pair.groups() if pair else re.sub(r"^__index_level_\d+__$", "", name)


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
        raise NoRowsError("it is empty. Check the export")

    def read_column(k: int) -> Cells:
        namesakes = file.read([names[k]], use_threads=False)
        earlier_namesakes = names[:k].count(names[k])
        return _from_arrow(namesakes.column(earlier_namesakes), schema.field(k))

    batch = next(file.iter_batches(head_length(len(names)), use_threads=False))
    heads = [_from_arrow(values, field) for values, field in zip(batch.columns, schema, strict=True)]
    return _typed_table(
        "a Parquet file", list(map(_parquet_name, names)), heads, metadata.num_rows, read_column, len(batch)
    )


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
