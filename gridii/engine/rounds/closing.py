"""Rounds of simulations that close in on one sample's answer.

Each round simulates over an ellipse, and fits an emulator there. It then moves to the posterior that this gives.
The emulator's misfit joins its noise, so a round over a wide region is cautious.
"""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from gridii.engine.estimate import Fixed
from gridii.engine.lookup.likelihood import Evaluation, LawLikelihood, Laws, Likelihood, Observed, jeffreys
from gridii.engine.lookup.posterior import Posterior
from gridii.engine.lookup.prior import Prior, clouds_under
from gridii.engine.lookup.refinement import Cloud, Ellipse, refine_around, refine_each, weighted_spread
from gridii.engine.lookup.restriction import Restriction
from gridii.engine.lookup.search import even_information, find_readings, linearised
from gridii.engine.model import Model
from gridii.engine.ranges.emulator import Emulator, Polynomials, legendre
from gridii.errors import EstimationError
from gridii.numerics.points import even_normals

_UNTRUSTED = 0.01  # the share of a region's normal law that lies too far out for a polynomial
_PROBE = 0.02  # the step for a slope
# The least steps in a radius, of the lattice on which a region lies, and where a step is rounded up. Neither is round,
# or a region that halves would meet ties.
_STEPS, _HALF = 8.1, 0.5037


@dataclass(frozen=True)
class Region:
    """The points centre + root·z over the free axes. |z| is a point's distance in radii."""

    limits: np.ndarray  # (2, axis): the lowest and the highest coordinates that can be simulated
    centre: np.ndarray  # over all axes
    root: np.ndarray  # lower triangular, so that the first free axis depends on the first z alone

    @classmethod
    def of(cls, limits: np.ndarray, centre: np.ndarray, covariance: np.ndarray) -> Self:
        """The region with about this centre, and this covariance over the free axes.

        Both are rounded. So the data's last digits change no simulation, where rounds would magnify any change.
        """
        steps = np.exp2(np.floor(np.log2(np.linalg.inv(covariance).diagonal() ** -0.5 / _STEPS)))
        centre, free = centre.copy(), limits[1] > limits[0]
        centre[free] = np.floor(centre[free] / steps + _HALF) * steps
        root = np.floor(np.linalg.cholesky(covariance) / steps[:, None] + _HALF) * steps[:, None]
        return cls(limits, centre.clip(*limits), root)

    @cached_property
    def free(self) -> np.ndarray:
        return self.limits[1] > self.limits[0]

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    @cached_property
    def trusted(self) -> float:
        """The radii within which an emulator holds."""
        return math.sqrt(chdtri(len(self.root), _UNTRUSTED))

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest coordinates (2, axis) of the trusted points."""
        reach = np.zeros(len(self.centre))
        reach[self.free] = self.trusted * np.sqrt(self.covariance.diagonal())
        return np.clip([self.centre - reach, self.centre + reach], *self.limits)

    @cached_property
    def _whitening(self) -> np.ndarray:
        return np.linalg.inv(self.root * self.trusted)

    def at(self, z: np.ndarray) -> np.ndarray:
        """The points (axis, count) at some z."""
        points = self.centre[:, None].repeat(z.shape[1], axis=1)
        points[self.free] += self.root @ z
        return points

    def places(self, points: np.ndarray) -> np.ndarray:
        """The z of points (axis, count), in units of the ``trusted`` radius."""
        return self._whitening @ (points - self.centre[:, None])[self.free]


class LocalLikelihood(LawLikelihood):
    """The likelihood of an emulator's first entries. ``smooth`` gives the last three parts of its ``Laws``."""

    is_local = is_student = True

    def __init__(self, region: Region, emulator: Emulator, smooth: Any, observed: np.ndarray, is_shifted: bool) -> None:
        self.region, self.emulator, self._smooth = region, emulator, smooth
        self.box, self.observed, self.is_shifted = region.box, observed, is_shifted
        self.paths = int(emulator.degrees) + 1

    def _laws(self, points: np.ndarray) -> tuple[Laws, np.ndarray]:
        """With the model's own margin, and beside them that of the trusted points."""
        places = self.region.places(points)
        radii = np.linalg.norm(places, axis=0)
        rows = self._smooth(places := places / np.maximum(radii, 1))
        return Laws(*self.emulator(places), rows[0], rows[1], rows[2:]), 1 - radii

    def laws(self, points: np.ndarray) -> Laws:
        laws, trust = self._laws(points)
        return laws._replace(margin=np.minimum(laws.margin, trust))

    def __call__(self, points: np.ndarray) -> Evaluation:
        laws, trust = self._laws(points)
        lowest, highest = self.box[:, self.region.free, None]
        free = points[self.region.free]
        return self.evaluation(laws, (trust > 0) & np.all((lowest <= free) & (free <= highest), axis=0))


def between_nodes(
    region: Region, nodes: np.ndarray, simulated: np.ndarray, terms: np.ndarray, estimating: int
) -> tuple[Emulator, Polynomials, float]:
    """Emulate a statistic (entry, path, node) with a level, from paths whose noise a few nodes (axis, node) share.

    ``terms`` (row, node) are the margin and the tabulated ones, and so many first entries give Jeffreys's prior. The
    last result is the mean Q by which the emulator misses the nodes.
    """
    simulated = simulated[:, np.isfinite(simulated).all(axis=(0, 2))]  # a path may overflow at the heaviest tails
    count, paths, _ = simulated.shape
    if paths < 2 * count:
        raise np.linalg.LinAlgError("too few paths for a covariance")
    places = region.places(nodes)
    by_degree = sorted(itertools.product(range(3), repeat=len(places)), key=sum)
    powers = np.array([own for own in by_degree if sum(own) <= 2], "f4")  # a full quadratic
    emulator = Emulator.of(np.tile(places, paths), simulated.reshape(count, -1), powers)
    # It is widened for its own noise, as Hotelling's law is.
    emulator.widen(np.full(count, math.sqrt((paths + 1) / (paths - count))))
    means, whitening = emulator(places)
    misses = np.einsum("pef,fp->ep", whitening, simulated.mean(axis=1) - means.T)[:estimating]
    steps = _PROBE * np.eye(len(region.centre))[region.free, :, None]
    slopes = np.stack([emulator(region.places(nodes + step))[0] - means for step in steps], axis=-1) / _PROBE
    prior = jeffreys(np.concatenate([whitening[..., :1], whitening @ slopes], axis=2)[:, :estimating])
    smooth = np.linalg.lstsq(legendre(places, powers).T, np.insert(terms, 1, prior, axis=0).T, rcond=1e-4)[0]
    return emulator, Polynomials.of(powers, smooth.T), float(misses.var(axis=1).sum())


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
