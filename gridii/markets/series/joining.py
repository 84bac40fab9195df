"""Saved rows and new ones, joined into one history. Where both have a row, the new one counts."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii._text import label_text
from gridii._times import DAY
from gridii.errors import DataError, DatesWarning, StaleWarning
from gridii.markets.clock.dates import HOUR, at_wall_seconds, days_of, in_zone_of, start_on_the_eve, wall_seconds
from gridii.markets.clock.events import EventList
from gridii.markets.readers.history import PREVIOUS_CLOSE, PRICES, VARIANCE, History
from gridii.markets.readers.longer_bars import NIGHT_WEIGHT
from gridii.markets.series.doubtful import screened

_SAME = 2e-7  # two values are the same within this share, as one is after a trip through float32
_OTHER_MOVE = 0.1  # of the mean size of the returns, by which two of one row differ if they are not the same
_MOST_REVISED = 2  # returns, which one revised close changes
_ROUNDING = 1e-3  # a smaller change of a close is not named
_SHORTEST_DAY = np.timedelta64(20, "h")  # daily rows are at least so far apart, though the clocks change


class Joined(NamedTuple):
    history: History
    new_rows: int  # after the last saved one
    growth: float  # of the last close since the saved one
    warnings: tuple[DatesWarning, ...]


class _Placing(NamedTuple):
    """Where rows lie on one line, on which the same row has the same place."""

    saved: np.ndarray
    new: np.ndarray
    dates: pd.DatetimeIndex | None = None  # of the new rows, in the saved rows' terms

    def twins(self) -> tuple[np.ndarray, np.ndarray]:
        """The saved rows and the new rows that share a place."""
        return np.intersect1d(self.saved, self.new, return_indices=True)[1:]


def _are_same(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.isclose(first, second, rtol=_SAME, atol=0)


def _are_daily(dates: pd.DatetimeIndex) -> bool:
    if len(dates) < 2:
        return dates.is_normalized
    return bool(np.quantile(np.diff(dates.values), 0.05, method="lower") >= _SHORTEST_DAY)


def _daily_placings(saved: pd.DatetimeIndex, new: pd.DatetimeIndex) -> list[_Placing]:
    """Place daily rows by their days. A late hour may be a close, or the next day's midnight elsewhere."""
    on_the_eve = start_on_the_eve(saved)
    saved_days = days_of(saved, on_the_eve)
    own = in_zone_of(saved, new)
    drift = (wall_seconds(own)[0] - wall_seconds(saved)[-1] + DAY / 2) % DAY - DAY / 2
    if abs(drift) <= HOUR and not new.is_normalized:  # stamped alike
        return [_Placing(saved_days, days_of(own, on_the_eve), own)]
    placings = []
    for new_on_the_eve in False, True:
        days = days_of(new, new_on_the_eve and bool(new.tz or on_the_eve))
        is_alike = not (saved.is_normalized or new.is_normalized) and np.array_equal(days, days_of(own, on_the_eve))
        dates = own if is_alike else at_wall_seconds(wall_seconds(saved[-1:]) + DAY * (days - saved_days[-1]), saved)
        placings.append(_Placing(saved_days, days, dates))
    return placings


def _intraday_placings(saved: pd.DatetimeIndex, new: pd.DatetimeIndex, repeats: np.ndarray) -> list[_Placing]:
    """Place rows by their moments. A side without a zone may be on the other's wall clock, in UTC or elsewhere.

    Elsewhere shows if just one of the new rows ``repeats`` the last saved bar.
    """
    readings = [in_zone_of(saved, new)]
    if (saved.tz is None) != (new.tz is None):
        readings.append(in_zone_of(saved, new.tz_convert("UTC") if new.tz else new.tz_localize("UTC")))
        if np.count_nonzero(repeats) == 1:
            readings.append(readings[0] + (saved[-1] - readings[0][repeats][0]))
    return [_Placing(saved.as_unit("us").asi8, dates.as_unit("us").asi8, dates) for dates in readings]


def _undated_placing(saved: History, new: History, repeats: np.ndarray) -> _Placing:
    """Without dates, an overlap shows in prices that repeat the saved ones. One row needs its label or its bar."""
    overlap = 0
    for last in np.flatnonzero(_are_same(new.values, saved.values[-1])).tolist() if saved.are_prices else ():
        count = min(last + 1, len(saved))
        is_sure = count > 2 or repeats[last] or str(new.index[last]) == str(saved.index[-1])
        if is_sure and _are_same(new.values[last + 1 - count : last + 1], saved.values[-count:]).all():
            overlap = last + 1
    return _Placing(np.arange(len(saved)), len(saved) - overlap + np.arange(len(new)))


def _placing(saved: History, new: History) -> _Placing:
    """Of the ways to place the new rows, take that in which they go on from the saved ones best."""
    before, after = saved.dates, new.dates
    repeats = np.asarray(_are_same(new.bars(), saved.bars()[:, -1:]).all(axis=0))  # the last saved bar
    if before is None or after is None:
        return _undated_placing(saved, new, repeats)
    is_daily = _are_daily(before) and (len(after) == 1 or _are_daily(after))

    def slots(dates: pd.DatetimeIndex) -> np.ndarray:
        return dates.day_of_week if is_daily else wall_seconds(dates) % DAY

    def misfit(placing: _Placing) -> tuple:
        old_rows, new_rows = placing.twins()
        agreeing = np.count_nonzero(_are_same(saved.values[old_rows], new.values[new_rows]))
        unusual = np.count_nonzero(~np.isin(slots(placing.dates), slots(before)))
        return -agreeing, unusual, agreeing < len(old_rows), abs(placing.new[0] - placing.saved[-1])

    return min(_daily_placings(before, after) if is_daily else _intraday_placings(before, after, repeats), key=misfit)


