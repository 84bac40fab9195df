"""The layout of a table, judged from its first rows: where the data start, and what the columns are called and hold.

First the titles and headers are told from the data, and the columns' names are found among them. There ``rows`` is the
table's head, and ``kinds`` says what each column holds. ``find_layout`` then makes a ``TableLayout`` of the findings.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import folded, printable
from gridii.errors import DataError
from gridii.tables import vocabulary as known
from gridii.tables.numbers import is_missing, is_number, read_numbers
from gridii.tables.table import HEAD_ROWS, TEXT, Cells, NoRowsError, RawTable, cell_text, is_counter
from gridii.tables.times import is_clock, is_date
from gridii.tables.vocabulary import words

_MOST_HEADER_ROWS = 12
_ISO_DAY = re.compile(r"[12]\d{3}-[01]\d-[0-3]\d(?: \d\d:\d\d:\d\d)?")

Pair = tuple[str, Hashable]  # a column's field and its ticker, which is "" for a column that all share


def _first_data_row(rows: list[list[str]], cell_kinds: list[list[str]], kinds: list[str]) -> int:
    """Find the row at which the data start. ``cell_kinds`` has the kind of each cell, for every column."""
    width = len(kinds)
    valued = _valued_columns(kinds)
    dates = [k for k in valued if kinds[k] == "date"]
    names_from_pandas = ["", *map(str, range(width - 1))]

    def is_heading(i: int) -> bool:
        shortest = 2 if cell_kinds[i].count("number") > 1 else 1  # a letter among numbers marks a missing value
        has_text = any(cell_kinds[i][k] == "text" and len(rows[i][k]) >= shortest for k in valued)
        return has_text and not any(cell_kinds[i][k] == "date" for k in dates)

    def is_title(i: int) -> bool:
        """Tell whether a wider row of names follows, as it does after a title with a date or a number in it."""
        later = [j for j in range(i + 1, min(i + _MOST_HEADER_ROWS, len(rows))) if any(rows[j])][:4]
        return any(is_heading(j) and _filled_width(rows[j]) == width > _filled_width(rows[i]) for j in later)

    start = int(width == 1 and _starts_with_numeric_name(rows[:20]))
    for i in range(start, len(rows)):
        has_values = any(cell_kinds[i][k] == kinds[k] for k in dates[:1] or valued)
        if has_values and not (rows[i] == names_from_pandas or is_heading(i) or is_title(i)):
            return i
    raise DataError("no row of data was found in its first rows. Check that it holds prices or returns")


def _column_names(rows: list[list[str]], first_row: int, kinds: list[str]) -> tuple[list[str], list[Pair] | None]:
    """Find the columns' names above the ``first_row`` of data, with "" for a column that has none, and their pairs."""
    header = [[cell.lstrip("#").strip() for cell in row] for row in _header_rows(rows[:first_row], len(kinds))]
    names = _names_in(header, rows[first_row:], kinds) if header else [""] * len(kinds)
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    place = next((i for i, row in enumerate(header) if row == names[: len(row)]), None)
    if not repeated or place is None:
        return names, None
    for row in header[place + 1 :]:  # tickers below repeated fields tell them apart
        if len(row) == len(names) and any(row[1:]):
            joined = [f"{name} {row[k]}".strip() if name in repeated else name for k, name in enumerate(names)]
            return joined, _distinct_pairs(names, row)
    # A name above may stand once for several columns, as in a merged cell.
    above = (_filled_rightwards(row, len(names)) for row in header[:place])
    return names, next(filter(None, (_distinct_pairs(row, names) for row in above)), None)


def _filled_rightwards(row: list[str], width: int) -> list[str]:
    return [next(filter(None, row[k::-1]), "") for k in range(width)]


def _stated_names(labels: Sequence[Hashable]) -> tuple[list[str], list[Pair] | None]:
    """Give the labels of a format that states them as names, and as pairs if some are. A lone ticker is left out."""
    if not any(isinstance(label, tuple) and len(label) > 1 for label in labels):
        return list(map(str, labels)), None
    pairs = _pairs([label if isinstance(label, tuple) else (label, "") for label in labels])
    has_several = len({ticker for _, ticker in pairs} - {""}) > 1
    return [str(labels[k]) if has_several and ticker != "" else field for k, (field, ticker) in enumerate(pairs)], pairs


def _pairs(labels: list[tuple]) -> list[Pair]:
    """Order each label as (field, ticker). Only one level names the fields: LOW is a ticker too."""
    whole = [label for label in labels if "" not in label[:2]] or labels
    scores = [sum(bool(words(str(name)) & known.FIELDS) for name in level) for level in zip(*whole, strict=False)]
    fields = max(reversed(range(len(scores))), key=scores.__getitem__)
    return [(f"{own[0]}{own[1]}", "") if "" in own[:2] else (str(own[fields]), own[int(not fields)]) for own in labels]


