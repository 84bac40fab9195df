"""The true ranges of price bars, without the bars that cannot be right.

Each rule reads a bar and a fixed number of those before it. So later rows change no earlier range, with one exception:
ranges that are found to lie a day ahead are left out from before the point at which that became clear.
"""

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
_AHEAD = (
    "The highs and lows of {} seem to lie a day ahead: they hold the next close, and not the previous one. A forecast "
    "from them would see the future, so they are left out. Shift them down a row, or take another source."
)
_OFFSET = (
    "The close often lies outside the high and the low in {}, so those ranges are left out. Check that all three are "
    "adjusted alike for splits and dividends, and that no columns are swapped."
)
_SWAPPED = "The high is below the low in {}, so the two were swapped back. Check the columns."


def true_ranges(bars: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, tuple[GridiiWarning, ...]]:
    """Compute the squared true ranges of the last bars, and warnings about their faults.

    The squared true range is log(max(high, previous close)/min(low, previous close))². It needs no open, and spans the
    night. ``bars`` has the shape (3, m), as ``History.bars``, and ``labels`` belong to the last n ≤ m of them.
    The ranges have the shape (n,), and are NaN where a bar is left out.
    """
    with np.errstate(all="ignore"):
        close, high, low = np.log(bars)
        top, bottom = np.maximum(high, low), np.minimum(high, low)
        width = top - bottom
        has_range = (width > 0) & (width < np.inf)
        outside = np.where(has_range, np.maximum(close - top, bottom - close) / width, 0)  # the close, in widths
        previous = np.concatenate([close[:1], close[:-1]])
        ranges = np.maximum(top, np.maximum(close, previous)) - np.minimum(bottom, np.minimum(close, previous))
    is_ahead = has_range & _a_day_ahead(close, top, bottom)
    is_offset = has_range & (trailing_sums(outside > _SLACK, _OFFSET_WINDOW) >= _MANY_OUTSIDE)
    ranges[~has_range | (outside > 1) | is_offset | is_ahead] = np.nan
    own = slice(len(close) - len(labels), None)
    faults = {_AHEAD: is_ahead[own], _OFFSET: (is_offset & ~is_ahead)[own], _SWAPPED: (has_range & (high < low))[own]}
    warnings = (RangeWarning(text.format(rows_text(rows, labels))) for text, rows in faults.items() if rows.any())
    return ranges[own] ** 2, tuple(warnings)


def midrange_gaps(bars: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Give twice the gap from the middle of each return to the middle of its range, or 0 where it has no range.

    In logs that is true high + true low − close − previous close. There is one of the ``bars`` more than ``ranges``.
    """
    with np.errstate(all="ignore"):
        logs = np.log(bars)
    ends = np.vstack([logs[0, :-1], logs[:, 1:]])
    return np.where(ranges > 0, ends.max(axis=0) + ends.min(axis=0) - ends[0] - ends[1], 0)


def _a_day_ahead(close: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Mark the stretches whose highs and lows hold the next close far more often than the previous one."""
    holds_next, holds_last = ((bottom[1:-1] <= own) & (own <= top[1:-1]) for own in (close[2:], close[:-2]))
    is_clear = trailing_sums(holds_next.astype(np.int64) - holds_last, _AHEAD_WINDOW) > _AHEAD_LIMIT
    # The evidence starts at the second bar, and each bar's is known only at the next close.
    detected = np.concatenate([[False, False], is_clear])[: len(close)]
    shortly_before = trailing_sums(detected[::-1], REMEMBERED)[::-1] > 0
    return shortly_before | (trailing_sums(detected, _AHEAD_WINDOW) > 0)


def trailing_sums(values: np.ndarray, window: int) -> np.ndarray:
    """The sum of the last ``window`` rows up to each."""
    sums = values.cumsum(axis=0)
    sums[window:] -= sums[:-window].copy()
    return sums


def rows_text(mask: np.ndarray, labels: pd.Index) -> str:
    """Describe the marked rows for a message, as in "3 rows from 2024-01-02 to 2024-03-05"."""
    rows = np.flatnonzero(mask)
    first, last = label_text(labels[rows[0]]), label_text(labels[rows[-1]])
    return counted(len(rows), "row") + (f" from {first} to {last}" if len(rows) > 1 else f", at {first}")
