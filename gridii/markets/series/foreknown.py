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
from gridii.markets.clock.dates import HOUR, day_numbers, days_of, in_zone_of, start_on_the_eve, wall_seconds
from gridii.markets.clock.days import Sessions, sessions_of, weekday_of
from gridii.markets.clock.events import AFTER_CLOSE, EventList
from gridii.markets.clock.hours import are_intraday
from gridii.markets.readers.events import of_one_asset
from gridii.markets.readers.history import Dated
from gridii.markets.series.predictor import predictor_for
from gridii.markets.series.sample import Sample

_USUAL_CLOSE = 16 * HOUR
_EARLY_CLOSE = 15 * HOUR  # before this, an event is within the day of any large market
_RECENT_ROWS = 500  # that show the trading week
_DENSE = 0.5  # rows for each day that passes, from which a day without one was shut


def _of_holdings(events: EventList, sample: Sample) -> tuple[EventList, list[GridiiWarning]]:
    """Spell each ticker as its holding is, and leave out those of no holding."""
    if sample.portfolio is None:
        return events, []
    names = list(map(str, sample.portfolio.names))
    spellings = {ticker: ticker and spelling_of(ticker, names) for ticker in set(events.tickers.tolist())}
    spellings |= {"NA": spellings.get("NA") or ""}  # as R writes none
    unknown = sorted(ticker for ticker, name in spellings.items() if name is None)
    is_held = ~np.isin(events.tickers, unknown)
    text = f"Some events have an unknown ticker, which is no holding's: {some_named(unknown)}." if unknown else ""
    if not is_held.any():
        if len(names) == 1:
            return of_one_asset(events, names[0]), []
        raise DataError(f"{text} Spell the tickers as the positions' names, such as {names[0]!r:.30}.")
    held = events.rows(is_held)
    events = replace(held, tickers=np.array([spellings[ticker] for ticker in held.tickers.tolist()], str))
    return events, [GridiiWarning(f"{text} They are left out. Spell them as the positions' names.")] if text else []


def _for_intraday_rows(events: EventList, dates: pd.DatetimeIndex, zone: Any) -> tuple[EventList, list[GridiiWarning]]:
    """Put times on the rows' own clock. Dates with no time and no timing cover a whole day, so they form a kind."""
    warnings: list[GridiiWarning] = []
    moments = events.dates
    if moments.tz and events.are_timed.any():
        if zone is None:
            text = f"The rows have no zone, so they are taken to be in the events', which is {moments.tz}."
            warnings.append(DatesWarning(f"{text} If they are not, give them their own."))
        local = moments.tz_convert(zone or moments.tz).tz_localize(None)
        moments = local.where(events.are_timed, moments.tz_localize(None))
    kinds = np.where(events.are_plain, np.char.add(events.kinds, " (all day)"), events.kinds)
    return EventList(in_zone_of(dates, moments.tz_localize(None)), events.timings, kinds, events.tickers), warnings


def _for_daily_rows(events: EventList, zone: Any, sessions: Sessions | None) -> tuple[EventList, list[GridiiWarning]]:
    """Turn times into dates in the rows' zone. One with no timing is after the exchange's close, or else from 16:00."""
    warnings: list[GridiiWarning] = []
    # 20:00 may be midnight in UTC.
    has_times = events.are_timed | (bool(events.dates.tz) and events.are_timed.mean() > 0.5)
    is_by_time = has_times & (events.timings == "")  # so that its time decides on which side of the close it is
    moments = wall_seconds(events.dates)
    if events.dates.tz and (zone := sessions.zone if sessions else zone):
        moments = np.where(has_times, wall_seconds(events.dates.tz_convert(zone)), moments)
    closes = np.full(len(events), _USUAL_CLOSE)
    if sessions:
        in_utc = pd.to_datetime(sessions.hours[1, sessions.position(moments // DAY)], unit="s", utc=True)
        closes = wall_seconds(in_utc.tz_convert(sessions.zone)) % DAY
    elif (is_late := is_by_time & (moments % DAY >= _EARLY_CLOSE)).any():
        text = f"The time of the close is not known, so {_some(events, is_late)} count as after it from 16:00 on."
        warnings.append(DatesWarning(f"{text} Give them a timing, amc or bmo, or name the exchange as the clock."))
    timings = np.where(is_by_time & (moments % DAY >= closes), AFTER_CLOSE, events.timings)
    midnights = pd.DatetimeIndex((moments // DAY * DAY).astype(np.int64).view("M8[s]"), copy=False)
    return EventList(midnights, timings, events.kinds, events.tickers), warnings


def _some(events: EventList, which: np.ndarray) -> str:
    return f"{counted(int(which.sum()), 'event')}, such as that of {label_text(events.dates[which.argmax()])},"


def _misplaced(events: EventList, days: np.ndarray, is_whole: bool) -> Iterator[GridiiWarning]:
    """Warn of events on days when the market was or will be shut, and of those before a ``whole`` sample."""
    own = day_numbers(events.dates)
    is_early = events.days < days[0]
    if is_whole and is_early.any():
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
    days = days_of(dates, not is_intraday and start_on_the_eve(dates))
    sessions = sessions_of(exchange, days[0], days[-1]) if (exchange := exchange_of(clock)) else None
    stamps = sample.portfolio.last_dates if sample.portfolio else [sample.history and sample.history.dates]
    zones = (getattr(own, "tz", None) for own in (sample.labels, *stamps))
    zone = next(filter(None, zones), sessions and sessions.zone)  # of the rows' wall clock
    events, of_tickers = _of_holdings(events, sample)
    events, of_times = (
        _for_intraday_rows(events, dates, zone) if is_intraday else _for_daily_rows(events, zone, sessions)
    )
    return events, [*of_tickers, *of_times, *_misplaced(events, days, is_whole)]


def dates_needed(labels: pd.Index | None) -> pd.DatetimeIndex:
    dates = as_dates(labels)
    if dates is None or not len(dates):
        raise DataError("Events and predictors need returns or prices with dates. Give the rows their dates.")
    return dates


def with_events_and_predictors(
    sample: Sample, clock: str, events: EventList | None, predictors: tuple[Dated, ...]
) -> Sample:
    """Give a whole sample its events and its predictors."""
    dates = dates_needed(sample.labels)
    warnings: list[GridiiWarning] = []
    if events is not None:
        events, warnings = events_for(events, sample, clock, dates)
    prepared = tuple(predictor_for(read, dates, sample.values) for read in predictors)
    warnings += [warning for predictor in prepared for warning in predictor.warnings(dates)]
    return replace(sample, events=events, predictors=prepared, warnings=(*sample.warnings, *warnings))
