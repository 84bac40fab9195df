"""The picture of docs/start.md: a part of the default cube's grid, and its image under the binding function."""

import numpy as np
from matplotlib.figure import Figure

import gridii
from gridii.cogarch.statistics.garch import Garch

N = 10_000
TRUTH = {"beta": 0.04, "eta": 0.12, "phi": 0.09}
ENTRIES = ["reaction", "reversion"]
MARKED_NODES = (3, 1), (3, 6), (9, 6)  # positions along λ and φ in the part that is drawn
RADIUS_95 = np.sqrt(-2 * np.log(0.05))  # of a standard normal in two dimensions
BLUE, RED, GREY = "#1f4e79", "#c8502d", "#b4b8bf"


def draw_mesh(axes, x, y):
    """Draw the nodes at (x, y), both indexed by (λ, φ), with lines between neighbours and number the marked ones."""
    axes.plot(x, y, ".-", x.T, y.T, color=GREY, linewidth=0.7, markersize=4)
    for number, node in enumerate(MARKED_NODES, 1):
        axes.plot(x[node], y[node], "o", color=BLUE)
        axes.annotate(number, (x[node], y[node]), (4, 4), textcoords="offset points", color=BLUE, weight="bold")
    axes.spines[["top", "right"]].set_visible(False)


def draw_parameters(axes, part, fit):
    """Draw the grid over (φ, λ), and the fit's estimate with its intervals."""
    phi, lam = np.meshgrid(part["phi"], part["lambda"])
    draw_mesh(axes, np.where(part["count"] > 0, phi, np.nan), lam)
    phi_hat = fit.params["phi"]
    lam_hat, *lam_interval = np.log(2) / fit.derived().loc["typical_half_life", ["estimate", "upper", "lower"]]
    axes.plot(fit.conf_int().loc["phi"], [lam_hat, lam_hat], [phi_hat, phi_hat], lam_interval, color=RED)
    axes.plot(phi_hat, lam_hat, "*", color=RED, markersize=13, label="The estimate, with 95% intervals")
    axes.set(xscale="log", yscale="log", xlabel="φ: response to a jump", ylabel="λ: speed of reversion")
    for axis, ticks in (axes.xaxis, [0.02, 0.05, 0.1, 0.2]), (axes.yaxis, [0.01, 0.03, 0.1, 0.3]):
        axis.set_ticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.set_title("Parameters θ: the grid", loc="left")


def draw_statistics(axes, part, returns):
    """Draw each node's mean statistic, its spread across paths at the marked nodes, and the sample's statistic."""
    means = part["mean"].values
    draw_mesh(axes, means[..., 0], means[..., 1])
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = RADIUS_95 * np.array([np.cos(angles), np.sin(angles)])
    for node in MARKED_NODES:
        ellipse = means[node][:, None] + np.linalg.cholesky(part["covariance"].values[node]) @ circle
        (outline,) = axes.plot(*ellipse, color=BLUE, linewidth=1)
    outline.set_label("About 95% of paths")
    statistic = dict(zip(Garch().labels, Garch().of_sample(returns), strict=True))
    axes.plot(*(statistic[name] for name in ENTRIES), "*", color=RED, markersize=13, label="The sample")
    axes.set(xlabel="reaction: log(a/b) of the GARCH fit", ylabel="reversion: log mean(ω/h)")
    axes.set_title("Statistic π(θ): what the cube stores", loc="left")


def cube_picture():
    """Return the figure, for one simulated sample."""
    driver = gridii.VarianceGamma(1.0)
    returns = gridii.simulate(**TRUTH, n=N, driver=driver, seed=1)
    layer = gridii.open_cube().dataset.sel(C=driver.C, method="nearest")
    part = layer.sel(
        {
            "n": N,
            "lambda": slice(0.004, 0.4),
            "phi": slice(0.012, 0.3),
            "statistic": ENTRIES,
            "other_statistic": ENTRIES,
        }
    )
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_parameters(left, part, gridii.estimate(returns, driver=driver))
    draw_statistics(right, part, returns)
    for axes in left, right:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, frameon=False)
    return figure
