"""A portfolio's sample: the sum of position × simple return.

Its warnings name each holding's own faults, and how the holdings fail to line up.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from gridii._text import counted, label_text, printable, quoted, some_named
from gridii._times import DAY, as_dates
from gridii.errors import DataError, DatesWarning, GridiiWarning, StaleWarning
from gridii.markets.clock.dates import seconds_of
from gridii.markets.clock.events import EventList
from gridii.markets.portfolio.holdings import Holdings
from gridii.markets.portfolio.panel import Aligned, Panel, Rule, align, comparable_labels, panel_of, with_likely_moves
from gridii.markets.portfolio.portfolio import MEMORY, Portfolio, portfolio_measures
from gridii.markets.readers.history import History
from gridii.markets.series.bars import REMEMBERED
from gridii.markets.series.conversion import sample_of
from gridii.markets.series.doubtful import screened
from gridii.markets.series.proxy import COMBINED, choose_proxy
from gridii.markets.series.sample import MOST_LEVERAGE, Sample
from gridii.markets.series.screening import FEWEST_TO_JUDGE, check_returns, diagnose, outlier_warnings
from gridii.tables.table import naming

_MOST_ALIKE = 3  # warnings of one kind that are all given. Of more, only the first is
_MUCH_LOST = 0.25  # of the rows, to a late start
_LONG_HALT = 8  # rows without a price
_PERCENT = 0.08  # a day's mean absolute return. The wildest coins stay below it, and bonds in percent lie above


def _named(names: Sequence[str], which: Any) -> str:
    return some_named(list(compress(names, which)))


def named_warnings(warnings: Mapping[str, Sequence[GridiiWarning]]) -> Iterator[GridiiWarning]:
    """Put each holding's name before its warnings. Of many of one kind, the later ones are only listed."""
    for kind in dict.fromkeys(type(warning) for own in warnings.values() for warning in own):
        found = [(name, warning) for name, own in warnings.items() for warning in own if type(warning) is kind]
        shown = len(found) if len(found) <= _MOST_ALIKE else 1
        yield from (kind(f"Holding {quoted(name)}: {warning}") for name, warning in found[:shown])
        if others := list(dict(found[shown:])):
            yield kind(f"Like warnings hold for {some_named(others)}. Fit each alone to see them.")


def named_notes(histories: dict[Hashable, History]) -> Iterator[str]:
    """Give each kind of note on the holdings once, as the first that has it does, and name the others.

    Notes are of one kind if they start alike, but for their numbers and names.
    """
    by_kind: dict[str, dict[str, str]] = {}
    for name, history in histories.items():
        for note in history.notes:
            start = re.sub(r"'.*?'|\S*\d\S*|s\b|[,.(].*", "", note).split()[:4]
            by_kind.setdefault(" ".join(start), {}).setdefault(str(name), note)
    for found in by_kind.values():
        first, *others = found
        alike = f" Likewise {some_named(others)}." if others else ""
        yield f"{printable(first)}: {found[first]}{alike}"


def late_start(panel: Panel, names: Sequence[str]) -> Iterator[str | GridiiWarning]:
    """Say what the shortest history cost, in a note, or in a warning if that is much."""
    firsts = panel.present.argmax(axis=0)
    if (lost := int(firsts.max())) >= _LONG_HALT:
        share = lost / len(panel.labels)
        text = f"The history of {_named(names, firsts == lost)} starts at {label_text(panel.labels[lost])}"
        text += f", which costs the first {counted(lost, 'row')}, or {share:.0%} of the sample."
        yield DatesWarning(text) if share > _MUCH_LOST else text


