"""What a user passes → its history → a sample of returns."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import as_floats, to_pandas
from gridii._text import label_text, quoted
from gridii._times import as_dates, plain_labels
from gridii.errors import DataError
from gridii.markets.readers.history import LEAP, RETURN, VARIANCE, History
from gridii.markets.series.bars import true_ranges
from gridii.markets.series.sample import Sample
from gridii.tables.options import ReadOptions
from gridii.tables.table import NoRowsError
from gridii.tables.vocabulary import DATE, words

_FEWEST_TO_JUDGE = 30  # values, of which some would be negative if they were returns
_LARGEST_SPLIT = 25
_EARLIEST_NUMBER = 170_001  # that can be a date: January 1700
_FEW_ASSETS = 3
_MANY_REPEATS = 0.4  # of the rows: with two assets it is half


def refuse_stacked_assets(labels: pd.Index) -> None:
    """Raise a ``DataError`` if a level of the labels names several assets: by words, or by a few codes beside dates."""
    for level in labels.remove_unused_levels().levels if isinstance(labels, pd.MultiIndex) else ():
        are_words = isinstance(level[0], str) and level[0][-1:].isalpha() and ":" not in level[0]
        are_codes = level.dtype.kind in "iu" and "M" in [own.dtype.kind for own in labels.levels]
        if len(level) > 1 and (are_words or (are_codes and len(level) <= _FEW_ASSETS)):
            cause = f"The rows belong to {len(level):,} assets, such as {quoted(level[0])} and {quoted(level[1])}."
            raise DataError(f"{cause} Select one, or unstack them into columns for estimate_many.")


def refuse_interleaved_assets(dates: pd.Index | None) -> None:
    if dates is None or dates.is_unique:
        return
    counts = dates.value_counts()
    if len(counts) < (1 - _MANY_REPEATS) * len(dates) and np.mean(counts == counts.median()) > 1 - _MANY_REPEATS:
        cause = f"Most dates stand {counts.median():.0f} times, as they do when assets are interleaved."
        raise DataError(f"{cause} Select one. Give one asset's intraday returns their times, or pass the values alone.")


def is_file(data: Any) -> bool:
    return not hasattr(data, "ndim") and (isinstance(data, str | bytes | os.PathLike) or hasattr(data, "read"))


def are_files(data: Any) -> bool:
    return isinstance(data, list | tuple) and len(data) > 0 and all(map(is_file, data))


def _one_series(data: Any) -> np.ndarray:
    """Give the values of a vector, or of a matrix with one row or column, in the shape (n,)."""
    if isinstance(data, Mapping):
        raise DataError("Expected one series, not a dict. For a portfolio give positions=, or else use estimate_many.")
    values = as_floats(data, "Returns")
    if values.ndim == 0 or max(values.shape) != values.size:
        cause = f"Expected one series of returns, or a frame of prices with a close, not the shape {values.shape}"
        raise DataError(f"{cause}. For several series use estimate_many, or for a portfolio positions=.")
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
        remedy = "If the newest is first, sort the prices and take returns again. Of stacked assets, select one."
        raise DataError(f"The dates are missing or not in rising order. {remedy}")
    refuse_interleaved_assets(axis if dates is None else dates)
    return dates


def _is_a_price(column: pd.Series, after: History | None) -> bool:
    """Tell whether a frame's only column holds prices. Returns may have kept the name of theirs."""
    lowest = column.min() if column.dtype.kind in "fiu" else np.nan
    if "close" in words(str(column.name)):
        return not lowest < 0
    follows_prices = after is not None and after.are_prices and lowest > after.values[-1] / _LARGEST_SPLIT
    return bool(follows_prices or (lowest >= 0 and len(column) >= _FEWEST_TO_JUDGE))


def as_history(data: Any, options: ReadOptions) -> History:
    """Take what ``estimate`` takes. A file or a frame is a table, and a column or an array is returns."""
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1 and not _is_a_price(data.iloc[:, 0], options.after):
        data = data.iloc[:, 0]
    if is_file(data) or isinstance(data, pd.DataFrame | History) or options.has_users_own:
        return read_history(data, options)
    columns = {RETURN: _one_series(data)}
    if not isinstance(data, pd.Series):
        return History(columns, as_written=True)
    labels = plain_labels(data.index)
    name = None if data.name is None else str(data.name)
    notes = tuple(map(str, data.attrs.get("notes", ())))
    dates = dates_of(labels, options.after)
    return History(columns, labels, dates, name, notes, as_written=dates is None).in_zone(data.attrs.get("zone"))


def sample_of(history: History, count: int | None = None, dated: bool = False) -> Sample:
    """Make the sample of a history's returns, or of its last ``count``. Prices give log returns.

    If it is to be ``dated``, as for a clock, dates in any form become its labels. It may still hold NaN.
    """
    own_labels = history.labels
    history = history.dated() if dated else history
    returns = history.log_returns()
    rows = slice(len(history) - (len(returns) if count is None else count), None)
    values = returns[rows.start - history.are_prices :]
    labels = history.labels[rows] if rows.start and history.labels is not None else history.labels
    measures = {}
    warnings: tuple = ()
    if "high" in history.columns and "low" in history.columns:
        measures["range"], warnings = true_ranges(history.bars(), history.index[rows] if labels is None else labels)
    if VARIANCE in history.columns:
        realized = history.columns[VARIANCE][rows]
        measures["realized variance"] = np.where((realized > 0) & (realized < np.inf), realized, np.nan)
    name = "close" if history.are_prices else history.name
    began = history.index[rows.start - 1 : rows.start] if rows.start else None
    sample = Sample(values, labels, name, history.notes, measures, began, history=history, warnings=warnings)
    if LEAP in history.columns:
        is_leap = history.columns[LEAP][rows] > 0
        doubts = np.full(len(values), "", object)
        doubts[is_leap] = [f"at {label_text(label)}" for label in history.index[rows][is_leap]]
        sample = replace(sample.seeing(0.0, is_leap), doubts=doubts)
    if own_labels is not history.labels and not isinstance(own_labels, pd.DatetimeIndex | None):
        sample = replace(sample, own_labels=own_labels[rows])
    return replace(sample, last_seen=history.last_seen)
