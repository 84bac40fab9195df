"""What a local simulation of a continuous-time GARCH model can reach, and the nodes that it lays over a region."""

import dataclasses
import math
from functools import cache

import numpy as np

from gridii.cogarch.family import LEAST_MOMENT, SHAPE, ProcessFamily
from gridii.cogarch.models.drivers import Driver
from gridii.engine.rounds.closing import Region
from gridii.numerics.points import even_normals

_BATCH = 16  # nodes with one shape, which fill a group of lanes
_SHAPES = (-math.sqrt(1.5), 0.0, math.sqrt(1.5))  # in radii, with a mean square of 1
_NODES_PER_TERM = 2  # of the quadratic, at least
# The fourth moments of the jumps of the drivers at the limits, which are variance gamma's at C = 0.02 and 50.
_HEAVIEST_DRIVER = 150.0
_LIGHTEST_DRIVER = 0.06
_SURE_MARGIN = 10.0  # stands for a margin that is infinite
_PULLS = 0.8 ** np.arange(30)  # the shares of its way from the centre at which a node is tried


def free_axes(family: ProcessFamily) -> slice:
    return slice(0 if family.free_shape else SHAPE + 1, None)


def shape_with(driver: Driver, fourth_moment: float) -> float:
    """The shape at which a driver's jumps have this fourth moment, which is inversely proportional to time."""
    return driver.at_spacing(driver.jump_moment(2) / fourth_moment).shape


def shape_limits(driver: Driver) -> tuple[float, float]:
    """The lowest and the highest shape of this kind of driver that can be simulated."""
    pure_jumps = dataclasses.replace(driver, brownian=0.0)
    return shape_with(pure_jumps, _HEAVIEST_DRIVER), shape_with(pure_jumps, _LIGHTEST_DRIVER)


def limits(family: ProcessFamily) -> np.ndarray:
    """The lowest and the highest coordinates (2, axis) that can be simulated. A fixed shape is both."""
    shapes = shape_limits(family.driver) if family.free_shape else (family.driver.shape,) * 2
    others = [axis.scale.forward(np.array(family.kind.limits[axis.name])) for axis in family.axes[1:]]
    return np.array([np.log(shapes), *others]).T


def margins(family: ProcessFamily, points: np.ndarray) -> np.ndarray:
    """For points (axis, count) of one shape, a smooth value that is positive where the tails can be simulated."""
    margin = family.kind.margin(family.point(points), family.driver_at(points[:, 0]), LEAST_MOMENT)
    return np.broadcast_to(np.minimum(margin, _SURE_MARGIN), points.shape[1:])


def tabulated(family: ProcessFamily, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The model's slow, smooth terms at points (axis, count) of one shape."""
    return family.kind.tabulated(family.point(points), family.driver_at(points[:, 0]))


@cache
def _standard_batches(dimensions: int, count: int) -> list[np.ndarray]:
    """Batches (dimension, node) of even normal points, each with a mean of 0 and a covariance of exactly I."""
    points = even_normals(count * _BATCH, dimensions + 1)
    batches = []
    for batch in np.split(points[1:], count, axis=1):
        centred = batch - batch.mean(axis=1, keepdims=True)
        batches.append(np.linalg.solve(np.linalg.cholesky(centred @ centred.T / _BATCH), centred))
    return batches


def _standard_nodes(family: ProcessFamily) -> list[np.ndarray]:
    """Batches of nodes over the free axes, in radii. Each has one shape, since a group of lanes shares its driver."""
    dimensions = len(family.axes) - 1
    if family.free_shape:
        batches = _standard_batches(dimensions, len(_SHAPES))
        return [np.vstack([np.full(_BATCH, shape), batch]) for shape, batch in zip(_SHAPES, batches, strict=True)]
    terms = math.comb(dimensions + 2, 2)
    return [np.hstack(_standard_batches(dimensions, math.ceil(_NODES_PER_TERM * terms / _BATCH)))]


def inside(family: ProcessFamily, point: np.ndarray) -> np.ndarray:
    """Move a point within the limits, and up its first model axis, which is the decay, until it has some margin."""
    point = np.clip(point, *limits(family))
    (margin,) = margins(family, point[:, None])
    point[SHAPE + 1] += max(0.1 - margin, 0)
    return point


def batches_over(family: ProcessFamily, region: Region) -> list[np.ndarray]:
    """The nodes, in batches (axis, node) of one shape. One that cannot be simulated is pulled inwards."""
    batches = []
    for standard in _standard_nodes(family):
        nodes = region.at(standard).clip(*region.limits[..., None])
        anchor = inside(family, nodes.mean(axis=1))[:, None]
        offsets = nodes - anchor
        for pull in _PULLS[1:]:
            if not (outside := margins(family, nodes) <= 0).any():
                break
            nodes[:, outside] = anchor + pull * offsets[:, outside]
        batches.append(nodes)
    return batches
