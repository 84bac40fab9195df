"""Moving a fit's filter on to new returns.

Its events and predictors are brought up to date too. What was learnt stays, and a new topic gets its effect.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from gridii._text import counted, label_text, listed
from gridii._times import as_dates, as_times
from gridii.errors import DataError, GridiiWarning, OutlierWarning, ParameterError, SpacingWarning, StaleWarning
from gridii.markets.clock.base import Steps
from gridii.markets.clock.dates import in_zone_of
from gridii.markets.clock.events import EventEffects, EventList
from gridii.markets.fitting import new_rows
from gridii.markets.fitting.new_rows import Update
from gridii.markets.fitting.options import FitOptions
from gridii.markets.portfolio.holdings import Holdings
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.risk.calibration import MOST_AUTOCORRELATION, autocorrelation_of
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.sample_filter import State
from gridii.markets.series.foreknown import dates_needed, events_for
from gridii.markets.series.sample import Sample, Times
from gridii.markets.series.screening import STRONG_CORRELATION, check_returns
from gridii.markets.series.times import guessed_effects, in_terms_of, on_clock, with_events, with_times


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
    text = f"Dropped {counted(len(lost), 'saved event')} that the new list lacks"
    return merged, [f"{text}, from {label_text(first)}." for first in lost[:1]]


def _with_new_events(
    fit: FilteredSample, update: Update, events: Any, follows: bool, is_repositioned: bool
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
    dates = dates_needed(fit.labels if follows else update.new.labels)
    if follows and update.new.index.dtype == dates.dtype:
        dates = dates.append(update.new.index)
    if events is not None:
        named = replace(fit.sample, portfolio=update.new.portfolio)
        events, warnings = events_for(events, named, clock.name, dates, is_whole=not follows)
    if saved and events is None:
        events = saved.events
    elif saved and follows:
        events, notes = _merged(saved.events, events, clock.last_day(as_dates(fit.labels)), clock.last_day(dates))
    if saved and not is_repositioned and set(events.keys) == set(saved.events.keys):
        return fit, warnings, notes

    # A portfolio's fit keeps its holdings' last rows alone.
    evidence: Sample = fit.sample if not update.new.portfolio else update.past or update.new
    known = replace(saved, events=events) if saved else EventEffects(events, clock.bar_length)
    clock = with_events(evidence, clock, known, keeps_shares=not is_repositioned)
    warnings += guessed_effects(clock.events, saved) if events.days.max() > clock.last_day(dates) else []
    return fit.prepared(clock=clock), warnings, notes


def _with_new_predictors(new: FilteredSample, given: Any) -> tuple[FilteredSample, list[GridiiWarning]]:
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
    longer = (own.joined(by_name[own.name]) if own.name in by_name else own for own in prediction.predictors)
    joined = tuple(own.for_rows(dates) for own in longer)
    recent = dates_needed(new.labels)[-max(len(dates), 3) :]
    warnings = [warning for predictor in joined for warning in predictor.warnings(recent)]
    return new.prepared(prediction=replace(prediction, predictors=joined)), warnings


_LEAST_LIKENESS = 0.8
_SAME = 1e-4  # a restated return or measure differs by more than this share of its size


def _on_shared_rows(first: pd.Series, second: pd.Series) -> np.ndarray:
    return pd.concat([first, second], axis=1, join="inner").to_numpy().T


def _repositioned(old: FilteredSample, saved: Sample, past: Sample) -> tuple[FilteredSample, float, Portfolio]:
    """Give the fit in the scale of the ``past`` returns, that scale as a factor of variances, and their portfolio."""
    assert past.portfolio
    proxy = old.preparation.proxy
    if proxy and past.measures and proxy.kind not in past.measures:
        raise ParameterError("A fit cannot go from one holding to several, or back. Fit the new positions anew.")
    before, now = (pd.Series(sample.over_own_factors().values, sample.index) for sample in (saved, past))
    x, y = _on_shared_rows(before, now)
    if len(x) < min(new_rows.FEWEST_SHARED, len(before)):
        cause = f"share only {len(x)} returns with the fit's last, and {new_rows.FEWEST_SHARED} are needed"
        raise DataError(f"The new positions {cause}. Pass follows=True, or a longer history of each new holding.")
    variance = float(np.abs(y).sum() / np.abs(x).sum()) ** 2

    fitted = old.sample.portfolio.fitted_returns if old.sample.portfolio else None
    fitted = before if fitted is None or len(fitted.index.intersection(now.index)) < new_rows.FEWEST_SHARED else fitted
    likeness = float(np.corrcoef(_on_shared_rows(fitted, now))[0, 1])
    portfolio = replace(past.portfolio, fitted_returns=fitted, likeness=likeness)
    # The change in the autocorrelation is known far better than its level is from so few rows.
    autocorrelation = old.calibration.autocorrelation + autocorrelation_of(y) - autocorrelation_of(x)
    is_notable = old.calibration.autocorrelation or abs(autocorrelation) > STRONG_CORRELATION
    autocorrelation = min(max(autocorrelation, -MOST_AUTOCORRELATION), MOST_AUTOCORRELATION) if is_notable else 0.0
    calibration = replace(old.calibration.rescaled(variance), autocorrelation=autocorrelation)
    mean, centre = (float(x @ y / (x @ x)) * own for own in (old.preparation.mean, old.preparation.centre))
    proxy = proxy and replace(proxy, typical=variance * proxy.typical)
    preparation = replace(old.preparation, mean=mean, centre=centre, proxy=proxy)
    fit = FilteredSample(old.estimate.rescaled(variance), preparation, old.sample, inherited=calibration, age=old.age)
    return fit, variance, portfolio


def _on_steps(old: FilteredSample, new: Sample, times: Any = None, earlier: pd.Index | None = None) -> Sample:
    """Give the new returns their times, or their steps on the fit's clock, or else steps of the usual length.

    ``earlier`` are the labels that they follow, if they follow any.
    """
    if getattr(old.sample.labels, "tz", None) and getattr(new.labels, "tz", None):
        new = replace(new, labels=new.index.tz_convert(old.sample.index.tz))
    preparation = old.preparation
    usual = preparation.usual_length * old.estimate.delta
    if preparation.clock and times is not None:
        ends = cast(Times, with_times(new, times, usual=1.0).times).ends
        if not isinstance(ends, pd.DatetimeIndex):
            raise ParameterError("The fit's times are dates, and these are numbers. Give them as dates.")
        new = replace(new, labels=ends, began=as_times(times)[:1] if len(times) > len(new.values) else None)
        if (dates := as_dates(earlier)) is not None and in_zone_of(dates, new.index)[0] <= dates[-1]:
            raise DataError(f"follows=True needs times after {dates[-1]}, and these start earlier.")
    if preparation.clock and as_dates(new.labels) is not None:
        return on_clock(new, preparation.clock, earlier)
    if times is None and preparation.equal_spacing and not preparation.clock:
        return new
    if times is None:
        cause = f"The fit has {'a clock' if preparation.clock else 'unequal times'}, and the new returns have no times"
        warning = SpacingWarning(f"{cause}. Each is taken for a usual step, of the length {usual:.4g}. Pass times=.")
        steps = Steps.plain(np.full(len(new.values), usual))
        is_plain = preparation.equal_spacing and not (preparation.clock and preparation.clock.kind == "intraday")
        return replace(new, times=Times(steps, None), warnings=(*[warning] * (not is_plain), *new.warnings))
    times = as_times(times)
    if old.sample.times and old.sample.times.ends is not None:
        times = in_terms_of(old.sample.times.ends, times)
    elif isinstance(times, pd.DatetimeIndex):
        raise ParameterError("The fit's unit of time need not be a day. Give times as numbers, in the unit of delta.")
    return with_times(new, times, None if earlier is None else old.sample, usual)


def _first_difference(saved: Sample, past: Sample) -> str | None:
    """The label of the first ``past`` return that fills a gap, or else that is not as saved, if there is one."""
    count = min(len(saved.values), len(past.values))
    if not count:
        return None
    seen_before, seen_now = (sample.over_own_factors().values[-count:] for sample in (saved, past))
    differs = np.abs(seen_before - seen_now) > _SAME * np.abs(seen_before).mean()
    before, now = saved.measures, past.measures
    for kind in before.keys() & now.keys():
        differs |= ~np.isclose(before[kind][-count:], now[kind][-count:], rtol=_SAME, atol=0, equal_nan=True)
    labels = *past.index[~past.index.isin(saved.index)][:1], past.index[differs.argmax() - count]
    return label_text(labels[0]) if differs.any() else None


def _restated_state(old: FilteredSample, new: FilteredSample, update: Update, variance: float, row: int) -> State:
    """The filter's state before a ``row`` of the past, from its end, as if it had seen that past as it now stands.

    The filter is about linear. So it runs over the past from a typical state, and gets what the older rows left in the
    old state: that state less a like run over the saved returns, times the factor ``variance``.
    """
    saved, past = cast(Sample, update.saved), cast(Sample, update.past)
    saved = saved.rows(slice(-len(past.values), None))
    runs = [fit.continued(_on_steps(fit, sample)).run for fit, sample in ((old, saved), (new, past))]
    actual, as_saved, as_now = (run.state(row) for run in (old.run, *runs))

    def moved(actual: float, as_saved: float, as_now: float) -> float:
        return max(as_now + variance * (actual - as_saved), as_now / 2)

    recursion = map(moved, actual.recursion, as_saved.recursion, as_now.recursion)
    levels: Any = zip(actual[1:], as_saved[1:], as_now[1:], strict=True)
    return State(tuple(recursion), *(own[0] and moved(*own) for own in levels))


def _continued(old: FilteredSample, fit: FilteredSample, update: Update, variance: float, times: Any) -> FilteredSample:
    """Carry on from the old state, which is restated if the past is. ``fit`` is in the new positions' scale."""
    new, saved, past, _ = update
    state = old.run.state()
    earlier = old.sample.index[-1:] if old.labels is None else old.labels
    age = old.age + len(new.values)
    changed = _first_difference(saved, past) if saved and past else None
    if past and (changed is not None or fit is not old):
        repeats_last = not len(new.values)  # so that the result has a return to show
        state = _restated_state(old, fit, update, variance, row=-1 - repeats_last)
        if changed is not None and fit is old:
            new = new.noting(f"The rows from {changed} on differ from the saved ones, and replace them.")
        if isinstance(earlier, pd.DatetimeIndex) and earlier.dtype == past.index.dtype:
            earlier = earlier[earlier < past.index[0]].append(past.index)
        if repeats_last:
            kept = {name: getattr(new, name) for name in ("name", "notes", "history", "portfolio", "last_seen")}
            new = replace(past.rows(slice(-1, None)), labels=earlier[-1:], doubts=None, own_labels=None, **kept)
            earlier = earlier[:-1]
            if old.sample.times and not fit.preparation.clock:
                return fit.continued(replace(new, times=old.sample.rows(slice(-1, None)).times), state, earlier)
    if len(new.values) and len((new := _on_steps(fit, new, times, earlier)).values):
        return replace(fit.continued(new, state, None if old.labels is None else earlier), age=age)
    # The fit keeps its returns, and remembers the rows that gave no step, such as those of a holiday or a closure.
    portfolio = new.portfolio
    if portfolio and old.sample.portfolio and portfolio.has_the_rows_of(old.sample.portfolio):
        portfolio = old.sample.portfolio  # to the last digit
    sample = replace(old.sample, history=new.history, portfolio=portfolio, last_seen=new.last_seen)
    return replace(old, sample=sample, inherited=old.calibration)


