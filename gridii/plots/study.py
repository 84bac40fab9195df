"""QQ plots of a study's estimates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridii.plots.figures import ACCENT, INK, MUTED, SYMBOLS, label, new_figure


def plot_study(estimates: pd.DataFrame, truth: dict[str, float]) -> Any:
    """A row for each estimator. The grey line passes through the quartiles, and the dashed one is the true value."""
    groups = list(estimates.groupby("estimator", sort=False))
    parameters = [name for name in truth if name in SYMBOLS]  # without the driver's shape
    figure = new_figure(1 + 3 * len(parameters), 2.7 * len(groups))
    for row, (name, group) in zip(figure.subplots(len(groups), len(parameters), squeeze=False), groups, strict=True):
        for axes, parameter in zip(row, parameters, strict=True):
            values = np.sort(group[parameter].dropna().to_numpy(float))
            label(axes, f"{name}: {SYMBOLS[parameter]}", "normal quantile", "estimate")
            axes.axhline(truth[parameter], color=ACCENT, linewidth=0.8, linestyle="--")
            if len(values) > 1:
                axes.plot(ndtri((np.arange(len(values)) + 0.5) / len(values)), values, ".", color=INK, markersize=3)
                axes.axline(
                    *zip(ndtri([0.25, 0.75]), np.quantile(values, [0.25, 0.75]), strict=True),
                    color=MUTED,
                    linewidth=0.8,
                )
    return figure
