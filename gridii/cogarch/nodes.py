"""The ellipse in which one round of a local simulation lays its nodes, and the likelihood between them.

The statistic is taken as normal. Its mean is a quadratic in the point. The Cholesky factor of its precision is linear,
with its diagonal in logarithms. All nodes share their noise, so both are smooth however few the paths are.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from gridii.cogarch.family import SHAPE, ProcessFamily
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver
from gridii.engine.lookup.likelihood import WALL, Evaluation, Laws, Likelihood, jeffreys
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
_RIDGE = 1e-6  # keeps a fit regular where the limits press the nodes into a plane
_SURE_MARGIN = 10.0  # stands for a margin that is infinite
_PULLS = 0.8 ** np.arange(30)  # the shares of its way from the centre at which a node is tried


_pairs = cache(np.triu_indices)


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


def _linear_terms(z: np.ndarray) -> np.ndarray:
    """(point, term) for points z (dimension, point)."""
    return np.column_stack([np.ones(z.shape[1]), z.T])


def _quadratic_terms(z: np.ndarray) -> np.ndarray:
    first, second = _pairs(len(z))
    return np.column_stack([_linear_terms(z), (z[first] * z[second]).T])


def _coefficients(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Regress values (node, column) on terms (node, term)."""
    ridge = _RIDGE * np.diag(np.arange(terms.shape[1]) > 0)
    return np.linalg.solve(terms.T @ terms + ridge, terms.T @ values)


class Quadratic(Likelihood):
    """The likelihood of the first entries of a statistic.

    ``simulated`` is (entry, path, node) at β = 1, and ``observed`` holds the entries to use, with the level first.
    """

    is_shifted = True
    has_one_minimum = True  # since the mean is a quadratic over a small region

    def __init__(self, region: Region, simulated: np.ndarray, observed: np.ndarray) -> None:
        self.region = region
        self.box = region.box
        self.observed = observed
        simulated = simulated[: len(observed)].transpose(2, 1, 0)
        simulated = simulated[:, np.isfinite(simulated).all(axis=(0, 2))]  # a path may overflow at the heaviest tails
        if simulated.shape[1] < 2 * len(observed):
            raise np.linalg.LinAlgError("too few paths for a covariance")
        nodes, self.paths, _ = simulated.shape
        z = region.standardised(np.hstack(region.batches))
        terms = _quadratic_terms(z)

        means = simulated.mean(axis=1)
        self._means = _coefficients(terms, means)
        deviations = simulated - means[:, None]
        covariances = deviations.transpose(0, 2, 1) @ deviations * ((1 + 1 / self.paths) / (self.paths - 1))
        misses = means - terms @ self._means
        missed = misses.T @ misses / (nodes - terms.shape[1])  # the quadratic's own error widens the law
        self._pooled = np.linalg.inv(np.linalg.cholesky(covariances.mean(axis=0) + missed))
        self.roughness = float(np.trace(self._pooled @ missed @ self._pooled.T))  # its mean Q

        relative = np.linalg.inv(np.linalg.cholesky(self._pooled @ (covariances + missed) @ self._pooled.T))
        diagonal = np.diagonal(relative, axis1=1, axis2=2)
        self._log_diagonal = _coefficients(_linear_terms(z), np.log(diagonal))
        self._unit_factor = _coefficients(_linear_terms(z), (relative / diagonal[..., None]).reshape(nodes, -1))

        smooth = [[margins(region.family, batch), *tabulated(region.family, batch)] for batch in region.batches]
        self._margin_and_tabulated = _coefficients(terms, np.hstack(smooth).T)

    def _whitening(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors W (point, entry, entry) with WᵀW as the precision, and their log determinants but a constant."""
        terms = _linear_terms(z)
        log_diagonal = terms @ self._log_diagonal
        unit_factors = (terms @ self._unit_factor).reshape(len(terms), *self._pooled.shape)
        return np.exp(log_diagonal)[..., None] * unit_factors @ self._pooled, log_diagonal.sum(axis=1)

    def _slopes(self, z: np.ndarray) -> np.ndarray:
        """The derivatives (point, entry, free axis) of the mean."""
        dimensions = len(z)
        curvature = np.zeros((dimensions, dimensions, len(self.observed)))
        curvature[_pairs(dimensions)] = self._means[1 + dimensions :]
        by_z = self._means[1 : 1 + dimensions] + np.tensordot(z.T, curvature + curvature.transpose(1, 0, 2), 1)
        return by_z.transpose(0, 2, 1) @ np.linalg.inv(self.region.root)

    def _log_prior(self, z: np.ndarray, whitening: np.ndarray) -> np.ndarray:
        """Jeffreys's prior, over log β and the free axes."""
        return jeffreys(np.concatenate([whitening[..., :1], whitening @ self._slopes(z)], axis=2))

    def _at_best_beta(self, z: np.ndarray, whitening: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whitened residuals (point, entry) at each point's best log β, that log β, and its precision."""
        gaps = np.einsum("pef,pf->pe", whitening, self.observed - _quadratic_terms(z) @ self._means)
        shifts = whitening[..., 0]  # log β moves the first entry alone
        precision = np.vecdot(shifts, shifts)
        log_beta = np.vecdot(shifts, gaps) / precision
        return gaps - log_beta[:, None] * shifts, log_beta, precision

    def __call__(self, points: np.ndarray) -> Evaluation:
        z = self.region.standardised(points)
        whitening, log_determinant = self._whitening(z)
        residuals, log_beta, precision = self._at_best_beta(z, whitening)
        margin, *terms = (_quadratic_terms(z) @ self._margin_and_tabulated).T
        lowest, highest = self.box[:, free_axes(self.region.family), None]
        free = points[free_axes(self.region.family)]
        inside = (margin > 0) & (np.linalg.norm(z, axis=0) < TRUSTED) & np.all((lowest <= free) & (free <= highest), 0)
        distance = np.vecdot(residuals, residuals)
        log_density = log_determinant - np.log(precision) / 2 + self.student.log_kernel(distance)
        return Evaluation(
            distance=np.where(inside, distance, np.inf),
            log_density=np.where(inside, log_density, -np.inf),
            log_prior=self._log_prior(z, whitening),
            margin=margin,
            shift=log_beta,
            shift_variance=self.student.widening(distance) / precision,
            tabulated=np.array(terms),
        )

    def residuals(self, points: np.ndarray) -> np.ndarray:
        z = self.region.standardised(points)
        residuals, _, _ = self._at_best_beta(z, self._whitening(z)[0])
        beyond = np.minimum(1 - np.linalg.norm(z, axis=0) / TRUSTED, 0)
        return np.vstack([residuals.T, WALL * beyond])

    def laws(self, points: np.ndarray) -> Laws:
        z = self.region.standardised(points)
        terms = _quadratic_terms(z)
        whitening, _ = self._whitening(z)
        smooth = (terms @ self._margin_and_tabulated).T
        margin = np.minimum(smooth[0], 1 - np.linalg.norm(z, axis=0) / TRUSTED)
        return Laws(terms @ self._means, whitening, margin, self._log_prior(z, whitening), smooth[1:])