def _distinct_pairs(upper: list[str], lower: list[str]) -> list[Pair] | None:
    labels = list(zip(upper, lower, strict=True))
    whole = [label for label in labels if all(label)]
    return _pairs(labels) if len(set(whole)) == len(whole) > 1 else None


def _names_in(header: list[list[str]], body: list[list[str]], kinds: list[str]) -> list[str]:
    width = len(kinds)
    narrowest_data = min(_filled_width(row) for row in body[:20] if any(row))
    needed_width = min(_valued_columns(kinds)[-1] + 1, narrowest_data)
    if _skips_row_names(header[-1], body, kinds) and not any(map(_has_known_names, header[:-1])):
        return ["", *header[-1]]
    wide_enough = [row for row in header if len(row) >= needed_width]
    if not wide_enough:
        return _complete_short_header(header[-1], body, kinds)

    names = _row_of_names(wide_enough, needed_width, kinds)
    if _filled_width(names) > width and not any(words(cell) & known.HEADER for cell in names):  # prose
        return [""] * width
    if len(names) > width and "Adj" in names[:-1]:  # "Adj Close" arrives as two names where spaces separate
        at = names.index("Adj")
        names = [*names[:at], " ".join(names[at : at + 2]), *names[at + 2 :]]
    if "number" in kinds[len(names) :]:
        return _complete_short_header(names, body, kinds)
    return names + [""] * (width - len(names))


def _valued_columns(kinds: list[str]) -> list[int]:
    return [k for k, kind in enumerate(kinds) if kind in ("number", "date", "clock")]


def _filled_width(row: list[str]) -> int:
    """Count the cells up to the last that is not empty."""
    return max((k + 1 for k, cell in enumerate(row) if cell), default=0)


def _starts_with_numeric_name(rows: list[list[str]]) -> bool:
    """Tell whether a lone column's first cell is a name in digits: a Tokyo ticker, or the 0 that pandas writes."""
    first, *rest = [row[0] for row in rows if row]
    if len(rest) < 3 or not first.isdecimal():
        return False
    if first == "0" and all(re.fullmatch(r"-?\d+\.\d+(e-?\d+)?", cell) for cell in rest):
        return True  # a return of 0 would be written as the others are
    are_prices = all(re.fullmatch(r"\d+\.\d+", cell) for cell in rest)
    return are_prices and not float(rest[0]) / 3 < int(first) < 3 * float(rest[0])  # unlike the next price


def is_comment(row: Sequence[str]) -> bool:
    """Tell whether a row starts with a comment's sign, and not with a mark such as #N/A."""
    return bool(row) and row[0].startswith("#") and row[0].lower() not in known.MISSING


def _has_known_names(row: list[str]) -> bool:
    """Tell whether most of a row's cells are names such as "Date" and "Close", which a sentence's words are not."""
    return 2 * sum(bool(words(cell) & known.HEADER) for cell in row) > len(row) > 1


def _header_rows(above: list[list[str]], width: int) -> list[list[str]]:
    """Give the last run of rows that are not empty, since titles stand apart from it.

    Comments and titles whose words would pass for names are left out, if another row fits the columns.
    """
    blocks = [list(block) for is_filled, block in itertools.groupby(above, any) if is_filled]
    block = blocks[-1][-_MOST_HEADER_ROWS:] if blocks else []
    narrow = [row for row in block if _filled_width(row) <= width or _has_known_names(row)]
    uncommented = [row for row in narrow if not is_comment(row) or _has_known_names(row)]
    for rows in uncommented, narrow:
        if any(len(row) >= max(width - 1, min(width, 2)) and all(row[1:width]) for row in rows):
            return rows
    return block


def _skips_row_names(row: list[str], body: list[list[str]], kinds: list[str]) -> bool:
    """Tell whether a header is R's, which has no cell above the rows' names: their numbers, or words of their own."""
    if len(row) != len(kinds) - 1 or not all(row) or kinds[-1] == "missing":
        return False
    if kinds[-1] == "text" and _plainly_names_values(row[-1:]):  # "Close" stands above numbers, and a flag follows
        return False
    labels = [cells[0] for cells in body[:20] if cells]
    is_distinct_text = kinds[0] == "text" and len(set(labels)) == len(labels)
    return is_counter(labels) or (is_distinct_text and len(row) > 1)


