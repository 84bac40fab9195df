"""The posterior as a weighted cloud of points, by adaptive importance sampling on even points. Nothing is random.

A small cloud of scouts with heavy tails is laid over a first ellipse, weighted and fitted again until it matches the
density. Then the full cloud is laid there. While its weights are too uneven, a further ellipse is laid at the heaviest
point, as in incremental mixture importance sampling. A point's weight is the posterior's density over the sum of all
ellipses' densities, so no point is lost.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from gridii.engine.lookup.likelihood import Evaluation, Likelihood
from gridii.engine.lookup.search import PLAUSIBLE, Reading, ends_reached, linearised
from gridii.numerics.points import even_points

_SCOUTS = 192
_POINTS = 1024  # they get an interval's width to about 3%
_MOST_ELLIPSES = 12
_ENOUGH_SCOUTS = 20  # the effective number that a covariance needs
ENOUGH_POINTS = 250  # the effective number that the ends of an interval need
_ENOUGH_ON_A_FACE = 900  # whose flat prior leaves long tails
_FEWEST_INSIDE = 1.5 * _ENOUGH_SCOUTS  # with fewer scouts in the cube, no flattening leaves enough
_MATCHED = _SCOUTS / 4  # an effective number that shows the cloud to fit; the best is about 0.8 of the scouts
_MOST_ROUNDS = 60  # each halves the cloud or better, so they reach any peak that float32 can hold
_LOGISTIC_RATE = 1.6  # it gives a deviation of 1.13
_FARTHEST = 60.0  # of a logistic coordinate, beyond which float32 would underflow
_WIDEST = 4.0  # of the first ellipse, in the standard errors at the least Q
_MEMORY = 1e-3  # of the last covariance, which keeps the next one regular
_LEAST_LOG_WEIGHT = -600.0  # exp is slow where it underflows


class Laid(NamedTuple):
    """Points (axis, count), with the log of how densely they were laid, but for a constant."""

    points: np.ndarray
    log_density: np.ndarray


class Cloud:
    """Points (axis, count) with weights that sum to 1, and the likelihood's values there."""

    def __init__(self, laid: Laid, log_posterior: np.ndarray, evaluation: Evaluation) -> None:
        self.laid = laid
        self.points = points = laid.points
        self.log_posterior = log_posterior
        self.weights = weights = _normalised(log_posterior - laid.log_density)
        self.evaluation = evaluation
        self.effective = 1 / float(weights @ weights)  # Kish's effective number of points
        self.mean, self.variance = self.moments(points)

    @property
    def log_mass(self) -> float:
        """The log of the posterior's integral over it, but for a constant."""
        return float((self.log_posterior - self.laid.log_density).max() - np.log(self.weights.max()))

    @property
    def closest(self) -> int:
        """The number of the point with the least distance."""
        return int(self.evaluation.distance.argmin())

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean and variance of one value for each point, or of rows of them."""
        mean = values @ self.weights
        return mean, (values - mean[..., None]) ** 2 @ self.weights


@cache
def _standard_cloud(count: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Logistic points a little wider than a standard normal, and their log density but for a constant."""
    u = even_points(count, dimensions)
    return np.log(u / (1 - u)) / _LOGISTIC_RATE, np.log(u * (1 - u)).sum(axis=0)


@dataclass(frozen=True)
class Ellipse:
    """A centre and a covariance, over the axes that have more than one value."""

    centre: np.ndarray
    spread: np.ndarray

    @cached_property
    def root(self) -> np.ndarray:
        return np.linalg.cholesky(self.spread)

    @cached_property
    def _whitening(self) -> np.ndarray:
        return _LOGISTIC_RATE * np.linalg.inv(self.root)

    def density(self, points: np.ndarray) -> np.ndarray:
        """That of the logistic points which are laid over it, but for a constant: Π e^−|z|/(1 + e^−|z|)² / det."""
        z = (self._whitening @ (points - self.centre[:, None])).astype(np.float32)  # whose exp is far faster
        tails = np.exp(-np.minimum(np.abs(z), _FARTHEST))
        return (tails / (1 + tails) ** 2).prod(axis=0, dtype=float) / self.root.diagonal().prod()

    def narrowed(self, point: np.ndarray, information: np.ndarray) -> "Ellipse":
        """Its product with the normal law around a minimum, which is first made ``_WIDEST`` times as wide."""
        information = information / _WIDEST**2
        spread = np.linalg.inv(np.linalg.inv(self.spread) + information)
        return Ellipse(self.centre + spread @ information @ (point - self.centre), spread)


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(log_weights - log_weights.max(), _LEAST_LOG_WEIGHT))
    weights[log_weights == -np.inf] = 0
    return weights / weights.sum()


