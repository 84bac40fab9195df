"""The picture of a portfolio's largest contributions to its risk."""

from typing import Any

import numpy as np
import pandas as pd

from gridii._text import printable
from gridii.plots.figures import ACCENT, INK, MUTED, label, new_figure, return_label

_MOST_SHOWN = 15


def plot_contributions(table: pd.DataFrame, level: float, is_money: bool) -> Any:
    """Draw each holding's part in the expected shortfall. The smallest are shown together."""
    parts = table["ES"].rename(lambda name: printable(name)[:30])
    largest = np.argsort(-parts.abs().to_numpy(), kind="stable")
    shown = parts.iloc[largest[:_MOST_SHOWN]].sort_values(ascending=False)
    if rest := len(parts) - len(shown):
        shown = pd.concat([shown, pd.Series({f"{rest:,} others": parts.iloc[largest[_MOST_SHOWN:]].sum()})])
    figure = new_figure(7, 1.4 + 0.3 * len(shown))
    axes = figure.subplots()
    axes.barh(np.arange(len(shown)), shown, color=[INK if part >= 0 else ACCENT for part in shown])
    axes.set_yticks(np.arange(len(shown)), shown.index, parse_math=False)
    axes.invert_yaxis()
    axes.axvline(0, color=MUTED, linewidth=0.8)
    total = f"{parts.sum():,.0f}" if parts.sum() >= 1000 else f"{parts.sum():.3g}"
    return_label(axes.xaxis, is_money)
    axes.locator_params(axis="x", nbins=6)
    label(
        axes, f"Next step's expected shortfall at {100 * level:g}%: {total}", x="contribution" + ", in money" * is_money
    )
    return figure
