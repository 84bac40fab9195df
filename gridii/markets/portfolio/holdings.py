"""What a user passes for a portfolio: each holding's own data, as a sample, and its position."""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import to_pandas
from gridii._checks import nearest
from gridii._text import printable
from gridii.errors import DataError, ParameterError
from gridii.markets.series.conversion import as_sample
from gridii.markets.series.frames import ASSET_COLUMNS, holds_prices
from gridii.markets.series.prices import NoReturnError
from gridii.markets.series.sample import Sample

_MOST_LISTED = 20  # holdings in a message


def name_text(name: Hashable) -> str:
    return repr(printable(name))


@contextmanager
def naming(name: Hashable) -> Iterator[None]:
    """Say in each error of the data which holding it is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"Holding {name_text(name)}: {error}") from None


def _by_columns(frame: pd.DataFrame) -> dict[Hashable, Any]:
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The holding {name_text(name)} has several columns. Keep one.")
    is_date = [
        dtype.kind == "M" or str(name).lower() in ("date", "datetime", "time") for name, dtype in frame.dtypes.items()
    ]
    if sum(is_date) == 1:
        frame = frame.set_index(frame.columns[is_date.index(True)])
    return dict(frame.items())


def _by_tickers(frame: pd.DataFrame) -> dict[Hashable, Any]:
    """Split columns that are pairs of a field and a ticker, in either order, as yfinance's are."""
    levels = [frame.columns.get_level_values(k) for k in (0, 1)]
    tickers = int(holds_prices(levels[0]))
    return {name: frame.xs(name, axis=1, level=tickers) for name in levels[tickers].unique() if name != ""}


def _by_rows(frame: pd.DataFrame, column: Hashable) -> dict[Hashable, Any]:
    """Split rows that each name their holding. A holding with one column beside its dates is that column."""
    parts = {name: own.drop(columns=column) for name, own in frame.groupby(column, sort=False, observed=True)}
    if holds_prices(frame.columns):
        return parts
    columns = {name: list(_by_columns(own).values()) for name, own in parts.items()}
    if any(len(own) != 1 for own in columns.values()):
        raise DataError("The table has a row for each holding and date, but no column close. Name its prices so.")
    return {name: own[0] for name, own in columns.items()}


def split_holdings(data: Any) -> dict[Hashable, Any] | None:
    """Each holding's data by its name, or None if the data are one asset's."""
    data = to_pandas(data)
    if isinstance(data, Mapping):
        return dict(data)
    if isinstance(data, np.ndarray) and data.ndim == 2 and min(data.shape) > 1:
        data = pd.DataFrame(data)
    if isinstance(data, pd.Series | pd.DataFrame) and data.index.nlevels == 2:
        named = [name for name in data.index.names if str(name).lower() in ASSET_COLUMNS]
        data = pd.DataFrame(data).reset_index(named[0]) if named else data
    if not isinstance(data, pd.DataFrame):
        return None
    if data.columns.nlevels == 2:
        return _by_tickers(data)
    for name in data.columns:
        if str(name).lower() in ASSET_COLUMNS and data[name].dtype.kind != "f":
            return _by_rows(data, name)
    return None if holds_prices(data.columns) else _by_columns(data)


def _one_column(data: Any) -> pd.Series | None:
    """The data as a series without its missing values, unless they are a frame with a close."""
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame):
        return data.iloc[:, 0].dropna() if data.shape[1] == 1 and not holds_prices(data.columns) else None
    if isinstance(data, pd.Series):
        return data.dropna()
    return pd.Series(as_sample(data).values).dropna()


def holding_sample(data: Any, are_prices: bool | None, after: Sample | None) -> Sample:
    """Make one holding's sample. A lone column holds prices if all its values are positive, unless that is known."""
    column = _one_column(data)
    if column is None:
        return as_sample(data, after, dated=True)
    if not len(column):
        raise NoReturnError("It has no prices. Check its name, or drop its position.")
    if are_prices is None:
        are_prices = column.dtype.kind in "fiu" and column.min() >= 0
    return as_sample(column.to_frame("close") if are_prices else column, after, dated=True)


def _pairs(positions: Any, names: list[Hashable]) -> list[tuple[Hashable, Any]]:
    if isinstance(positions, Mapping | pd.Series):
        return list(positions.items())
    sizes = np.atleast_1d(np.asarray(positions, object))
    if sizes.shape != (len(names),):
        raise ParameterError(
            f"positions has {sizes.size:,} values for {len(names):,} holdings. Give one for each, or a dict."
        )
    return list(zip(names, sizes, strict=True))


def checked_positions(positions: Any, names: list[Hashable]) -> dict[Hashable, float]:
    """The positions that are not 0, by the names of the holdings. A list of them is in the holdings' order."""
    checked: dict[Hashable, float] = {}
    for name, size in _pairs(positions, names):
        if name in checked:
            raise ParameterError(f"The holding {name_text(name)} has two positions. Add them up.")
        if name not in names:
            known = f" {nearest(name, map(str, names))}" if 0 < len(names) <= _MOST_LISTED else ""
            raise ParameterError(
                f"There are no prices for the position {name_text(name)}. Add them, or drop it.{known}"
            )
        if not isinstance(size, Real) or isinstance(size, bool) or not math.isfinite(size):
            raise ParameterError(f"The position in {name_text(name)} must be a finite number, not {size!r}.")
        checked[name] = float(size)
    if not any(checked.values()):
        held = ", ".join(map(name_text, list(checked)[:_MOST_LISTED])) or "any holding"
        raise ParameterError(f"There is no position in {held}, so there is no risk. Give one that is not 0.")
    return {name: size for name, size in checked.items() if size}
