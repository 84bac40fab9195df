"""Opening a path, a stream or a frame as a raw table: unpacked, within the limits, and read by its format.

A small workbook or Parquet file can hold a great deal, so each is measured against the limits before it is decoded.
"""

import errno
import gzip
import io
import math
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from charset_normalizer import from_bytes

from gridii._files import PathLike, refuse_address
from gridii._text import printable
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.tables import table as tables
from gridii.tables import vocabulary as known
from gridii.tables.json_file import is_json, json_table
from gridii.tables.numbers import is_number
from gridii.tables.options import ReadOptions
from gridii.tables.table import HEAD_ROWS, MOST_BYTES, MOST_COLUMNS, MOST_ROWS, RawTable, check_limit, frame_table
from gridii.tables.text_table import text_table
from gridii.tables.vocabulary import words

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*><(?:\w+:)?[vfi]')
_BARE_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>')


MOST_WORKBOOK_BYTES = 2**28

# The bytes with which files of each format start. Any other file is taken for text.
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_STARTS: dict = {"gzip": b"\x1f\x8b", "zip": _ZIP, "xls": b"\xd0\xcf\x11\xe0", "parquet": b"PAR1", "npy": b"\x93NUMPY"}
_TABLE_SUFFIXES = ".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".npy"
_JSON_SUFFIXES = ".json", ".jsonl", ".ndjson"  # beside another table, such a file describes it
Source: TypeAlias = PathLike | IO[Any] | pd.DataFrame
_TELLING_WORDS = known.HEADER | known.OPEN | known.HIGH | known.LOW | known.NOT_PRICE | known.PREVIOUS_CLOSE
_HEAD_BYTES = 2**16
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "iso2022_jp", "cp1254"
# The likelier first.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", *_CODE_PAGES, "mac_roman", "cp850", "utf_16_le", "utf_16_be"]


def _first_bytes(stream: IO[bytes], count: int) -> bytes:
    stream.seek(0)
    start = stream.read(count)
    stream.seek(0)
    return start


def _open_seekable(source: Any, stack: ExitStack) -> IO[bytes]:
    if hasattr(source, "read") or source == "-":
        return _copy_to_disk(getattr(sys.stdin, "buffer", sys.stdin) if source == "-" else source, stack, "file size")
    if os.path.isdir(os.path.expanduser(source)):
        raise DataError("it is a folder. Give the name of a file")
    stream = stack.enter_context(open(os.path.expanduser(source), "rb"))  # noqa: SIM115
    if not stream.seekable():  # a pipe
        return _copy_to_disk(stream, stack, "file size")
    check_limit(stream.seek(0, io.SEEK_END), MOST_BYTES, "file size")
    return stream


def _copy_to_disk(stream: Any, stack: ExitStack, what: str) -> IO[bytes]:
    """Copy a stream to a temporary file, so that memory stays small whatever it holds. ``what`` names its limit."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while piece := stream.read(2**22):
        copy.write(piece.encode() if isinstance(piece, str) else piece)
        check_limit(copy.tell(), MOST_BYTES, what)
    return copy


def _unpack(stream: IO[bytes], stack: ExitStack) -> tuple[IO[bytes], str]:
    """Take a file out of the archives around it, and give it with its format, which its first bytes tell."""
    for _ in range(3):  # an archive may lie within one other
        if not (start := _first_bytes(stream, 8)):
            raise DataError("it is empty. Check the download or the export")
        file_format = next((name for name, signature in _STARTS.items() if start.startswith(signature)), "text")
        if file_format == "gzip":
            stream = _copy_to_disk(gzip.GzipFile(fileobj=stream, mode="rb"), stack, "unpacked size")
        elif file_format != "zip":
            return stream, file_format
        elif "xl/workbook.xml" in (archive := stack.enter_context(zipfile.ZipFile(stream))).namelist():
            check_limit(sum(own.file_size for own in archive.filelist), MOST_WORKBOOK_BYTES, "a workbook's size")
            return stream, "xlsx"
        else:
            stream = _copy_to_disk(archive.open(_only_table(archive)), stack, "unpacked size")
    raise DataError("it is an archive within archives. Unpack it first")


def _only_table(archive: zipfile.ZipFile) -> str:
    """Name a zip's one table, or its one file."""
    names = [name for name in archive.namelist() if not (name.endswith("/") or name.startswith(("__MACOSX", ".")))]
    by_suffix = ([name for name in names if name.lower().endswith(own)] for own in (_TABLE_SUFFIXES, _JSON_SUFFIXES))
    first, *others = next(filter(None, by_suffix), names or [""])
    if others or not first:
        raise DataError(f"the zip holds {len(names)} files, {names[:5]}, not one table. Unpack the one you want")
    if archive.getinfo(first).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError("the zip uses a method other than deflate. Unpack it first")
    return first


