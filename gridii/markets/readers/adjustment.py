"""Adjusting a price for splits by the returns that stand beside it."""

import numpy as np

from gridii.markets.readers.vocabulary import words

CRSP_CODES = "A", "B", "C", "D", "E"  # for a missing return
_TOLERANCE = 0.1  # two returns agree within this share of a typical one
_MOSTLY = 0.8  # two columns agree where this share of their returns does
_SPLIT = 0.05  # a larger gap is more than a dividend


def is_crsp_price(name: str) -> bool:
    """Tell whether a name is CRSP's PRC, which is never adjusted, and is negative for the middle of two quotes."""
    called = words(name)
    return "prc" in called and not called & {"adj", "adjusted"}


def adjusted_changes(prices: np.ndarray, returns: np.ndarray, always: bool) -> np.ndarray | None:
    """Give the n − 1 log changes of the adjusted price, from n prices and the n returns in their rows.

    The returns may be simple or log returns, in decimals or in percent. Where one is missing the price's own change
    stands. Unless ``always``, the result is None if the returns belong to another series, or show no split.
    """
    stated = returns[1:]
    with np.errstate(all="ignore"):
        price_changes = np.diff(np.log(np.abs(prices)))
        as_log_returns = np.log1p(stated), stated, np.log1p(stated / 100), stated / 100
    if not len(price_changes) or not np.isfinite(price_changes).all():
        return None

    def distance(changes: np.ndarray) -> float:
        return float(np.mean(np.minimum(np.abs(changes - price_changes), _SPLIT)))

    best = min((np.where(np.isfinite(changes), changes, price_changes) for changes in as_log_returns), key=distance)
    gaps = np.abs(best - price_changes)
    same_series = np.mean(gaps <= _TOLERANCE * np.abs(price_changes).mean()) > _MOSTLY
    return best if always or (same_series and gaps.max() > _SPLIT) else None


def adjusted_prices(changes: np.ndarray, last_price: float) -> np.ndarray:
    """Give the prices that have these log changes, and end at the last price."""
    return last_price * np.exp(np.r_[0, changes.cumsum()] - changes.sum())
