"""From a table's first rows: where the data start, and what the columns are called and hold."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import printable
from gridii.errors import DataError
from gridii.readers import vocabulary as known
from gridii.readers.dates import is_clock, is_date
from gridii.readers.numbers import TEXT, is_missing, is_number, read_numbers
from gridii.readers.table import RawTable, is_counter
from gridii.readers.vocabulary import folded, words

_MOST_HEADER_ROWS = 12


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "clock" if is_clock(cell) else "date" if is_date(cell) else "text"


def _filled(row: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


@dataclass(frozen=True)
class TableLayout:
    first: int  # the row where the data start
    names: list[str]
    kinds: list[str]
    body: list[list[str]]
    is_whole: bool

    def label(self, k: int) -> str:
        return repr(self.names[k]) if self.names[k] else str(k)

    def cells(self, k: int) -> list[str]:
        return [row[k] for row in self.body if not is_missing(row[k])]

    def numbers(self, k: int) -> np.ndarray:
        try:
            return read_numbers(pd.Series([row[k] for row in self.body], dtype=TEXT)).values
        except DataError:
            return np.full(len(self.body), np.nan)

    def find(self, wanted: str | int) -> int:
        """A column by its name, or by its position from 0."""
        text = str(wanted).strip()
        for same in (str, folded) if isinstance(wanted, str) else ():
            found = [k for k, name in enumerate(self.names) if same(name) == same(text)]
            if len(found) > 1:
                raise DataError(f"the columns at positions {found} are all called {text!r}. Give the position instead")
            if found:
                return found[0]
        if text.isdecimal() and int(text) < len(self.names):
            return int(text)
        named = [printable(name) for name in self.names if name]
        hint = nearest(text, named[:60]) if named else f"Give a position from 0 to {len(self.names) - 1}."
        raise DataError(f"it has no column {wanted!r}. {hint.rstrip('.')}")


def find_columns(table: RawTable) -> TableLayout:
    rows = table.head
    marks = [[_kind(cell) for cell in row] for row in rows]
    numeric = [i for i, row in enumerate(marks) if "number" in row]
    if not numeric:
        dated = [i for i, row in enumerate(marks) if "date" in row]
        if table.is_whole or not (dated or table.names):
            raise DataError("no column of numbers was found in its first rows. Check that it holds prices or returns")
        numeric = dated or list(range(len(rows)))
    typical = numeric[len(numeric) // 3 :]
    width = Counter(len(rows[i]) for i in typical).most_common(1)[0][0]
    marks = [row + ["missing"] * (width - len(row)) for row in marks]
    kinds = []
    for k in range(width):
        seen = Counter(marks[i][k] for i in typical if marks[i][k] != "missing")
        kinds.append(seen.most_common(1)[0][0] if seen else "missing")
    first, names = (0, table.names) if table.names is not None else _header(rows, marks, kinds)
    kinds += ["missing"] * (len(names) - width)
    body = [row + [""] * (len(names) - len(row)) for i, row in enumerate(rows) if i >= first and "number" in marks[i]]
    return TableLayout(first, names, kinds, body, table.is_whole)


def _header(rows: list[list[str]], marks: list[list[str]], kinds: list[str]) -> tuple[int, list[str]]:
    width = len(kinds)
    valued = [k for k, kind in enumerate(kinds) if kind in ("number", "date", "clock")]
    dates = [k for k in valued if kinds[k] == "date"]

    def is_heading(i: int) -> bool:
        shortest = 2 if marks[i].count("number") > 1 else 1  # a letter among numbers marks a missing value
        texts = (marks[i][k] == "text" and len(rows[i][k]) >= shortest for k in valued)
        return any(texts) and not any(marks[i][k] == "date" for k in dates)

    def is_data(i: int) -> bool:
        if i == 0 and width == 1 and _is_numeric_name(rows[:20]):
            return False
        if rows[i] == ["", *map(str, range(width - 1))] or is_heading(i):  # the first is how pandas names columns
            return False
        if not any(marks[i][k] == kinds[k] for k in dates[:1] or valued):
            return False
        # A date or a number in a title is followed by the real header, which is wider.
        later = [j for j in range(i + 1, min(i + 12, len(rows))) if any(rows[j])][:4]
        return not any(is_heading(j) and _filled(rows[j]) == width > _filled(rows[i]) for j in later)

    first = next((i for i in range(len(rows)) if is_data(i)), None)
    if first is None:
        raise DataError("no row of data was found in its first rows. Check that it holds prices or returns")
    blocks = [list(block) for filled, block in itertools.groupby(rows[:first], any) if filled]  # titles stand apart
    above = [[cell.lstrip("#").strip() for cell in row] for block in blocks[-1:] for row in block[-_MOST_HEADER_ROWS:]]
    needed = min(valued[-1] + 1, min(_filled(row) for row in rows[first : first + 20] if any(row)))
    if not above or not any(len(row) >= needed for row in above):
        return first, _short_header(above[-1], rows[first:], kinds) if above else [""] * width
    fitting = [row for row in above if len(row) >= needed]
    # Rows of metadata have a label, such as "Unit" or "Last update", where the row of names has nothing or "Date".
    names = max(
        reversed(fitting),
        key=lambda row: (
            _filled(row) >= needed,
            not dates or dates[0] > 0 or _may_head_dates(row[0]),
            sum(bool(words(cell) & known.HEADER) for cell in row),
            0 if row[0] else -fitting.index(row),  # a description may follow a name
        ),
    )
    if _filled(names) > width and not any(words(cell) & known.HEADER for cell in names):
        return first, [""] * width  # a title in prose
    names = _joined_names(names, width)
    if "number" in kinds[len(names) :]:
        return first, _short_header(names, rows[first:], kinds)
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    below = [row for row in above[above.index(names) + 1 :] if len(row) == len(names)] if names in above else []
    if repeated and below:  # a row of tickers under a row of fields
        names = [f"{name} {below[0][k]}".strip() if name in repeated else name for k, name in enumerate(names)]
    return first, names + [""] * (width - len(names))


def _may_head_dates(cell: str) -> bool:
    name = words(cell)
    return name <= known.HEADER | {"series", "id", "code"} or bool(name & known.DATE and not name & known.METADATA)


def _is_numeric_name(rows: list[list[str]]) -> bool:
    """A whole number, such as a Tokyo ticker or the 0 that pandas writes, above prices of quite another size."""
    first, *rest = [row[0] for row in rows if row]
    if first == "0" and len(rest) > 2 and all(re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", cell) for cell in rest):
        return True  # a return of 0 would be written as the others are
    if not first.isdecimal() or len(rest) < 3 or not all(re.fullmatch(r"\d+\.\d+", cell) for cell in rest):
        return False
    return not 1 / 3 < int(first) / max(float(rest[0]), 1e-300) < 3


def _joined_names(names: list[str], width: int) -> list[str]:
    """Where spaces separate the cells, "Adj Close" arrives as two."""
    if len(names) > width and "Adj" in names[:-1]:
        at = names.index("Adj")
        return [*names[:at], " ".join(names[at : at + 2]), *names[at + 2 :]]
    return names


def _short_header(row: list[str], body: list[list[str]], kinds: list[str]) -> list[str]:
    """A header with fewer cells than the rows: R's, which skips the row names, or one name over a date and a time."""
    has_date_name = bool(words(row[0]) & known.DATE)
    if len(row) == len(kinds) - 1:
        if is_counter([cells[0] for cells in body[:20] if cells]) or (
            kinds[0] == "date" and not has_date_name and len(row) > 1
        ):
            return ["", *row]
        if kinds[:2] == ["date", "clock"]:
            return [row[0], "", *row[1:]]
    if len(row) > 1 and has_date_name:
        raise DataError(
            f"its header has {len(row)} cells and its rows have {len(kinds)}, perhaps from a decimal or thousands mark "
            "that is also the separator. Export it with another separator, or with quotes"
        )
    return [""] * len(kinds)
