"""Rounds for a simulator with ranges: one path at each point, and a statistic that is learnt anew in each round.

Within a small region the parameters are nearly linear in the entries. So a regression gives one learnt entry for each,
and a few more for any products of parameters that the entries show too. Each path's are those of the regression without
that path, so the emulator meets the errors that the sample will.

At the end, fresh paths at the answer test the emulator.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtr, log_expit

from gridii._text import listed
from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import Spec
from gridii.engine.estimate import Estimate, Fixed
from gridii.engine.lookup.cube_lookup import all_warnings
from gridii.engine.lookup.likelihood import Observed
from gridii.engine.lookup.posterior import Posterior
from gridii.engine.lookup.prior import Prior, informed, log_posterior
from gridii.engine.lookup.search import least_distance
from gridii.engine.model import Model
from gridii.engine.ranges.check import Check
from gridii.engine.ranges.emulator import Emulator, candidates, fit_log_odds, least_odds, otsu
from gridii.engine.ranges.learnt import mean_place, with_level
from gridii.engine.ranges.lookup import checked
from gridii.engine.ranges.network import Scaling
from gridii.engine.rounds.closing import LocalLikelihood, PathSource, Region, Round, close_in
from gridii.errors import DataError, EstimationError, IdentificationWarning

Simulate = Callable[[np.ndarray, range], np.ndarray]  # points (axis, path) and the paths' numbers → their entries

_FIRST, _ROUNDS = 0.2, 8  # the share of the paths that the first round gets, and the number of further ones
_FRESH = 150  # paths at the estimate, and as many over the posterior, that test the emulator
_DRAWN = 8  # points for each that is kept, of which those within the ranges go first
_TERMS = 70  # of the emulator and the check, or else a full quadratic's
_DEGREE = 4
_RIDGE = 0.3  # times the entries for each path: added to the variance of each direction
_SUPPORTED = 10.0  # the square of the t ratio that a learnt entry needs
_PRODUCTS, _TELLING = 4, 0.05  # the most learnt entries for products, and the share of its variance that each explains
_APART = 0.85  # the share of the variance between two kinds of path. A normal law has 0.64, and an even one 0.75
_FEWEST = 100  # paths that are like the sample
_MOST_BIAS = 0.3  # in standard errors
_MOST_MISS = 0.1  # of the share of fresh paths that lie nearer than the emulator's median
_CHANCE = 3.0  # standard errors that are allowed on top of each
_UNSEEN = 0.6  # the share of its range's variance that the posterior keeps, from which a parameter is not identified
_FAR = 8.0  # standard errors, by which a sample is off if no model within the ranges is like it
_REMEDY = "Take more simulations, narrower ranges that hold one answer, or a smoother statistic."
_BETWEEN = 0.75  # the share of the posterior that may fit clearly better than its mean


class _Projection(NamedTuple):
    """A sample's entries → its learnt entries."""

    scaling: Scaling
    reach: np.ndarray  # (2, entry): the least and the most of the paths' scaled entries
    weights: np.ndarray  # (1 + entry, learnt entry)

    def __call__(self, model: Model, entries: np.ndarray) -> np.ndarray:
        scaled = self.scaling(entries[:, model.shape_entries]).clip(*self.reach)
        return with_level(model, entries, self.weights[0] + scaled @ self.weights[1:])


