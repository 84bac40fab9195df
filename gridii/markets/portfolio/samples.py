"""A portfolio's sample: the sum of position × simple return, from the first prices or from later ones."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from gridii._text import counted, label_text
from gridii.errors import DataError, GridiiWarning
from gridii.markets.portfolio.holdings import checked_positions, holding_sample, name_text, naming, split_holdings
from gridii.markets.portfolio.panel import Aligned, Panel, Rule, panel_of
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.portfolio.screening import gaps, lag_warnings, late_start, named_warnings
from gridii.markets.portfolio.variance import MEMORY, portfolio_measures
from gridii.markets.series.bars import Bars
from gridii.markets.series.checks import check_returns
from gridii.markets.series.prices import NoReturnError
from gridii.markets.series.proxy import COMBINED, choose_proxy
from gridii.markets.series.sample import Sample
from gridii.markets.series.screening import screen_data

_ONLY_NAME = "asset"  # of a single holding
_FEWEST_COMMON = 250  # steps, which any estimate needs


class _Holding(NamedTuple):
    sample: Sample
    warnings: list[GridiiWarning]


def _last_row(portfolio: Portfolio, column: int) -> Sample:
    """A holding's last return, for its later prices to go on from."""
    row = np.flatnonzero(~np.isnan(portfolio.recent.returns[:, column]))[-1:]
    bars = Bars({}, portfolio.last_bars[column]) if portfolio.last_bars else None
    return Sample(portfolio.recent.returns[row, column], portfolio.recent.labels[row], bars=bars)


def _later_holding(portfolio: Portfolio, column: int, data: Any, follows: bool) -> _Holding:
    after = _last_row(portfolio, column) if follows else None
    try:
        sample = holding_sample(data, portfolio.last_bars is not None, after)
    except NoReturnError:
        if after is None:
            raise
        return _Holding(dataclasses.replace(after.rows(slice(0)), bars=after.bars), [])  # on holiday
    check_returns(sample, least=1)
    if after and sample.index[0] <= after.index[-1] and sample.index.dtype.kind == "M":
        raise DataError(f"follows=True needs returns after {label_text(after.index[-1])}, and these start earlier.")
    if after and sample.index.dtype.kind in "iu":  # each new frame may count its rows from 0
        sample = dataclasses.replace(sample, labels=sample.index - sample.index[0] + portfolio.recent.labels[-1] + 1)
    earlier = portfolio.recent.returns[:, column]
    warnings = [*screen_data(sample, earlier[~np.isnan(earlier)]), *(sample.bars.warnings if sample.bars else ())]
    return _Holding(sample, warnings)


def later_sample(portfolio: Portfolio, data: Any, follows: bool) -> Sample:
    """Make the sample of the same positions from other prices, which may follow the recent ones."""
    holdings = split_holdings(data) or {portfolio.names[0]: data}
    found = []
    for column, name in enumerate(portfolio.names):
        if name not in holdings:
            raise DataError(f"There are no prices for the position {name_text(name)}. Pass those of all holdings.")
        with naming(name):
            found.append(_later_holding(portfolio, column, holdings[name], follows))
    return _summed(portfolio, found, portfolio.recent if follows else None, fewest=1)


def _summed(portfolio: Portfolio, holdings: list[_Holding], earlier: Panel | None, fewest: int) -> Sample:
    """Sum the holdings' returns after any ``earlier`` rows, which must give the ``fewest`` steps or more."""
    names = list(map(str, portfolio.names))
    samples = [holding.sample for holding in holdings]
    are_prices = portfolio.last_bars is not None
    panel = panel_of(samples, portfolio.measure_rules, names, earlier)
    aligned = portfolio.aligned(panel, has_first_prices=are_prices or earlier is not None)
    since = aligned.first_row
    if earlier:
        since = panel.labels.get_loc(earlier.labels[portfolio.aligned(earlier, False).rows[-1]]) + 1
    is_new = aligned.rows >= since
    if is_new.sum() < min(fewest, max(len(sample.values) for sample in samples)) or not is_new.any():
        raise _too_few_dates(panel, names, int(is_new.sum()))

    simple_returns = np.expm1(aligned.returns) if are_prices else aligned.returns
    measures = {kind: values[is_new] for kind, values in _measures(portfolio, aligned).items()}
    remarks = [*gaps(panel, aligned, names, since)]
    if not earlier:
        remarks += [*late_start(panel, aligned, names), *lag_warnings(aligned, names)]
    own_warnings = named_warnings({name: holding.warnings for name, holding in zip(names, holdings, strict=True)})
    moved_on = dataclasses.replace(
        portfolio,
        recent=panel.rows(slice(_first_remembered(panel, aligned), None)),
        last_bars=tuple(sample.bars.last for sample in samples if sample.bars) or None,
    )
    return Sample(
        values=simple_returns[is_new] @ portfolio.positions,
        labels=panel.labels[aligned.rows[is_new]],
        name="portfolio" if len(names) > 1 else samples[0].name,
        notes=tuple(remark for remark in remarks if isinstance(remark, str)),
        bars=Bars(measures, np.empty((3, 0))) if measures else None,
        began=panel.labels[since - 1 : since] if are_prices and not earlier else None,
        portfolio=moved_on,
        warnings=(*own_warnings, *(remark for remark in remarks if isinstance(remark, GridiiWarning))),
    )


