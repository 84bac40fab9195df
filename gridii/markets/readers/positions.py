"""A portfolio's positions, from a list such as AAPL=6e5,TLT=-4e5, or from a table of any format.

A table's rows are few and unordered, so no neighbour can vouch for a doubtful number, as one does among prices.
Whatever is ambiguous is refused.
"""

import os
import re
from collections.abc import Hashable, Iterable, Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._files import refuse_address
from gridii._text import listed
from gridii.errors import DataError, ParameterError
from gridii.tables import vocabulary as known
from gridii.tables.numbers import ambiguous_mark, is_missing, is_number, read_numbers
from gridii.tables.options import ReadOptions
from gridii.tables.source import is_source, table_of
from gridii.tables.table import TEXT, RawTable, as_text, check_limit, is_counter
from gridii.tables.vocabulary import word_set, words

# What a column may be called. In a tuple the better names come first.
_NAMES = (
    word_set("symbol ticker tic sym ric symbole kürzel"),
    known.CODE | word_set("wkn sedol"),
    word_set("name holding instrument security stock description titel wertpapier bezeichnung nom nombre"),
)
_MONEY = (
    word_set("exposure notional"),
    word_set("value val mv mktval wert marktwert kurswert valeur valor valore waarde 市值 評価額"),
    word_set("amount betrag montant importe usd eur dollars"),
    word_set("weight weights allocation gewicht gewichtung poids peso"),
)
COUNTS = word_set("quantity qty shares units stück stueck stückzahl anzahl menge quantité cantidad 数量")
SIZES = word_set("position positions pos size")  # money, unless a price stands beside it
LONG_OR_SHORT = word_set("long short")
SIDE = word_set("side direction richtung")
_CONTRACTS = word_set("contracts lots")
_PRICES = known.PRICE | known.CLOSE
_AMOUNTS = frozenset().union(*_MONEY, COUNTS, SIZES, _CONTRACTS, LONG_OR_SHORT)
_NO_NAMES = _AMOUNTS | word_set("account type class")
_NO_AMOUNTS = _PRICES | word_set(
    "cost basis gain loss pnl pl profit change chg day par book purchase einstand kauf unrealized date"
)
_FILLERS = word_set("market mkt net current")  # which leave a name as plain as it is without them


def is_amount(cell: str) -> bool:
    """Tell whether a cell is a number. VOW3 is a ticker, and not three of some currency."""
    return is_number(cell) and not re.fullmatch(r"[A-Z]{3}\d{1,2}|\d+[A-Z]{3}", cell)


def _names_an_amount(row: list[str]) -> bool:
    """Tell a header from a title, which fills the first cell alone."""
    return any(row[1:]) and not any(map(is_amount, row)) and any(words(cell) & _AMOUNTS for cell in row)


def _header_row(rows: list[list[str]]) -> int | None:
    """The first row that names an amount, or else the last of several words above all numbers."""
    if rows[0] in (["", "0"], ["0", "1"], ["", "0", "1"]):  # as pandas writes them
        return 0
    first_number = next(i for i, row in enumerate(rows) if any(map(is_amount, row)))
    naming = (i for i, row in enumerate(rows) if _names_an_amount(row))
    above = (i for i in reversed(range(first_number)) if sum(map(bool, rows[i])) > 1)
    return next(naming, next(above, None))


