"""One asset's clean rows. Every file and frame becomes a history, and every sample is made from one.

Its prices are adjusted only where the table shows how: by its returns, its previous closes, or a change of unit undone.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii.markets.clock.dates import clock_shifts, in_zone_of, seconds_of, wall_seconds
from gridii.markets.clock.hours import TradingHours, are_intraday
from gridii.tables.times import wall_or_utc

RETURN = "return"
VARIANCE = "realized_variance"
PREVIOUS_CLOSE = "previous close"
LEAP = "leap"  # 1 where the move into a row may not be real
PRICES = "close", "open", "high", "low", PREVIOUS_CLOSE

_MOSTLY = 0.8  # two columns agree where this share of their returns does
_SPLIT = 0.05  # a larger gap is more than a dividend
_AGREES = 1e-3  # a previous close within this log distance of the close before is that close
# These are in mean moves, over _RECENT_ROWS on either side.
_USUAL_MOVE = 4  # what the market may do on the day of an event
_HIDDEN_MOVE = 15  # what it may have done in a missing row
_RECENT_ROWS = 20
_BAD_PRINT = 0.25  # a larger restatement that only undoes the move before it shows a wrong close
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
    same_series = np.mean(gaps <= 0.1 * np.abs(price_changes).mean()) > _MOSTLY  # within a tenth of a usual move
    return best if always or (same_series and gaps.max() > _SPLIT) else None


def _restatements(closes: np.ndarray, previous: np.ndarray, times: np.ndarray | None) -> np.ndarray:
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
    for row in np.flatnonzero(is_known & (np.abs(gaps) > 0.03)):  # a smaller restatement is a dividend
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


def _stray_factors(closes: np.ndarray) -> np.ndarray:
    """Find the power of ten by which each close is too large, as a row in pence is among pounds. Shape (n,).

    A stray stretch is short, and the price leaps into it and back out by the same power. A leap that stays may be real.
    """
    changes = np.diff(np.log10(closes))
    powers = np.where(np.abs(changes - changes.round()) < _OWN_MOVE, changes.round(), 0)
    factors = np.ones(len(closes))
    is_calm = np.count_nonzero(np.abs(changes) > _OWN_MOVE) < len(changes) / 5  # unlike a price of a tick or two
    for first, last in pairwise(np.flatnonzero(powers * is_calm).tolist()):
        if powers[first] == -powers[last] != 0 and last - first <= 20:  # rows in the stretch
            factors[first + 1 : last + 1] = 10 ** powers[first]
            powers[last] = 0
    return factors


class Dated(NamedTuple):
    """The values of a series that is no asset's, such as a predictor, oldest first."""

    name: str
    dates: pd.DatetimeIndex
    values: np.ndarray
    are_periods: bool = False  # whether each date is known to start the period of its value