def _row_of_names(header: list[list[str]], needed_width: int, kinds: list[str]) -> list[str]:
    """Choose the row of a header that names the columns, and of equally good ones the last."""
    if _plainly_names_values(header[-1]) and _filled_width(header[-1]) >= needed_width:
        return header[-1]

    def merit(row: list[str]) -> tuple[bool, bool, int, int]:
        is_filled = _filled_width(row) >= needed_width
        # Rows of metadata have a label, such as "Unit" or "Last update", where the row of names has nothing or "Date".
        is_metadata = kinds[0] == "date" and not _may_head_dates(row[0])
        known_names = sum(bool(words(cell) & known.HEADER) for cell in row)
        earliness = 0 if row[0] else -header.index(row)  # a description may follow a name
        return is_filled, not is_metadata, known_names, earliness

    return max(reversed(header), key=merit)


def _plainly_names_values(row: list[str]) -> bool:
    """Tell whether a row has a name such as "Close", and starts with a name and not with a label such as "Unit"."""
    first = words(row[0])
    if not first or (first & (known.METADATA | known.ASSET) and not first & known.DATE):
        return False
    return any(len(name) == 1 and name <= known.CLOSE | known.PRICE | known.RETURN for name in map(words, row))


def _may_head_dates(cell: str) -> bool:
    name = words(cell)
    return name <= known.HEADER | {"series", "id", "code"} or bool(name & known.DATE and not name & known.METADATA)


def _complete_short_header(row: list[str], body: list[list[str]], kinds: list[str]) -> list[str]:
    """Name the columns from a header with too few cells: R's, which skips the row names, or one over date and time."""
    has_date_name = bool(words(row[0]) & known.DATE)
    if len(row) == len(kinds) - 1:
        dates_name_rows = kinds[0] == "date" and not has_date_name and len(row) > 1
        if dates_name_rows or is_counter([cells[0] for cells in body[:20] if cells]):
            return ["", *row]
        if kinds[:2] == ["date", "clock"]:
            return [row[0], "", *row[1:]]
    if len(row) > 1 and has_date_name:
        cause = f"its header has {len(row)} cells and its rows have {len(kinds)}, perhaps from a decimal or thousands"
        raise DataError(f"{cause} mark that is also the separator. Export it with another separator, or with quotes")
    return [""] * len(kinds)


@dataclass(frozen=True)
class TableLayout:
    """A table's columns, with enough of their cells to choose among them. A column is known by its position k.

    Attributes
    ----------
    first_row
        The row at which the data start, from 0.
    names
        Each column's name, or "" if it has none.
    kinds
        What most of each column's cells are: "number", "date", "clock", "text", or "missing" if all are.
    head_column
        Gives the cells of a column in the rows of data of the table's head.
    table
        The table itself, for what its head does not show.
    pairs
        Each column's field and ticker, if the header has both.
    """

    first_row: int
    names: list[str]
    kinds: list[str]
    head_column: Callable[[int], list[str]]
    table: RawTable
    pairs: list[Pair] | None = None

    @cached_property
    def words(self) -> list[frozenset[str]]:
        """The words in each column's name, spelled as in the vocabulary."""
        return [words(name) for name in self.names]

    def of_kind(self, *kinds: str) -> list[int]:
        return [k for k, kind in enumerate(self.kinds) if kind in kinds]

    def load(self, columns: Sequence[int]) -> dict[int, Cells]:
        """Give these columns' cells in all rows of data."""
        wanted = list(dict.fromkeys(columns))
        loaded = self.table.load(self.first_row, len(self.names), wanted) if wanted else []
        return dict(zip(wanted, loaded, strict=True))

    def label(self, k: int) -> str:
        """Name column k for a message, by its position if it has no name."""
        return repr(self.names[k]) if self.names[k] else str(k)

    def cells(self, k: int) -> list[str]:
        """Give the head's cells in column k, without the missing ones."""
        return [cell for cell in self.head_column(k) if not is_missing(cell)]

    def numbers(self, k: int) -> np.ndarray:
        """Read a number or NaN from each row of the head in column k. All are NaN if the decimal mark is ambiguous."""
        try:
            return read_numbers(pd.Series(self.head_column(k), dtype=TEXT)).values
        except DataError:
            return np.full(len(self.head_column(k)), np.nan)

    @cached_property
    def late_starters(self) -> set[int]:
        """The named columns that are empty in the head, and hold mostly numbers below it."""
        empty = [k for k in self.of_kind("missing") if self.names[k] and not self.table.is_whole]
        distinct = {k: pd.Series(cells).dropna().unique()[:HEAD_ROWS] for k, cells in self.load(empty).items()}
        return {k for k in empty if _column_kind(map(cell_kind, map(str, distinct[k]))) == "number"}

    def part(self, columns: list[int], names: list[str]) -> "TableLayout":
        """Some of the columns under these names, to choose among them. They are loaded by their old positions."""
        kinds = ["number" if self.kinds[k] == "missing" and k in self.late_starters else self.kinds[k] for k in columns]
        table = replace(self.table, is_whole=True)
        return TableLayout(self.first_row, names, kinds, lambda k: self.head_column(columns[k]), table)

    def _lines_up(self, row: list[str]) -> bool:
        """Tell whether a heading's cells stand above their columns. In a text, one with another number may not."""
        if self.table.separator == " ":
            return len(row) == len(self.names) and not is_comment(row)
        return self.table.separator is None or "number" not in self.kinds[len(row) :]

    def find(self, wanted: str | int) -> int:
        """Find a column by its exact name, by that without case and accents, by its position, or by another heading."""
        text = str(wanted).strip()
        for spelled in (str, folded) if isinstance(wanted, str) else ():
            found = [k for k, name in enumerate(self.names) if spelled(name) == spelled(text)]
            if len(found) > 1:
                raise DataError(f"the columns at positions {found} are all called {text!r}. Give the position instead")
            if found:
                return found[0]
        if text.isdecimal() and int(text) < len(self.names):
            return int(text)
        headings = filter(self._lines_up, self.table.head[: self.first_row])
        below = {k for row in headings for k, cell in enumerate(row[: len(self.names)]) if folded(cell) == folded(text)}
        if len(below) == 1:
            return below.pop()
        named = [printable(name) for name in self.names if name]
        hint = nearest(text, named[:60]) if named else f"Give a position from 0 to {len(self.names) - 1}."
        raise DataError(f"it has no column {wanted!r}. {hint.rstrip('.')}")


