"""The distance over a window around the estimate, for the plot of a model with two axes."""

import math
from collections.abc import Callable

import numpy as np

from gridii.cube.grid import Grid
from gridii.estimators.estimate import Surface
from gridii.estimators.weighted.likelihood import Likelihood
from gridii.estimators.weighted.refinement import Cloud
from gridii.model.drivers import Driver

_REACH = 4.5  # standard deviations, which is where the plot's last contour lies
_SHAPES = 31  # values of the driver's shape, over which Q is minimised
_MESH = 48  # points along each side, enough for smooth contours


def surface_around(grid: Grid, new_likelihood: Callable[[], Likelihood], cloud: Cloud, driver: Driver) -> Surface:
    """Q at the best shape for each point of a mesh around the cloud.

    ``driver`` is the estimate's, in the cube's unit of time.
    """
    likelihood = new_likelihood()
    reach = _REACH * np.sqrt(cloud.variance)
    counts = (_SHAPES, _MESH, _MESH)
    log_shapes, *sides = (
        np.linspace(max(axis[0], middle - half), min(axis[-1], middle + half), count if len(axis) > 1 else 1)
        for axis, middle, half, count in zip(likelihood.table.axes, cloud.mean, reach, counts, strict=True)
    )
    mesh = grid.kind.on_axes(grid.point([None, *np.meshgrid(*sides, indexing="ij")]), driver)
    least = np.full(_MESH**2, np.inf)
    for log_shape in log_shapes:
        moved = mesh.replaced(driver=driver.with_shape(math.exp(log_shape)))
        with np.errstate(invalid="ignore", divide="ignore"):  # at this shape a point may not be stationary
            points = [axis.scale.forward(moved.along(axis.name)).ravel() for axis in grid.axes[1:]]
        least = np.minimum(least, likelihood(np.array([np.full(len(least), log_shape), *points])).distance)
    _, eta, phi = mesh.at_spacing(grid.spec.delta).values.values()
    return Surface(eta, phi, np.where(least < np.inf, least, np.nan).reshape(_MESH, _MESH))
