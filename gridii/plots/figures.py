"""Making and saving figures. matplotlib is optional, and is imported here on first use."""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from gridii._files import PathLike
from gridii.errors import GridiiError, ParameterError

INK = "#1f4e79"
ACCENT = "#c8502d"
MUTED = "#8a8f98"
SYMBOLS = {"beta": "β", "eta": "η", "phi": "φ", "gamma": "γ", "phi_slow": "φ slow", "kappa": "κ"}
_MOST_STROKES = 20_000
_MANY_DAYS = 60  # from which intraday rows are drawn by the day
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def _require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise GridiiError("Plots need matplotlib: pip install matplotlib") from None


def new_figure(width: float, height: float) -> Any:
    """A figure that pyplot manages only if the user has imported it, so that `plt.show()` works and nothing leaks."""
    _require_matplotlib()
    from matplotlib.figure import Figure

    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(width, height), layout="constrained")
        if "inline" in pyplot.get_backend():  # a notebook shows the returned figure, and would show it twice
            pyplot.close(figure)
        return figure
    return Figure(figsize=(width, height), layout="constrained")


def label(axes: Any, title: str = "", x: str = "", y: str = "") -> None:
    """Set a panel's title and labels. They may hold a user's column name, so none is read as mathematics."""
    axes.set_title(title, loc="left", fontsize=11, parse_math=False, usetex=False)
    axes.set_xlabel(x, parse_math=False, usetex=False)
    axes.set_ylabel(y, parse_math=False, usetex=False)
    axes.spines[["top", "right"]].set_visible(False)


def log_scale(*axes: Any) -> None:
    """Make each x or y axis logarithmic, with ticks in plain numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    for axis in axes:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        subs = (1,) if axis.get_view_interval()[1] > 100 * axis.get_view_interval()[0] else (1, 2, 5)
        axis.set(major_locator=LogLocator(subs=subs), major_formatter="{x:g}", minor_formatter=NullFormatter())


def return_label(axis: Any, is_money: bool) -> str:
    """What to call the returns on an axis. Money gets thousands marks in place of a power of ten in the corner."""
    if is_money:
        axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 100 else f"{value:g}")
    return "profit or loss" if is_money else "return"


def draw_returns(axes: Any, x: np.ndarray, returns: np.ndarray, name: str) -> np.ndarray:
    """Draw returns as strokes, and many by the extremes of their blocks. Gives the first row of each block."""
    starts = np.arange(0, len(returns), math.ceil(len(returns) / _MOST_STROKES))
    if x.dtype.kind == "M" and len(days := np.unique(x.astype("M8[D]"), return_index=True)[1]) >= _MANY_DAYS:
        starts = days[:: math.ceil(len(days) / _MOST_STROKES)]  # so that no time of day makes a line zigzag
    low = np.fmin.reduceat(np.minimum(returns, 0), starts)
    high = np.fmax.reduceat(np.maximum(returns, 0), starts)
    axes.vlines(x[starts], low, high, color=MUTED, linewidth=0.6, label=name)
    return starts


def time_axis(index: Any) -> Any:
    """Values that matplotlib can place: the dates or numbers of an index, or else positions."""
    if index.inferred_type == "period":
        return index.to_timestamp().to_numpy()
    if index.dtype.kind == "M":
        return index.tz_localize(None).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" or index.inferred_type == "date" else range(len(index))


def picture_format(path: PathLike) -> str:
    """The format that a file's name asks for. It raises if no picture can be written under that name."""
    _require_matplotlib()
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise ParameterError(f"A plot's file name must end in .png, .pdf, .svg or .jpg, unlike {path}.")
    return suffix
