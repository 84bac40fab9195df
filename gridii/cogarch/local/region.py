"""The ellipse in which one round simulates, and its nodes."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from gridii.cogarch.family import SHAPE, ProcessFamily
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver
from gridii.numerics.points import even_normals

TRUSTED = 3.2  # radii, beyond which a quadratic through the nodes says nothing
_BATCH = 16  # nodes with one shape, which fill a group of lanes
_SHAPES = (-math.sqrt(1.5), 0.0, math.sqrt(1.5))  # in radii, with a mean square of 1
_NODES_PER_TERM = 2  # of the quadratic, at least
_WIDER = 1.25  # a radius, in standard deviations of the posterior
_NARROWEST = 0.05  # within so small a radius the statistic is all but linear, so a long sample needs no more rounds
_WIDEST = 1.3  # a radius, on any axis's scale. Over more, the statistic is far from quadratic
_LEAST_MOMENT = 0.15  # a tail index of 0.3; with heavier tails the variance of one path spans more than float32 holds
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
    margin = family.kind.margin(family.point(points), family.driver_at(points[:, 0]), _LEAST_MOMENT)
    return np.broadcast_to(np.minimum(margin, _SURE_MARGIN), points.shape[1:])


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


@dataclass(frozen=True)
class Region:
    """The points centre + root·z over the free axes. |z| is a point's distance in radii."""

    family: ProcessFamily
    centre: np.ndarray  # over all axes
    root: np.ndarray  # lower triangular, so that the shape depends on the first z alone

    @classmethod
    def around(cls, family: ProcessFamily, centre: np.ndarray, covariance: np.ndarray) -> Self:
        """The region for a posterior with this mean, and this covariance over the free axes."""
        variances, directions = np.linalg.eigh(covariance)
        covariance = directions * np.minimum(_WIDER**2 * variances + _NARROWEST**2, _WIDEST**2) @ directions.T
        return cls(family, _inside(family, centre), np.linalg.cholesky(covariance))

    def standardised(self, points: np.ndarray) -> np.ndarray:
        """The z of each of the points (axis, count)."""
        return np.linalg.solve(self.root, (points - self.centre[:, None])[free_axes(self.family)])

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest coordinates (2, axis) of the trusted points."""
        reach = np.zeros(len(self.centre))
        reach[free_axes(self.family)] = TRUSTED * np.sqrt(self.covariance.diagonal())
        return np.clip([self.centre - reach, self.centre + reach], *limits(self.family))

    @cached_property
    def batches(self) -> list[np.ndarray]:
        """The nodes, in batches (axis, node) of one shape. One that cannot be simulated is pulled inwards."""
        lowest, highest = limits(self.family)[:, :, None]
        batches = []
        for standard in _standard_nodes(self.family):
            nodes = np.repeat(self.centre[:, None], standard.shape[1], axis=1)
            nodes[free_axes(self.family)] += self.root @ standard
            nodes = np.clip(nodes, lowest, highest)
            anchor = _inside(self.family, nodes.mean(axis=1))[:, None]
            offsets = nodes - anchor
            for pull in _PULLS[1:]:
                outside = margins(self.family, nodes) <= 0
                if not outside.any():
                    break
                nodes[:, outside] = anchor + pull * offsets[:, outside]
            batches.append(nodes)
        return batches

    @property
    def processes(self) -> list[Process]:
        """The processes at each batch of nodes."""
        family = self.family
        return [family.kind.on_axes(family.point(nodes), family.driver_at(nodes[:, 0])) for nodes in self.batches]


def _inside(family: ProcessFamily, point: np.ndarray) -> np.ndarray:
    """Move a point within the limits, and up its first model axis, which is the decay, until it has some margin."""
    point = np.clip(point, *limits(family))
    (margin,) = margins(family, point[:, None])
    point[SHAPE + 1] += max(0.1 - margin, 0)
    return point