def is_source(given: Any) -> bool:
    """Tell a path, a stream or a frame from anything else. A Series may have a label called read."""
    is_stream = hasattr(given, "read") and not hasattr(given, "keys")
    return is_stream or isinstance(given, str | os.PathLike | pd.DataFrame)


def _label(source: Source) -> str:
    if isinstance(source, pd.DataFrame) or hasattr(source, "read"):
        return "the frame" if isinstance(source, pd.DataFrame) else "the stream"
    if not isinstance(source, str | os.PathLike):
        raise ParameterError(f"Expected a path or an open file, not {type(source).__name__}.")
    refuse_address(source)
    return "standard input" if source == "-" else printable(source)


@contextmanager
def table_of(source: Source, options: ReadOptions) -> Iterator[RawTable]:
    """Open a file or a frame as a table. Meanwhile all that goes wrong becomes a sentence about it."""
    label = _label(source)
    try:
        with ExitStack() as stack:
            if not isinstance(source, pd.DataFrame):
                table = _raw_table(*_unpack(_open_seekable(source, stack), stack), options)
                yield replace(table, origin=f"{label}, {table.description}")
            elif len(source):
                yield frame_table(source)
            else:
                raise tables.NoRowsError("it has no rows. Pass at least one")
        return
    except DataError as error:
        raise type(error)(f"Cannot read {label}: {error}.") from None
    except MemoryError:
        cause = "it is too large for the memory. Keep only what you need of it"
    except UnicodeError:
        cause = "it was opened as text in an encoding that is not its own. Pass its path, or open it with mode 'rb'"
    except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, RuntimeError):
        cause = "the archive is cut off, corrupt or encrypted. Get a fresh copy, or unpack it"
    except OSError as error:
        remedy = "Free some space for temporary files" if error.errno == errno.ENOSPC else "Check the path"
        cause = f"{(error.strerror or str(error)).lower()}. {remedy}"
    raise DataError(f"Cannot read {label}: {cause}.")


