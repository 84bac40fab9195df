"""Reading a column of numbers, whatever the decimal mark, the thousands mark and the currency."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gridii.errors import DataError
from gridii.tables.table import Cells
from gridii.tables.vocabulary import MISSING

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_PLAIN = rf"[+-]?(?:\d+\.?\d*|\.\d+){_EXPONENT}"
_CURRENCY = "(?:[A-Z]{0,2}[$€£¥₹₩₽₺¢￥]|[A-Z]{3}|kr\\.?|Fr\\.|zł|Kč|руб\\.?|[円元원])"
# Patterns and their replacements, which in this order leave a bare number.
_TIDYING = (
    ("[\xa0\u2007\u2009\u202f]", " "),  # fixed spaces
    ("[−–‐‑]", "-"),  # dashes for a minus
    ('^=?["\']|"$|[\u200b\u200e\u200f\ufeff]', ""),  # a spreadsheet's quotes, and invisible marks
    (rf"^([-+(]?) ?{_CURRENCY} ?([-+(]?[\d.,])", r"\1\2"),  # a currency in front
    (rf"([\d)]) ?(?:{_CURRENCY}|%)(\)?)$", r"\1\2"),  # a currency or a percent sign behind
    (r"^\((.*\d)\)$", r"-\1"),  # brackets for a minus
    (r"^([\d.,' ]+)-$", r"-\1"),  # a minus behind
    (r"^([-+]) ", r"\1"),  # a space after the sign
    ("[’']", " "),  # the Swiss thousands mark
)


def _pattern(decimal: str, thousands: str) -> str:
    """Make the pattern of a number with these marks. Its digits may be grouped in threes, or in the Indian way."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d+|\.?)|[{decimal}]\d+){_EXPONENT}"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark
_EITHER = re.compile("|".join(_PATTERNS.values()), re.ASCII)


class Numbers(NamedTuple):
    """The numbers in a column's cells."""

    values: np.ndarray  # NaN where the cell is missing or unreadable
    unreadable: np.ndarray  # marks the cells that are neither missing nor a finite number
    open_scale: str = ""  # the first cell, if all are like 1,234: the mark changes them all by a factor of 1,000

    def scale_error(self, separator: str | None) -> DataError | None:
        """The error if their scale is open, unless they have a point in a file that commas separate."""
        is_settled = not self.open_scale or (separator == "," and "," not in self.open_scale)
        return None if is_settled else ambiguous_mark(self.open_scale)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    if _EITHER.fullmatch(cell):
        return True
    for pattern, replacement in _TIDYING:
        cell = re.sub(pattern, replacement, cell)
    return _EITHER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or a usual mark of a missing value."""
    return cell.lower() in MISSING


def matches(cells: pd.Series, pattern: str) -> np.ndarray:
    """Mark the cells that match the pattern as a whole."""
    found = pc.match_substring_regex(pa.array(cells.array), f"^(?:{pattern})$")  # pandas would parse the pattern first
    return np.array(found.fill_null(False) if found.null_count else found)


def read_numbers(cells: Cells, decimal: str | None = None, missing: tuple = (), heard: Any = None) -> Numbers:
    """Read a column of text or typed numbers, with the user's further marks of ``missing`` values.

    Unless it is given, the ``decimal`` mark is the one under which the most cells are numbers, of those ``heard``.
    """
    if cells.dtype.kind in "fiu":
        values = np.array(cells, float)
        if missing:
            values[np.isin(values, pd.to_numeric(list(missing), errors="coerce"))] = np.nan
        return Numbers(values, np.isinf(values))
    if missing:
        zeros = matches(cells, r"[$€£]?0+(?:[.,]0*)?") & ("0" in missing)  # however many decimals they have
        cells = cells.mask(cells.isin(missing).to_numpy(bool) | zeros, "")
    plain = matches(cells, _PLAIN)
    absent = ~plain
    absent[absent] = cells[absent].str.lower().isin(MISSING).to_numpy(bool)
    # The usual case, and a fast one: plain numbers, some of which rule out a decimal comma.
    if decimal != "," and (plain | absent).all() and not matches(cells[plain][:500], _PATTERNS[","]).all():
        values = _convert(cells, plain, None)
        return Numbers(values, np.isinf(values))
    for pattern, replacement in _TIDYING if not (absent | matches(cells, r"[+-]?[\d.,]+")).all() else ():
        cells = cells.str.replace(pattern, replacement, regex=True)
    readings = [_convert(cells, matches(cells, _PATTERNS[mark]), mark) for mark in decimal or ".,"]
    values, open_scale = _best_reading(readings, np.ones(len(cells), bool) if heard is None else heard, cells)
    return Numbers(values, ~np.isfinite(values) & ~absent, open_scale)


def _best_reading(readings: list[np.ndarray], heard: np.ndarray, cells: pd.Series) -> tuple[np.ndarray, str]:
    """Choose the reading with the most numbers, and give the first cell if the other differs from it in all.

    If they differ in some, it is the one that does not leap: 998 beside 1,002 is a thousands mark, and 1 a decimal one.
    """
    best, *others = sorted(readings, key=lambda values: np.isnan(values[heard]).sum())
    valid = heard & ~np.isnan(best)
    if not others or np.isnan(others[0][valid]).any() or not (differ := (best != others[0])[valid]).any():
        return best, ""
    if differ.all():
        return best, cells.iloc[valid.argmax()]
    leaps = [_largest_leap(values[valid]) for values in readings]
    if min(leaps) > 3 or max(leaps) < 100:
        raise ambiguous_mark(cells[valid][differ].iloc[0])
    return readings[int(np.argmin(leaps))], ""


def ambiguous_mark(example: str) -> DataError:
    """Make the error for a column in which a cell like this could be either of two numbers."""
    doubt = f"it is ambiguous whether the mark in {example!r} is a decimal or a thousands mark"
    return DataError(f"{doubt}. Settle it with decimal='.' or ',' (--decimal)")


def _largest_leap(values: np.ndarray) -> float:
    """Give the largest factor between the sizes of neighbours, without zeros and NaN."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.exp(np.abs(np.diff(np.log(sizes))).max(initial=0)))


def _convert(cells: pd.Series, valid: np.ndarray, decimal: str | None) -> np.ndarray:
    """Convert the valid cells to floats, and the others to NaN. Without a ``decimal`` mark they are plain numbers."""
    chosen = cells if valid.all() else cells[valid]
    if decimal:
        thousands = "[, ]" if decimal == "." else "[. ]"
        chosen = chosen.str.replace(thousands, "", regex=True).str.replace(",", ".")
    values = np.full(len(cells), np.nan)
    values[valid] = chosen.str.lstrip("+").astype("float64[pyarrow]").to_numpy(float)
    return values