def _measures(portfolio: Portfolio, aligned: Aligned) -> dict[str, np.ndarray]:
    """The measure of the portfolio's variance by its kind. A single holding keeps its own."""
    first_rule, *other_rules = portfolio.measure_rules
    if not any(portfolio.measure_rules):
        return {}
    if first_rule and not other_rules:
        return {first_rule[0]: aligned.measures[:, 0] * portfolio.positions[0] ** 2}
    return {COMBINED: portfolio_measures(aligned.returns, aligned.measures, aligned.midrange_gaps, portfolio.positions)}


def _first_remembered(panel: Panel, aligned: Aligned) -> int:
    """The panel's first row to keep: far enough back for the averages, and for each holding's last price."""
    lasts = len(panel.labels) - 1 - (~np.isnan(panel.returns[::-1])).argmax(axis=0)
    return int(min(aligned.rows[-MEMORY] if len(aligned.rows) > MEMORY else max(aligned.first_row - 1, 0), lasts.min()))


def _too_few_dates(panel: Panel, names: list[str], common: int) -> DataError:
    present = ~np.isnan(panel.returns)
    column = int(present.sum(axis=0).argmin())
    own = panel.labels[present[:, column]]
    return DataError(
        f"The holdings have too few dates in common, which give {counted(common, 'new return')}. "
        f"{name_text(names[column])} has the fewest prices, from {label_text(own[0])} to {label_text(own[-1])}. Add "
        "prices for it, or move its position to a like holding."
    )


def _first_holding(data: Any) -> tuple[_Holding, Rule]:
    """Check a holding as a single series is checked, and choose its measure."""
    sample = holding_sample(data, None, None)
    check_returns(sample, least=2)
    warnings = [*screen_data(sample), *(sample.bars.warnings if sample.bars else ())]
    proxy, _, remarks = choose_proxy(sample, 0.0, np.ones(len(sample.values)))
    rule = (proxy.kind, proxy.power) if proxy else None
    return _Holding(sample, [*warnings, *remarks.warnings]), rule


def portfolio_sample(data: Any, positions: Any) -> Sample:
    """Make the sample of the sum of position × simple return."""
    given = split_holdings(data)
    if given is None:
        named = list(positions.keys()) if hasattr(positions, "keys") else []
        given = {named[0] if len(named) == 1 else _ONLY_NAME: data}
    sizes = checked_positions(positions, list(given))
    found = []
    for name in sizes:
        with naming(name):
            found.append(_first_holding(given[name]))
    holdings, rules = map(list, zip(*found, strict=True))

    kinds = {holding.sample.bars is not None: name for name, holding in zip(sizes, holdings, strict=True)}
    if len(kinds) > 1:
        raise DataError(
            f"The holding {name_text(kinds[True])} is given as prices, and {name_text(kinds[False])} as returns. Give "
            "prices for all, or returns for all."
        )
    nothing = Panel(holdings[0].sample.index[:0], *np.empty((3, 0, len(sizes))))
    last_bars = () if True in kinds else None
    portfolio = Portfolio(tuple(sizes), np.array(list(sizes.values())), tuple(rules), nothing, last_bars)
    sample = _summed(portfolio, holdings, None, _FEWEST_COMMON)
    unused = len(given) - len(sizes)
    return sample.noting(f"Left out {counted(unused, 'holding')} without a position.") if unused else sample
