"""Whether the labels of a pandas object are those of one asset, oldest first."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridii._text import counted, printable
from gridii.errors import DataError, DatesWarning

_DATED = ("datetime64", "period", "date", "datetime")
_PROBES = 16  # labels that are read as dates, which is enough to see a series run backwards or start again
_ASSET_NAMES = "ticker", "symbol", "permno", "gvkey", "id", "asset"
_FEW_ASSETS = 3  # numbers beside each date. More are taken for times of day, unless their name says otherwise
_MANY_REPEATS = 0.4  # of the rows: with two assets it is half
# Whole numbers that are dates: yyyymm, yyyymmdd, and from there on epoch times and dates with a clock.
_DATE_NUMBERS = (170_001, 220_012), (17_000_101, 22_001_231), (100_000_000, np.inf)


def _rising(times: Any) -> bool:
    return all(a <= b for a, b in pairwise(times))


def _in_order(labels: pd.Index) -> bool | None:
    """None if they are not dates."""
    if isinstance(labels, pd.RangeIndex) or len(labels) < 2:
        return None
    if labels.inferred_type in _DATED:
        return labels.is_monotonic_increasing
    ends = labels[0], labels[-1]
    if labels.dtype.kind in "iuf":
        named = any(word in str(labels.name).lower() for word in ("date", "time"))
        dated = named or any(all(low <= end <= high for end in ends) for low, high in _DATE_NUMBERS)
        return labels.is_monotonic_increasing if dated else None
    if not all(isinstance(end, str) for end in ends):
        return None
    if all(end[:4].isdigit() and end[4:5] == "-" == end[7:8] for end in ends):
        return labels.is_monotonic_increasing
    from gridii.readers.dates import day_readings  # only text needs the readers

    readings = day_readings(list(map(str, labels[np.linspace(0, len(labels) - 1, _PROBES).astype(int)])))
    return any(map(_rising, readings)) if readings else None


def _dates_among(labels: pd.MultiIndex) -> pd.Index | None:
    levels = [labels.get_level_values(k) for k in range(labels.nlevels)]
    dated = [level for level in levels if _in_order(level) is not None]
    for level in levels:
        is_name = level.inferred_type in ("string", "categorical") and ":" not in str(level[0])
        is_name = is_name or str(level.name).lower() in _ASSET_NAMES or bool(dated and level.nunique() <= _FEW_ASSETS)
        crosses = dated and not any(own.is_monotonic_increasing and own.is_unique for own in dated)
        if (
            (is_name or (crosses and level is levels[0]))
            and not any(level is own for own in dated)
            and level.nunique() > 1
        ):
            first, second = (repr(printable(name)) for name in level.unique()[:2])
            raise DataError(
                f"The rows belong to {level.nunique():,} assets, such as {first} and {second}. Select one, or unstack "
                "them into columns for estimate_many."
            )
    return dated[0] if dated else None


def check_labels(labels: pd.Index) -> None:
    dates = _dates_among(labels) if isinstance(labels, pd.MultiIndex) and len(labels) else labels
    in_order = None if dates is None else _in_order(dates)
    if in_order is False:
        raise DataError(
            "The dates are missing or not in rising order. If the newest is first, sort the prices by date and take "
            "returns again. If several assets are stacked, select one."
        )
    if in_order and not labels.is_unique:
        counts = labels.value_counts()
        if 1 - len(counts) / len(labels) > _MANY_REPEATS and np.mean(counts == counts.median()) > 1 - _MANY_REPEATS:
            raise DataError(
                f"Most dates stand {counts.median():.0f} times, as they do when assets are interleaved. Select one. If "
                "these are one asset's returns within each day, label them with their times, or pass the values alone."
            )


def repeated_dates(labels: pd.Index | None) -> Iterator[DatesWarning]:
    if (
        labels is not None
        and not isinstance(labels, pd.RangeIndex | pd.MultiIndex)
        and not labels.is_unique
        and _in_order(labels)
    ):
        again = labels[labels.duplicated()]
        yield DatesWarning(
            f"The date of {counted(len(again), 'row')} is that of an earlier one, first at {printable(again[0])}. Keep "
            "one price for each date, and take returns again."
        )
