"""The default lookup: weight the refined grid by the statistic's density, and average its coordinates."""

import dataclasses
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gridii.cube.contents import Contents
from gridii.cube.grid import SHAPE, Grid
from gridii.errors import CubeError, DataError, GridiiWarning, IntervalWarning, ParameterError
from gridii.estimators.cube_limits import no_usable_node
from gridii.estimators.estimate import Estimate
from gridii.estimators.uncertainty import Draws
from gridii.estimators.weighted.edges import edge_warnings
from gridii.estimators.weighted.likelihood import Likelihood
from gridii.estimators.weighted.model_check import check_warnings, model_check
from gridii.estimators.weighted.refinement import ENOUGH_POINTS, Cloud, refine
from gridii.estimators.weighted.rows import statistic_of
from gridii.estimators.weighted.submodels import LOWEST, other_readings, reading_warnings
from gridii.estimators.weighted.surface import surface_around
from gridii.estimators.weighted.tables import table_of
from gridii.model.base import Model
from gridii.numerics.interpolation import STENCIL
from gridii.numerics.points import even_normals
from gridii.numerics.scales import LOG

_LARGEST_VARIANCE = 1.0  # past this a logarithm is far from normal, and the correction for bias stops growing
_FEW_PATHS = 200  # with fewer, a standard deviation in the cube errs by over 5%
_LEAST_WEIGHT = 1e-9  # of a draw that is kept: none below it can move a quantile
_SHRINKING = 0.7 ** np.arange(30)  # the sizes of the argmin's cloud, down to where float32 tells no points apart


class _Place(NamedTuple):
    point: np.ndarray
    log_beta: float


def _average(grid: Grid, likelihood: Likelihood, cloud: Cloud) -> _Place:
    """The weighted mean of each coordinate, less half its variance if it is a logarithm.

    The mean is about unbiased for the logarithm, so its exponential would be too high by that half on average.
    """
    lowered = np.array([axis.scale is LOG for axis in grid.axes]) * np.minimum(cloud.variance, _LARGEST_VARIANCE) / 2
    log_beta, variance = cloud.moments(cloud.scores.log_beta)
    variance += cloud.scores.log_beta_variance @ cloud.weights
    lowest, _ = likelihood.table.box
    return _Place(
        np.maximum(cloud.mean - lowered, lowest), float(log_beta) - min(float(variance), _LARGEST_VARIANCE) / 2
    )


def _closest(cloud: Cloud) -> _Place:
    closest = np.argmin(cloud.scores.distance)
    return _Place(cloud.points[:, closest], cloud.scores.log_beta[closest])


def _argmin(likelihood: Likelihood, cloud: Cloud) -> _Place:
    """The point with the smallest Q: the cloud is moved onto its best point and shrunk, again and again."""
    offsets = cloud.points[:, ::5] - cloud.mean[:, None]  # a fifth of them is still even
    offsets[[len(axis) == 1 for axis in likelihood.table.axes]] = offsets[:, 0] = 0
    best = _closest(cloud).point
    for scale in _SHRINKING:
        points = best[:, None] + scale * offsets
        best = points[:, np.argmin(likelihood(points).distance)]
    return _Place(best, likelihood(best[:, None]).log_beta[0])


def _model(grid: Grid, place: _Place, log_unit: float, shape: float | None) -> Model:
    """In the cube's unit of time."""
    driver = grid.drivers[0].with_shape(shape or math.exp(place.point[SHAPE]))
    return grid.kind.on_axes(grid.point(place.point), driver).single(beta=math.exp(log_unit + place.log_beta))


def _turned(grid: Grid, cloud: Cloud) -> Cloud:
    points = cloud.points.copy()
    points[grid.mirror] *= -1
    return Cloud(points, cloud.weights, cloud.scores)


def _draws(grid: Grid, cloud: Cloud, log_unit: float, free_shape: bool, vanished: int | None = None) -> Draws:
    """The axis ``vanished`` is put at 0, which lies just past the face that the cloud is on."""
    scores, normals = cloud.scores, even_normals(len(cloud.weights), len(cloud.points) + 1)[-1]  # a row of its own
    log_beta = scores.log_beta + np.sqrt(scores.log_beta_variance) * normals
    kept = np.flatnonzero(cloud.weights > _LEAST_WEIGHT)
    points, weights = cloud.points.take(kept, axis=1), cloud.weights[kept]
    if vanished is not None:
        points[vanished] = -np.inf
    models = grid.kind.on_axes(grid.point(points), grid.drivers[0], scores.tabulated.take(kept, axis=1))
    rows = (models.values | {"beta": np.exp(log_unit + log_beta[kept])}).values()
    parameters, delta = models.estimated(free_shape), grid.spec.delta
    values = np.array([*rows, np.exp(points[SHAPE])] if free_shape else [*rows])
    if delta != 1:
        values *= [[delta**parameter.time_power] for parameter in parameters]
    return Draws(values, weights / weights.sum(), tuple(parameter.scale for parameter in parameters))


