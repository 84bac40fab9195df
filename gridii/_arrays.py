"""Users' lists, arrays and columns, as pandas objects and as floats."""

from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError


def _is_from(data: Any, library: str) -> bool:
    return type(data).__module__.partition(".")[0] == library


def to_pandas(data: Any) -> Any:
    """Convert polars and xarray objects to pandas, without importing either library. Anything else stays as it is."""
    if _is_from(data, "polars") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if _is_from(data, "xarray"):
        if len(data.dims) > 2 or not hasattr(data, "to_pandas"):
            raise DataError(f"The array has the dimensions {tuple(data.dims)}. Select one series.")
        return data.to_pandas()
    return data


def as_floats(data: Any, what: str) -> np.ndarray:
    """Copy the data as float64, with NaN for what is masked or missing. Text is refused, even if it spells a number."""
    try:
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        if isinstance(data, pd.Series) and data.dtype.kind in "fiu":
            is_plain = isinstance(data.dtype, np.dtype)
            return np.array(data.to_numpy() if is_plain else data.to_numpy(float, na_value=np.nan), float)
        array = np.asarray(data)
        if array.dtype.kind in "fiu":
            return array.astype(float)
        if array.dtype.kind != "O" or any(isinstance(item, str) for item in array.flat):
            raise TypeError
        return np.where(pd.isna(array), np.nan, array).astype(float)
    except (TypeError, ValueError, OverflowError):
        kind = getattr(data, "dtype", type(data).__name__)
        raise DataError(f"{what} must be real numbers in a list, an array or a column, not {kind} like this.") from None


def share_true(mask: np.ndarray) -> float:
    """The mean of a mask that is not empty, in a tenth of the time that ``mean`` takes."""
    return int(np.count_nonzero(mask)) / len(mask)