def find_layout(table: RawTable) -> TableLayout:
    """Judge a table's layout from its head."""
    if (columns := table.typed) is not None:
        head_column = cache(lambda k: list(map(cell_text, columns[k][: table.typed_rows].tolist())))
        kinds = [_type_of(own) or _column_kind(map(cell_kind, head_column(k))) for k, own in enumerate(columns)]
        names, pairs = _stated_names(table.names or [])
        return TableLayout(0, names, kinds, head_column, table, pairs)
    rows = table.head
    cell_kinds = [[cell_kind(cell) for cell in row] for row in rows]
    typical = _typical_rows(table, cell_kinds)
    width = Counter(len(rows[i]) for i in typical).most_common(1)[0][0]
    cell_kinds = [_padded(row, width, "missing") for row in cell_kinds]
    kinds = [_column_kind([cell_kinds[i][k] for i in typical]) for k in range(width)]
    first_row = _first_data_row(rows, cell_kinds, kinds) if table.names is None else 0
    names, pairs = _column_names(rows, first_row, kinds) if table.names is None else _stated_names(table.names)
    body = [_padded(rows[i], len(names), "") for i in range(first_row, len(rows)) if "number" in cell_kinds[i]]
    kinds = _padded(kinds, len(names), "missing")
    return TableLayout(first_row, names, kinds, lambda k: [row[k] for row in body], table, pairs)


def _type_of(cells: Cells) -> str | None:
    """The kind of a column whose type tells it."""
    if cells.dtype.kind not in "fiu":
        return "date" if cells.dtype.kind == "M" else None
    return "missing" if cells[0] != cells[0] and np.isnan(cells).all() else "number"


def cell_kind(cell: str) -> str:
    """Tell whether a cell is "missing", or holds a "number", a "date", a "clock" or "text"."""
    if is_missing(cell):
        return "missing"
    if _ISO_DAY.fullmatch(cell):  # the usual case, and a fast one
        return "date"
    if is_number(cell):
        return "number"
    if is_clock(cell):
        return "clock"
    return "date" if is_date(cell) else "text"


def _column_kind(cell_kinds: Iterable[str]) -> str:
    counts = Counter(kind for kind in cell_kinds if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "missing"


def _typical_rows(table: RawTable, cell_kinds: list[list[str]]) -> list[int]:
    """Pick rows that are surely data: the last two thirds of those with a number, since a title may have one too."""
    rows = [i for i, row in enumerate(cell_kinds) if "number" in row]
    if not rows:  # the numbers may start below the head
        dated = [i for i, row in enumerate(cell_kinds) if "date" in row]
        if table.is_whole or not (dated or table.names):
            has_header = any(name and name <= known.HEADER for row in table.head for name in map(words, row))
            kind = NoRowsError if table.is_whole and has_header else DataError
            raise kind("no column of numbers was found in its first rows. Check that it holds prices or returns")
        rows = dated or list(range(len(cell_kinds)))
    for count in range(20, len(rows)):  # a second table has a header and another width. Fewer rows may be a preamble
        last, following = rows[count - 1 : count + 1]
        has_header = following - last > 1 and "text" in cell_kinds[following - 1][1:]
        if has_header and len(table.head[following - 1]) == len(table.head[following]) != len(table.head[last]):
            return rows[count // 3 : count]
    return rows[len(rows) // 3 :]


def _padded(row: list[str], width: int, filler: str) -> list[str]:
    return row + [filler] * (width - len(row))
