"""What a portfolio's fit says of its holdings: each one's own faults, and how they fail to line up."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridii._text import counted, label_text, listed
from gridii.errors import CorrelationWarning, DatesWarning, GridiiWarning
from gridii.markets.portfolio.holdings import name_text
from gridii.markets.portfolio.panel import Aligned, Panel

_MOST_NAMED = 5  # holdings in one message
_MUCH_LOST = 0.25  # of the rows, to a late start
_MANY_MERGED = 0.12  # of the steps. Other holidays merge fewer
_LONG_HALT = 8  # rows without a price
_LAGGED = 0.15  # a correlation with the other holdings' last returns, beyond that of theirs with its own
_CLEAR = 4.5  # standard errors


def _listing(names: Sequence[str], which: np.ndarray) -> str:
    """List the holdings at these positions."""
    shown = [name_text(names[k]) for k in which[:_MOST_NAMED]]
    return listed(shown if len(which) <= _MOST_NAMED else [*shown, f"{len(which) - _MOST_NAMED:,} more"])


def named_warnings(warnings: dict[str, list[GridiiWarning]]) -> Iterator[GridiiWarning]:
    """Put each holding's name before its warnings. Of many of one kind, the later ones are only listed."""
    by_kind: dict[type[GridiiWarning], list[tuple[str, GridiiWarning]]] = {}
    for name, own in warnings.items():
        for warning in own:
            by_kind.setdefault(type(warning), []).append((name, warning))
    for kind, found in by_kind.items():
        yield from (kind(f"Holding {name_text(name)}: {warning}") for name, warning in found[:_MOST_NAMED])
        if others := list(dict.fromkeys(name_text(name) for name, _ in found[_MOST_NAMED:])):
            yield kind(f"Like warnings hold for {listed(others)}. Fit each alone to see them.")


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
    merged = np.count_nonzero(np.diff(aligned.rows[aligned.rows >= since]) > 1) / max(kept, 1)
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
    if (ended := np.flatnonzero(runs)).size:
        end = label_text(panel.labels[aligned.rows[-1]])
        yield DatesWarning(
            f"The prices of {_listing(names, ended)} stop before the others', which run to {label_text(labels[-1])}. "
            f"The forecast starts from {end}, without their latest moves. Add those prices if there are any."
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