def _all_draws(grid: Grid, clouds: list[tuple[Cloud, int | None]], log_unit: float, free_shape: bool) -> Draws:
    main, *others = (_draws(grid, cloud, log_unit, free_shape, vanished) for cloud, vanished in clouds)
    return dataclasses.replace(main, others=tuple(others)) if others else main


def _check_grid(cube: Contents) -> None:
    if min(cube.grid.shape[1:]) < STENCIL:
        *first, last = cube.grid.names[1:]
        raise CubeError(
            f"The cube {cube.location} is too coarse to interpolate. Build it with four or more values on each of the "
            f"axes {', '.join(first)} and {last}."
        )
    if not cube.usable.any():
        raise no_usable_node(cube)


def _roughness_warnings(cloud: Cloud, paths: int) -> list[GridiiWarning]:
    texts = []
    if cloud.effective < ENOUGH_POINTS:
        texts.append("The distance has an irregular shape, so the intervals are rough. Use a longer sample.")
    if paths < _FEW_PATHS:
        texts.append(
            f"The cube has only {paths} paths, so the intervals and the model check are rough. "
            f"Extend it to {_FEW_PATHS} or more."
        )
    return list(map(IntervalWarning, texts))


def solve(returns: np.ndarray, cube: Contents, shape: float | None, method: str) -> Estimate:
    """``shape`` fixes the driver's shape, in the cube's unit of time; None estimates it."""
    grid, spec, n, free_shape = cube.grid, cube.grid.spec, len(returns), shape is None
    _check_grid(cube)
    statistic = statistic_of(grid)
    fitted = statistic.fit(returns)
    observed = statistic.of_fit(fitted)
    if not np.all(np.isfinite(observed)):
        raise DataError("The auxiliary GARCH fit broke down: the returns are nearly all equal. Check the data.")
    log_unit, observed[0] = float(observed[0]), 0.0
    # The cloud is not its own mirror image. So the lookup sees one sign alone, and its answer is turned back.
    turned = grid.mirror is not None and observed[statistic.signs.argmin()] < 0
    observed = observed * statistic.signs if turned else observed
    table, moving = table_of(cube, n, shape), len(observed) - statistic.check_entries
    degrees = max(spec.paths - moving, 1)
    likelihood = Likelihood(table, observed[:moving], n, degrees)
    cloud = refine(likelihood)
    if cloud is None:
        raise no_usable_node(cube)
    whole = Likelihood(table, observed, n, degrees)
    check = model_check(grid, whole, likelihood, cloud)
    place = _argmin(likelihood, cloud) if method == "argmin" else _average(grid, likelihood, cloud)
    readings = other_readings(grid, likelihood, cloud)
    clouds: list[tuple[Cloud, int | None]] = [(cloud, None)]
    for reading in readings:
        if other := refine(likelihood, reading.face):
            clouds.append((other, reading.axis if reading.end == LOWEST else None))
    if turned:
        clouds = [(_turned(grid, own), vanished) for own, vanished in clouds]
        cloud = clouds[0][0]
        place = place._replace(point=np.where(np.arange(len(table.axes)) == grid.mirror, -1, 1) * place.point)
    model = _model(grid, place, log_unit, shape)
    try:
        model.require_stationary()
    except ParameterError:  # the mean of stationary points need not be one
        model = _model(grid, _closest(cloud), log_unit, shape)

    def again() -> Likelihood:  # so that a fit that is kept pins no table
        return Likelihood(table_of(cube, n, shape), observed[:moving], n, degrees)

    return Estimate(
        model.at_spacing(spec.delta),
        method,
        n,
        partial(_all_draws, grid, clouds, log_unit, free_shape),
        doubts=(
            *edge_warnings(grid, table, cloud, readings),
            *reading_warnings(readings),
            *check_warnings(grid, whole, check, turned),
            *_roughness_warnings(cloud, spec.paths),
        ),
        mean=statistic.recursion(fitted).weighted_mean(returns, fitted.centre),
        estimates_shape=free_shape,
        p_value=check.p_value,
        surface=partial(surface_around, grid, again, cloud, model.driver) if len(model.axes) == 2 else None,
        centre=float(fitted.centre),
        fitted=fitted,
        cube=cube.location,
        fingerprint=cube.fingerprint,
    )
