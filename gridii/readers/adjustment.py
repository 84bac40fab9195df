"""A price that is not adjusted for splits, beside a return that is."""

import numpy as np

CRSP_CODES = "A", "B", "C", "D", "E"  # for a missing return
_AGREE, _MOSTLY = 0.1, 0.8  # two returns agree within this share of a typical one, and the columns where this many do
_SPLIT = 0.05  # a larger gap is more than a dividend


def is_crsp_price(name: set[str]) -> bool:
    """It is never adjusted, and is negative where it is the middle of two quotes."""
    return "prc" in name and not name & {"adj", "adjusted"}


def adjusted_changes(prices: np.ndarray, returns: np.ndarray, always: bool) -> np.ndarray | None:
    """The log changes of the adjusted price, or None if the returns are no better than the prices.

    They may be simple or log returns, in decimals or in percent. Where one is missing the price's own change stands.
    """
    with np.errstate(all="ignore"):
        own, given = np.diff(np.log(np.abs(prices))), returns[1:]
        readings = [
            np.where(np.isfinite(x), x, own) for x in (np.log1p(given), given, np.log1p(given / 100), given / 100)
        ]
    if not len(own) or not np.isfinite(own).all():
        return None
    best = min(readings, key=lambda changes: float(np.mean(np.minimum(np.abs(changes - own), _SPLIT))))
    gaps = np.abs(best - own)
    fits = np.mean(gaps <= _AGREE * np.abs(own).mean()) > _MOSTLY
    return best if always or (fits and gaps.max() > _SPLIT) else None
