"""The posterior as a weighted cloud of points, by adaptive importance sampling on even points. Nothing is random.

The nodes give a first mean and covariance. A small cloud of scouts with heavy tails is laid over that ellipse, weighted
and fitted again until it matches the density, however much narrower than the nodes' spacing that is. Then the full
cloud is laid there.
"""

from functools import cache
from typing import Any

import numpy as np

from gridii.engine.lookup.cube_likelihood import CubeLikelihood
from gridii.engine.lookup.likelihood import Evaluation, Likelihood
from gridii.engine.lookup.tables import Face
from gridii.numerics.points import even_points

_SCOUTS = 192
_POINTS = 1024  # they get an interval's width to about 3%
_MOST_POINTS = 8192  # for a second try
_ENOUGH_SCOUTS = 20  # the effective number that a covariance needs
ENOUGH_POINTS = 250  # the effective number that the ends of an interval need
_FEWEST_INSIDE = 1.5 * _ENOUGH_SCOUTS  # with fewer scouts in the cube, no flattening leaves enough
_MATCHED = _SCOUTS / 4  # an effective number that shows the cloud to fit; the best is about 0.8 of the scouts
_MOST_ROUNDS = 60  # each halves the cloud or better, so they reach any peak that float32 can hold
_LOGISTIC_RATE = 1.6  # it gives a deviation of 1.13
_NEGLIGIBLE = 12.0  # in log weight below the best node
_CELL = 0.4  # of the spacing: a node stands for a cell, whose own deviation is 0.29, and a little more is safer
_MEMORY = 1e-3  # of the last covariance, which keeps the next one regular
_SECOND_TRY = 0.65  # the mean of the first cloud's covariance and the one that it found, widened by 30%
_LEAST_LOG_WEIGHT = -600.0  # exp is slow where it underflows


class Cloud:
    """Points (axis, count) with weights that sum to 1, and the likelihood's values there."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, evaluation: Evaluation) -> None:
        self.points = points
        self.weights = weights
        self.evaluation = evaluation
        self.effective = 1 / float(weights @ weights)  # Kish's effective number of points
        self.mean, self.variance = self.moments(points)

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
    """Logistic points a little wider than a standard normal, and minus their log density."""
    u = even_points(count, dimensions)
    return np.log(u / (1 - u)) / _LOGISTIC_RATE, -np.log(u * (1 - u)).sum(axis=0)


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(log_weights - log_weights.max(), _LEAST_LOG_WEIGHT))
    weights[log_weights == -np.inf] = 0
    return weights / weights.sum()


def _spread(points: np.ndarray, weights: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The weighted mean of (x − centre)(x − centre)ᵀ over the points x."""
    offsets = points - centre[:, None]
    return (offsets * weights) @ offsets.T


