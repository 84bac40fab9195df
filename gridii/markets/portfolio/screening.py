"""What a portfolio's fit says of its holdings: each one's own faults, and how they fail to line up."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from gridii._text import counted, label_text, printable, quoted, some_named
from gridii._times import DAY, as_dates
from gridii.errors import DataError, DatesWarning, GridiiWarning, StaleWarning
from gridii.markets.clock.dates import seconds_of
from gridii.markets.portfolio.panel import Aligned, Panel
from gridii.markets.readers.history import History
from gridii.markets.series.sample import MOST_LEVERAGE

_MOST_ALIKE = 3  # warnings of one kind that are all given. Of more, only the first is
_MUCH_LOST = 0.25  # of the rows, to a late start
_LONG_HALT = 8  # rows without a price
_PERCENT = 0.08  # a day's mean absolute return. The wildest coins stay below it, and bonds in percent lie above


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
    firsts = (~np.isnan(panel.returns)).argmax(axis=0)
    if (lost := int(firsts.max())) >= _LONG_HALT:
        share = lost / len(panel.labels)
        text = (
            f"The history of {some_named(list(compress(names, firsts == lost)))} starts at "
            f"{label_text(panel.labels[lost])}, which costs the first {counted(lost, 'row')}, or {share:.0%} of the "
            "sample."
        )
        yield DatesWarning(text) if share > _MUCH_LOST else text


def gaps(panel: Panel, aligned: Aligned, names: Sequence[str], since: int) -> Iterator[str | GridiiWarning]:
    """Name the holdings that lack dates which others have, from the panel's row ``since`` on."""
    present = ~np.isnan(panel.returns[since:])
    if present.all():
        return
    lacking = some_named(list(compress(names, ~present.all(axis=0))))
    left_out = len(present) - np.count_nonzero(aligned.rows >= since)
    yield (
        f"Of {counted(len(present), 'date')}, some have no price of {lacking}. {left_out:,} are left out, and the next "
        "step spans them. Where under a tenth of the portfolio lacks a price, the last one stands."
    )
    halts = np.array([np.diff(np.flatnonzero(own)).max(initial=1) - 1 for own in present.T])
    if halts.max() >= _LONG_HALT:
        yield DatesWarning(
            f"There is no price of {some_named(list(compress(names, halts >= _LONG_HALT)))} for up to "
            f"{counted(int(halts.max()), 'row')} on end. The move over such a halt falls on one step."
        )


def stopped(panel: Panel, names: Sequence[str]) -> Iterator[GridiiWarning]:
    """Warn of the holdings that lack the last row."""
    if ended := list(compress(names, np.isnan(panel.returns[-1]))):
        yield StaleWarning(
            f"The prices of {some_named(ended)} stop before the others', which run to {label_text(panel.labels[-1])}. "
            "Their likely moves stand in. Add those prices if there are any."
        )


def refuse_percent(panel: Panel, aligned: Aligned, positions: np.ndarray, names: Sequence[str]) -> None:
    """Refuse returns that seem to be in percent, beside money or beside others that are not."""
    dates = as_dates(panel.labels)
    rows_a_day = 1.0 if dates is None else len(dates) * DAY / np.ptp(seconds_of(dates))
    sizes = np.abs(aligned.returns).mean(axis=0) * max(rows_a_day, 1 / 30) ** 0.5
    percent = list(compress(names, (sizes > _PERCENT) | (np.sum(aligned.returns < -1, axis=0) > 2)))
    if percent and (len(percent) < len(names) or np.abs(positions).sum() > MOST_LEVERAGE):
        raise DataError(
            f"The returns of {some_named(percent)} seem to be in percent, which would make their risk 100 times too "
            "high. Divide them by 100, or pass prices."
        )
