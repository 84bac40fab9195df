"""The default lookup: weight a cloud of points by the statistic's density and a prior, and average them."""

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np

from gridii.cogarch.estimate import surface_around
from gridii.cogarch.family import Space
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.cube_likelihood import Likelihood
from gridii.engine.lookup.cube_limits import no_usable_node
from gridii.engine.lookup.edges import edge_warnings
from gridii.engine.lookup.model_check import check_warnings, model_check
from gridii.engine.lookup.posterior import Place, average, closest, draws, stationary_model, without_level
from gridii.engine.lookup.refinement import ENOUGH_POINTS, Cloud, RollingRefinement, refine
from gridii.engine.lookup.rows import statistic_of
from gridii.engine.lookup.submodels import LOWEST, PlausibleSubmodel, plausible_submodels, submodel_warnings
from gridii.engine.lookup.tables import table_of
from gridii.engine.uncertainty import Draws
from gridii.errors import CubeError, GridiiWarning, IntervalWarning
from gridii.numerics.lattice import STENCIL

_FEW_PATHS = 200  # with fewer, a standard deviation in the cube errs by over 5%
_SHRINKING = 0.7 ** np.arange(30)  # the sizes of the argmin's cloud, down to where float32 tells no points apart


class _Posterior(NamedTuple):
    """The cloud over the face of one submodel."""

    cloud: Cloud
    vanished: int | None  # the axis whose parameter is 0 in the submodel, just past the face


def _argmin(likelihood: Likelihood, cloud: Cloud) -> Place:
    """The point with the smallest Q: the cloud is moved onto its best point and shrunk, again and again."""
    offsets = cloud.points[:, ::5] - cloud.mean[:, None]  # a fifth of them is still even
    offsets[[len(axis) == 1 for axis in likelihood.table.axes]] = 0
    offsets[:, 0] = 0  # the best point so far stays a candidate
    best = closest(cloud).point
    for scale in _SHRINKING:
        points = best[:, None] + scale * offsets
        best = points[:, np.argmin(likelihood(points).distance)]
    return Place(best, likelihood(best[:, None]).log_beta[0])


def _mirrored(grid: Grid, points: np.ndarray) -> np.ndarray:
    """The points that fit the same returns with their signs changed."""
    points = points.copy()
    points[grid.mirror] *= -1
    return points


def _mirrored_cloud(grid: Grid, cloud: Cloud) -> Cloud:
    return Cloud(_mirrored(grid, cloud.points), cloud.weights, cloud.evaluation)


def _submodel_posteriors(likelihood: Likelihood, submodels: list[PlausibleSubmodel]) -> list[_Posterior]:
    return [
        _Posterior(cloud, submodel.axis if submodel.end == LOWEST else None)
        for submodel in submodels
        if (cloud := refine(likelihood, submodel.face))
    ]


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


def cube_posterior(returns: np.ndarray, cube: Contents) -> Cloud:
    """The posterior's cloud over all shapes, without a check or any doubts, as a start for a local simulation."""
    statistic = statistic_of(cube.grid)
    observed, _ = without_level(statistic.of_sample(returns))
    estimating = observed[: -statistic.check_entries]
    table = table_of(cube, len(returns), None)
    cloud = refine(Likelihood(table, estimating, len(returns), cube.grid.spec.paths - len(estimating)))
    if cloud is None:
        raise no_usable_node(cube)
    return cloud


def solve(
    returns: np.ndarray, cube: Contents, shape: float | None, method: str, rolling: RollingRefinement | None = None
) -> Estimate:
    """Estimate the cube's model from returns, by the posterior's mean or, for the method "argmin", by the least Q.

    ``shape`` fixes the driver's shape, in the cube's unit of time; None estimates it. ``rolling`` holds
    the cloud of the last such sample.
    """
    grid = cube.grid
    spec = grid.spec
    n = len(returns)
    space = Space.of_grid(grid, shape)
    _check_grid(cube)

    statistic = statistic_of(grid)
    fitted = statistic.fit(returns)
    observed, log_unit = without_level(statistic.of_fit(fitted))
    # The cloud is not its own mirror image. So the lookup sees one sign alone, and its answer is mirrored back.
    mirrored = grid.mirror is not None and observed[statistic.signs.argmin()] < 0
    if mirrored:
        observed = observed * statistic.signs

    table = table_of(cube, n, shape)
    estimating = observed[: len(observed) - statistic.check_entries]  # the last entries serve the model check alone
    degrees = max(spec.paths - len(estimating), 1)
    likelihood = Likelihood(table, estimating, n, degrees)
    cloud = rolling(likelihood) if rolling else refine(likelihood)
    if cloud is None:
        raise no_usable_node(cube)
    whole = Likelihood(table, observed, n, degrees)
    check = model_check(grid, whole, likelihood, cloud)

    place = _argmin(likelihood, cloud) if method == "argmin" else average(space, cloud, lowest=table.box[0])
    submodels = plausible_submodels(grid, likelihood, cloud)
    if mirrored:
        cloud = _mirrored_cloud(grid, cloud)
        place = Place(_mirrored(grid, place.point), place.log_beta)
    model = stationary_model(space, place, cloud, log_unit)

    def new_likelihood() -> Likelihood:  # so that a fit that is kept pins no table
        return Likelihood(table_of(cube, n, shape), estimating, n, degrees)

    def all_draws() -> Draws:
        """The posterior's draws, which carry those of the submodels. Only intervals need these."""
        others = []
        for face_cloud, vanished in _submodel_posteriors(new_likelihood(), submodels) if submodels else ():
            others.append(
                draws(space, _mirrored_cloud(grid, face_cloud) if mirrored else face_cloud, log_unit, vanished)
            )
        return dataclasses.replace(draws(space, cloud, log_unit), others=tuple(others))

    return Estimate(
        model.at_spacing(spec.delta),
        method,
        n,
        all_draws,
        warnings=(
            *edge_warnings(grid, table, cloud, submodels),
            *submodel_warnings(submodels),
            *check_warnings(space, statistic, whole, check, mirrored),
            *_roughness_warnings(cloud, spec.paths),
        ),
        mean=statistic.recursion(fitted).weighted_mean(returns, fitted.centre),
        estimates_shape=space.free_shape,
        p_value=check.p_value,
        surface=partial(surface_around, space, new_likelihood, cloud, model.driver) if len(model.axes) == 2 else None,
        centre=float(fitted.centre),
        fitted=fitted,
        cube=cube.location,
        fingerprint=cube.fingerprint,
    )
