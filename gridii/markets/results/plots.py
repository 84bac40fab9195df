"""The pictures of a fit, of its clock, of its holdings and of a backtest."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gridii._checks import nearest
from gridii._text import printable
from gridii.cogarch.estimate import ProcessEstimate, Surface
from gridii.engine.estimate import Draws
from gridii.errors import ParameterError
from gridii.markets.clock.days import WEEKDAY_NAMES, weekday_of
from gridii.markets.results.summary import autocorrelations
from gridii.markets.risk.ahead import checked_horizon
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.law import level_text
from gridii.plots.figures import ACCENT, INK, MUTED, draw_returns, label, log_scale, new_figure, return_label, time_axis

_PLANE = slice(1, 3)  # η and φ, among any model's parameters
_DOTS = 400


def region(draws: Draws, level: float) -> np.ndarray:
    """The outline of the draws nearest the centre that hold ``level`` of the weight.

    It is an ellipse in (log φ, log η/φ), where the cloud is about normal though η and φ are tightly bound.
    """
    eta, phi = draws.values[_PLANE]
    logs = np.log([phi, eta / phi])
    centre = logs @ draws.weights
    root = np.linalg.cholesky(np.cov(logs, aweights=draws.weights) + 1e-18 * np.eye(2))
    radii = np.linalg.norm(np.linalg.solve(root, logs - centre[:, None]), axis=0)
    radius = np.quantile(radii, level, weights=draws.weights, method="inverted_cdf")
    angles = np.linspace(0, 2 * np.pi, 200)
    phi, ratio = np.exp(centre[:, None] + radius * root @ [np.cos(angles), np.sin(angles)])
    return np.array([phi * ratio, phi])


def _dots(draws: Draws) -> np.ndarray:
    """Equally weighted points (η, φ) that stand for the weighted draws, by systematic resampling."""
    return draws.values[_PLANE, np.searchsorted(draws.weights.cumsum(), (np.arange(_DOTS) + 0.5) / _DOTS)]


def _draw_contours(axes: Any, surface: Surface, estimate: ProcessEstimate) -> None:
    """Fill the contours of the distance, and fit the view to the outermost."""
    from matplotlib.ticker import MaxNLocator

    least = np.nanmin(surface.distance)
    if estimate.p_value is None:  # the paper's distance has no natural unit, so show the nearest third of the nodes
        shown = np.log10(surface.distance / least)
        text = "log₁₀ of squared distance over its least"
        levels = MaxNLocator(10).tick_values(0, max(np.nanquantile(shown, 0.33), 1e-3))
    else:
        shown = surface.distance - least
        text = "squared distance above its least"
        levels = [0, 1, 2, 4, 6, 9, 14, 20]
    eta, phi = surface.eta / estimate.delta, surface.phi / estimate.delta
    axes.figure.colorbar(axes.contourf(eta, phi, shown, levels, cmap="Blues_r"), ax=axes, label=text)
    near = shown <= levels[-1]
    axes.set_xlim(eta[near].min(), eta[near].max() * 1.02)
    axes.set_ylim(phi[near].min(), phi[near].max() * 1.02)


def draw_distance(axes: Any, filtered: FilteredSample) -> None:
    """Draw the estimate of (η, φ) and its 95% region, over the distance's contours or else over the draws."""
    estimate, delta = filtered.estimate, filtered.estimate.delta
    surface = estimate.surface() if estimate.surface else None
    if surface is not None and min(surface.distance.shape) > 1:
        _draw_contours(axes, surface, estimate)
    elif isinstance(estimate.uncertainty, Draws):
        axes.plot(*_dots(estimate.uncertainty) / delta, ".", color=INK, alpha=0.3, markersize=4, label="draws")
        for k, other in enumerate(estimate.uncertainty.others):  # the boundary submodels
            name = None if k else "other reading"
            axes.plot(*_dots(other) / delta, ".", color=MUTED, alpha=0.5, markersize=3, label=name)
    if not isinstance(estimate.uncertainty, str):
        axes.plot(*region(estimate.uncertainty.draws, 0.95) / delta, color=ACCENT, linewidth=1.2, label="95% region")
    axes.plot(*estimate.values[_PLANE], "o", color=ACCENT, markeredgecolor="white", label="estimate", clip_on=False)
    axes.legend(frameon=False, loc="upper left")
    label(axes, "Distance over (η, φ)" if surface else "Confidence region of (η, φ)", "η", "φ")


_FAN = {0.01: 0.15, 0.05: 0.3, 0.25: 0.55}  # a tail's probability, and the opacity of the band inside it


