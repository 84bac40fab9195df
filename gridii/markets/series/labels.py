"""The labels of a sample: checking that they are those of one asset, oldest first, and naming rows by them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridii._text import counted, label_text, printable
from gridii.errors import DataError, DatesWarning

_DATE_TYPES = ("datetime64", "period", "date", "datetime")
_PROBES = 16  # so many text labels are read as dates, which is enough to see a series run backwards or start again
_ASSET_NAMES = ("ticker", "symbol", "permno", "gvkey", "id", "asset")
# So few numbers beside each date are assets. More are taken for times of day, unless their name says otherwise.
_FEW_ASSETS = 3
_MANY_REPEATS = 0.4  # of the rows: with two assets it is half
_DATE_NUMBERS = (
    (170_001, 220_012),  # yyyymm
    (17_000_101, 22_001_231),  # yyyymmdd
    (100_000_000, np.inf),  # epoch times, and dates with a clock
)


def check_labels(labels: pd.Index) -> None:
    """Raise a ``DataError`` if the labels are dates out of order, or those of several assets."""
    dates = _date_level(labels) if isinstance(labels, pd.MultiIndex) and len(labels) else labels
    in_order = None if dates is None else _dates_in_order(dates)
    if in_order is False:
        raise DataError(
            "The dates are missing or not in rising order. If the newest is first, sort the prices by date and take "
            "returns again. If several assets are stacked, select one."
        )
    if in_order and not labels.is_unique:
        _refuse_interleaved_assets(labels)


def rise_strictly(labels: pd.Index) -> bool:
    """Tell whether the labels are distinct dates in rising order."""
    return not isinstance(labels, pd.MultiIndex) and bool(_dates_in_order(labels)) and labels.is_unique


def repeated_dates(labels: pd.Index | None) -> Iterator[DatesWarning]:
    """Warn if some dates stand more than once."""
    if labels is None or isinstance(labels, pd.RangeIndex | pd.MultiIndex):
        return
    if not labels.is_unique and _dates_in_order(labels):
        repeats = labels[labels.duplicated()]
        yield DatesWarning(
            f"The date of {counted(len(repeats), 'row')} is that of an earlier one, first at {printable(repeats[0])}. "
            "Keep one price for each date, and take returns again. In a file of trades, every= (--every) does so."
        )


def rows_text(mask: np.ndarray, labels: pd.Index) -> str:
    """Describe the marked rows for a message, as in "3 rows from 2024-01-02 to 2024-03-05"."""
    rows = np.flatnonzero(mask)
    first = label_text(labels[rows[0]])
    last = label_text(labels[rows[-1]])
    where = f" from {first} to {last}" if len(rows) > 1 else f", at {first}"
    return counted(len(rows), "row") + where


def _dates_in_order(labels: pd.Index) -> bool | None:
    """Tell whether the labels are dates that never fall, or give None if they are not dates."""
    if isinstance(labels, pd.RangeIndex) or len(labels) < 2:
        return None
    if labels.inferred_type in _DATE_TYPES:
        return labels.is_monotonic_increasing
    if labels.dtype.kind in "iuf":
        return labels.is_monotonic_increasing if _numbers_are_dates(labels) else None
    if isinstance(labels[0], str) and isinstance(labels[-1], str):
        return _text_dates_in_order(labels)
    return None


def _numbers_are_dates(labels: pd.Index) -> bool:
    if any(word in str(labels.name).lower() for word in ("date", "time")):
        return True
    ends = labels[0], labels[-1]
    return any(all(low <= end <= high for end in ends) for low, high in _DATE_NUMBERS)


def _text_dates_in_order(labels: pd.Index) -> bool | None:
    if _is_iso_date(labels[0]) and _is_iso_date(labels[-1]):
        return labels.is_monotonic_increasing
    from gridii.markets.readers.dates import day_readings  # only text needs the readers

    probes = labels[np.linspace(0, len(labels) - 1, _PROBES).astype(int)]
    readings = day_readings(list(map(str, probes)))
    return any(map(_never_falls, readings)) if readings else None


def _is_iso_date(text: str) -> bool:
    return text[:4].isdigit() and text[4:5] == "-" == text[7:8]


def _never_falls(times: Any) -> bool:
    return all(earlier <= later for earlier, later in pairwise(times))


def _date_level(labels: pd.MultiIndex) -> pd.Index | None:
    """Give the first level that holds dates. Another level that names several assets is refused."""
    levels = [labels.get_level_values(k) for k in range(labels.nlevels)]
    dated = {k: level for k, level in enumerate(levels) if _dates_in_order(level) is not None}
    dates_rise = any(level.is_monotonic_increasing and level.is_unique for level in dated.values())
    for k, level in enumerate(levels):
        if k in dated:
            continue
        groups_the_dates = k == 0 and bool(dated) and not dates_rise
        if (groups_the_dates or _names_assets(level, beside_dates=bool(dated))) and level.nunique() > 1:
            first, second = (repr(printable(name)) for name in level.unique()[:2])
            raise DataError(
                f"The rows belong to {level.nunique():,} assets, such as {first} and {second}. Select one, or unstack "
                "them into columns for estimate_many."
            )
    return next(iter(dated.values()), None)


def _names_assets(level: pd.Index, beside_dates: bool) -> bool:
    is_text = level.inferred_type in ("string", "categorical")
    if is_text and ":" not in str(level[0]):  # text with a colon is a time of day
        return True
    return str(level.name).lower() in _ASSET_NAMES or (beside_dates and level.nunique() <= _FEW_ASSETS)


def _refuse_interleaved_assets(labels: pd.Index) -> None:
    counts = labels.value_counts()
    repeated_share = 1 - len(counts) / len(labels)
    regular_share = np.mean(counts == counts.median())
    if repeated_share > _MANY_REPEATS and regular_share > 1 - _MANY_REPEATS:
        raise DataError(
            f"Most dates stand {counts.median():.0f} times, as they do when assets are interleaved. Select one. If "
            "these are one asset's returns within each day, label them with their times, or pass the values alone."
        )
