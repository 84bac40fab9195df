"""Adjusting a price for splits by the returns that stand beside it."""

import math

import numpy as np

from gridii._text import counted
from gridii.markets.readers import vocabulary as known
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


_AGREES = 1e-3  # a previous close within this log distance of the close before is that close
_LEAST_EVENT = 0.03  # a smaller restatement is a dividend, which the close is not meant to allow for
# These are in mean moves, over _RECENT_ROWS on either side.
_USUAL_MOVE = 4  # what the market may do on the day of an event
_HIDDEN_MOVE = 15  # what it may have done in a missing row
_RECENT_ROWS = 20
_BAD_PRINT = 0.25  # a larger restatement that only undoes the move before it shows a wrong close


def is_previous_close(name: str) -> bool:
    """Tell whether a name is that of the previous close, as "pre_close", "PrevClose" and "前收盘价" are."""
    called = known.words(name) - known.PRICE - known.QUALIFIERS - {"day", "s"}
    is_spelled_out = called & known.PREVIOUS and called & known.CLOSE and called <= known.PREVIOUS | known.CLOSE
    return bool(is_spelled_out or (called and called <= known.PREVIOUS_CLOSE))


def restatements(closes: np.ndarray, previous: np.ndarray, times: np.ndarray | None) -> np.ndarray:
    """Give for each of n rows the factor by which it restates the close before it, and 1 if it does not. Shape (n,).

    A previous close also differs after a missing row, and where it is itself wrong. Those do not count.
    """
    factors = np.ones(len(closes))
    with np.errstate(all="ignore"):
        changes = np.diff(np.log(closes))
        gaps = np.log(previous[1:] / closes[:-1])
    is_known = np.isfinite(gaps)
    agrees = np.abs(gaps) < _AGREES
    if not is_known.any() or agrees.sum() < _MOSTLY * (is_known.sum() - 1):
        return factors

    skipped = _skipped_steps(times, len(changes))
    for row in np.flatnonzero(is_known & (np.abs(gaps) > _LEAST_EVENT)):
        nearby = slice(max(row - _RECENT_ROWS, 0), row + _RECENT_ROWS)
        moves = np.abs(changes[nearby][agrees[nearby]])
        mean_move = moves.mean() if len(moves) else 0.0
        gap = abs(gaps[row])
        may_be_missing_rows = gap < _HIDDEN_MOVE * mean_move * np.sqrt(skipped[row]) and not _is_round(np.exp(gap))
        makes_a_leap = abs(changes[row] - gaps[row]) > max(abs(changes[row]), _USUAL_MOVE * mean_move)
        undoes_a_print = row > 0 and gap > _BAD_PRINT and abs(gaps[row] + changes[row - 1]) < gap / 4
        if not (may_be_missing_rows or makes_a_leap or undoes_a_print):
            factors[row + 1] = np.exp(gaps[row])
    return factors


def back_adjustment(factors: np.ndarray) -> np.ndarray:
    """Give what each row's prices must be multiplied by: the product of all later rows' restatements."""
    return np.r_[np.cumprod(factors[:0:-1])[::-1], 1.0]


def restatement_note(factors: np.ndarray, last_place: str) -> str:
    """Say that prices were adjusted for these restatements, of which the last is at this place."""
    events = factors[factors != 1]
    return (
        f"The previous close shows {counted(len(events), 'split')} or the like, last at {last_place} with a factor of "
        f"{events[-1]:.4g}. The prices before each were adjusted."
    )


def _is_round(ratio: float) -> bool:
    """Tell whether a ratio of shares is one such as 1.1 or 1.25, which a move of the market seldom meets."""
    return abs(ratio / (round(ratio * 20) / 20) - 1) < _AGREES / 2


def _skipped_steps(times: np.ndarray | None, count: int) -> np.ndarray:
    """Count the rows that may be missing before each row but the first. Without dates, one may be."""
    if times is None or times.dtype.kind != "M":
        return np.ones(count)
    days = times.astype("datetime64[D]")
    steps = np.busday_count(days[:-1], days[1:]) if np.is_busday(days).all() else np.diff(days).astype(int)
    return np.maximum(steps / max(np.median(steps), 1) - 1, 0)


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
