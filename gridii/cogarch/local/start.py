"""The family of a local simulation, and its first region, which comes from the nearest shipped cube.

That cube may be for another driver, model or spacing, so its answer is only a guess.
"""

import math

import numpy as np

from gridii.cogarch.family import SHAPE, ProcessFamily, family_of, shape_axis
from gridii.cogarch.local.region import Region, free_axes, shape_limits, shape_with
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.statistics.timed_filter import Weights
from gridii.engine.cube.contents import Contents
from gridii.engine.lookup.cube_lookup import first_guess
from gridii.engine.model import Statistic
from gridii.errors import ParameterError

_LEEWAY = 4  # the factor by which a shape that is given may lie beyond those
_ASYMMETRY_SPREAD = 12.0  # times 1/√n: about the standard error of γ
_MOST_ASYMMETRY = 0.8  # to start from


def check_shape(driver: Driver) -> None:
    """Refuse a given driver, per interval, that is far beyond what can be simulated."""
    lowest, highest = shape_limits(driver)
    if not lowest / _LEEWAY <= driver.shape <= highest * _LEEWAY:
        trouble = "its jumps are too rare" if driver.shape < lowest else "it is all but Brownian"
        raise ParameterError(
            f"Over one interval the driver is {driver}, and no simulation can start there: {trouble}. Check that "
            f"{driver.shape_name} is in the unit of time of delta or times, or give the driver's name alone, "
            f"driver={driver.name!r}, to estimate it."
        )


def local_family(
    cube: Contents, kind: type[Process], scores: Statistic, driver: Driver, free_shape: bool, settings: dict[str, float]
) -> ProcessFamily:
    """The cube's axes, and any that the model has besides, with this driver."""
    _, *shared = cube.grid.axes
    further = [choices[0] for choices in kind.axes[len(shared) :]]
    return ProcessFamily(kind, (shape_axis(driver), *shared, *further), scores, driver, free_shape, settings)


def _asymmetry(weights: Weights) -> float:
    """The γ at which (1 − γ)² and (1 + γ)² stand to each other as the filter's weights on rises and falls."""
    rise = math.sqrt(weights.rise)
    fall = math.sqrt(weights.fall)
    return float(np.clip((fall - rise) / (fall + rise), -_MOST_ASYMMETRY, _MOST_ASYMMETRY))


def first_region(family: ProcessFamily, cube: Contents, levelled: np.ndarray, weights: Weights) -> Region:
    """Look up ``levelled``, the returns brought to a like size, and carry the posterior over to the family.

    The cube's shape is always left free. Unequal lengths and other drivers change the returns' tails, and a fixed shape
    would push that misfit onto the other parameters. Drivers are matched by their fourth moments. ``weights`` are those
    of the sample's filter.
    """
    theirs = family_of(cube).driver
    cloud = first_guess(cube, cube.grid.model.statistic.of_sample(levelled), len(levelled))

    points = np.zeros((len(family.axes), len(cloud.weights)))
    points[: len(cloud.points)] = cloud.points
    points[SHAPE] = math.log(family.driver.shape)
    if family.free_shape:
        at_shape_1 = shape_with(family.driver, theirs.with_shape(1.0).jump_moment(2))
        points[SHAPE] = math.log(at_shape_1) + family.driver.time_power * cloud.points[SHAPE]
    centre = points @ cloud.weights
    covariance = np.cov(points, aweights=cloud.weights, bias=True)

    names = [axis.name for axis in family.axes]
    gamma = 0.0
    if "gamma" in names:
        axis = names.index("gamma")
        centre[axis] = gamma = _asymmetry(weights)
        covariance[axis, axis] = min(_ASYMMETRY_SPREAD**2 / len(levelled), 0.1)
    if "phi" in names:  # the cube saw the mean reaction to the jumps' share of the variance
        centre[names.index("phi")] -= math.log((1 + gamma**2) * (1 - family.driver.brownian))
    free = free_axes(family)
    return Region.around(family, centre, covariance[free, free])
