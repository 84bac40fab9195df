"""The test of a restriction, by how far it raises the least distance Q.

For r fixed parameters, that rise times (ν − d)/(r(ν + Q)) follows F(r, ν − d), in the terms of ``likelihood``. With
many paths the rise itself is χ²(r). Near an end of an axis it is not, since the search cannot go past the end. Its law
then comes from the statistic's own at the restricted point: with the mean taken as linear there, each of many normal
statistics gives a least squares problem within the grid's bounds.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from gridii.engine.lookup.likelihood import Likelihood
from gridii.engine.lookup.refinement import Cloud
from gridii.engine.lookup.restriction import RestrictedLikelihood, differentiated
from gridii.engine.lookup.search import least_distance
from gridii.engine.model import Parameter
from gridii.engine.uncertainty import Draws
from gridii.numerics.points import even_normals

_STATISTICS = 4096  # normal ones, that give the law near a bound
_FEWEST_BEYOND = 40  # of those. Farther out the tail goes on as that of χ²
_NEAR = 4.0  # standard errors, within which a bound counts
_FAR = 3.5  # standard errors. A local simulation covers at least so many


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of ``Fit.test``.

    Attributes
    ----------
    p_value : float
        The chance of so large a ``statistic`` if the parameters have the tested values.
    statistic : float
        How far those values raise the least distance between the sample's statistic and the model's.
    """

    p_value: float
    statistic: float


def wald_from_afar(draws: Draws, parameters: Sequence[Parameter], values: Mapping[str, float]) -> HypothesisTest | None:
    """Wald's test, for values that no point covers. None unless it rejects beyond doubt.

    With g the draws less the values, on the parameters' scales, mean(g)ᵀ·cov(g)⁻¹·mean(g) is χ²(r).
    """
    tested = [(row, part) for row, part in zip(draws.values, parameters, strict=True) if part.name in values]
    with np.errstate(all="ignore"):
        gaps = np.array([part.scale.forward(row) - part.scale.forward(values[part.name]) for row, part in tested])
    if not np.isfinite(gaps).all():
        return None
    means = gaps @ draws.weights
    statistic = float(means @ np.linalg.solve(np.atleast_2d(np.cov(gaps, aweights=draws.weights)), means))
    return HypothesisTest(float(chdtrc(len(means), statistic)), statistic) if statistic > _FAR**2 else None


def _least(
    information: np.ndarray, estimates: np.ndarray, equal: np.ndarray, walls: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The least (x − estimate)ᵀ·information·(x − estimate) for each of the estimates (count, unknown).

    x must have equal·x = 0 and walls·x ≥ bounds. Each set of the walls is tried as the one that binds.
    """
    rows = np.vstack([equal, walls])
    bounds = np.r_[np.zeros(len(equal)), bounds]
    covariance = np.linalg.inv(information)
    least = np.full(len(estimates), np.inf)
    for binds in itertools.product((False, True), repeat=len(walls)):
        held = np.array([True] * len(equal) + list(binds), bool)
        misses = estimates @ rows[held].T - bounds[held]
        pulls = misses @ np.linalg.pinv(rows[held] @ covariance @ rows[held].T, rcond=1e-9, hermitian=True)
        slack = (estimates - pulls @ rows[held] @ covariance) @ rows.T - bounds
        is_allowed = np.all(np.where(held, -np.abs(slack), slack) > -1e-6, axis=1)
        least = np.minimum(least, np.where(is_allowed, np.vecdot(pulls, misses), np.inf))
    return least


def _equalities(likelihood: Likelihood, point: np.ndarray, box: np.ndarray, axes: list[int]) -> np.ndarray:
    """The linear form (row, axis) of what a likelihood holds fixed among the axes, in units of their extents."""
    if not isinstance(likelihood, RestrictedLikelihood):
        return np.empty((0, len(axes)))
    restriction = likelihood.restriction
    on_a_face = np.eye(len(axes))[np.ptp(restriction.outer, axis=0)[axes] == 0]
    if not restriction.pivots:
        return on_a_face
    _, (slopes,) = differentiated(restriction.gaps, point[:, None], box, axes)
    return np.vstack([on_a_face, slopes / np.linalg.norm(slopes, axis=1, keepdims=True)])


def _rises_near_bounds(
    null: RestrictedLikelihood, alternative: Likelihood, point: np.ndarray, limits: np.ndarray
) -> np.ndarray | None:
    """The rises, in order, for normal statistics around the null's best ``point``. None if no limit is near it."""
    box = null.free.box
    axes = np.flatnonzero(box[1] > box[0]).tolist()
    laws_at = null.restriction.laws_at
    count = len(alternative.observed)
    whitening = laws_at(point[:, None]).whitening[0, :count, :count]
    _, (slopes,) = differentiated(lambda points: laws_at(points).mean[:, :count], point[:, None], box, axes)
    moves = whitening @ slopes
    if alternative.is_shifted:  # the level takes up what it can
        moves -= np.outer(whitening[:, 0], whitening[:, 0] @ moves) / (whitening[:, 0] @ whitening[:, 0])
    information = moves.T @ moves + 1e-3 * np.eye(len(axes))
    below, above = np.abs(limits - point)[:, axes] / np.ptp(box, axis=0)[axes]
    is_near = np.minimum(below, above) < _NEAR * np.sqrt(np.linalg.inv(information).diagonal())
    if not is_near.any():
        return None
    walls = np.diag(np.where(below < above, 1.0, -1.0))[is_near]
    bounds = -np.minimum(below, above)[is_near]
    normals, further = np.hsplit(even_normals(_STATISTICS, len(axes) + 2).T, [len(axes)])
    estimates = normals @ np.linalg.inv(np.linalg.cholesky(information))
    under_null, otherwise = (_equalities(likelihood, point, box, axes) for likelihood in (null, alternative))
    rises = _least(information, estimates, under_null, walls, bounds)
    rises -= _least(information, estimates, otherwise, walls, bounds)
    # A level and a location have no bounds, and each adds a χ²(1).
    unbounded = null.spare - alternative.spare - len(under_null) + len(otherwise)
    return np.sort(rises + (further[:, :unbounded] ** 2).sum(axis=1))


def distance_test(
    null: RestrictedLikelihood, alternative: Likelihood, cloud: Cloud, minima: np.ndarray, limits: np.ndarray
) -> HypothesisTest:
    """Test the ``null`` within the ``alternative``, from its ``cloud`` and ``minima``. No search passes the limits."""
    nearest = null.readings(cloud, minima)[0]
    point = null.restriction.completed(nearest.point[:, None])[0][:, 0]
    starts = np.c_[cloud.points[:, cloud.closest], point, minima]
    _, least = least_distance(alternative, starts.clip(*alternative.box[..., None]))
    rise = max(nearest.distance - least, 0.0)
    degrees = null.spare - alternative.spare
    left = alternative.paths - 1 - alternative.spare
    p_value = fdtrc(degrees, left, rise * left / (degrees * (alternative.paths - 1 + least)))
    if (rises := _rises_near_bounds(null, alternative, point, limits)) is not None:
        beyond: Any = np.count_nonzero(rises >= chdtri(degrees, p_value) - 1e-6)
        if beyond < _FEWEST_BEYOND:
            beyond = _FEWEST_BEYOND * p_value / chdtrc(degrees, rises[-_FEWEST_BEYOND])
        p_value = beyond / _STATISTICS
    return HypothesisTest(float(p_value), rise)
