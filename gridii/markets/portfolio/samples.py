"""A portfolio's sample: the sum of position × simple return."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np

from gridii._text import counted, label_text
from gridii.errors import DataError, GridiiWarning
from gridii.markets.portfolio.holdings import Holdings, name_text, read_holdings
from gridii.markets.portfolio.panel import Aligned, Panel, Rule, align, panel_of
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.portfolio.screening import (
    gaps,
    lag_warnings,
    late_start,
    named_notes,
    named_warnings,
    percent_warnings,
    stopped,
)
from gridii.markets.portfolio.variance import MEMORY, portfolio_measures
from gridii.markets.readers.history import History
from gridii.markets.readers.options import ReadOptions
from gridii.markets.readers.table import naming
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.conversion import sample_of
from gridii.markets.series.proxy import COMBINED, choose_proxy
from gridii.markets.series.sample import HoldingMoves, Sample
from gridii.markets.series.screening import check_returns, screen_data

_FEWEST_COMMON = 250  # steps, which any estimate needs


def portfolio_sample(data: Any, positions: Any) -> Sample:
    """Make the sample of the user's holdings, which may be read already."""
    holdings = data if isinstance(data, Holdings) else read_holdings(data, positions, ReadOptions())
    holdings.require(list(holdings.positions))
    histories = {name: history.mended() for name, history in holdings.histories.items()}
    sample = with_remarks(summed(histories, holdings.positions, {}, _FEWEST_COMMON), holdings)
    unused = len(holdings.names) - len(holdings.positions)
    return sample.noting(f"Left out {counted(unused, 'holding')} without a position.") if unused > 0 else sample


def with_remarks(sample: Sample, holdings: Holdings, riskless: tuple[str, ...] = ()) -> Sample:
    """Add what was found on reading the positions. Cash is remembered, beside any that was ``riskless`` before."""
    assert sample.portfolio
    cash = tuple(dict.fromkeys([*riskless, *map(str, holdings.riskless)]))
    return dataclasses.replace(
        sample.noting(*holdings.notes), portfolio=dataclasses.replace(sample.portfolio, riskless=cash)
    )


def summed(
    histories: dict[Hashable, History],
    positions: dict[Hashable, float],
    known_rules: dict[Hashable, Rule],
    fewest: int,
    new_rows: dict[Hashable, int] | None = None,
) -> Sample:
    """Sum the holdings' returns, which must give the ``fewest`` steps, unless none has so many.

    Each holding is checked as a single series is, and its measure is chosen unless it has one of the ``known_rules``.
    In an update, only each one's ``new_rows`` are checked.
    """
    names = list(map(str, positions))
    kinds = {history.are_prices: name for name, history in histories.items()}
    if len(kinds) > 1:
        raise DataError(
            f"The holding {name_text(kinds[True])} is given as prices, and {name_text(kinds[False])} as returns. Give "
            "prices for all, or returns for all."
        )
    are_prices = True in kinds
    samples = [sample_of(histories[name]) for name in positions]
    rules = []
    own_warnings = {}
    for name, sample in zip(positions, samples, strict=True):
        with naming(name):
            rule, own_warnings[str(name)] = _checked(sample, known_rules.get(name, ()), (new_rows or {}).get(name))
        rules.append(rule)

    sizes = np.array(list(positions.values()))
    panel, last_dates, zone_warnings = panel_of(samples, rules, names)
    aligned = align(panel, sizes, has_first_prices=are_prices)
    if len(aligned.rows) < max(min(fewest, max(len(sample.values) for sample in samples)), 1):
        raise _too_few_dates(panel, names, len(aligned.rows))
    since = aligned.first_row
    remarks: list[str | GridiiWarning] = [*zone_warnings, *stopped(panel, aligned, names)]
    if new_rows is None:
        remarks += [*late_start(panel, aligned, names), *lag_warnings(aligned, names)]
        remarks += () if are_prices else percent_warnings(panel, aligned, sizes, names)
    else:
        since = max(since, len(panel.labels) - max(new_rows.values(), default=0))
    remarks = [*gaps(panel, aligned, names, since), *named_notes(histories), *remarks]

    recent = panel.rows(slice(_first_remembered(panel, aligned), None))
    last_bars = tuple(histories[name].bars()[:, -REMEMBERED:].copy() for name in positions) if are_prices else None
    return Sample(
        values=(np.expm1(aligned.returns) if are_prices else aligned.returns) @ sizes,
        labels=panel.labels[aligned.rows],
        name="portfolio" if len(names) > 1 else samples[0].name,
        notes=tuple(remark for remark in remarks if isinstance(remark, str)),
        measures=_measures(rules, sizes, aligned),
        began=panel.labels[aligned.first_row - 1 : aligned.first_row] if are_prices else None,
        portfolio=Portfolio(tuple(positions), sizes, tuple(rules), recent, last_bars, last_dates),
        holding_moves=HoldingMoves(aligned.returns, aligned.measures),
        warnings=(*named_warnings(own_warnings), *(remark for remark in remarks if isinstance(remark, GridiiWarning))),
    )


def _checked(sample: Sample, rule: Any, new_rows: int | None) -> tuple[Rule, list[GridiiWarning]]:
    """Give a holding's rule, which is chosen if it is (), and the warnings about its new rows or else about all."""
    assert sample.history is not None
    if new_rows == 0:
        return rule, []
    new = sample if new_rows is None else sample_of(sample.history, new_rows)
    check_returns(new, least=2 if rule == () else 1)
    warnings = [*screen_data(new, sample.values[: -len(new.values)]), *new.warnings]
    if rule != ():
        return rule, warnings
    proxy, _, remarks = choose_proxy(sample, 0.0, np.ones(len(sample.values)))
    return (proxy.kind, proxy.power) if proxy else None, [*warnings, *remarks.warnings]


def _measures(rules: list[Rule], positions: np.ndarray, aligned: Aligned) -> dict[str, np.ndarray]:
    """The measure of the portfolio's variance by its kind. A single holding keeps its own."""
    if not any(rules):
        return {}
    if rules[0] and len(rules) == 1:
        return {rules[0][0]: aligned.measures[:, 0] * positions[0] ** 2}
    return {COMBINED: portfolio_measures(aligned.returns, aligned.measures, aligned.midrange_gaps, positions)}


def _first_remembered(panel: Panel, aligned: Aligned) -> int:
    """The panel's first row to keep: far enough back for the averages, and for each holding's last price."""
    lasts = len(panel.labels) - 1 - (~np.isnan(panel.returns[::-1])).argmax(axis=0)
    return int(min(aligned.rows[-MEMORY] if len(aligned.rows) > MEMORY else max(aligned.first_row - 1, 0), lasts.min()))


def _too_few_dates(panel: Panel, names: list[str], common: int) -> DataError:
    present = ~np.isnan(panel.returns)
    column = int(present.sum(axis=0).argmin())
    own = panel.labels[present[:, column]]
    return DataError(
        f"The holdings have too few dates in common, which give {counted(common, 'return')}. "
        f"{name_text(names[column])} has the fewest prices, from {label_text(own[0])} to {label_text(own[-1])}. Add "
        "prices for it, or move its position to a like holding."
    )
