"""The assets of one table: its only one, or several with columns for each or rows for each.

The public readers give a file's returns as a series, or its prices with their highs and lows as a frame.
"""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import printable, spelling_of
from gridii.errors import DataError
from gridii.markets.readers.column_reader import ColumnReader, Roles, assign_roles, ticker_rows
from gridii.markets.readers.history import PREVIOUS_CLOSE, History
from gridii.markets.readers.time_columns import time_columns
from gridii.markets.readers.value_columns import has_a_close
from gridii.tables import vocabulary as known
from gridii.tables.layout import TableLayout, find_layout
from gridii.tables.options import ReadOptions
from gridii.tables.source import Source, table_of
from gridii.tables.table import NoRowsError, naming

_FIELD = "(?:adj|adjusted|close|last|settle|price|open|high|low|volume|rv)"
# A column such as "Close AAPL" or "SPY.High", as its field and its asset.
_FIELD_AND_ASSET = re.compile(rf"((?:{_FIELD}[ _.])*)(.+?)((?:[ _.]{_FIELD})*)", re.IGNORECASE | re.DOTALL)


class Assets:
    """Finds the assets of an open table. The ``wanted`` names show the column of tickers, whatever it is called.

    ``names`` lists the assets, and is empty for a table that names none.
    """

    def __init__(self, layout: TableLayout, options: ReadOptions, wanted: Sequence[Hashable]) -> None:
        self._layout = layout
        self._options = options
        self._times = time_columns(layout, options.date_column)
        frame = layout.table.frame
        in_index = 0 if frame is None else len(layout.names) - frame.shape[1]
        others = [k for k, kind in enumerate(layout.kinds) if k not in self._times.values() and kind != "date"]
        labels = layout.table.names or layout.names
        self._fields: dict[str, dict[int, str]] = {}  # each asset's columns, under the names by which to choose
        self._rows: dict[str, np.ndarray] = {}  # each asset's rows, if not all
        pairs = layout.pairs or list(map(_field_and_asset, layout.names))
        for k in others:
            for field, asset in pairs[k], ("", labels[k]):
                self._fields.setdefault(str(asset), {}).setdefault(k, field)
        are_columns = any(spelling_of(name, self._fields) for name in wanted)
        stated = (pairs[k][1] for k in others if layout.pairs and pairs[k][1] != "")
        self.names: list[Hashable] = list(dict.fromkeys(stated))
        may_be_long = not self.names and (has_a_close(layout) or not are_columns)  # LOW is a ticker too
        if may_be_long and (found := self._column_of_tickers(others, wanted)):
            column, self._rows = found
            self._fields = {name: {k: layout.names[k] for k in others if k != column} for name in self._rows}
            self.names = list(self._rows)
            if frame is not None:  # whose names keep their types
                tickers = frame.reset_index(drop=not in_index, allow_duplicates=True).iloc[:, column]
                self.names = tickers.iloc[[own[0] for own in self._rows.values()]].tolist()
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

    def _roles(self, asset: str) -> Roles:
        """Choose among an asset's own columns and those of times, and give their positions in the whole table."""
        layout, fields = self._layout, self._fields[asset]
        columns = sorted({*self._times.values(), *layout.of_kind("date"), *fields})
        part = layout.part(columns, [fields.get(k, layout.names[k]) for k in columns])
        bare = [columns.index(k) for k, field in fields.items() if not field]  # which has the asset's name alone
        options = replace(self._options, column=bare[0]) if len(bare) == 1 and not has_a_close(part) else self._options
        roles = assign_roles(part, options, {role: columns.index(k) for role, k in self._times.items()})
        times = {role: columns[k] for role, k in roles.times.items()}
        beside = {role: columns[k] for role, k in roles.beside.items()}
        name_tells_kind = roles.values not in bare
        return Roles(times, columns[roles.values], beside, roles.reason, name_tells_kind, self._rows.get(asset))

    def read(self, names: Sequence[Hashable]) -> dict[Hashable, History]:
        """Read those of the named assets that have any rows."""
        roles, histories = {}, {}
        for name in names:
            if asset := spelling_of(name, self._fields):
                with naming(name):
                    roles[name] = self._roles(asset)
        reader = ColumnReader(self._layout, self._options, list(roles.values()))
        for name, own in roles.items():
            with naming(name), suppress(NoRowsError):
                histories[name] = reader.history(own)
        return histories


