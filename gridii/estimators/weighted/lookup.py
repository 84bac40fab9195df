"""The default lookup: weight a cloud of points by the statistic's density and a prior, and average them."""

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
from gridii.estimators.weighted.submodels import LOWEST, PlausibleSubmodel, plausible_submodels, submodel_warnings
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
    """A point estimate in the grid's coordinates. Its log β is relative to the sample's level."""

    point: np.ndarray
    log_beta: float


class _Posterior(NamedTuple):
    """The cloud over the whole cube, or over the face of one submodel."""

    cloud: Cloud
    vanished: int | None = None  # the axis whose parameter is 0 in the submodel, just past the face


def _average(grid: Grid, likelihood: Likelihood, cloud: Cloud) -> _Place:
    """The weighted mean of each coordinate, less half its variance if it is a logarithm.

    The mean is about unbiased for the logarithm, so its exponential would be too high by that half on average.
    """
    is_logarithm = np.array([axis.scale is LOG for axis in grid.axes])
    bias = is_logarithm * np.minimum(cloud.variance, _LARGEST_VARIANCE) / 2
    lowest, _ = likelihood.table.box
    point = np.maximum(cloud.mean - bias, lowest)

    log_beta, variance = cloud.moments(cloud.evaluation.log_beta)
    variance += cloud.evaluation.log_beta_variance @ cloud.weights
    return _Place(point, float(log_beta) - min(float(variance), _LARGEST_VARIANCE) / 2)


def _closest(cloud: Cloud) -> _Place:
    closest = np.argmin(cloud.evaluation.distance)
    return _Place(cloud.points[:, closest], cloud.evaluation.log_beta[closest])


def _argmin(likelihood: Likelihood, cloud: Cloud) -> _Place:
    """The point with the smallest Q: the cloud is moved onto its best point and shrunk, again and again."""
    offsets = cloud.points[:, ::5] - cloud.mean[:, None]  # a fifth of them is still even
    offsets[[len(axis) == 1 for axis in likelihood.table.axes]] = 0
    offsets[:, 0] = 0  # the best point so far stays a candidate
    best = _closest(cloud).point
    for scale in _SHRINKING:
        points = best[:, None] + scale * offsets
        best = points[:, np.argmin(likelihood(points).distance)]
    return _Place(best, likelihood(best[:, None]).log_beta[0])


def _model(grid: Grid, place: _Place, log_unit: float, shape: float | None) -> Model:
    """The model at a place, in the cube's unit of time. ``log_unit`` is the sample's level."""
    driver = grid.drivers[0].with_shape(shape or math.exp(place.point[SHAPE]))
    return grid.kind.on_axes(grid.point(place.point), driver).single(beta=math.exp(log_unit + place.log_beta))


def _mirrored(grid: Grid, points: np.ndarray) -> np.ndarray:
    """The points that fit the same returns with their signs changed."""
    points = points.copy()
    points[grid.mirror] *= -1
    return points


def _mirrored_posterior(grid: Grid, posterior: _Posterior) -> _Posterior:
    cloud, vanished = posterior
    return _Posterior(Cloud(_mirrored(grid, cloud.points), cloud.weights, cloud.evaluation), vanished)


def _submodel_posteriors(likelihood: Likelihood, submodels: list[PlausibleSubmodel]) -> list[_Posterior]:
    return [
        _Posterior(cloud, submodel.axis if submodel.end == LOWEST else None)
        for submodel in submodels
        if (cloud := refine(likelihood, submodel.face))
    ]


