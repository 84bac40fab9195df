"""Making a sample of log returns, with its ranges, from a frame of prices."""

import numpy as np
import pandas as pd

from gridii._text import label_text
from gridii.errors import DataError, GridiiWarning
from gridii.markets.readers.mending import PREVIOUS_CLOSE, mended
from gridii.markets.readers.stray_prices import LEAST_LEAP
from gridii.markets.series.bars import BAR_FIELDS, CLOSE, REMEMBERED, Bars, true_ranges
from gridii.markets.series.price_rows import PriceRows, price_rows
from gridii.markets.series.sample import Sample
from gridii.markets.series.sequels import are_daily, are_long_periods, in_terms_of, recent_dates, require_later

_SAME_PRICE = 2e-7  # two prices are the same within this share, as one is after a trip through float32


class NoReturnError(DataError):
    """The prices hold no row after the first, or after an earlier sample's last."""


def from_prices(frame: pd.DataFrame, columns: dict[str, np.ndarray], after: Sample | None, dated: bool) -> Sample:
    """Make the sample of a frame's log returns, given the ``columns`` that ``price_columns`` found in it.

    The first price gives no return, unless it goes on from the prices of the sample that it comes ``after``.
    """
    earlier_dates = recent_dates(after) if after else None
    near = None if earlier_dates is None else earlier_dates[-1]
    rows = price_rows(frame, columns, dated, is_update=after is not None, near=near)
    labels = rows.labels
    _check_closes(rows.columns["close"], labels)

    blank = np.full(len(labels), np.nan)
    bars = np.array([rows.columns.get(field, blank) for field in BAR_FIELDS])
    first_return = 1
    if after and len(labels):
        labels, repeats = _going_on(after, earlier_dates, rows, first_bar=bars[:, 0])
        bars = _join_bars(after, bars, repeats)
        first_return = int(repeats)
    began = labels[:1] if first_return else None
    labels = labels[first_return:]
    if not len(labels):
        raise NoReturnError("The prices give no return. Pass at least one row after the first.")
    returns = _last_returns(bars, len(labels))
    notes = rows.notes
    if PREVIOUS_CLOSE in rows.columns or np.abs(returns).max() > LEAST_LEAP:
        bars, mends = _mended_bars(bars, rows, earlier_dates)
        returns = _last_returns(bars, len(labels))
        notes += tuple(mends)
    return Sample(returns, labels, "close", notes, _measure_variance(bars, rows.columns, labels), began=began)


def _last_returns(bars: np.ndarray, count: int) -> np.ndarray:
    return np.diff(np.log(bars[CLOSE, -count - 1 :]))


def _check_closes(closes: np.ndarray, labels: pd.Index) -> None:
    bad = np.flatnonzero((closes <= 0) | np.isinf(closes))
    if len(bad):
        raise DataError(
            f"The close at {labels[bad[0]]} is {closes[bad[0]]:g}, which has no log return. If it marks a "
            "day without trade, set it to NaN. If these are returns, pass that column alone."
        )


def _going_on(
    earlier: Sample, earlier_dates: pd.DatetimeIndex | None, rows: PriceRows, first_bar: np.ndarray
) -> tuple[pd.Index, bool]:
    """Give the new rows' labels in the earlier sample's terms, and tell whether the first row repeats its last."""
    labels = rows.labels
    last_bar = earlier.bars.last[:, -1] if earlier.bars else np.full(len(BAR_FIELDS), np.nan)
    is_equal = np.isclose(first_bar, last_bar, rtol=_SAME_PRICE, atol=0)
    same_close = bool(is_equal[CLOSE])
    if earlier_dates is not None and rows.dates is not None and not are_long_periods(labels):
        # Within a day, the same close is common.
        repeats_values = same_close if are_daily(earlier_dates) else bool(is_equal.all() and np.ptp(first_bar) > 0)
        dates = in_terms_of(earlier_dates, rows.dates, repeats_values)
        if isinstance(earlier.index, pd.DatetimeIndex):
            return dates, dates[0] == earlier_dates[-1]
        require_later(earlier_dates, dates)
        return labels, dates[0] == earlier_dates[-1]

    end = earlier.end[0]
    same_label = labels.dtype == earlier.index.dtype and labels[0] == end
    if not (earlier.bars and earlier.index.dtype.kind in "iu"):
        return labels, bool(same_label)
    # Each new frame may count its rows from 0, so only the prices can tell.
    counts_on = labels.dtype.kind in "iu" and labels[0] == end + 1
    may_overlap = rows.dates is not None and len(labels) > 1 and not counts_on
    same_bar = same_close and np.all(is_equal | np.isnan(first_bar + last_bar))
    return labels, bool(same_close if same_label else may_overlap and same_bar)


