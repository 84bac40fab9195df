"""JSON and JSON lines as a raw table: lists of records or of rows, rows under their dates, and parallel arrays."""

import json
import re
from itertools import islice, permutations
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.tables import vocabulary as known
from gridii.tables.numbers import is_number
from gridii.tables.table import HEAD_ROWS, MOST_COLUMNS, RawTable, check_limit, table_of_rows
from gridii.tables.times import is_date, numeric_times
from gridii.tables.vocabulary import words

Place = tuple[str, ...]  # the keys that lead to a part of the document

# Parsed JSON takes as much memory as a workbook does, and has its limits.
MOST_JSON_BYTES = 2**28
MOST_JSON_VALUES = 10_000_000
_MOST_NESTING = 32

_PREAMBLE = r"\ufeff?(?:\s*(?://|```).*)*\s*"  # comments, or the fence of a block of code
_START = r'(\{|\[\s*([\[\]{]|("[^"\n]*"|-?\d[\d.eE+-]*|null|NaN)\s*,))'  # "[Date],[Close]" is none
_PROBES = 20  # items that show what a list or an object holds
_NAME_KEYS = "columns", "column_names", "columnNames", "fields", "header", "headers", "names"
_PRICE_WORDS = known.CLOSE | known.ADJUSTED | known.PRICE | known.RETURN
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}


class _Table(NamedTuple):
    """A table within a document. A column without a name is labelled by its number."""

    place: Place
    cells: pd.DataFrame  # rows that stand in an object have their keys as the index, which then has a name
    is_loose: bool = False  # made of single arrays or series, which others may stand beside


def is_json(text: IO[str]) -> bool:
    """Tell whether a text starts as JSON does."""
    start = text.read(4096)
    text.seek(0)
    return re.match(_PREAMBLE + _START, start) is not None


def json_table(text: IO[str], sheet: str | None, may_be_small: bool) -> RawTable:
    """Read the table of a JSON file: the one that ``sheet`` names, or else the only one with prices."""
    content = text.read(MOST_JSON_BYTES + 1)
    check_limit(len(content), MOST_JSON_BYTES, "a JSON file's size")
    check_limit(sum(map(content.count, ",[{")), MOST_JSON_VALUES, "a JSON file's values")
    document = _parsed(content.rstrip("` \n"))
    found = _tables_in(document, ()) or (_small_tables(document, ()) if may_be_small else [])
    tables = [own for own in found if any(map(is_number, map(_text_of, own.cells[:HEAD_ROWS].to_numpy().flat)))]
    if not tables:  # the longest text is where a service explains an error
        said = max(re.findall(r': *"([^"]*)"', content[:5000]), key=len, default=None)
        quote = f", and says {said!r:.200}" if said else ""
        raise DataError(f"its JSON holds no table of numbers{quote}. Check the download")
    place, cells, is_loose = _choose(tables, sheet)
    loose_dates = [own for own in found if own.is_loose and _names(own.cells) & known.DATE]
    if is_loose and loose_dates and not _names(cells) & known.DATE:
        raise DataError("its arrays of dates and of prices differ in length. Get a fresh copy")
    cells = cells if cells.index.name is None else cells.reset_index(allow_duplicates=True)
    rows = [list(map(_text_of, row)) for row in cells.to_numpy(object).tolist()]
    has_commas = any("," in cell and is_number(cell) for row in rows[:HEAD_ROWS] for cell in row)
    names = _spelled_out(cells.columns)
    names = names if any(names) else _bar_names(pd.DataFrame(rows[:HEAD_ROWS])) or names
    description = f"JSON under {'.'.join(place)!r}" if place else "JSON"
    return table_of_rows(description, rows, names=names, decimal=None if has_commas else ".")


def _parsed(text: str) -> Any:
    """Parse one document, or one on each line as a list."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_conflicts)
    preamble = re.compile(_PREAMBLE)
    documents: list[Any] = []
    position = 0
    try:
        while (position := preamble.match(text, position).end()) < len(text):  # type: ignore[union-attr]
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            check_limit(len(documents), MOST_JSON_VALUES, "a JSON file's values")
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise DataError(f"its JSON is damaged or cut off at {place}. Get a fresh copy, or mend it there") from None
    except RecursionError:
        check_limit(_MOST_NESTING + 1, _MOST_NESTING, "JSON's nesting")
    return documents[0] if len(documents) == 1 else documents


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make an object of its pairs. A key with two values is refused, where ``json`` would keep the last."""
    members = dict(pairs)
    for key, value in pairs if len(members) < len(pairs) else ():
        if members[key] != value:
            raise DataError(f"the key {key!r:.50} has two values in one JSON object. Delete one of them")
    return members


