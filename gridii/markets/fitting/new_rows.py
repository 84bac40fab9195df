"""An update's returns: the saved rows and the new ones are joined, and take the path that a whole sample takes.

The new returns are checked against the fit, however few they are.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridii._lengths import are_unit
from gridii._text import label_text
from gridii._times import as_dates, as_times
from gridii.cogarch.statistics.timed_fit import levelled
from gridii.errors import DataError, GridiiWarning, StaleWarning
from gridii.markets.clock.daily import DailyClock
from gridii.markets.clock.dates import in_zone_of
from gridii.markets.clock.events import EventList
from gridii.markets.portfolio.holdings import Holdings
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.portfolio.samples import named_warnings, summed
from gridii.markets.readers.history import RETURN, VARIANCE, History
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.conversion import sample_of
from gridii.markets.series.doubtful import screened
from gridii.markets.series.joining import joined
from gridii.markets.series.sample import Sample
from gridii.markets.series.screening import OTHER_UNITS, outlier_warnings, repeated_dates
from gridii.markets.series.times import in_terms_of
from gridii.tables.table import naming

FEWEST_SHARED = 60  # rows, over which two sets of positions can be compared


class Update(NamedTuple):
    """The new returns, and the saved ones that they overlap."""

    new: Sample  # the returns after the saved ones, with all that the next update needs. There may be none
    saved: Sample | None = None  # the last returns as the fit saw them, if they can be compared
    past: Sample | None = None  # the same stretch as it stands now
    whole: Sample | None = None  # that stretch and the new returns


def of_series(old: FilteredSample, new: History, follows: bool, events: EventList | None) -> Update:
    """Make the returns of one asset's new rows."""
    saved = (old.sample.history or History({RETURN: old.sample.values})).rows(slice(-REMEMBERED, None))
    if not follows:
        return Update(sample_of(screened(new, events), dated=old.preparation.clock is not None))
    if not len(new):
        return Update(sample_of(saved, 0))
    if saved.are_prices != new.are_prices:
        return Update(_across_kinds(saved, new, events))
    history, count, _, warnings = joined(saved, new, events)
    sample = sample_of(history, count)
    for kind, column in {"range": "high", "realized variance": VARIANCE}.items():
        if column not in new.columns:  # a measure that only the saved rows have is none of the new ones'
            sample.measures.pop(kind, None)
    own = None if new.labels is None else new.labels[len(new) - count :]
    if history.dates is None or not isinstance(old.sample.labels, pd.DatetimeIndex):
        sample = replace(sample, labels=own)
    elif old.sample.own_labels is not None:
        sample = replace(sample, own_labels=own)
    sample = replace(sample, began=None, warnings=(*warnings, *sample.warnings))
    return Update(sample, sample_of(saved), sample_of(history.rows(slice(len(history) - count))), sample_of(history))


def _across_kinds(saved: History, new: History, events: EventList | None) -> Sample:
    """Go on from prices with returns, or from returns with prices, which must then start at a saved row."""
    earlier = saved.as_returns() if len(saved) > 1 else saved
    history, count, *_ = joined(earlier, replace(new, columns={RETURN: new.values}))
    if new.are_prices and count == len(new):
        if str(new.index[0]) != str(saved.index[-1]):
            cause = "The fit was made from returns, so the price before these is not known"
            raise DataError(f"{cause}. Start the prices with the row of the fit's last return, at {saved.index[-1]}.")
        count -= 1
    if history.dates is not None and isinstance(saved.labels, pd.DatetimeIndex):
        shared = min(len(new), len(history))
        new = replace(new.rows(slice(-shared, None)), labels=history.index[-shared:], dates=history.dates[-shared:])
    return replace(sample_of(screened(new, events), count), began=None)


def of_book(book: Portfolio, holdings: Holdings, follows: bool, events: EventList | None, keeps: bool) -> Update:
    """Sum the holdings' rows, of which one may have none. If the user ``keeps`` quantities, they are valued anew."""
    saved, held = book.histories, book.held
    rules = dict(zip(book.names, book.measure_rules, strict=True))
    sizes = dict(holdings.positions)
    is_about_them = holdings.histories or saved.keys() & set(holdings.names)
    holdings.require([name for name in sizes if not (follows and name in saved and is_about_them)])
    histories = {}
    new_rows: dict[Hashable, int] = {}
    warnings: dict[str, Sequence[GridiiWarning]] = {}
    for name in sizes:
        new = holdings.histories.get(name)
        growth = new.values[-1] / saved[name].values[-1] if new and keeps and book.are_shares else 1.0
        with naming(name):
            if new is None:
                histories[name], new_rows[name] = saved[name], 0
            elif follows and name in saved:
                if saved[name].are_prices != new.are_prices:
                    raise DataError("Only one of the fit and these rows has prices. Pass the fit's kind.")
                histories[name], new_rows[name], growth, warnings[str(name)] = joined(saved[name], new, events, name)
            elif follows and len(new) <= FEWEST_SHARED:
                raise DataError(f"It is new to the fit. Pass over {FEWEST_SHARED} of its rows.")
            else:
                histories[name] = screened(new, events, name)
        sizes[name] *= growth if keeps and book.are_shares else 1.0
    cash = tuple(dict.fromkeys([*book.riskless, *holdings.riskless]))
    now = Holdings(sizes, histories, [], cash, holdings.notes, book.are_shares if keeps else holdings.are_shares)
    whole = summed(now, rules, new_rows if follows else None)
    before = summed(Holdings(held, saved, []), rules, dict.fromkeys(held, 0))
    if not follows:
        return Update(whole, before, whole) if sizes != held else Update(whole)
    try:
        is_new = whole.index > before.index[-1]
    except TypeError:
        raise DataError("These rows are not dated as the fit's are. Give them dates in the fit's zone.") from None
    all_warnings = *named_warnings(warnings), *whole.warnings
    new_sample = replace(whole.rows(is_new), warnings=all_warnings, last_seen=whole.last_seen)
    return Update(new_sample, before, whole.rows(~is_new), whole)


