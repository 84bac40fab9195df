"""The default lookup: weight the refined grid by the statistic's density, and average the log parameters."""

import dataclasses
import math
from functools import partial

import numpy as np
from scipy.special import chdtrc

from gridii.cube.cube import Cube
from gridii.errors import CubeError, DataError
from gridii.estimators.cube_limits import derived, usable_nodes
from gridii.estimators.solution import Draws, Solution, Surface, even_normals
from gridii.estimators.weighted.likelihood import DISTANCE, INSIDE, LOG_BETA, LOG_BETA_ERROR, LOG_GROWTH, Likelihood
from gridii.estimators.weighted.refinement import ENOUGH_POINTS, Cloud, refine
from gridii.estimators.weighted.tables import table_of
from gridii.model.cogarch import Cogarch
from gridii.model.exponent import log_growth

_LARGEST_VARIANCE = 1.0  # past this a logarithm is far from normal, and the correction for bias stops growing
_NEAR_EDGE = 2.0  # standard deviations; a density that is flat up to an edge has its mean 1.7 of them away
_FEW_PATHS = 200
_MEANINGS = {
    (0, 0): "tails are heavier than the cube's drivers allow, which many zero returns can cause",
    (0, 1): "the shocks are close to normal",
    (1, 0): "volatility may be more persistent than the cube covers",
    (1, 1): "volatility may revert faster than the cube covers",
    (2, 0): "clustering may be weaker than the cube covers",
    (2, 1): "volatility may react more strongly than the cube covers",
}


def _edge_warnings(cube: Cube, likelihood: Likelihood, cloud: Cloud) -> tuple[str, ...]:
    values = np.vstack([cloud.points, cloud.scores[INSIDE]])
    means = values @ cloud.weights
    reach = _NEAR_EDGE * np.sqrt((values - means[:, None]) ** 2 @ cloud.weights)
    found = [
        f"{cube._grid.names[a]} reaches its {('lowest', 'highest')[side]} value, so {_MEANINGS[a, side]}"
        for a, axis in enumerate(likelihood.table.axes)
        for side in (0, 1)
        if len(axis) > 1 and abs(means[a] - axis[-side]) < reach[a]
    ]
    if means[3] < reach[3]:
        found.append("it reaches the heaviest tails that the cube covers")
    if not found:
        return ()
    return (
        f"The estimate is at the edge of the cube: {'; '.join(found)}. The edge cuts the intervals short, and the "
        "estimate depends on where it lies. Use a longer sample or another sampling interval, or build a wider cube.",
    )


def _average(likelihood: Likelihood, cloud: Cloud) -> tuple[np.ndarray, float]:
    """The weighted mean of each logarithm, less half its variance.

    The mean is about unbiased for the logarithm, so its exponential would be too high by that half on average.
    """
    logs = np.vstack([cloud.points, cloud.scores[LOG_BETA]])
    means = logs @ cloud.weights
    variances = (logs - means[:, None]) ** 2 @ cloud.weights
    variances[3] += cloud.scores[LOG_BETA_ERROR] ** 2 @ cloud.weights
    lowered = means - np.minimum(variances, _LARGEST_VARIANCE) / 2
    return np.maximum(lowered[:3], [axis[0] for axis in likelihood.table.axes]), lowered[3]


def _least_distance(likelihood: Likelihood, cloud: Cloud) -> tuple[np.ndarray, float]:
    """The point with the smallest Q: the cloud is moved onto its best point and shrunk, again and again."""
    offsets = cloud.points[:, ::5] - (cloud.points @ cloud.weights)[:, None]  # a fifth of them is still even
    offsets[[len(axis) == 1 for axis in likelihood.table.axes]] = offsets[:, 0] = 0
    best = cloud.points[:, np.argmin(cloud.scores[DISTANCE])]
    for scale in 0.7 ** np.arange(30):
        points = best[:, None] + scale * offsets
        best = points[:, np.argmin(likelihood(points)[DISTANCE])]
    return best, likelihood(best[:, None])[LOG_BETA, 0]


def _model(cube: Cube, point: np.ndarray, log_beta: float, shape: float | None) -> Cogarch:
    grid = cube._grid
    estimated, decay, phi = np.exp(point)
    driver = grid.drivers[0].with_shape(shape or estimated)
    eta = decay + float(log_growth(phi, driver)) if grid.by_lambda else decay
    return Cogarch(math.exp(log_beta), eta, phi, driver).at_spacing(grid.spec.delta)


def _draws(cube: Cube, cloud: Cloud, log_unit: float, free_shape: bool) -> Draws:
    grid, delta, kept = cube._grid, cube._grid.spec.delta, np.flatnonzero(cloud.weights > 1e-9)
    scores, (shape, decay, phi) = cloud.scores.take(kept, axis=1), np.exp(cloud.points.take(kept, axis=1))
    normals = even_normals(len(cloud.weights))[3][kept]
    beta = np.exp(log_unit + scores[LOG_BETA] + scores[LOG_BETA_ERROR] * normals)
    eta = decay + np.exp(scores[LOG_GROWTH]) if grid.by_lambda else decay
    values = [beta * delta**2, eta * delta, phi * delta, shape * delta ** grid.drivers[0].time_power]
    return Draws(np.array(values[: 3 + free_shape]), cloud.weights[kept] / cloud.weights[kept].sum())


