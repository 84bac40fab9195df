"""The rows of a frame of prices, cleaned as those of a file are: each with a close, oldest first, and once."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii.errors import DataError
from gridii.markets.readers.mending import PREVIOUS_CLOSE
from gridii.markets.series.dating import Dating, dating_of, plain_labels
from gridii.markets.series.frames import date_column, notes_of, other_columns, require_one_asset
from gridii.markets.series.labels import check_labels, rise_strictly

_REVERSED = "The newest row came first, so the order was reversed."
_FEWEST_DAYS = 4  # distinct dates that show that no time of day stands in another column


@dataclass(frozen=True)
class PriceRows:
    """A frame's prices with their labels.

    Attributes
    ----------
    columns
        The prices by their field, as ``price_columns`` gives them. Each has the shape (n,).
    labels
        What the user's results are labelled by.
    dates
        The rows' dates, if they were needed and could be read.
    notes
        What was read, and what was done to it.
    """

    columns: dict[str, np.ndarray]
    labels: pd.Index
    dates: pd.DatetimeIndex | None
    notes: tuple[str, ...]

    def rows(self, which: Any, note: str) -> Self:
        """Keep the rows that a mask, a slice or an array of positions selects, and note why."""
        return replace(
            self,
            columns={field: values[which] for field, values in self.columns.items()},
            labels=self.labels[which],
            dates=None if self.dates is None else self.dates[which],
            notes=(*self.notes, note),
        )


def price_rows(
    frame: pd.DataFrame, columns: dict[str, np.ndarray], dated: bool, is_update: bool, near: pd.Timestamp | None
) -> PriceRows:
    """Clean the rows of a frame, given the ``columns`` that ``price_columns`` found in it.

    The labels are the frame's own, unless they must be ``dated``, its times are split over columns, or its rows had to
    be moved. Then they are the dates. An update's dates are always read, and may be expected ``near`` a time.
    """
    rows = PriceRows(columns, plain_labels(date_column(frame)), None, notes_of(frame))
    has_close = ~np.isnan(columns["close"])
    if not has_close.all():
        rows = rows.rows(has_close, f"Dropped {counted(int((~has_close).sum()), 'row')} without a close.")
        frame = frame[has_close]
    needs_dates = dated or is_update or PREVIOUS_CLOSE in columns
    dating = _dating(frame, rows.labels, needs_dates, near)
    if dated:
        dating.require_unambiguous()
    rows = replace(rows, dates=dating.dates)

    in_order = rows
    if dating.order is not None and not (dating.order.is_monotonic_increasing and dating.order.is_unique):
        require_one_asset(frame, dating.order)
        if isinstance(frame.index, pd.DatetimeIndex) and not dating.is_split:
            check_labels(rows.labels)  # refused as under returns, since sort_index mends it
        in_order = _oldest_first(rows, dating)
    was_moved = in_order is not rows
    if isinstance(rows.labels, pd.MultiIndex) or not (was_moved or dating.is_split):
        check_labels(in_order.labels)
    if in_order.dates is None:
        return in_order
    is_split = dating.is_split and not isinstance(rows.labels, pd.MultiIndex)
    if not (dated or ((was_moved or is_split) and in_order.dates.is_monotonic_increasing)):
        return in_order
    check_labels(in_order.dates)
    return replace(in_order, labels=in_order.dates)


def _dating(frame: pd.DataFrame, labels: pd.Index, needs_dates: bool, near: pd.Timestamp | None) -> Dating:
    """Find the rows' times, with no more reading than is needed."""
    if isinstance(labels, pd.DatetimeIndex):
        own = Dating(labels, labels)
        if labels.is_unique and (len(labels) >= _FEWEST_DAYS or not labels.is_normalized):
            return own
        found = dating_of(frame.index, other_columns(frame))
        return found if found.is_split and found.dates is not None else own
    if not needs_dates and len(labels) >= _FEWEST_DAYS and rise_strictly(labels):
        return Dating()
    return dating_of(frame.index, other_columns(frame), near)


def _oldest_first(rows: PriceRows, dating: Dating) -> PriceRows:
    """Reverse or sort the rows, and drop those that only repeat another. Rows in a sound order stay the same object."""
    assert dating.order is not None
    times = dating.order
    if not isinstance(times, pd.DatetimeIndex):  # plain numbers, such as the day of the month, need not be an axis
        is_reversed_axis = times.is_monotonic_decreasing and times.is_unique
        return rows.rows(slice(None, None, -1), _REVERSED) if is_reversed_axis else rows

    if _only_the_clocks_go_back(times):
        return rows
    is_repeat = times.duplicated() & times.notna()
    has_conflicts = pd.MultiIndex.from_arrays([times, rows.columns["close"]]).duplicated().sum() < is_repeat.sum()
    if is_repeat.any() and not has_conflicts:
        first = label_text(times[is_repeat][0])
        note = f"Dropped {counted(int(is_repeat.sum()), 'row')} repeating a date and its close, first at {first}."
        rows = rows.rows(~is_repeat, note)
        times = times[~is_repeat]
    if times.dropna().is_monotonic_increasing:
        return rows
    if times.is_monotonic_decreasing:
        return rows.rows(slice(None, None, -1), _REVERSED)
    if has_conflicts or times.hasnans or not dating.may_sort:
        raise DataError(
            "The dates are missing or not in rising order, and sorting them would not be safe. If several assets are "
            "stacked, select one. Otherwise convert the dates with pandas.to_datetime, keep one row of each, and sort."
        )
    return rows.rows(times.argsort(), "The rows were out of order, and were sorted by time.")


def _only_the_clocks_go_back(times: pd.DatetimeIndex) -> bool:
    """Tell whether local times fall, but only now and then, at night and by under an hour, as summer time ends."""
    if times.tz is not None:
        return False
    steps = times[1:] - times[:-1]
    falls = steps < pd.Timedelta(0)
    landings = times[1:][falls]
    is_rare = 0 < len(landings) == landings.to_period("M").nunique()
    return bool(is_rare and (steps[falls] > pd.Timedelta(hours=-1)).all() and (landings.hour < 4).all())
