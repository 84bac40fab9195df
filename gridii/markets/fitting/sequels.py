"""An update's returns: the saved rows and the new ones are joined, and take the path that a whole sample takes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from gridii.errors import DataError, GridiiWarning
from gridii.markets.clock.events import EventList
from gridii.markets.portfolio.holdings import Holdings
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.portfolio.samples import summed
from gridii.markets.portfolio.screening import named_warnings
from gridii.markets.readers.history import RETURN, VARIANCE, History
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.conversion import sample_of
from gridii.markets.series.doubtful import screened
from gridii.markets.series.joining import joined
from gridii.markets.series.sample import Sample
from gridii.tables.table import naming

FEWEST_SHARED = 60  # rows, over which two sets of positions can be compared


class Sequel(NamedTuple):
    new: Sample  # the returns after the saved ones, with all that the next update needs. There may be none
    saved: Sample | None = None  # the last returns as the fit saw them, if they can be compared
    past: Sample | None = None  # the same stretch as it stands now
    whole: Sample | None = None  # that stretch and the new returns


def series_sequel(old: FilteredSample, new: History, follows: bool, events: EventList | None) -> Sequel:
    """Make the returns of one asset's new rows."""
    saved = (old.sample.history or History({RETURN: old.sample.values})).rows(slice(-REMEMBERED, None))
    if not follows:
        return Sequel(sample_of(screened(new, events), dated=old.preparation.clock is not None))
    if not len(new):
        return Sequel(sample_of(saved, 0))
    if saved.are_prices != new.are_prices:
        return Sequel(_across_kinds(saved, new, events))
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
    return Sequel(sample, sample_of(saved), sample_of(history.rows(slice(len(history) - count))), sample_of(history))


def _across_kinds(saved: History, new: History, events: EventList | None) -> Sample:
    """Go on from prices with returns, or from returns with prices, which must then start at a saved row."""
    history, count, *_ = joined(
        saved.as_returns() if len(saved) > 1 else saved, replace(new, columns={RETURN: new.values})
    )
    if new.are_prices and count == len(new):
        if str(new.index[0]) != str(saved.index[-1]):
            raise DataError(
                "The fit was made from returns, so the price before these is not known. Start the prices with the row "
                f"of the fit's last return, at {saved.index[-1]}."
            )
        count -= 1
    if history.dates is not None and isinstance(saved.labels, pd.DatetimeIndex):
        shared = min(len(new), len(history))
        new = replace(new.rows(slice(-shared, None)), labels=history.index[-shared:], dates=history.dates[-shared:])
    return replace(sample_of(screened(new, events), count), began=None)


def book_sequel(book: Portfolio, holdings: Holdings, follows: bool, events: EventList | None, keeps: bool) -> Sequel:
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
        return Sequel(whole, before, whole) if sizes != held else Sequel(whole)
    try:
        is_new = whole.index > before.index[-1]
    except TypeError:
        raise DataError("These rows are not dated as the fit's are. Give them dates in the fit's zone.") from None
    all_warnings = *named_warnings(warnings), *whole.warnings
    new_sample = replace(whole.rows(is_new), warnings=all_warnings, last_seen=whole.last_seen)
    return Sequel(new_sample, before, whole.rows(~is_new), whole)
