"""What a user passes → its history → a sample of returns."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import as_floats, to_pandas
from gridii.errors import DataError
from gridii.markets.clock.dates import as_dates, plain_labels
from gridii.markets.readers.history import RETURN, VARIANCE, History
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.table import NoRowsError
from gridii.markets.readers.vocabulary import DATE, words
from gridii.markets.series.bars import true_ranges
from gridii.markets.series.labels import refuse_interleaved_assets, refuse_stacked_assets
from gridii.markets.series.sample import Sample

_FEWEST_TO_JUDGE = 30  # values, of which some would be negative if they were returns
_LARGEST_SPLIT = 25
_EARLIEST_NUMBER = 170_001  # that can be a date: January 1700


def is_file(data: Any) -> bool:
    return not hasattr(data, "ndim") and (isinstance(data, str | bytes | os.PathLike) or hasattr(data, "read"))


def _one_series(data: Any) -> np.ndarray:
    """Give the values of a vector, or of a matrix with one row or column, in the shape (n,)."""
    if isinstance(data, Mapping):
        raise DataError("Expected one series, not a dict. For a portfolio give positions=, or else use estimate_many.")
    values = as_floats(data, "Returns")
    if values.ndim == 0 or max(values.shape) != values.size:
        raise DataError(
            f"Expected one series of returns, or a frame of prices with a column close, not the shape "
            f"{np.shape(data)}. For several series use estimate_many, or for a portfolio positions=."
        )
    return values.ravel()


def read_history(data: Any, options: ReadOptions) -> History:
    """Read one asset's prices or returns from a file, a frame, a column or an array, by the rules for tables.

    An update may have no rows.
    """
    from gridii.markets.readers.assets import load

    if isinstance(data, History):
        return data
    data = to_pandas(data)
    if isinstance(data, pd.Series):
        data = data.rename("").to_frame()
    elif not (is_file(data) or isinstance(data, pd.DataFrame)):
        data = pd.DataFrame({"": _one_series(data)})
    try:
        history = load(data, options)
    except NoRowsError:
        if options.after is None:
            raise
        return options.after.rows(slice(0))
    refuse_stacked_assets(history.index)
    if history.dates is not None and (options.needs_dates or not history.index.is_unique):
        refuse_interleaved_assets(history.dates)
    return history


def dates_of(labels: pd.Index, after: History | None = None) -> pd.DatetimeIndex | None:
    """Read the labels of returns as dates, however they are spelled, or give None if they are none.

    Returns are never sorted, since those that were taken newest first have the wrong sign.
    """
    refuse_stacked_assets(labels)
    dates = as_dates(labels)
    are_numbers = labels.dtype.kind in "iuf" and not labels.max() >= _EARLIEST_NUMBER
    axis = labels if are_numbers and words(str(labels.name)) & DATE else dates
    is_in_order = axis is None or axis.is_monotonic_increasing
    if dates is None and len(labels) and not (are_numbers and axis is None):
        rows = pd.DataFrame({RETURN: np.arange(len(labels), dtype=float)}, labels)
        try:
            found = read_history(rows, ReadOptions(RETURN, "returns", after=after))
            dates = found.dates
            is_in_order &= np.array_equal(found.values, rows[RETURN])
        except DataError:
            is_in_order = False
    if not is_in_order:
        raise DataError(
            "The dates are missing or not in rising order. If the newest is first, sort the prices by date and take "
            "returns again. If several assets are stacked, select one."
        )
    refuse_interleaved_assets(axis if dates is None else dates)
    return dates


def _is_a_price(column: pd.Series, after: History | None) -> bool:
    """Tell whether a frame's only column holds prices. Returns may have kept the name of theirs."""
    lowest = column.min() if column.dtype.kind in "fiu" else np.nan
    if "close" in words(str(column.name)):
        return not lowest < 0
    follows_prices = after is not None and after.are_prices and lowest > after.values[-1] / _LARGEST_SPLIT
    return bool(follows_prices or (lowest >= 0 and len(column) >= _FEWEST_TO_JUDGE))


def as_history(data: Any, after: History | None = None, needs_dates: bool = False) -> History:
    """Take what ``estimate`` takes. A frame is a table. A column or an array is returns, which stay as they are."""
    if is_file(data):
        raise DataError("Expected returns, not the name of a file. Read it first: gridii.read_returns(path).")
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1 and not _is_a_price(data.iloc[:, 0], after):
        data = data.iloc[:, 0]
    if isinstance(data, pd.DataFrame | History):
        return read_history(data, ReadOptions(after=after, needs_dates=needs_dates))
    columns = {RETURN: _one_series(data)}
    if not isinstance(data, pd.Series):
        return History(columns)
    labels = plain_labels(data.index)
    name = None if data.name is None else str(data.name)
    history = History(columns, labels, dates_of(labels, after), name, tuple(map(str, data.attrs.get("notes", ()))))
    return history.in_zone(data.attrs.get("zone"))


def sample_of(history: History, count: int | None = None) -> Sample:
    """Make the sample of a history's returns, or of its last ``count``. Prices give log returns."""
    returns = history.log_returns()
    rows = slice(len(history) - (len(returns) if count is None else count), None)
    labels = history.labels[rows] if rows.start and history.labels is not None else history.labels
    measures = {}
    warnings: tuple = ()
    if "high" in history.columns and "low" in history.columns:
        measures["range"], warnings = true_ranges(history.bars(), history.index[rows] if labels is None else labels)
    if VARIANCE in history.columns:
        realized = history.columns[VARIANCE][rows]
        measures["realized variance"] = np.where((realized > 0) & (realized < np.inf), realized, np.nan)
    return Sample(
        values=returns[rows.start - history.are_prices :],
        labels=labels,
        name="close" if history.are_prices else history.name,
        notes=history.notes,
        measures=measures,
        warnings=warnings,
        began=history.index[rows.start - 1 : rows.start] if rows.start else None,
        history=history,
    )


def as_sample(data: Any, dated: bool = False) -> Sample:
    """Make a sample of the user's data. It may still hold NaN, which ``check_returns`` refuses.

    If it is to be ``dated``, as for a clock, dates in any form become its labels.
    """
    if isinstance(data, Sample):
        return data
    history = as_history(data, needs_dates=dated).mended()
    return sample_of(history.dated() if dated else history)
