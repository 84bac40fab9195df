"""The assets of one table, which has columns for each or rows for each."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.cleaning import NoRowsError, naming
from gridii.markets.readers.column_reader import (
    ColumnReader,
    Roles,
    assign_roles,
    spelling_of,
    table_times,
    ticker_rows,
)
from gridii.markets.readers.history import History
from gridii.markets.readers.layout import TableLayout
from gridii.markets.readers.loading import history_of
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.value_columns import column_of_asset, has_a_close


class _Site(NamedTuple):
    """Where an asset stands in the table."""

    columns: dict[int, str]  # by position, under the names by which to choose among them
    rows: np.ndarray | None = None  # if not all
    values: int | None = None  # the column of its prices or returns, if that is known


class Assets:
    """Finds the assets of an open table. The ``wanted`` names show the column of tickers, whatever it is called.

    ``names`` lists the assets, and is empty for a table that names none.
    """

    def __init__(self, layout: TableLayout, options: ReadOptions, wanted: Sequence[Hashable]) -> None:
        self._layout = layout
        self._options = options
        self._times = table_times(layout, options)
        self._places: dict[str, _Site] = {}
        self._lower_names = [name.lower() for name in layout.names]
        frame = layout.table.frame
        in_index = 0 if frame is None else len(layout.names) - frame.shape[1]
        others = [k for k, kind in enumerate(layout.kinds) if k not in self._times.values() and kind != "date"]
        self.names: list[Hashable] = []
        names_whole_labels = any(str(name).startswith("(") for name in wanted)
        if layout.pairs and not names_whole_labels and any(ticker != "" for _, ticker in layout.pairs):
            for k in others:
                field, ticker = layout.pairs[k]
                if ticker != "" and str(ticker) not in self._places:
                    self.names.append(ticker)
                self._places.setdefault(str(ticker), _Site({})).columns[k] = field
        elif found := self._column_of_tickers(others, wanted):
            column, rows = found
            columns = {k: layout.names[k] for k in others if k != column}
            self._places = {name: _Site(columns, own) for name, own in rows.items()}
            labels = (
                None if frame is None else frame.reset_index(drop=not in_index, allow_duplicates=True).iloc[:, column]
            )
            self.names = list(rows) if labels is None else labels.iloc[[own[0] for own in rows.values()]].tolist()
        elif not has_a_close(layout) or any(self._column_named(name) for name in wanted):
            self.names = [(layout.table.names or layout.names)[k] for k in others if k >= in_index]

    def _column_of_tickers(self, others: list[int], wanted: Sequence[Hashable]) -> tuple[int, dict] | None:
        """Find the column that holds the most of the wanted names, or else one that is named so, with its rows."""
        layout = self._layout
        if any(str(name) in layout.names or str(name).startswith("(") for name in wanted):
            return None
        is_named = [bool(name) and name <= known.CODE for name in layout.words]
        may_be_codes = has_a_close(layout)
        candidates = [
            k
            for k in others
            if (
                is_named[k]
                or (wanted and not layout.words[k] & known.FIELDS and (may_be_codes or layout.kinds[k] == "text"))
            )
            and (layout.kinds[k] == "text" or not np.any(layout.numbers(k) % 1 > 0))
        ]
        columns = layout.table.load(layout.first_row, len(layout.names), candidates) if candidates else []
        found = {k: ticker_rows(cells) for k, cells in zip(candidates, columns, strict=True)}
        merits = {k: (sum(spelling_of(name, found[k]) is not None for name in wanted), is_named[k]) for k in found}
        best = max(merits, key=merits.__getitem__, default=None)
        return (best, found[best]) if best is not None and any(merits[best]) else None

    def _column_named(self, name: Hashable) -> _Site | None:
        """Find an asset among columns such as "AAPL", or "Close AAPL" and "High AAPL"."""
        text = str(name)
        if text.startswith("("):  # a tuple, or one as a saved fit holds it
            labels = list(map(str, self._layout.table.names or ()))
            return _Site({labels.index(text): text}, values=labels.index(text)) if text in labels else None
        own = {k: self._layout.names[k] for k, lower in enumerate(self._lower_names) if text.lower() in lower}
        found = column_of_asset(self._layout.part(list(own), list(own.values())), text)
        return None if found is None else _Site(own, values=list(own)[found])

    def _place(self, name: Hashable) -> _Site | None:
        if not self._places:
            return self._column_named(name)
        spelling = spelling_of(name, self._places)
        return self._places[spelling] if spelling else None

    def _roles(self, name: Hashable, place: _Site) -> Roles:
        """Choose among an asset's own columns and those of times, and give their positions in the whole table."""
        layout = self._layout
        of_times = [k for k, kind in enumerate(layout.kinds) if kind == "date" or k in self._times.values()]
        columns = sorted({*of_times, *place.columns})
        part = layout.part(columns, [place.columns.get(k, layout.names[k]) for k in columns])
        options = self._options if place.values is None else replace(self._options, column=columns.index(place.values))
        roles = assign_roles(part, options, {role: columns.index(k) for role, k in self._times.items()})
        return roles._replace(
            times={role: columns[k] for role, k in roles.times.items()},
            values=columns[roles.values],
            asset=None,
            name_tells_kind=layout.names[columns[roles.values]] != str(name),
            companions={role: columns[k] for role, k in roles.companions.items()},
            returns=None if roles.returns is None else columns[roles.returns],
        )

    def read(self, names: Sequence[Hashable]) -> dict[Hashable, History]:
        """Read those of the named assets that have any rows."""
        places = {name: place for name in names if (place := self._place(name))}
        roles = {}
        for name, place in places.items():
            with naming(name):
                roles[name] = self._roles(name, place)
        if not roles:
            return {}
        further = [k for own in roles.values() for k in own.columns]
        reader = ColumnReader(self._layout, next(iter(roles.values())), self._options, further)
        histories = {}
        for name, own in roles.items():
            with naming(name), suppress(NoRowsError):
                histories[name] = history_of(reader.of_asset(own, places[name].rows))
        return histories
