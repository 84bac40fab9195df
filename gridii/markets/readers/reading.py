"""The public readers: a file's returns as a series, or its prices with their highs and lows as a frame."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import pandas as pd

from gridii._docs import with_docs
from gridii.markets.readers.assets import load
from gridii.markets.readers.history import PREVIOUS_CLOSE, History
from gridii.tables.options import ReadOptions
from gridii.tables.source import Source

_FILE_DOCS = """
path : str, path or open file
    CSV, TSV, plain text, JSON, xlsx, xls, Parquet or .npy, plain or in gzip or zip. The bytes tell the format, and
    the name does not matter. "-" is standard input.
column : str or int, optional
    The column to read, by name or by position from 0. By default it is the only one with numbers, or else the
    adjusted close, the close, the last price or the price.
"""
_OPTION_DOCS = """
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
"""


@with_docs(file=_FILE_DOCS, options=_OPTION_DOCS)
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
    $file
    kind : {"prices", "returns", "differences"}, optional
        What the column holds. "differences" takes the changes of log prices, or of prices that can be zero or less.
        By default the column's name and values tell prices from returns.
    $options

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


@with_docs(file=_FILE_DOCS, options=_OPTION_DOCS)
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
    $file
    $options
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