class PositionTable:
    """Rows of text, all as wide as the header. A column is known by its position k, and ``name`` is that of names."""

    def __init__(self, rows: list[list[str]]) -> None:
        """Part the header from titles and rows. A table with a column for each holding is turned on its side."""
        start = _header_row(rows)
        header = [""] * len(rows[0]) if start is None else rows[start]
        below = rows if start is None else rows[start + 1 :]
        body = [row for row in below if row != header and not row[0].startswith("#")]
        if len(body) == 1 and sum(map(is_amount, body[0])) > 1 and any(header) and not _names_an_amount(header):
            body = [[name, cell] for name, cell in zip(header, body[0], strict=True) if name and is_amount(cell)]
            header = ["", ""]
        self.header, self.body, self.columns = header, body, list(range(len(header)))
        self.name = self._name_column()
        self.body = list(_holdings_rows(body, self.name))

    def cells(self, k: int) -> list[str]:
        return [row[k] for row in self.body]

    def called(self, names: frozenset[str], among: list[int]) -> list[int]:
        """Those of the columns whose heading has one of these words."""
        return [k for k in among if words(self.header[k]) & names]

    def _are_amounts(self, k: int) -> list[bool]:
        """Whether each cell that is not missing is a number, in the rows that have any."""
        return [is_amount(row[k]) for row in self.body if any(map(is_amount, row)) and not is_missing(row[k])]

    def _name_column(self) -> int:
        """The column that is called a ticker or a name, or else the first with text, or with codes in digits."""
        filled = [k for k in self.columns if any(self.cells(k))]
        plain = [k for k in filled if not words(self.header[k]) & _NO_NAMES]
        named = [k for names in _NAMES for k in self.called(names, plain)]
        texts = [k for k in filled if 2 * sum(found := self._are_amounts(k)) <= len(found)]
        texts = [k for k in texts if not words(self.header[k]) & SIDE]
        codes = [k for k in filled if len(filled) < 3 or not is_counter(self.cells(k))]
        return [*named, *texts, *codes, 0][0]

    def _is_numeric(self, k: int) -> bool:
        """Whether a column has a number, or is empty and called an amount, as that of shorts may be."""
        found = self._are_amounts(k)
        return any(found) if found else bool(words(self.header[k]) & _AMOUNTS)

    def amount_columns(self) -> tuple[list[int], bool]:
        """The column of amounts, or those of longs and of shorts, and whether they count shares. Money comes first."""
        numeric = [k for k in self.columns if k != self.name and self._is_numeric(k)]
        usable = [k for k in numeric if not words(self.header[k]) & _NO_AMOUNTS]
        money = [self.called(names, usable) for names in _MONEY]
        counts = self.called(COUNTS | SIZES if self.called(_PRICES, numeric) else COUNTS, usable)
        row_numbers = [k for k in usable if k < self.name and not self.header[k] and is_counter(self.cells(k)[:50])]
        rest = [k for k in usable if k not in counts + row_numbers]
        choices = *money, self.called(SIZES, rest), self.called(LONG_OR_SHORT, rest), counts, rest
        found: list[int] = next(filter(None, choices), [])
        if not found or self.called(_CONTRACTS, found):
            raise DataError("it has no column of positions in money, weights or shares. Add one, and call it Value")
        are_long_and_short = len(found) == 2 and found == self.called(LONG_OR_SHORT, found)
        return found if are_long_and_short else [self._plainest(found)], found is counts

    def _plainest(self, columns: list[int]) -> int:
        """The column with the fewest words: "Market Value", and not "Value in local currency"."""
        lengths = {k: len(words(self.header[k]) - _FILLERS) for k in columns}
        found = [k for k in columns if lengths[k] == min(lengths.values())]
        found = [k for k in found if self.header[k] or k > self.name] or found
        if len(found) > 1:
            shown = listed([repr(self.header[k]) if self.header[k] else str(k) for k in found[:8]])
            raise DataError(f"several columns could hold the positions: {shown}. Keep one, or call it Value")
        return found[0]


_SHORT = word_set("short shrt sell sold sld s ss verkauf")
_LONG = word_set("long buy bought bot b l kauf")
_CURRENCY = word_set("currency ccy curr währung devise")
_TOTAL = word_set("total totals subtotal sum summe gesamt gesamtsumme")
_OF_ALL = word_set("account portfolio grand net gross market value")  # words that may stand beside those


class Positions(NamedTuple):
    sizes: Any  # by name, as a list, or as one number
    are_counts: bool = False  # of shares, which the prices have yet to turn into money


def _holdings_rows(body: list[list[str]], name: int) -> Iterator[list[str]]:
    """Pass over headings, footers and plain totals. A row without its amount counts, if it is named as others are."""
    valued = [any(map(is_amount, row[:name] + row[name + 1 :])) for row in body]
    cases = {(row[name].isupper(), row[name].islower()) for row in compress(body, valued)} | {(True, False)}
    for row, has_amount in zip(body, valued, strict=True):
        label = row[name] or next(filter(None, row))
        is_total = words(label) & _TOTAL and words(label) <= _TOTAL | _OF_ALL and label != "SUM"  # which is a ticker
        is_alike = sum(map(bool, row)) > 1 or (label.isupper(), label.islower()) in cases
        if not is_total and (has_amount or (is_alike and re.fullmatch(r"\S{0,11}[^\s:]|\S+ \S+", row[name]))):
            yield row


def _require_one_currency(found: PositionTable, amounts: list[int]) -> None:
    stated = {cell for k in found.called(_CURRENCY, found.columns) for cell in found.cells(k) if cell}
    written = " ".join(cell for k in amounts for cell in found.cells(k) if is_amount(cell))
    for currencies in stated, set(re.findall(r"[$€£¥₹₩]|[A-Z]{3}", written)):
        if len(currencies) > 1:
            raise DataError(f"its positions are in several currencies: {listed(sorted(currencies))}. Convert them")


def _numbers(cells: list[str], names: list[str], table: RawTable, decimal: str | None) -> np.ndarray:
    """Read amounts, with NaN for an empty cell. 60% is 0.6, and between commas a point is a decimal mark."""
    column = pd.Series(cells, dtype=TEXT)
    readings = [read_numbers(column, mark) for mark in decimal or table.decimal or ".,"]
    fewest = min(reading.unreadable.sum() for reading in readings)
    best, *others = (reading for reading in readings if reading.unreadable.sum() == fewest)
    for row in np.flatnonzero(best.unreadable):
        raise DataError(f"the position in {names[row]!r:.40} must be a number, not {cells[row]!r:.40}. Mend it")
    if others and table.separator != ",":
        for row in np.flatnonzero(np.abs(others[0].values - best.values) > 0):
            raise ambiguous_mark(cells[row])
    return best.values / np.where(column.str.contains("%"), 100, 1)


