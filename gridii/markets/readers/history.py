"""One asset's clean rows. Every file and frame becomes a history, and every sample is made from one."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gridii._text import counted, label_text
from gridii.markets.clock.dates import clock_shifts, in_zone_of, seconds_of, wall_seconds
from gridii.markets.clock.hours import TradingHours, are_intraday
from gridii.markets.readers.adjustment import restatements, stray_factors
from gridii.tables.times import wall_or_utc

RETURN = "return"
VARIANCE = "realized_variance"
PREVIOUS_CLOSE = "previous close"
LEAP = "leap"  # 1 where the move into a row may not be real
PRICES = "close", "open", "high", "low", PREVIOUS_CLOSE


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
        if len(rows := np.flatnonzero((strays := stray_factors(self.values)) != 1)):
            closes = self.values / strays
            with np.errstate(all="ignore"):  # a stray close may stand beside a sound high and low
                for key, own in prices.items():
                    prices[key] = np.where(np.abs(np.log(own / closes)) > 1, own / strays, own)
            first = label_text(self.index[rows[0]])
            notes.append(f"Rescaled {counted(len(rows), 'row')} in another unit than the others, first at {first}.")
        if PREVIOUS_CLOSE in prices and len(self) > 1:
            times = None if self.dates is None else self.dates.tz_localize(None).to_numpy()
            factors = restatements(prices["close"], prices[PREVIOUS_CLOSE], times)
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