def _volatility(axes: Any, filtered: FilteredSample) -> None:
    """Draw the returns in a band of two volatilities. A long series is drawn by the extremes of its blocks."""
    sample, times = filtered.sample, filtered.sample.times
    x = np.asarray(time_axis(sample.index if times is None or times.ends is None else times.ends))
    unit = return_label(axes.yaxis, sample.is_money)
    starts = draw_returns(axes, x, sample.values, unit)
    means, band = filtered.means()[starts], 2 * np.maximum.reduceat(filtered.volatility(), starts)
    axes.plot(x[starts], means + band, color=INK, linewidth=0.9, label="mean ± 2 volatilities")
    axes.plot(x[starts], means - band, color=INK, linewidth=0.9)
    axes.legend(frameon=False, loc="upper left", ncols=2)
    name = f": {printable(sample.name)[:60]}" if sample.name else ""
    label(axes, f"{'Profit or loss' if sample.is_money else 'Returns'} and volatility{name}", y=unit)


def _qq(axes: Any, filtered: FilteredSample) -> None:
    """Draw the residuals' quantiles against the model's: every rank in the tails, and even ranks between."""
    ordered = np.sort(filtered.residuals())
    n = len(ordered)
    ranks = np.unique(np.clip(np.r_[0:300, np.linspace(0, n - 1, 2000).astype(int), n - 300 : n], 0, n - 1))
    expected = np.quantile(filtered.model_law.values, (ranks + 0.5) / n)
    axes.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
    axes.plot(expected, ordered[ranks], ".", color=INK, markersize=4)
    label(axes, "Residuals against the model's law", "model quantile", "standardised residual")


