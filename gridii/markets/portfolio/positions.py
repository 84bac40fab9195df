"""Checking a user's positions, and pairing them with the holdings."""

import math
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii.errors import ParameterError
from gridii.markets.portfolio.holdings import name_text

_MOST_LISTED = 20  # holdings in a message


def _pairs(positions: Any, names: list[Hashable]) -> list[tuple[Hashable, Any]]:
    if isinstance(positions, Mapping | pd.Series):
        return list(positions.items())
    sizes = np.atleast_1d(np.asarray(positions, object))
    if sizes.shape != (len(names),):
        raise ParameterError(
            f"positions has {sizes.size:,} values for {len(names):,} holdings. Give one for each, or a dict."
        )
    return list(zip(names, sizes, strict=True))


def checked_positions(positions: Any, names: list[Hashable]) -> dict[Hashable, float]:
    """The positions that are not 0, by the names of the holdings. A list of them is in the holdings' order."""
    checked: dict[Hashable, float] = {}
    for name, size in _pairs(positions, names):
        if name in checked:
            raise ParameterError(f"The holding {name_text(name)} has two positions. Add them up.")
        if name not in names:
            known = f" {nearest(name, map(str, names))}" if 0 < len(names) <= _MOST_LISTED else ""
            raise ParameterError(
                f"There are no prices for the position {name_text(name)}. Add them, or drop it.{known}"
            )
        if not isinstance(size, Real) or isinstance(size, bool) or not math.isfinite(size):
            raise ParameterError(f"The position in {name_text(name)} must be a finite number, not {size!r}.")
        checked[name] = float(size)
    if not any(checked.values()):
        held = ", ".join(map(name_text, list(checked)[:_MOST_LISTED])) or "any holding"
        raise ParameterError(f"There is no position in {held}, so there is no risk. Give one that is not 0.")
    return {name: size for name, size in checked.items() if size}
