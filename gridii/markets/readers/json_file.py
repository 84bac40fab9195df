"""JSON and JSON lines as a raw table, within the limits. ``json_layouts`` finds the tables in what is parsed here."""

import io
import json
import re
from collections.abc import Callable
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.dates import is_date
from gridii.markets.readers.numbers import TEXT, is_number
from gridii.markets.readers.source import MOST_COLUMNS, MOST_ROWS, check_limit, first_bytes
from gridii.markets.readers.table import HEAD_ROWS, RawTable, head_length
from gridii.markets.readers.times import numeric_times

Path = tuple[str, ...]  # the keys that lead to a part of the document

_PROBES = 20  # items that show what a list or an object holds
_MOST_TABLES = 2_000
_NAME_KEYS = ("columns", "column_names", "columnNames", "fields", "header", "headers", "names")
_ROW_NUMBER = re.compile(r"\d{1,7}")


class JsonTable(NamedTuple):
    """A table within a JSON document."""

    path: Path
    names: list[str]
    length: int
    column: Callable[[int, int], list[Any]]  # column(k, n) gives the first n values of column k
    keys: list[str] | None = None  # of the rows, if they stand in an object. They are also column 0
    is_arrays: bool = False  # made of single arrays or series, which others may stand beside

    @property
    def place(self) -> str:
        """The path as text."""
        return ".".join(self.path)


def tables_in(node: Any, path: Path = ()) -> list[JsonTable]:
    """List the tables at or below a node."""
    if isinstance(node, dict):
        if _is_keyed_by_rows(node):
            return [_keyed_table(node, path)]
        header_keys = _header_keys(node)
        tables = _tables_below([((*path, key), value) for key, value in node.items() if key not in header_keys])
        return _joined([_with_header(table, node, path) for table in tables], path)
    if not isinstance(node, list) or not node:
        return []
    if any(_holds_a_table(item, len(node)) for item in node[:_PROBES]):
        return _tables_below([((*path, str(i)) if len(node) > 1 else path, item) for i, item in enumerate(node)])
    return [_listed_table(node, path)] if len(node) > 1 else tables_in(node[0], path)


def small_tables(node: Any, path: Path = ()) -> list[JsonTable]:
    """List what is too small to be sure of as a table: one record, or an object of names and values."""
    if not isinstance(node, list | dict) or not node:
        return []
    if isinstance(node, list):
        return [_listed_table(node, path)]
    inner = {key: value for key, value in node.items() if isinstance(value, list | dict)}
    if inner and (len(inner) < len(node) or len(node) == 1):
        return [table for key, value in inner.items() for table in small_tables(value, (*path, key))]
    if any(isinstance(value, str) and not is_number(value) for value in node.values()):
        return [_record_table([node], path)] if any(is_date(str(value)) for value in node.values()) else []
    return [_with_first_column(_listed_table(list(node.values()), path), "name", list(node))]


def _tables_below(children: list[tuple[Path, Any]]) -> list[JsonTable]:
    tables: list[JsonTable] = []
    for path, child in children:
        tables += tables_in(child, path)
        check_limit(len(tables), _MOST_TABLES, "a JSON file's tables")
    return tables


def _holds_a_table(item: Any, siblings: int) -> bool:
    """Tell whether an item of a list is more than a row: it has rows itself, or a list longer than its own."""
    if isinstance(item, list):
        return any(isinstance(part, list | dict) for part in item[:1])
    if not isinstance(item, dict):
        return False
    return _is_keyed_by_rows(item) or any(
        len(part) > siblings if isinstance(part, list) else _holds_a_table(part, siblings) for part in item.values()
    )


def _is_keyed_by_rows(node: dict[str, Any]) -> bool:
    """Tell whether an object's keys are dates or numbers, and its values are rows. Tickers in digits hold tables."""
    probes = list(islice(node.items(), _PROBES))
    are_row_keys = len(node) > 1 and all(re.fullmatch(r"-?\d+(\.\d+)?", key) or is_date(key) for key, _ in probes)
    return are_row_keys and not any(_holds_a_table(value, len(node)) for _, value in probes)


def _listed_table(items: list[Any], path: Path) -> JsonTable:
    """Make a table of a list of records, of rows, of lines with commas, or of single values."""
    first = next((item for item in items if item is not None), None)
    if isinstance(first, dict):
        return _record_table(items, path)
    if isinstance(first, str) and first.count(",") > 1 and is_date(first.partition(",")[0]):
        return _row_table([str(item).split(",") for item in items], path)
    if isinstance(first, list):
        return _row_table(items, path)
    return JsonTable(path, [path[-1] if path else ""], len(items), lambda _, n: items[:n], is_arrays=True)


