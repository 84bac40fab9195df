"""Lists, arrays, columns and frames → a sample."""

from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.series.frames import price_columns
from gridii.series.labels import check_labels
from gridii.series.prices import from_prices
from gridii.series.sample import Sample


def _is_from(data: Any, library: str) -> bool:
    return type(data).__module__.partition(".")[0] == library


def to_pandas(data: Any) -> Any:
    """polars and xarray objects as pandas ones, without importing either library."""
    if _is_from(data, "polars") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if _is_from(data, "xarray"):
        if len(data.dims) > 2 or not hasattr(data, "to_pandas"):
            raise DataError(f"The array has the dimensions {tuple(data.dims)}. Select one series.")
        return data.to_pandas()
    return data


def _numbers(data: Any) -> np.ndarray:
    try:
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        if isinstance(data, pd.Series) and data.dtype.kind in "fiu":
            return np.array(data.to_numpy(float, na_value=np.nan))
        array = np.asarray(data)
        if array.dtype.kind not in "fiuO" or (array.dtype.kind == "O" and any(isinstance(x, str) for x in array.flat)):
            raise TypeError
        return np.where(pd.isna(array), np.nan, array).astype(float) if array.dtype.kind == "O" else array.astype(float)
    except (TypeError, ValueError, OverflowError):
        kind = getattr(data, "dtype", type(data).__name__)
        raise DataError(
            f"Returns must be real numbers in a list, an array or a column, not {kind} like this."
        ) from None


def as_sample(data: Any, after: Sample | None = None) -> Sample:
    """The values with their labels. They may still hold NaN: see ``check_returns``.

    A frame of prices gives its log returns, going on from the prices of the sample that it comes ``after``.
    """
    if isinstance(data, Sample):
        return data
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError("Expected returns, not the name of a file. Read it first: gridii.read_returns(path).")
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame) and (columns := price_columns(data)):
        return from_prices(data, columns, after)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    values = None if isinstance(data, pd.DataFrame) else _numbers(data)
    if values is None or values.ndim == 0 or (values.ndim > 1 and max(values.shape) != values.size):
        raise DataError(
            f"Expected one series of returns, or a frame of prices with a column close, not the shape "
            f"{np.shape(data)}. For several series use estimate_many."
        )
    if not isinstance(data, pd.Series):
        return Sample(values.ravel())
    labels = data.index
    check_labels(labels)
    name = None if data.name is None else str(data.name)
    return Sample(values, labels, name, tuple(map(str, data.attrs.get("notes", ()))))
