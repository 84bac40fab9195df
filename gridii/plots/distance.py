"""The panel that shows how sharply a sample identifies η and φ."""

from typing import Any

import numpy as np

from gridii.cogarch.estimate import ProcessEstimate, Surface
from gridii.engine.uncertainty import Draws
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.plots.figures import ACCENT, INK, MUTED, label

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