def _draws(grid: Grid, posterior: _Posterior, log_unit: float, free_shape: bool) -> Draws:
    """A cloud's points as weighted values of the parameters, per sampling interval. log β is normal given the point."""
    cloud, vanished = posterior
    evaluation = cloud.evaluation
    normals = even_normals(len(cloud.weights), len(cloud.points) + 1)[-1]  # a dimension that the cloud does not use
    log_beta = evaluation.log_beta + np.sqrt(evaluation.log_beta_variance) * normals

    kept = np.flatnonzero(cloud.weights > _LEAST_WEIGHT)
    points = cloud.points.take(kept, axis=1)
    weights = cloud.weights[kept]
    if vanished is not None:
        points[vanished] = -np.inf
    models = grid.kind.on_axes(grid.point(points), grid.drivers[0], evaluation.tabulated.take(kept, axis=1))
    rows = (models.values | {"beta": np.exp(log_unit + log_beta[kept])}).values()
    values = np.array([*rows, np.exp(points[SHAPE])] if free_shape else [*rows])

    parameters = models.estimated(free_shape)
    if grid.spec.delta != 1:
        values *= [[grid.spec.delta**parameter.time_power] for parameter in parameters]
    return Draws(values, weights / weights.sum(), tuple(parameter.scale for parameter in parameters))


def _all_draws(grid: Grid, posteriors: list[_Posterior], log_unit: float, free_shape: bool) -> Draws:
    """The draws of the first posterior, which carry those of the submodels."""
    main, *others = (_draws(grid, posterior, log_unit, free_shape) for posterior in posteriors)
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
    """Estimate the cube's model from returns, by the posterior's mean or, for the method "argmin", by the least Q.

    ``shape`` fixes the driver's shape, in the cube's unit of time; None estimates it.
    """
    grid = cube.grid
    spec = grid.spec
    n = len(returns)
    free_shape = shape is None
    _check_grid(cube)

    statistic = statistic_of(grid)
    fitted = statistic.fit(returns)
    observed = statistic.of_fit(fitted)
    if not np.all(np.isfinite(observed)):
        raise DataError("The auxiliary GARCH fit broke down: the returns are nearly all equal. Check the data.")
    log_unit = float(observed[0])  # the level is taken out here, and goes back into β
    observed[0] = 0.0
    # The cloud is not its own mirror image. So the lookup sees one sign alone, and its answer is mirrored back.
    mirrored = grid.mirror is not None and observed[statistic.signs.argmin()] < 0
    if mirrored:
        observed = observed * statistic.signs

    table = table_of(cube, n, shape)
    estimating = observed[: len(observed) - statistic.check_entries]  # the last entries serve the model check alone
    degrees = max(spec.paths - len(estimating), 1)
    likelihood = Likelihood(table, estimating, n, degrees)
    cloud = refine(likelihood)
    if cloud is None:
        raise no_usable_node(cube)
    whole = Likelihood(table, observed, n, degrees)
    check = model_check(grid, whole, likelihood, cloud)

    place = _argmin(likelihood, cloud) if method == "argmin" else _average(grid, likelihood, cloud)
    submodels = plausible_submodels(grid, likelihood, cloud)
    posteriors = [_Posterior(cloud), *_submodel_posteriors(likelihood, submodels)]
    if mirrored:
        posteriors = [_mirrored_posterior(grid, posterior) for posterior in posteriors]
        cloud = posteriors[0].cloud
        place = _Place(_mirrored(grid, place.point), place.log_beta)
    model = _model(grid, place, log_unit, shape)
    try:
        model.require_stationary()
    except ParameterError:  # the mean of stationary points need not be one
        model = _model(grid, _closest(cloud), log_unit, shape)

    def new_likelihood() -> Likelihood:  # so that a fit that is kept pins no table
        return Likelihood(table_of(cube, n, shape), estimating, n, degrees)

    return Estimate(
        model.at_spacing(spec.delta),
        method,
        n,
        partial(_all_draws, grid, posteriors, log_unit, free_shape),
        doubts=(
            *edge_warnings(grid, table, cloud, submodels),
            *submodel_warnings(submodels),
            *check_warnings(grid, whole, check, mirrored),
            *_roughness_warnings(cloud, spec.paths),
        ),
        mean=statistic.recursion(fitted).weighted_mean(returns, fitted.centre),
        estimates_shape=free_shape,
        p_value=check.p_value,
        surface=partial(surface_around, grid, new_likelihood, cloud, model.driver) if len(model.axes) == 2 else None,
        centre=float(fitted.centre),
        fitted=fitted,
        cube=cube.location,
        fingerprint=cube.fingerprint,
    )
