"""The columns that belong with a close: open, high, low, realised variance, and the close before its adjustment."""

import re

from gridii.readers import vocabulary as known
from gridii.readers.layout import TableLayout
from gridii.readers.value_columns import close_of_bars
from gridii.readers.vocabulary import words

_SIDES = {"open": known.OPEN, "high": known.HIGH, "low": known.LOW}
_NEUTRAL = known.ADJUSTED | known.PRICE | known.QUALIFIERS | {"day", "daily", "trade", "index"}


def is_volatility(name: str) -> bool:
    return bool(words(name) & {"vol", "volatility"})


def _code(name: str) -> list[str]:
    """The numbers in a name, as in a Tokyo ticker or "52 High", but not one that counts the columns: "2. high"."""
    return re.findall(r"\d+", re.sub(r"^\d+[a-z]?\. ", "", name))


def _is_realised(name: set[str]) -> bool:
    return name in ({"rv"}, {"rk"}) or bool(
        name & {"realized", "realised"} and name & {"variance", "var", "vol", "volatility"}
    )


def companion_columns(columns: TableLayout, chosen: int) -> dict[str, int]:
    """What else is in the close's name, such as a ticker or "bid", must be in theirs, and nothing more."""
    names = [words(name) for name in columns.names]
    others = [k for k, kind in enumerate(columns.kinds) if k != chosen and kind in ("number", "missing")]
    asset, adjusted = names[chosen] - _NEUTRAL - known.CLOSE, bool(names[chosen] & known.ADJUSTED)

    def find(role: frozenset[str], is_adjusted: bool) -> int | None:
        """The nearest, where series stand side by side under the same names."""
        fitting = [
            k
            for k in others
            if names[k] & role
            and names[k] - _NEUTRAL - role == asset
            and bool(names[k] & known.ADJUSTED) == is_adjusted
            and _code(columns.names[k]) == _code(columns.names[chosen])
        ]
        return min(fitting, key=lambda k: abs(k - chosen + 1), default=None)

    found = {side: find(role, adjusted) for side, role in _SIDES.items()}
    if adjusted and found["high"] is None:
        found = {side: find(role, False) for side, role in _SIDES.items()}
        found["unadjusted close"] = None if found["high"] is None else find(known.CLOSE, False)
    before = [k for k in others if k < chosen][-3:]
    if found["high"] is None and close_of_bars(columns, [*before, chosen]) == chosen:
        found = dict(zip(_SIDES, before, strict=True))
    found["realized_variance"] = next((k for k in others if _is_realised(names[k])), None)
    return {role: k for role, k in found.items() if k is not None}
