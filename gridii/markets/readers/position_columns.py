"""Finding the header of a table of positions, and its names and amounts among a broker's many other columns."""

import re
from dataclasses import dataclass
from typing import Self

from gridii._text import listed
from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.numbers import is_missing, is_number
from gridii.markets.readers.table import is_counter
from gridii.markets.readers.vocabulary import word_set, words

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
_PANDAS_HEADERS = ["", "0"], ["0", "1"], ["", "0", "1"]


def is_amount(cell: str) -> bool:
    """Tell whether a cell is a number. VOW3 is a ticker, and not three of some currency."""
    return is_number(cell) and not re.fullmatch(r"[A-Z]{3}\d{1,2}|\d+[A-Z]{3}", cell)


def _names_an_amount(row: list[str]) -> bool:
    """Tell a header from a title, which fills the first cell alone."""
    return any(row[1:]) and not any(map(is_amount, row)) and any(words(cell) & _AMOUNTS for cell in row)


def _header_row(rows: list[list[str]]) -> int | None:
    """The first row that names an amount, or else the last of several words above all numbers."""
    if rows[0] in _PANDAS_HEADERS:
        return 0
    first_number = next(i for i, row in enumerate(rows) if any(map(is_amount, row)))
    naming = (i for i, row in enumerate(rows) if _names_an_amount(row))
    above = (i for i in reversed(range(first_number)) if sum(map(bool, rows[i])) > 1)
    return next(naming, next(above, None))


@dataclass(frozen=True)
class PositionTable:
    """Rows of text, all as wide as the header. A column is known by its position k."""

    header: list[str]
    body: list[list[str]]

    @classmethod
    def of(cls, rows: list[list[str]]) -> Self:
        """Part the header from titles and rows. A table with a column for each holding is turned on its side."""
        start = _header_row(rows)
        header = [""] * len(rows[0]) if start is None else rows[start]
        below = rows if start is None else rows[start + 1 :]
        body = [row for row in below if row != header and not row[0].startswith("#")]
        is_wide = len(body) == 1 and sum(map(is_amount, body[0])) > 1 and any(header) and not _names_an_amount(header)
        if is_wide:
            pairs = zip(header, body[0], strict=True)
            return cls(["", ""], [[name, cell] for name, cell in pairs if name and is_amount(cell)])
        return cls(header, body)

    @property
    def columns(self) -> list[int]:
        return list(range(len(self.header)))

    def cells(self, k: int) -> list[str]:
        return [row[k] for row in self.body]

    def called(self, names: frozenset[str], among: list[int]) -> list[int]:
        """Those of the columns whose heading has one of these words."""
        return [k for k in among if words(self.header[k]) & names]

    def _are_amounts(self, k: int) -> list[bool]:
        """Whether each cell that is not missing is a number, in the rows that have any."""
        return [is_amount(row[k]) for row in self.body if any(map(is_amount, row)) and not is_missing(row[k])]

    def name_column(self) -> int:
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

    def amount_columns(self, name: int) -> tuple[list[int], bool]:
        """The column of amounts, or those of longs and of shorts, and whether they count shares. Money comes first."""
        numeric = [k for k in self.columns if k != name and self._is_numeric(k)]
        usable = [k for k in numeric if not words(self.header[k]) & _NO_AMOUNTS]
        money = [self.called(names, usable) for names in _MONEY]
        counts = self.called(COUNTS | SIZES if self.called(_PRICES, numeric) else COUNTS, usable)
        row_numbers = [k for k in usable if k < name and not self.header[k] and is_counter(self.cells(k)[:50])]
        rest = [k for k in usable if k not in counts + row_numbers]
        choices = *money, self.called(SIZES, rest), self.called(LONG_OR_SHORT, rest), counts, rest
        found: list[int] = next(filter(None, choices), [])
        if not found or self.called(_CONTRACTS, found):
            raise DataError("it has no column of positions in money, weights or shares. Add one, and call it Value")
        are_long_and_short = len(found) == 2 and found == self.called(LONG_OR_SHORT, found)
        return found if are_long_and_short else [self._plainest(found, name)], found is counts

    def _plainest(self, columns: list[int], name: int) -> int:
        """The column with the fewest words: "Market Value", and not "Value in local currency"."""
        lengths = {k: len(words(self.header[k]) - _FILLERS) for k in columns}
        found = [k for k in columns if lengths[k] == min(lengths.values())]
        found = [k for k in found if self.header[k] or k > name] or found
        if len(found) > 1:
            shown = listed([repr(self.header[k]) if self.header[k] else str(k) for k in found[:8]])
            raise DataError(f"several columns could hold the positions: {shown}. Keep one, or call it Value")
        return found[0]
