"""Making a sample of log returns, with its ranges, from a frame of prices."""

import numpy as np
import pandas as pd

from gridii._text import counted
from gridii.errors import DataError, GridiiWarning
from gridii.series.bars import BAR_FIELDS, CLOSE, REMEMBERED, Bars, true_ranges
from gridii.series.frames import date_column, notes_of
from gridii.series.labels import check_labels
from gridii.series.sample import Sample


def from_prices(frame: pd.DataFrame, columns: dict[str, np.ndarray], after: Sample | None) -> Sample:
    """Make the sample of a frame's log returns, given the ``columns`` that ``price_columns`` found in it.

    The first price gives no return, unless it goes on from the prices of the sample that it comes ``after``.
    """
    labels = date_column(frame)
    check_labels(labels)
    notes = notes_of(frame)
    has_close = ~np.isnan(columns["close"])
    if not has_close.all():
        notes += (f"Dropped {counted(int((~has_close).sum()), 'row')} without a close.",)
        labels = labels[has_close]
        columns = {field: values[has_close] for field, values in columns.items()}
    _check_closes(columns["close"], labels)

    blank = np.full(len(labels), np.nan)
    bars = np.array([columns.get(field, blank) for field in BAR_FIELDS])
    first_return = 1
    if after:
        bars, first_return = _join_bars(after, bars, labels)
    began = labels[:1] if first_return else None
    labels = labels[first_return:]
    if not len(labels):
        raise DataError("The prices give no return. Pass at least one row after the first.")
    returns = np.diff(np.log(bars[CLOSE, -len(labels) - 1 :]))
    return Sample(returns, labels, "close", notes, _measure_variance(bars, columns, labels), began=began)


def _check_closes(closes: np.ndarray, labels: pd.Index) -> None:
    bad = np.flatnonzero((closes <= 0) | np.isinf(closes))
    if len(bad):
        raise DataError(
            f"The close at {labels[bad[0]]} is {closes[bad[0]]:g}, which has no log return. If it marks a "
            "day without trade, set it to NaN. If these are returns, pass that column alone."
        )


def _join_bars(earlier: Sample, bars: np.ndarray, labels: pd.Index) -> tuple[np.ndarray, int]:
    """Put the bars that an earlier sample remembers before the new ones, and say which new row has the first return.

    That is row 1 if row 0 repeats the earlier sample's last, and otherwise row 0. Bars have the shape (3, rows).
    """
    remembered = earlier.bars.last if earlier.bars else bars[:, :0]
    if _repeats_last_row(earlier, remembered, bars, labels):
        if remembered.size:  # the new prices may be adjusted anew
            remembered = remembered[:, :-1] * bars[CLOSE, 0] / remembered[CLOSE, -1]
        return np.hstack([remembered, bars]), 1
    if not remembered.size:
        raise DataError(
            "The fit was made from returns, so the price before these is not known. Start the prices with the row "
            f"of the fit's last return, at {earlier.end[0]}."
        )
    return np.hstack([remembered, bars]), 0


def _repeats_last_row(earlier: Sample, remembered: np.ndarray, bars: np.ndarray, labels: pd.Index) -> bool:
    same_label = len(labels) and labels.dtype == earlier.index.dtype and labels[0] == earlier.end[0]
    if same_label and remembered.size and labels.dtype.kind in "iu":  # each new frame may count its rows from 0
        return bars[CLOSE, 0] == remembered[CLOSE, -1]
    return bool(same_label)


def _measure_variance(bars: np.ndarray, columns: dict[str, np.ndarray], labels: pd.Index) -> Bars:
    """Collect the ranges and realised variances of the last rows, which have these labels."""
    measures: dict[str, np.ndarray] = {}
    doubts: tuple[GridiiWarning, ...] = ()
    if "high" in columns and "low" in columns:
        measures["range"], doubts = true_ranges(bars, labels)
    if "realized_variance" in columns:
        realized = columns["realized_variance"][-len(labels) :]
        measures["realized variance"] = np.where((realized > 0) & (realized < np.inf), realized, np.nan)
    return Bars(measures, bars[:, -REMEMBERED:].copy(), doubts)