def _check_overlap(saved: History, new: History) -> None:
    """Refuse shared rows whose moves are mostly not the saved ones. A revision or an adjustment changes only a few."""
    old, fresh = saved.values, new.values
    most_revised = _MOST_REVISED if _are_same(old, fresh).any() or not saved.are_prices else 1
    if saved.are_prices:
        with np.errstate(all="ignore"):
            old, fresh = np.diff(np.log(old)), np.diff(np.log(fresh))
    is_other = np.abs(fresh - old) > _OTHER_MOVE * np.abs(old).sum() / max(len(old), 1)
    if np.count_nonzero(is_other) > max(len(old) / 2, most_revised):
        start = label_text(saved.index[0])
        cause = f"These rows overlap the fit's from {start} on, but {is_other.sum():,} of the {len(old):,} returns"
        raise DataError(f"{cause} differ. They may be of another asset, or in other units. Check them, or fit anew.")


def _readjusted(saved: History, before: History, now: History) -> tuple[History, tuple[DatesWarning, ...]]:
    """Bring the saved prices to the scale of the new, which a split or a dividend has changed since.

    A revision moves a close, and an adjustment moves the whole bar. So the factor is the median over the first bar that
    both sides have. ``before`` and ``now`` are the rows that they share.
    """
    if not (saved.are_prices and len(before)):
        return saved, ()
    with np.errstate(all="ignore"):
        ratios = now.bars()[:, 0] / before.bars()[:, 0]
    ratios = ratios[(ratios > 0) & (ratios < np.inf)]
    factor = float(np.median(ratios))
    saved = replace(saved, columns={key: own * factor if key in PRICES else own for key, own in saved.columns.items()})
    if abs(np.log(factor)) < _ROUNDING:
        return saved, ()
    text = f"The price at {label_text(before.index[0])} is now {factor:.4g} times the saved one"
    if len(ratios) > 1 or len(before) > 1:
        return replace(saved, notes=(f"{text}, as after a split. The earlier ones were adjusted alike.",)), ()
    remedy = "If it was revised instead, pass the row before it too."
    return saved, (DatesWarning(f"{text}. That is taken for a split or a dividend. {remedy}"),)


def _with_first_night(saved: History, new: History, placing: _Placing) -> History:
    """Add the gap from the saved close to a first merged bar. One that is saved with the same close stays as it is."""
    row = int(placing.saved.searchsorted(placing.new[0]))
    if not (new.lacks_first_night and saved.are_prices and row):
        return new
    columns = {key: own.copy() for key, own in new.columns.items()}
    columns[VARIANCE][0] += NIGHT_WEIGHT * np.log(columns["open"][0] / saved.values[row - 1]) ** 2
    is_saved = row < len(saved) and placing.saved[row] == placing.new[0]
    if is_saved and _are_same(saved.values[row], new.values[0]):
        for key in columns.keys() & saved.columns.keys():
            columns[key][0] = saved.columns[key][row]
    return replace(new, columns=columns)


def joined(saved: History, new: History, events: EventList | None = None, ticker: Hashable = "") -> Joined:
    """Join rows of one kind, and screen them. The result starts with the saved rows, and is labelled in their terms."""
    placing = _placing(saved, new)
    old_rows, new_rows = placing.twins()
    shared = saved.rows(old_rows), new.rows(new_rows)
    _check_overlap(*shared)
    saved, warnings = _readjusted(replace(saved, notes=()), *shared)
    new = _with_first_night(saved, new, placing)
    is_kept = ~np.isin(placing.saved, placing.new)
    places = np.r_[placing.saved[is_kept], placing.new]
    order = places.argsort(kind="stable")[np.count_nonzero(places < placing.saved[0]) :]
    unknown = dict.fromkeys(new.columns, np.full(len(saved), np.nan))
    if PREVIOUS_CLOSE in unknown:
        unknown[PREVIOUS_CLOSE] = np.r_[np.nan, saved.values[:-1]]
    columns = {}
    for key, old in (unknown | saved.columns).items():
        fresh = np.full(len(new), np.nan)
        fresh[new_rows] = old[old_rows]
        columns[key] = np.r_[old[is_kept], new.columns.get(key, fresh)][order]
    dates = None
    if saved.dates is not None and placing.dates is not None:
        in_unit = placing.dates.as_unit(saved.dates.unit)
        later = in_unit if (in_unit == placing.dates).all() else placing.dates
        dates = saved.dates[is_kept].append(later)[order].rename(saved.dates.name)
        labels = dates if getattr(saved.labels, "tz", None) else dates.tz_localize(None)
    else:  # each new frame may count its rows from 0
        counted = [own.index if own.index.dtype.kind in "iuf" else pd.RangeIndex(len(own)) for own in (saved, new)]
        first_place = counted[0][-1] + placing.new[0] - placing.saved[-1]
        labels = counted[0][is_kept].append(counted[1] + max(first_place - counted[1][0], 0))[order]
    if placing.new[-1] < placing.saved[-1]:
        ends = label_text(new.index[-1]), label_text(saved.index[-1])
        warnings += (StaleWarning("These rows end at {}, before the fit's last at {}. Pass the latest.".format(*ends)),)
    columns["is new"] = places[order] > placing.saved[-1]  # which goes through the screening with its rows
    whole = replace(new, columns=columns, labels=labels, dates=dates, notes=(*new.notes, *saved.notes))
    history = screened(whole, events, ticker)
    count = int(history.columns.pop("is new").sum())
    return Joined(history, count, history.values[-1] / saved.values[-1] if saved.are_prices else 1.0, warnings)
