"""What a portfolio's fit says of its holdings: each one's own faults, and how they fail to line up."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from gridii._text import counted, label_text, listed, printable
from gridii.errors import CorrelationWarning, DatesWarning, GridiiWarning, StaleWarning, UnitsWarning
from gridii.markets.clock.dates import DAY, as_dates, seconds_of
from gridii.markets.portfolio.holdings import name_text
from gridii.markets.portfolio.panel import Aligned, Panel
from gridii.markets.readers.history import History
from gridii.markets.series.sample import MOST_LEVERAGE

_MOST_NAMED = 5  # holdings in one message
_MOST_ALIKE = 3  # warnings of one kind that are all given. Of more, only the first is
_MUCH_LOST = 0.25  # of the rows, to a late start
_MANY_MERGED = 0.12  # of the steps. Other holidays merge fewer
_FEWEST_TO_JUDGE = 100  # steps, among which that share means something
_LONG_HALT = 8  # rows without a price
_LAGGED = 0.15  # a correlation with the other holdings' last returns, beyond that of theirs with its own
_PERCENT = 0.08  # a day's mean absolute return. The wildest coins stay below it, and bonds in percent lie above
_CLEAR = 4.5  # standard errors


def _listing(names: Sequence[str], which: np.ndarray) -> str:
    """List the holdings at these positions."""
    shown = [name_text(names[k]) for k in which[:_MOST_NAMED]]
    return listed(shown if len(which) <= _MOST_NAMED else [*shown, f"{len(which) - _MOST_NAMED:,} more"])


def named_warnings(warnings: Mapping[str, Sequence[GridiiWarning]]) -> Iterator[GridiiWarning]:
    """Put each holding's name before its warnings. Of many of one kind, the later ones are only listed."""
    by_kind: dict[type[GridiiWarning], list[tuple[str, GridiiWarning]]] = {}
    for name, own in warnings.items():
        for warning in own:
            by_kind.setdefault(type(warning), []).append((name, warning))
    for kind, found in by_kind.items():
        shown = len(found) if len(found) <= _MOST_ALIKE else 1
        yield from (kind(f"Holding {name_text(name)}: {warning}") for name, warning in found[:shown])
        if others := list(dict.fromkeys(name for name, _ in found[shown:])):
            yield kind(
                f"Like warnings hold for {_listing(others, np.arange(len(others)))}. Fit each alone to see them."
            )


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
        alike = f" Likewise {_listing(others, np.arange(len(others)))}." if others else ""
        yield f"{printable(first)}: {found[first]}{alike}"


def late_start(panel: Panel, aligned: Aligned, names: Sequence[str]) -> Iterator[str | GridiiWarning]:
    """Say what the shortest history cost, in a note, or in a warning if that is much."""
    firsts = (~np.isnan(panel.returns)).argmax(axis=0)
    lost = int(firsts.max())
    if lost < _LONG_HALT:
        return
    share = lost / len(panel.labels)
    text = (
        f"The history of {_listing(names, np.flatnonzero(firsts == lost))} starts at {label_text(panel.labels[lost])}, "
        f"which costs the first {counted(lost, 'row')}, or {share:.0%} of the sample."
    )
    remedy = "To keep them, move its position to a like holding with a longer history."
    yield DatesWarning(f"{text} {remedy}") if share > _MUCH_LOST else text


