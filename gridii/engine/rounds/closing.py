"""Rounds of simulations that close in on one sample's answer.

Each round simulates over a region, and fits an emulator there. The region then moves to the posterior that this gives.
The emulator's misfit joins its noise, so a round over a wide region is cautious.
"""

from abc import ABC, abstractmethod
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gridii.engine.estimate import Fixed
from gridii.engine.lookup.likelihood import Likelihood, Observed
from gridii.engine.lookup.posterior import Posterior
from gridii.engine.lookup.prior import Prior, clouds_under
from gridii.engine.lookup.refinement import Cloud, Ellipse, refine_around, refine_each, weighted_spread
from gridii.engine.lookup.restriction import Restriction
from gridii.engine.lookup.search import even_information, find_readings, linearised
from gridii.engine.model import Model
from gridii.engine.rounds.region import LocalLikelihood, Region
from gridii.errors import EstimationError
from gridii.numerics.points import even_normals

_SETTLED = 1.0  # radii, by which the region's centre may move
_PRESSED = 0.8  # of the trusted radius: a posterior so far out is on its way elsewhere
_HELD = 0.03  # the share of the likelihood's covariance that a region keeps, however narrow a prior
_CANDIDATES = 1024  # points over a region
_STARTS = np.r_[:8, 8:328:10]  # the ranks of those from which descents start


class Round(NamedTuple):
    """The sample's statistic and its likelihoods, after a round's simulations."""

    observed: Observed
    likelihood: LocalLikelihood  # of the estimating entries
    whole: LocalLikelihood  # of all
    is_last: bool


class PathSource(ABC):
    """Where the rounds get their paths."""

    model: Model
    wider: float  # a radius, in standard deviations of the posterior
    change: tuple[float, float]  # the least and the most factor on a radius in one round
    nowhere: str  # the error if no point of a region has any likelihood

    @abstractmethod
    def next_round(self, region: Region, is_settled: bool) -> Round:
        """Simulate over a region, which ``is_settled`` if it has hardly moved, and emulate the statistic there."""

    def region(self, limits: np.ndarray, centre: np.ndarray, covariance: np.ndarray) -> Region:
        """The nearest region that can be simulated."""
        return Region.of(limits, centre, covariance)

    def tabulated(self, points: np.ndarray) -> np.ndarray:
        """The model's slow terms (term, point)."""
        return points[:0]


def _posterior(source: PathSource, found: Round) -> Posterior:
    likelihood, region = found.likelihood, found.likelihood.region
    clouds: list[Any]
    minima = None
    if likelihood.has_one_minimum:
        clouds = [refine_around(likelihood, region.centre[region.free], region.covariance)]
    else:
        points = region.at(even_normals(_CANDIDATES, len(region.root))).clip(*region.box[..., None])
        values = likelihood(points)
        starts = points[:, np.argsort(-values.log_density - values.log_prior)[_STARTS]]
        readings, _, minima = find_readings(likelihood, {None: starts})
        clouds = [own for _, own in refine_each(likelihood, readings, Ellipse(region.centre, region.covariance))]
    if not any(clouds):
        raise EstimationError(source.nowhere)
    known = clouds[0], region.limits, lambda: likelihood, found.whole.laws, minima, tuple(clouds[1:])
    return Posterior(source.model, found.observed, *known)


def _moved(source: PathSource, region: Region, clouds: list[Cloud], held: Likelihood | None) -> Region:
    """The region over some clouds, which count alike.

    Where fixed values or a prior hold them narrow, it also takes in a part of what the likelihood ``held`` allows.
    """
    centre = np.mean([cloud.mean for cloud in clouds], axis=0)
    spread = np.mean([weighted_spread(cloud.points, cloud.weights, centre) for cloud in clouds], axis=0)
    spread = spread[region.free][:, region.free]
    if held:
        slopes = linearised(held, centre)[1][:, region.free]
        spread += _HELD * np.linalg.inv(slopes.T @ slopes + even_information(region.limits[:, region.free]))
    if np.linalg.norm(region.places(centre[:, None])) > _PRESSED:  # so narrow only because the region ends there
        move = (centre - region.centre)[region.free]
        spread = (region.covariance + np.outer(move, move)) / source.wider**2
    inverse = np.linalg.inv(region.root)
    squares, directions = np.linalg.eigh(source.wider**2 * inverse @ spread @ inverse.T)
    radii = region.root @ directions * np.sqrt(squares.clip(0)).clip(*source.change)
    return source.region(region.limits, centre, radii @ radii.T)


def _meeting(source: PathSource, region: Region, fixed: Fixed) -> Region:
    """The same region, moved to where the ``fixed`` parameters have their values."""

    def terms_at(points: np.ndarray) -> Any:
        return SimpleNamespace(tabulated=source.tabulated(points))  # all that a constraint reads of the laws

    restriction = Restriction(source.model, fixed, terms_at, region.limits, region.centre)
    return source.region(region.limits, restriction.completed(region.centre[:, None])[0][:, 0], region.covariance)


def close_in(source: PathSource, region: Region, fixed: Fixed, prior: Prior | None) -> tuple[Posterior, Any, bool]:
    """The last round's posterior, still without the prior, the likelihood of all entries, and whether it settled."""
    region, is_settled = _meeting(source, region, fixed) if fixed else region, False
    while True:
        try:
            found = source.next_round(region, is_settled)
            posterior = _posterior(source, found)
        except np.linalg.LinAlgError:
            raise EstimationError(source.nowhere) from None
        whole: Likelihood = found.whole
        if fixed:
            posterior, whole = posterior.restricted(fixed, whole)
        if found.is_last:
            return posterior, whole, is_settled
        clouds = clouds_under(posterior, prior) if prior else [posterior.cloud, *posterior.others]
        earlier, region = region, _moved(source, region, clouds, found.likelihood if fixed or prior else None)
        is_settled = bool(np.linalg.norm(earlier.places(region.centre[:, None])) * earlier.trusted < _SETTLED)
