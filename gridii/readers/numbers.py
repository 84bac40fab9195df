"""A column of text → numbers, whatever the decimal mark, the thousands mark and the currency."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.readers.vocabulary import MISSING

TEXT = "string[pyarrow]"

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_PLAIN = rf"[+-]?(?:\d+\.?\d*|\.\d+){_EXPONENT}"
_CURRENCY = "(?:[A-Z]{0,2}[$€£¥₹₩₽₺¢￥]|[A-Z]{3}|kr\\.?|Fr\\.|zł|Kč|руб\\.?|[円元원])"
_CLEANING = (
    ("[\xa0\u2007\u2009\u202f]", " "),
    ("[−–‐‑]", "-"),
    ('^=?["\']|"$|[\u200b\u200e\u200f\ufeff]', ""),
    (rf"^([-+(]?) ?{_CURRENCY} ?([-+(]?[\d.,])", r"\1\2"),
    (rf"([\d)]) ?(?:{_CURRENCY}|%)(\)?)$", r"\1\2"),
    (r"^\((.*\d)\)$", r"-\1"),
    (r"^([\d.,' ]+)-$", r"-\1"),
    (r"^([-+]) ", r"\1"),
    ("[’']", " "),
)


def _pattern(decimal: str, thousands: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d+|\.?)|[{decimal}]\d+){_EXPONENT}"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_EITHER = re.compile("|".join(_PATTERNS.values()), re.ASCII)


def is_number(cell: str) -> bool:
    if _EITHER.fullmatch(cell):
        return True
    for pattern, replacement in _CLEANING:
        cell = re.sub(pattern, replacement, cell)
    return _EITHER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def matches(cells: pd.Series, pattern: str) -> np.ndarray:
    return cells.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False)


class Numbers(NamedTuple):
    values: np.ndarray  # NaN where the cell is missing or unreadable
    unreadable: np.ndarray
    scale_in_doubt: bool = False  # every value is like 1,234: the mark changes them all by a factor of 1,000


def _convert(cells: pd.Series, valid: np.ndarray, decimal: str | None) -> np.ndarray:
    chosen = cells if valid.all() else cells[valid]
    if decimal:
        chosen = chosen.str.replace("[, ]" if decimal == "." else "[. ]", "", regex=True).str.replace(",", ".")
    values = np.full(len(cells), np.nan)
    values[valid] = chosen.str.lstrip("+").astype("float64[pyarrow]").to_numpy(float)
    return values


def _largest_leap(values: np.ndarray) -> float:
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.exp(np.abs(np.diff(np.log(sizes))).max(initial=0)))


def read_numbers(cells: pd.Series, decimal: str | None = None, missing: tuple[str, ...] = ()) -> Numbers:
    """The decimal mark is the one under which the whole column makes sense."""
    if cells.dtype.kind in "fiu":
        values = np.array(cells.to_numpy(float, na_value=np.nan))
        values[np.isin(values, pd.to_numeric(list(missing), errors="coerce"))] = np.nan
        return Numbers(values, np.isinf(values))
    if missing:
        zeros = matches(cells, r"[$€£]?0+(?:[.,]0*)?") & ("0" in missing)  # however many decimals they have
        cells = cells.mask(cells.isin(missing).to_numpy(bool) | zeros, "")
    plain = matches(cells, _PLAIN)
    absent = ~plain
    absent[absent] = cells[absent].str.lower().isin(MISSING).to_numpy(bool)
    if decimal != "," and (plain | absent).all() and not matches(cells[plain][:1000], _PATTERNS[","]).all():
        values = _convert(cells, plain, None)
        return Numbers(values, np.isinf(values))
    if (untidy := ~absent & ~matches(cells, r"[+-]?[\d.,]+")).any():
        tidied = cells[untidy]
        for pattern, replacement in _CLEANING:
            tidied = tidied.str.replace(pattern, replacement, regex=True)
        cells = cells.mask(untidy, tidied)
    valid = {mark: matches(cells, pattern) for mark, pattern in _PATTERNS.items() if decimal in (None, mark)}
    mark = max(valid, key=lambda mark: valid[mark].sum())
    values, in_doubt = _convert(cells, valid[mark], mark), False
    if decimal is None and np.array_equal(valid["."], valid[","]):
        other = _convert(cells, valid[","], ",")
        differ = (values != other)[valid[","]]
        leaps = _largest_leap(values), _largest_leap(other)
        in_doubt = bool(differ.all())
        if differ.any() and not in_doubt:
            # 998 beside 1,002 is a thousands mark, and 1 beside 1,002 a decimal one.
            if min(leaps) > 3 or max(leaps) < 100:
                raise ambiguous_mark(cells[valid[","]][differ].iloc[0])
            values = values if leaps[0] < leaps[1] else other
    return Numbers(values, (~valid[mark] & ~absent) | np.isinf(values), in_doubt)


def ambiguous_mark(example: str) -> DataError:
    return DataError(
        f"it is ambiguous whether the mark in {example!r} is a decimal or a thousands mark. "
        "Settle it with decimal='.' or ',' (--decimal)"
    )
