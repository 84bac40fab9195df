"""The test of a restriction, by how far it raises the least distance Q.

For r fixed parameters, that rise times (ν − d)/(r(ν + Q)) follows F(r, ν − d), in the terms of ``likelihood``. With
many paths the rise itself is χ²(r). Near an end of an axis it is not, since the search cannot go past the end. Its law
then comes from the statistic's own at the restricted point: with the mean taken as linear there, each of many normal
statistics gives a least squares problem within the grid's bounds.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from gridii.engine.lookup.likelihood import Likelihood
from gridii.engine.lookup.restriction import RestrictedLikelihood
from gridii.engine.lookup.search import PROBE
from gridii.engine.model import Parameter
from gridii.engine.uncertainty import Draws
from gridii.numerics.points import even_normals

_STATISTICS = 4096  # that give the law near a bound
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
    """Wald's test on the parameters' scales, for values that no point covers. None unless it rejects beyond doubt."""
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
    if not restriction.constraint.values:
        return on_a_face
    _, (slopes,) = restriction.constraint.slopes(restriction.laws_at, point[:, None], box, axes)
    return np.vstack([on_a_face, slopes / np.linalg.norm(slopes, axis=1, keepdims=True)])


def p_value(
    rise: float,
    least: float,
    null: RestrictedLikelihood,
    alternative: Likelihood,
    point: np.ndarray,
    box: np.ndarray,
    limits: np.ndarray,
) -> float:
    """The chance of this rise from the ``alternative``'s ``least`` Q to the ``null``'s, which lies at ``point``.

    ``box`` is that of the likelihood without any restriction, and no search goes past the ``limits``.
    """
    before = alternative.restriction.values if isinstance(alternative, RestrictedLikelihood) else {}
    degrees = len(null.restriction.values) - len(before)
    left = alternative.paths - 1 - alternative.spare
    inside = float(fdtrc(degrees, left, rise * left / (degrees * (alternative.paths - 1 + least))))
    axes = np.flatnonzero(box[1] > box[0]).tolist()
    extents = np.ptp(box, axis=0)
    steps = np.copysign(PROBE * extents, box.mean(axis=0) - point)
    laws = null.restriction.laws_at(point[:, None] + np.c_[np.zeros(len(point)), np.diag(steps)[:, axes]])
    count = len(alternative.observed)
    whitening = laws.whitening[0, :count, :count]
    moves = whitening @ ((laws.mean[1:] - laws.mean[0])[:, :count].T * (extents[axes] / steps[axes]))
    if alternative.is_shifted:  # the level takes up what it can
        moves -= np.outer(whitening[:, 0], whitening[:, 0] @ moves) / (whitening[:, 0] @ whitening[:, 0])
    information = moves.T @ moves + 1e-3 * np.eye(len(axes))

    below, above = (np.abs(limits - point) / np.where(extents > 0, extents, 1))[:, axes]
    is_near = np.minimum(below, above) < _NEAR * np.sqrt(np.linalg.inv(information).diagonal())
    if not is_near.any():
        return inside
    walls = np.diag(np.where(below < above, 1.0, -1.0))[is_near]
    normals = even_normals(_STATISTICS, len(axes) + 2).T
    estimates = normals[:, : len(axes)] @ np.linalg.inv(np.linalg.cholesky(information))
    bounds = -np.minimum(below, above)[is_near]
    under_null, otherwise = (_equalities(likelihood, point, box, axes) for likelihood in (null, alternative))
    rises = _least(information, estimates, under_null, walls, bounds)
    rises -= _least(information, estimates, otherwise, walls, bounds)
    unbounded = degrees - len(under_null) + len(otherwise)  # a level and a location, each of which adds a χ²
    rises = np.sort(rises + (normals[:, len(axes) :][:, :unbounded] ** 2).sum(axis=1))

    beyond = np.count_nonzero(rises >= chdtri(degrees, inside) - 1e-6)
    if beyond >= _FEWEST_BEYOND:
        return float(beyond / _STATISTICS)
    return float(_FEWEST_BEYOND / _STATISTICS * inside / chdtrc(degrees, rises[-_FEWEST_BEYOND]))
