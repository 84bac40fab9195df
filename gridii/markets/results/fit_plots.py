"""The pictures of one fit. Each function draws on the axes that it is given."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridii._checks import nearest
from gridii._text import printable
from gridii.cogarch.estimate import ProcessEstimate, Surface
from gridii.engine.estimate import Draws
from gridii.errors import ParameterError
from gridii.markets.results.other_plots import plot_clock
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.risk.forecast import checked_horizon
from gridii.markets.risk.residual_tests import autocorrelations
from gridii.plots.figures import ACCENT, INK, MUTED, draw_returns, label, new_figure, return_label, time_axis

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
    eta = surface.eta / estimate.delta
    phi = surface.phi / estimate.delta
    filled = axes.contourf(eta, phi, shown, levels, cmap="Blues_r")
    axes.figure.colorbar(filled, ax=axes, label=text)
    near = shown <= levels[-1]
    axes.set_xlim(eta[near].min(), eta[near].max() * 1.02)
    axes.set_ylim(phi[near].min(), phi[near].max() * 1.02)


def _draw_dots(axes: Any, draws: Draws, delta: float) -> None:
    """Scatter the draws, and those of each boundary submodel in grey."""
    axes.plot(*_dots(draws) / delta, ".", color=INK, alpha=0.3, markersize=4, label="draws")
    for k, submodel in enumerate(draws.others):
        dots = _dots(submodel) / delta
        axes.plot(*dots, ".", color=MUTED, alpha=0.5, markersize=3, label=None if k else "other reading")


def draw_distance(axes: Any, filtered: FilteredSample) -> None:
    """Draw the estimate of (η, φ) and its 95% region, over the distance's contours or else over the draws."""
    estimate = filtered.estimate
    delta = estimate.delta
    surface = estimate.surface() if estimate.surface else None
    if surface is not None and min(surface.distance.shape) > 1:
        _draw_contours(axes, surface, estimate)
    elif isinstance(estimate.uncertainty, Draws):
        _draw_dots(axes, estimate.uncertainty, delta)
    if not isinstance(estimate.uncertainty, str):
        axes.plot(*region(estimate.uncertainty.draws, 0.95) / delta, color=ACCENT, linewidth=1.2, label="95% region")
    axes.plot(*estimate.values[_PLANE], "o", color=ACCENT, markeredgecolor="white", label="estimate", clip_on=False)
    axes.legend(frameon=False, loc="upper left")
    label(axes, "Distance over (η, φ)" if surface else "Confidence region of (η, φ)", "η", "φ")


_FAN = {0.01: 0.15, 0.05: 0.3, 0.25: 0.55}  # a tail's probability, and the opacity of the band inside it


def _volatility(axes: Any, filtered: FilteredSample) -> None:
    """Draw the returns in a band of two volatilities. A long series is drawn by the extremes of its blocks."""
    returns = filtered.sample.values
    sigma = filtered.volatility()
    times = filtered.sample.times
    x = np.asarray(time_axis(filtered.sample.index if times is None or times.ends is None else times.ends))
    unit = return_label(axes.yaxis, filtered.sample.is_money)
    starts = draw_returns(axes, x, returns, unit)
    band = 2 * np.maximum.reduceat(sigma, starts)
    means = filtered.means()[starts]
    axes.plot(x[starts], means + band, color=INK, linewidth=0.9, label="mean ± 2 volatilities")
    axes.plot(x[starts], means - band, color=INK, linewidth=0.9)
    axes.legend(frameon=False, loc="upper left", ncols=2)
    name = printable(filtered.sample.name or "")[:60]
    label(
        axes,
        f"{'Profit or loss' if filtered.sample.is_money else 'Returns'} and volatility" + (f": {name}" if name else ""),
        y=unit,
    )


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
    lower, upper = np.zeros((2, len(_FAN), checked_horizon(horizon) + 1))
    steps = filtered.future.usual(horizon).steps
    for step, (mean, _, law) in enumerate(filtered.forecast(steps, cumulative=True), 1):
        assert law
        lower[:, step], upper[:, step] = mean + np.quantile(law.values, [list(_FAN), [1 - level for level in _FAN]])
    for (level, opacity), low, high in zip(_FAN.items(), lower, upper, strict=True):
        share = f"{1 - 2 * level:.0%}"
        axes.fill_between(range(horizon + 1), low, high, color=INK, alpha=opacity, linewidth=0, label=share)
    past = filtered.sample.values[-2 * horizon :]
    path = np.r_[0, np.cumsum(past)] - past.sum()
    axes.plot(np.arange(-len(past), 1), path, color="black", linewidth=1, label="past")
    axes.legend(frameon=False, ncols=4, loc="lower left", columnspacing=1, handlelength=1.2)
    axes.margins(y=0.15)
    label(
        axes,
        "Forecast fan",
        "steps from the last return",
        f"cumulative {return_label(axes.yaxis, filtered.sample.is_money)}",
    )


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
