"""An update's returns: the saved rows and the new ones are joined, and take the path that a whole sample takes."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from gridii.errors import DataError, GridiiWarning
from gridii.markets.portfolio.holdings import Holdings, name_text, read_holdings
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.portfolio.samples import summed, with_remarks
from gridii.markets.portfolio.screening import named_warnings
from gridii.markets.readers.history import RETURN, VARIANCE, History
from gridii.markets.readers.options import ReadOptions
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.conversion import as_history, sample_of
from gridii.markets.series.joining import joined
from gridii.markets.series.sample import Sample

FEWEST_SHARED = 60  # rows, over which two sets of positions can be compared


class Sequel(NamedTuple):
    new: Sample  # the returns after the saved ones, with all that the next update needs. There may be none
    saved: Sample | None = None  # the last returns as the fit saw them, if they can be compared
    past: Sample | None = None  # the same stretch as it stands now


def series_sequel(old: Sample, data: Any, follows: bool, dated: bool) -> Sequel:
    """Read one asset's new rows."""
    saved = (old.history or History({RETURN: old.values})).rows(slice(-REMEMBERED, None))
    new = as_history(data, saved, needs_dates=dated)
    if follows and not len(new):
        return Sequel(sample_of(saved, 0))
    if not follows:
        new = new.mended()
        return Sequel(sample_of(new.dated() if dated else new))
    if saved.are_prices != new.are_prices:
        return Sequel(_across_kinds(saved, new))
    history, count, warnings = joined(saved, new)
    sample = sample_of(history, count)
    for kind, column in {"range": "high", "realized variance": VARIANCE}.items():
        if column not in new.columns:  # a measure that only the saved rows have is none of the new ones'
            sample.measures.pop(kind, None)
    if history.dates is None or not isinstance(old.labels, pd.DatetimeIndex):
        sample = dataclasses.replace(sample, labels=None if new.labels is None else new.labels[len(new) - count :])
    sample = dataclasses.replace(sample, began=None, warnings=(*warnings, *sample.warnings))
    return Sequel(sample, sample_of(saved), sample_of(history.rows(slice(len(history) - count))))


def _across_kinds(saved: History, new: History) -> Sample:
    """Go on from prices with returns, or from returns with prices, which must then start at a saved row."""
    history, count, _ = joined(
        saved.as_returns() if len(saved) > 1 else saved, dataclasses.replace(new, columns={RETURN: new.values})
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
        new = dataclasses.replace(
            new.rows(slice(-shared, None)), labels=history.index[-shared:], dates=history.dates[-shared:]
        )
    return dataclasses.replace(sample_of(new.mended(), count), began=None)


def book_sequel(old: Sample, data: Any, follows: bool, positions: Any) -> Sequel:
    """Read the holdings' new rows, and sum them with the old positions or with new ones. A holding may have none."""
    book: Portfolio | None = old.portfolio
    assert book
    saved = {name: book.history(column) for column, name in enumerate(book.names)}
    rules = dict(zip(book.names, book.measure_rules, strict=True))
    held = dict(zip(book.names, book.positions.tolist(), strict=True))
    holdings = data if isinstance(data, Holdings) else read_holdings(data, positions, ReadOptions(), book)
    sizes = holdings.positions
    is_about_them = holdings.histories or saved.keys() & set(holdings.names)
    holdings.require([name for name in sizes if not (follows and name in saved and is_about_them)])

    histories = {}
    new_rows: dict[Hashable, int] = {}
    warnings: dict[str, Sequence[GridiiWarning]] = {}
    for name in sizes:
        new = holdings.histories.get(name)
        if new is None:
            histories[name], new_rows[name] = saved[name], 0
        elif follows and name in saved:
            if saved[name].are_prices != new.are_prices:
                raise DataError(
                    f"Holding {name_text(name)}: Only one of the fit and these rows has prices. Pass the fit's kind."
                )
            histories[name], new_rows[name], warnings[str(name)] = joined(saved[name], new)
        elif follows and name not in saved and len(new) <= FEWEST_SHARED:
            raise DataError(f"Holding {name_text(name)}: It is new to the fit. Pass over {FEWEST_SHARED} of its rows.")
        else:
            histories[name] = new.mended()
    whole = with_remarks(summed(histories, sizes, rules, 1, new_rows if follows else None), holdings, book.riskless)
    before = summed(saved, held, rules, 1, dict.fromkeys(held, 0)) if follows or sizes != held else None
    if not follows:
        return Sequel(whole, before, whole if before else None)

    assert before
    try:
        is_new = whole.index > before.index[-1]
    except TypeError:
        raise DataError("These rows are not dated as the fit's are. Give them dates in the fit's zone.") from None
    new_sample = dataclasses.replace(whole.rows(is_new), warnings=(*named_warnings(warnings), *whole.warnings))
    return Sequel(new_sample, before, whole.rows(~is_new))
