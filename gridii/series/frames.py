"""The columns of a frame of prices, whatever their letter case. yfinance's frames work as they come."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gridii.errors import DataError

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


def _field(label: Any) -> str | None:
    """A label may be a pair of a field and a ticker, in either order."""
    names = (re.sub(r"[^a-z]", "", str(part).lower()) for part in (label if isinstance(label, tuple) else [label]))
    found = [_FIELDS[name] for name in names if name in _FIELDS]
    return found[0] if found else None


def _fields(frame: pd.DataFrame) -> list[str | None]:
    if not isinstance(frame.columns, pd.MultiIndex):
        return list(map(_field, frame.columns))
    # Only one level names the fields: LOW is a ticker too.
    levels = [list(map(_field, frame.columns.get_level_values(k))) for k in range(frame.columns.nlevels)]
    return max(levels, key=lambda fields: "close" in fields or "adjusted" in fields)


def price_columns(frame: pd.DataFrame) -> dict[str, np.ndarray] | None:
    """``close``, and those of ``high``, ``low`` and ``realized_variance`` that it has, adjusted as the close is.

    None unless the frame holds prices.
    """
    fields = _fields(frame)
    if not {"close", "adjusted"} & set(fields):
        return None
    found = {}
    for k, field in enumerate(fields):
        if field in found:
            raise DataError(f"The frame has several columns for the {field}. Pass the columns of one asset.")
        if field:
            try:
                found[field] = frame.iloc[:, k].to_numpy(float, na_value=np.nan)
            except (TypeError, ValueError):
                raise DataError(
                    f"The column {frame.columns[k]!r} does not hold numbers. Read the file with gridii.read_prices."
                ) from None
    if frame.shape[1] == 1 and np.any(next(iter(found.values())) < 0):
        return None  # returns that kept the name of their prices
    if "adjusted" in found:
        with np.errstate(all="ignore"):
            factor = found["adjusted"] / found.get("close", found["adjusted"])
        for side in "high", "low":
            if side in found or f"adjusted {side}" in found:
                found[side] = found[f"adjusted {side}"] if f"adjusted {side}" in found else found[side] * factor
        found["close"] = found["adjusted"]
    return {name: found[name] for name in ("close", "high", "low", "realized_variance") if name in found}


def date_column(frame: pd.DataFrame) -> pd.Index:
    """The frame's labels: its one column of dates, as after ``reset_index``, or else its index."""
    dated = [k for k, kind in enumerate(frame.dtypes) if kind.kind == "M"]
    named = [k for k, label in enumerate(frame.columns) if str(label).lower() in ("date", "datetime", "time")]
    if frame.index.dtype.kind in "iu" and len(dated or named) == 1:
        return pd.Index(frame.iloc[:, (dated or named)[0]])
    return frame.index
