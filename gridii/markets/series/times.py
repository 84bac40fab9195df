"""Giving a sample's returns their steps: from the times that the user names, or from a clock."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridii._arrays import share_true
from gridii._lengths import not_too_short
from gridii._text import listed
from gridii._times import as_dates, as_times, lengths_between
from gridii.errors import DataError, GridiiWarning, ParameterError
from gridii.markets.clock.base import Clock, SquaredMoves, Steps
from gridii.markets.clock.choosing import clock_for
from gridii.markets.clock.dates import joined
from gridii.markets.clock.events import EventEffects, EventList, learnt, with_timing, without_events
from gridii.markets.series.proxy import KINDS, LEAST_SHARE
from gridii.markets.series.sample import Sample, Times

_RECENT_ROWS = 250  # that show each holding's share of a portfolio's variance


def in_terms_of(earlier: pd.Index, later: pd.Index) -> pd.Index:
    """Put later times in the time zone of earlier ones, or refuse them if they are of another kind."""
    dated = isinstance(earlier, pd.DatetimeIndex)
    if dated != isinstance(later, pd.DatetimeIndex):
        kinds = ("dates", "numbers") if dated else ("numbers", "dates")
        raise ParameterError("The fit's times are {0}, and these are {1}. Give them as {0}.".format(*kinds))
    if dated and (earlier.tz is None) != (later.tz is None):
        raise ParameterError("Only one of the fit's dates and these has a time zone. Use tz_localize to match them.")
    return later.tz_convert(earlier.tz) if dated and earlier.tz else later


def lengths_after(earlier: Times | None, later: pd.Index) -> np.ndarray:
    """The length up to each of the later times, from the end of the earlier ones on."""
    if earlier is None or earlier.ends is None:
        raise ParameterError("The time of the fit's last return is not known. Fit with times=, or leave out times.")
    last = earlier.ends[-1:]
    later = in_terms_of(last, later)
    if not len(later) or later[0] <= last[0]:
        raise DataError(f"times must come after the fit's last return, at {last[0]}.")
    return lengths_between(last.append(later))


def with_times(sample: Sample, times: Any, follows: Sample | None = None, usual: float | None = None) -> Sample:
    """Give n returns the n + 1 times of their prices, or the n times at which they end.

    In the second case the first return starts where the sample that it ``follows`` ends. Without one it gets the
    ``usual`` length, or else the median.
    """
    index, n = as_times(times), len(sample.values)
    if len(index) not in (n, n + 1):
        raise DataError(f"times has {len(index):,} values for {n:,} returns. Give one for each price, or each return.")
    lengths = lengths_between(index)
    if follows and len(index) == n:
        lengths = lengths_after(follows.times, index)
    elif follows and follows.times and follows.times.ends is not None:
        if not np.isclose(lengths_after(follows.times, index[1:])[0], lengths[0]):
            cause = f"follows=True needs times that start at the fit's last, {follows.times.ends[-1]}"
            raise DataError(f"{cause}, and these start at {index[0]}. Pass the returns in between too.")
    elif len(index) == n:
        if usual is None and n < 2:
            raise DataError("One time gives no length. Give the time of the price before it too.")
        lengths = np.r_[usual or np.median(lengths), lengths]
    return replace(sample, times=Times(Steps.plain(not_too_short(lengths, usual)), index[-n:]))


def _dates(sample: Sample, name: str) -> pd.DatetimeIndex:
    if (dates := as_dates(sample.labels)) is None:
        raise DataError(f"clock={name!r} needs returns or prices with dates. Give them their dates, or pass times=.")
    return dates


def _start(sample: Sample, clock: Clock) -> pd.DatetimeIndex:
    """The date of the sample's first price, or else a likely one."""
    began = as_dates(sample.began)
    return clock.date_before(_dates(sample, clock.name)) if began is None else began