@dataclass(frozen=True)
class History:
    """An asset's prices or returns, oldest first.

    Attributes
    ----------
    columns
        Arrays of the shape (n,). The first is "close" or ``RETURN``. Other ``PRICES``, ``VARIANCE`` and ``LEAP``
        may follow.
    labels
        What the user's results are labelled by, or None for a plain array.
    dates
        The rows' dates, if they are known. They have their zone, even where the labels show its wall clock alone.
    name
        The name of the user's column.
    notes
        What was read, and what was done to it.
    lacks_first_night
        Whether the rows were merged from shorter bars, so that the first one's realised variance starts at its open.
    in_percent
        Whether the returns were written with a percent sign.
    last_seen
        The date of a later row that was dropped, for lack of a value or of a move.
    ticker
        What the user calls the asset, which picks its events.
    as_written
        Whether no row may be dropped or doubted, as in a plain array of returns, or beside given times.
    """

    columns: dict[str, np.ndarray]
    labels: pd.Index | None = None
    dates: pd.DatetimeIndex | None = None
    name: str | None = None
    notes: tuple[str, ...] = ()
    lacks_first_night: bool = False
    in_percent: bool = False
    last_seen: pd.Timestamp | None = None
    ticker: str = ""
    as_written: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def values(self) -> np.ndarray:
        """The closes, or the returns."""
        return next(iter(self.columns.values()))

    @property
    def are_prices(self) -> bool:
        return "close" in self.columns

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self)) if self.labels is None else self.labels

    def rows(self, which: Any) -> Self:
        """Keep the rows that a slice or a mask selects."""
        labels, dates = (None if index is None else index[which] for index in (self.labels, self.dates))
        return replace(self, columns={key: own[which] for key, own in self.columns.items()}, labels=labels, dates=dates)

    def at_wall_clock(self, dates: pd.DatetimeIndex) -> Self:
        """Give the rows these dates, and label them as a file's are: without the zone."""
        if dates.tz is None:
            return replace(self, labels=dates, dates=dates)
        wall = dates.tz_localize(None).to_numpy()
        shown = wall_or_utc(wall, dates.tz_convert(None).to_numpy())
        dates = dates if shown is wall else dates.tz_convert("UTC")
        return replace(self, labels=pd.Index(shown, name=dates.name), dates=dates)

    def in_zone(self, zone: str | None) -> Self:
        """Give dates without a zone the one that a reader has left in ``attrs``, if it has."""
        if not isinstance(zone, str) or self.dates is None or self.dates.tz:
            return self
        return replace(self, dates=in_zone_of(self.dates[:0].tz_localize(zone), self.dates).rename(self.dates.name))

    def dated(self) -> Self:
        """Label the rows by their dates, for a clock. A zone shows if the market keeps to another's daylight saving."""
        dates = self.dates
        if dates is None or self.labels is dates:
            return self
        if dates.tz is None or getattr(self.labels, "tz", None) or _keeps_other_hours(dates):
            return replace(self, labels=dates)
        return self.at_wall_clock(dates)

    def mended(self) -> Self:
        """Bring stray rows to the unit of the others, and adjust for what the previous closes restate."""
        if not self.are_prices or (PREVIOUS_CLOSE not in self.columns and self.values.max() < 7 * self.values.min()):
            return self
        prices = {key: own for key, own in self.columns.items() if key in PRICES}
        notes = []
        if len(rows := np.flatnonzero((strays := _stray_factors(self.values)) != 1)):
            closes = self.values / strays
            with np.errstate(all="ignore"):  # a stray close may stand beside a sound high and low
                for key, own in prices.items():
                    prices[key] = np.where(np.abs(np.log(own / closes)) > 1, own / strays, own)
            first = label_text(self.index[rows[0]])
            notes.append(f"Rescaled {counted(len(rows), 'row')} in another unit than the others, first at {first}.")
        if PREVIOUS_CLOSE in prices and len(self) > 1:
            times = None if self.dates is None else self.dates.tz_localize(None).to_numpy()
            factors = _restatements(prices["close"], prices[PREVIOUS_CLOSE], times)
            if len(rows := np.flatnonzero(factors != 1)):
                prices = {key: own * factors.prod() / factors.cumprod() for key, own in prices.items()}
                last = f"last at {label_text(self.index[rows[-1]])} with a factor of {factors[rows[-1]]:.4g}"
                notes.append(f"Adjusted for {counted(len(rows), 'split')} that the previous close shows, {last}.")
        return replace(self, columns=self.columns | prices, notes=(*self.notes, *notes)) if notes else self

    def bars(self) -> np.ndarray:
        """The closes, highs and lows in the shape (3, n), with NaN for what is not there."""
        blank = np.full(len(self), np.nan)
        return np.array([self.columns.get(key, blank) for key in ("close", "high", "low")])

    def closes_alone(self) -> Self:
        """Leave out the bars and any realised variance."""
        return replace(self, columns=dict([next(iter(self.columns.items()))]))

    def as_returns(self) -> Self:
        return replace(self.rows(slice(int(self.are_prices), None)), columns={RETURN: self.log_returns()})

    def log_returns(self) -> np.ndarray:
        """The returns as written, or those of the closes, which are one fewer than the rows."""
        return np.diff(np.log(self.values)) if self.are_prices else self.values


def _keeps_other_hours(dates: pd.DatetimeIndex) -> bool:
    """Tell whether a market's hours move on the dates' wall clock, as New York's do in Berlin for some weeks a year."""
    seconds = seconds_of(dates)
    offsets = (wall_seconds(dates) - seconds).round()
    if not are_intraday(dates) or not np.ptp(offsets):
        return False
    hours = TradingHours.of_dates(dates)
    return bool(np.ptp(offsets - clock_shifts(seconds, hours.zones[0], hours.reference)))