def _join_bars(earlier: Sample, bars: np.ndarray, repeats: bool) -> np.ndarray:
    """Put the bars that an earlier sample remembers before the new ones, whose first one ``repeats`` its last or not.

    Bars have the shape (3, rows).
    """
    remembered = earlier.bars.last if earlier.bars else bars[:, :0]
    if repeats and remembered.size:  # the new prices may be adjusted anew
        remembered = remembered[:, :-1] * bars[CLOSE, 0] / remembered[CLOSE, -1]
    elif not repeats and not remembered.size:
        raise DataError(
            "The fit was made from returns, so the price before these is not known. Start the prices with the row "
            f"of the fit's last return, at {earlier.end[0]}."
        )
    return np.hstack([remembered, bars])


def _mended_bars(
    bars: np.ndarray, rows: PriceRows, earlier_dates: pd.DatetimeIndex | None
) -> tuple[np.ndarray, list[str]]:
    """Mend stray rows and restated closes, and give the notes. The new ``rows`` are the last of the bars."""
    remembered = bars.shape[1] - len(rows.labels)
    prices = dict(zip(BAR_FIELDS, bars, strict=True))
    times = None
    if PREVIOUS_CLOSE in rows.columns:
        settled = np.r_[np.nan, bars[CLOSE]][:remembered]
        prices[PREVIOUS_CLOSE] = np.r_[settled, rows.columns[PREVIOUS_CLOSE]]
        times = _days_of_bars(rows.dates, earlier_dates, remembered)
    prices, notes = mended(prices, times, lambda row: label_text(rows.labels[max(row - remembered, 0)]))
    new = slice(max(remembered - 1, 0), None)
    if not notes or np.ptp(np.log(prices["close"][new] / bars[CLOSE, new])) < _SAME_PRICE:  # no new return changed
        return bars, []
    return np.array([prices[field] for field in BAR_FIELDS]), notes


def _days_of_bars(
    dates: pd.DatetimeIndex | None, earlier: pd.DatetimeIndex | None, remembered: int
) -> np.ndarray | None:
    """Give the local times of the remembered bars and the new ones, or None unless all are known."""
    if dates is None or (remembered and earlier is None):
        return None
    new = dates.tz_localize(None).to_numpy()
    if earlier is None:
        return new
    old = earlier.tz_localize(None).to_numpy()
    old = np.r_[np.repeat(old[:1], remembered), old[old < new[0]]]  # the first price of a sample has no label
    return np.r_[old[len(old) - remembered :], new]


def _measure_variance(bars: np.ndarray, columns: dict[str, np.ndarray], labels: pd.Index) -> Bars:
    """Collect the ranges and realised variances of the last rows, which have these labels."""
    measures: dict[str, np.ndarray] = {}
    warnings: tuple[GridiiWarning, ...] = ()
    if "high" in columns and "low" in columns:
        measures["range"], warnings = true_ranges(bars, labels)
    if "realized_variance" in columns:
        realized = columns["realized_variance"][-len(labels) :]
        measures["realized variance"] = np.where((realized > 0) & (realized < np.inf), realized, np.nan)
    return Bars(measures, bars[:, -REMEMBERED:].copy(), warnings, bars)
