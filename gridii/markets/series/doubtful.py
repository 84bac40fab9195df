"""One rule for the rows that may not be what they seem.

- Flat rows that repeat beyond chance are missing rows, as from a frozen feed or a filled weekend.
- A move is a leap if it is far beyond those on either side, and no bar traded through it.
- A leap that the next row undoes is a bad print, which is dropped.
- Any other leap that is as large as a split may be one, or another unit, or real. No price is changed for it. But the
  model does not see it, unless an event is listed for its day.
"""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from gridii._text import label_text, listed, spelling_of
from gridii.markets.clock.dates import day_numbers
from gridii.markets.clock.days import weekday_of
from gridii.markets.clock.events import EventList
from gridii.markets.readers.history import LEAP, History
from gridii.markets.series.bars import rows_text

_CHANCE = 0.01  # runs of flat rows in the whole sample, below which one so long is no accident
_SHUT = 0.8  # the share of flat rows on a weekday that a vendor has filled in
_NEIGHBOURS = 30  # moves on either side that give the usual size, without their two largest
_LEAP = 14.0  # usual sizes, which is about nine volatilities
_UNDONE = 0.25  # of a bad print's move may be left after the next row
_SPLIT_FALL = -0.2  # a 5-for-4 split's log return, less a day's move
_SPLIT_RISE = 0.55  # likewise for a 1-for-2 reverse split
_PERCENT = 0.15  # returns of a greater mean size are in percent, and from a hundred times that no shares of a price
RECENT = 60  # returns, within which an ambiguous move may matter to a forecast


def _repeated_flats(history: History) -> np.ndarray:
    """Mark the runs of rows with no move and no new range that are too long for chance, or lie on a shut weekday.

    With n moves, after the share p of which another flat run starts, about n·pᵏ runs have k rows by chance.
    """
    is_flat = np.r_[False, np.diff(history.values) == 0] if history.are_prices else history.values == 0
    rows = np.flatnonzero(is_flat)
    bars = history.bars()[1:]
    is_flat[rows] = ~(bars[0, rows] > bars[1, rows]) | (bars[:, rows] == bars[:, rows - 1]).all(axis=0)
    if not is_flat.any() or len(rows) >= len(history) - 1:
        return np.zeros(len(history), bool)
    runs = np.cumsum(~is_flat)  # a run shares its number with the row before it
    lengths = np.bincount(runs, is_flat)
    is_filled = np.zeros(len(lengths), bool)
    if history.dates is not None:
        weekdays = weekday_of(day_numbers(history.dates))
        shares = np.bincount(weekdays, is_flat)[weekdays] / np.bincount(weekdays)[weekdays]
        is_filled[runs[(shares > _SHUT) & is_flat & (shares.min() < 0.5)]] = True
    by_chance = runs[-1] * (max(np.count_nonzero(lengths[~is_filled]) - 1, 0) / runs[-1]) ** lengths
    return is_flat & (is_filled | ((lengths > 1) & (by_chance < _CHANCE)))[runs]


def leaps_among(moves: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """Give the positions of those ``suspects`` that are far beyond the moves before them, and those after them.

    A real shock mostly leaves a storm. Near an end of the sample, the other side alone counts.
    """
    sizes = np.abs(moves)
    rows = np.flatnonzero(suspects & (len(moves) > _NEIGHBOURS))

    def is_leap(row: int) -> bool:
        sides = sizes[max(row - _NEIGHBOURS, 0) : row], sizes[row + 1 : row + 1 + _NEIGHBOURS]
        usual = max(np.sort(side)[:-2].mean() for side in sides if len(side) > _NEIGHBOURS // 3)
        return 0 < _LEAP * usual < sizes[row]

    rows = rows[sizes[rows] > _LEAP / 4 * np.nanmean(sizes)] if len(rows) else rows
    return np.array([row for row in rows.tolist() if is_leap(row)], int)


def _moves(history: History) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's move as a share, whether its own bar traded through over half of that, and the returns' unit."""
    if not history.are_prices:
        size = np.nanmean(np.minimum(np.abs(history.values), 1e3))
        unit = 1.0 if size < _PERCENT / 2 else 100.0 if size < 100 * _PERCENT else math.inf
        return history.values / unit, np.zeros(len(history), bool), unit
    ratios = np.append(1, history.values[1:] / history.values[:-1])
    _, highs, lows = history.bars()
    return np.log(ratios), highs * highs > lows * lows * np.maximum(ratios, 1 / ratios), 1.0


def _dropped(history: History, unwanted: np.ndarray, what: str) -> History:
    if not unwanted.any():
        return history
    is_last = unwanted[-1] and history.dates is not None and history.last_seen is None
    note = f"Dropped {rows_text(unwanted, history.index)}: {what}."
    last_seen = history.dates[-1] if is_last else history.last_seen  # type: ignore[index]
    return replace(history.rows(~unwanted), notes=(*history.notes, note), last_seen=last_seen)


def _without_bad_prints(history: History, moves: np.ndarray, traded: np.ndarray, unit: float) -> History:
    """A return over the dropped row is the sum of the two, or their compound if that is nearer to 0."""
    sums = moves[:-1] + moves[1:]
    compounds = sums if history.are_prices else sums + moves[:-1] * moves[1:]
    left = np.where(np.abs(sums) < np.abs(compounds), sums, compounds)
    rows = leaps_among(moves, np.r_[(np.abs(left) < _UNDONE * np.abs(moves[:-1])) & ~traded[1:], False])
    rows = rows[~np.isin(rows - 1, rows)]
    if not len(rows):
        return history
    values = history.values.copy()
    values[rows + 1] = values[rows + 1] if history.are_prices else left[rows] * unit
    history = replace(history, columns=history.columns | {next(iter(history.columns)): values})
    return _dropped(history, np.isin(np.arange(len(history)), rows), "bad prints, which the next row undoes")


def screened(history: History, events: EventList | None = None, ticker: Hashable = "") -> History:
    """Mend the history, drop the rows that are none, and mark each ambiguous move in the column ``LEAP``."""
    if len(history) < 2 or history.as_written:
        return history.mended()
    history = replace(history, columns={key: own for key, own in history.columns.items() if key != LEAP}).mended()
    history = _dropped(history, _repeated_flats(history), "flat ones, as from a frozen feed or a market that is shut")
    moves, traded, _ = found = _moves(history)
    if (mended := _without_bad_prints(history, *found)) is not history:
        history, (moves, traded, _) = mended, _moves(mended)
    rows = leaps_among(moves, ((moves < _SPLIT_FALL) | (moves > _SPLIT_RISE)) & ~traded)
    if len(rows) and events and history.dates is not None:
        is_own = np.isin(events.tickers, ["", spelling_of(ticker, set(events.tickers.tolist())) or ""])
        days, event_days = day_numbers(history.dates), day_numbers(events.dates)[is_own]
        is_listed = (days[np.maximum(rows - 1, 0), None] <= event_days) & (event_days <= days[rows, None])
        rows = rows[~is_listed.any(axis=1)]
    if not len(rows):
        return history
    is_leap = np.isin(np.arange(len(history)), rows)
    dates = listed([label_text(label) for label in history.index[rows[-8:]]])
    note = f"Set aside the move at {dates}, which may be a split or another unit. If it is real, list it as an event."
    return replace(history, columns=history.columns | {LEAP: is_leap * 1.0}, notes=(*history.notes, note))
