"""Files of every kind as one table: its first rows as text, and whole columns on request."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.series.dates import is_clock, is_date, numeric_times
from gridii.series.numbers import TEXT, is_missing, is_number
from gridii.series.source import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, check_limit

_HEAD_ROWS = 400
_HEAD_CELLS = 40_000
_LONGEST_LINE = 2**20
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


@dataclass(frozen=True)
class Table:
    description: str
    head: list[list[str]]
    is_whole: bool  # whether the head holds every row
    # load(first row, number of columns, wanted columns) gives those columns, as trimmed text or as typed values.
    load: Callable[[int, int, list[int]], list[pd.Series]]
    names: list[str] | None = None  # where the format names its columns, and the head is all data
    decimal: str | None = None


def _split(line: str, separator: str | None) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator or "\x1f", skipinitialspace=True), [])]


def is_counter(cells: list[str]) -> bool:
    """Whether the cells number the rows."""
    if len(cells) < 3 or not all(re.fullmatch(r"\d{1,9}", cell) for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    return bool(np.all(steps == 1) or np.all(steps == -1) or (int(cells[0]) < 2 and np.all(steps > 0)))


def _separator(lines: list[str]) -> str | None:
    """None stands for a single column."""
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 3 :][:60]
    for separator in "\t;|":
        if sum(len(_split(line, separator)) > 1 for line in body) > 0.6 * len(body):
            return separator

    def understood(separator: str | None) -> float:
        rows = [_split(line, separator)[:12] for line in body]
        known = [[is_number(c) or is_date(c) or is_clock(c) or is_missing(c) for c in row] for row in rows]
        return round(
            float(
                np.median([float(np.mean(row)) for row in known if any(row)] or [0])
                * np.mean([any(row) for row in known])
            ),
            1,
        )

    if not body:
        return None
    scores = {separator: understood(separator) for separator in (None, ",", " ")}
    best = max(scores, key=lambda separator: scores[separator])
    for separator in ",", " ":
        # "17,250" is one number, unless a header or a count of rows or days in front shows two columns.
        firsts = [row[0] for line in body if len(row := _split(line, separator)) > 1]
        if best is None and scores[separator] >= scores[None] and len(firsts) > 0.9 * len(body):
            header = _split(lines[0], separator)
            titled = separator == "," and len(header) == 2 and not any(map(is_number, header)) and " " not in lines[0]
            dated = all(map(str.isdigit, firsts)) and numeric_times(np.array(firsts, float), named=False)
            if titled or dated or is_counter(firsts[:-2]):
                return separator
    return best


def text_table(stream: IO[bytes], encoding: str) -> Table:
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    lines: list[str] = []
    size = 0
    while (
        len(lines) < _HEAD_ROWS
        and (size < 8 * _HEAD_CELLS or len(lines) < 30)
        and (line := text.readline(_LONGEST_LINE))
    ):
        check_limit(max(map(line.count, ",;\t|")), MOST_COLUMNS, "columns")
        check_limit(len(line.split(None, 3 * MOST_COLUMNS)), 3 * MOST_COLUMNS, "words in a line")
        check_limit(len(line), 2**17, "characters in a line")
        lines.append(line.strip("\n\x1a\ufeff").replace("\0", "\ufffd"))
        size += len(line)
    count, is_whole = len(lines), True
    while piece := text.read(2**22):
        count, is_whole = count + piece.count("\n"), False
        check_limit(count, MOST_ROWS, "rows")
        if "\n" not in piece:
            check_limit(len(piece), _LONGEST_LINE, "characters in a line")
        if "\0" in piece:
            raise DataError("it holds NUL bytes, as a file cut off by a crash does. Get a fresh copy")
    if lines and lines[0].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise DataError("it holds HTML, XML or JSON, and not a table. Check the download, or export it as CSV")
    separator = _separator(lines)

    def load(first: int, width: int, wanted: list[int]) -> list[pd.Series]:
        text.seek(0)
        for _ in range(first):
            text.readline()
        return _read_columns(text, separator, first, width, wanted)

    how = f"separated by {_SEPARATOR_NAMES[separator]}" if separator else "in one column"
    return Table(
        f"{encoding.removesuffix('-sig')} text {how}", [_split(line, separator) for line in lines], is_whole, load
    )


def _read_columns(text: IO[str], separator: str | None, first: int, width: int, wanted: list[int]) -> list[pd.Series]:
    """Other columns are read as one byte each. Spare ones at the end show up a row that has too many cells."""
    spare = range(width, width + 8)
    parts: list[list[pd.Series]] = [[] for _ in wanted]
    overfull: dict[int, Any] = {}
    try:
        with (
            warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning),
            pd.read_csv(
                text,
                sep={" ": r"\s+", None: "\x1f"}.get(separator, separator),
                header=None,
                names=range(spare.stop),
                index_col=False,
                dtype={k: object if k in wanted else "S1" for k in range(spare.stop)},
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=max(2_000_000 // spare.stop, 1000),
            ) as chunks,
        ):
            for chunk in chunks:
                filled = np.any([chunk[k].to_numpy().astype("S1") != b"" for k in spare], axis=0)
                overfull |= {row: chunk.at[row, wanted[0]].strip() for row in chunk.index[filled][:1000]}
                for part, k in zip(parts, wanted, strict=True):
                    part.append(chunk[k].astype(TEXT).str.strip(" \t\xa0\x1a\ufeff"))
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        where = f"row {first + int(found[2]) + (found[1] == 'row')}" if found else "a row"
        raise DataError(f"{where} has an unclosed quote or too many cells. Mend or delete that row") from None
    for row, cell in overfull.items():
        if is_number(cell) or is_date(cell):  # a footer in prose may have any number of commas
            raise DataError(
                f"row {first + row + 1} has more cells than the {width} of the others, perhaps from a decimal or "
                "thousands mark that is also the separator. Mend the row, or export the file with quotes"
            )
    return [pd.concat(part, ignore_index=True) for part in parts]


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
    return Table(description, rows[:_HEAD_ROWS], len(rows) <= _HEAD_ROWS, load, decimal=None if textual else ".")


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
    head = next(file.iter_batches(max(min(_HEAD_ROWS, _HEAD_CELLS // len(names)), 20), use_threads=False))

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
    head = frame.head(max(min(_HEAD_ROWS, _HEAD_CELLS // frame.shape[1]), 20))
    return _typed_table("a NumPy array", head, len(frame), lambda k: frame.iloc[:, k], named=dtype.names is not None)
