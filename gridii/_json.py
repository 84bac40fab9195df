"""Numbers and labels as strict JSON, and back."""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd


def plain(values: Any) -> Any:
    """Nested lists for strict JSON, with null for what is not finite."""
    array = np.asarray(values, float)
    return (array if np.isfinite(array).all() else np.where(np.isfinite(array), array, np.array(None))).tolist()


def _json_list(column: pd.Series | pd.Index) -> list[Any]:
    if column.dtype.kind == "f":
        return plain(column)
    return (column if column.dtype.kind in "iu" else column.astype(str)).tolist()


def by_column(table: pd.DataFrame) -> dict[str, list[Any]]:
    """A table as lists for JSON: numbers as they are or as null, and all else as text."""
    return {str(name): _json_list(column) for name, column in table.items()}


def by_name(values: pd.Series | pd.DataFrame) -> dict[str, Any]:
    """Numbers, or rows of numbers, by their labels."""
    return dict(zip(values.index, plain(values), strict=True))


def by_row(table: pd.DataFrame) -> dict[str, Any]:
    return {name: by_name(row) for name, row in table.iterrows()}


def finite(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(values, float)
    if array.shape != shape or not array.size or not np.isfinite(array).all():
        raise ValueError("an array has the wrong shape or a missing value")
    return array


def _zone_of(index: pd.DatetimeIndex) -> str | float | None:
    """A name or an offset in seconds that gives the same clock times. Without one, those times are saved alone."""
    if index.tz is None or not len(index):
        return None
    names = [getattr(index.tz, attribute, None) for attribute in ("key", "zone")]  # zoneinfo's and pytz's
    names += re.findall(r"(?:zoneinfo/|\(')(\w[\w/+-]*)'", str(index.tz))  # dateutil's shows only in its text
    for zone in *filter(None, names), index[-1].utcoffset().total_seconds():
        with contextlib.suppress(KeyError, ValueError):
            moved = index.tz_convert(zone if isinstance(zone, str) else int(zone))
            if moved.tz_localize(None).equals(index.tz_localize(None)):
                return zone
    return None


def index_to_json(index: pd.Index) -> dict[str, Any]:
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.DatetimeIndex):
        zone = _zone_of(index)
        index = index if zone is not None else index.tz_localize(None)
        return {"kind": "datetime", "name": name, "unit": index.unit, "zone": zone, "values": index.asi8.tolist()}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "name": name, "frequency": index.freqstr, "values": index.asi8.tolist()}
    if index.inferred_type == "date":
        return {"kind": "date", "name": name, "values": [str(day) for day in index]}
    if isinstance(index, pd.MultiIndex):
        return {"levels": [index_to_json(index.get_level_values(k)) for k in range(index.nlevels)]}
    return {"kind": "plain", "name": name, "values": _json_list(index)}


def index_from_json(saved: Any) -> Any:
    if saved is None or isinstance(saved, pd.Index):
        return saved
    if "levels" in saved:
        return pd.MultiIndex.from_arrays(list(map(index_from_json, saved["levels"])))
    kind, values = saved["kind"], saved["values"]
    if kind == "datetime":
        index = pd.DatetimeIndex(np.array(values, np.int64).view(f"datetime64[{saved['unit']}]"))
        if (zone := saved["zone"]) is not None:
            index = index.tz_localize("UTC").tz_convert(zone if isinstance(zone, str) else int(zone))
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=saved["frequency"])
    else:
        index = pd.Index(pd.DatetimeIndex(values).date if kind == "date" else values)
    return index.rename(saved["name"])