def _text_of(value: Any) -> str:
    """Write a value as a text file would hold it. A list or an object is missing."""
    return "" if value is None or value != value or isinstance(value, list | dict) else str(value).strip()


def _tables_in(node: Any, place: Place) -> list[_Table]:
    """List the tables at or below a node."""
    check_limit(len(place), _MOST_NESTING, "JSON's nesting")
    if not (node and isinstance(node, list | dict)):
        return []
    if isinstance(node, dict) and _is_keyed_by_rows(node):
        are_row_numbers = all(key.isdecimal() and len(key) < 8 for key in node)
        keys = sorted(node, key=int) if are_row_numbers else list(node)  # some writers sort them as text
        table = _listed_table([node[key] for key in keys], place)
        return [table._replace(cells=table.cells.set_axis(pd.Index(keys, name="" if are_row_numbers else "date")))]
    if isinstance(node, list) and len(node) == 1:
        return _tables_in(node[0], place)
    if isinstance(node, list) and not any(_holds_a_table(item, len(node)) for item in node[:_PROBES]):
        return [_listed_table(node, place)]
    members = node if isinstance(node, dict) else dict(enumerate(node))
    header_keys = [key for key in _NAME_KEYS if isinstance(members.get(key), list)]
    tables: list[_Table] = []
    for key, value in members.items():
        if not (header_keys and key in (*header_keys, "index")):
            tables += _tables_in(value, (*place, str(key)))
            check_limit(len(tables), 2_000, "a JSON file's tables")
    for table in tables if header_keys else ():
        _give_header(table.cells, members[header_keys[0]], members.get("index"))
    return _joined(tables, place)


def _give_header(cells: pd.DataFrame, names: list[Any], index: Any) -> None:
    """Give lists of lists the names, and pandas' index, that stand beside them."""
    if cells.columns.dtype.kind == "i" and len(names) == cells.shape[1]:
        cells.columns = [str(name.get("name") if isinstance(name, dict) else name) for name in names]
        if isinstance(index, list) and len(index) == len(cells):
            cells.index = pd.Index(list(map(_text_of, index)), name="")


def _small_tables(node: Any, place: Place) -> list[_Table]:
    """List what is too small to be sure of as a table: one record, or an object of names and values."""
    if not (node and isinstance(node, dict)):
        return [_listed_table(node, place)] if node and isinstance(node, list) else []
    inner = {key: value for key, value in node.items() if isinstance(value, list | dict)}
    if inner and (len(inner) < len(node) or len(node) == 1):
        return [table for key, value in inner.items() for table in _small_tables(value, (*place, key))]
    if any(isinstance(value, str) and not is_number(value) for value in node.values()):
        return [_listed_table([node], place)] if any(is_date(str(value)) for value in node.values()) else []
    return [_Table(place, _listed_table(list(node.values()), place).cells.set_axis(pd.Index(list(node), name="name")))]


def _holds_a_table(item: Any, siblings: int) -> bool:
    """Tell whether an item of a list is more than a row: it has rows itself, or a list longer than its own."""
    if not isinstance(item, dict):
        return isinstance(item, list) and any(isinstance(part, list | dict) for part in item[:1])
    parts = item.values()
    holds = (len(own) > siblings if isinstance(own, list) else _holds_a_table(own, siblings) for own in parts)
    return _is_keyed_by_rows(item) or any(holds)


def _is_keyed_by_rows(node: dict[str, Any]) -> bool:
    """Tell whether an object's keys are dates or numbers, and its values are rows. Tickers in digits hold tables."""
    probes = list(islice(node.items(), _PROBES))
    are_row_keys = len(node) > 1 and all(re.fullmatch(r"-?\d+(\.\d+)?", key) or is_date(key) for key, _ in probes)
    return are_row_keys and not any(_holds_a_table(value, len(node)) for _, value in probes)


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """The keys of an object within a record follow its own."""
    inner = {key: value if isinstance(value, dict) else {"": value} for key, value in record.items()}
    return {f"{key} {part}".strip(): value for key, parts in inner.items() for part, value in parts.items()}


