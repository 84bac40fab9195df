"""Prices that stand in another unit than those around them, as a row in pence does among pounds.

Such a row is a power of ten away from its neighbours, while the market is calm. No real move is both.
"""

import math

import numpy as np

from gridii._text import counted

_LOG_TEN = math.log(10)
_LARGEST_POWER = 3
_OWN_MOVE = 0.3  # the log return that a row may have beside the change of unit
LEAST_LEAP = _LOG_TEN - _OWN_MOVE  # prices without so large a log return have no stray row
# The market is calm if none of the _NEIGHBOURS moves on either side is wild, and enough of them are not zero. A price
# of a tick or two also moves tenfold, but never by little.
_NEIGHBOURS = 10
_WILD_MOVE = 0.4
_FEWEST_MOVES = 3
_MOST_ROWS = 20  # in a stray stretch
# A stretch at either end has only one leap to show it. It must be shorter, and a leap of ten nearer to that.
_MOST_ROWS_AT_AN_END = 5
_USUAL_MOVES = 6  # times the neighbours' mean move


def stray_factors(closes: np.ndarray, highs: np.ndarray | None, lows: np.ndarray | None) -> np.ndarray:
    """Find by what factor each of n positive closes is too large: 1 for all but a few stray rows. Shape (n,)."""
    changes = np.diff(np.log(closes))
    leaps = _leaps(changes, highs, lows)
    if not leaps:
        return np.ones(len(closes))
    starts = [0, *(row + 1 for row in leaps)]
    lengths = np.diff([*starts, len(closes)])
    powers = np.cumsum([0, *leaps.values()])
    return np.repeat(10.0 ** (powers - _proper_powers(powers, lengths)), lengths)


def in_unit_of(closes: np.ndarray, prices: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Divide other prices of the stray rows, such as the highs, by the factors if that nears the mended closes."""
    with np.errstate(all="ignore"):
        is_stray = np.abs(np.log(prices / factors / closes)) < np.abs(np.log(prices / closes))
    return np.where(is_stray, prices / factors, prices)


def stray_note(factors: np.ndarray, first_place: str) -> str:
    """Say what was done to the stray rows, of which the first is at this place."""
    strays = factors[factors != 1]
    caveat = " If the last rows follow a split, their returns are right all the same." if factors[-1] != 1 else ""
    return (
        f"Rescaled {counted(len(strays), 'row')} in another unit than the others, as pence are among pounds, first at "
        f"{first_place}, where the price was {strays[0]:g} times that of its neighbours.{caveat}"
    )


def _leaps(changes: np.ndarray, highs: np.ndarray | None, lows: np.ndarray | None) -> dict[int, int]:
    """Find the changes that are a power of ten in a calm market, as position → power."""
    large = np.flatnonzero(np.abs(changes) > LEAST_LEAP)
    powers = np.round(changes[large] / _LOG_TEN).astype(int)
    own_moves = np.abs(changes[large] - powers * _LOG_TEN)
    fits = (own_moves < _OWN_MOVE) & (np.abs(powers) <= 2 * _LARGEST_POWER)  # too large may follow too small
    other_moves = np.abs(changes)
    other_moves[large[fits]] = 0

    leaps = {}
    for row, power, own_move in zip(large[fits].tolist(), powers[fits].tolist(), own_moves[fits], strict=True):
        around = other_moves[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS + 1]
        if around.max() > _WILD_MOVE or np.count_nonzero(around) < _FEWEST_MOVES:
            continue
        is_undone = -power in powers[fits & (np.abs(large - row) <= _MOST_ROWS)]
        was_traded_through = highs is not None and lows is not None and highs[row + 1] > 3 * lows[row + 1] > 0
        is_exact = own_move < _USUAL_MOVES * around[around > 0].mean()
        if is_undone or abs(power) > 1 or (is_exact and not was_traded_through):
            leaps[row] = power
    return leaps


def _proper_powers(powers: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Give each stretch between leaps the power of ten that it should have: that of the long stretches around it."""
    is_long = lengths > _MOST_ROWS
    is_long[[0, -1]] = lengths[[0, -1]] > _MOST_ROWS_AT_AN_END
    is_long[lengths.argmax()] = True
    long_ones = np.flatnonzero(is_long)
    stretches = np.arange(len(powers))
    before = long_ones[np.maximum(np.searchsorted(long_ones, stretches, side="right") - 1, 0)]
    after = long_ones[np.minimum(np.searchsorted(long_ones, stretches), len(long_ones) - 1)]
    # Around a lasting change, as at a split, a stretch may belong to either side.
    is_stray = (powers[before] == powers[after]) & (np.abs(powers - powers[before]) <= _LARGEST_POWER)
    return np.where(is_stray, powers[before], powers)