def _tempered(log_weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """The weights to the highest power of ½ at which they give a covariance, and whether that is 1."""
    weights = _normalised(log_weights)
    power = 1.0
    while weights @ weights > 1 / _ENOUGH_SCOUTS:
        power /= 2
        weights = _normalised(log_weights * power)
    return weights, power == 1


def _spread(points: np.ndarray, weights: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The weighted mean of (x − centre)(x − centre)ᵀ over the points x."""
    offsets = points - centre[:, None]
    return (offsets * weights) @ offsets.T


class _Sampler:
    """Lays clouds for one reading, if there is any: on its face, and where none of its ``rivals`` is nearer."""

    def __init__(self, likelihood: Likelihood, reading: Reading | None = None, rivals: Sequence[Reading] = ()) -> None:
        self.likelihood = likelihood
        self.reading = reading
        self.rivals = rivals
        self.face = reading.face if reading else None
        self.lowest, highest = self.face.within(likelihood.box) if self.face else likelihood.box
        is_free = highest > self.lowest
        self.free: Any = slice(None) if is_free.all() else is_free  # a slice copies nothing

    def _log_posterior(self, points: np.ndarray, evaluation: Evaluation) -> np.ndarray:
        """A face has a flat prior. It is there to take in what the data allow, and Jeffreys's shuns what they hide."""
        found = evaluation.log_density + (0.0 if self.face else evaluation.log_prior)
        for rival in self.rivals:
            assert self.reading
            found[rival.distances_at(points) < self.reading.distances_at(points)] = -np.inf
        return found

    def _lay(self, count: int, ellipse: Ellipse) -> Laid:
        standard, log_proposal = _standard_cloud(count, len(ellipse.centre))
        points = ellipse.root @ standard
        points += ellipse.centre[:, None]
        if len(points) < len(self.lowest):
            free_points = points
            points = self.lowest[:, None].repeat(count, axis=1)
            points[self.free] = free_points
        return Laid(points, log_proposal - np.log(ellipse.root.diagonal()).sum())

    def weighted(self, laid: Laid, evaluation: Evaluation) -> Cloud | None:
        """The cloud of these points, or None if none has any weight."""
        log_posterior = self._log_posterior(laid.points, evaluation)
        return Cloud(laid, log_posterior, evaluation) if log_posterior.max() > -np.inf else None

    def scout(self, ellipse: Ellipse) -> Ellipse:
        """Move an ellipse, round by round, until a small cloud laid there matches the posterior."""
        untempered_rounds = 0
        for _ in range(_MOST_ROUNDS):
            points, log_proposal = self._lay(_SCOUTS, ellipse)
            log_weights = self._log_posterior(points, self.likelihood(points)) - log_proposal
            scouts = points[self.free]
            centre, spread = ellipse.centre, ellipse.spread
            if (inside := np.count_nonzero(log_weights > -np.inf)) < _FEWEST_INSIDE:
                anchor = self.reading.point[self.free] if self.reading else centre
                ellipse = Ellipse(scouts[:, np.argmax(log_weights)] if inside else anchor, spread / 2)
                continue
            weights, is_whole = _tempered(log_weights)  # which approaches a narrow peak in steps
            mean = scouts @ weights
            # While tempered, the spread is taken about the old centre, which keeps the cloud wide as it travels.
            ellipse = Ellipse(mean, _spread(scouts, weights, mean if is_whole else centre) + _MEMORY * spread)
            untempered_rounds += is_whole
            if (is_whole and weights @ weights < 1 / _MATCHED) or untempered_rounds == 2:
                break
        return ellipse

    def _joined(self, laid: Laid, ellipses: list[Ellipse]) -> Laid:
        """The points with those over one more ellipse, which is the last of these."""
        *earlier, last = ellipses
        new = self._lay(_POINTS, last).points
        points = np.hstack([laid.points, new])
        at_new = sum(ellipse.density(new[self.free]) for ellipse in earlier)
        before = np.concatenate([np.exp(laid.log_density), at_new])
        return Laid(points, np.log(before + last.density(points[self.free])))

    def _neglected(self, cloud: Cloud, first: Ellipse) -> Ellipse:
        """An ellipse along the posterior's ridge at the heaviest point, where the cloud is thinnest against it."""
        point = cloud.points[:, cloud.weights.argmax()]
        slopes = linearised(self.likelihood, point)[1][:, self.free]
        whole = _spread(cloud.points[self.free], cloud.weights, cloud.mean[self.free]) + first.spread / 4
        return Ellipse(point[self.free], np.linalg.inv(np.linalg.inv(whole) + slopes.T @ slopes / 2))

    def full_cloud(self, first: Ellipse, wide: Ellipse | None = None) -> Cloud | None:
        """Lay the cloud over the ``first`` ellipse, any ``wide`` one, and as many more as it needs."""
        ellipses = [first]
        laid = self._lay(_POINTS, first)
        if wide:
            ellipses.append(wide)
            laid = self._joined(laid, ellipses)
        cloud = self.weighted(laid, self.likelihood(laid.points))
        enough = _ENOUGH_ON_A_FACE if self.face else ENOUGH_POINTS
        while cloud and cloud.effective < enough and len(ellipses) < _MOST_ELLIPSES:
            ellipses.append(self._neglected(cloud, first))
            laid = self._joined(laid, ellipses)
            parts = zip(cloud.evaluation, self.likelihood(laid.points[:, -_POINTS:]), strict=True)
            cloud = self.weighted(laid, Evaluation(*map(np.hstack, parts)))
        return cloud


def refine(likelihood: Likelihood, reading: Reading, wide: Ellipse, rivals: Sequence[Reading] = ()) -> Cloud | None:
    """The cloud of a reading, or None if the likelihood covers no point there.

    ``wide`` is over all axes, and takes in the whole posterior, or for a face that of the face.
    """
    sampler = _Sampler(likelihood, reading, rivals)
    free = sampler.free
    wide = Ellipse(wide.centre[free], wide.spread[free][:, free])
    first = sampler.scout(wide.narrowed(reading.point[free], reading.information[free][:, free]))
    return sampler.full_cloud(first, wide if reading.face or reading.has_others else None)


def refine_each(likelihood: Likelihood, readings: Sequence[Reading], wide: Ellipse) -> list[tuple[Reading, Cloud]]:
    """Separate readings with their clouds, from the heaviest on, without those that the data speak against.

    A light one stays if its Q is as small, since its spread alone may be to blame. That does not hold for one that is
    pressed against the grid's end, where the model does not meet the sample.
    """
    clouds = (refine(likelihood, own, wide, [other for other in readings if other is not own]) for own in readings)
    found = [(reading, cloud) for reading, cloud in zip(readings, clouds, strict=True) if cloud]
    if len(found) < 2:
        return found
    found.sort(key=lambda pair: -pair[1].log_mass)
    best, heaviest = found[0]

    def stays(reading: Reading, cloud: Cloud) -> bool:
        fits = reading.distance < best.distance + PLAUSIBLE and not ends_reached(likelihood, reading.point)
        return fits or cloud.log_mass > heaviest.log_mass - PLAUSIBLE / 2

    return [pair for pair in found if stays(*pair)]


class RollingRefinement:
    """``refine_each`` for samples that are much alike, over one table. A cloud's points serve while they fit.

    An answer then depends on the samples before it, though by no more than a cloud's own noise.
    """

    def __init__(self) -> None:
        self._laid: Laid | None = None

    def __call__(
        self, likelihood: Likelihood, readings: Sequence[Reading], wide: Ellipse
    ) -> list[tuple[Reading, Cloud]]:
        if self._laid and len(readings) == 1:
            cloud = _Sampler(likelihood).weighted(self._laid, likelihood(self._laid.points))
            if cloud and cloud.effective >= ENOUGH_POINTS:
                return [(readings[0], cloud)]
        found = refine_each(likelihood, readings, wide)
        self._laid = found[0][1].laid if found else None
        return found


def refine_around(likelihood: Likelihood, centre: np.ndarray, spread: np.ndarray) -> Cloud | None:
    """The cloud of a posterior with one peak, from a first guess at its centre and spread over the free axes."""
    sampler = _Sampler(likelihood)
    return sampler.full_cloud(sampler.scout(Ellipse(centre, spread)))
