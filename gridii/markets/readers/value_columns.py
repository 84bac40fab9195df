"""Choosing the column of a table that holds its prices or returns."""

import re
from enum import IntEnum
from functools import lru_cache

import numpy as np

from gridii.errors import DataError
from gridii.markets.readers.history import PREVIOUS_CLOSE, RETURN, VARIANCE, History
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout
from gridii.tables.table import is_counter

_PLAIN_PRICE_WORDS = known.ADJUSTED | known.CLOSE | known.PRICE | known.QUALIFIERS
_PLAIN_RETURN_WORDS = known.RETURN | known.ADJUSTED | known.word_set("daily dly mth total simple log holding period %")
_MOST_NAMED = 12  # columns in one message


class _Rank(IntEnum):
    """How good a price a column's name promises. Notes call each by its name here."""

    NONE = 0
    PRICE = 1
    LAST_PRICE = 2
    CLOSE = 3
    ADJUSTED_CLOSE = 4


def value_column(layout: TableLayout, wanted: str | int | None, times: list[int]) -> tuple[int, str]:
    """Choose the column to read, and give the reason for a note. That is empty if there was no choice to make."""
    if wanted is not None:
        found = layout.find(wanted)
        if found in times:
            raise DataError(f"column {layout.label(found)} holds the dates. Choose the column of prices or returns")
        return found, ""
    has_bars = any(name & known.BARS for name in layout.words)
    ranks = [_rank(name, has_bars) for name in layout.words]
    for k, name in enumerate(layout.words) if {"close"} in layout.words else ():
        if name != {"close"} and not _is_adjusted_price(name):
            ranks[k] = min(ranks[k], _Rank.PRICE)
    candidates = _candidates(layout, ranks, times)
    if not candidates:
        raise DataError("it has no column of numbers beside its dates. Check that it holds prices or returns")
    if len(candidates) == 1:
        return candidates[0], ""

    top = max(ranks[k] for k in candidates)
    best = [k for k in candidates if ranks[k] == top]
    if top > _Rank.NONE and len(best) == 1:
        return best[0], f" (the {top.name.lower().replace('_', ' ')} among {len(candidates)} columns)"
    if top == _Rank.NONE and (close := close_of_bars(layout, candidates)) is not None:
        return close, " (the last of four that behave as open, high, low and close)"
    listed = ", ".join(map(layout.label, best[:_MOST_NAMED])) + " and more" * (len(best) > _MOST_NAMED)
    remedy = "Choose one with column= (--column)"
    if layout.table.frame is not None:
        remedy = "Pass the columns of one asset, with a column close. For several use estimate_many, or positions="
    raise DataError(f"several columns could hold the prices or returns: {listed}. {remedy}")


def has_a_close(layout: TableLayout) -> bool:
    """Tell whether a column is plainly named as a close, so that the table is one asset's and not a column for each."""
    return any(_rank(name, has_bars=False) > _Rank.PRICE for name in layout.words)


def adjusting_columns(layout: TableLayout, close: int) -> dict[str, int]:
    """Find the returns and the previous closes beside a price that is not called adjusted, by their role."""
    found: dict[str, int] = {}
    for k in layout.of_kind("number") if not layout.words[close] & known.ADJUSTED else ():
        name = layout.words[k]
        if k != close and _is_previous_close(name):
            found.setdefault(PREVIOUS_CLOSE, k)
        elif name & known.RETURN and name <= _PLAIN_RETURN_WORDS and not layout.words[close] & known.RETURN:
            found.setdefault(RETURN, k)  # a benchmark's have another word in their name
    return found


def _is_previous_close(name: frozenset[str]) -> bool:
    """Tell whether a name is that of the previous close, as "pre_close", "PrevClose" and "前收盘价" are."""
    called = name - known.PRICE - known.QUALIFIERS - {"day", "s"}
    is_spelled_out = called & known.PREVIOUS and called & known.CLOSE and called <= known.PREVIOUS | known.CLOSE
    return bool(is_spelled_out or (called and called <= known.PREVIOUS_CLOSE))


