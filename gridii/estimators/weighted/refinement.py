"""Refining the grid around the answer: weighted points that cover wherever the density is not negligible.

The nodes give a first mean and covariance. An evenly spread cloud with heavy tails is laid over that ellipse, weighted
and fitted again until it matches the density, however much narrower than the nodes' spacing that is. Nothing is random.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gridii.estimators.solution import even_points
from gridii.estimators.weighted.likelihood import LOG_DENSITY, Likelihood

_SCOUTS, _POINTS, _MOST_POINTS = 192, 1024, 8192
_ENOUGH_SCOUTS, ENOUGH_POINTS = 20, 250  # effective numbers
_MOST_ROUNDS = 60


class Cloud(NamedTuple):
    points: np.ndarray  # (3, count)
    weights: np.ndarray
    scores: np.ndarray

    @property
    def effective(self) -> float:
        return 1 / float(self.weights @ self.weights)


@cache
def _standard_cloud(count: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Logistic points a little wider than a standard normal, and minus their log density."""
    u = even_points(count)[:dimensions]
    return np.log(u / (1 - u)) / 1.6, -np.log(u * (1 - u)).sum(axis=0)


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(log_weights - log_weights.max(), -600)) * (log_weights > -np.inf)
    return weights / weights.sum()


def _spread(points: np.ndarray, weights: np.ndarray, centre: np.ndarray) -> np.ndarray:
    offsets = points - centre[:, None]
    return (offsets * weights) @ offsets.T


def refine(likelihood: Likelihood) -> Cloud | None:
    """None if no point of the cube can be scored."""
    table = likelihood.table
    free = slice(0 if len(table.axes[0]) > 1 else 1, 3)

    def lay(count: int, centre: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        standard, correction = _standard_cloud(count, 3 - free.start)
        points = np.full((3, count), table.axes[0][0])
        points[free] = centre[:, None] + np.linalg.cholesky(spread) @ standard
        scores = likelihood(points)
        return points, scores[LOG_DENSITY] + correction, scores

    if not len(table.scanned):
        return None
    log_weights = likelihood()[LOG_DENSITY] + table.log_volumes
    best = int(np.argmax(log_weights))
    if not np.isfinite(log_weights[best]):
        return None
    near = np.flatnonzero(log_weights > log_weights[best] - 12)
    nodes, weights = table.nodes[free, near], _normalised(log_weights[near])
    centre = nodes @ weights
    spacing = np.array([(axis[-1] - axis[0]) / (len(axis) - 1) for axis in table.axes[free]])
    spread = _spread(nodes, weights, centre) + np.diag((0.4 * spacing) ** 2)
    settled = 0
    for _ in range(_MOST_ROUNDS):
        points, log_weights, _ = lay(_SCOUTS, centre, spread)
        if np.isfinite(log_weights).sum() < 1.5 * _ENOUGH_SCOUTS:  # most of the cloud lies outside the cube
            spread = spread / 2
            centre = points[free, np.argmax(log_weights)] if np.isfinite(log_weights).any() else table.nodes[free, best]
            continue
        weights, power = _normalised(log_weights), 1.0
        effective = 1 / (weights @ weights)
        while weights @ weights > 1 / _ENOUGH_SCOUTS:  # flatten the weights, and so approach a narrow peak in steps
            power /= 2
            weights = _normalised(log_weights * power)
        mean = points[free] @ weights
        # While still approaching, the spread is taken about the old centre, which keeps the cloud wide as it travels.
        spread = _spread(points[free], weights, mean if power == 1 else centre) + 1e-3 * spread
        centre, settled = mean, settled + (power == 1)
        if effective > _SCOUTS / 4 or settled == 2:
            break
    for count in _POINTS, _MOST_POINTS:
        points, log_weights, scores = lay(count, centre, spread)
        if not np.isfinite(log_weights).any():
            return None
        cloud = Cloud(points, _normalised(log_weights), scores)
        if cloud.effective >= ENOUGH_POINTS:
            break
        spread = (spread + _spread(points[free], cloud.weights, centre)) * 0.65
    return cloud
