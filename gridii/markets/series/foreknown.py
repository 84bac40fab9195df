"""Giving a sample what is known in advance: events and predictors, in its own terms, with the doubts about them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridii._text import counted, label_text, some_named, spelling_of
from gridii._times import DAY, as_dates
from gridii.errors import DataError, DatesWarning, GridiiWarning
from gridii.markets.clock.base import exchange_of
from gridii.markets.clock.dates import HOUR, day_numbers, days_at, days_of, in_zone_of, midnights, wall_seconds
from gridii.markets.clock.days import Sessions, sessions_of, weekday_of
from gridii.markets.clock.events import AFTER_CLOSE, EventList
from gridii.markets.clock.hours import are_intraday
from gridii.markets.readers.events import of_one_asset
from gridii.markets.series.predictor import predictor_for
from gridii.markets.series.sample import Sample

_USUAL_CLOSE = 16 * HOUR
_EARLY_CLOSE = 15 * HOUR  # before this, an event is within the day of any large market
_RECENT_ROWS = 500  # that show the trading week
_DENSE = 0.5  # rows for each day that passes, from which a day without one was shut


def _of_holdings(events: EventList, names: list[str], warnings: list[GridiiWarning]) -> EventList:
    """Spell each ticker as its holding is, and leave out those of no holding."""
    spellings = {ticker: ticker and spelling_of(ticker, names) for ticker in set(events.tickers.tolist())}
    spellings |= {"NA": spellings.get("NA") or ""}  # as R writes none
    if unknown := sorted(ticker for ticker, name in spellings.items() if name is None):
        cause = f"Some events have an unknown ticker, which is no holding's: {some_named(unknown)}."
        is_held = ~np.isin(events.tickers, unknown)
        if not is_held.any() and len(names) == 1:
            return of_one_asset(events, names[0])
        if not is_held.any():
            raise DataError(f"{cause} Spell the tickers as the positions' names, such as {names[0]!r:.30}.")
        warnings.append(GridiiWarning(f"{cause} They are left out. Spell them as the positions' names."))
        events = events.rows(is_held)
    return replace(events, tickers=np.array([spellings[ticker] for ticker in events.tickers.tolist()], str))


def _for_bars(events: EventList, dates: pd.DatetimeIndex, zone: Any, warnings: list[GridiiWarning]) -> EventList:
    """Put times on intraday rows' own clock. Plain dates cover a whole day, so they form a kind of their own."""
    moments = events.dates.tz_localize(None)
    if events.dates.tz and events.are_timed.any():
        if zone is None:
            text = f"The rows have no zone, so they are taken to be in the events', which is {events.dates.tz}."
            warnings.append(DatesWarning(f"{text} If they are not, give them their own."))
        moments = events.dates.tz_convert(zone or events.dates.tz).tz_localize(None).where(events.are_timed, moments)
    kinds = np.where(events.are_plain, np.char.add(events.kinds, " (all day)"), events.kinds)
    return replace(events, dates=in_zone_of(dates, moments), kinds=kinds)


def _for_days(events: EventList, sessions: Sessions | None, zone: Any, warnings: list[GridiiWarning]) -> EventList:
    """Turn times into dates in the rows' zone. One with no timing is after the exchange's close, or else from 16:00."""
    # 20:00 may be midnight in UTC.
    has_times = events.are_timed | (bool(events.dates.tz) and events.are_timed.mean() > 0.5)
    is_by_time = has_times & (events.timings == "")  # so that its time decides on which side of the close it is
    moments = wall_seconds(events.dates)
    if events.dates.tz and (zone := sessions.zone if sessions else zone):
        moments = np.where(has_times, wall_seconds(events.dates.tz_convert(zone)), moments)
    closes = np.full(len(events), _USUAL_CLOSE)
    if sessions:
        in_utc = pd.to_datetime(sessions.hours[1, sessions.position(days_at(moments))], unit="s", utc=True)
        closes = wall_seconds(in_utc.tz_convert(sessions.zone)) % DAY
    elif (is_late := is_by_time & (moments % DAY >= _EARLY_CLOSE)).any():
        text = f"The time of the close is not known, so {_some(events, is_late)} count as after it from 16:00 on."
        warnings.append(DatesWarning(f"{text} Give them a timing, amc or bmo, or name the exchange as the clock."))
    timings = np.where(is_by_time & (moments % DAY >= closes), AFTER_CLOSE, events.timings)
    return replace(events, dates=midnights(days_at(moments)), timings=timings)


def _some(events: EventList, which: np.ndarray) -> str:
    return f"{counted(int(which.sum()), 'event')}, such as that of {label_text(events.dates[which.argmax()])},"


def _misplaced(events: EventList, days: np.ndarray, is_whole: bool) -> Iterator[GridiiWarning]:
    """Warn of events on days when the market was or will be shut, and of those before a ``whole`` sample."""
    own = day_numbers(events.dates)
    if is_whole and (is_early := events.days < days[0]).any():
        text = f"The sample starts at {days[0].astype('M8[D]')}, so {_some(events, is_early)} lie outside it"
        yield DatesWarning(f"{text} and are left out. Check their dates, or drop them.")
    if len(days) < _DENSE * (days[-1] - days[0]) or len(days) < 7:
        return
    has_rows = days[np.minimum(days.searchsorted(own), len(days) - 1)] == own
    is_usual = np.bincount(weekday_of(days[-_RECENT_ROWS:]), minlength=7)[weekday_of(own)] > 0
    is_shut = np.where(own > days[-1], ~is_usual, ~has_rows & (own > days[0]))
    if is_shut.any():
        yield DatesWarning(f"The market is shut for {_some(events, is_shut)} so the next row takes each. Check them.")


def events_for(
    events: EventList, sample: Sample, clock: str, dates: pd.DatetimeIndex, is_whole: bool = True
) -> tuple[EventList, list[GridiiWarning]]:
    """The events that bear on a sample, in the terms of its rows at these dates, and the warnings about them."""
    is_intraday = are_intraday(dates)
    days = day_numbers(dates) if is_intraday else days_of(dates)
    sessions = sessions_of(exchange, days[0], days[-1]) if (exchange := exchange_of(clock)) else None
    stamps = sample.portfolio.last_dates if sample.portfolio else [sample.history and sample.history.dates]
    zones = (getattr(own, "tz", None) for own in (sample.labels, *stamps))
    zone = next(filter(None, zones), sessions and sessions.zone)  # of the rows' wall clock
    warnings: list[GridiiWarning] = []
    events = _of_holdings(events, list(map(str, sample.portfolio.names)), warnings) if sample.portfolio else events
    events = _for_bars(events, dates, zone, warnings) if is_intraday else _for_days(events, sessions, zone, warnings)
    return events, [*warnings, *_misplaced(events, days, is_whole)]


def dates_needed(labels: pd.Index | None) -> pd.DatetimeIndex:
    dates = as_dates(labels)
    if dates is None or not len(dates):
        raise DataError("Events and predictors need returns or prices with dates. Give the rows their dates.")
    return dates


def with_events_and_predictors(sample: Sample, clock: str, events: EventList | None, predictors: tuple) -> Sample:
    """Give a whole sample its events and its predictors."""
    dates = dates_needed(sample.labels)
    events, warnings = (None, []) if events is None else events_for(events, sample, clock, dates)
    prepared = tuple(predictor_for(read, dates, sample.values) for read in predictors)
    warnings += [warning for predictor in prepared for warning in predictor.warnings(dates)]
    return replace(sample, events=events, predictors=prepared, warnings=(*sample.warnings, *warnings))