def _telling(targets: np.ndarray, predicted: np.ndarray, linear: int) -> list[int]:
    """The targets (path, target) whose predictions add to one another: of the first so many, and a few more.

    One that is only a product of earlier predictions adds nothing, and would be far from normal.
    """
    left = [own - own.mean(axis=0) for own in (targets, predicted)]
    chosen: list[int] = []

    def choose(among: slice, least: float) -> bool:
        squares = np.sum(left[0] ** 2, axis=0) * np.sum(left[1] ** 2, axis=0)
        shares = np.sum(left[0] * left[1], axis=0).clip(0) ** 2 / (squares + 1e-300)
        shares[chosen] = 0
        if is_found := shares[best := int(shares[among].argmax())] > least:
            chosen.append(best)
        return bool(is_found)

    def take_out(columns: np.ndarray) -> None:
        basis = np.linalg.qr(columns - columns.mean(axis=0))[0]
        left[:] = [own - basis @ (basis.T @ own) for own in left]

    while choose(slice(linear), _SUPPORTED / len(targets)):
        take_out(left[1][:, chosen[-1:]])
    for _ in range(_PRODUCTS):
        own = predicted[:, chosen]
        take_out(np.hstack([own, *(own[:, k:] * own[:, [k]] for k in range(len(chosen)))]))
        if not choose(slice(None), _TELLING):
            break
    return sorted(chosen) or [0]


def _projected(model: Model, places: np.ndarray, entries: np.ndarray) -> tuple[_Projection, np.ndarray, int]:
    """The projection, the paths' own learnt entries, and how many of those stand for a parameter."""
    used, count = model.shape_entries, len(places)
    scaled = (scaling := Scaling.of(entries[:, used]))(entries[:, used]).astype(float)
    first, second = np.triu_indices(count)
    ends = entries[:, : used.start], entries[:, used.stop or entries.shape[1] :]
    targets = np.hstack([ends[0], places.T, (places[first] * places[second]).T, ends[1]])
    design = np.c_[np.ones(len(scaled)), scaled]
    ridge = np.diag(np.r_[0, np.full(scaled.shape[1], _RIDGE * scaled.shape[1])])
    spread = design @ np.linalg.inv(design.T @ design + ridge)
    weights, leverages = spread.T @ targets, np.vecdot(spread, design)[:, None]
    predicted = (design @ weights - leverages * targets) / (1 - leverages)
    chosen = np.array(_telling(targets[:, used], predicted[:, used], count))
    kept = [*[0] * used.start, *chosen + used.start, *[-1] * ends[1].shape[1]]
    projection = _Projection(scaling, np.array([scaled.min(axis=0), scaled.max(axis=0)]), weights[:, kept])
    return projection, with_level(model, entries, predicted[:, kept]), int(np.sum(chosen < count))