def _marked_short(found: PositionTable, k: int) -> list[bool]:
    """The rows that a further column marks as short: by their side, or by a negative count."""
    cells = found.cells(k)
    marks = list(map(words, cells))
    is_side = found.called(SIDE, [k]) or words(found.header[k]) in ({"l", "s"}, {"b", "s"})
    for cell in (cell for cell in cells if is_side and words(cell) and not words(cell) & (_LONG | _SHORT)):
        raise DataError(f"the side {cell!r:.40} is unknown. Write long or short")
    if is_side or found.called(_SHORT - {"s"}, [k]) or all(mark and mark <= LONG_OR_SHORT for mark in marks):
        return [bool(mark & _SHORT) for mark in marks]
    is_count = bool(found.called(COUNTS | SIZES, [k]))
    return [is_count and cell.startswith(("-", "(", "−")) and is_amount(cell) for cell in cells]


def _signed_sizes(found: PositionTable, parts: dict[int, np.ndarray]) -> np.ndarray:
    """Net the longs and the shorts, and give the sign that a market value may lack. A row with neither gets NaN."""
    shorts = [k for k in parts if words(found.header[k]) & LONG_OR_SHORT == {"short"}]
    signed = np.array([-np.abs(own) if k in shorts else own for k, own in parts.items()])
    sizes = np.where(np.isnan(signed).all(axis=0), np.nan, np.nansum(signed, axis=0))
    for k in set(found.columns) - {found.name, *parts}:
        sizes = np.where(_marked_short(found, k), -np.abs(sizes), sizes)
    return sizes


def _holdings(found: PositionTable, names: list[str], sizes: np.ndarray) -> Iterator[tuple[str, float]]:
    """Yield each name with its size. "Total Energies" is a holding, and "Total Energy" may add up the rows above it."""
    above: list[float] = []
    for row, name, size in zip(found.body, names, sizes.tolist(), strict=True):
        if not name or words(name) & _TOTAL:
            running_sums = np.cumsum(above[::-1])[1:]
            if np.isclose(size, running_sums, rtol=1e-3).any() or (name and np.isnan(size)):  # a total may be rounded
                continue
        if not name or np.isnan(size):
            raise DataError(f"the row {' '.join(row).strip()!r:.60} lacks a name or a position. Mend it, or delete it")
        above.append(size)
        yield name, size


def _from_table(table: RawTable, decimal: str | None) -> Positions:
    width = max(map(len, [table.names or [], *table.head]))
    cells = zip(*(as_text(own).tolist() for own in table.load(0, width, list(range(width)))), strict=True)
    rows = [row for row in [list(map(str, table.names or ())), *map(list, cells)] if any(row)]
    check_limit(len(rows), 100_000, "rows of positions")
    if not any(is_amount(cell) for row in rows for cell in row):
        raise DataError("it holds no positions. Give a name and a number in each row")
    found = PositionTable(rows)
    columns, are_counts = found.amount_columns()
    _require_one_currency(found, columns)
    names = found.cells(found.name)
    sizes = _signed_sizes(found, {k: _numbers(found.cells(k), names, table, decimal) for k in columns})
    return Positions(_once_each(_holdings(found, names, sizes)), are_counts)


def _once_each(pairs: Iterable[tuple[str, float]]) -> dict[Hashable, float]:
    sizes: dict[Hashable, float] = {}
    for name, size in pairs:
        if name in sizes:
            raise ParameterError(f"The holding {name!r} has two positions. Add them up.")
        sizes[name] = size
    return sizes


def _typed_size(text: str, name: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        fault = f"The position in {name!r} must be a number, not {text!r}." if name else f"{text!r} is no position."
        raise ParameterError(f"{fault} --positions takes a list such as A=6e5,B=-4e5, one number, or a file.") from None


def _from_text(text: str) -> Positions:
    if "=" not in text:
        return Positions(_typed_size(text, ""))
    pairs = [[cell.strip() for cell in part.rpartition("=")] for part in text.split(",")]
    for part in ("".join(pair) for pair in pairs if not pair[0]):
        raise ParameterError(f"Each position needs a name and a number, and {part!r:.60} is not that.")
    return Positions(_once_each((name, _typed_size(size, name)) for name, _, size in pairs))


def read_positions(given: Any, options: ReadOptions) -> Positions:
    """Read positions from a file, a frame, or text with a list or one number. Any others stay as they are."""
    refuse_address(given)
    if isinstance(given, str) and given != "-" and not os.path.exists(os.path.expanduser(given)):
        return _from_text(given)
    if not is_source(given):
        return Positions(given)
    with table_of(given, ReadOptions(wants="positions", encoding=options.encoding)) as table:
        return _from_table(table, options.decimal)
