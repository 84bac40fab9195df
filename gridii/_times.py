"""The times that a user gives, as numbers or dates, and the lengths of time between them. Dates count in days."""

from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError, ParameterError

DAY = 86_400  # seconds
_FEW_REPEATS = 0.9  # times that repeat in a larger share of the rows are more likely to be lengths


def as_dates(labels: pd.Index | None) -> pd.DatetimeIndex | None:
    """Give labels that are dates or periods as dates, and None for any others."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    return labels if isinstance(labels, pd.DatetimeIndex) else None


def plain_labels(labels: pd.Index) -> pd.Index:
    """Convert Arrow's dates and times to a ``DatetimeIndex``. Other labels stay as they are."""
    if not (isinstance(labels.dtype, pd.ArrowDtype) and labels.dtype.kind == "M"):
        return labels
    return pd.DatetimeIndex(labels.array.__arrow_array__().to_pandas(date_as_object=False), name=labels.name)


def as_times(times: Any) -> pd.Index:
    """Make an index of floats, or a ``DatetimeIndex`` of dates, periods or ISO text."""
    try:
        index = pd.Index(times)
        if isinstance(index, pd.PeriodIndex):
            return index.to_timestamp()
        if isinstance(index, pd.TimedeltaIndex):
            return index / pd.Timedelta(days=1)
        if index.inferred_type in ("datetime64", "datetime", "date"):
            return pd.DatetimeIndex(index)
        try:
            return pd.Index(index.to_numpy(float))
        except ValueError:
            return pd.to_datetime(index, format="ISO8601")
    except (TypeError, ValueError, OverflowError):
        raise ParameterError("times must be numbers or dates. Turn text into dates with pandas.to_datetime.") from None


def _disorder(times: pd.Index, lengths: np.ndarray) -> str:
    """Say why these times do not rise, and what to do."""
    if not np.isfinite(lengths).all():
        return "Some are missing or infinite. Drop those rows."
    row = int(np.argmin(lengths > 0))
    if lengths.min() == 0 and np.mean(lengths == 0) < _FEW_REPEATS:
        return f"{times[row]} is repeated. Keep the last price at each time."
    if lengths.max() <= 0 and lengths.min() < 0:
        return "They fall. Put the oldest row first."
    remedy = "Sort the rows by time, and give the times of the prices, not the lengths of the intervals"
    return f"{times[row + 1]} follows {times[row]}. {remedy}: numpy.cumsum turns those into times."


def lengths_between(times: pd.Index) -> np.ndarray:
    """The length from each time to the next, or a ``DataError`` unless they rise."""
    lengths = np.asarray(times[1:] - times[:-1])
    if isinstance(times, pd.DatetimeIndex):
        lengths = lengths / np.timedelta64(1, "D")
    if not np.all((lengths > 0) & np.isfinite(lengths)):
        raise DataError(f"times must rise strictly. {_disorder(times, lengths)}")
    return lengths