def _alike(model: Model, entries: np.ndarray, own: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """What tells the valid paths of the sample's kind. There are two kinds if the entries' main direction has a gap."""
    scaled = (scaling := Scaling.of(entries[:, model.shape_entries]))(entries[:, model.shape_entries])
    direction = np.linalg.eigh(scaled.T @ scaled)[1][:, -1]
    cut, share = otsu(scaled @ direction)

    def is_above(rows: np.ndarray) -> np.ndarray:
        return (scaling(rows[:, model.shape_entries]) @ direction > cut) & (share > _APART)

    return lambda rows: np.isfinite(rows).all(axis=1) & (is_above(rows) == is_above(own[None]))


class _Learnt(NamedTuple):
    """What a round leaves."""

    is_alike: Callable[[np.ndarray], np.ndarray]
    projection: _Projection
    likelihood: LocalLikelihood
    entries: np.ndarray  # (path, entry) of the paths that it used, the latest last
    learnt: np.ndarray
    linear: int  # the learnt entries that stand for an axis


class _Scattered(PathSource):
    wider, change = 1.5, (0.05, 2.0)
    nowhere = f"No simulated path is like this sample. Check its units and the ranges. {_REMEDY}"
    last: _Learnt

    def __init__(self, model: Model, entries: np.ndarray, n: int, simulate: Simulate, paths: int, seed: int) -> None:
        self.model, self.entries, self.n, self._simulate = model, entries, n, simulate
        self._ends = np.linspace(_FIRST * paths, paths - 2 * _FRESH, _ROUNDS + 1).astype(int).tolist()
        self._terms = max(_TERMS, math.comb(len(model.axes) + 3, 2))
        self._generator = np.random.default_rng([seed, 2])
        self._points, self._paths = np.empty((len(model.axes), 0)), np.empty((0, len(entries)))

    def _drawn(self, region: Region, count: int) -> np.ndarray:
        """Normal points. Any that lie beyond a range are mirrored into it."""
        points = region.at(self._generator.standard_normal((len(region.root), _DRAWN * count)))
        lowest, highest = region.limits[..., None]
        points = points[:, np.sum((points < lowest) | (points > highest), axis=0).argsort(kind="stable")[:count]]
        return highest - np.abs((points - lowest) % (2 * (highest - lowest)) - (highest - lowest))

    def fault(self, points: np.ndarray) -> str:
        """What fresh paths at some points find wrong with the last emulator, if anything."""
        last, entries = self.last, self._simulated(points)
        if (used := last.is_alike(entries)).sum() < _FEWEST / 10:
            return "hardly any is like the sample"
        laws = last.likelihood.laws(points[:, used])
        residuals = np.einsum("pef,pf->pe", laws.whitening, last.projection(self.model, entries[used]) - laws.mean)
        count, size = residuals.shape
        if (bias := np.abs(residuals.clip(-4, 4).mean(axis=0)).max()) > _MOST_BIAS + _CHANCE / math.sqrt(count):
            return f"they lie {bias:.1f} standard errors from where they should"
        near = np.mean(fdtr(size, last.likelihood.paths - 1, np.vecdot(residuals, residuals) / size) < 0.5)
        is_off = abs(near - 0.5) > _MOST_MISS + _CHANCE / 2 / math.sqrt(count)
        return f"they scatter {'less' if near > 0.5 else 'more'} than they should" * bool(is_off)

    def _simulated(self, points: np.ndarray) -> np.ndarray:
        entries = self._simulate(points, range(len(self._paths), len(self._paths) + points.shape[1]))
        self._points, self._paths = np.hstack([self._points, points]), np.vstack([self._paths, entries])
        return entries

    def next_round(self, region: Region, is_settled: bool) -> Round:
        model = self.model
        self._simulated(self._drawn(region, self._ends.pop(0) - len(self._paths)))
        places = region.places(self._points)
        is_near = np.sum(places**2, axis=0) < 1
        places, entries = np.ascontiguousarray(places[:, is_near]), self._paths[is_near]
        if (is_valid := np.isfinite(entries).all(axis=1)).sum() < _FEWEST:
            raise EstimationError(f"Only {is_valid.mean():.1%} of the paths and their entries are finite. {_REMEDY}")
        if (is_own := (is_alike := _alike(model, entries[is_valid], self.entries))(entries)).sum() < _FEWEST:
            raise EstimationError(self.nowhere)
        odds, own = fit_log_odds(places, is_own), np.ascontiguousarray(places[:, is_own])
        least = least_odds(odds, places, is_own)
        projection, learnt, linear = _projected(model, own, entries[is_own])
        powers = candidates(own, self._terms)
        emulator = Emulator.of(own, learnt.T, powers[powers.max(axis=1) <= _DEGREE])
        observed = Observed.of(model, projection(model, self.entries[None])[0], self.n)

        def smooth(places: np.ndarray) -> np.ndarray:
            return np.vstack([(found := odds(places)) - least, log_expit(found)])

        likelihood = LocalLikelihood(region, emulator, smooth, observed.entries, bool(model.level))
        likelihood.has_jeffreys = False
        self.last = _Learnt(is_alike, projection, likelihood, entries[is_own], learnt, linear)
        return Round(observed, likelihood, likelihood, not self._ends)

    def checked(self, estimate: Estimate, is_at_an_end: bool) -> Estimate:
        """Add the model check, for which the latest paths are held back. It needs entries to spare."""
        last, model, used = self.last, self.model, self.model.shape_entries
        scaling, own = last.projection.scaling, last.projection(model, self.entries[None])
        linear = (rows[::-1, used][:, : max(last.linear, 1)] for rows in (last.learnt, own))
        places, own = (np.ascontiguousarray(rows.T.clip(-1, 1)) for rows in linear)
        check = Check.of(places, scaling(last.entries[::-1, used]).T, len(last.entries) // 5, self._terms)
        (seen,) = check.findings(own, scaling(self.entries[None, used]).T)
        residuals = seen.residuals
        if is_at_an_end and np.abs(residuals[e := int(np.abs(residuals).argmax())]) > _FAR:
            entry = f"its entry {model.statistic.labels[used][e]!r} is {abs(residuals[e]):,.0f} standard errors"
            remedy = "Check its units, and look for an outlier. Or widen the ranges"
            raise DataError(f"The sample lies beyond the ranges: {entry} from the nearest model's. {remedy}.")
        found = checked(model, scaling, check, self.entries, seen, estimate)
        is_telling = len(residuals) > last.linear or estimate.p_value is not None
        return found if is_telling else replace(estimate, compare=found.compare)


def _doubt(source: _Scattered, posterior: Posterior, estimate: Estimate) -> str:
    """Why the estimate cannot stand, if there is a reason."""
    cloud, point = posterior.cloud, posterior.place_of(estimate.point).point[:, None]
    if not (estimate.fixed or estimate.prior) and (least := cloud.evaluation.distance.min()) > _FAR**2:
        return f"the nearest model lies {math.sqrt(least):.0f} standard errors from the sample"
    if cloud.weights @ (cloud.evaluation.distance < posterior.likelihood()(point).distance[0] - 1) > _BETWEEN:
        return "the points that fit lie apart or in a ring, and their mean does not fit"
    spread = cloud.points[:, cloud.weights.cumsum().searchsorted((np.arange(_FRESH) + 0.5) / _FRESH)]
    faults = map(source.fault, (point.repeat(_FRESH, axis=1), spread))
    several = "the sample fits at separate points, and " * bool(posterior.others)
    return next((f"{several}fresh paths at the answer belie the emulator: {fault}" for fault in faults if fault), "")


def estimate_in_rounds(
    spec: Spec, paths: int, entries: np.ndarray, simulate: Simulate, fixed: Fixed, prior: Prior | None
) -> Estimate:
    """Estimate with so many paths from the entries of a sample of the spec's length. Its ranges are an even prior."""
    model, limits = spec.model, np.transpose(Grid(spec).coordinates)
    source = _Scattered(model, entries, spec.n[0], simulate, paths, spec.seed)
    variances = np.ptp(limits, axis=0) ** 2 / 12
    start = Region.of(limits, limits.mean(axis=0), np.diag(source.wider**2 * variances))
    posterior, whole, is_settled = close_in(source, start, fixed, prior)
    p_value = None
    if fixed and whole.spare > 0:
        p_value = whole.p_value(least_distance(whole, posterior.cloud.points[:, posterior.cloud.closest, None])[1])
    estimate, posterior = informed(posterior.estimate("local", None, mean_place(posterior)), posterior, prior)
    warnings = list(all_warnings(posterior, estimate, "the ranges"))
    if unseen := [model.axes[k].name for k in np.flatnonzero(posterior.cloud.variance > _UNSEEN * variances)]:
        warnings.append(
            IdentificationWarning(
                f"The sample says little about {listed(unseen)}, so the ranges decide the estimate there. Fix such a "
                "parameter, give it a prior, or write a statistic that sees it."
            )
        )
    density = log_posterior(estimate, prior)
    estimate = replace(estimate, warnings=tuple(warnings), p_value=p_value, log_posterior=density)
    estimate = source.checked(estimate, any(posterior.near_edges()))
    if doubt := _doubt(source, posterior, estimate) if is_settled else "the answer still moves":
        raise EstimationError(f"The simulations are spent, and {doubt}. Check the sample's units. {_REMEDY}")
    return estimate
