"""Refining the grid around the answer: weighted points that cover wherever the density is not negligible.

The nodes give a first mean and covariance. An evenly spread cloud with heavy tails is laid over that ellipse, weighted
and fitted again until it matches the density, however much narrower than the nodes' spacing that is. Nothing is random.
"""

from functools import cache
from typing import Any

import numpy as np

from gridii.estimators.weighted.likelihood import Likelihood, Scores
from gridii.estimators.weighted.tables import Face
from gridii.numerics.points import even_points

_SCOUTS, _POINTS, _MOST_POINTS = 192, 1024, 8192  # a cloud of 1,024 gets an interval's width to about 3%
_ENOUGH_SCOUTS, ENOUGH_POINTS = 20, 250  # effective numbers: for a covariance, and for the ends of an interval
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
    def __init__(self, points: np.ndarray, weights: np.ndarray, scores: Scores) -> None:
        self.points, self.weights, self.scores = points, weights, scores  # the points are (axis, count)
        self.effective = 1 / float(weights @ weights)
        self.mean, self.variance = self.moments(points)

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
    weights = np.exp(np.maximum(log_weights - log_weights.max(), _LEAST_LOG_WEIGHT)) * (log_weights > -np.inf)
    return weights / weights.sum()


def _spread(points: np.ndarray, weights: np.ndarray, centre: np.ndarray) -> np.ndarray:
    offsets = points - centre[:, None]
    return (offsets * weights) @ offsets.T


def refine(likelihood: Likelihood, face: Face | None = None) -> Cloud | None:
    """Over the whole cube, or over one face of it. None if no point there can be scored.

    A face has a flat prior. It is there to take in what the data allow, and Jeffreys's shuns what they cannot see.
    """
    scan, (lowest, highest) = likelihood.table.scan, (face or likelihood.table).box
    free: Any = slice(None) if (highest > lowest).all() else highest > lowest

    def weighed(scores: Scores) -> np.ndarray:
        return scores.log_density if face else scores.log_density + scores.log_prior

    def lay(count: int, centre: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, Scores]:
        standard, correction = _standard_cloud(count, len(centre))
        points = lowest[:, None].repeat(count, axis=1)
        points[free] = centre[:, None] + np.linalg.cholesky(spread) @ standard
        scores = likelihood(points)
        return points, weighed(scores) + correction, scores

    if not len(scan.indices):
        return None
    log_weights = weighed(likelihood.at_scanned_nodes) + scan.log_volumes
    if face:
        log_weights = np.where(face.scanned, log_weights, -np.inf)
    best = int(np.argmax(log_weights))
    if not np.isfinite(log_weights[best]):
        return None
    near = np.flatnonzero(log_weights > log_weights[best] - _NEGLIGIBLE)
    nodes, weights = scan.points.take(near, axis=1)[free], _normalised(log_weights[near])
    centre = nodes @ weights
    spacing = ((highest - lowest) / np.maximum(likelihood.table.lattice.sizes - 1, 1))[free]
    spread = _spread(nodes, weights, centre) + np.diag((_CELL * spacing) ** 2)
    settled = 0
    for _ in range(_MOST_ROUNDS):
        points, log_weights, _ = lay(_SCOUTS, centre, spread)
        if np.count_nonzero(log_weights > -np.inf) < _FEWEST_INSIDE:
            spread = spread / 2
            centre = points[free, np.argmax(log_weights)] if np.isfinite(log_weights).any() else scan.points[free, best]
            continue
        weights, power = _normalised(log_weights), 1.0
        effective = 1 / (weights @ weights)
        while weights @ weights > 1 / _ENOUGH_SCOUTS:  # flatten the weights, and so approach a narrow peak in steps
            power /= 2
            weights = _normalised(log_weights * power)
        mean = points[free] @ weights
        # While still approaching, the spread is taken about the old centre, which keeps the cloud wide as it travels.
        spread = _spread(points[free], weights, mean if power == 1 else centre) + _MEMORY * spread
        centre, settled = mean, settled + (power == 1)
        if effective > _MATCHED or settled == 2:
            break
    for count in (_POINTS // 2, 2 * _POINTS) if face else (_POINTS, _MOST_POINTS):
        points, log_weights, scores = lay(count, centre, spread)
        if log_weights.max() == -np.inf:
            return None
        cloud = Cloud(points, _normalised(log_weights), scores)
        if cloud.effective >= (ENOUGH_POINTS // 2 if face else ENOUGH_POINTS):
            break
        spread = (spread + _spread(points[free], cloud.weights, centre)) * _SECOND_TRY
    return cloud
