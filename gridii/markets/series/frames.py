"""The columns of a frame of prices, whatever their letter case. yfinance's frames work as they come."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError
from gridii.markets.readers.mending import PREVIOUS_CLOSE
from gridii.markets.readers.previous_closes import is_previous_close

_FIELDS = {
    "close": "close",
    "adjclose": "adjusted",
    "adjustedclose": "adjusted",
    "high": "high",
    "low": "low",
    "adjhigh": "adjusted high",
    "adjlow": "adjusted low",
    "realizedvariance": "realized_variance",
    "realisedvariance": "realized_variance",
    "rv": "realized_variance",
}
_FEW_REPEATS = 0.01  # of the rows. With more, such a column holds something else, as a trade's condition
ASSET_COLUMNS = ("ticker", "symbol", "tic", "permno", "isin", "ric", "cusip", "code", "ts_code", "asset")


def price_columns(frame: pd.DataFrame) -> dict[str, np.ndarray] | None:
    """Take the prices out of a frame, or give None if it holds none.

    The keys are ``close``, and those of ``high``, ``low``, ``realized_variance`` and ``PREVIOUS_CLOSE`` that the frame
    has. An adjusted close is preferred, and the high and the low are then adjusted as it is.
    """
    fields = _column_fields(frame)
    if not _has_close(fields):
        return None
    columns = _columns_by_field(frame, fields)
    if frame.shape[1] == 1 and any(np.any(values < 0) for values in columns.values()):
        return None  # returns that kept the name of their prices
    if "adjusted" in columns:
        columns |= _adjusted_bars(columns)
    elif (previous := _previous_closes(frame, fields)) is not None:
        columns[PREVIOUS_CLOSE] = previous
    kept = "close", "high", "low", "realized_variance", PREVIOUS_CLOSE
    return {field: columns[field] for field in kept if field in columns}


def holds_prices(labels: pd.Index) -> bool:
    """Tell whether one of the labels names a close."""
    return _has_close(list(map(_field, labels)))


def date_column(frame: pd.DataFrame) -> pd.Index:
    """Give the frame's labels: its one column of dates, as after ``reset_index``, or else its index."""
    if frame.index.dtype.kind not in "iu":
        return frame.index
    typed = [k for k, dtype in enumerate(frame.dtypes) if dtype.kind == "M"]
    named = [k for k, label in enumerate(frame.columns) if str(label).lower() in ("date", "datetime", "time")]
    candidates = typed or named
    return pd.Index(frame.iloc[:, candidates[0]]) if len(candidates) == 1 else frame.index


def other_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Give the columns that hold no prices."""
    return frame.iloc[:, [k for k, field in enumerate(_column_fields(frame)) if field is None]]


def require_one_asset(frame: pd.DataFrame, times: pd.Index) -> None:
    """Raise a ``DataError`` if a column such as ``ticker`` names several assets, each once at a time."""
    for k, label in enumerate(frame.columns):
        if str(label).lower() not in ASSET_COLUMNS:
            continue
        assets = frame.iloc[:, k]
        count = assets.nunique()
        if count > 1 and pd.MultiIndex.from_arrays([times, assets]).duplicated().mean() < _FEW_REPEATS:
            raise DataError(f"The rows belong to {count:,} assets, by the column {label!r}. Select one.")


def notes_of(data: pd.DataFrame | pd.Series) -> tuple[str, ...]:
    """Give the notes that a reader left on what it read."""
    return tuple(map(str, data.attrs.get("notes", ())))


def _field(label: Any) -> str | None:
    """Name the field that a column's label stands for. It may be a pair of a field and a ticker, in either order."""
    parts = label if isinstance(label, tuple) else [label]
    names = (re.sub(r"[^a-z]", "", str(part).lower()) for part in parts)
    return next((_FIELDS[name] for name in names if name in _FIELDS), None)


def _has_close(fields: list[str | None]) -> bool:
    return "close" in fields or "adjusted" in fields


def _column_fields(frame: pd.DataFrame) -> list[str | None]:
    if not isinstance(frame.columns, pd.MultiIndex):
        return list(map(_field, frame.columns))
    # Only one level names the fields: LOW is a ticker too.
    levels = [list(map(_field, frame.columns.get_level_values(k))) for k in range(frame.columns.nlevels)]
    return max(levels, key=_has_close)


def _columns_by_field(frame: pd.DataFrame, fields: list[str | None]) -> dict[str, np.ndarray]:
    columns = {}
    has_only_floats = all(dtype == np.float64 for dtype in frame.dtypes.tolist())
    floats = frame.to_numpy() if has_only_floats else None  # much faster than column by column
    for k, field in enumerate(fields):
        if field is None:
            continue
        if field in columns:
            raise DataError(f"The frame has several columns for the {field}. Pass the columns of one asset.")
        try:
            columns[field] = frame.iloc[:, k].to_numpy(float, na_value=np.nan) if floats is None else floats[:, k]
        except (TypeError, ValueError):
            raise DataError(
                f"The column {frame.columns[k]!r} does not hold numbers. Read the file with gridii.read_prices."
            ) from None
    return columns


def _previous_closes(frame: pd.DataFrame, fields: list[str | None]) -> np.ndarray | None:
    for k, label in enumerate(frame.columns):
        if fields[k] is None and is_previous_close(str(label)):
            return pd.to_numeric(frame.iloc[:, k], errors="coerce").to_numpy(float, na_value=np.nan)
    return None


def _adjusted_bars(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Give the adjusted close, high and low. Those that the frame lacks are scaled by adjusted close/close."""
    adjusted_close = columns["adjusted"]
    with np.errstate(all="ignore"):
        factor = adjusted_close / columns.get("close", adjusted_close)
    bars = {"close": adjusted_close}
    for side in "high", "low":
        if f"adjusted {side}" in columns:
            bars[side] = columns[f"adjusted {side}"]
        elif side in columns:
            bars[side] = columns[side] * factor
    return bars
