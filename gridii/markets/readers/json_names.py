"""Naming the columns of JSON from price services, which shorten the names to a letter or leave them out."""

import numpy as np
import pandas as pd

from gridii.markets.readers.times import numeric_times

_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
_MOSTLY = 0.97  # of the rows must behave as bars
_FEWEST_BARS = 3


def field_names(names: list[str], head: list[list[str]]) -> list[str]:
    """Spell out names such as "c", and name bars that have none by the cells in the ``head`` of each column."""
    if not any(names):
        return _bar_names(head) or names
    parts = [name.rpartition(" ") for name in names]
    letters = {last for _, _, last in parts}
    if "c" in letters and letters & {"t", "o", "h"}:
        return [first + space + _LETTERS.get(last, last) for first, space, last in parts]
    return names


def _bar_names(head: list[list[str]]) -> list[str] | None:
    """Name a time and the four prices after it, which services give in any order, or give None if they are no bars."""
    if len(head) < 5 or len(head[0]) < _FEWEST_BARS:
        return None
    stamps, *columns = (pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float) for cells in head[:5])
    if numeric_times(stamps, named=False) is None:
        return None
    prices = np.array(columns)[:, np.argsort(stamps)]
    prices = prices[:, np.isfinite(prices).all(axis=0)]
    if prices.shape[1] < _FEWEST_BARS:
        return None
    highest = np.mean(prices == prices.max(axis=0), axis=1)
    lowest = np.mean(prices == prices.min(axis=0), axis=1)
    high = int(highest.argmax())
    low = int(lowest.argmax())
    if high == low or min(highest[high], lowest[low]) < _MOSTLY:
        return None

    def overnight_gap(opening: int, closing: int) -> float:
        return float(np.abs(prices[opening, 1:] - prices[closing, :-1]).mean())

    first, second = (k for k in range(4) if k not in (high, low))
    if overnight_gap(first, second) > overnight_gap(second, first):  # the open is the one near the close before
        first, second = second, first
    roles = {first: "open", high: "high", low: "low", second: "close"}
    return ["time", *(roles[k] for k in range(4)), *[""] * (len(head) - 5)]
