"""Words that vendors use in headers and dates, in lower case and without accents. They stand in vocabulary.toml."""

import re
import tomllib
from functools import lru_cache
from pathlib import Path

from gridii._text import folded

_RUN_TOGETHER = r"\b(adj|adjusted|reali[sz]ed)(?=close|open|high|low|var|vol)"


@lru_cache(maxsize=4096)
def words(name: str) -> frozenset[str]:
    """Split a name into its folded words, so that "AdjClose_2" gives "adj" and "close". A percent sign is a word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return frozenset(re.findall(r"[^\W\d_]+|%", re.sub(_RUN_TOGETHER, r"\1 ", folded(spaced))))


def word_set(text: str) -> frozenset[str]:
    """Make a set of folded words from those that spaces separate."""
    return frozenset(folded(text).split())


def _sets(names: str) -> list[frozenset[str]]:
    return [word_set(_LISTED["words"][name]) for name in names.split()]


_LISTED = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
ZONES = _LISTED["zones"]  # each with its abbreviations
ADJUSTED, CLOSE, LAST, PRICE, RETURN, QUALIFIERS = _sets("adjusted close last price return qualifiers")
NOT_CLOSE, NOT_PRICE, PREVIOUS, PREVIOUS_CLOSE = _sets("not_close not_price previous previous_close")
BARS, OPEN, HIGH, LOW = _sets("bars open high low")
ASSET, CASH, DATE, TIME, METADATA = _sets("asset cash date time metadata")
CODE = ASSET | {"code", "ts", "asset"}  # which may also be a trade's condition or the like
FIELDS = ADJUSTED | CLOSE | PRICE | RETURN | BARS | {"volume", "rv"}
HEADER = ADJUSTED | CLOSE | PRICE | RETURN | DATE | TIME
_MISSING_SIGNS = "", ".", "..", "...", "-", "--", "---", "–", "—", "?", ":", "*"
MISSING = _sets("missing_words")[0].union(_MISSING_SIGNS, ["#n/a n/a", "n. a.", "k. a.", "no data", "not available"])
_MONTH_OF = {start: month for month, starts in enumerate(_LISTED["months"], 1) for start in word_set(starts)}


def month_of(word: str) -> int | None:
    """Give the month, from 1, whose name a folded word starts like, or None."""
    return _MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3])
