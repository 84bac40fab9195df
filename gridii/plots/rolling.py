"""The picture of rolling fits: each parameter through time."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gridii.errors import ParameterError
from gridii.plots.figures import ACCENT, INK, SYMBOLS, label, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _log_scale(axes: Any) -> None:
    """Make the y axis logarithmic, with ticks in plain numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set_yscale("log")
    bottom, top = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if top > 100 * bottom else (1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _draw_parameter(axes: Any, table: pd.DataFrame, name: str) -> None:
    """Draw one parameter with its interval, and a tick under each window that warned or failed."""
    x = time_axis(table.index)
    interval = f"{table.attrs.get('level', 0.95):.0%} interval"
    lower = table[f"{name}_lower"]
    upper = table[f"{name}_upper"]
    axes.fill_between(x, lower, upper, color=INK, alpha=0.2, linewidth=0, label=interval)
    axes.plot(x, table[name], color=INK, linewidth=1, marker="." if len(table) < 50 else "", label="estimate")
    doubtful = (table["status"] != "ok").to_numpy()
    axes.plot(
        pd.Index(x)[doubtful],
        [0.02] * doubtful.sum(),
        "|",
        color=ACCENT,
        markersize=4,
        transform=axes.get_xaxis_transform(),
        label="warning or failure",
    )
    if name in table.attrs.get("log_scale", ()) or ("log_scale" not in table.attrs and lower.min() > 0):
        _log_scale(axes)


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
    ['β', 'η', 'φ', 'C']
    >>> figure.savefig("rolling.png")
    """
    columns = list(map(str, table)) if isinstance(table, pd.DataFrame) else []
    names = [name for name in columns if f"{name}_lower" in columns]
    if not names or table[names[0]].isna().all():
        raise ParameterError("plot_rolling takes a table from estimate_rolling with at least one fitted window.")
    figure = new_figure(10, 2 * len(names) + 0.5)
    for axes, name in zip(figure.subplots(len(names), sharex=True), names, strict=True):
        _draw_parameter(axes, table, name)
        label(axes, "Parameters by the window's last row" if name == names[0] else "", y=SYMBOLS.get(name, name))
    figure.axes[0].legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    return figure
