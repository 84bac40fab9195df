"""Lists, arrays and data frame columns → checked returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridii._text import counted
from gridii.errors import DataError, GridiiWarning
from gridii.series.bars import REMEMBERED, Bars, true_ranges
from gridii.series.frames import date_column, price_columns
from gridii.series.labels import check_labels

OTHER_UNITS = 20  # times the expected size: a crisis makes returns up to ten times larger, and percent a hundred
_PRICES_REMEDY = "Pass returns, such as numpy.log(prices).diff().dropna(), or read the file with gridii.read_returns."


@dataclass(frozen=True)
class Sample:
    values: np.ndarray  # float64, our own copy
    labels: pd.Index | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()  # what was read, and what was done to it
    bars: Bars | None = None  # if the returns were made from prices
    dropped_last: pd.Index | None = None  # the label of the last row, if that spanned a closure

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self.values)) if self.labels is None else self.labels

    @property
    def end(self) -> pd.Index:
        """The label of the last row that was seen."""
        return self.index[-1:] if self.dropped_last is None else self.dropped_last

    def rows(self, which: Any) -> "Sample":
        return Sample(self.values[which], self.index[which], self.name, self.notes, self.bars and self.bars.rows(which))

    def over(self, factors: np.ndarray | float) -> "Sample":
        return dataclasses.replace(self, values=self.values / factors, bars=self.bars and self.bars.over(factors))

    def noting(self, *notes: str) -> "Sample":
        return dataclasses.replace(self, notes=(*self.notes, *notes)) if notes else self


def _is_from(data: Any, library: str) -> bool:
    return type(data).__module__.partition(".")[0] == library


def to_pandas(data: Any) -> Any:
    """polars and xarray objects as pandas ones, without importing either library."""
    if _is_from(data, "polars") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if _is_from(data, "xarray"):
        if len(data.dims) > 2 or not hasattr(data, "to_pandas"):
            raise DataError(f"The array has the dimensions {tuple(data.dims)}. Select one series.")
        return data.to_pandas()
    return data


def _numbers(data: Any) -> np.ndarray:
    try:
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        if isinstance(data, pd.Series) and data.dtype.kind in "fiu":
            return np.array(data.to_numpy(float, na_value=np.nan))
        array = np.asarray(data)
        if array.dtype.kind not in "fiuO" or (array.dtype.kind == "O" and any(isinstance(x, str) for x in array.flat)):
            raise TypeError
        return np.where(pd.isna(array), np.nan, array).astype(float) if array.dtype.kind == "O" else array.astype(float)
    except (TypeError, ValueError, OverflowError):
        kind = getattr(data, "dtype", type(data).__name__)
        raise DataError(
            f"Returns must be real numbers in a list, an array or a column, not {kind} like this."
        ) from None


def _from_prices(frame: pd.DataFrame, columns: dict[str, np.ndarray], after: Sample | None) -> Sample:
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


def as_sample(data: Any, after: Sample | None = None) -> Sample:
    """The values with their labels. They may still hold NaN: see ``check_returns``.

    A frame of prices gives its log returns, going on from the prices of the sample that it comes ``after``.
    """
    if isinstance(data, Sample):
        return data
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise DataError("Expected returns, not the name of a file. Read it first: gridii.read_returns(path).")
    data = to_pandas(data)
    if isinstance(data, pd.DataFrame) and (columns := price_columns(data)):
        return _from_prices(data, columns, after)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    values = None if isinstance(data, pd.DataFrame) else _numbers(data)
    if values is None or values.ndim == 0 or (values.ndim > 1 and max(values.shape) != values.size):
        raise DataError(
            f"Expected one series of returns, or a frame of prices with a column close, not the shape "
            f"{np.shape(data)}. For several series use estimate_many."
        )
    if not isinstance(data, pd.Series):
        return Sample(values.ravel())
    labels = data.index
    check_labels(labels)
    name = None if data.name is None else str(data.name)
    return Sample(values, labels, name, tuple(map(str, data.attrs.get("notes", ()))))


def roughness(values: np.ndarray) -> float:
    """The mean step over the mean distance from the centre: near 1.4 for returns, and near 0 for prices."""
    gaps, steps = values - values.sum() / len(values), values[1:] - values[:-1]
    spread = np.abs(gaps, out=gaps).sum()
    return float(np.abs(steps, out=steps).sum() / spread) if spread else 0.0


def check_returns(sample: Sample, least: int) -> None:
    """Refuse what cannot be returns. ``least`` is the shortest sample that will do."""
    values = sample.values
    if len(values) < least:
        raise DataError(
            f"The sample is too short: it has {len(values):,} returns, and {least:,} are needed. Use a longer one."
        )
    lowest, highest = values.min(), values.max()
    if not np.isfinite(lowest) or not np.isfinite(highest):
        bad = np.flatnonzero(~np.isfinite(values))
        what = "NaN" if np.isnan(values[bad[0]]) else "infinite"
        raise DataError(
            f"The returns hold NaN or infinite values ({len(bad):,}); the first, at {sample.index[bad[0]]}, is {what}. "
            "Drop those rows, as returns.dropna() does for NaN, or mend the prices behind them."
        )
    if len(values) < 30:  # too few to judge; only new data for an existing fit can be this short
        return
    size = max(highest, -lowest)
    if highest - lowest <= 1e-12 * size:
        raise DataError("The returns are constant, so they have no volatility to estimate. Check the column.")
    if not 1e-30 < size < 1e30:
        raise DataError(f"The largest return is {size:.3g}, outside the range 1e-30 to 1e30. Rescale the returns.")
    if lowest >= 0:
        raise DataError(f"No value is negative, so these look like prices or gross returns. {_PRICES_REMEDY}")
    if highest <= 0 or roughness(values) < 0.4:
        raise DataError(f"The values wander like prices or log prices, and not like returns. {_PRICES_REMEDY}")
