"""Parameters through time."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from gridii.errors import ParameterError
from gridii.model.registry import MODELS
from gridii.numerics.scales import LOG
from gridii.plots.figures import ACCENT, INK, SYMBOLS, label, new_figure, time_axis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNED = {parameter.name for kind in MODELS.values() for parameter in kind.parameters if parameter.scale is not LOG}


def _log_scale(axes: Any) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set_yscale("log")
    bottom, top = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if top > 100 * bottom else (1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def plot_rolling(table: pd.DataFrame) -> "Figure":
    """Each parameter of a table from ``estimate_rolling``, with its interval. Failed windows are gaps."""
    if not isinstance(table, pd.DataFrame) or "beta_lower" not in table or table["beta"].isna().all():
        raise ParameterError("plot_rolling takes a table from estimate_rolling with at least one fitted window.")
    names = [column.removesuffix("_lower") for column in table if column.endswith("_lower")]
    figure, x = new_figure(10, 2 * len(names) + 0.5), time_axis(table.index)
    for axes, name in zip(figure.subplots(len(names), sharex=True), names, strict=True):
        lower, upper = table[f"{name}_lower"], table[f"{name}_upper"]
        axes.fill_between(
            x, lower, upper, color=INK, alpha=0.2, linewidth=0, label=f"{table.attrs.get('level', 0.95):.0%} interval"
        )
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
        if name not in _SIGNED:
            _log_scale(axes)
        label(axes, "Parameters by the window's last return" if name == names[0] else "", y=SYMBOLS.get(name, name))
    figure.axes[0].legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    return figure
