"""Adjusting prices by their previous closes, which an exchange restates on the day of a split or a bonus issue."""

import numpy as np

from gridii._text import counted
from gridii.markets.readers import vocabulary as known

_AGREES = 1e-3  # a previous close within this log distance of the close before is that close
_MOSTLY = 0.8  # of the rows must agree, or the column belongs to another series or another spacing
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