def close_of_bars(layout: TableLayout, candidates: list[int]) -> int | None:
    """Give the fourth candidate, if the first four behave as open, high, low and close, and no other is their size."""
    if not 4 <= len(candidates) <= 12:
        return None
    values = np.array([layout.numbers(k) for k in candidates])
    values = values[:, np.isfinite(values[:4]).all(axis=0)]
    if values.shape[1] < 3:
        return None
    bars, others = np.split(values, [4])
    _, high, low, close = bars
    are_bars = np.mean((high == bars.max(axis=0)) & (low == bars.min(axis=0))) > 0.97
    has_rival = any(np.mean((other > close / 2) & (other < close * 1.5)) > 0.9 for other in others)
    return candidates[3] if are_bars and not has_rival else None


def _rank(name: frozenset[str], has_bars: bool) -> _Rank:
    """Rank a name. One with other words, such as "SPY.Close" or "Close Brothers", counts only beside opens or highs."""
    if name & (known.RETURN | known.NOT_CLOSE | known.TIME) or not (name <= _PLAIN_PRICE_WORDS or has_bars):
        return _Rank.NONE
    if name & known.ADJUSTED and "factor" not in name:
        return _Rank.ADJUSTED_CLOSE
    if name & (known.CLOSE - known.LAST):
        return _Rank.CLOSE
    if name & known.LAST:
        return _Rank.LAST_PRICE
    return _Rank.PRICE if name & known.PRICE else _Rank.NONE


def _is_adjusted_price(name: frozenset[str]) -> bool:
    """Tell whether a name can outrank a plain "close", as "risk adjusted" cannot."""
    return bool(name & known.ADJUSTED and (name <= _PLAIN_PRICE_WORDS or name & (known.CLOSE | known.PRICE)))


def _candidates(layout: TableLayout, ranks: list[_Rank], times: list[int]) -> list[int]:
    """List the columns that could hold the prices or returns."""
    numeric = [k for k in layout.of_kind("number") if k not in times]
    likely = [k for k in numeric if not _is_something_else(layout, k, ranks[k])]
    # A column that is empty in the head may start later. It is read through only if it could be chosen.
    top = max((ranks[k] for k in likely), default=_Rank.NONE)
    empty = [k for k in layout.of_kind("missing") if k not in times and layout.words[k]]
    rivals = [k for k in empty if ranks[k] >= top and not _is_something_else(layout, k, ranks[k])]
    likely = sorted(likely + [k for k in rivals if k in layout.late_starters])
    likely = [k for k in likely if "rv" not in layout.words[k]] or likely or numeric  # a realised variance, or a ticker
    # A close that cannot be read must be refused, and not give way to a column that can.
    return likely + [k for k in layout.of_kind("text") if ranks[k] > _Rank.PRICE]


def _is_something_else(layout: TableLayout, k: int, rank: _Rank) -> bool:
    """Tell whether a column of numbers is a volume or the like, a date, a count of the rows or a label."""
    name = layout.words[k]
    if name & known.NOT_PRICE or (name and name <= known.DATE | {"weekday", "week", "quarter", "hour", "minute"}):
        return True
    if rank > _Rank.NONE or name & known.BARS:
        return False
    cells = layout.cells(k)
    counts_rows = k < 2 and is_counter(cells[:50])
    is_label = len(set(cells)) == 1 and cells[0][0].isalpha()  # such as EUR1
    return counts_rows or is_label


UNADJUSTED_CLOSE = "unadjusted close"  # the one role that is no column of the result
_SIDES = {"open": known.OPEN, "high": known.HIGH, "low": known.LOW}
_NEUTRAL = known.ADJUSTED | known.PRICE | known.QUALIFIERS | {"day", "daily", "trade", "index"}


