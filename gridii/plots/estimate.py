"""The pictures of estimates: of one, of a group, of rolling windows, of a study and of a cube's check."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii._checks import nearest
from gridii._text import printable
from gridii.engine.estimate import Comparison, Draws, Estimate
from gridii.errors import ParameterError
from gridii.numerics.points import weighted_quantiles
from gridii.plots.figures import ACCENT, INK, MUTED, SYMBOLS, label, log_scale, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("all", "parameters", "statistics")
_DOTS = 500
_BINS = 24
_PANEL = 2.1  # inches
_MOST_PAIRED = 8  # parameters
_ACROSS = 4
_MOST_ENTRIES, _FARTHEST = 32, 15  # of more entries, so many of the farthest are shown
_MOST_LABELS = 80


def _draw_marginal(axes: Any, estimate: Estimate, draws: Draws, k: int, limits: np.ndarray) -> None:
    axes.hist(draws.values[k], _BINS, range=tuple(limits), weights=draws.weights, color=INK, alpha=0.6)
    axes.axvspan(*estimate.interval(0.95)[k], color=MUTED, alpha=0.2, linewidth=0, zorder=0, label="95% interval")
    axes.axvline(estimate.values[k], color=ACCENT, label="estimate")
    axes.set_yticks([])


def _draw_parameters(figure: Any, estimate: Estimate, shown: list[int]) -> None:
    """Each shown parameter's draws as a histogram, and below those, unless they are many, each pair's as dots."""
    draws = estimate.draws
    dots = draws.values[:, np.searchsorted(draws.weights.cumsum(), (np.arange(_DOTS) + 0.5) / _DOTS)]
    limits = weighted_quantiles(draws.values, draws.weights, [0.001, 0.999])
    names = list(map(printable, estimate.names))
    if len(shown) > _MOST_PAIRED:
        for place, k in enumerate(shown, 1):
            label(axes := figure.add_subplot(-(-len(shown) // _ACROSS), _ACROSS, place), names[k])
            _draw_marginal(axes, estimate, draws, k, limits[k])
        return
    panels = figure.subplots(len(shown), len(shown), squeeze=False, sharex="col")
    for (row, column), axes in zip(itertools.product(shown, shown), panels.flat, strict=True):
        if column > row:
            axes.remove()
            continue
        if column == row:
            _draw_marginal(axes, estimate, draws, row, limits[row])
        else:
            axes.plot(dots[column], dots[row], ".", color=INK, alpha=0.3, markersize=3)
            axes.plot(estimate.values[column], estimate.values[row], "+", color=ACCENT, markersize=10)
            axes.set_ylim(limits[row])
            axes.locator_params(axis="y", nbins=4)
        axes.set_xlim(limits[column])
        axes.locator_params(axis="x", nbins=3)
        title = names[row] * (column == row)
        label(axes, title, names[column] * (row == shown[-1]), names[row] * (row > column == shown[0]))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), frameon=False, loc="upper right")


def _draw_statistics(axes: Any, comparison: Comparison, title: str, p_value: float | None, usual: float) -> None:
    """How far each entry lies from its mean at the estimate, in its own standard deviations."""
    gaps = (comparison.observed - comparison.fitted) / comparison.std
    places = np.arange(len(gaps))
    axes.axvspan(-usual, usual, color=MUTED, alpha=0.2, linewidth=0)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.barh(places, gaps, height=0.5, color=np.where(np.abs(gaps) > usual, ACCENT, INK))
    axes.set_yticks(places, [printable(name)[:44] for name in comparison.labels], parse_math=False)
    axes.invert_yaxis()
    reach = max(usual + 1, 1.1 * np.abs(gaps).max())
    axes.set_xlim(-reach, reach)
    check = "" if p_value is None else f" (p = {p_value:.2g})"
    label(axes, title + check, "observed less fitted, in standard deviations")


def plot_estimate(estimate: Estimate, kind: str) -> Any:
    """A figure of the "parameters", of the "statistics", or of "all"."""
    if kind not in _KINDS:
        raise ParameterError(f"Unknown plot {kind!r}. {nearest(kind, _KINDS)}")
    assert estimate.compare
    free = [k for k, name in enumerate(estimate.names) if name not in estimate.fixed] or [0]
    side = _PANEL * (len(free) if len(free) <= _MOST_PAIRED else _ACROSS) + 0.8
    if kind == "parameters":
        _draw_parameters(figure := new_figure(side, side), estimate, free)
        return figure
    comparison = estimate.compare()
    shown, title, usual = np.arange(entries := len(comparison.labels)), "The statistic", 1.96
    if entries > _MOST_ENTRIES:  # the band then holds all of them in 95% of samples
        shown = np.sort(np.argsort(-np.abs(comparison.observed - comparison.fitted) / comparison.std)[:_FARTHEST])
        title, usual = f"The farthest of {entries}", -ndtri(0.025 / entries)
    comparison = Comparison(tuple(comparison.labels[e] for e in shown), *(own[shown] for own in comparison[1:]))
    wide = 4 + 0.07 * min(max(map(len, comparison.labels)), 44)  # inches, with the entries' names
    height = 1.2 + 0.25 * len(comparison.labels)
    if kind == "statistics":
        right = figure = new_figure(wide + 1.5, height)
    else:
        figure = new_figure(side + wide, max(side, height))
        left, right = figure.subfigures(1, 2, width_ratios=[side, wide])
        _draw_parameters(left, estimate, free)
    _draw_statistics(right.subplots(), comparison, title, estimate.p_value, usual)
    return figure


def plot_group(alone: pd.DataFrame, members: pd.DataFrame, population: pd.DataFrame) -> "Figure":
    """For each parameter, the members in the order of their single fits."""
    figure = new_figure(10, 2.2 * len(population) + 0.5)
    panels = figure.subplots(len(population), squeeze=False)[:, 0]
    for axes, (name, row) in zip(panels, population.iterrows(), strict=True):
        order = np.argsort(alone[name].to_numpy())[: alone[name].count()]
        places = np.arange(len(order))
        axes.axhspan(row["lower"], row["upper"], color=ACCENT, alpha=0.2, linewidth=0, label="centre")
        sides = (alone.iloc[order], MUTED, -0.17, "alone"), (members.iloc[order], INK, 0.17, "pooled")
        for table, colour, shift, title in sides:
            axes.vlines(places + shift, table[f"{name}_lower"], table[f"{name}_upper"], color=colour, linewidth=0.8)
            axes.plot(places + shift, table[name], ".", color=colour, label=title)
        names = [printable(own)[:12] for own in alone.index[order]] * (len(order) <= _MOST_LABELS)
        axes.set_xticks(places[: len(names)], names, rotation=90, fontsize=7, parse_math=False)
        label(axes, y=printable(name))
    label(panels[0], f"The members, with {members.attrs['level']:.0%} intervals", y=panels[0].get_ylabel())
    panels[0].legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    return figure


def _draw_parameter(axes: Any, table: pd.DataFrame, name: str) -> None:
    """Draw one parameter with its interval, and a tick under each window that warned or failed."""
    x = time_axis(table.index)
    interval = f"{table.attrs.get('level', 0.95):.0%} interval"
    lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
    axes.fill_between(x, lower, upper, color=INK, alpha=0.2, linewidth=0, label=interval)
    axes.plot(x, table[name], color=INK, linewidth=1, marker="." if len(table) < 50 else "", label="estimate")
    doubtful = (table["status"] != "ok").to_numpy()
    style = {"color": ACCENT, "markersize": 4, "transform": axes.get_xaxis_transform()}
    axes.plot(pd.Index(x)[doubtful], [0.02] * doubtful.sum(), "|", label="warning or failure", **style)
    if name in table.attrs.get("log_scale", ()) or ("log_scale" not in table.attrs and lower.min() > 0):
        log_scale(axes.yaxis)


def plot_rolling(table: pd.DataFrame) -> "Figure":
    """Draw each parameter of rolling fits through time, with its interval.

    Failed windows are gaps. A tick at the foot of a panel marks each window that warned or failed.

    Parameters
    ----------
    table : pandas.DataFrame
        A table from ``estimate_rolling``.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each parameter, against the window's last return.

    Raises
    ------
    ParameterError
        If the table is not from ``estimate_rolling``, or all its windows failed.
    GridiiError
        If matplotlib is not installed.

    Examples
    --------
    >>> import gridii
    >>> returns = gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1)
    >>> table = gridii.estimate_rolling(returns, 2000, step=500, progress=False)
    >>> figure = gridii.plot_rolling(table)
    >>> [axes.get_ylabel() for axes in figure.axes]
    ['beta', 'eta', 'phi', 'C']
    >>> figure.savefig("rolling.png")
    """
    columns = list(map(str, table)) if isinstance(table, pd.DataFrame) else []
    names = [name for name in columns if f"{name}_lower" in columns]
    if not names or table[names[0]].isna().all():
        raise ParameterError("plot_rolling takes a table from estimate_rolling with at least one fitted window.")
    figure = new_figure(10, 2 * len(names) + 0.5)
    for axes, name in zip(figure.subplots(len(names), sharex=True), names, strict=True):
        _draw_parameter(axes, table, name)
        label(axes, "Parameters by the window's last row" if name == names[0] else "", y=printable(name))
    figure.axes[0].legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    return figure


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
            log_scale(above.xaxis, above.yaxis)
        label(above, printable(name), "truth", "" if column else "estimate")
        below.axhspan(max(expected - reach, 0), expected + reach, color=MUTED, alpha=0.25, linewidth=0)
        below.hist(ranks[name].dropna().clip(0, 1), _RANK_BINS, range=(0, 1), color=INK, alpha=0.7, rwidth=0.9)
        below.axhline(expected, color=ACCENT, linewidth=0.8)
        label(below, "", "share of draws below the truth", "" if column else "samples")
    return figure
