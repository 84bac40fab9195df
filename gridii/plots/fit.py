"""The pictures of one fit. Each function draws on the axes that it is given."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridii._checks import nearest
from gridii._text import printable
from gridii.errors import ParameterError
from gridii.estimators.solution import Draws
from gridii.plots.figures import ACCENT, INK, MUTED, label, new_figure, time_axis
from gridii.results.fit import Fit
from gridii.risk.filter import filter_of
from gridii.risk.residual_tests import autocorrelations

_MOST_POINTS = 20_000


def _volatility(axes: Any, fit: Fit) -> None:
    returns, sigma, x = (
        fit._sample.values,
        fit.conditional_volatility.to_numpy(),
        np.asarray(time_axis(fit._sample.index)),
    )
    starts = np.arange(0, len(returns), -(-len(returns) // _MOST_POINTS))  # a long series is drawn by its extremes
    low, high = np.minimum.reduceat(np.minimum(returns, 0), starts), np.maximum.reduceat(np.maximum(returns, 0), starts)
    band = 2 * np.maximum.reduceat(sigma, starts)
    axes.vlines(x[starts], low, high, color=MUTED, linewidth=0.6, label="return")
    axes.plot(x[starts], fit.mean + band, color=INK, linewidth=0.9, label="mean ± 2 volatilities")
    axes.plot(x[starts], fit.mean - band, color=INK, linewidth=0.9)
    axes.legend(frameon=False, loc="upper left", ncols=2)
    name = printable(fit._sample.name or "")[:60]
    label(axes, "Returns and volatility" + (f": {name}" if name else ""), y="return")


def _region(draws: Draws, level: float) -> np.ndarray:
    """The outline of the draws nearest the centre that hold ``level`` of the weight.

    It is an ellipse in (log φ, log η/φ), where the cloud is about normal though η and φ are tightly bound.
    """
    logs = np.log([draws.values[2], draws.values[1] / draws.values[2]])
    centre = logs @ draws.weights
    root = np.linalg.cholesky(np.cov(logs, aweights=draws.weights) + 1e-18 * np.eye(2))
    radii = np.linalg.norm(np.linalg.solve(root, logs - centre[:, None]), axis=0)
    radius = np.quantile(radii, level, weights=draws.weights, method="inverted_cdf")
    angles = np.linspace(0, 2 * np.pi, 200)
    phi, ratio = np.exp(centre[:, None] + radius * root @ [np.cos(angles), np.sin(angles)])
    return np.array([phi * ratio, phi])


def _distance(axes: Any, fit: Fit) -> None:
    from matplotlib.ticker import MaxNLocator

    delta, surface = fit.delta, fit._solution.surface() if fit._solution.surface else None
    if surface is not None and min(surface.distance.shape) > 1:
        least = np.nanmin(surface.distance)
        if fit.p_value is None:  # the paper's distance has no natural unit, so show the nearest third of the nodes
            shown, text = np.log10(surface.distance / least), "log₁₀ of squared distance over its least"
            levels = MaxNLocator(10).tick_values(0, max(np.nanquantile(shown, 0.33), 1e-3))
        else:
            shown, text, levels = (
                surface.distance - least,
                "squared distance above its least",
                [0, 1, 2, 4, 6, 9, 14, 20],
            )
        filled = axes.contourf(surface.eta / delta, surface.phi / delta, shown, levels, cmap="Blues_r")
        axes.figure.colorbar(filled, ax=axes, label=text)
        near = shown <= levels[-1]
        axes.set_xlim(surface.eta[near].min() / delta, surface.eta[near].max() / delta * 1.02)
        axes.set_ylim(surface.phi[near].min() / delta, surface.phi[near].max() / delta * 1.02)
    if not isinstance(fit._uncertainty, str):
        axes.plot(*_region(fit._uncertainty.draws, 0.95) / delta, color=ACCENT, linewidth=1.2, label="95% region")
    axes.plot(*fit._values[1:3], "o", color=ACCENT, markeredgecolor="white", label="estimate", clip_on=False)
    axes.legend(frameon=False, loc="upper left")
    label(axes, "Distance over (η, φ)" if surface else "Confidence region of (η, φ)", "η", "φ")


def _qq(axes: Any, fit: Fit) -> None:
    ordered, sizes = np.sort(fit.residuals.to_numpy()), filter_of(fit._model).residual_sizes
    n = len(ordered)
    ranks = np.unique(np.clip(np.r_[0:300, np.linspace(0, n - 1, 2000).astype(int), n - 300 : n], 0, n - 1))
    signed = 2 * (ranks + 0.5) / n - 1
    expected = np.sign(signed) * np.quantile(sizes, np.abs(signed))
    axes.axline((0, 0), slope=1, color=MUTED, linewidth=0.8)
    axes.plot(expected, ordered[ranks], ".", color=INK, markersize=4)
    label(axes, "Residuals against the model's law", "model quantile", "standardised residual")


def _autocorrelation(axes: Any, fit: Fit) -> None:
    returns, n = fit._sample.values, len(fit._sample.values)
    lags = np.arange(1, min(50, n // 4) + 1)
    if len(lags):
        axes.axhspan(
            -1.96 / np.sqrt(n), 1.96 / np.sqrt(n), color=MUTED, alpha=0.25, linewidth=0, label="95% band of noise"
        )
        axes.plot(lags, autocorrelations(np.abs(returns - fit.mean), len(lags)), ".-", color=MUTED, label="|return|")
        axes.bar(lags, autocorrelations(fit.residuals.abs().to_numpy(), len(lags)), color=INK, label="|residual|")
        axes.margins(y=0.25)
        axes.legend(frameon=False, ncols=3, loc="upper center", columnspacing=1, handlelength=1.2)
    label(axes, "Clustering before and after", "lag", "autocorrelation")


def _forecast(axes: Any, fit: Fit, horizon: int) -> None:
    table = fit._forecast(horizon, (0.01, 0.05, 0.25), cumulative=True)
    factors = fit._pattern.after(fit._sample.index, horizon) if fit._pattern else np.ones(horizon)
    steps, centre = np.arange(horizon + 1), np.r_[0, np.cumsum(fit.mean * factors)]
    for level, opacity in (1, 0.15), (5, 0.3), (25, 0.55):
        lower = np.r_[0, -table[f"VaR {level}%"]]
        axes.fill_between(
            steps, lower, 2 * centre - lower, color=INK, alpha=opacity, linewidth=0, label=f"{100 - 2 * level}%"
        )
    past = fit._sample.values[-2 * horizon :]
    axes.plot(
        np.arange(-len(past), 1), np.r_[0, np.cumsum(past)] - past.sum(), color="black", linewidth=1, label="past"
    )
    axes.legend(frameon=False, ncols=4, loc="lower left", columnspacing=1, handlelength=1.2)
    axes.margins(y=0.15)
    label(axes, "Forecast fan", "steps from the last return", "cumulative return")


def plot_fit(fit: Fit, kind: str, horizon: int) -> Any:
    panels: dict[str, Callable[[Any, Fit], None]] = {
        "volatility": _volatility,
        "distance": _distance,
        "forecast": lambda axes, fit: _forecast(axes, fit, horizon),
        "qq": _qq,
        "autocorrelation": _autocorrelation,
    }
    if kind not in ("all", *panels):
        raise ParameterError(f"Unknown plot {kind!r}. {nearest(kind, ['all', *panels])}")
    if kind == "all" and fit._origin.equal_spacing:
        figure = new_figure(11, 10.5)
        rows = figure.subfigures(3, 1)
        grid = [rows[0].subplots(), *rows[1].subplots(1, 2), *rows[2].subplots(1, 2)]
        for axes, draw in zip(grid, panels.values(), strict=True):
            draw(axes, fit)
        return figure
    figure = new_figure(10 if kind == "volatility" else 6.5, 4.2)
    panels.get(kind, _distance)(figure.subplots(), fit)
    return figure
