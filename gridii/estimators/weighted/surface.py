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
_SHAPES, _MESH = 31, 48  # enough for smooth contours


def surface_around(grid: Grid, scorer: Callable[[], Likelihood], cloud: Cloud, driver: Driver) -> Surface:
    """Q at the best shape for each point of the mesh. ``driver`` is the estimate's, in the cube's unit of time."""
    likelihood, centre, reach = scorer(), cloud.mean, _REACH * np.sqrt(cloud.variance)
    shapes, *sides = (
        np.linspace(max(axis[0], middle - half), min(axis[-1], middle + half), count if len(axis) > 1 else 1)
        for axis, middle, half, count in zip(likelihood.table.axes, centre, reach, (_SHAPES, _MESH, _MESH), strict=True)
    )
    mesh = grid.kind.on_axes(grid.point([None, *np.meshgrid(*sides, indexing="ij")]), driver)
    least = np.full(_MESH**2, np.inf)
    for shape in shapes:
        moved = mesh.replaced(driver=driver.with_shape(math.exp(shape)))
        with np.errstate(invalid="ignore", divide="ignore"):  # at this shape a point may not be stationary
            points = [axis.scale.forward(moved.along(axis.name)).ravel() for axis in grid.axes[1:]]
        least = np.minimum(least, likelihood(np.array([np.full(len(least), shape), *points])).distance)
    _, across, up = mesh.at_spacing(grid.spec.delta).values.values()
    return Surface(across, up, np.where(least < np.inf, least, np.nan).reshape(_MESH, _MESH))
