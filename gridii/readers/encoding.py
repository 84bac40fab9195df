"""Telling a text file's encoding from its first bytes."""

import codecs
import re
from typing import IO

from gridii.errors import DataError
from gridii.readers.source import first_bytes
from gridii.readers.vocabulary import HEADER, folded, month_of, words

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1254", "mac_roman", "cp850")
_CONTROL_BYTES = (*range(9), *range(14, 26))  # text has next to none of these


def encoding_of(stream: IO[bytes]) -> str:
    """Name the encoding of a text file, and refuse a binary one."""
    start = first_bytes(stream, 2**18)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if _is_utf16(high_bytes=start[1::2], low_bytes=start[::2]):
        return "utf-16-le"
    if _is_utf16(high_bytes=start[::2], low_bytes=start[1::2]):
        return "utf-16-be"
    if sum(map(start.count, _CONTROL_BYTES)) > len(start) / 500:
        raise DataError("it is a binary file of an unknown kind. Give CSV, TSV, text, xlsx, xls, Parquet or .npy")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        whole_lines = start.splitlines()[:-1] or [start]
        return _code_page(b"\n".join([line for line in whole_lines if not line.isascii()][:200]))
    return "utf-8"


def _is_utf16(high_bytes: bytes, low_bytes: bytes) -> bool:
    return high_bytes.count(0) > 0.6 * len(high_bytes) and low_bytes.count(0) < 0.05 * len(low_bytes)


def _code_page(lines: bytes) -> str:
    """Guess the code page of lines that are not ASCII.

    A table has too little prose for statistics alone, so a code page that reveals known words comes first.
    """
    from charset_normalizer import from_bytes

    revealed = {encoding: _count_revealed(lines, encoding) for encoding in _CODE_PAGES}
    best = max(_CODE_PAGES, key=lambda encoding: revealed[encoding])
    if revealed[best] > 0:
        return best
    has_only_accents = not re.search(rb"[\x80-\xff]{3}", lines)  # other scripts come in runs
    if has_only_accents and revealed["cp1252"] == 0:
        return "cp1252"
    guess = from_bytes(lines, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else "cp1252"


def _count_revealed(lines: bytes, encoding: str) -> int:
    """Count the known words and currency signs that this encoding shows and ASCII does not, or give −1 if it fails."""
    try:
        text = lines.decode(encoding)
    except UnicodeDecodeError:
        return -1
    new_words = words(text) - words(lines.decode("ascii", "replace"))
    known_words = sum(word in HEADER or month_of(word) is not None for word in new_words)
    return known_words + sum(sign in folded(text) for sign in "€£¥")