def gaps(panel: Panel, aligned: Aligned, names: Sequence[str], since: int) -> Iterator[str | GridiiWarning]:
    """Name the holdings that lack dates which others have, from the panel's row ``since`` on."""
    absent = np.isnan(panel.returns[since:])
    labels = panel.labels[since:]
    counts = absent.sum(axis=0)
    if not counts.any():
        return
    kept = int(np.count_nonzero(aligned.rows >= since))
    worst = _listing(names, np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)])
    text = f"Of {counted(len(labels), 'date')}, some have no price of {worst}."
    if kept < len(labels):
        text += f" {len(labels) - kept:,} are left out, and the next step spans them."
    if aligned.is_stale[aligned.rows >= since].any():
        text += " Where under a tenth of the portfolio lacks a price, the last one stands."
    merged = np.count_nonzero(np.diff(aligned.rows[aligned.rows >= since]) > 1) / max(kept, _FEWEST_TO_JUDGE)
    is_weekly = 0.19 < merged < 0.26  # as where one holding trades at weekends
    yield DatesWarning(f"{text} Use clock='market'.") if merged > _MANY_MERGED and not is_weekly else text

    runs = np.zeros(absent.shape[1], int)
    longest = np.zeros_like(runs)
    for column in np.flatnonzero(counts):
        present = np.flatnonzero(np.r_[True, ~absent[:, column], True])
        longest[column] = np.diff(present).max() - 1
        runs[column] = present[-1] - present[-2] - 1
    if (halted := np.flatnonzero((longest >= _LONG_HALT) & (runs < longest))).size:
        yield DatesWarning(
            f"There is no price of {_listing(names, halted)} for up to {counted(int(longest[halted].max()), 'row')} on "
            "end. The move over such a halt falls on one step, and passes for a shock. Start the sample after it."
        )


def stopped(panel: Panel, aligned: Aligned, names: Sequence[str]) -> Iterator[GridiiWarning]:
    """Warn of the holdings that lack the last row."""
    if (ended := np.flatnonzero(np.isnan(panel.returns[-1]))).size:
        yield StaleWarning(
            f"The prices of {_listing(names, ended)} stop before the others', which run to "
            f"{label_text(panel.labels[-1])}. The forecast starts from {label_text(panel.labels[aligned.rows[-1]])}, "
            "without their latest moves. Add those prices if there are any."
        )


def percent_warnings(
    panel: Panel, aligned: Aligned, positions: np.ndarray, names: Sequence[str]
) -> Iterator[GridiiWarning]:
    """Warn of returns that seem to be in percent, beside money or beside others that are not."""
    dates = as_dates(panel.labels)
    rows_a_day = 1.0 if dates is None else len(dates) * DAY / np.ptp(seconds_of(dates))
    sizes = np.abs(aligned.returns).mean(axis=0) * max(rows_a_day, 1 / 30) ** 0.5
    percent = np.flatnonzero((sizes > _PERCENT) | (np.sum(aligned.returns < -1, axis=0) > 2))
    if len(percent) and (len(percent) < len(names) or np.abs(positions).sum() > MOST_LEVERAGE):
        yield UnitsWarning(
            f"The returns of {_listing(names, percent)} seem to be in percent. They are multiplied by the positions as "
            "written, so their risk is 100 times too high. Divide them by 100, or pass prices."
        )


def lag_warnings(aligned: Aligned, names: Sequence[str]) -> Iterator[GridiiWarning]:
    """Warn of holdings that follow the others a step later, as those of a market that closes earlier do."""
    signs = np.sign(aligned.returns) * np.minimum(np.abs(aligned.returns) / np.abs(aligned.returns).mean(axis=0), 3)
    n = len(signs)
    if signs.shape[1] < 2 or n < 100:
        return
    others = signs.sum(axis=1, keepdims=True) - signs
    scale = np.linalg.norm(signs, axis=0) * np.linalg.norm(others, axis=0) + 1e-300
    follows = np.abs(np.sum(signs[1:] * others[:-1], axis=0)) - np.abs(np.sum(signs[:-1] * others[1:], axis=0))
    if (late := np.flatnonzero(follows / scale > max(_LAGGED, _CLEAR / n**0.5))).size:
        yield CorrelationWarning(
            f"The returns of {_listing(names, late)} follow the other holdings' a step later, as those of a market "
            "that closes earlier do. One step's risk is that of the closes as marked, but longer horizons and the "
            "contributions miss this link. Use prices from one time of day, or weekly ones."
        )
