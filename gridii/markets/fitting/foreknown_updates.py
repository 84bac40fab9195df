"""Bringing a fit's events and predictors up to date. What was learnt stays, and a new topic gets its effect."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridii._text import counted, label_text, listed
from gridii._times import as_dates
from gridii.errors import GridiiWarning, ParameterError
from gridii.markets.clock.events import EventEffects, EventList
from gridii.markets.fitting.sequels import Sequel
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.foreknown import dates_needed, events_for
from gridii.markets.series.sample import Sample
from gridii.markets.series.times import guessed_effects, with_events


def _merged(saved: EventList, new: EventList, today: int, last_day: int) -> tuple[EventList, list[str]]:
    """Add the new events, and note any that go.

    Dates after the new rows' ``last_day`` replace their topic's coming ones, since a report may have been moved.
    """
    is_replaced = np.zeros(len(saved), bool)
    for topic in new.topics.keys() & saved.topics.keys():
        is_replaced[saved.topics[topic]] = new.days[new.topics[topic]].max() > last_day
    merged = saved.rows(~is_replaced | (saved.days <= today)).joined(new)
    kept = set(merged.keys)
    lost = saved.dates[[key not in kept for key in saved.keys]]
    if not len(lost):
        return merged, []
    return merged, [f"Dropped {counted(len(lost), 'saved event')} that the new list lacks, from {label_text(lost[0])}."]


def with_new_events(
    fit: FilteredSample, sequel: Sequel, events: Any, follows: bool, is_repositioned: bool
) -> tuple[FilteredSample, list[GridiiWarning], list[str]]:
    """The fit with these events, and with its holdings' shares under new positions, and any warnings and notes.

    If all is as it was, it is the same fit.
    """
    clock = fit.preparation.clock
    if events is None and not (clock and clock.events and is_repositioned):
        return fit, [], []
    if not (clock and clock.counts_rows):
        raise ParameterError("Events need a fit on the market's clock. Fit the whole history again, with events=.")
    saved = clock.events
    warnings: list[GridiiWarning] = []
    notes: list[str] = []
    # The rows around today show the events' terms and the trading days.
    dates = dates_needed(fit.labels if follows else sequel.new.labels)
    if follows and sequel.new.index.dtype == dates.dtype:
        dates = dates.append(sequel.new.index)
    if events is not None:
        named = replace(fit.sample, portfolio=sequel.new.portfolio)
        events, warnings = events_for(events, named, clock.name, dates, is_whole=not follows)
    if saved and events is None:
        events = saved.events
    elif saved and follows:
        events, notes = _merged(saved.events, events, clock.last_day(as_dates(fit.labels)), clock.last_day(dates))
    if saved and not is_repositioned and set(events.keys) == set(saved.events.keys):
        return fit, warnings, notes

    # A portfolio's fit keeps its holdings' last rows alone.
    evidence: Sample = fit.sample if not sequel.new.portfolio else sequel.past or sequel.new
    known = replace(saved, events=events) if saved else EventEffects(events, clock.bar_length)
    clock = with_events(evidence, clock, known, keeps_shares=not is_repositioned)
    warnings += guessed_effects(clock.events, saved) if events.days.max() > clock.last_day(dates) else []
    return fit.prepared(clock=clock), warnings, notes


def with_new_predictors(new: FilteredSample, given: Any) -> tuple[FilteredSample, list[GridiiWarning]]:
    """Join the given values to the saved ones, and warn of what the new rows still lack."""
    prediction = new.preparation.prediction
    names = [predictor.name for predictor in prediction.predictors] if prediction else []
    by_name = {names[0] if len(names) == len(given) == 1 else own.name: own for own in given}
    for name in by_name.keys() - names:
        known = f"Its own are {listed(list(map(repr, names)))}" if names else "It has none"
        raise ParameterError(f"The fit has no predictor {name!r}. {known}. To add one, fit the whole history again.")
    if prediction is None:
        return new, []
    dates = dates_needed(new.sample.labels)
    joined = tuple(
        (own.joined(by_name[own.name]) if own.name in by_name else own).for_rows(dates) for own in prediction.predictors
    )
    recent = dates_needed(new.labels)[-max(len(dates), 3) :]
    warnings = [warning for predictor in joined for warning in predictor.warnings(recent)]
    return new.prepared(prediction=replace(prediction, predictors=joined)), warnings
