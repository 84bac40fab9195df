"""The columns that belong with a close: open, high, low, realised variance, and the close before its adjustment."""

import re
from functools import lru_cache

from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.value_columns import close_of_bars
from gridii.markets.readers.vocabulary import words

UNADJUSTED_CLOSE = "unadjusted close"  # the one role that is no column of the result
_SIDES = {"open": known.OPEN, "high": known.HIGH, "low": known.LOW}
_NEUTRAL = known.ADJUSTED | known.PRICE | known.QUALIFIERS | {"day", "daily", "trade", "index"}


def companion_columns(layout: TableLayout, close: int) -> dict[str, int]:
    """Find the columns that belong with the close, by their role, such as "high".

    What else is in the close's name, such as a ticker or "bid", must be in theirs, and nothing more. Without such
    names, the three columns before the close count if they behave as open, high and low.
    """
    others = [k for k, kind in enumerate(layout.kinds) if k != close and kind in ("number", "missing")]
    asset = layout.words[close] - _NEUTRAL - known.CLOSE
    close_is_adjusted = bool(layout.words[close] & known.ADJUSTED)

    def find(role_words: frozenset[str], is_adjusted: bool) -> int | None:
        """Find a role's column: the nearest, where series stand side by side under the same names."""
        fitting = [
            k
            for k in others
            if layout.words[k] & role_words
            and layout.words[k] - _NEUTRAL - role_words == asset
            and bool(layout.words[k] & known.ADJUSTED) == is_adjusted
            and _numbers_in(layout.names[k]) == _numbers_in(layout.names[close])
        ]
        return min(fitting, key=lambda k: abs(k - (close - 1)), default=None)

    found = {side: find(role_words, close_is_adjusted) for side, role_words in _SIDES.items()}
    if close_is_adjusted and found["high"] is None:
        found = {side: find(role_words, is_adjusted=False) for side, role_words in _SIDES.items()}
        if found["high"] is not None:
            found[UNADJUSTED_CLOSE] = find(known.CLOSE, is_adjusted=False)
    three_before = [k for k in others if k < close][-3:]
    if found["high"] is None and close_of_bars(layout, [*three_before, close]) == close:
        found = dict(zip(_SIDES, three_before, strict=True))
    found["realized_variance"] = next((k for k in others if _is_realised(layout.words[k])), None)
    return {role: k for role, k in found.items() if k is not None}


def is_volatility(name: str) -> bool:
    """Tell whether a realised measure's name calls it a volatility, and not a variance."""
    return bool(words(name) & {"vol", "volatility"})


@lru_cache(maxsize=256)
def _numbers_in(name: str) -> list[str]:
    """List the numbers in a name, as in a Tokyo ticker or "52 High", but not one that counts the columns: "2. high"."""
    return re.findall(r"\d+", re.sub(r"^\d+[a-z]?\. ", "", name))


def _is_realised(name: frozenset[str]) -> bool:
    is_spelled_out = name & {"realized", "realised"} and name & {"variance", "var", "vol", "volatility"}
    return name in ({"rv"}, {"rk"}) or bool(is_spelled_out)
