"""What a user passes for a portfolio: each holding's history, and its position."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._arrays import to_pandas
from gridii._checks import nearest
from gridii._files import refuse_address
from gridii._text import folded, quoted, some_named, spelling_of
from gridii.errors import DataError, ParameterError
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.readers.history import RETURN, History
from gridii.markets.series.conversion import are_files, is_file, read_history
from gridii.markets.series.sample import MOST_LEVERAGE
from gridii.tables.layout import find_layout
from gridii.tables.options import ReadOptions
from gridii.tables.source import table_of
from gridii.tables.table import NoRowsError, naming
from gridii.tables.vocabulary import CASH, words

_ONLY_NAME = "asset"  # of a single holding
_MOST_LISTED = 20  # holdings in a message


class Holdings(NamedTuple):
    positions: dict[Hashable, float]  # those that are not 0
    histories: dict[Hashable, History]  # of those that have any rows
    names: list[Hashable]  # of all the assets in the data
    riskless: tuple[str, ...] = ()  # the positions in cash, which the others leave out
    notes: tuple[str, ...] = ()
    are_shares: bool = False  # whether the positions were quantities, whose values move with the prices

    def require(self, names: Sequence[Hashable]) -> None:
        """Refuse a position that has no rows."""
        for name in (name for name in names if name not in self.histories):
            if name in self.names:
                raise DataError(f"Holding {quoted(name)}: It has no prices. Check its name, or drop its position.")
            known = f" {nearest(name, map(str, self.names))}" if 0 < len(self.names) <= _MOST_LISTED else ""
            raise ParameterError(f"There are no prices for the position {quoted(name)}. Add them, or drop it.{known}")


def checked_positions(positions: Any, names: Sequence[Hashable]) -> dict[Hashable, float]:
    """The positions that are not 0, by the names of the holdings. A list of them is in the order of ``names``."""
    if not isinstance(positions, Mapping | pd.Series):
        sizes = np.atleast_1d(np.asarray(positions, object))
        if sizes.shape != (len(names),):
            raise ParameterError(f"positions has {sizes.size:,} values for {len(names):,} holdings. Give a dict.")
        positions = pd.Series(sizes, pd.Index(names, object, tupleize_cols=False))
    checked: dict[Hashable, float] = {}
    for name, size in positions.items():
        if name in checked:
            raise ParameterError(f"The holding {quoted(name)} has two positions. Add them up.")
        if not isinstance(size, Real) or isinstance(size, bool) or not math.isfinite(size):
            raise ParameterError(f"The position in {quoted(name)} must be a finite number, not {size!r}.")
        checked[name] = float(size)
    if not any(checked.values()):
        held = some_named(list(checked)) if checked else "any holding"
        raise ParameterError(f"There is no position in {held}, so there is no risk. Give one that is not 0.")
    return {name: size for name, size in checked.items() if size}


def file_name(file: Any) -> str:
    """The asset that a file is named after: its name without the endings of formats."""
    refuse_address(file)
    return re.sub(r"(?i)(\.(csv|tsv|txt|dat|prn|json|jsonl|ndjson|xlsx?|parquet|pq|npy|gz|zip))+$", "", Path(file).name)


def _from_table(table: Any, positions: Any, wanted: list[Hashable], options: ReadOptions) -> Holdings:
    from gridii.markets.readers.assets import Assets, only_asset

    with table_of(table, options) as raw:
        layout = find_layout(raw)
        assets = Assets(layout, options, wanted)
        is_lone = len(wanted) == 1 or (not wanted and np.size(positions) == 1 and len(assets.names) != 1)
        names = wanted or ([_ONLY_NAME] if is_lone else assets.names)
        sizes = checked_positions(positions, names)
        histories = assets.read(list(sizes))
        if is_lone and not histories:  # the table may be that holding's alone
            is_named_file = isinstance(table, str | Path) and options.after is None and wanted
            if spelling_of(wanted[0], [file_name(table)]) if is_named_file else not wanted or not assets.names:
                return Holdings(sizes, {names[0]: only_asset(layout, options)}, names)
    return Holdings(sizes, histories, assets.names)


def read_holdings(data: Any, positions: Any, options: ReadOptions, saved: Portfolio | None = None) -> Holdings:
    """Read the positions, and the holdings from a dict, from files that are named after them, or from one table.

    They may go on from a ``saved`` portfolio, whose positions stand unless there are new ones.
    """
    from gridii.markets.readers.positions import read_positions

    sizes, are_counts = read_positions(positions, options)
    if saved:
        own_names = {str(name): name for name in saved.names}  # a saved fit holds a tuple as text
        sizes = checked_positions(saved.positions if sizes is None else sizes, saved.names)
        sizes = {own_names.get(str(spelling_of(name, own_names)), name): size for name, size in sizes.items()}
        options = replace(options, after=saved.history(0))
    try:
        holdings = _in_fractions(_without_cash(_read(data, sizes, replace(options, needs_dates=True)), saved))
    except NoRowsError:
        if not saved:
            raise
        holdings = _without_cash(Holdings(sizes, {}, list(saved.names)), saved)
    return _in_money(holdings, saved) if are_counts else holdings


def _without_cash(holdings: Holdings, saved: Portfolio | None) -> Holdings:
    """Leave out what has a price that never moves, or is called cash and has none."""

    def is_cash(name: Hashable) -> bool:
        history = holdings.histories.get(name)
        if saved and (name in saved.names or str(name) in saved.riskless):
            return name not in saved.names
        return bool(words(str(name)) & CASH) if history is None else len(history) > 2 and not np.ptp(history.values)

    cash = list(filter(is_cash, holdings.positions))
    if not cash or len(cash) == len(holdings.positions):
        return holdings
    positions = {name: size for name, size in holdings.positions.items() if name not in cash}
    histories = {name: own for name, own in holdings.histories.items() if name not in cash}
    note = f"Took {some_named(cash)} for cash, which adds no risk."
    names = [name for name in holdings.names if name not in cash]
    return Holdings(positions, histories, names, tuple(map(str, cash)), (note,))


def _in_fractions(holdings: Holdings) -> Holdings:
    """Divide returns with a percent sign by 100, unless all have one and the positions are shares of a whole."""
    marked = {name: own for name, own in holdings.histories.items() if own.in_percent}
    if len(marked) == len(holdings.histories) and sum(map(abs, holdings.positions.values())) <= MOST_LEVERAGE:
        return holdings
    divided = {name: replace(own, columns=own.columns | {RETURN: own.values / 100}) for name, own in marked.items()}
    return holdings._replace(histories=holdings.histories | divided)


def _in_money(holdings: Holdings, saved: Portfolio | None) -> Holdings:
    """Value counts of shares at their last closes."""
    earlier = saved.histories if saved else {}
    holdings.require([name for name in holdings.positions if name not in earlier])
    histories = {name: holdings.histories.get(name) or earlier[name] for name in holdings.positions}
    if not all(history.are_prices for history in histories.values()):
        raise DataError("The positions are quantities of shares, and returns do not value them. Give them in money.")
    values = {name: count * float(histories[name].values[-1]) for name, count in holdings.positions.items()}
    note = "The positions are quantities of shares, and were valued at the last closes. Those must be in one currency."
    return holdings._replace(positions=values, notes=(*holdings.notes, note), are_shares=True)


def _read(data: Any, positions: Any, options: ReadOptions) -> Holdings:
    wanted = list(positions.keys()) if isinstance(positions, Mapping | pd.Series) else []
    data = to_pandas(data)
    if are_files(data) and len(data) > 1:
        names = list(map(file_name, data))
        for twin in (name for name in names if list(map(folded, names)).count(folded(name)) > 1):
            raise DataError(f"Several files are named after the position {twin!r}. Keep one, such as {twin}.csv.")
        data = dict(zip(names, data, strict=True))
    data = data[0] if are_files(data) else data
    is_matrix = isinstance(data, np.ndarray) and data.ndim == 2 and min(data.shape) > 1
    if is_matrix or (isinstance(data, pd.Series) and data.index.nlevels > 1):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame) or is_file(data):
        return _from_table(data, positions, wanted, options)
    given = data if isinstance(data, Mapping) else {wanted[0] if len(wanted) == 1 else _ONLY_NAME: data}
    sizes = checked_positions(positions, list(given))
    by_text = {str(name): own for name, own in given.items()}
    histories = {}
    for name in sizes:
        with naming(name), suppress(NoRowsError):
            if (found := spelling_of(name, by_text)) and (history := read_history(by_text[found], options)):
                histories[name] = history
    return Holdings(sizes, histories, list(given))
