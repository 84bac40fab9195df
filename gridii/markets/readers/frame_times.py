"""Reading the times in a frame's columns by the rules for files."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.dates import ORDERS
from gridii.markets.readers.layout import find_layout
from gridii.markets.readers.stamps import join_stamps
from gridii.markets.readers.time_columns import time_columns
from gridii.markets.readers.time_parts import PART_WORDS
from gridii.markets.readers.times import TimeColumn, read_times
from gridii.markets.readers.typed_tables import frame_table

_HEAD_ROWS = 40  # a frame has no titles or footers, so few rows show what its columns hold


class FrameTimes(NamedTuple):
    """The times that a frame's columns hold."""

    readings: list[pd.Index]  # dates or plain numbers. There are several if the order of day and month is open
    certain: bool  # False if the order of day and month was inferred from the values
    is_split: bool  # over several columns


def may_hold_times(name: object, dtype: np.dtype) -> bool:
    """Tell whether a column is worth reading for times. Floats are so only under a fitting name."""
    called = known.words(str(name))
    if dtype.kind == "b" or called & known.NOT_PRICE:
        return False
    return dtype.kind != "f" or bool(called & (known.DATE | known.TIME | PART_WORDS))


def frame_times(frame: pd.DataFrame) -> FrameTimes | None:
    """Find and read the times among a frame's columns, or give None if it has none that can be read."""
    values = pd.Series(0.5, frame.index, name="close")  # the rules expect values after the times
    table = frame_table(pd.concat([frame, values], axis=1), _HEAD_ROWS)
    try:
        layout = find_layout(table)
        parts = time_columns(layout, None)
        cells = dict(zip(parts, table.load(0, len(layout.names), list(parts.values())), strict=True))
        stamps = join_stamps(cells)
        if stamps is None:
            return None
        if stamps.dtype.kind == "M":  # keeps its zone
            return FrameTimes([pd.DatetimeIndex(stamps)], certain=True, is_split=False)
        readings = _readings(stamps)
    except DataError:
        return None
    name = frame.columns[parts["date"]] if len(parts) == 1 else "date"
    indexes = [pd.Index(times.values, name=name or None) for times in readings]
    return FrameTimes(indexes, certain=len(readings) == 1 and readings[0].certain, is_split=len(parts) > 1)


def _readings(stamps: pd.Series) -> list[TimeColumn]:
    """Read the stamps in the one way that fits them, or else in each order of day, month and year that does."""
    try:
        return [read_times(stamps)]
    except DataError:
        readings = [read_times(stamps, order) for order in ORDERS]
    unread = [pd.isna(times.values).sum() for times in readings]
    return [times for times, count in zip(readings, unread, strict=True) if count == min(unread)]