def _autocorrelation(axes: Any, filtered: FilteredSample) -> None:
    """Draw the autocorrelations of the absolute returns and of the absolute residuals."""
    returns = filtered.sample.values
    lags = np.arange(1, min(50, len(returns) // 4) + 1)
    if len(lags):
        noise = 1.96 / np.sqrt(len(returns))
        axes.axhspan(-noise, noise, color=MUTED, alpha=0.25, linewidth=0, label="95% band of noise")
        sizes = np.abs(returns - filtered.means())
        axes.plot(lags, autocorrelations(sizes, len(lags)), ".-", color=MUTED, label="|return|")
        axes.bar(lags, autocorrelations(np.abs(filtered.residuals()), len(lags)), color=INK, label="|residual|")
        axes.margins(y=0.25)
        axes.legend(frameon=False, ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)
    label(axes, "Clustering before and after", "lag", "autocorrelation")


def _forecast(axes: Any, filtered: FilteredSample, horizon: int) -> None:
    """Draw the fan of the cumulative return's quantiles, after the recent path that ends at 0."""
    shares = np.array([[level, 1 - level] for level in _FAN])
    pairs = filtered.forecast(filtered.future.usual(checked_horizon(horizon)))
    quantiles = np.dstack([0 * shares, *(total.mean + np.quantile(total.law.values, shares) for _, total in pairs)])
    for (level, opacity), band in zip(_FAN.items(), quantiles, strict=True):
        axes.fill_between(range(horizon + 1), *band, color=INK, alpha=opacity, lw=0, label=f"{1 - 2 * level:.0%}")
    past = filtered.sample.values[-2 * horizon :]
    axes.plot(np.arange(-len(past), 1), np.r_[0, past.cumsum()] - past.sum(), color="black", linewidth=1, label="past")
    axes.legend(frameon=False, ncols=4, loc="lower left", columnspacing=1, handlelength=1.2)
    axes.margins(y=0.15)
    unit = return_label(axes.yaxis, filtered.sample.is_money)
    label(axes, "Forecast fan", "steps from the last return", f"cumulative {unit}")


def plot_fit(filtered: FilteredSample, kind: str, horizon: int) -> Any:
    """A figure of one panel, or of "all". For a fit without a filter, "all" is the distance alone."""
    panels: dict[str, Callable[[Any, FilteredSample], None]] = {
        "volatility": _volatility,
        "distance": draw_distance,
        "forecast": lambda axes, filtered: _forecast(axes, filtered, horizon),
        "qq": _qq,
        "autocorrelation": _autocorrelation,
    }
    if kind == "clock":
        return plot_clock(filtered)
    if kind not in ("all", *panels):
        raise ParameterError(f"Unknown plot {kind!r}. {nearest(kind, ['all', 'clock', 'contributions', *panels])}")
    if kind == "all" and filtered.has_filter:
        figure = new_figure(11, 10.5)
        top, middle, bottom = figure.subfigures(3, 1)
        grid = [top.subplots(), *middle.subplots(1, 2), *bottom.subplots(1, 2)]
        for axes, draw in zip(grid, panels.values(), strict=True):
            draw(axes, filtered)
        return figure
    figure = new_figure(10 if kind == "volatility" else 6.5, 4.2)
    panels.get(kind, draw_distance)(figure.subplots(), filtered)
    return figure


_STEPS_AHEAD = 2100  # a week of five-minute bars


def plot_clock(filtered: FilteredSample) -> Any:
    """A figure of the factors of the next week's steps, and of the sample's steps by their lengths and variances."""
    clock, times = filtered.preparation.clock, filtered.sample.times
    if not clock or not times or times.ends is None:
        raise ParameterError("This fit has no clock to draw. Give the returns dates, and pass clock='market'.")
    figure = new_figure(10, 7)
    top, bottom = figure.subplots(2, 1)

    steps, _, ends = filtered.future.usual(_STEPS_AHEAD if clock.kind == "intraday" else 7)
    days = filtered.future.trading_days(ends)
    shown = np.flatnonzero(days < days[0] + 7) if clock.kind != "coarse" else np.arange(len(days))
    _, factors, _, shut = steps.rows(shown)
    top.axhline(1, color=MUTED, linewidth=0.8)
    top.plot(shown, np.where(shut, np.nan, factors), ".-", color=INK, markersize=3, label="open")
    if shut.any():
        top.plot(shown[shut], factors[shut], "o", color=ACCENT, label="over a closure")
        top.legend(frameon=False, ncols=2)
    firsts = np.flatnonzero(np.diff(days[shown], prepend=-1))
    top.set_xticks(firsts, [WEEKDAY_NAMES[weekday][:3] for weekday in weekday_of(days[firsts])])
    top.set_ylim(0, 1.25 * factors.max())
    label(top, "Factors of the next steps", y="size against a usual step")

    x = np.asarray(time_axis(times.ends))
    bottom.plot(x, times.lengths * times.steps.factors**2, ".", color=MUTED, markersize=2, label="length × factor²")
    bottom.plot(x, times.lengths, ".", color=INK, markersize=2, label="length")
    log_scale(bottom.yaxis)
    bottom.margins(y=0.2)
    bottom.legend(frameon=False, ncols=2, markerscale=4, loc="upper left")
    label(bottom, "The sample's steps", y="in the unit of time")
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
    title = f"Next step's expected shortfall at {level_text(level)}: {total}"
    label(axes, title, x="contribution" + ", in money" * is_money)
    return figure


def plot_backtest(forecasts: pd.DataFrame, gains: np.ndarray, levels: list[float], horizon: int, is_money: bool) -> Any:
    """A figure of the returns, the breaches at the lowest level, and the running sum of the ``gains`` in QLIKE.

    Breaches are counted among forecasts that do not overlap. After k of those, the count less its expectation lies
    within ±1.96 √(k p (1 − p)) in 95% of cases, if the value at risk at the level p is right.
    """
    x, outcomes = np.asarray(time_axis(forecasts.index)), forecasts["return"].to_numpy()
    heights = [2, 1, 1] if levels else [2, 1]
    figure = new_figure(10, 8.5 if levels else 6)
    top, *_, bottom = panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    unit = return_label(top.yaxis, is_money)
    starts = draw_returns(top, x, outcomes, unit)
    if level := min(levels, default=None):
        name, risks = f"{level_text(level)} value at risk", forecasts[f"VaR {level_text(level)}"].to_numpy()
        breached = outcomes < -risks
        top.plot(x[starts], -np.fmax.reduceat(risks, starts), color=INK, linewidth=0.8, label=name)
        top.plot(x[breached], outcomes[breached], ".", color=ACCENT, markersize=5, label="breach")

        expected = level * np.isfinite(outcomes + risks)[::horizon].cumsum()
        band = 1.96 * np.sqrt(expected * (1 - level))
        panels[1].fill_between(x[::horizon], -band, band, color=MUTED, alpha=0.25, linewidth=0, label="95% band")
        panels[1].plot(x[::horizon], breached[::horizon].cumsum() - expected, color=ACCENT, linewidth=1)
        panels[1].legend(frameon=False, loc="upper left")
        label(panels[1], f"Breaches of the {name}, less those expected", y="cumulative")
    top.margins(y=0.12)
    top.legend(frameon=False, ncols=3, loc="upper left")
    title = "Profit or loss, and its forecasts" if is_money else "Returns and their forecasts"
    label(top, f"{title}, over {horizon} steps" if horizon > 1 else title, y=unit)

    bottom.axhline(0, color=MUTED, linewidth=0.8)
    bottom.plot(x, np.where(np.isfinite(gains), gains, 0).cumsum(), color=INK, linewidth=1)
    label(bottom, "QLIKE gained on an exponentially weighted variance", y="cumulative")
    return figure
