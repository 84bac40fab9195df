"""How a backtest's forecasts did through time."""

from typing import Any

import numpy as np
import pandas as pd

from gridii.plots.figures import ACCENT, INK, MUTED, label, new_figure, time_axis
from gridii.risk.forecast import level_text


def _breaches(axes: Any, x: np.ndarray, forecasts: pd.DataFrame, level: float, horizon: int) -> None:
    """Of forecasts that do not overlap, with the band in which a right value at risk stays 95% of the time."""
    outcomes, risks = (forecasts[name].to_numpy()[::horizon] for name in ("return", f"VaR {level_text(level)}"))
    seen = np.isfinite(outcomes + risks).cumsum()
    band = 1.96 * np.sqrt(seen * level * (1 - level))
    axes.fill_between(x[::horizon], -band, band, color=MUTED, alpha=0.25, linewidth=0, label="95% band")
    axes.plot(x[::horizon], (outcomes < -risks).cumsum() - level * seen, color=ACCENT, linewidth=1)
    axes.legend(frameon=False, loc="upper left")
    label(axes, f"Breaches of the {level_text(level)} value at risk, less those expected", y="cumulative")


def plot_backtest(forecasts: pd.DataFrame, baseline: np.ndarray, levels: list[float], horizon: int) -> Any:
    """``baseline`` holds its variances."""
    figure, x = new_figure(10, 8.5 if levels else 6), np.asarray(time_axis(forecasts.index))
    top, *middle, bottom = figure.subplots(2 + bool(levels), sharex=True, height_ratios=[2, 1, 1][: 2 + bool(levels)])
    outcomes, variances = forecasts["return"].to_numpy(), forecasts["variance"].to_numpy()
    top.vlines(x, 0, outcomes, color=MUTED, linewidth=0.5, label="return")
    for level, axes in zip(sorted(levels), middle, strict=False):
        risks = forecasts[f"VaR {level_text(level)}"].to_numpy()
        breached = outcomes < -risks
        top.plot(x, -risks, color=INK, linewidth=0.8, label=f"{level_text(level)} value at risk")
        top.plot(x[breached], outcomes[breached], ".", color=ACCENT, markersize=5, label="breach")
        _breaches(axes, x, forecasts, level, horizon)
    top.margins(y=0.12)
    top.legend(frameon=False, ncols=3, loc="upper left")
    label(top, "Returns and their forecasts" + (f", over {horizon} steps" if horizon > 1 else ""), y="return")
    with np.errstate(all="ignore"):
        gains = np.log(baseline / variances) + outcomes**2 * (1 / baseline - 1 / variances)
    bottom.axhline(0, color=MUTED, linewidth=0.8)
    bottom.plot(x, np.where(np.isfinite(gains), gains, 0).cumsum(), color=INK, linewidth=1)
    label(bottom, "QLIKE gained on an exponentially weighted variance", y="cumulative")
    return figure