def _record_table(records: list[Any], path: Path) -> JsonTable:
    """Make a column of each key that some record has. The keys of an object within a record follow its own."""
    fields: dict[Path, None] = {}
    for record in records:
        if isinstance(record, dict):
            for key, value in record.items():
                if isinstance(value, dict):
                    fields.update(dict.fromkeys((key, inner) for inner in value))
                else:
                    fields[key,] = None
            check_limit(len(fields), MOST_COLUMNS, "columns")
    paths = list(fields)

    def column(k: int, n: int) -> list[Any]:
        values = records[:n]
        for key in paths[k]:
            values = [value.get(key) if isinstance(value, dict) else None for value in values]
        return values

    return JsonTable(path, [" ".join(keys) for keys in paths], len(records), column)


def _row_table(rows: list[Any], path: Path) -> JsonTable:
    """Make a table of lists, of which the first may hold the names."""
    rows = [row if isinstance(row, list) else [] for row in rows]
    names = [""] * max(map(len, rows))
    check_limit(len(names), MOST_COLUMNS, "columns")
    if rows[0] and all(
        isinstance(cell, str) and not re.match(r"\W*\d", cell) and not is_date(cell) for cell in rows[0]
    ):
        names[: len(rows[0])] = rows[0]
        rows = rows[1:]
    return JsonTable(path, names, len(rows), lambda k, n: [row[k] if k < len(row) else None for row in rows[:n]])


def _keyed_table(node: dict[str, Any], path: Path) -> JsonTable:
    """Make a table of the rows in an object, with their keys as the first column."""
    keys = list(node)
    are_row_numbers = all(map(_ROW_NUMBER.fullmatch, keys))
    if are_row_numbers:  # some writers sort them as text
        keys.sort(key=int)
    rows = _listed_table([node[key] for key in keys], path)
    return _with_first_column(rows, "" if are_row_numbers else "date", keys)._replace(keys=keys)


def _with_first_column(table: JsonTable, name: str, values: list[Any]) -> JsonTable:
    return table._replace(
        names=[name, *table.names], column=lambda k, n: table.column(k - 1, n) if k else values[: min(n, table.length)]
    )


def _header_keys(node: dict[str, Any]) -> list[str]:
    """List the keys under which an object holds the names of its rows' columns, and pandas' index of them."""
    keys = [key for key in _NAME_KEYS if isinstance(node.get(key), list)]
    return [*keys, "index"] if keys and isinstance(node.get("index"), list) else keys


def _with_header(table: JsonTable, node: dict[str, Any], path: Path) -> JsonTable:
    """Name a table's columns, if the object that it stands in holds their names."""
    if table.path[:-1] != path or any(table.names):
        return table
    for key in _header_keys(node):
        listed = node[key]
        if key == "index" and len(listed) == table.length:
            table = _with_first_column(table, "", listed)
        elif key != "index" and len(listed) == len(table.names):
            table = table._replace(names=[str(name.get("name") if isinstance(name, dict) else name) for name in listed])
    return table


def _joined(tables: list[JsonTable], path: Path) -> list[JsonTable]:
    """Put arrays of one length side by side, and likewise series under their dates, unless a name would repeat."""
    groups: dict[int | None, list[JsonTable]] = {}
    for table in tables:
        if table.is_arrays:
            groups.setdefault(None if table.keys else table.length, []).append(table)
    joined = [table for table in tables if not table.is_arrays]
    for group in groups.values():
        names = [name for table in group for name in table.names[bool(table.keys) :]]
        if len(group) == 1 or len(set(names)) < len(names):
            joined += group
        else:
            joined.append(_side_by_side(group, names, path))
    return joined


def _side_by_side(group: list[JsonTable], names: list[str], path: Path) -> JsonTable:
    check_limit(len(names), MOST_COLUMNS, "columns")
    if not group[0].keys:
        sources = [(table, k) for table in group for k in range(len(table.names))]
        return JsonTable(path, names, group[0].length, lambda k, n: sources[k][0].column(sources[k][1], n), None, True)

    sources = [(table, k) for table in group for k in range(1, len(table.names))]
    keys = list(dict.fromkeys(key for table in group for key in table.keys or ()))

    def column(k: int, n: int) -> list[Any]:
        table, own = sources[k]
        by_key = dict(zip(table.keys or (), table.column(own, table.length), strict=True))
        return [by_key.get(key) for key in keys[:n]]

    return _with_first_column(JsonTable(path, names, len(keys), column, keys, True), group[0].names[0], keys)


