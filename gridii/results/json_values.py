"""Numbers and labels as strict JSON, and back."""

from typing import Any

import numpy as np
import pandas as pd


def plain(values: Any) -> Any:
    """Nested lists for strict JSON, with null for what is not finite."""
    array = np.asarray(values, float)
    return array.tolist() if np.isfinite(array).all() else np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def index_to_json(index: pd.Index | None) -> dict[str, Any] | None:
    if index is None:
        return None
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.DatetimeIndex):
        # A zone goes by its name, or by its offset in seconds where it has none.
        zone = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
        zone = zone or (None if index.tz is None else index[-1].utcoffset().total_seconds())
        return {"kind": "datetime", "name": name, "unit": index.unit, "zone": zone, "values": index.asi8.tolist()}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "name": name, "frequency": index.freqstr, "values": index.asi8.tolist()}
    if index.inferred_type == "date":
        return {"kind": "date", "name": name, "values": [str(day) for day in index]}
    values = (
        index.tolist()
        if index.dtype.kind in "iu"
        else plain(index)
        if index.dtype.kind == "f"
        else list(map(str, index))
    )
    return {"kind": "plain", "name": name, "values": values}


def index_from_json(saved: dict[str, Any] | None) -> pd.Index | None:
    if saved is None:
        return None
    kind, values = saved["kind"], saved["values"]
    if kind == "datetime":
        index, zone = pd.DatetimeIndex(np.array(values, np.int64).view(f"datetime64[{saved['unit']}]")), saved["zone"]
        if zone is not None:
            index = index.tz_localize("UTC").tz_convert(zone if isinstance(zone, str) else int(zone))
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=saved["frequency"])
    else:
        index = pd.Index(pd.DatetimeIndex(values).date if kind == "date" else values)
    return index.rename(saved["name"])