def _encoding_of(stream: IO[bytes]) -> str:
    """Of the encodings that fit, take that which shows the most of a header's words: a table has too little prose."""

    def merit(match: Any) -> tuple[int, int]:
        place = min(_ENCODINGS.index(name) for name in match.could_be_from_charset if name in _ENCODINGS)
        letters = re.sub(r"[^\w\0-\x7f\u3000-\uffef]", "", str(match)[:2000])  # so that no garbled word falls apart
        return len(words(letters) & _TELLING_WORDS), -place

    start = _first_bytes(stream, _HEAD_BYTES)
    whole = start if len(start) < _HEAD_BYTES else re.sub(rb"(?s)^((?:....)*...[\0-9]).*", rb"\1", start)  # characters
    fitting = from_bytes(whole, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    return max(fitting, key=merit).encoding


def _raw_table(stream: IO[bytes], file_format: str, options: ReadOptions) -> RawTable:
    is_list = options.wants in ("positions", "events")  # which may be short, and have names in their rows
    try:
        if file_format == "text":
            text = io.TextIOWrapper(stream, options.encoding or _encoding_of(stream), errors="replace")
            if is_json(text):
                return json_table(text, options.sheet, may_be_small=is_list or options.after is not None)
            return text_table(text, is_list, options.sample_columns)
        if file_format in ("xlsx", "xls"):
            return _workbook_table(stream, options.sheet, file_format, fewest_rows=1 if is_list else 3)
        return _parquet_table(stream) if file_format == "parquet" else _array_table(stream)
    except (GridiiError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has errors of its own, and calamine's may be no ``Exception``
        fault = f"it is a damaged {file_format} file ({error!s:.100})"
        raise DataError(f"{fault}. Get a fresh copy, or export CSV") from None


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
            check_limit(width * max(int(row) for _, row in cells), 10_000_000, "a sheet's cells")
    return parts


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


def _workbook_table(stream: IO[bytes], wanted: str | None, file_format: str, fewest_rows: int) -> RawTable:
    """Read a sheet of an "xlsx" or "xls" workbook. A formula without a stored value stays, for an error to name it."""
    from python_calamine import CalamineWorkbook

    parts = _checked_parts(stream) if file_format == "xlsx" else {}
    stream.seek(0)
    book = CalamineWorkbook.from_filelike(stream)
    name = _choose_sheet(book, fewest_rows) if wanted is None else wanted
    if name not in book.sheet_names:
        raise DataError(f"it has no sheet {name!r}. Its sheets are {book.sheet_names}")
    values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    # A workbook stores whole numbers as floats.
    rows = [[tables.cell_text(int(v) if isinstance(v, float) and v.is_integer() else v) for v in row] for row in values]
    xml = parts.get(f"xl/worksheets/sheet{book.sheet_names.index(name) + 1}.xml", b"")
    for letters, number, formula in _BARE_FORMULA.findall(xml):
        k = _column_number(letters) - 1
        for row in rows[int(number) - 1 : int(number)]:
            row[k : k + 1] = [f"={formula.decode()}"]
    has_numbers_as_text = any(isinstance(cell, str) and is_number(cell.strip()) for row in values for cell in row)
    table = tables.table_of_rows(f"sheet {name!r} of a workbook", rows, decimal=None if has_numbers_as_text else ".")
    return replace(table, counts_from_1904=bool(re.search(rb'date1904="[1t]', parts.get("xl/workbook.xml", b""))))


def _from_arrow(values: Any) -> pd.Series:
    """Convert an Arrow column, with decimals as floats, and text cut to 100 characters before it is repeated."""
    values = values.combine_chunks()
    if pa.types.is_dictionary(values.type) and "string" in str(values.type):
        values = pc.utf8_slice_codeunits(values.dictionary, 0, 100).take(values.indices)
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.float64())
    if pa.types.is_time64(values.type):  # Python's times have no nanoseconds
        values = values.cast(pa.time64("us"), safe=False)
    return pa.table([values], ["cells"]).to_pandas(date_as_object=False)["cells"]


def _parquet_name(name: str) -> Any:
    """Undo what pandas writes for an index without a name, and for a pair of names."""
    pair = re.fullmatch(r"\('([^']*)', '([^']*)'\)", name)
    return pair.groups() if pair else re.sub(r"^__index_level_\d+__$", "", name)


def _parquet_table(stream: IO[bytes]) -> RawTable:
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
        raise tables.NoRowsError("it is empty. Check the export")
    schema = metadata.schema.to_arrow_schema()
    fields = [own for own in schema if not own.type.num_fields and "binary" not in str(own.type)]
    by_differences = {own.path_in_schema for own in chunks if "BYTE_ARRAY" in str(own.encodings)}
    texts = [own.name for own in fields if "string" in str(own.type) and own.name not in by_differences]
    file = parquet.ParquetFile(stream, read_dictionary=texts, coerce_int96_timestamp_unit="us")
    table = file.read(list(dict.fromkeys(own.name for own in fields)), use_threads=False)
    frame = pd.concat(list(map(_from_arrow, table.columns)), axis=1)
    names = list(map(_parquet_name, table.column_names))
    return replace(frame_table(frame, HEAD_ROWS), description="a Parquet file", names=names, frame=None)


def _array_table(stream: IO[bytes]) -> RawTable:
    """Read a .npy file with a vector or a matrix. A single row is a series."""
    array = np.load(stream, allow_pickle=False)
    if array.ndim not in (1, 2) or not array.size:
        raise DataError(f"it holds an array of shape {array.shape}. Save a vector or a matrix of numbers")
    frame = pd.DataFrame(array.ravel() if len(array) == 1 else array, copy=False)
    check_limit(len(frame), MOST_ROWS, "rows")
    check_limit(frame.shape[1], MOST_COLUMNS, "columns")
    table = frame_table(frame if array.dtype.names else frame.set_axis([""] * frame.shape[1], axis=1), HEAD_ROWS)
    return replace(table, description="a NumPy array", frame=None)
