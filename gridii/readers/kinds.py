"""Whether a column holds prices or returns, and the returns that it gives."""

import numpy as np

from gridii.errors import DataError
from gridii.readers import vocabulary as known
from gridii.readers.cleaning import Rows

KINDS = ("prices", "returns", "differences")


def kind_of(values: np.ndarray, name: str) -> str:
    """Prices wander and returns change sign. Medians keep one bad value from deciding."""
    called = known.words(name)
    spread = np.median(np.abs(values - np.median(values)))
    wanders = len(values) > 1 and np.median(np.abs(np.diff(values))) < (0.5 if len(values) >= 100 else 1.0) * spread
    negative = np.mean(values < 0)
    if called & {"log", "ln"} and not called & known.RETURN and negative in (0, 1):
        raise DataError(
            f"column {name!r} seems to hold log prices. Take their changes with kind='differences' (--kind)"
        )
    if called & known.RETURN and (negative > 0 or len(values) < 30):
        return "returns"
    if (
        not called & known.RETURN
        and called & (known.CLOSE | known.PRICE | known.ADJUSTED)
        and (negative < 0.2 or len(values) < 30)
    ):
        return "prices"
    if negative >= 0.1 and (not wanders or len(values) < 30):
        return "returns"
    if wanders or len(values) < 30 or spread == 0 or np.median(values) > max(20 * spread, 2):
        return "prices"
    raise DataError(
        "the values neither wander like prices nor change sign like returns; gross returns and volatilities look so. "
        "Choose another column, or say what they are with kind='prices' or 'returns' (--kind)"
    )


def returns_of(rows: Rows, kind: str) -> np.ndarray:
    if len(rows.values) < (1 if kind == "returns" else 2):
        raise DataError("it is too short to give a return. Check the download or the export")
    if kind == "returns":
        return np.ascontiguousarray(rows.values)
    if kind == "differences":
        return np.diff(rows.values)
    if len(bad := np.flatnonzero(rows.values < 0)):
        raise DataError(
            f"the price {rows.values[bad[0]]:.10g} in {rows.place(bad[0])} is negative, so it has no log return. If "
            "prices can go that low, use price differences with kind='differences' (--kind differences). If it marks "
            f"a missing price, say so with missing='{rows.values[bad[0]]:.10g}' (--missing)"
        )
    if len(bad := np.flatnonzero(rows.values == 0)):
        raise DataError(
            f"the price in {rows.place(bad[0])} is zero, which has no log return, and mostly marks a day without "
            "trade. Skip such rows with missing='0' (--missing 0)"
        )
    return np.diff(np.log(rows.values))
