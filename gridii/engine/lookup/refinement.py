"""The posterior as a weighted cloud of points, by adaptive importance sampling on even points. Nothing is random.

Even points are quasi-Monte Carlo points, and an ellipse is a proposal law with a centre and a covariance.

A small cloud of scouts with heavy tails is laid over a first ellipse, weighted and fitted again until it matches the
density. Then the full cloud is laid there. While its weights are too uneven, a further ellipse is laid at the heaviest
point, as in incremental mixture importance sampling. A point's weight is the posterior's density over the sum of all
ellipses' densities, so no point is lost.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from gridii.engine.lookup.likelihood import Evaluation, Likelihood
from gridii.engine.lookup.search import PLAUSIBLE, Reading, ends_reached, linearised
from gridii.numerics.points import even_points

_SCOUTS = 192
_POINTS = 1024  # they get an interval's width to about 3%
_MOST_ELLIPSES = 12
_ENOUGH_SCOUTS = 20  # the effective number that a covariance needs
ENOUGH_POINTS = 250  # the effective number that the ends of an interval need
_HEAVIEST = 0.015  # the weight from which one point could set an interval's end alone
_ENOUGH_FOR_TAILS = 900  # such as the flat prior of a face leaves, or a user's prior
_FEWEST_INSIDE = 1.5  # times that. With fewer scouts in the cube, no flattening leaves enough
_MATCHED = 0.25  # an effective share of the scouts that shows the cloud to fit; the best is about 0.8
_FEW_AXES = 7  # up to which these numbers serve
_MOST_ROUNDS = 60  # each halves the cloud or better, so they reach any peak that float32 can hold
_LOGISTIC_RATE = 1.6  # it gives a deviation of 1.13
_FARTHEST = 60.0  # of a logistic coordinate, beyond which float32 would underflow
_WIDEST = 4.0  # of the first ellipse, in the standard errors at the least Q
_GROWING = 1.3  # the factor on a radius that shows an ellipse to be still too narrow
_MEMORY = 1e-3  # of the last covariance, which keeps the next one regular
Refined = list[tuple[Reading, "Cloud"]]


@dataclass(eq=False)
class Cloud:
    """Points (axis, count) with weights that sum to 1, and the likelihood's values there.

    The weights are the posterior's density over the proposal's, from which the points come, each up to a factor.
    """

    points: np.ndarray
    log_proposal: np.ndarray
    log_weights: np.ndarray
    evaluation: Evaluation
    weights: Any = None

    def __post_init__(self) -> None:
        self.weights = _normalised(self.log_weights) if self.weights is None else self.weights
        self.effective = 1 / float(self.weights @ self.weights)  # Kish's effective number of points
        self.is_enough = self.effective >= ENOUGH_POINTS and self.weights.max() < _HEAVIEST

    @cached_property
    def mean(self) -> np.ndarray:
        return self.points @ self.weights

    @cached_property
    def variance(self) -> np.ndarray:
        return (self.points - self.mean[:, None]) ** 2 @ self.weights

    @property
    def log_mass(self) -> float:
        """The log of the posterior's integral over it, but for a constant."""
        return float(self.log_weights.max() - np.log(self.weights.max()))

    @property
    def closest(self) -> int:
        """The number of the point with the least distance."""
        return int(self.evaluation.distance.argmin())

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean and variance of one value for each point, or of rows of them."""
        mean = values @ self.weights
        return mean, (values - mean[..., None]) ** 2 @ self.weights

    def thinned(self, most: int) -> np.ndarray:
        """Fewer than so many of the points. Where their number is a power of 2 the stride is odd, so they stay even."""
        return self.points[:, :: len(self.weights) // most + 1]


@cache
def _standard_cloud(count: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Logistic points a little wider than a standard normal, and their log density but for a constant."""
    u = even_points(count, dimensions)
    return np.log(u / (1 - u)) / _LOGISTIC_RATE, np.log(u * (1 - u)).sum(axis=0)


@cache
def usual_plan(axes: int) -> tuple:
    """For a kernel that scouts too: both standard clouds, the Σw² of too few scouts and of a match, and the memory."""
    more = max(axes / _FEW_AXES, 1)
    count = int(_SCOUTS * more**2)
    clouds = _standard_cloud(count, axes), _standard_cloud(_POINTS * round(more), axes)
    return *clouds, 1 / (_ENOUGH_SCOUTS * more**2), 1 / (_MATCHED * count), _MEMORY


