"""The true ranges of price bars, without the bars that cannot be right.

Each rule reads a bar and a fixed number of those before it. So later rows change no earlier range, with one exception:
ranges that are found to lie a day ahead are left out from before the point at which that became clear.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii.errors import GridiiWarning, RangeWarning

# A close may lie outside its bar by this share of the range, since vendors take the two at slightly different times.
_SLACK = 0.1
# Bars are offset from their closes where _MANY_OUTSIDE of the last _OFFSET_WINDOW closes lie outside them.
_OFFSET_WINDOW = 20
_MANY_OUTSIDE = 5
# Where a bar's range is the next day's, it holds the next close about 50 times in 100 more often than the previous one.
# Otherwise it does so less often. The limit is over four standard errors from both.
_AHEAD_WINDOW = 100
_AHEAD_LIMIT = 28
REMEMBERED = _AHEAD_WINDOW + 2  # how many earlier bars the rules read, and an update therefore needs


class _LogBars(NamedTuple):
    """Log prices, each of shape (bars,). ``top`` is the greater of the high and the low, and ``bottom`` the lesser."""

    close: np.ndarray
    top: np.ndarray
    bottom: np.ndarray


class _Faults(NamedTuple):
    """Masks of the bars that have each fault."""

    no_range: np.ndarray  # the high or the low is missing, or they are equal. Such a bar has no other fault
    swapped: np.ndarray  # the high is below the low
    outside: np.ndarray  # the close lies outside the bar by more than the slack
    far_outside: np.ndarray  # the close lies outside the bar by more than its whole range
    offset: np.ndarray  # many recent closes lie outside, as when only the close is adjusted
    ahead: np.ndarray  # the high and the low are the next day's


def true_ranges(bars: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, tuple[GridiiWarning, ...]]:
    """Compute the squared true ranges of the last bars, and warnings about their faults.

    The squared true range is log(max(high, previous close)/min(low, previous close))². It needs no open, and spans the
    night. ``bars`` has the shape (3, m), as ``History.bars``, and ``labels`` belong to the last n ≤ m of them.
    The ranges have the shape (n,), and are NaN where a bar is left out.
    """
    with np.errstate(all="ignore"):
        close, high, low = np.log(bars)
        logs = _LogBars(close, top=np.maximum(high, low), bottom=np.minimum(high, low))
        faults = _find_faults(logs, swapped=high < low)
        ranges = _log_ranges(logs, faults)
    labelled = slice(len(close) - len(labels), None)
    labelled_faults = _Faults._make(mask[labelled] for mask in faults)
    return ranges[labelled] ** 2, tuple(_range_warnings(labelled_faults, labels))


def midrange_gaps(bars: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Give twice the gap from the middle of each return to the middle of its range, or 0 where it has no range.

    In logs that is true high + true low − close − previous close. There is one of the ``bars`` more than ``ranges``.
    """
    with np.errstate(all="ignore"):
        logs = np.log(bars)
    ends = np.vstack([logs[0, :-1], logs[:, 1:]])
    return np.where(ranges > 0, ends.max(axis=0) + ends.min(axis=0) - ends[0] - ends[1], 0)


def _find_faults(bars: _LogBars, swapped: np.ndarray) -> _Faults:
    width = bars.top - bars.bottom
    has_range = (width > 0) & (width < np.inf)
    widths_outside = np.maximum(bars.close - bars.top, bars.bottom - bars.close) / width
    outside = has_range & (widths_outside > _SLACK)
    return _Faults(
        no_range=~has_range,
        swapped=has_range & swapped,
        outside=outside,
        far_outside=has_range & (widths_outside > 1),
        offset=has_range & (_trailing_sums(outside, _OFFSET_WINDOW) >= _MANY_OUTSIDE),
        ahead=has_range & _a_day_ahead(bars),
    )


def _trailing_sums(counts: np.ndarray, window: int) -> np.ndarray:
    sums = counts.cumsum(dtype=np.int64)
    sums[window:] -= sums[:-window].copy()
    return sums


def _a_day_ahead(bars: _LogBars) -> np.ndarray:
    """Mark the stretches whose highs and lows hold the next close far more often than the previous one."""

    def holds(closes: np.ndarray) -> np.ndarray:
        return (bars.bottom[1:-1] <= closes) & (closes <= bars.top[1:-1])

    evidence = holds(bars.close[2:]).astype(np.int64) - holds(bars.close[:-2])
    is_clear = _trailing_sums(evidence, _AHEAD_WINDOW) > _AHEAD_LIMIT
    # The evidence starts at the second bar, and each bar's is known only at the next close.
    detected = np.concatenate([[False, False], is_clear])[: len(bars.close)]
    if not detected.any():
        return detected
    shortly_before = _trailing_sums(detected[::-1], REMEMBERED)[::-1] > 0
    shortly_after = _trailing_sums(detected, _AHEAD_WINDOW) > 0
    return shortly_before | shortly_after


def _log_ranges(bars: _LogBars, faults: _Faults) -> np.ndarray:
    """Compute the true range of each bar in logs, or NaN where its faults leave none."""
    previous_close = np.concatenate([bars.close[:1], bars.close[:-1]])
    highest = np.maximum(bars.top, np.maximum(bars.close, previous_close))
    lowest = np.minimum(bars.bottom, np.minimum(bars.close, previous_close))
    ranges = highest - lowest

    if faults.far_outside.any():
        ranges[faults.far_outside] = np.nan
        # A close that lies far from its own bar is a wild print. Its own range and the next then do without it.
        wild = faults.far_outside & ~faults.offset
        lone_wild = wild & ~_of_previous_bar(faults.outside)
        after_wild = _of_previous_bar(wild) & ~faults.far_outside
        without_close = lone_wild | after_wild
        ranges[without_close] = bars.top[without_close] - bars.bottom[without_close]

    ranges[faults.no_range | faults.offset | faults.ahead] = np.nan
    return ranges


def _of_previous_bar(mask: np.ndarray) -> np.ndarray:
    return np.concatenate([[False], mask[:-1]])


def rows_text(mask: np.ndarray, labels: pd.Index) -> str:
    """Describe the marked rows for a message, as in "3 rows from 2024-01-02 to 2024-03-05"."""
    rows = np.flatnonzero(mask)
    first = label_text(labels[rows[0]])
    last = label_text(labels[rows[-1]])
    where = f" from {first} to {last}" if len(rows) > 1 else f", at {first}"
    return counted(len(rows), "row") + where


def _range_warnings(faults: _Faults, labels: pd.Index) -> Iterator[RangeWarning]:
    if faults.ahead.any():
        yield RangeWarning(
            f"The highs and lows of {rows_text(faults.ahead, labels)} seem to lie a day ahead: they hold the next "
            "close, and not the previous one. A forecast from them would see the future, so they are left out. Shift "
            "them down a row, or take another source."
        )
    only_offset = faults.offset & ~faults.ahead
    if only_offset.any():
        yield RangeWarning(
            f"The close often lies outside the high and the low in {rows_text(only_offset, labels)}, so those ranges "
            "are left out. Check that all three are adjusted alike for splits and dividends, and that no columns are "
            "swapped."
        )
    if faults.swapped.any():
        yield RangeWarning(
            f"The high is below the low in {rows_text(faults.swapped, labels)}, so the two were swapped back. Check "
            "the columns."
        )
