"""Making a sample of what a user passes: a list, an array, a column or a frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import as_floats, to_pandas
from gridii.errors import DataError
from gridii.markets.series.dating import dating_of, plain_labels
from gridii.markets.series.frames import notes_of, price_columns
from gridii.markets.series.labels import check_labels
from gridii.markets.series.prices import from_prices
from gridii.markets.series.sample import Sample
from gridii.markets.series.sequels import are_long_periods, in_terms_of, recent_dates


def _one_series(data: Any) -> np.ndarray:
    """Give the values of a vector, or of a matrix with one row or column, in the shape (n,)."""
    if not isinstance(data, pd.DataFrame):
        values = as_floats(data, "Returns")
        if values.ndim > 0 and max(values.shape) == values.size:
            return values.ravel()
    raise DataError(
        f"Expected one series of returns, or a frame of prices with a column close, not the shape "
        f"{np.shape(data)}. For several series use estimate_many, or for a portfolio positions=."
    )


def _labels_of_returns(index: pd.Index, values: np.ndarray, after: Sample | None, dated: bool) -> pd.Index:
    """Check the labels of returns, and give them as dates if that is asked for, or if they come ``after`` dates."""
    labels = plain_labels(index)
    check_labels(labels)
    earlier = None
    if after and isinstance(after.index, pd.DatetimeIndex) and len(labels) and not are_long_periods(labels):
        earlier = recent_dates(after)
    if not isinstance(labels, pd.DatetimeIndex) and (dated or earlier is not None):
        dating = dating_of(labels, near=None if earlier is None else earlier[-1])
        if dated:
            dating.require_unambiguous()
        labels = labels if dating.dates is None else dating.dates
    if after is None or earlier is None or not isinstance(labels, pd.DatetimeIndex):
        return labels
    return in_terms_of(earlier, labels, repeats_values=bool(values[0] and values[0] == after.values[-1]))


def as_sample(data: Any, after: Sample | None = None, dated: bool = False) -> Sample:
    """Make a sample of the data's values and labels. It may still hold NaN, which ``check_returns`` refuses.

    A frame of prices gives its log returns, going on from the prices of the sample that it comes ``after``. New
    dates are put in that sample's zone and resolution. If the sample is to be ``dated``, as for a clock, dates in any
    form become a ``DatetimeIndex``. Otherwise the user's labels are kept where they serve.
    """
    if isinstance(data, Sample):
        return data
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError("Expected returns, not the name of a file. Read it first: gridii.read_returns(path).")
    if isinstance(data, Mapping):
        raise DataError("Expected one series, not a dict. For a portfolio give positions=, or else use estimate_many.")
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame) and (columns := price_columns(data)):
        return from_prices(data, columns, after, dated)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    values = _one_series(data)
    if not isinstance(data, pd.Series):
        return Sample(values)
    labels = _labels_of_returns(data.index, values, after, dated)
    name = None if data.name is None else str(data.name)
    return Sample(values, labels, name, notes_of(data))
