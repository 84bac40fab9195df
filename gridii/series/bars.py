"""Highs, lows and closes → true ranges, without the bars that cannot be right.

Each rule reads a bar and a fixed number of those before it. So later rows change no earlier range, with one exception:
ranges that are found to lie a day ahead are left out from before the point at which that became clear.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii.errors import GridiiWarning, RangeWarning

_SLACK = 0.1  # of the range, by which a close may lie outside it: vendors take the two at slightly different times
_OFFSET_BARS, _MANY_OUTSIDE = 20, 5
# Where a bar's range is the next day's, it holds the next close about 50 times in 100 more often than the previous one.
# Otherwise it does so less often. This limit is over four standard errors from both.
_AHEAD_BARS, _AHEAD = 100, 28
REMEMBERED = _AHEAD_BARS + 2  # bars, which an update needs of those before it


@dataclass(frozen=True)
class Bars:
    """What prices tell beside their returns. A measure has a value for each return, and NaN where there is none."""

    measures: dict[str, np.ndarray]  # "range": the squared true range; "realized variance"
    last: np.ndarray  # (close, high or low; bar): the last few as they came, which an update goes on from
    doubts: tuple[GridiiWarning, ...] = ()

    def rows(self, which: Any) -> Self:
        return replace(self, measures={kind: values[which] for kind, values in self.measures.items()})

    def over(self, factors: np.ndarray | float) -> Self:
        """For returns divided by these factors."""
        return replace(self, measures={kind: values / factors**2 for kind, values in self.measures.items()})


def _recent_sums(values: np.ndarray, bars: int) -> np.ndarray:
    sums = np.cumsum(values, dtype=np.int64)
    sums[bars:] -= sums[:-bars].copy()
    return sums


def _a_day_ahead(close: np.ndarray, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    following, previous = ((bottom[1:-1] <= other) & (other <= top[1:-1]) for other in (close[2:], close[:-2]))
    found = np.r_[False, False, _recent_sums(following.astype(np.int64) - previous, _AHEAD_BARS) > _AHEAD][: len(close)]
    if not found.any():
        return found
    behind = _recent_sums(found[::-1], REMEMBERED)[::-1] > 0
    return behind | (_recent_sums(found, _AHEAD_BARS) > 0)


def true_ranges(bars: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, tuple[GridiiWarning, ...]]:
    """The squared true range of each of the last bars, which have these labels.

    That is log(max(high, previous close)/min(low, previous close))². It needs no open, and spans the night.
    """
    with np.errstate(all="ignore"):
        close, high, low = np.log(bars)
        top, bottom = np.maximum(high, low), np.minimum(high, low)
        width = top - bottom
        has_range = (width > 0) & (width < np.inf)
        beyond = np.maximum(close - top, bottom - close) / width
    outside = has_range & (beyond > _SLACK)
    offset = has_range & (_recent_sums(outside, _OFFSET_BARS) >= _MANY_OUTSIDE)
    ahead = has_range & _a_day_ahead(close, top, bottom)
    previous = np.r_[close[0], close[:-1]]
    ranges = np.maximum(top, np.maximum(close, previous)) - np.minimum(bottom, np.minimum(close, previous))
    far = has_range & (beyond > 1)
    ranges[far] = np.nan
    # A close that lies far from its own bar and from the next is a wild print. Both ranges then do without it.
    wild = np.flatnonzero(far[:-1] & has_range[1:] & ~far[1:] & ~offset[:-1])
    ranges[wild + 1] = width[wild + 1]
    lone = far & ~np.r_[False, outside[:-1]] & ~offset
    ranges[lone] = width[lone]
    ranges[~has_range | offset | ahead] = np.nan
    own = slice(len(close) - len(labels), None)
    faults = (
        (
            ahead,
            "The highs and lows of {} seem to lie a day ahead: they hold the next close, and not the previous one. A "
            "forecast from them would see the future, so they are left out. Shift them down a row, or take another "
            "source.",
        ),
        (
            offset & ~ahead,
            "The close often lies outside the high and the low in {}, so those ranges are left out. Check that all "
            "three are adjusted alike for splits and dividends, and that no columns are swapped.",
        ),
        (
            has_range & (high < low),
            "The high is below the low in {}, so the two were swapped back. Check the columns.",
        ),
    )
    return ranges[own] ** 2, tuple(
        RangeWarning(text.format(rows_text(rows[own], labels))) for rows, text in faults if rows[own].any()
    )


def rows_text(rows: np.ndarray, labels: pd.Index) -> str:
    places = np.flatnonzero(rows)
    first, last = (label_text(labels[k]) for k in places[[0, -1]])
    return counted(len(places), "row") + (f" from {first} to {last}" if len(places) > 1 else f", at {first}")
