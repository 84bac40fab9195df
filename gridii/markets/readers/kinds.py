"""Whether a column holds prices or returns, and the returns that it gives."""

import numpy as np

from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.rows import Rows

KINDS = ("prices", "returns", "differences")
_FEWEST_TO_JUDGE = 30  # fewer values cannot overrule a name, or show that they wander


def kind_of(values: np.ndarray, name: str) -> str:
    """Tell "prices" from "returns" by a column's name and values: prices wander, and returns change sign."""
    called = known.words(name)
    called_returns = bool(called & known.RETURN)
    called_prices = not called_returns and bool(called & (known.CLOSE | known.PRICE | known.ADJUSTED))
    is_short = len(values) < _FEWEST_TO_JUDGE
    negative_share = np.mean(values < 0)
    if called & {"log", "ln"} and not called_returns and negative_share in (0, 1):
        raise DataError(
            f"column {name!r} seems to hold log prices. Take their changes with kind='differences' (--kind)"
        )
    if called_returns and (negative_share > 0 or is_short):
        return "returns"
    if called_prices and (negative_share < 0.2 or is_short):
        return "prices"

    # Medians keep one bad value from deciding.
    centre = np.median(values)
    spread = np.median(np.abs(values - centre))
    longest_step = spread / 2 if len(values) >= 100 else spread
    wanders = not is_short and np.median(np.abs(np.diff(values))) < longest_step
    if negative_share >= 0.1 and not wanders:
        return "returns"
    if wanders or is_short or spread == 0 or centre > max(20 * spread, 2):
        return "prices"
    raise DataError(
        "the values neither wander like prices nor change sign like returns; gross returns and volatilities look so. "
        "Choose another column, or say what they are with kind='prices' or 'returns' (--kind)"
    )


def returns_of(rows: Rows, kind: str) -> np.ndarray:
    """Give the returns of values of this kind: themselves, their differences, or for prices those of their logs."""
    if len(rows.values) < (1 if kind == "returns" else 2):
        raise DataError("it is too short to give a return. Check the download or the export")
    if kind == "returns":
        return np.ascontiguousarray(rows.values)
    if kind == "differences":
        return np.diff(rows.values)
    _require_positive(rows)
    return np.diff(np.log(rows.values))


def _require_positive(rows: Rows) -> None:
    if len(negative := np.flatnonzero(rows.values < 0)):
        price = f"{rows.values[negative[0]]:.10g}"
        raise DataError(
            f"the price {price} in {rows.place(negative[0])} is negative, so it has no log return. If "
            "prices can go that low, use price differences with kind='differences' (--kind differences). If it marks "
            f"a missing price, say so with missing='{price}' (--missing)"
        )
    if len(zero := np.flatnonzero(rows.values == 0)):
        raise DataError(
            f"the price in {rows.place(zero[0])} is zero, which has no log return, and mostly marks a day without "
            "trade. Skip such rows with missing='0' (--missing 0)"
        )
