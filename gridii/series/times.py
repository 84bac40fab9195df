"""The lengths of a sample's intervals, from the times that the user gives."""

from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError, ParameterError


def interval_lengths(times: Any, n: int) -> np.ndarray:
    """The length of each of n returns, from the n + 1 times of the prices or the n at which the returns end.

    In the second case the first return gets the median length. Dates count in days.
    """
    try:
        index = pd.Index(times)
        if index.inferred_type in ("datetime64", "datetime", "date"):
            lengths = np.diff(pd.to_datetime(index).to_numpy("datetime64[us]")) / np.timedelta64(1, "D")
        else:
            lengths = np.diff(index.to_numpy(float))
    except (TypeError, ValueError):
        raise ParameterError("times must be a sequence of numbers or of dates.") from None
    if len(lengths) not in (n, n - 1):
        raise DataError(
            f"times has {len(index):,} values for {n:,} returns. Give the time of each price, or of each return's end."
        )
    if not np.all((lengths > 0) & np.isfinite(lengths)):
        raise DataError("times must rise strictly. Give the times of the prices, not the lengths of the intervals.")
    return lengths if len(lengths) == n else np.r_[np.median(lengths), lengths]
