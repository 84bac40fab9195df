"""The picture of how a backtest's forecasts did through time."""

from typing import Any

import numpy as np
import pandas as pd

from gridii.markets.risk.forecast import level_text
from gridii.plots.figures import ACCENT, INK, MUTED, draw_returns, label, new_figure, return_label, time_axis


def _value_at_risk(forecasts: pd.DataFrame, level: float) -> np.ndarray:
    return forecasts[f"VaR {level_text(level)}"].to_numpy()


def _returns(
    axes: Any, x: np.ndarray, forecasts: pd.DataFrame, level: float | None, horizon: int, is_money: bool
) -> None:
    """Draw the returns and, if there is a level, its value at risk and the breaches."""
    outcomes = forecasts["return"].to_numpy()
    unit = return_label(axes.yaxis, is_money)
    starts = draw_returns(axes, x, outcomes, unit)
    if level is not None:
        risks = _value_at_risk(forecasts, level)
        breached = outcomes < -risks
        axes.plot(
            x[starts],
            -np.fmax.reduceat(risks, starts),
            color=INK,
            linewidth=0.8,
            label=f"{level_text(level)} value at risk",
        )
        axes.plot(x[breached], outcomes[breached], ".", color=ACCENT, markersize=5, label="breach")
    axes.margins(y=0.12)
    axes.legend(frameon=False, ncols=3, loc="upper left")
    label(
        axes,
        ("Profit or loss, and its forecasts" if is_money else "Returns and their forecasts")
        + (f", over {horizon} steps" if horizon > 1 else ""),
        y=unit,
    )


def _breaches(axes: Any, x: np.ndarray, forecasts: pd.DataFrame, level: float, horizon: int) -> None:
    """Draw the running count of breaches less the count expected, among forecasts that do not overlap.

    After k forecasts, a right value at risk at level p lies within ±1.96 √(k p (1 − p)) in 95% of cases.
    """
    outcomes = forecasts["return"].to_numpy()[::horizon]
    risks = _value_at_risk(forecasts, level)[::horizon]
    seen = np.isfinite(outcomes + risks).cumsum()
    band = 1.96 * np.sqrt(seen * level * (1 - level))
    axes.fill_between(x[::horizon], -band, band, color=MUTED, alpha=0.25, linewidth=0, label="95% band")
    axes.plot(x[::horizon], (outcomes < -risks).cumsum() - level * seen, color=ACCENT, linewidth=1)
    axes.legend(frameon=False, loc="upper left")
    label(axes, f"Breaches of the {level_text(level)} value at risk, less those expected", y="cumulative")


def _qlike_gain(axes: Any, x: np.ndarray, forecasts: pd.DataFrame, baseline: np.ndarray) -> None:
    """Draw the running sum of the baseline's QLIKE less the model's. It is log v + r²/v for a variance v."""
    outcomes = forecasts["return"].to_numpy()
    variances = forecasts["variance"].to_numpy()
    with np.errstate(all="ignore"):
        gains = np.log(baseline / variances) + outcomes**2 * (1 / baseline - 1 / variances)
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.plot(x, np.where(np.isfinite(gains), gains, 0).cumsum(), color=INK, linewidth=1)
    label(axes, "QLIKE gained on an exponentially weighted variance", y="cumulative")


def plot_backtest(
    forecasts: pd.DataFrame, baseline: np.ndarray, levels: list[float], horizon: int, is_money: bool
) -> Any:
    """A figure of the returns, the breaches at the lowest level, and the gain on the ``baseline``'s variances."""
    x = np.asarray(time_axis(forecasts.index))
    level = min(levels, default=None)
    if level is None:
        figure = new_figure(10, 6)
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    else:
        figure = new_figure(10, 8.5)
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
        _breaches(middle, x, forecasts, level, horizon)
    _returns(top, x, forecasts, level, horizon, is_money)
    _qlike_gain(bottom, x, forecasts, baseline)
    return figure
