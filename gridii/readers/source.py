"""A path or a stream → a plain file on disk, within the limits, and its kind and encoding."""

import codecs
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
from gridii.readers.vocabulary import HEADER, folded, month_of, words

MOST_BYTES = 2**30  # of a file, and of what it unpacks to
MOST_WORKBOOK_BYTES = 2**28
MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1254", "mac_roman", "cp850")


def check_limit(found: int, limit: int, what: str) -> None:
    if found > limit:
        size = f"{limit // 2**20:,} MiB" if "size" in what else f"{limit:,}"
        raise DataError(f"it is too large: the limit on {what} is {size}. Keep only the rows and columns that you need")


def _spooled(stream: Any, stack: ExitStack, what: str) -> IO[bytes]:
    """A copy on disk, so that memory stays small whatever the stream holds."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while piece := stream.read(2**22):
        copy.write(piece.encode() if isinstance(piece, str) else piece)
        check_limit(copy.tell(), MOST_BYTES, what)
    return copy


def _start(stream: IO[bytes], size: int) -> bytes:
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


def _unpack(stream: IO[bytes], stack: ExitStack) -> tuple[IO[bytes], str]:
    for _ in range(3):
        start = _start(stream, 8)
        if start.startswith(b"\x1f\x8b"):
            stream = _spooled(gzip.GzipFile(fileobj=stream, mode="rb"), stack, "unpacked size")
        elif start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            members = [m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith(("__MACOSX", "."))]
            if "xl/workbook.xml" in archive.namelist():
                check_limit(sum(m.file_size for m in members), MOST_WORKBOOK_BYTES, "a workbook's unpacked size")
                return stream, "xlsx"
            tables = [
                m for m in members if m.filename.lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".npy"))
            ]
            if len(tables or members) != 1:
                names = printable(", ".join(m.filename for m in members[:5]))
                raise DataError(f"the zip holds {len(members)} files ({names}), not one table. Unpack the one you want")
            member = (tables or members)[0]
            check_limit(member.file_size, MOST_BYTES, "unpacked size")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise DataError("the zip uses a method other than deflate. Unpack it first")
            stream = _spooled(archive.open(member), stack, "unpacked size")
        elif not start:
            raise DataError("it is empty. Check the download or the export")
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            check_limit(stream.seek(0, io.SEEK_END), MOST_WORKBOOK_BYTES, "a workbook's size")
            return stream, "xls"
        else:
            return stream, "parquet" if start.startswith(b"PAR1") else "npy" if start.startswith(
                b"\x93NUMPY"
            ) else "text"
    raise DataError("it is an archive within archives. Unpack it first")


@contextmanager
def opened(source: Any) -> Iterator[tuple[IO[bytes], str]]:
    """The unpacked file and its kind: "text", "xlsx", "xls", "parquet" or "npy". The bytes tell, not the name."""
    with ExitStack() as stack:
        try:
            if isinstance(source, str) and source == "-":
                stream = _spooled(getattr(sys.stdin, "buffer", sys.stdin), stack, "file size")
            elif hasattr(source, "read"):
                stream = _spooled(source, stack, "file size")
            elif os.path.isdir(path := os.path.expanduser(source)):
                raise DataError("it is a folder. Give the name of a file")
            else:
                stream = stack.enter_context(open(path, "rb"))
                if not os.path.isfile(path):  # a pipe
                    stream = _spooled(stream, stack, "file size")
                check_limit(stream.seek(0, io.SEEK_END), MOST_BYTES, "file size")
            unpacked = _unpack(stream, stack)
        except UnicodeError:
            raise DataError(
                "it was opened as text in an encoding that is not its own. Pass its path, or open it with mode 'rb'"
            ) from None
        except FileNotFoundError:
            raise DataError("there is no such file. Check the path") from None
        except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError, RuntimeError):
            raise DataError("the archive is cut off, corrupt or encrypted. Get a fresh copy, or unpack it") from None
        except OSError as error:
            raise DataError(f"{error.strerror or error}. Check the path and its permissions") from None
        yield unpacked


def encoding_of(stream: IO[bytes]) -> str:
    start = _start(stream, 2**18)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for zeros, others, encoding in (start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be"):
        if zeros.count(0) > 0.6 * len(zeros) and others.count(0) < 0.05 * len(others):
            return encoding
    if sum(map(start.count, [*range(9), *range(14, 26)])) > len(start) / 500:
        raise DataError("it is a binary file of an unknown kind. Give CSV, TSV, text, xlsx, xls, Parquet or .npy")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(b"\n".join([line for line in start.splitlines()[:-1] or [start] if not line.isascii()][:200]))
    return "utf-8"


def _code_page(lines: bytes) -> str:
    """A table has too little prose for statistics alone, so a code page that reveals known words comes first."""
    from charset_normalizer import from_bytes

    def known(encoding: str) -> int:
        try:
            text = lines.decode(encoding)
        except UnicodeDecodeError:
            return -1
        plain = words(lines.decode("ascii", "replace"))
        found = sum(word in HEADER or month_of(word) is not None for word in words(text) - plain)
        return found + sum(sign in folded(text) for sign in "€£¥")

    best = max(_CODE_PAGES, key=known)
    if known(best) > 0:
        return best
    mostly_ascii = not any(
        b > 127 and c > 127 and d > 127 for b, c, d in zip(lines, lines[1:], lines[2:], strict=False)
    )
    guess = None if mostly_ascii and known("cp1252") == 0 else from_bytes(lines, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else "cp1252"