def steps_after(clock: Clock, earlier: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> Steps:
    """The step up to each of the dates, from the last of the earlier ones on, in the user's unit of time."""
    both = joined(earlier, dates, slice(-clock.memory, None))
    steps = clock.steps(both)
    if clock.events:
        steps = steps.with_events(clock.events.multipliers(clock.event_steps(clock.events, both), len(both) - 1))
    return steps._replace(lengths=steps.lengths * clock.unit).rows(slice(-len(dates), None))


def on_clock(sample: Sample, clock: Clock, earlier_labels: pd.Index | None = None) -> Sample:
    """Give each return its step. ``earlier_labels`` are those of the data that the sample follows, if it does."""
    dates, earlier = _dates(sample, clock.name), as_dates(earlier_labels)
    steps = steps_after(clock, _start(sample, clock) if earlier is None else earlier, dates)
    return replace(sample, times=Times(steps, dates))


def _squared_moves(sample: Sample, events: EventList | None) -> tuple[dict[str, SquaredMoves], dict[str, float]]:
    """The moves of the sample, under "", and of each holding that has events. Also those holdings' shares.

    A holding's share of the variance is (wᵢ·mean|rᵢ|/mean|Σ wr|)² in the recent rows.
    """
    measures, values = sample.measures, sample.as_seen
    usable = (measures[kind] for kind in KINDS if kind in measures and share_true(measures[kind] > 0) > LEAST_SHARE)
    moves = {"": SquaredMoves((values - values.mean()) ** 2, next(usable, None))}
    shares = {}
    if events and sample.portfolio and (own := sample.holding_moves) is not None:
        parts = own[-_RECENT_ROWS:, 0] * sample.portfolio.positions
        sizes = np.abs(parts).sum(axis=0) / np.abs(parts.sum(axis=1)).sum()
        for k, name in enumerate(map(str, sample.portfolio.names)):
            if name and name in events.tickers:
                moves[name], shares[name] = SquaredMoves(own[:, 0, k] ** 2, own[:, 1, k]), float(sizes[k] ** 2)
    return moves, shares


def guessed_effects(known: EventEffects | None, before: EventEffects | None = None) -> list[GridiiWarning]:
    """Warn of the topics, but for any that were known ``before``, of which the sample showed no event."""
    effects = known.effects if known else {}
    unseen = [topic for topic, effect in effects.items() if not (effect.seen or (before and topic in before.effects))]
    if not unseen:
        return []
    names = [f"{kind!r:.40} of {ticker!r:.30}" if ticker else f"{kind!r:.40}" for kind, ticker in unseen[:5]]
    text = f"The sample holds no past event of the kind {listed(names)}, so the factor for coming ones is a guess."
    return [GridiiWarning(f"{text} Add the past dates, and fit the whole history.")]


def with_events(sample: Sample, clock: Clock, known: EventEffects, keeps_shares: bool) -> Clock:
    """Give a clock that has its factors these events, and learn from the sample the effects of any new topics."""
    dates = joined(_start(sample, clock), _dates(sample, clock.name))
    moves, shares = _squared_moves(sample, known.events)
    known = with_timing(replace(known, shares=shares | known.shares if keeps_shares else shares), clock, dates, moves)
    return replace(clock, events=learnt(known, clock.event_steps(known, dates), clock.steps(dates), moves))


def learn_clock(sample: Sample, name: str, unit: float) -> tuple[Clock, Sample]:
    """Learn the named clock from a sample, and put the sample on it. A usual row has the length ``unit``.

    The factors are learnt from the steps without events, and the events' effects after them.
    """
    ends, began = _dates(sample, name), as_dates(sample.began)
    dates = ends if began is None else joined(began, ends)
    clock = replace(clock_for(name, dates), unit=unit)
    dates = joined(clock.date_before(ends), ends) if began is None else dates
    moves, shares = _squared_moves(sample, sample.events)
    if sample.events is None:
        clock, steps = clock.with_factors(dates, moves[""])
    else:
        known = with_timing(EventEffects(sample.events, shares=shares), clock, dates, moves)
        places = clock.event_steps(known, dates)
        clock, steps = clock.with_factors(dates, without_events(known, places, moves[""]))
        known = learnt(known, places, steps, moves)
        clock, steps = replace(clock, events=known), steps.with_events(known.multipliers(places, len(ends)))
    return clock, replace(sample, times=sample.times or Times(steps._replace(lengths=steps.lengths * unit), ends))
