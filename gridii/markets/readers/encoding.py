"""Telling a text file's encoding from its first bytes."""

import codecs
import re
from typing import IO

from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.source import first_bytes
from gridii.markets.readers.vocabulary import folded, month_of, words

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "euc_jp", "big5hkscs", "cp1254", "mac_roman",
    "cp850",
)  # fmt: skip
_JIS_ESCAPE = b"\x1b$B"  # starts Japanese in ISO-2022-JP, whose bytes are all ASCII
_TELLING_WORDS = known.HEADER | known.OPEN | known.HIGH | known.LOW | known.NOT_PRICE | known.PREVIOUS_CLOSE
_EAST_ASIAN_WORDS = {word for word in _TELLING_WORDS | known.EAST_ASIAN_TITLES if len(word) > 1 and word[0] >= "\u3000"}
# A currency sign, or the sign of a year after its number. Among other odd characters it is a byte of another script.
_LONE_SIGN = re.compile(r"(?<![^\x00-\x7f])[€£¥](?![^\x00-\x7f])|(?<=\d)[年년](?=\s?\d)")
_LONGEST_MONTH = 12  # letters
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
        raise DataError("it is a binary file of an unknown kind. Give CSV, TSV, text, JSON, xlsx, xls, Parquet or .npy")
    if start.isascii() and _JIS_ESCAPE in start:
        return "iso2022_jp"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        whole_lines = start.splitlines()[:-1] or [start[: start.rfind(b",") + 1] or start]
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
    known_words = sum(word in _TELLING_WORDS or _is_month(word) for word in new_words)
    plain = folded(text)
    # East Asian scripts have no spaces, and chance hardly gives two fitting characters in a row.
    east_asian_words = sum(word in plain for word in _EAST_ASIAN_WORDS)
    return known_words + 2 * east_asian_words + len(set(_LONE_SIGN.findall(plain)))


def _is_month(word: str) -> bool:
    return len(word) <= _LONGEST_MONTH and month_of(word) is not None
