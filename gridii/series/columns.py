"""From a table's first rows: where the data start, what the columns are called, and which to read."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import printable
from gridii.errors import DataError
from gridii.series import vocabulary as known
from gridii.series.dates import is_clock, is_date, numeric_times
from gridii.series.numbers import TEXT, is_missing, is_number, read_numbers
from gridii.series.table import Table, is_counter
from gridii.series.vocabulary import folded, words

_CALENDAR = ({"year", "yyyy", "jahr"}, {"month", "mm", "monat"}, {"day", "dd", "tag"})


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "clock" if is_clock(cell) else "date" if is_date(cell) else "text"


def _filled(row: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


@dataclass(frozen=True)
class Columns:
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


def find_columns(table: Table) -> Columns:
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
    return Columns(first, names, kinds, body, table.is_whole)


def _header(rows: list[list[str]], marks: list[list[str]], kinds: list[str]) -> tuple[int, list[str]]:
    width = len(kinds)
    valued = [k for k, kind in enumerate(kinds) if kind in ("number", "date", "clock")]
    dates = [k for k in valued if kinds[k] == "date"]

    def is_heading(i: int) -> bool:
        return any(marks[i][k] == "text" for k in valued) and not any(marks[i][k] == "date" for k in dates)

    def is_data(i: int) -> bool:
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
    above = [[cell.lstrip("#").strip() for cell in row] for block in blocks[-1:] for row in block[-3:]]
    needed = min(valued[-1] + 1, min(_filled(row) for row in rows[first : first + 20] if any(row)))
    if not above or not any(len(row) >= needed for row in above):
        return first, _short_header(above[-1], rows[first:], kinds) if above else [""] * width
    fitting = [row for row in above if len(row) >= needed]
    names = max(
        reversed(fitting), key=lambda row: (_filled(row) >= needed, sum(bool(words(c) & known.HEADER) for c in row))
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


def time_columns(columns: Columns, wanted: str | int | None) -> list[int]:
    """No column, one, a date and a time of day, or a year, a month and a day."""
    kinds, names = columns.kinds, [words(name) for name in columns.names]
    if wanted == "none":
        return []
    calendar = [next((k for k, name in enumerate(names) if name and name <= part), None) for part in _CALENDAR]
    if wanted is None and "date" not in kinds and None not in calendar:
        return [k for k in calendar if k is not None]
    date = _date_column(columns, names) if wanted is None else columns.find(wanted)
    if date is None:
        return []
    for k, name in enumerate(names):
        packed = name and name <= known.TIME and all(re.fullmatch(r"\d{1,6}", cell) for cell in columns.cells(k))
        if k != date and (kinds[k] == "clock" or packed) and not any(":" in cell for cell in columns.cells(date)):
            return [date, k]
    return [date]


def _date_column(columns: Columns, names: list[set[str]]) -> int | None:
    kinds = columns.kinds
    dated = [k for k, kind in enumerate(kinds) if kind == "date"]
    if dated:  # the one that changes most often: another may be an expiry or the date of the export
        return max(dated, key=lambda k: len(set(columns.cells(k))))
    named = [k for k, name in enumerate(names) if name & known.DATE and not name & (known.RETURN | known.PRICE)]
    named = [k for k in named if kinds[k] != "missing" and not (names[k] & known.CLOSE and not names[k] & known.TIME)]
    leading = [k for k, kind in enumerate(kinds) if kind == "number"][:-1][:2]
    for k in named + [k for k in leading if not names[k] & known.NOT_PRICE]:
        if kinds[k] == "number" and len(kinds) > 1 and numeric_times(columns.numbers(k), named=k in named):
            return k
    for k, kind in enumerate(kinds):
        cells = columns.cells(k)
        varied = (
            k == 0
            and len(set(cells)) > len(cells) / 2
            and sum(bool(re.search(r"\d", c)) for c in cells) > len(cells) / 2
        )
        if kind in ("text", "clock") and (k in named or varied):
            raise DataError(
                f"column {columns.label(k)} holds values such as {cells[len(cells) // 2]!r:.50}, which cannot be read "
                "as dates. Write them as 2024-01-31, or keep the file's order with "
                "date_column='none' (--date-column none)"
            )
    return None


def _rank(name: set[str]) -> int:
    if name & known.RETURN or name & known.NOT_CLOSE or name & known.TIME:
        return 0
    return (
        3
        if name & known.ADJUSTED and "factor" not in name
        else 2
        if name & known.CLOSE
        else int(bool(name & known.PRICE))
    )


def _close_of_bars(columns: Columns, candidates: list[int]) -> int | None:
    """The fourth of four columns that behave as open, high, low and close, if no other column is of their size."""
    if not 4 <= len(candidates) <= 12:
        return None
    values = np.array([columns.numbers(k) for k in candidates])
    values = values[:, np.isfinite(values[:4]).all(axis=0)]
    if values.shape[1] < 3:
        return None
    bars = values[:4]
    ordered = np.mean((bars[1] == bars.max(axis=0)) & (bars[2] == bars.min(axis=0))) > 0.97
    rivals = any(np.mean((other > bars[3] / 2) & (other < bars[3] * 1.5)) > 0.9 for other in values[4:])
    return candidates[3] if ordered and not rivals else None


def value_column(columns: Columns, wanted: str | int | None, times: list[int]) -> tuple[int, str]:
    """The column to read, and why, where that was not the user's choice."""
    if wanted is not None:
        found = columns.find(wanted)
        if found in times:
            raise DataError(f"column {columns.label(found)} holds the dates. Choose the column of prices or returns")
        return found, ""
    names = [words(name) for name in columns.names]
    candidates = [
        k
        for k, kind in enumerate(columns.kinds)
        if k not in times and (kind == "number" or (kind == "missing" and names[k] and not columns.is_whole))
    ]
    if len(candidates) > 1:
        candidates = [
            k
            for k in candidates
            if not names[k] & known.NOT_PRICE
            and not (names[k] and names[k] <= known.DATE)
            and not (k < 2 and not _rank(names[k]) and is_counter(columns.cells(k)[:50]))
        ] or candidates
    # A close that cannot be read must be refused, and not give way to a column that can.
    candidates += [k for k, kind in enumerate(columns.kinds) if kind == "text" and _rank(names[k]) > 1]
    if not candidates:
        raise DataError("it has no column of numbers beside its dates. Check that it holds prices or returns")
    if len(candidates) == 1:
        return candidates[0], ""
    top = max(_rank(names[k]) for k in candidates)
    best = [k for k in candidates if _rank(names[k]) == top]
    if top and len(best) == 1:
        return best[0], f" (the {('price', 'close', 'adjusted close')[top - 1]} among {len(candidates)} columns)"
    if not top and (close := _close_of_bars(columns, candidates)) is not None:
        return close, " (the last of four that behave as open, high, low and close)"
    listed = ", ".join(map(columns.label, best[:12])) + (f" and {len(best) - 12} more" if len(best) > 12 else "")
    raise DataError(f"several columns could hold the prices or returns: {listed}. Choose one with column= (--column)")