def gaps(panel: Panel, aligned: Aligned, names: Sequence[str], since: int) -> Iterator[str | GridiiWarning]:
    """Name the holdings that lack dates which others have, from the panel's row ``since`` on, or lack the last."""
    if not (present := panel.present[since:]).all():
        left_out = len(present) - np.count_nonzero(aligned.rows >= since)
        lacking = f"Of {counted(len(present), 'date')}, some have no price of {_named(names, ~present.all(axis=0))}."
        rule = "Where under a tenth of the portfolio lacks a price, the last one stands."
        yield f"{lacking} {left_out:,} are left out, and the next step spans them. {rule}"
        halts = np.array([np.diff(np.flatnonzero(own)).max(initial=1) - 1 for own in present.T])
        if halts.max() >= _LONG_HALT:
            text = f"There is no price of {_named(names, halts >= _LONG_HALT)} for up to {halts.max():,} rows on end."
            yield DatesWarning(f"{text} The move over such a halt falls on one step.")
    if (ended := np.isnan(panel.returns[-1])).any():
        last = label_text(panel.labels[-1])
        text = f"The prices of {_named(names, ended)} stop before the others', which run to {last}."
        yield StaleWarning(f"{text} Their likely moves stand in. Add those prices if there are any.")


def refuse_percent(panel: Panel, aligned: Aligned, positions: np.ndarray, names: Sequence[str]) -> None:
    """Refuse returns that seem to be in percent, beside money or beside others that are not."""
    dates = as_dates(panel.labels)
    rows_a_day = 1.0 if dates is None else len(dates) * DAY / np.ptp(seconds_of(dates))
    sizes = np.abs(aligned.returns).mean(axis=0) * max(rows_a_day, 1 / 30) ** 0.5
    percent = (sizes > _PERCENT) | (np.sum(aligned.returns < -1, axis=0) > 2)
    if percent.any() and (not percent.all() or np.abs(positions).sum() > MOST_LEVERAGE):
        cause = f"The returns of {_named(names, percent)} seem to be in percent"
        raise DataError(f"{cause}, which would make their risk 100 times too high. Divide them by 100, or pass prices.")


_FEWEST_COMMON = 250  # steps, which any estimate needs


def portfolio_sample(holdings: Holdings, events: EventList | None = None) -> Sample:
    """Make the sample of the user's holdings."""
    holdings.require(list(holdings.positions))
    histories = {name: screened(own, events, name) for name, own in holdings.histories.items()}
    sample = summed(holdings._replace(histories=histories), {})
    unused = len(holdings.names) - len(holdings.positions)
    return sample.noting(f"Left out {counted(unused, 'holding')} without a position.") if unused > 0 else sample