def _listed_table(items: list[Any], place: Place) -> _Table:
    """Make a table of a list of records, of rows, of lines with commas, or of single values."""
    first = next((item for item in items if item is not None), None)
    if isinstance(first, str) and first.count(",") > 1 and is_date(first.partition(",")[0]):
        return _listed_table([str(item).split(",") for item in items], place)
    if not isinstance(first, list | dict):
        return _Table(place, pd.Series(items, dtype=object).to_frame(place[-1] if place else ""), is_loose=True)
    rows: list[Any] = [item if isinstance(item, type(first)) else type(first)() for item in items]
    rows = list(map(_flattened, rows)) if isinstance(first, dict) else rows
    width = len(set().union(*rows)) if isinstance(first, dict) else max(map(len, rows))
    check_limit(width, MOST_COLUMNS, "columns")
    check_limit(width * len(rows), MOST_JSON_VALUES, "a JSON file's values")
    is_name = [isinstance(cell, str) and not (re.match(r"\W*\d", cell) or is_date(cell)) for cell in first]
    if isinstance(first, list) and first and all(is_name):
        return _Table(place, pd.DataFrame(rows, dtype=object)[1:].rename(columns=dict(enumerate(first))))
    return _Table(place, pd.DataFrame(rows, dtype=object))


def _joined(tables: list[_Table], place: Place) -> list[_Table]:
    """Put arrays of one length side by side, and likewise series under their dates, unless a name would repeat."""
    groups: dict[Any, list[_Table]] = {}
    for k, (_, cells, is_loose) in enumerate(tables):
        rows = len(cells) if cells.index.name is None else cells.index.name
        groups.setdefault(rows if is_loose else (k,), []).append(tables[k])
    joined = []
    for group in groups.values():
        names = [name for table in group for name in table.cells]
        if len(group) > 1 and len(set(names)) == len(names):
            group = [_Table(place, pd.concat([own.cells for own in group], axis=1, sort=False), True)]
        joined += group
    return joined


def _names(cells: pd.DataFrame) -> frozenset[str]:
    return words(" ".join([cells.index.name or "", *_spelled_out(cells.columns)]))


def _choose(tables: list[_Table], sheet: str | None) -> _Table:
    """Take the table that is named, or else that which names prices, or else that which is far the longest."""
    named = [own for own in tables if sheet in (None, ".".join(own.place), *own.place)]
    priced = [own for own in named if (_names(own.cells) | words("".join(own.place[-1:]))) & _PRICE_WORDS]
    priced = priced or [own for own in named if list(own.cells) == ["c"]]
    longest = max((len(own.cells) for own in named), default=0)
    best = priced or [own for own in named if len(own.cells) * 10 > longest]  # far shorter tables are remarks
    if len(best) != 1:
        fault = "several tables hold data:" if best else f"it has no table {sheet!r}, only"
        places = [".".join(own.place) for own in best or tables]
        raise DataError(f"{fault} {places[:12]}. Choose one with sheet= (--sheet)")
    return best[0]


def _spelled_out(labels: pd.Index) -> list[str]:
    """Give the columns' names, with "close" for "c" and the like."""
    parts = [label.rpartition(" ") if isinstance(label, str) else ("", "", "") for label in labels]
    letters = {last for _, _, last in parts}
    spellings = _LETTERS if "c" in letters and letters & {"t", "o", "h"} else {}
    return [first + space + spellings.get(last, last) for first, space, last in parts]


def _bar_names(head: pd.DataFrame) -> list[str] | None:
    """Name a time and the four prices after it, which services give in any order, or give None if they are no bars."""
    numbers = head.iloc[:, :5].apply(pd.to_numeric, errors="coerce").dropna().sort_values(0).to_numpy(float).T
    if len(numbers) < 5 or numbers.shape[1] < 3 or numeric_times(numbers[0], named=False) is None:
        return None
    prices = numbers[1:]
    highest, lowest = (np.mean(prices == pick(prices, axis=0), axis=1) for pick in (np.max, np.min))
    high, low = highest.argmax(), lowest.argmax()
    if high == low or min(highest[high], lowest[low]) < 0.97:  # the share of rows that behave as bars
        return None
    pairs = permutations({0, 1, 2, 3} - {high, low})
    # The open is the one near the close before.
    opening, closing = min(pairs, key=lambda pair: np.abs(prices[pair[0], 1:] - prices[pair[1], :-1]).mean())
    roles = {opening: "open", high: "high", low: "low", closing: "close"}
    return ["time", *(roles[k] for k in range(4)), *[""] * (head.shape[1] - 5)]