# Parsed JSON takes as much memory as a workbook does, and has its limits.
MOST_JSON_BYTES = 2**28
MOST_JSON_VALUES = 10_000_000
MOST_NESTING = 32

_START = re.compile(r'\s*(\{|\[\s*([\[\]{]|("[^"\n]*"|-?\d[\d.eE+-]*|null|NaN)\s*,))')  # "[Date],[Close]" is none
_PREAMBLE = re.compile(r"\ufeff?(\s*(//|```).*)*")  # comments, or the fence of a block of code
_ALL_BUT_BRACKETS = re.compile(r'(?:"(?:[^"\\]++|\\.)*+"?|[^][{}"]++)++')
_SPACE = re.compile(r"\s*")
_PRICE_WORDS = known.CLOSE | known.ADJUSTED | known.PRICE | known.RETURN
_FAR_LONGER = 10  # a table with so many times the rows of any other is the data, and those are remarks
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
_MOSTLY = 0.97  # of the rows must behave as bars
_FEWEST_BARS = 3


def is_json(stream: IO[bytes], encoding: str) -> bool:
    """Tell whether a text file starts as JSON does."""
    start = first_bytes(stream, 4096).decode(encoding, "ignore")
    return _START.match(start, _end_of(_PREAMBLE, start, 0)) is not None


def json_table(stream: IO[bytes], encoding: str, sheet: str | None, may_be_small: bool) -> RawTable:
    """Read the table of a JSON file: the one that ``sheet`` names, or else the only one with prices."""
    check_limit(stream.seek(0, io.SEEK_END), MOST_JSON_BYTES, "a JSON file's size")
    document = _parsed(first_bytes(stream, MOST_JSON_BYTES).decode(encoding, "replace").rstrip("` \r\n"))
    table = _choose(document, sheet, may_be_small)
    check_limit(table.length, MOST_ROWS, "rows")
    check_limit(len(table.names), MOST_COLUMNS, "columns")

    def load(first_row: int, width: int, wanted: list[int]) -> list[pd.Series]:
        return [pd.Series(_texts(table.column(k, table.length)), dtype=TEXT) for k in wanted]

    head_rows = head_length(len(table.names))
    columns = [_texts(table.column(k, head_rows)) for k in range(len(table.names))]
    has_commas = any("," in cell and is_number(cell) for column in columns for cell in column)
    return RawTable(
        description=f"JSON under {table.place!r}" if table.path else "JSON",
        head=[list(row) for row in zip(*columns, strict=True)],
        is_whole=table.length <= head_rows,
        load=load,
        names=_field_names(table.names, columns),
        decimal=None if has_commas else ".",
    )


def _parsed(text: str) -> Any:
    """Parse one document, or one on each line as a list, once the text is known to be within the limits."""
    check_limit(sum(map(text.count, ",[{")), MOST_JSON_VALUES, "a JSON file's values")
    brackets = np.frombuffer(_ALL_BUT_BRACKETS.sub("", text).encode(), np.uint8)
    depths = np.cumsum(np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1)), dtype=np.int32)
    if depths.max(initial=0) > MOST_NESTING:
        raise DataError(
            f"it is nested too deeply: the limit on JSON's nesting is {MOST_NESTING} levels. Export it as CSV"
        )

    decoder = json.JSONDecoder(object_pairs_hook=_without_conflicts)
    documents = []
    position = _end_of(_PREAMBLE, text, 0)
    try:
        while (position := _end_of(_SPACE, text, position)) < len(text):
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            check_limit(len(documents), MOST_JSON_VALUES, "a JSON file's values")
    except DataError:
        raise
    except ValueError as error:
        place = f" at line {error.lineno}, column {error.colno}" if isinstance(error, json.JSONDecodeError) else ""
        raise DataError(f"its JSON is damaged or cut off{place}. Get a fresh copy, or mend it there") from None
    return documents[0] if len(documents) == 1 else documents


