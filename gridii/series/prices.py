"""A frame of prices → a sample of log returns, with its ranges."""

import numpy as np
import pandas as pd

from gridii._text import counted
from gridii.errors import DataError, GridiiWarning
from gridii.series.bars import REMEMBERED, Bars, true_ranges
from gridii.series.frames import date_column
from gridii.series.labels import check_labels
from gridii.series.sample import Sample


def from_prices(frame: pd.DataFrame, columns: dict[str, np.ndarray], after: Sample | None) -> Sample:
    """Log returns. The first price gives none, unless it comes after those of another sample."""
    labels, notes, priced = (
        date_column(frame),
        tuple(map(str, frame.attrs.get("notes", ()))),
        ~np.isnan(columns["close"]),
    )
    check_labels(labels)
    if not priced.all():
        notes += (f"Dropped {counted(int((~priced).sum()), 'row')} without a close.",)
        labels, columns = labels[priced], {name: values[priced] for name, values in columns.items()}
    if len(bad := np.flatnonzero(~(columns["close"] > 0) | np.isinf(columns["close"]))):
        raise DataError(
            f"The close at {labels[bad[0]]} is {columns['close'][bad[0]]:g}, which has no log return. If it marks a "
            "day without trade, set it to NaN. If these are returns, pass that column alone."
        )
    blank = np.full(len(labels), np.nan)
    bars = np.array([columns.get(name, blank) for name in ("close", "high", "low")])
    earlier = after.bars.last if after and after.bars else bars[:, :0]
    overlaps = after and len(labels) and labels.dtype == after.index.dtype and labels[0] == after.end[0]
    if overlaps and earlier.size and labels.dtype.kind in "iu":  # each new frame may count its rows from 0
        overlaps = bars[0, 0] == earlier[0, -1]
    if overlaps:
        earlier = earlier[:, :-1] * bars[0, 0] / earlier[0, -1:] if earlier.size else earlier  # it may be adjusted anew
        skipped = 1
    else:
        skipped = int(not earlier.size)
        if after and skipped:
            raise DataError(
                "The fit was made from returns, so the price before these is not known. Start the prices with the row "
                f"of the fit's last return, at {after.end[0]}."
            )
    bars, labels = np.hstack([earlier, bars]), labels[skipped:]
    if not len(labels):
        raise DataError("The prices give no return. Pass at least one row after the first.")
    measures: dict[str, np.ndarray] = {}
    doubts: tuple[GridiiWarning, ...] = ()
    if "high" in columns and "low" in columns:
        measures["range"], doubts = true_ranges(bars, labels)
    if "realized_variance" in columns:
        realized = columns["realized_variance"][skipped:]
        measures["realized variance"] = np.where((realized > 0) & (realized < np.inf), realized, np.nan)
    returns = np.diff(np.log(bars[0, -len(labels) - 1 :]))
    return Sample(returns, labels, "close", notes, Bars(measures, bars[:, -REMEMBERED:].copy(), doubts))
