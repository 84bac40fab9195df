"""The assets of one table: its only one, or several with columns for each or rows for each."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridii._checks import nearest
from gridii._text import printable, spelling_of
from gridii.errors import DataError
from gridii.markets.readers.column_reader import ColumnReader, Roles, assign_roles, table_times, ticker_rows
from gridii.markets.readers.history import History
from gridii.markets.readers.loading import history_of
from gridii.markets.readers.value_columns import has_a_close
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout, find_layout
from gridii.tables.options import ReadOptions
from gridii.tables.source import Source, table_of
from gridii.tables.table import NoRowsError, naming

_FIELD = "(?:adj|adjusted|close|last|settle|price|open|high|low|volume|rv)"
# A column such as "Close AAPL" or "SPY.High", as its field and its asset.
_FIELD_AND_ASSET = re.compile(rf"((?:{_FIELD}[ _.])*)(.+?)((?:[ _.]{_FIELD})*)", re.IGNORECASE | re.DOTALL)


class _Site(NamedTuple):
    """Where an asset stands in the table."""

    fields: dict[int, str]  # its columns by position, under the names by which to choose among them
    rows: np.ndarray | None = None  # if not all


class Assets:
    """Finds the assets of an open table. The ``wanted`` names show the column of tickers, whatever it is called.

    ``names`` lists the assets, and is empty for a table that names none.
    """

    def __init__(self, layout: TableLayout, options: ReadOptions, wanted: Sequence[Hashable]) -> None:
        self._layout = layout
        self._options = options
        self._times = table_times(layout, options)
        frame = layout.table.frame
        in_index = 0 if frame is None else len(layout.names) - frame.shape[1]
        others = [k for k, kind in enumerate(layout.kinds) if k not in self._times.values() and kind != "date"]
        labels = layout.table.names or layout.names
        self._sites: dict[str, _Site] = {}
        pairs = layout.pairs or list(map(_field_and_asset, layout.names))
        for k in others:
            for field, asset in pairs[k], ("", labels[k]):
                self._sites.setdefault(str(asset), _Site({})).fields.setdefault(k, field)
        are_columns = any(spelling_of(name, self._sites) for name in wanted)
        stated = (pairs[k][1] for k in others if layout.pairs and pairs[k][1] != "")
        self.names: list[Hashable] = list(dict.fromkeys(stated))
        may_be_long = not self.names and (has_a_close(layout) or not are_columns)  # LOW is a ticker too
        if may_be_long and (found := self._column_of_tickers(others, wanted)):
            column, rows = found
            fields = {k: layout.names[k] for k in others if k != column}
            self._sites = {name: _Site(fields, own) for name, own in rows.items()}
            self.names = list(rows)
            if frame is not None:  # whose names keep their types
                tickers = frame.reset_index(drop=not in_index, allow_duplicates=True).iloc[:, column]
                self.names = tickers.iloc[[own[0] for own in rows.values()]].tolist()
        elif not self.names and (are_columns or not has_a_close(layout)):
            self.names = [labels[k] for k in others if k >= in_index]

    def _column_of_tickers(self, others: list[int], wanted: Sequence[Hashable]) -> tuple[int, dict] | None:
        """Find the column that holds the most of the wanted names, or else one that is named so, with its rows."""
        layout = self._layout
        named = [k for k in others if layout.words[k] and layout.words[k] <= known.CODE]
        further = [k for k in others if wanted and not layout.words[k] & known.FIELDS]
        may_be_codes = named + further if has_a_close(layout) else named
        codes = [k for k in may_be_codes if layout.kinds[k] != "text" and not np.any(layout.numbers(k) % 1 > 0)]
        candidates = [k for k in dict.fromkeys(named + further) if layout.kinds[k] == "text" or k in codes]
        found = {k: ticker_rows(cells) for k, cells in layout.load(candidates).items()}
        merits = {k: (sum(bool(spelling_of(name, found[k])) for name in wanted), k in named) for k in found}
        best = max(merits, key=merits.__getitem__, default=None)
        return (best, found[best]) if best is not None and any(merits[best]) else None

    def _roles(self, fields: dict[int, str]) -> Roles:
        """Choose among an asset's own columns and those of times, and give their positions in the whole table."""
        layout = self._layout
        columns = sorted({*self._times.values(), *layout.of_kind("date"), *fields})
        part = layout.part(columns, [fields.get(k, layout.names[k]) for k in columns])
        bare = [columns.index(k) for k, field in fields.items() if not field]  # which has the asset's name alone
        options = replace(self._options, column=bare[0]) if len(bare) == 1 and not has_a_close(part) else self._options
        roles = assign_roles(part, options, {role: columns.index(k) for role, k in self._times.items()})
        return roles._replace(
            times={role: columns[k] for role, k in roles.times.items()},
            values=columns[roles.values],
            asset=None,
            name_tells_kind=roles.values not in bare,
            companions={role: columns[k] for role, k in roles.companions.items()},
            returns=None if roles.returns is None else columns[roles.returns],
        )

    def read(self, names: Sequence[Hashable]) -> dict[Hashable, History]:
        """Read those of the named assets that have any rows."""
        sites = {name: self._sites[found] for name in names if (found := spelling_of(name, self._sites))}
        roles = {}
        for name, site in sites.items():
            with naming(name):
                roles[name] = self._roles(site.fields)
        histories = {}
        reader, needed = None, [k for own in roles.values() for k in own.columns]
        for name, own in roles.items():
            reader = reader or ColumnReader(self._layout, own, self._options, needed)
            with naming(name), suppress(NoRowsError):
                histories[name] = history_of(reader.of_asset(own, sites[name].rows))
        return histories


def _field_and_asset(name: str) -> tuple[str, str]:
    parts = _FIELD_AND_ASSET.fullmatch(name)
    return ((parts[1] + parts[3]).strip(" _."), parts[2]) if parts else ("", name)


def only_asset(layout: TableLayout, options: ReadOptions) -> History:
    """Read a table's one asset, or that which the options' ``ticker`` names."""
    if options.ticker is None:
        return history_of(ColumnReader(layout, assign_roles(layout, options), options))
    assets = Assets(layout, options, [options.ticker])
    for history in assets.read([options.ticker]).values():
        return history
    if not assets.names:
        raise DataError("it has no column that names an asset. Leave out ticker, and choose with column=")
    hint = printable(nearest(options.ticker, map(str, assets.names[:60]))).rstrip(".")
    error = NoRowsError if spelling_of(options.ticker, list(map(str, assets.names))) else DataError
    raise error(f"it has no rows of {options.ticker!r}. {hint}")


def load(source: Source, options: ReadOptions) -> History:
    """Read the one asset of a file or a frame, or the one that the options name."""
    with table_of(source, options) as table:
        return only_asset(find_layout(table), options)


def load_all(source: Source) -> dict[Hashable, History]:
    """Read each asset of a file."""
    with table_of(source, ReadOptions()) as table:
        layout = find_layout(table)
        assets = Assets(layout, ReadOptions(), [])
        return assets.read(assets.names) or {0: only_asset(layout, ReadOptions())}
