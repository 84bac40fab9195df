"""The portfolio's own dates, and each holding's return from one to the next.

A date counts if nearly all of the portfolio has a price on it. A small holding without one keeps its last price. On any
other date the portfolio has no value, and its step runs on to the next.
"""

from typing import NamedTuple

import numpy as np

from gridii.markets.portfolio.panel import Panel

_LEAST_PRICED = 0.9  # of the gross position


class Aligned(NamedTuple):
    """Arrays have the shape (step, holding)."""

    rows: np.ndarray  # of the panel, at which the steps end
    first_row: int  # the first whose returns count
    returns: np.ndarray
    measures: np.ndarray  # summed over the holding's own rows in the step, or NaN if one lacks it or there is none
    midrange_gaps: np.ndarray
    is_stale: np.ndarray  # whether the holding has no price at the step's end


def align(panel: Panel, gross_shares: np.ndarray, has_first_prices: bool) -> Aligned:
    """Start where all holdings have begun. If the panel ``has_first_prices``, the first common date gives no return."""
    present = ~np.isnan(panel.returns)
    all_begun = int(present.argmax(axis=0).max())
    rows = np.flatnonzero(present @ gross_shares >= _LEAST_PRICED - 1e-9)
    rows = rows[rows >= all_begun]
    first_row = all_begun
    if has_first_prices and len(rows):
        first_row = int(rows[0]) + 1
        rows = rows[1:]
    if not len(rows):
        return Aligned(rows, first_row, panel.returns[:0], panel.measures[:0], panel.midrange_gaps[:0], present[:0])

    used = slice(first_row, rows[-1] + 1)
    starts = np.r_[first_row, rows[:-1] + 1] - first_row

    def sums(values: np.ndarray) -> np.ndarray:
        own = np.where(present[used], values[used], 0)
        return own if len(starts) == len(own) else np.add.reduceat(own, starts)

    measures = sums(panel.measures)
    measures[measures == 0] = np.nan
    return Aligned(rows, first_row, sums(panel.returns), measures, sums(panel.midrange_gaps), ~present[rows])
