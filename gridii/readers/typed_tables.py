"""Workbooks, Parquet files and NumPy arrays as tables."""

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
from gridii.readers.numbers import TEXT, is_number
from gridii.readers.quiet import ignoring
from gridii.readers.source import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, check_limit
from gridii.readers.table import HEAD_CELLS, HEAD_ROWS, RawTable

Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]  # name → its rows


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value is not pd.NaT:
        return value.isoformat(" ")
    return "" if value is None or value is pd.NaT or value is pd.NA else str(value).strip()


def _xlsx_sheets(stream: IO[bytes]) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    for page in book.worksheets:
        page.reset_dimensions()  # some writers state them wrongly
    return {page.title: partial(page.iter_rows, values_only=True) for page in book.worksheets}


def _xls_sheets(stream: IO[bytes]) -> Sheets:
    import xlrd

    stream.seek(0)
    try:
        book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO(), on_demand=True, ragged_rows=True)
    except xlrd.XLRDError:
        raise DataError(
            "it is an encrypted workbook, or another Office file. Save it as a plain .xlsx or CSV"
        ) from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return int(cell.value) if cell.value.is_integer() else cell.value
        return cell.value if cell.ctype == xlrd.XL_CELL_TEXT else None

    def rows(name: str) -> Iterator[list[Any]]:
        return (list(map(value, row)) for row in book.sheet_by_name(name).get_rows())

    return {name: partial(rows, name) for name in book.sheet_names()}


def workbook_table(stream: IO[bytes], sheet: str | None, form: str) -> RawTable:
    with ignoring(UserWarning, "openpyxl"):  # about styles, which do not matter here
        sheets = _xlsx_sheets(stream) if form == "xlsx" else _xls_sheets(stream)
        if sheet is not None and sheet not in sheets:
            raise DataError(f"it has no sheet {sheet!r}. Its sheets are {list(sheets)}")
        filled = [sheet] if sheet else [name for name, own in sheets.items() if _holds_numbers(own())]
        if len(filled) > 1:
            raise DataError(f"several sheets hold data: {filled}. Choose one with sheet= (--sheet)")
        rows, cells, textual, name = [], 0, False, (filled or list(sheets))[0]
        for values in sheets[name]():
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

    description = f"sheet {name!r} of a workbook"
    return RawTable(description, rows[:HEAD_ROWS], len(rows) <= HEAD_ROWS, load, decimal=None if textual else ".")


def _holds_numbers(rows: Iterable[Sequence[Any]]) -> bool:
    return sum(any(is_number(_cell(value)) for value in row[:MOST_COLUMNS]) for row in islice(rows, 100)) > 2


def _typed_table(
    description: str, head: pd.DataFrame, rows: int, column: Callable[[int], pd.Series], named: bool
) -> RawTable:
    def load(first: int, width: int, wanted: list[int]) -> list[pd.Series]:
        columns = [column(k).reset_index(drop=True) for k in wanted]
        return [c if c.dtype.kind in "fiuM" else c.map(_cell).astype(TEXT) for c in columns]

    cells = [[_cell(value) for value in row] for row in head.astype(object).itertuples(index=False)]
    names = [re.sub(r"^__index_level_\d+__$", "", str(name)) if named else "" for name in head.columns]
    return RawTable(description, cells, rows <= len(head), load, names)


def _from_arrow(values: Any, field: Any) -> pd.Series:
    """pandas's periods are an extension type. Until pandas has listed it, they come as plain numbers."""
    import pyarrow

    if pyarrow.types.is_decimal(field.type):
        return values.cast(pyarrow.float64()).to_pandas()
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"]
        return pd.Series(pd.PeriodIndex.from_ordinals(values.to_numpy(), freq=frequency).to_timestamp())
    found = values.to_pandas(date_as_object=False)
    return found.dt.to_timestamp() if isinstance(found.dtype, pd.PeriodDtype) else found


def parquet_table(stream: IO[bytes]) -> RawTable:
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
        namesakes = file.read([names[k]], use_threads=False)
        return _from_arrow(namesakes.column(names[:k].count(names[k])), file.schema_arrow.field(k))

    first = pd.concat(
        [_from_arrow(*pair) for pair in zip(head.columns, file.schema_arrow, strict=True)], axis=1, keys=names
    )
    return _typed_table("a Parquet file", first, metadata.num_rows, column, named=True)


def array_table(stream: IO[bytes]) -> RawTable:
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
