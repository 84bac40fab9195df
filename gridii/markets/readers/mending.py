"""Mending the faults that a table of prices itself shows, for files and frames alike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridii.markets.readers.previous_closes import back_adjustment, restatement_note, restatements
from gridii.markets.readers.stray_prices import in_unit_of, stray_factors, stray_note

PREVIOUS_CLOSE = "previous close"


class Mended(NamedTuple):
    """Prices after mending."""

    prices: dict[str, np.ndarray]
    notes: list[str]


def mended(prices: dict[str, np.ndarray], times: np.ndarray | None, place: Callable[[int], str]) -> Mended:
    """Bring stray rows to the unit of the others, and adjust for what the previous closes restate.

    ``prices`` has a positive "close", and may have "open", "high", "low" and ``PREVIOUS_CLOSE``, each of shape (n,) and
    oldest first. ``place`` names a row for a note.
    """
    notes = []
    strays = stray_factors(prices["close"], prices.get("high"), prices.get("low"))
    if (strays != 1).any():
        closes = prices["close"] / strays
        prices = {field: in_unit_of(closes, values, strays) for field, values in prices.items()}
        notes.append(stray_note(strays, place(int(np.argmax(strays != 1)))))

    if PREVIOUS_CLOSE in prices:
        factors = restatements(prices["close"], prices[PREVIOUS_CLOSE], times)
        if (factors != 1).any():
            adjustment = back_adjustment(factors)
            prices = {field: values * adjustment for field, values in prices.items()}
            notes.append(restatement_note(factors, place(int(np.flatnonzero(factors != 1)[-1]))))
    return Mended(prices, notes)