def companion_columns(layout: TableLayout, close: int) -> dict[str, int]:
    """Find the columns that belong with the close, by their role, such as "high".

    What else is in the close's name, such as a ticker or "bid", must be in theirs, and nothing more. Without such
    names, the three columns before the close count if they behave as open, high and low.
    """
    others = [k for k in layout.of_kind("number", "missing") if k != close]
    alike = [k for k in others if _numbers_in(layout.names[k]) == _numbers_in(layout.names[close])]
    asset = layout.words[close] - _NEUTRAL - known.CLOSE
    close_is_adjusted = bool(layout.words[close] & known.ADJUSTED)

    def find(role_words: frozenset[str], is_adjusted: bool) -> int | None:
        """Find a role's column: the nearest, where series stand side by side under the same names."""
        named = [k for k in alike if layout.words[k] & role_words and layout.words[k] - _NEUTRAL - role_words == asset]
        fitting = [k for k in named if bool(layout.words[k] & known.ADJUSTED) == is_adjusted]
        return min(fitting, key=lambda k: abs(k - (close - 1)), default=None)

    found = {side: find(role_words, close_is_adjusted) for side, role_words in _SIDES.items()}
    if close_is_adjusted and found["high"] is None:
        found = {side: find(role_words, is_adjusted=False) for side, role_words in _SIDES.items()}
        if found["high"] is not None:
            found[UNADJUSTED_CLOSE] = find(known.CLOSE, is_adjusted=False)
    three_before = [k for k in others if k < close][-3:]
    if found["high"] is None and close_of_bars(layout, [*three_before, close]) == close:
        found = dict(zip(_SIDES, three_before, strict=True))
    found[VARIANCE] = next((k for k in others if _is_realised(layout.words[k])), None)
    return {role: k for role, k in found.items() if k is not None}


@lru_cache(maxsize=256)
def _numbers_in(name: str) -> list[str]:
    """List the numbers in a name, as in a Tokyo ticker or "52 High", but not one that counts the columns: "2. high"."""
    return re.findall(r"\d+", re.sub(r"^\d+[a-z]?\. ", "", name))


def _is_realised(name: frozenset[str]) -> bool:
    is_spelled_out = name & {"realized", "realised"} and name & {"variance", "var", "vol", "volatility"}
    return name in ({"rv"}, {"rk"}) or bool(is_spelled_out)


def kind_of(values: np.ndarray, name: str, after: History | None) -> str:
    """Tell "prices" from "returns" by a column's name and values: prices wander, and returns change sign.

    A few values are of the kind that they come ``after``.
    """
    called = known.words(name)
    called_returns = bool(called & known.RETURN)
    called_prices = not called_returns and bool(called & (known.CLOSE | known.PRICE | known.ADJUSTED))
    is_short = len(values) < 30  # too few to overrule a name, or to show that they wander
    negative_share = np.mean(values < 0)
    if called & {"log", "ln"} and not called_returns and negative_share in (0, 1):
        raise DataError(f"column {name!r} seems to hold log prices. Read it with kind='differences' (--kind)")
    if called_returns and (negative_share > 0 or is_short):
        return "returns"
    if called_prices and (negative_share < 0.2 or is_short):
        return "prices"
    if is_short and after is not None:
        return "prices" if after.are_prices and not negative_share else "returns"

    # Medians keep one bad value from deciding.
    centre = np.median(values)
    spread = np.median(np.abs(values - centre))
    longest_step = spread / 2 if len(values) >= 100 else spread
    wanders = not is_short and np.median(np.abs(np.diff(values))) < longest_step
    if negative_share >= 0.1 and not wanders:
        return "returns"
    if wanders or is_short or spread == 0 or centre > max(20 * spread, 2):
        return "prices"
    cause = "the values neither wander like prices nor change sign like returns; gross returns and volatilities look so"
    raise DataError(f"{cause}. Choose another column, or say what they are with kind='prices' or 'returns' (--kind)")
