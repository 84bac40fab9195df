"""Workbooks, Parquet files and NumPy arrays as raw tables.

A small file of these kinds can hold a great deal, so each is measured against the limits before it is decoded.
"""

import re
import zipfile
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridii.errors import DataError
from gridii.tables.numbers import is_number
from gridii.tables.table import (
    HEAD_ROWS,
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    NoRowsError,
    RawTable,
    cell_text,
    check_limit,
    frame_table,
    table_of_rows,
)

_MOST_CELLS = 10_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*><(?:\w+:)?[vfi]')
_BARE_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')
_LONGEST_CELL = 100  # characters of a Parquet file's text that are kept


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def _checked_parts(stream: IO[bytes]) -> dict[str, bytes]:
    """Give an xlsx file's XML by name. A sheet is loaded whole up to its last cell, so that is what is limited."""
    with zipfile.ZipFile(stream) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if name.startswith("xl/work")}
    for xml in parts.values():
        if cells := _FILLED_CELL.findall(xml):
            width = max(map(_column_number, {letters for letters, _ in cells}))
            check_limit(width, MOST_COLUMNS, "columns")
            check_limit(width * max(int(row) for _, row in cells), _MOST_CELLS, "a sheet's cells")
    return parts


def _text_of(value: Any) -> str:
    """A workbook stores whole numbers as floats."""
    return cell_text(int(value) if isinstance(value, float) and value.is_integer() else value)


def _choose_sheet(book: Any, fewest_rows: int) -> str:
    """Find the only sheet with data. A hidden one counts only if no other has any."""
    heads = {name: book.get_sheet_by_name(name).to_python(nrows=100) for name in book.sheet_names}
    counts = {name: sum(any(is_number(str(cell)) for cell in row) for row in rows) for name, rows in heads.items()}
    filled = [name for name, count in counts.items() if count >= min(fewest_rows, max(counts.values()))]
    visible = [own.name for own in book.sheets_metadata if own.visible == own.visible.Visible]
    filled = [name for name in filled if name in visible] or filled
    if len(filled) > 1 and counts[filled[0]]:
        raise DataError(f"several sheets hold data: {filled}. Choose one with sheet= (--sheet)")
    return filled[0]


def workbook_table(stream: IO[bytes], wanted: str | None, file_format: str, fewest_rows: int) -> RawTable:
    """Read a sheet of an "xlsx" or "xls" workbook. A formula without a stored value stays, for an error to name it."""
    from python_calamine import CalamineWorkbook

    parts = _checked_parts(stream) if file_format == "xlsx" else {}
    stream.seek(0)
    book = CalamineWorkbook.from_filelike(stream)
    name = _choose_sheet(book, fewest_rows) if wanted is None else wanted
    if name not in book.sheet_names:
        raise DataError(f"it has no sheet {name!r}. Its sheets are {book.sheet_names}")
    values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    rows = [list(map(_text_of, row)) for row in values]
    xml = parts.get(f"xl/worksheets/sheet{book.sheet_names.index(name) + 1}.xml", b"")
    for letters, number, formula in _BARE_FORMULA.findall(xml):
        k = _column_number(letters) - 1
        for row in rows[int(number) - 1 : int(number)]:
            row[k : k + 1] = [f"={formula.decode()}"]
    has_numbers_as_text = any(isinstance(cell, str) and is_number(cell.strip()) for row in values for cell in row)
    table = table_of_rows(f"sheet {name!r} of a workbook", rows, decimal=None if has_numbers_as_text else ".")
    return replace(table, counts_from_1904=bool(re.search(rb'date1904="[1t]', parts.get("xl/workbook.xml", b""))))


def _from_arrow(values: Any) -> pd.Series:
    """Convert an Arrow column, with decimals as floats, and text cut short before it is repeated."""
    values = values.combine_chunks()
    if pa.types.is_dictionary(values.type) and "string" in str(values.type):
        values = pc.utf8_slice_codeunits(values.dictionary, 0, _LONGEST_CELL).take(values.indices)
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.float64())
    if pa.types.is_time64(values.type):  # Python's times have no nanoseconds
        values = values.cast(pa.time64("us"), safe=False)
    return pa.table([values], ["cells"]).to_pandas(date_as_object=False)["cells"]


def _label(name: str) -> Any:
    """Undo what pandas writes for an index without a name, and for a pair of names."""
    pair = re.fullmatch(r"\('([^']*)', '([^']*)'\)", name)
    return pair.groups() if pair else re.sub(r"^__index_level_\d+__$", "", name)


def parquet_table(stream: IO[bytes]) -> RawTable:
    """Read a Parquet file, but for the columns that cannot be a time, a name or a number."""
    import pandas.core.arrays.arrow.extension_types  # noqa: F401, without which periods come as plain numbers
    from pyarrow import parquet

    metadata = parquet.read_metadata(stream)
    groups = list(map(metadata.row_group, range(metadata.num_row_groups)))
    chunks = [group.column(k) for group in groups for k in range(metadata.num_columns)]
    check_limit(metadata.num_rows, MOST_ROWS, "rows")
    check_limit(metadata.num_rows, max(20 * stream.seek(0, 2), 100_000), "rows in a Parquet file of its length")
    check_limit(metadata.num_columns, MOST_COLUMNS, "columns")
    size = sum(max(own.total_uncompressed_size, 8 * own.num_values) for own in chunks)
    check_limit(size, MOST_BYTES, "unpacked size")
    if not metadata.num_rows:
        raise NoRowsError("it is empty. Check the export")
    schema = metadata.schema.to_arrow_schema()
    fields = [own for own in schema if not own.type.num_fields and "binary" not in str(own.type)]
    by_differences = {own.path_in_schema for own in chunks if "BYTE_ARRAY" in str(own.encodings)}
    texts = [own.name for own in fields if "string" in str(own.type) and own.name not in by_differences]
    file = parquet.ParquetFile(stream, read_dictionary=texts, coerce_int96_timestamp_unit="us")
    table = file.read(list(dict.fromkeys(own.name for own in fields)), use_threads=False)
    frame = pd.concat(list(map(_from_arrow, table.columns)), axis=1)
    names = list(map(_label, table.column_names))
    return replace(frame_table(frame, HEAD_ROWS), description="a Parquet file", names=names, frame=None)


def array_table(stream: IO[bytes]) -> RawTable:
    """Read a .npy file with a vector or a matrix. A single row is a series."""
    array = np.load(stream, allow_pickle=False)
    if array.ndim not in (1, 2) or not array.size:
        raise DataError(f"it holds an array of shape {array.shape}. Save a vector or a matrix of numbers")
    frame = pd.DataFrame(array.ravel() if len(array) == 1 else array, copy=False)
    check_limit(len(frame), MOST_ROWS, "rows")
    check_limit(frame.shape[1], MOST_COLUMNS, "columns")
    table = frame_table(frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1), HEAD_ROWS)
    return replace(table, description="a NumPy array", frame=None)