@dataclass(frozen=True)
class Ellipse:
    """A proposal: logistic points with this centre, and about this covariance."""

    centre: np.ndarray
    spread: np.ndarray

    @cached_property
    def root(self) -> np.ndarray:
        return np.linalg.cholesky(self.spread)

    @cached_property
    def _whitening(self) -> np.ndarray:
        return _LOGISTIC_RATE * np.linalg.inv(self.root)

    def density(self, points: np.ndarray) -> np.ndarray:
        """Its density but for a constant: Π e^−|z|/(1 + e^−|z|)² / det(root), where z is the whitened point."""
        z = self._whitening @ (points - self.centre[:, None])
        tails = np.exp(-np.minimum(np.abs(z.astype(np.float32)), _FARTHEST))  # far faster than in float64
        return (tails / (1 + tails) ** 2).prod(axis=0, dtype=float) / self.root.diagonal().prod()


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(), dtype="f4").astype(float)  # far faster than in float64
    return weights / weights.sum()


def weighted_spread(points: np.ndarray, weights: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The weighted mean of (x − centre)(x − centre)ᵀ over the points x."""
    offsets = points - centre[:, None]
    return (offsets * weights) @ offsets.T


class _Sampler:
    """Lays clouds for one reading, if there is any: on its face, and where none of its ``rivals`` is nearer.

    Its ellipses are over the ``free`` axes, which have more than one value.
    """

    def __init__(self, likelihood: Likelihood, reading: Reading | None = None, rivals: Sequence[Reading] = ()) -> None:
        self.likelihood = likelihood
        self.reading = reading
        self.rivals = rivals
        self.face = reading.face if reading else None
        self.lowest, highest = self.face.within(likelihood.box) if self.face else likelihood.box
        is_free = highest > self.lowest
        self.free: Any = slice(None) if is_free.all() else is_free  # a slice copies nothing
        self.more = max(int(is_free.sum()) / _FEW_AXES, 1)  # a covariance has as many entries as its square

    def _log_posterior(self, points: np.ndarray, evaluation: Evaluation) -> np.ndarray:
        """A face has a flat prior. It is there to take in what the data allow, and Jeffreys's shuns what they hide."""
        found = evaluation.log_density + (0.0 if self.face else evaluation.log_prior)
        for rival in self.rivals:
            assert self.reading
            found[rival.distances_at(points) < self.reading.distances_at(points)] = -np.inf
        return found

    def _lay(self, count: int, ellipse: Ellipse) -> tuple[np.ndarray, np.ndarray]:
        """So many points of an ellipse, and the log of its density at each."""
        standard, log_proposal = _standard_cloud(count, len(ellipse.centre))
        points = free_points = ellipse.root @ standard
        points += ellipse.centre[:, None]
        if len(points) < len(self.lowest):
            points = self.lowest[:, None].repeat(count, axis=1)
            points[self.free] = free_points
        return points, log_proposal - np.log(ellipse.root.diagonal()).sum()

    def weighted(self, points: np.ndarray, log_proposal: np.ndarray, evaluation: Evaluation) -> Cloud | None:
        """The cloud of these points, or None if none has any weight."""
        log_weights = self._log_posterior(points, evaluation) - log_proposal
        return Cloud(points, log_proposal, log_weights, evaluation) if log_weights.max() > -np.inf else None

    def scout(self, ellipse: Ellipse) -> Ellipse:
        """Move an ellipse, round by round, until a small cloud laid there matches the posterior."""
        untempered_rounds = 0
        count, enough = int(_SCOUTS * self.more**2), _ENOUGH_SCOUTS * self.more**2
        for _ in range(_MOST_ROUNDS):
            points, log_proposal = self._lay(count, ellipse)
            log_weights = self._log_posterior(points, self.likelihood(points)) - log_proposal
            scouts = points[self.free]
            if (inside := np.count_nonzero(log_weights > -np.inf)) < _FEWEST_INSIDE * enough:
                anchor = self.reading.point[self.free] if self.reading else ellipse.centre
                ellipse = Ellipse(scouts[:, np.argmax(log_weights)] if inside else anchor, ellipse.spread / 2)
                continue
            power = 1.0  # of the weights. Tempering them until they give a covariance approaches a narrow peak in steps
            while (weights := _normalised(log_weights * power)) @ weights > 1 / enough:
                power /= 2
            mean = scouts @ weights
            # While tempered, the spread is taken about the old centre, which keeps the cloud wide as it travels.
            spread = weighted_spread(scouts, weights, mean if power == 1 else ellipse.centre)
            ellipse = Ellipse(mean, spread + _MEMORY * ellipse.spread)
            untempered_rounds += power == 1
            if (power == 1 and weights @ weights < 1 / (_MATCHED * count)) or untempered_rounds == 2:
                break
        return ellipse

    def _neglected(self, cloud: Cloud | None, ellipses: list[Ellipse]) -> Ellipse | None:
        """If the weights are too uneven, an ellipse along the posterior's ridge at the heaviest point."""
        enough = _ENOUGH_FOR_TAILS if self.face or isinstance(self.likelihood, _Density) else 0
        if not cloud or (cloud.is_enough and cloud.effective >= enough) or len(ellipses) == _MOST_ELLIPSES:
            return None
        point = cloud.points[:, cloud.weights.argmax()]
        slopes = linearised(self.likelihood, point)[1][:, self.free]
        whole = weighted_spread(cloud.points[self.free], cloud.weights, cloud.mean[self.free]) + ellipses[0].spread / 4
        return Ellipse(point[self.free], np.linalg.inv(np.linalg.inv(whole) + slopes.T @ slopes / 2))

    def cloud(self, guess: Ellipse, wide: Ellipse | None = None) -> Cloud | None:
        """Scout from a ``guess``. Lay the cloud there, over any ``wide`` ellipse, and over as many more as it needs."""
        ellipses = [self.scout(guess)]
        count = _POINTS * round(self.more)
        points, log_proposal = self._lay(count, ellipses[0])
        evaluation = self.likelihood(points)
        cloud = None if wide else self.weighted(points, log_proposal, evaluation)
        further = wide or self._neglected(cloud, ellipses)
        while further:
            new, _ = self._lay(count, further)
            points = np.hstack([points, new])
            earlier = np.concatenate([np.exp(log_proposal), sum(own.density(new[self.free]) for own in ellipses)])
            log_proposal = np.log(earlier + further.density(points[self.free]))
            evaluation = Evaluation(*map(np.hstack, zip(evaluation, self.likelihood(new), strict=True)))
            cloud = self.weighted(points, log_proposal, evaluation)
            ellipses.append(further)
            further = self._neglected(cloud, ellipses)
        return cloud


def refine(likelihood: Likelihood, reading: Reading, wide: Ellipse, rivals: Sequence[Reading] = ()) -> Cloud | None:
    """The cloud of a reading, or None if the likelihood covers no point there.

    ``wide`` is over all axes, and takes in the whole posterior, or for a face that of the face. The first guess is its
    product with the normal law around the minimum, which is first made ``_WIDEST`` times as wide.
    """
    sampler = _Sampler(likelihood, reading, rivals)
    free = sampler.free
    wide = Ellipse(wide.centre[free], wide.spread[free][:, free])
    information = reading.information[free][:, free] / _WIDEST**2
    spread = np.linalg.inv(np.linalg.inv(wide.spread) + information)
    guess = Ellipse(wide.centre + spread @ information @ (reading.point[free] - wide.centre), spread)
    return sampler.cloud(guess, wide if reading.face or reading.has_others else None)


def refine_each(likelihood: Likelihood, readings: Sequence[Reading], wide: Ellipse) -> Refined:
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


def refine_around(likelihood: Likelihood, centre: np.ndarray, spread: np.ndarray) -> Cloud | None:
    """The cloud of a posterior with one peak, from a first guess at its centre and spread over the free axes."""
    return _Sampler(likelihood).cloud(Ellipse(centre, spread))


class _Density(Likelihood):
    """Any log density over all of space, as the sampler takes one."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], axes: int) -> None:
        self._function, self.box = function, np.outer([-1.0, 1.0], np.ones(axes))

    def __call__(self, points: np.ndarray) -> Evaluation:
        zeros = np.zeros(points.shape[1])
        return Evaluation(zeros, zeros, zeros, zeros, self._function(points), zeros, points[:0])

    def residuals(self, points: np.ndarray) -> np.ndarray:
        return np.zeros((2, points.shape[1]))


def cloud_of(log_density: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, spread: np.ndarray) -> Cloud | None:
    """The cloud of any density with one peak, from a guess that may be far too narrow."""
    sampler, guess = _Sampler(_Density(log_density, len(centre))), Ellipse(centre, spread)
    for _ in range(_MOST_ELLIPSES):
        earlier, guess = guess, sampler.scout(guess)
        if np.linalg.norm(np.linalg.solve(earlier.root, guess.root), 2) < _GROWING:
            break
    return sampler.cloud(guess)