def _surface(cube: Cube, likelihood: Likelihood, cloud: Cloud, model: Cogarch) -> Surface:
    """Q over a window around the estimate, at the best shape for each (η, φ)."""
    grid, delta, axes = cube._grid, cube._grid.spec.delta, likelihood.table.axes
    centre = cloud.points @ cloud.weights
    reach = 4.5 * np.sqrt((cloud.points - centre[:, None]) ** 2 @ cloud.weights)
    shapes, decays, phis = (
        np.linspace(max(axis[0], middle - half), min(axis[-1], middle + half), count if len(axis) > 1 else 1)
        for axis, middle, half, count in zip(axes, centre, reach, (31, 48, 48), strict=True)
    )
    decay, phi = np.meshgrid(np.exp(decays), np.exp(phis), indexing="ij")
    eta = decay + log_growth(phi, model.driver.at_spacing(1 / delta)) if grid.by_lambda else decay
    least = np.full(eta.size, np.inf)
    for shape in shapes:
        decay = eta - log_growth(phi, grid.drivers[0].with_shape(math.exp(shape))) if grid.by_lambda else eta
        points = np.array([np.full(eta.size, shape), np.log(np.maximum(decay, 1e-300)).ravel(), np.log(phi).ravel()])
        least = np.minimum(least, likelihood(points)[DISTANCE])
    return Surface(eta * delta, phi * delta, np.where(least < np.inf, least, np.nan).reshape(eta.shape))


def _check_grid(cube: Cube) -> bool:
    if min(cube._grid.shape[1:]) < 4 or not usable_nodes(cube).any():
        raise CubeError(
            f"The cube {cube._location} is too coarse to interpolate. Build it with four or more values on both the "
            f"{cube._grid.names[1]} and the phi axis."
        )
    return True


def solve(returns: np.ndarray, cube: Cube, shape: float | None, argmin: bool = False) -> Solution:
    """``shape`` fixes the driver's shape, in the cube's unit of time; None estimates it."""
    spec, n = cube._grid.spec, len(returns)
    derived(cube, "checked", lambda: _check_grid(cube))
    statistic = spec.auxiliary
    observed, centre, mean = statistic.with_mean(returns)
    if not np.all(np.isfinite(observed)):
        raise DataError("The auxiliary GARCH fit broke down: the returns are nearly all equal. Check the data.")
    shifts, fitted = statistic.beta_shifts, len(observed) - statistic.check_entries
    log_unit = float(observed @ shifts / (shifts @ shifts))
    degrees = max(spec.paths - fitted, 1)
    whole = Likelihood(table_of(cube, n, shape), observed - log_unit * shifts, shifts, n, degrees)
    likelihood = dataclasses.replace(whole, observed=whole.observed[:fitted], shifts=shifts[:fitted])
    cloud = refine(likelihood)
    if cloud is None:
        raise CubeError(f"The cube {cube._location} has no usable node for this driver. Build one over a wider grid.")
    closest = int(np.argmin(cloud.scores[DISTANCE]))
    point, log_beta = _least_distance(likelihood, cloud) if argmin else _average(likelihood, cloud)
    model = _model(cube, point, log_unit + log_beta, shape)
    if not cube._grid.by_lambda and model.lam <= 0:  # on an η axis the mean of stationary points need not be one
        model = _model(cube, cloud.points[:, closest], log_unit + cloud.scores[LOG_BETA, closest], shape)

    # The model check is the least distance in all entries: χ² with one degree for each entry beyond the parameters.
    free_shape = shape is None
    best = np.argpartition(cloud.scores[DISTANCE], 96)[:96]
    p_value = float(chdtrc(len(observed) - 3 - free_shape, whole(cloud.points[:, best])[DISTANCE].min()))

    warnings = _edge_warnings(cube, likelihood, cloud)
    if p_value < 0.05:
        warnings += (
            f"The model check rejects COGARCH(1,1) with this driver (p = {p_value:.2g}). The estimate is the closest "
            "such model, and its intervals assume a model that the data contradict. Look for a break or long memory "
            f"with rolling fits, or {'try a shorter period' if free_shape else 'let the shape be estimated'}.",
        )
    if cloud.effective < ENOUGH_POINTS:
        warnings += ("The distance has an irregular shape, so the intervals are rough. Use a longer sample.",)
    if spec.paths < _FEW_PATHS:
        warnings += (
            f"The cube has only {spec.paths} paths, so the intervals and the model check are rough. "
            f"Extend it to {_FEW_PATHS} or more.",
        )
    draws = partial(_draws, cube, cloud, log_unit, free_shape)
    return Solution(
        model, draws, warnings, mean, free_shape, p_value, partial(_surface, cube, likelihood, cloud, model), centre
    )
