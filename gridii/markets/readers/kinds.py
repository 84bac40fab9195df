"""Whether a column holds prices or returns."""

import numpy as np

from gridii.errors import DataError
from gridii.markets.readers import vocabulary as known
from gridii.markets.readers.cleaning import Rows
from gridii.markets.readers.history import History

KINDS = ("prices", "returns", "differences")
_FEWEST_TO_JUDGE = 30  # fewer values cannot overrule a name, or show that they wander


def kind_of(values: np.ndarray, name: str, after: History | None, by_sign: bool) -> str:
    """Tell "prices" from "returns" by a column's name and values: prices wander, and returns change sign.

    A few values are of the kind that they come ``after``. With ``by_sign``, the values' signs alone judge them.
    """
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
    if is_short and after is not None:
        return "prices" if after.are_prices and not negative_share else "returns"
    if by_sign:
        return "returns" if negative_share else "prices"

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


def require_positive(rows: Rows) -> None:
    """Refuse prices that have no log return."""
    if rows.values.min() > 0:
        return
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
            "trade. Skip such rows with missing='0' (--missing 0), or in a frame set it to NaN"
        )
