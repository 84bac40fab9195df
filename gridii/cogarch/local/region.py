"""The ellipse in which one round simulates, and its nodes."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from gridii.cogarch.family import Space
from gridii.cogarch.models.base import Process
from gridii.engine.cube.grid import SHAPE
from gridii.numerics.points import even_normals

TRUSTED = 3.2  # radii, beyond which a quadratic through the nodes says nothing
_BATCH = 16  # nodes with one shape, which fill a group of lanes
_SHAPES = (-math.sqrt(1.5), 0.0, math.sqrt(1.5))  # in radii, with a mean square of 1
_NODES_PER_TERM = 2  # of the quadratic, at least
_WIDER = 1.25  # a radius, in standard deviations of the posterior
_NARROWEST = 0.05  # within so small a radius the statistic is all but linear, so a long sample needs no more rounds
_WIDEST = 1.3  # a radius, on any axis's scale. Over more, the statistic is far from quadratic
_LEAST_MOMENT = 0.15  # a tail index of 0.3; with heavier tails the variance of one path spans more than float32 holds
_SURE_MARGIN = 10.0  # stands for a margin that is infinite
_PULLS = 0.8 ** np.arange(30)  # the shares of its way from the centre at which a node is tried


def free_axes(space: Space) -> slice:
    return slice(0 if space.free_shape else SHAPE + 1, None)


def limits(space: Space) -> np.ndarray:
    """The lowest and the highest coordinates (2, axis) that can be simulated. A fixed shape is both."""
    box = np.array([axis.scale.forward(np.array(axis.limits)) for axis in space.axes]).T
    if not space.free_shape:
        box[:, SHAPE] = math.log(space.driver.shape)
    return box


def margins(space: Space, points: np.ndarray) -> np.ndarray:
    """For points (axis, count) of one shape, a smooth value that is positive where the tails can be simulated."""
    margin = space.kind.margin(space.point(points), space.driver_at(points[:, 0]), _LEAST_MOMENT)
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


def _standard_nodes(space: Space) -> list[np.ndarray]:
    """Batches of nodes over the free axes, in radii. Each has one shape, since a group of lanes shares its driver."""
    dimensions = len(space.axes) - 1
    if space.free_shape:
        batches = _standard_batches(dimensions, len(_SHAPES))
        return [np.vstack([np.full(_BATCH, shape), batch]) for shape, batch in zip(_SHAPES, batches, strict=True)]
    terms = math.comb(dimensions + 2, 2)
    return [np.hstack(_standard_batches(dimensions, math.ceil(_NODES_PER_TERM * terms / _BATCH)))]


@dataclass(frozen=True)
class Region:
    """The points centre + root·z over the free axes. |z| is a point's distance in radii."""

    space: Space
    centre: np.ndarray  # over all axes
    root: np.ndarray  # lower triangular, so that the shape depends on the first z alone

    @classmethod
    def around(cls, space: Space, centre: np.ndarray, covariance: np.ndarray) -> Self:
        """The region for a posterior with this mean, and this covariance over the free axes."""
        variances, directions = np.linalg.eigh(covariance)
        covariance = directions * np.minimum(_WIDER**2 * variances + _NARROWEST**2, _WIDEST**2) @ directions.T
        return cls(space, _inside(space, centre), np.linalg.cholesky(covariance))

    def standardised(self, points: np.ndarray) -> np.ndarray:
        """The z of each of the points (axis, count)."""
        return np.linalg.solve(self.root, (points - self.centre[:, None])[free_axes(self.space)])

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest coordinates (2, axis) of the trusted points."""
        reach = np.zeros(len(self.centre))
        reach[free_axes(self.space)] = TRUSTED * np.sqrt(self.covariance.diagonal())
        return np.clip([self.centre - reach, self.centre + reach], *limits(self.space))

    @cached_property
    def batches(self) -> list[np.ndarray]:
        """The nodes, in batches (axis, node) of one shape. One that cannot be simulated is pulled inwards."""
        lowest, highest = limits(self.space)[:, :, None]
        batches = []
        for standard in _standard_nodes(self.space):
            nodes = np.repeat(self.centre[:, None], standard.shape[1], axis=1)
            nodes[free_axes(self.space)] += self.root @ standard
            nodes = np.clip(nodes, lowest, highest)
            anchor = _inside(self.space, nodes.mean(axis=1))[:, None]
            offsets = nodes - anchor
            for pull in _PULLS[1:]:
                outside = margins(self.space, nodes) <= 0
                if not outside.any():
                    break
                nodes[:, outside] = anchor + pull * offsets[:, outside]
            batches.append(nodes)
        return batches

    @property
    def processes(self) -> list[Process]:
        """The processes at each batch of nodes."""
        space = self.space
        return [space.kind.on_axes(space.point(nodes), space.driver_at(nodes[:, 0])) for nodes in self.batches]


def _inside(space: Space, point: np.ndarray) -> np.ndarray:
    """Move a point within the limits, and up its first model axis, which is the decay, until it has some margin."""
    point = np.clip(point, *limits(space))
    (margin,) = margins(space, point[:, None])
    point[SHAPE + 1] += max(0.1 - margin, 0)
    return point
