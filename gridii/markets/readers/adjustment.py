"""Adjusting prices where the table shows how: by its returns, its previous closes, or a change of unit undone."""

from itertools import pairwise

import numpy as np

from gridii.tables import vocabulary as known

_TOLERANCE = 0.1  # two returns agree within this share of a typical one
_MOSTLY = 0.8  # two columns agree where this share of their returns does
_SPLIT = 0.05  # a larger gap is more than a dividend
_AGREES = 1e-3  # a previous close within this log distance of the close before is that close
_LEAST_EVENT = 0.03  # a smaller restatement is a dividend, which the close is not meant to allow for
# These are in mean moves, over _RECENT_ROWS on either side.
_USUAL_MOVE = 4  # what the market may do on the day of an event
_HIDDEN_MOVE = 15  # what it may have done in a missing row
_RECENT_ROWS = 20
_BAD_PRINT = 0.25  # a larger restatement that only undoes the move before it shows a wrong close
_MOST_STRAY = 20  # rows in a stretch that is in another unit
_OWN_MOVE = 0.13  # beside a change of unit, as a power of ten: 35%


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
        is_round = abs(np.log(np.round(np.exp(gap) * 20) / 20) - gap) < _AGREES / 2  # as 1.1 is, and few real moves are
        may_be_missing_rows = gap < _HIDDEN_MOVE * mean_move * np.sqrt(skipped[row]) and not is_round
        makes_a_leap = abs(changes[row] - gaps[row]) > max(abs(changes[row]), _USUAL_MOVE * mean_move)
        undoes_a_print = row > 0 and gap > _BAD_PRINT and abs(gaps[row] + changes[row - 1]) < gap / 4
        if not (may_be_missing_rows or makes_a_leap or undoes_a_print):
            factors[row + 1] = np.exp(gaps[row])
    return factors


def _skipped_steps(times: np.ndarray | None, count: int) -> np.ndarray:
    """Count the rows that may be missing before each row but the first. Without dates, one may be."""
    if times is None or times.dtype.kind != "M":
        return np.ones(count)
    days = times.astype("datetime64[D]")
    steps = np.busday_count(days[:-1], days[1:]) if np.is_busday(days).all() else np.diff(days).astype(int)
    return np.maximum(steps / max(np.median(steps), 1) - 1, 0)


def stray_factors(closes: np.ndarray) -> np.ndarray:
    """Find the power of ten by which each close is too large, as a row in pence is among pounds. Shape (n,).

    A stray stretch is short, and the price leaps into it and back out by the same power. A leap that stays may be real.
    """
    changes = np.diff(np.log10(closes))
    powers = np.where(np.abs(changes - changes.round()) < _OWN_MOVE, changes.round(), 0)
    factors = np.ones(len(closes))
    is_calm = np.count_nonzero(np.abs(changes) > _OWN_MOVE) < len(changes) / 5  # unlike a price of a tick or two
    for first, last in pairwise(np.flatnonzero(powers * is_calm).tolist()):
        if powers[first] == -powers[last] != 0 and last - first <= _MOST_STRAY:
            factors[first + 1 : last + 1] = 10 ** powers[first]
            powers[last] = 0
    return factors
