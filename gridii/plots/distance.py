"""How sharply a sample pins down η and φ."""

from typing import Any

import numpy as np

from gridii.estimators.uncertainty import Draws
from gridii.plots.figures import ACCENT, INK, MUTED, label
from gridii.risk.filtered_sample import FilteredSample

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
    return draws.values[_PLANE, np.searchsorted(draws.weights.cumsum(), (np.arange(_DOTS) + 0.5) / _DOTS)]


def draw_distance(axes: Any, filtered: FilteredSample) -> None:
    from matplotlib.ticker import MaxNLocator

    estimate = filtered.estimate
    delta = estimate.delta
    surface = estimate.surface() if estimate.surface else None
    if surface is not None and min(surface.distance.shape) > 1:
        least = np.nanmin(surface.distance)
        if estimate.p_value is None:  # the paper's distance has no natural unit, so show the nearest third of the nodes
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
    elif isinstance(estimate.uncertainty, Draws):  # no plane holds the distance, so the weights show its shape
        axes.plot(*_dots(estimate.uncertainty) / delta, ".", color=INK, alpha=0.3, markersize=4, label="draws")
        for k, other in enumerate(estimate.uncertainty.others):
            dots = _dots(other) / delta
            axes.plot(*dots, ".", color=MUTED, alpha=0.5, markersize=3, label=None if k else "other reading")
    if not isinstance(estimate.uncertainty, str):
        axes.plot(*region(estimate.uncertainty.draws, 0.95) / delta, color=ACCENT, linewidth=1.2, label="95% region")
    axes.plot(*estimate.values[_PLANE], "o", color=ACCENT, markeredgecolor="white", label="estimate", clip_on=False)
    axes.legend(frameon=False, loc="upper left")
    label(axes, "Distance over (η, φ)" if surface else "Confidence region of (η, φ)", "η", "φ")