def _field_and_asset(name: str) -> tuple[str, str]:
    parts = _FIELD_AND_ASSET.fullmatch(name)
    return ((parts[1] + parts[3]).strip(" _."), parts[2]) if parts else ("", name)


def only_asset(layout: TableLayout, options: ReadOptions) -> History:
    """Read a table's one asset, or that which the options' ``ticker`` names."""
    if options.ticker is None:
        roles = assign_roles(layout, options, time_columns(layout, options.date_column))
        return ColumnReader(layout, options, [roles]).history(roles)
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


def read_returns(
    path: Source,
    column: str | int | None = None,
    *,
    kind: str | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    missing: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    ticker: str | int | None = None,
    drop_closed: bool = False,
) -> pd.Series:
    """Read the returns from a file of prices or returns.

    Prices give log returns. Returns are used as written, so percent stays percent. Where a column of returns stands
    beside a price that is not adjusted for splits, the returns are read.

    Most options are needed only where a file is ambiguous, and the error then names the one to set.

    Parameters
    ----------
    path : str, path or open file
        CSV, TSV, plain text, JSON, xlsx, xls, Parquet or .npy, plain or in gzip or zip. The bytes tell the format, and
        the name does not matter. "-" is standard input.
    column : str or int, optional
        The column to read, by name or by position from 0. By default it is the only one with numbers, or else the
        adjusted close, the close, the last price or the price.
    kind : {"prices", "returns", "differences"}, optional
        What the column holds. "differences" takes the changes of log prices, or of prices that can be zero or less.
        By default the column's name and values tell prices from returns.
    date_column : str or int, optional
        The column of dates, by name or by position. "none" reads no dates, and keeps the file's order.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year. Once it is given, rows that are out of order are sorted and not refused.
    decimal : {".", ","}, optional
        The decimal mark. By default the whole column decides.
    duplicates : {"first", "last"}, optional
        Which value to keep where one date has several.
    missing : str or sequence of str, optional
        Marks of missing values beyond the usual ones, such as "0". Their rows are dropped, and a return spans the gap.
    sheet : str, optional
        The sheet of a workbook in which several hold data, or likewise the key of a table in a JSON file.
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default it is told from the bytes.
    ticker : str or int, optional
        The asset to read, from a file with rows for each asset or columns for each.
    drop_closed : bool, default False
        Leave out the rows that a vendor fills in for days on which the market was shut: those on which nothing moved,
        and the weekdays on which a price's typical move is under a fifth of the busiest day's.

    Returns
    -------
    pandas.Series
        The returns, oldest first, labelled by the file's dates if it has any. ``attrs["notes"]`` says what was read
        and what was dropped, and a fit of these returns keeps that in its ``notes``.

    Raises
    ------
    DataError
        If the file is missing, damaged, ambiguous or too large, or if a price is zero or negative.
    ParameterError
        If ``path`` is neither a path nor a file, or an option is not one of its choices.

    See Also
    --------
    read_prices : Keeps the highs and lows, which sharpen forecasts.

    Examples
    --------
    >>> import io
    >>> import gridii
    >>> text = '''Date,Close
    ... 2024-01-04,99
    ... 2024-01-03,110
    ... 2024-01-02,100'''
    >>> returns = gridii.read_returns(io.StringIO(text))
    >>> returns.round(4)
    date
    2024-01-03    0.0953
    2024-01-04   -0.1054
    Name: Close, dtype: float64
    >>> returns.attrs["notes"][-1]
    'The newest row came first, so the order was reversed.'
    """
    return _as_pandas(load(path, ReadOptions.among(locals() | {"wants": "returns"})).mended().as_returns())


