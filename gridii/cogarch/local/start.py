"""The space of a local simulation, and its first region, which comes from the nearest shipped cube.

That cube may be for another driver, model or spacing, so its answer is only a guess.
"""

import dataclasses
import math

import numpy as np

from gridii.cogarch.family import Space
from gridii.cogarch.local.region import Region, free_axes
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.statistics.timed_filter import Weights
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import SHAPE
from gridii.engine.lookup.cube_lookup import cube_posterior
from gridii.errors import ParameterError

_FOURTH_MOMENTS = (
    150.0,
    0.06,
)  # of the heaviest and the lightest driver to simulate: variance gamma's at C = 0.02 and 50
_LEEWAY = 4  # the factor by which a shape that is given may lie beyond those
_ASYMMETRY_SPREAD = 12.0  # times 1/√n: about the standard error of γ
_MOST_ASYMMETRY = 0.8  # to start from


def _shape_with(driver: Driver, fourth_moment: float) -> float:
    """The shape at which a driver's jumps have this fourth moment, which is inversely proportional to time."""
    return driver.at_spacing(driver.jump_moment(2) / fourth_moment).shape


def local_space(
    kind: type[Process], cube: Contents, driver: Driver, free_shape: bool, settings: dict[str, float]
) -> Space:
    """The cube's axes, and any that the model has besides, with this driver."""
    shape_axis, *shared = cube.grid.axes
    pure_jumps = dataclasses.replace(driver, brownian=0.0)
    lowest, highest = (_shape_with(pure_jumps, moment) for moment in _FOURTH_MOMENTS)
    if not free_shape and not lowest / _LEEWAY <= driver.shape <= highest * _LEEWAY:
        trouble = "its jumps are too rare" if driver.shape < lowest else "it is all but Brownian"
        raise ParameterError(
            f"Over one interval the driver is {driver}, and no simulation can start there: {trouble}. Check that "
            f"{driver.shape_name} is in the unit of time of delta or times, or give the driver's name alone, "
            f"driver={driver.name!r}, to estimate it."
        )
    shape_axis = dataclasses.replace(shape_axis, name=driver.shape_name, limits=(lowest, highest))
    further = [choices[0] for choices in kind.axes[len(shared) :]]
    return Space(kind, (shape_axis, *shared, *further), driver, free_shape, settings)


def _asymmetry(weights: Weights) -> float:
    """The γ at which (1 − γ)² and (1 + γ)² stand to each other as the filter's weights on rises and falls."""
    rise = math.sqrt(weights.rise)
    fall = math.sqrt(weights.fall)
    return float(np.clip((fall - rise) / (fall + rise), -_MOST_ASYMMETRY, _MOST_ASYMMETRY))


def first_region(space: Space, cube: Contents, levelled: np.ndarray, weights: Weights) -> Region:
    """Look up ``levelled``, the returns brought to a like size, and carry the posterior over to the space.

    The cube's shape is always left free. Unequal lengths and other drivers change the returns' tails, and a fixed shape
    would push that misfit onto the other parameters. Drivers are matched by their fourth moments. ``weights`` are those
    of the sample's filter.
    """
    theirs = cube.grid.drivers[0]
    cloud = cube_posterior(levelled, cube)

    points = np.zeros((len(space.axes), len(cloud.weights)))
    points[: len(cloud.points)] = cloud.points
    points[SHAPE] = math.log(space.driver.shape)
    if space.free_shape:
        at_shape_1 = _shape_with(space.driver, theirs.with_shape(1.0).jump_moment(2))
        points[SHAPE] = math.log(at_shape_1) + space.driver.time_power * cloud.points[SHAPE]
    centre = points @ cloud.weights
    covariance = np.cov(points, aweights=cloud.weights, bias=True)

    names = [axis.name for axis in space.axes]
    gamma = 0.0
    if "gamma" in names:
        axis = names.index("gamma")
        centre[axis] = gamma = _asymmetry(weights)
        covariance[axis, axis] = min(_ASYMMETRY_SPREAD**2 / len(levelled), 0.1)
    if "phi" in names:  # the cube saw the mean reaction to the jumps' share of the variance
        centre[names.index("phi")] -= math.log((1 + gamma**2) * (1 - space.driver.brownian))
    free = free_axes(space)
    return Region.around(space, centre, covariance[free, free])