_FEWEST_STEPS = 3  # that show a spacing
_OTHER_SPACING = 1.8  # the ratio from which two spacings differ
# New data follow a gap if they start later than both of these after the old.
_LONGEST_CLOSURE = pd.Timedelta(days=12)
_MISSED_STEPS = 1.8
_OPENING = 80  # returns that are compared with the volatility at the start
_SMALL = 1 / 3  # volatilities, below which a return's chance is about its size
_UNLIKELY = 1e-3  # the chance of returns so small, below which they are doubted
_MEAN_SIZE = math.sqrt(2 / math.pi)  # a mean absolute return, in volatilities
_WILD_SIZES = 15.0  # which is twelve volatilities


def _spacing(labels: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The usual time between the labels, which is among the shorter gaps, since the longer ones are closures."""
    gaps = np.diff(labels[-1000:].to_numpy("datetime64[us]"))
    return pd.Timedelta(np.sort(gaps)[len(gaps) // 3]) if len(gaps) >= _FEWEST_STEPS else None


def _longest_wait(dates: pd.DatetimeIndex) -> pd.Timedelta:
    """The longest time from the last of a fit's dates to a new one that leaves no gap."""
    return max(_LONGEST_CLOSURE, _MISSED_STEPS * (_spacing(dates) or pd.Timedelta(days=31)))


def follows_on(old: FilteredSample, found: History | Holdings, times: Any) -> bool:
    """Whether new rows start among the fit's last or soon after, and go beyond them."""
    history = max(found.histories.values(), key=len, default=None) if isinstance(found, Holdings) else found
    before, after = as_dates(old.labels), history.dates if history else None
    if times is not None and old.sample.times and (ends := old.sample.times.ends) is not None:
        return bool(in_terms_of(ends, as_times(times))[0] >= ends[-1])
    if before is None or after is None:
        return False
    after = in_zone_of(before, after)
    return bool(before[-_OPENING:][0] <= after[0] <= before[-1] + _longest_wait(before) and before[-1] < after[-1])


def date_warnings(old: FilteredSample, new: Sample, follows: bool) -> list[GridiiWarning]:
    """Refuse new dates at another spacing, and doubt those that follow a gap."""
    warnings = list[GridiiWarning](repeated_dates(new))
    before, after = as_dates(old.labels), as_dates(new.labels)
    clock = old.preparation.clock
    counts_rows = clock.counts_rows if clock else not new.times or new.times.ends is None  # else any gap will do
    if before is None or after is None or not counts_rows:
        return warnings
    old_step, new_step = _spacing(before), _spacing(after)
    if old_step and new_step and max(old_step, new_step) > _OTHER_SPACING * min(old_step, new_step):
        raise DataError(f"The fit is for returns {old_step} apart, and these are {new_step} apart. Fit them anew.")
    wait = clock.next_dates(before, 2)[-1] - before[-1] if isinstance(clock, DailyClock) else _longest_wait(before)
    if follows and (gap := in_zone_of(before, after)[0] - before[-1]) > wait:  # one day may be an unknown holiday
        text = f"There is a gap of {gap.days:,} days after {label_text(before[-1])}, so the volatility is stale."
        warnings.append(StaleWarning(f"{text} Pass any rows in between too."))
    return warnings


def size_warnings(new: FilteredSample) -> Iterator[GridiiWarning]:
    """Refuse returns in other units than the fit's, and warn of outliers. Holdings are screened for those one by one.

    The first returns are compared with the volatility at the start, which they have not yet moved.
    """
    sample = new.sample
    volatilities = np.sqrt(new.run.variances / new.steps.lengths)
    sizes = np.abs(levelled(new.adjusted.values, new.steps.lengths))
    opening = np.abs(levelled(sample.values / new.steps.factors, new.steps.lengths))[:_OPENING] / volatilities[0]
    largest, typical = np.quantile(opening, [1, 0.75])
    long_enough = are_unit(new.steps.lengths) or new.steps.lengths.sum() > _OPENING  # else most returns may be tiny
    all_small = 0 < largest < _SMALL and largest ** np.count_nonzero(opening) < _UNLIKELY and len(opening) > 2
    are_prices = sample.portfolio.last_bars if sample.portfolio else sample.history and sample.history.are_prices
    too_large = typical > OTHER_UNITS * (1 if len(opening) > 2 else 2)
    if not are_prices and (too_large or (long_enough and all_small and typical < 1 / OTHER_UNITS)):
        cause = f"The new returns are {typical:.3g} times the size of the fit's, as if in other units, such as percent"
        raise DataError(f"{cause}. Convert them, or fit them anew. For prices, pass a frame with a column close.")
    return outlier_warnings(sample, sizes / volatilities / _MEAN_SIZE * (not sample.portfolio), _WILD_SIZES)
