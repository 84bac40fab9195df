"""Finding the tables in parsed JSON: lists of records or of rows, rows under their dates, and parallel arrays."""

import re
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

from gridii.markets.readers.dates import is_date
from gridii.markets.readers.numbers import is_number
from gridii.markets.readers.source import MOST_COLUMNS, check_limit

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
