"""The labels of a sample: refusing those of several assets, and naming rows by them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridii._text import counted, label_text, printable
from gridii.errors import DataError, DatesWarning
from gridii.markets.clock.dates import as_dates
from gridii.markets.readers.history import History

_FEW_ASSETS = 3
_MANY_REPEATS = 0.4  # of the rows: with two assets it is half


def refuse_stacked_assets(labels: pd.Index) -> None:
    """Raise a ``DataError`` if a level of the labels names several assets: by words, or by a few codes beside dates."""
    for level in labels.remove_unused_levels().levels if isinstance(labels, pd.MultiIndex) else ():
        are_words = isinstance(level[0], str) and level[0][-1:].isalpha() and ":" not in level[0]
        are_codes = (
            level.dtype.kind in "iu" and len(level) <= _FEW_ASSETS and "M" in [own.dtype.kind for own in labels.levels]
        )
        if len(level) > 1 and (are_words or are_codes):
            first, second = (repr(printable(name)) for name in level[:2])
            raise DataError(
                f"The rows belong to {len(level):,} assets, such as {first} and {second}. Select one, or unstack them "
                "into columns for estimate_many."
            )


def refuse_interleaved_assets(dates: pd.Index | None) -> None:
    if dates is None or dates.is_unique:
        return
    counts = dates.value_counts()
    if len(counts) < (1 - _MANY_REPEATS) * len(dates) and np.mean(counts == counts.median()) > 1 - _MANY_REPEATS:
        raise DataError(
            f"Most dates stand {counts.median():.0f} times, as they do when assets are interleaved. Select one. If "
            "these are one asset's returns within each day, label them with their times, or pass the values alone."
        )


def repeated_dates(labels: pd.Index | None, history: History | None) -> Iterator[DatesWarning]:
    """Warn if some labels are dates, as such or in their history, and stand more than once."""
    dates = as_dates(labels)
    if labels is None or (dates is not None and np.all(dates.asi8[1:] > dates.asi8[:-1])):
        return
    if (dates is not None or (history is not None and history.dates is not None)) and not labels.is_unique:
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
