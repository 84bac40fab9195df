"""The picture of a fit's clock: its factors through the week, and the steps that are longer than usual."""

from typing import Any

import numpy as np
import pandas as pd

from gridii._text import printable
from gridii.errors import ParameterError
from gridii.markets.clock.days import WEEKDAY_NAMES, weekday_of
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.forecast import level_text
from gridii.plots.figures import ACCENT, INK, MUTED, draw_returns, label, new_figure, return_label, time_axis

_STEPS_AHEAD = 2100  # a week of five-minute bars


def _week(axes: Any, filtered: FilteredSample) -> None:
    """Draw the factors of the next week's steps, or of as many as a forecast has."""
    clock = filtered.preparation.clock
    assert clock
    ahead = filtered.future.usual(_STEPS_AHEAD if clock.kind == "intraday" else 7)
    days = filtered.future.trading_days(ahead.ends)
    shown = np.flatnonzero(days < days[0] + 7) if clock.kind != "coarse" else np.arange(len(days))
    factors = ahead.steps.factors[shown]
    shut = ahead.steps.closures[shown]
    axes.axhline(1, color=MUTED, linewidth=0.8)
    axes.plot(shown, np.where(shut, np.nan, factors), ".-", color=INK, markersize=3, label="open")
    if shut.any():
        axes.plot(shown[shut], factors[shut], "o", color=ACCENT, label="over a closure")
        axes.legend(frameon=False, ncols=2)
    firsts = np.flatnonzero(np.diff(days[shown], prepend=-1))
    axes.set_xticks(firsts, [WEEKDAY_NAMES[weekday][:3] for weekday in weekday_of(days[firsts])])
    axes.set_ylim(0, 1.25 * factors.max())
    label(axes, "Factors of the next steps", y="size against a usual step")


def _variances(axes: Any, filtered: FilteredSample) -> None:
    """Draw each of the sample's steps by its length, and by its variance with the factor."""
    times = filtered.sample.times
    assert times
    x = np.asarray(time_axis(times.ends))
    axes.plot(x, times.lengths * times.steps.factors**2, ".", color=MUTED, markersize=2, label="length × factor²")
    axes.plot(x, times.lengths, ".", color=INK, markersize=2, label="length")
    axes.set_yscale("log")
    axes.margins(y=0.2)
    axes.legend(frameon=False, ncols=2, markerscale=4, loc="upper left")
    label(axes, "The sample's steps", y="in the unit of time")


def plot_clock(filtered: FilteredSample) -> Any:
    times = filtered.sample.times
    if not filtered.preparation.clock or not times or times.ends is None:
        raise ParameterError("This fit has no clock to draw. Give the returns dates, and pass clock='market'.")
    figure = new_figure(10, 7)
    top, bottom = figure.subplots(2, 1)
    _week(top, filtered)
    _variances(bottom, filtered)
    return figure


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