def _end_of(pattern: re.Pattern[str], text: str, position: int) -> int:
    found = pattern.match(text, position)
    return found.end() if found else position


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make an object of its pairs. A key with two values is refused, where ``json`` would keep the last."""
    members = dict(pairs)
    if len(members) < len(pairs):
        for key, value in pairs:
            if members[key] != value:
                raise DataError(f"the key {key!r:.50} has two values in one JSON object. Delete one of them")
    return members


def _texts(values: list[Any]) -> list[str]:
    """Write values as a text file would hold them. A list or an object among them is missing."""
    return ["" if value is None or isinstance(value, list | dict) else str(value).strip() for value in values]


def _choose(document: Any, sheet: str | None, may_be_small: bool) -> JsonTable:
    found = tables_in(document) or (small_tables(document) if may_be_small else [])
    tables = [table for table in found if _has_numbers(table)]
    if not tables:
        raise DataError(f"its JSON holds no table of numbers{_message_in(document)}. Check the download")
    if sheet is not None:
        named = [table for table in tables if sheet == table.place or sheet in table.path]
        if not named:
            raise DataError(f"it has no table {sheet!r}. Its tables are {_places(tables)}")
        tables = named
    priced = [table for table in tables if _names_prices(table)]
    if not priced:
        longest = max(table.length for table in tables)
        priced = [table for table in tables if table.length * _FAR_LONGER > longest]
    for table in priced:
        _require_its_dates(table, found)
    if len(priced) > 1:
        raise DataError(f"several tables hold data: {_places(priced)}. Choose one with sheet= (--sheet)")
    return priced[0]


def _require_its_dates(chosen: JsonTable, tables: list[JsonTable]) -> None:
    """Refuse arrays of prices whose array of dates has another length, and so was not joined to them."""

    def has_dates(table: JsonTable) -> bool:
        return any(known.words(name) & known.DATE for name in table.names)

    if chosen.is_arrays and not has_dates(chosen) and any(table.is_arrays and has_dates(table) for table in tables):
        raise DataError("its arrays of dates and of prices differ in length. Get a fresh copy")


def _places(tables: list[JsonTable]) -> list[str]:
    return [table.place for table in tables[:12]]


def _has_numbers(table: JsonTable) -> bool:
    columns = (_texts(table.column(k, HEAD_ROWS)) for k in range(len(table.names)))
    return any(is_number(cell) for column in columns for cell in column)


def _names_prices(table: JsonTable) -> bool:
    names = [*_field_names(table.names, []), *table.path[-1:]]
    return any(known.words(name) & _PRICE_WORDS for name in names)


def _message_in(document: Any) -> str:
    """Quote the longest text near the top of a document, which is where a service explains an error."""
    members = list(document.values()) if isinstance(document, dict) else []
    for _ in range(2):
        members += [value for member in members if isinstance(member, dict) for value in member.values()]
    texts = [member for member in members if isinstance(member, str)]
    return f", and says {max(texts, key=len)!r:.200}" if texts else ""


def _field_names(names: list[str], head: list[list[str]]) -> list[str]:
    """Spell out names such as "c", and name bars that have none by the cells in the ``head`` of each column."""
    if not any(names):
        return _bar_names(head) or names
    parts = [name.rpartition(" ") for name in names]
    letters = {last for _, _, last in parts}
    if "c" in letters and letters & {"t", "o", "h"}:
        return [first + space + _LETTERS.get(last, last) for first, space, last in parts]
    return names


def _bar_names(head: list[list[str]]) -> list[str] | None:
    """Name a time and the four prices after it, which services give in any order, or give None if they are no bars."""
    if len(head) < 5 or len(head[0]) < _FEWEST_BARS:
        return None
    stamps, *columns = (pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float) for cells in head[:5])
    if numeric_times(stamps, named=False) is None:
        return None
    prices = np.array(columns)[:, np.argsort(stamps)]
    prices = prices[:, np.isfinite(prices).all(axis=0)]
    if prices.shape[1] < _FEWEST_BARS:
        return None
    highest = np.mean(prices == prices.max(axis=0), axis=1)
    lowest = np.mean(prices == prices.min(axis=0), axis=1)
    high = int(highest.argmax())
    low = int(lowest.argmax())
    if high == low or min(highest[high], lowest[low]) < _MOSTLY:
        return None

    def overnight_gap(opening: int, closing: int) -> float:
        return float(np.abs(prices[opening, 1:] - prices[closing, :-1]).mean())

    first, second = (k for k in range(4) if k not in (high, low))
    if overnight_gap(first, second) > overnight_gap(second, first):  # the open is the one near the close before
        first, second = second, first
    roles = {first: "open", high: "high", low: "low", second: "close"}
    return ["time", *(roles[k] for k in range(4)), *[""] * (len(head) - 5)]