def updated(
    old: FilteredSample, data: Any, options: FitOptions, follows: bool | None, as_table: bool = False
) -> FilteredSample:
    """Apply the old sample's estimate to the user's new returns or prices, with the doubts about them."""
    book, clock = old.sample.portfolio, old.preparation.clock
    if options.positions is not None and not book:
        raise ParameterError("Only a portfolio's fit takes new positions. Fit these prices with positions=.")
    options.clock = clock.name if clock else None
    times = options.times if options.times is None or np.ndim(options.times) else [options.times]
    found = options.read(data, old.sample, as_table)
    follows = new_rows.follows_on(old, found, times) if follows is None else follows
    events = options.events_of(found)
    saved_events = clock.events.events if clock and clock.events else None
    all_events = saved_events.joined(events) if saved_events and events else saved_events or events
    if isinstance(found, Holdings):
        assert book
        update = new_rows.of_book(book, found, follows, all_events, keeps=options.positions is None)
    else:
        update = new_rows.of_series(old, found, follows, all_events)
    if len(update.new.values) or not follows:
        check_returns(update.new, least=1)
    fit, variance, portfolio = old, 1.0, update.new.portfolio
    if book and portfolio and portfolio.held == book.held:
        portfolio = replace(portfolio, fitted_returns=book.fitted_returns, likeness=book.likeness)
    elif update.saved and update.past and book:
        fit, variance, portfolio = _repositioned(old, update.saved, update.past)
    update = update._replace(new=replace(update.new, portfolio=portfolio))
    fit, of_events, notes = _with_new_events(fit, update, events, follows, is_repositioned=fit is not old)
    update = update._replace(new=update.new.noting(*notes))
    new = _continued(old, fit, update, variance, times) if follows else fit.continued(_on_steps(fit, update.new, times))
    new, of_predictors = _with_new_predictors(new, options.predictors or ())
    warnings = [*update.new.warnings]
    if portfolio and portfolio.likeness < _LEAST_LIKENESS:
        cause = f"their returns have a correlation of {portfolio.likeness:.2f} with those of the fitted positions"
        warnings.append(StaleWarning(f"The positions have changed too much: {cause}. Fit them on the whole history."))
    warnings += [*of_events, *of_predictors]
    if len(update.new.values):
        warnings += new_rows.date_warnings(old, new.sample, follows)
        warnings += [*new.sample.warnings, *new_rows.size_warnings(new)]
    whole = update.whole
    (fit.continued(_on_steps(fit, whole)) if whole and whole.doubts is not None else new).refuse_ambiguous_moves()
    passing = (StaleWarning, OutlierWarning) if len(update.new.values) else StaleWarning  # which are judged anew
    lasting = tuple(warning for warning in new.estimate.warnings if not isinstance(warning, passing))
    warnings.sort(key=lambda warning: isinstance(warning, StaleWarning))
    return replace(new, estimate=replace(new.estimate, warnings=lasting).with_warnings(*warnings))
