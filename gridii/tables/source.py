"""Opening a path, a stream or a frame as a raw table: unpacked, within the limits, and read by its format."""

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

import pandas as pd
from charset_normalizer import from_bytes

from gridii._files import PathLike, refuse_address
from gridii._text import printable
from gridii.errors import DataError, GridiiError, ParameterError
from gridii.tables import vocabulary as known
from gridii.tables.json_file import is_json, json_table
from gridii.tables.options import ReadOptions
from gridii.tables.table import MOST_BYTES, NoRowsError, RawTable, check_limit, frame_table
from gridii.tables.text_table import text_table
from gridii.tables.vocabulary import words
from gridii.tables.workbooks import array_table, parquet_table, workbook_table

MOST_WORKBOOK_BYTES = 2**28

# The bytes with which files of each format start. Any other file is taken for text.
_SIGNATURES: dict[str, bytes | tuple[bytes, ...]] = {
    "gzip": b"\x1f\x8b",
    "zip": (b"PK\x03\x04", b"PK\x05\x06"),
    "xls": b"\xd0\xcf\x11\xe0",
    "parquet": b"PAR1",
    "npy": b"\x93NUMPY",
}
_TABLE_SUFFIXES = ".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".npy"
_JSON_SUFFIXES = ".json", ".jsonl", ".ndjson"  # beside another table, such a file describes it
_MOST_ARCHIVES = 2  # one within another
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
    for _ in range(_MOST_ARCHIVES + 1):
        if not (start := _first_bytes(stream, 8)):
            raise DataError("it is empty. Check the download or the export")
        file_format = next((name for name, signature in _SIGNATURES.items() if start.startswith(signature)), "text")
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
    return isinstance(given, str | os.PathLike | pd.DataFrame) or (
        hasattr(given, "read") and not hasattr(given, "keys")
    )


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
        if isinstance(source, pd.DataFrame):
            if not len(source):
                raise NoRowsError("it has no rows. Pass at least one")
            yield frame_table(source)
            return
        with ExitStack() as stack:
            table = _raw_table(*_unpack(_open_seekable(source, stack), stack), options)
            yield replace(table, origin=f"{label}, {table.description}")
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
            return workbook_table(stream, options.sheet, file_format, fewest_rows=1 if is_list else 3)
        return parquet_table(stream) if file_format == "parquet" else array_table(stream)
    except (GridiiError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each library has errors of its own, and calamine's may be no ``Exception``
        fault = f"it is a damaged {file_format} file ({error!s:.100})"
        raise DataError(f"{fault}. Get a fresh copy, or export CSV") from None
