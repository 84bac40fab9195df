"""QQ plots of a study's estimates, and the picture of a cube's check."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii._text import printable
from gridii.plots.figures import ACCENT, INK, MUTED, SYMBOLS, label, new_figure

_RANK_BINS = 10
_MOST_COLUMNS = 5


def _normal_qq(axes: Any, values: np.ndarray, true: float) -> None:
    """Draw sorted values against normal quantiles, a grey line through the quartiles, and a dashed true value."""
    axes.axhline(true, color=ACCENT, linewidth=0.8, linestyle="--")
    if len(values) > 1:
        axes.plot(ndtri((np.arange(len(values)) + 0.5) / len(values)), values, ".", color=INK, markersize=3)
        lower, upper = ((ndtri(share), np.quantile(values, share)) for share in (0.25, 0.75))
        axes.axline(lower, upper, color=MUTED, linewidth=0.8)


def plot_study(estimates: pd.DataFrame, truth: dict[str, float]) -> Any:
    """A figure of normal QQ plots, with a row for each estimator and a column for each parameter."""
    groups = list(estimates.groupby("estimator", sort=False))
    parameters = [name for name in truth if name in SYMBOLS]  # without the driver's shape
    figure = new_figure(1 + 3 * len(parameters), 2.7 * len(groups))
    for row, (name, group) in zip(figure.subplots(len(groups), len(parameters), squeeze=False), groups, strict=True):
        for axes, parameter in zip(row, parameters, strict=True):
            label(axes, f"{name}: {SYMBOLS[parameter]}", "normal quantile", "estimate")
            _normal_qq(axes, np.sort(group[parameter].dropna().to_numpy(float)), truth[parameter])
    return figure


def plot_check(ranks: pd.DataFrame, truths: np.ndarray, estimates: np.ndarray, are_logs: list[bool]) -> Any:
    """For each parameter, its estimates against its truths, and its ranks over the band of 99% of sound bars."""
    rows = -(-len(ranks.columns) // _MOST_COLUMNS)
    columns = -(-len(ranks.columns) // rows)
    figure = new_figure(0.5 + 2.8 * columns, 4.2 * rows)
    cells = figure.add_gridspec(2 * rows, columns, height_ratios=[2, 1] * rows)
    expected = len(ranks) / _RANK_BINS
    reach = 2.58 * np.sqrt(expected * (1 - 1 / _RANK_BINS))
    for k, name in enumerate(ranks):
        row, column = divmod(k, columns)
        above, below = (figure.add_subplot(cells[2 * row + own, column]) for own in range(2))
        above.plot(truths[:, k], estimates[:, k], ".", color=INK, alpha=0.35, markersize=2.5)
        ends = [truths[:, k].min(), truths[:, k].max()]
        above.plot(ends, ends, color=ACCENT, linewidth=0.8, marker="_" * bool(ends[0] == ends[1]), markersize=40)
        if are_logs[k] and ends[1] > 30 * ends[0]:
            above.loglog()
        label(above, SYMBOLS.get(name, printable(name)), "truth", "" if column else "estimate")
        below.axhspan(max(expected - reach, 0), expected + reach, color=MUTED, alpha=0.25, linewidth=0)
        below.hist(ranks[name].dropna().clip(0, 1), _RANK_BINS, range=(0, 1), color=INK, alpha=0.7, rwidth=0.9)
        below.axhline(expected, color=ACCENT, linewidth=0.8)
        label(below, "", "share of draws below the truth", "" if column else "samples")
    return figure
