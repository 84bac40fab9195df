"""The distance over a window around the estimate, for the plot of a model with two axes."""

import math
from collections.abc import Callable

import numpy as np

from gridii.cogarch.family import Space
from gridii.cogarch.models.drivers import Driver
from gridii.engine.estimate import Surface
from gridii.engine.lookup.cube_likelihood import Evaluator
from gridii.engine.lookup.refinement import Cloud

_REACH = 4.5  # standard deviations, which is where the plot's last contour lies
_SHAPES = 31  # values of the driver's shape, over which Q is minimised
_MESH = 48  # points along each side, enough for smooth contours


def surface_around(space: Space, new_likelihood: Callable[[], Evaluator], cloud: Cloud, driver: Driver) -> Surface:
    """Q at the best shape for each point of a mesh around the cloud.

    ``driver`` is the estimate's, in the space's unit of time.
    """
    likelihood = new_likelihood()
    reach = _REACH * np.sqrt(cloud.variance)
    counts = (_SHAPES, _MESH, _MESH)
    log_shapes, *sides = (
        np.linspace(max(lowest, middle - half), min(highest, middle + half), count if highest > lowest else 1)
        for (lowest, highest), middle, half, count in zip(likelihood.box.T, cloud.mean, reach, counts, strict=True)
    )
    mesh = space.kind.on_axes(space.point([None, *np.meshgrid(*sides, indexing="ij")]), driver)
    least = np.full(_MESH**2, np.inf)
    for log_shape in log_shapes:
        moved = mesh.replaced(driver=driver.with_shape(math.exp(log_shape)))
        with np.errstate(invalid="ignore", divide="ignore"):  # at this shape a point may not be stationary
            points = [axis.scale.forward(moved.along(axis.name)).ravel() for axis in space.axes[1:]]
        least = np.minimum(least, likelihood(np.array([np.full(len(least), log_shape), *points])).distance)
    _, eta, phi = mesh.at_spacing(space.delta).values.values()
    return Surface(eta, phi, np.where(least < np.inf, least, np.nan).reshape(_MESH, _MESH))