def read_prices(
    path: Source,
    column: str | int | None = None,
    *,
    date_column: str | int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    missing: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    ticker: str | int | None = None,
    drop_closed: bool = False,
    every: str | timedelta | None = None,
) -> pd.DataFrame:
    """Read the prices from a file, with their highs and lows, for ``estimate`` and ``backtest``.

    If the close is the adjusted one, the open, the high and the low are adjusted with it. Where a column of returns
    stands beside a price that is not adjusted for splits, all four are adjusted by those returns.

    Most options are needed only where a file is ambiguous, and the error then names the one to set.

    Parameters
    ----------
    path : str, path or open file
        CSV, TSV, plain text, JSON, xlsx, xls, Parquet or .npy, plain or in gzip or zip. The bytes tell the format, and
        the name does not matter. "-" is standard input.
    column : str or int, optional
        The column to read, by name or by position from 0. By default it is the only one with numbers, or else the
        adjusted close, the close, the last price or the price.
    date_column : str or int, optional
        The column of dates, by name or by position. "none" reads no dates, and keeps the file's order.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year. Once it is given, rows that are out of order are sorted and not refused.
    decimal : {".", ","}, optional
        The decimal mark. By default the whole column decides.
    duplicates : {"first", "last"}, optional
        Which value to keep where one date has several.
    missing : str or sequence of str, optional
        Marks of missing values beyond the usual ones, such as "0". Their rows are dropped, and a return spans the gap.
    sheet : str, optional
        The sheet of a workbook in which several hold data, or likewise the key of a table in a JSON file.
    encoding : str, optional
        The encoding of a text file, such as "cp1250". By default it is told from the bytes.
    ticker : str or int, optional
        The asset to read, from a file with rows for each asset or columns for each.
    drop_closed : bool, default False
        Leave out the rows that a vendor fills in for days on which the market was shut: those on which nothing moved,
        and the weekdays on which a price's typical move is under a fifth of the busiest day's.
    every : str or timedelta, optional
        Merge bars or trades into longer bars with a realised variance: trading days with "1D", weeks with "1W", or a
        span within the day such as "5min". Trades may then share a time.

    Returns
    -------
    pandas.DataFrame
        The prices, oldest first, labelled by the file's dates if it has any. The columns are ``close``, and ``open``,
        ``high``, ``low`` and ``realized_variance`` where the file has them. A realised volatility is squared.
        ``attrs["notes"]`` says what was read and what was dropped. Times keep the file's wall clock, and any zone
        stands in ``attrs["zone"]``, where gridii's other calls find it.

    Raises
    ------
    DataError
        If the file is missing, damaged, ambiguous or too large, if it holds returns, or if a close is zero or negative.
    ParameterError
        If ``path`` is neither a path nor a file, or an option is not one of its choices.

    See Also
    --------
    read_returns : Reads the returns alone, also from a file that has no prices.

    Examples
    --------
    >>> import io
    >>> import gridii
    >>> text = '''Date,Open,High,Low,Close,Adj Close
    ... 2024-01-02,198,204,196,200,100
    ... 2024-01-03,101,104,100,103,103
    ... 2024-01-04,103,105,101,102,102'''
    >>> gridii.read_prices(io.StringIO(text))
                close   open   high    low
    date
    2024-01-02  100.0   99.0  102.0   98.0
    2024-01-03  103.0  101.0  104.0  100.0
    2024-01-04  102.0  103.0  105.0  101.0
    """
    history = load(path, ReadOptions.among(locals() | {"wants": "prices"})).mended()
    return _as_pandas(history if history.dates is None else history.at_wall_clock(history.dates))


def _as_pandas(history: History) -> Any:
    """Show prices as a frame and returns as a series. What neither can show goes into ``attrs``."""
    if history.are_prices:
        data = pd.DataFrame({key: own for key, own in history.columns.items() if key != PREVIOUS_CLOSE}, history.labels)
    else:
        data = pd.Series(history.values, history.labels, name=history.name, copy=False)
    data.attrs["notes"] = list(history.notes)
    if history.dates is not None and history.dates.tz:
        data.attrs["zone"] = str(history.dates.tz)
    if history.lacks_first_night:
        data.attrs["starts_at_open"] = str(data.index[0])
    return data