def summed(holdings: Holdings, known: dict[Hashable, Rule], new_rows: dict[Hashable, int] | None = None) -> Sample:
    """Sum the returns of screened holdings.

    Each is checked as a single series is, and its measure is chosen unless it has one of the ``known`` rules. In an
    update, only each one's ``new_rows`` are checked.
    """
    positions, histories = holdings.positions, holdings.histories
    names = list(map(str, positions))
    sizes = np.array(list(positions.values()))
    kinds = {history.are_prices: name for name, history in histories.items()}
    if len(kinds) > 1:
        priced, other = quoted(kinds[True]), quoted(kinds[False])
        raise DataError(f"The holding {priced} is given as prices, and {other} as returns. Give all in one form.")
    are_prices = True in kinds
    samples = [sample_of(histories[name]) for name in positions]
    chosen, warnings = dict(known), {}
    for name, sample in zip(positions, samples, strict=True):
        with naming(name):
            warnings[str(name)] = _checked(sample, (new_rows or {}).get(name), least=1 if name in chosen else 2)
        if name not in chosen:
            proxy, _, on_proxy = choose_proxy(sample.over_own_factors(), 0.0, np.ones(len(sample.values)))
            chosen[name] = (proxy.kind, proxy.power) if proxy else None
            warnings[str(name)] += on_proxy.warnings
    rules = [chosen[name] for name in positions]

    labels, zone_warnings = comparable_labels([histories[name] for name in positions], names)
    panel = panel_of(samples, labels, rules, names)
    aligned = align(with_likely_moves(panel, sizes, names), sizes, has_first_prices=are_prices)
    if len(aligned.rows) < (1 if known else min(_FEWEST_COMMON, max(len(sample.values) for sample in samples))):
        name, own = min(zip(names, labels, strict=True), key=lambda pair: len(pair[1]))
        cause = f"The holdings have too few dates in common, which give {counted(len(aligned.rows), 'return')}."
        fewest = f"{quoted(name)} has the fewest prices, from {label_text(own[0])} to {label_text(own[-1])}."
        raise DataError(f"{cause} {fewest} Add prices for it, or move its position to a like holding.")
    if not (are_prices or known):
        refuse_percent(panel, aligned, sizes, names)
    since = max(aligned.first_row, len(panel.labels) - max(new_rows.values()) if new_rows else 0)
    remarks = [*gaps(panel, aligned, names, since), *named_notes(histories), *zone_warnings]
    remarks += [*(() if new_rows else late_start(panel, names)), *holdings.notes]

    # The rows that are kept reach back far enough for the averages, and for each holding's last price.
    lasts = panel.lasts
    far_enough = aligned.rows[-MEMORY] if len(aligned.rows) > MEMORY else max(aligned.first_row - 1, 0)
    recent = panel.rows(slice(int(min(far_enough, lasts.min())), None))
    last_bars = tuple(histories[name].bars()[:, -REMEMBERED:].copy() for name in positions) if are_prices else None
    dates = [own for name in positions if (own := histories[name].dates) is not None]
    hides_zone = any(own.tz for own in dates) and not getattr(panel.labels, "tz", None)
    last_dates = tuple(own[-1:] for own in dates) if hides_zone else ()
    book = Portfolio(tuple(positions), sizes, tuple(rules), recent, last_bars, last_dates, holdings.riskless)

    # The user's returns hold the ambiguous moves that the panel leaves out, and not its likely ones.
    as_marked = np.where(aligned.rows[:, None] > lasts, 0, aligned.returns)
    doubts = np.full(len(as_marked), "", object)
    doubtful = [(column, own, own.doubts) for column, own in enumerate(samples) if own.doubts is not None]
    for column, sample, words in doubtful:
        for k in np.flatnonzero(words):
            if aligned.first_row <= (row := panel.labels.get_loc(labels[column][k + are_prices])) <= aligned.rows[-1]:
                as_marked[aligned.rows.searchsorted(row), column] += sample.values[k]
                doubts[aligned.rows.searchsorted(row)] = f"of {quoted(names[column])} {words[k]}"
    values, seen = ((np.expm1(own) if are_prices else own) @ sizes for own in (as_marked, aligned.returns))
    if len(rules) == 1:  # a single holding keeps its own measure
        measures = {rules[0][0]: aligned.measures[:, 0] * sizes[0] ** 2} if rules[0] else {}
    else:
        measures = {COMBINED: portfolio_measures(aligned, sizes)} if any(rules) else {}
    return Sample(
        values,
        panel.labels[aligned.rows],
        "portfolio" if len(names) > 1 else samples[0].name,
        tuple(remark for remark in remarks if isinstance(remark, str)),
        measures,
        began=panel.labels[aligned.first_row - 1 : aligned.first_row] if are_prices else None,
        portfolio=replace(book, are_shares=holdings.are_shares),
        holding_moves=np.array([aligned.returns.T, aligned.measures.T]).transpose(2, 0, 1),
        warnings=(*named_warnings(warnings), *(remark for remark in remarks if isinstance(remark, GridiiWarning))),
        seen=seen if doubtful or lasts.min() < lasts.max() else None,
        doubts=doubts if doubtful else None,
        last_seen=next((sample.last_seen for sample in samples if sample.last_seen), None),
    )


def _checked(sample: Sample, new_rows: int | None, least: int) -> list[GridiiWarning]:
    """Check a holding's new rows, or else all, as a single series is checked, and give the warnings."""
    if new_rows == 0:
        return []
    new = sample_of(sample.history, new_rows) if new_rows and sample.history else sample
    check_returns(new, least)
    if len(sample.values) < FEWEST_TO_JUDGE:
        return list(new.warnings)
    return [*new.warnings, *outlier_warnings(new, diagnose(sample.as_seen).surprises[-len(new.values) :])]