class _Sampler:
    """The three stages of ``refine``. Each centre and spread is over the free axes: those with more than one value."""

    def __init__(self, likelihood: Likelihood, face: Face | None) -> None:
        self.likelihood = likelihood
        self.face = face
        self.lowest, self.highest = (face or likelihood).box
        is_free = self.highest > self.lowest
        self.free: Any = slice(None) if is_free.all() else is_free  # a slice copies nothing

    def _log_posterior(self, evaluation: Evaluation) -> np.ndarray:
        return evaluation.log_density if self.face else evaluation.log_density + evaluation.log_prior

    def _weigh(self, points: np.ndarray) -> tuple[np.ndarray, Evaluation]:
        """The log importance weights of points that were laid over an ellipse, and the likelihood's values."""
        _, correction = _standard_cloud(points.shape[1], len(self.lowest[self.free]))
        evaluation = self.likelihood(points)
        return self._log_posterior(evaluation) + correction, evaluation

    def _lay(self, count: int, centre: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, Evaluation]:
        """Lay points over an ellipse. Returns them, their log importance weights, and the likelihood's values."""
        standard, _ = _standard_cloud(count, len(centre))
        points = np.linalg.cholesky(spread) @ standard
        points += centre[:, None]
        if len(centre) < len(self.lowest):
            free_points = points
            points = self.lowest[:, None].repeat(count, axis=1)
            points[self.free] = free_points
        return points, *self._weigh(points)

    def scan_nodes(self, likelihood: CubeLikelihood) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The posterior's centre and spread over the nodes, and its best node. None if no node has any weight."""
        table = likelihood.table
        scan = table.scan
        if not len(scan.indices):
            return None
        log_weights = self._log_posterior(likelihood.at_scanned_nodes) + scan.log_volumes
        if self.face:
            on_face = log_weights[self.face.scanned]
            log_weights[:] = -np.inf
            log_weights[self.face.scanned] = on_face
        best = int(np.argmax(log_weights))
        if not np.isfinite(log_weights[best]):
            return None
        near = np.flatnonzero(log_weights > log_weights[best] - _NEGLIGIBLE)
        nodes = scan.points.take(near, axis=1)[self.free]
        weights = _normalised(log_weights[near])
        centre = nodes @ weights
        spacing = ((self.highest - self.lowest) / np.maximum(table.lattice.sizes - 1, 1))[self.free]
        spread = _spread(nodes, weights, centre) + np.diag((_CELL * spacing) ** 2)
        return centre, spread, scan.points[self.free, best]

    def scout(self, centre: np.ndarray, spread: np.ndarray, best_node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move the centre and the spread, round by round, until a small cloud laid there matches the posterior."""
        untempered_rounds = 0
        for _ in range(_MOST_ROUNDS):
            points, log_weights, _ = self._lay(_SCOUTS, centre, spread)
            scouts = points[self.free]
            if np.count_nonzero(log_weights > -np.inf) < _FEWEST_INSIDE:
                spread = spread / 2
                centre = scouts[:, np.argmax(log_weights)] if np.isfinite(log_weights).any() else best_node
                continue
            weights = _normalised(log_weights)
            effective = 1 / (weights @ weights)
            power = 1.0
            while weights @ weights > 1 / _ENOUGH_SCOUTS:  # temper the weights, and so approach a narrow peak in steps
                power /= 2
                weights = _normalised(log_weights * power)
            mean = scouts @ weights
            # While tempered, the spread is taken about the old centre, which keeps the cloud wide as it travels.
            spread = _spread(scouts, weights, mean if power == 1 else centre) + _MEMORY * spread
            centre = mean
            untempered_rounds += power == 1
            if effective > _MATCHED or untempered_rounds == 2:
                break
        return centre, spread

    def weigh_again(self, points: np.ndarray) -> Cloud | None:
        """Weight the points of another sample's cloud for this one. None if no point has weight."""
        log_weights, evaluation = self._weigh(points)
        return Cloud(points, _normalised(log_weights), evaluation) if log_weights.max() > -np.inf else None

    def full_cloud(self, centre: np.ndarray, spread: np.ndarray) -> Cloud | None:
        """Lay the full cloud, and a larger and wider one if its weights are too uneven. None if no point has weight."""
        counts = (_POINTS // 2, 2 * _POINTS) if self.face else (_POINTS, _MOST_POINTS)
        enough = ENOUGH_POINTS // 2 if self.face else ENOUGH_POINTS
        for count in counts:
            points, log_weights, evaluation = self._lay(count, centre, spread)
            if log_weights.max() == -np.inf:
                return None
            cloud = Cloud(points, _normalised(log_weights), evaluation)
            if cloud.effective >= enough:
                break
            spread = (spread + _spread(points[self.free], cloud.weights, centre)) * _SECOND_TRY
        return cloud


def refine(likelihood: CubeLikelihood, face: Face | None = None) -> Cloud | None:
    """The posterior's cloud over the whole cube or over one face of it, or None if the cube covers no point there.

    A face has a flat prior. It is there to take in what the data allow, and Jeffreys's shuns what they cannot see.
    """
    sampler = _Sampler(likelihood, face)
    start = sampler.scan_nodes(likelihood)
    if start is None:
        return None
    centre, spread = sampler.scout(*start)
    return sampler.full_cloud(centre, spread)


class RollingRefinement:
    """``refine`` for samples that are much alike, over one table. A cloud's points serve while they fit.

    An answer then depends on the samples before it, though by no more than a cloud's own noise.
    """

    def __init__(self) -> None:
        self._points: np.ndarray | None = None

    def __call__(self, likelihood: CubeLikelihood) -> Cloud | None:
        cloud = None if self._points is None else _Sampler(likelihood, None).weigh_again(self._points)
        if cloud is None or cloud.effective < ENOUGH_POINTS:
            cloud = refine(likelihood)
        self._points = cloud.points if cloud and cloud.effective >= ENOUGH_POINTS else None
        return cloud


def refine_around(likelihood: Likelihood, centre: np.ndarray, spread: np.ndarray) -> Cloud | None:
    """The posterior's cloud from a first guess at its centre and spread over the free axes, without any nodes."""
    sampler = _Sampler(likelihood, None)
    return sampler.full_cloud(*sampler.scout(centre, spread, best_node=centre))
