"""Opening a path or a stream as a plain file on disk: unpacked, within the limits, and of a known format."""

import errno
import gzip
import io
import lzma
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from gridii._text import printable
from gridii.errors import DataError

MOST_BYTES = 2**30  # of a file, and of what it unpacks to
MOST_WORKBOOK_BYTES = 2**28
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000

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


@contextmanager
def opened(source: Any) -> Iterator[tuple[IO[bytes], str]]:
    """Give the unpacked file and its format: "text", "xlsx", "xls", "parquet" or "npy", as its bytes tell."""
    with ExitStack() as stack:
        try:
            unpacked = _unpack(_open_seekable(source, stack), stack)
        except UnicodeError:
            raise DataError(
                "it was opened as text in an encoding that is not its own. Pass its path, or open it with mode 'rb'"
            ) from None
        except FileNotFoundError:
            raise DataError("there is no such file. Check the path") from None
        except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError, RuntimeError):
            raise DataError("the archive is cut off, corrupt or encrypted. Get a fresh copy, or unpack it") from None
        except OSError as error:
            is_full = error.errno == errno.ENOSPC
            remedy = "Free some space for temporary files" if is_full else "Check the path and its permissions"
            raise DataError(f"{error.strerror or error}. {remedy}") from None
        yield unpacked


def check_limit(found: int, limit: int, what: str) -> None:
    """Refuse a file that has more than the limit of ``what``. A "size" is in bytes."""
    if found > limit:
        size = f"{limit // 2**20:,} MiB" if "size" in what else f"{limit:,}"
        raise DataError(f"it is too large: the limit on {what} is {size}. Keep only the rows and columns that you need")


def first_bytes(stream: IO[bytes], count: int) -> bytes:
    """Read the start of a file, and rewind it."""
    stream.seek(0)
    start = stream.read(count)
    stream.seek(0)
    return start


def _open_seekable(source: Any, stack: ExitStack) -> IO[bytes]:
    if isinstance(source, str) and source == "-":
        return _copy_to_disk(getattr(sys.stdin, "buffer", sys.stdin), stack, "file size")
    if hasattr(source, "read"):
        return _copy_to_disk(source, stack, "file size")
    path = os.path.expanduser(source)
    if os.path.isdir(path):
        raise DataError("it is a folder. Give the name of a file")
    stream = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    if not os.path.isfile(path):  # a pipe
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


def _format_of(stream: IO[bytes]) -> str:
    start = first_bytes(stream, 8)
    if not start:
        raise DataError("it is empty. Check the download or the export")
    return next((name for name, signature in _SIGNATURES.items() if start.startswith(signature)), "text")


def _unpack(stream: IO[bytes], stack: ExitStack) -> tuple[IO[bytes], str]:
    """Take a file out of the archives around it, and give it with its format."""
    for _ in range(_MOST_ARCHIVES + 1):
        file_format = _format_of(stream)
        if file_format == "gzip":
            stream = _copy_to_disk(gzip.GzipFile(fileobj=stream, mode="rb"), stack, "unpacked size")
        elif file_format == "zip":
            archive = stack.enter_context(zipfile.ZipFile(stream))
            members = _visible_files(archive)
            if "xl/workbook.xml" in archive.namelist():
                unpacked_size = sum(member.file_size for member in members)
                check_limit(unpacked_size, MOST_WORKBOOK_BYTES, "a workbook's unpacked size")
                return stream, "xlsx"
            stream = _copy_to_disk(archive.open(_only_table(members)), stack, "unpacked size")
        else:
            if file_format == "xls":
                check_limit(stream.seek(0, io.SEEK_END), MOST_WORKBOOK_BYTES, "a workbook's size")
            return stream, file_format
    raise DataError("it is an archive within archives. Unpack it first")


def _visible_files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    files = (member for member in archive.infolist() if not member.is_dir())
    return [member for member in files if not member.filename.startswith(("__MACOSX", "."))]


def _only_table(members: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    """Choose a zip's one table, or its one file, if that can be unpacked within the limit."""

    def ending_in(suffixes: tuple[str, ...]) -> list[zipfile.ZipInfo]:
        return [member for member in members if member.filename.lower().endswith(suffixes)]

    tables = ending_in(_TABLE_SUFFIXES) or ending_in(_JSON_SUFFIXES) or members
    if len(tables) != 1:
        names = printable(", ".join(member.filename for member in members[:5]))
        raise DataError(f"the zip holds {len(members)} files ({names}), not one table. Unpack the one you want")
    table = tables[0]
    check_limit(table.file_size, MOST_BYTES, "unpacked size")
    if table.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError("the zip uses a method other than deflate. Unpack it first")
    return table
