"""The dates of a user's rows, which may stand in the index or in columns, as text, as numbers or in parts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii.errors import DataError


class Dating(NamedTuple):
    """What is known of the times of a user's rows."""

    order: pd.Index | None = None  # dates or plain numbers that tell the rows' order, with NaT for what is neither
    dates: pd.DatetimeIndex | None = None  # the same, if all are dates and can be read in one way only
    may_sort: bool = True  # False if rows that are out of order would rather show that the times were misread
    is_split: bool = False  # over several columns
    is_ambiguous: bool = False  # day first or month first

    def require_unambiguous(self) -> None:
        """Raise a ``DataError`` if the order of day and month is open."""
        if self.is_ambiguous:
            raise DataError(
                "The dates are ambiguous: day first, month first or year first. Convert them with "
                "pandas.to_datetime(dates, format=...)."
            )


def plain_labels(labels: pd.Index) -> pd.Index:
    """Convert Arrow's dates and times to a ``DatetimeIndex``. Other labels stay as they are."""
    if not (isinstance(labels.dtype, pd.ArrowDtype) and labels.dtype.kind == "M"):
        return labels
    return pd.DatetimeIndex(labels.array.__arrow_array__().to_pandas(date_as_object=False), name=labels.name)


def dating_of(labels: pd.Index, columns: pd.DataFrame | None = None, near: pd.Timestamp | None = None) -> Dating:
    """Read the times in the labels and in the ``columns`` beside them, by the rules for files.

    Where the order of day and month is open, the one counts that starts ``near`` this time.
    """
    from gridii.markets.readers.frame_times import frame_times, may_hold_times  # a DatetimeIndex needs no readers

    candidates = [] if isinstance(labels, pd.RangeIndex) else list(map(labels.get_level_values, range(labels.nlevels)))
    if columns is not None:
        kept = [k for k, (name, dtype) in enumerate(columns.dtypes.items()) if may_hold_times(name, dtype)]
        candidates += [pd.Index(columns.iloc[:, k]) for k in kept]
    if not candidates or not len(labels):
        return Dating()
    found = frame_times(pd.concat(map(_as_column, candidates), axis=1))
    if found is None:
        return Dating()

    readings = found.readings
    if len(readings) > 1 and near is not None:
        readings = [min(readings, key=lambda dates: abs(dates.min() - near.tz_localize(None)))]
    order = next(filter(_runs_one_way, readings), readings[0])
    is_ambiguous = len(readings) > 1
    are_dates = isinstance(order, pd.DatetimeIndex)
    dates = order if are_dates and not is_ambiguous and not order.hasnans else None
    return Dating(order, dates, are_dates and found.certain, found.is_split, is_ambiguous)


def _as_column(values: pd.Index) -> pd.Series:
    values = values.to_timestamp() if isinstance(values, pd.PeriodIndex) else plain_labels(values)
    if values.inferred_type == "datetime":  # objects, which may have several offsets from UTC
        values = values.map(str)
    name = " ".join(map(str, np.atleast_1d(values.name))).strip() if values.name is not None else ""
    return pd.Series(values, name=name)


def _runs_one_way(times: pd.Index) -> bool:
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)
