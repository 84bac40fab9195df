"""A likelihood in which some parameters are held at given values, and the test of such a restriction.

A fixed level or location is one unknown less in the regression at each point. Any other parameter need not be an axis,
so it is a constraint g(point) = 0, as an equality of two is. Each constraint takes one axis, its pivot, out of the
search: Newton's method finds the pivot's coordinate from the others', and the prior is divided by |det ∂g/∂pivots|.

The test asks how far r fixed parameters raise the least distance Q. That rise times (ν − d)/(r(ν + Q)) follows
F(r, ν − d), in the terms of ``likelihood``. With many paths the rise itself is χ²(r). Near an end of an axis it is not,
since the search cannot go past the end. Its law then comes from the statistic's own at the restricted point: with the
mean taken as linear there, each of many normal statistics gives a least squares problem within the grid's bounds.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from gridii.engine.estimate import Draws, Fixed
from gridii.engine.lookup.likelihood import WALL, Evaluation, LawLikelihood, Laws, Likelihood, Observed
from gridii.engine.lookup.refinement import Cloud, Ellipse, refine_each, weighted_spread
from gridii.engine.lookup.search import PROBE, Reading, find_readings, least_distance
from gridii.engine.model import Model, Parameter
from gridii.errors import ParameterError
from gridii.numerics.points import even_normals, even_points
from gridii.numerics.scales import LINEAR

_MOST_STEPS = 12
MET = 1e-4  # of a pivot's extent: the Newton step below which a constraint holds, and ten times float32's rounding
_CANDIDATES = 512  # points over the whole box, from the best of which the descents start
_STARTS = 4
_ALONE = 1024  # copies of the one point that is left if every axis is pinned, over which the level's draws spread

LawsAt = Callable[[np.ndarray], Laws]

_STATISTICS = 4096  # normal ones, that give the law near a bound
_FEWEST_BEYOND = 40  # of those. Farther out the tail goes on as that of χ²
_NEAR = 4.0  # standard errors, within which a bound counts
_FAR = 3.5  # standard errors. A local simulation covers at least so many


def differentiated(function: Callable, points: np.ndarray, box: np.ndarray, axes: list[int]) -> tuple[np.ndarray, ...]:
    """A function's values (point, row), and its slopes (point, row, axis) along some axes, per their extents."""
    steps = np.copysign(PROBE, box.mean(axis=0)[:, None] - points)
    moved = [points + np.eye(len(points))[:, [axis]] * steps * np.ptp(box, axis=0)[:, None] for axis in axes]
    values, *others = np.split(function(np.hstack([points, *moved])), len(axes) + 1)
    return values, np.stack([(own - values) / steps[axis, :, None] for axis, own in zip(axes, others, strict=True)], -1)


def _gaps(parameters: Sequence[Parameter], found: Mapping[str, Any], values: Mapping[str, Any]) -> np.ndarray:
    """How far the parameters ``found`` lie from their values or their equals, on their scales: (constraint, point)."""
    scales, gaps = {parameter.name: parameter.scale for parameter in parameters}, []
    for name, value in values.items():
        is_equality = isinstance(value, str)
        scale = LINEAR if is_equality and scales[value] is not scales[name] else scales[name]
        with np.errstate(all="ignore"):
            wanted = scale.forward(found[value] if is_equality else value)
            gaps.append(scale.forward(found[name]) - np.resize(wanted, max(np.size(found[name]), 1)))
    return np.array(gaps)


class Restriction:
    """Parameters with their fixed values, in the estimator's units, and the axes that they take out of a box.

    ``start`` is a point within the box, near which the pivots are chosen and from which they are solved. A value may
    be an array, with one for each of the points that will be ``completed``.
    """

    def __init__(
        self, model: Model, values: Mapping, laws_at: LawsAt, box: np.ndarray, start: np.ndarray, mirrored: bool = False
    ) -> None:
        self.model = model
        self.values = values
        self.laws_at = laws_at
        self.outer = box.copy()  # within which the pivots are solved
        self.start = np.clip(start, *box)
        self.vanished: int | None = None  # the axis on whose lowest face a parameter is taken as 0
        self._signs = np.array([[-1 if mirrored and axis.mirrored else 1] for axis in model.axes])
        self._constraints = {}  # the parameters that take a pivot, with their values
        scales = {parameter.name: parameter.scale for parameter in model.parameters}
        without_axes = model.level and model.level.name, model.location
        for name, value in values.items():
            if isinstance(value, str) and (name in without_axes or value in without_axes):
                why = "a scale or a location has the sample's units. Build a cube in which both have a range or an axis"
                raise ParameterError(f"{name} cannot equal {value}: {why}.")
            with np.errstate(all="ignore"):
                is_on_its_scale = isinstance(value, str | np.ndarray) or np.isfinite(scales[name].forward(value))
            if not is_on_its_scale:
                self.vanished = axis = self._vanishing_axis(name)
                self.start[axis] = self.outer[1, axis] = box[0, axis]
            elif name not in without_axes:
                self._constraints[name] = value
        self.pivots = self._choose_pivots() if self._constraints else []
        self.box = self.outer.copy()
        self.box[:, self.pivots] = self.start[self.pivots]

    def out_of_reach(self) -> ParameterError:
        cause = f"No point that the cube or the simulation covers has these values of {', '.join(self.values)}"
        return ParameterError(f"{cause}. Check their units, or build a cube whose grid reaches them.")

    def _vanishing_axis(self, name: str) -> int:
        """For a parameter that is held at 0, the axis past whose lowest value lies that submodel."""
        point = self.start[:, None]
        tabulated = self.laws_at(point).tabulated
        for k, axis in enumerate(self.model.axes):
            beyond = np.where(np.arange(len(point))[:, None] == k, -np.inf, point)
            if axis.submodels and self.model.values_at(beyond, tabulated)[name] == self.values[name] == 0:
                return k
        raise self.out_of_reach()

    def gaps(self, points: np.ndarray) -> np.ndarray:
        """g, as (point, constraint)."""
        tabulated = self.laws_at(points).tabulated if self.model.derives_parameters else None
        return _gaps(self.model.parameters, self.model.values_at(self._signs * points, tabulated), self._constraints).T

    def _choose_pivots(self) -> list[int]:
        """For each constraint in turn, the axis that moves it most, by Gaussian elimination."""
        free = np.flatnonzero(self.outer[1] > self.outer[0]).tolist()
        if len(self._constraints) > len(free):
            raise self.out_of_reach()
        _, (slopes,) = differentiated(self.gaps, self.start[:, None], self.outer, free)
        pivots = []
        for row in range(len(slopes)):
            column = int(np.abs(slopes[row]).argmax())
            pivots.append(free[column])
            slopes = slopes - np.outer(slopes[:, column] / slopes[row, column], slopes[row])
        return pivots

    def completed(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points with their pivots solved, how far each still lies off, and log |det ∂g/∂pivots|."""
        points = np.clip(points, *self.box[..., None])
        if not self.pivots:
            return points, np.zeros(points.shape[1]), np.zeros(points.shape[1])
        lowest, highest = self.outer[:, self.pivots, None]
        for _ in range(_MOST_STEPS):
            gaps, slopes = differentiated(self.gaps, points, self.outer, self.pivots)
            steps = np.linalg.solve(slopes + 1e-12 * np.eye(len(self.pivots)), gaps[..., None])[..., 0].T
            before = points[self.pivots]
            points[self.pivots] = np.clip(before - np.nan_to_num(steps) * (highest - lowest), lowest, highest)
            if np.abs((points[self.pivots] - before) / (highest - lowest)).max() < MET / 10:
                break
        return points, np.minimum(np.nan_to_num(np.abs(steps).max(axis=0), nan=1), 1), np.linalg.slogdet(slopes)[1]


class RestrictedLikelihood(LawLikelihood):
    """The likelihood ``free`` over the axes that a restriction leaves. It passes over the coordinates of the pivots."""

    def __init__(self, free: Likelihood, restriction: Restriction, sample: Observed) -> None:
        self.free = free
        self.restriction = restriction
        self.box = restriction.box
        self.paths = free.paths
        self.has_one_minimum, self.is_student = free.has_one_minimum, free.is_student
        self.observed = free.observed
        model, values = restriction.model, restriction.values
        level = model.level
        self.is_shifted = bool(level and level.name not in values)
        if level and not self.is_shifted:
            at_start = model.values_at(restriction.start)[level.name]
            self.shift = level.power * math.log(values[level.name] / at_start) - sample.first
        if model.location and model.location in values:
            self.observed = np.append(free.observed, sample.centre - values[model.location] / sample.size)

    def laws(self, points: np.ndarray) -> Laws:
        return self.restriction.laws_at(self.restriction.completed(points)[0])

    def __call__(self, points: np.ndarray) -> Evaluation:
        lowest, highest = self.box[..., None]
        is_within = np.all((lowest == highest) | ((lowest <= points) & (points <= highest)), axis=0)
        points, off, log_slope = self.restriction.completed(points)
        laws = self.restriction.laws_at(points)
        return self.evaluation(laws._replace(log_prior=laws.log_prior - log_slope), is_within & (off < MET))

    def residuals(self, points: np.ndarray) -> np.ndarray:
        points, off, _ = self.restriction.completed(points)
        laws = self.restriction.laws_at(points)
        return np.vstack([self.regress(laws)[0].T, WALL * (np.minimum(laws.margin, 0) - 10 * off)])

    def readings(self, cloud: Cloud, minima: np.ndarray) -> list[Reading]:
        """Search from the free fit's ``minima`` (axis, count), and from the best of its ``cloud`` and of the box."""
        lowest, highest = self.box[..., None]
        all_over = lowest + (highest - lowest) * even_points(_CANDIDATES, len(lowest))
        candidates = np.hstack([cloud.thinned(_CANDIDATES), all_over]).clip(lowest, highest)
        distances = self(candidates).distance
        if not np.isfinite(distances.min()):
            raise self.restriction.out_of_reach()
        starts = np.hstack([candidates[:, distances.argsort()[:_STARTS]], minima.clip(lowest, highest)])
        return find_readings(self, {None: starts})[0]

    def clouds(self, free: Cloud, minima: np.ndarray) -> list[Cloud]:
        """The cloud of each reading, with its pivots solved, given the cloud and the minima of the ``free`` fit."""
        readings = self.readings(free, minima)
        if self.free_axes:
            spread = weighted_spread(free.points, free.weights, free.mean)
            wide = Ellipse(readings[0].point, spread + np.diag((PROBE * np.ptp(self.box, axis=0)) ** 2))
            found = [cloud for _, cloud in refine_each(self, readings, wide)]
        else:
            points = readings[0].point[:, None].repeat(_ALONE, axis=1)
            found = [Cloud(points, np.zeros(_ALONE), np.zeros(_ALONE), self(points))]
        if not found:
            raise self.restriction.out_of_reach()
        solved = self.restriction.completed
        return [Cloud(solved(own.points)[0], own.log_proposal, own.log_weights, own.evaluation) for own in found]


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


def wald_from_afar(draws: Draws, parameters: Sequence[Parameter], values: Fixed) -> HypothesisTest | None:
    """Wald's test, for values that no point covers. None unless it rejects beyond doubt.

    With g the draws less the values, on the parameters' scales, mean(g)ᵀ·cov(g)⁻¹·mean(g) is χ²(r).
    """
    gaps = _gaps(parameters, {part.name: row for row, part in zip(draws.values, parameters, strict=True)}, values)
    if not np.isfinite(gaps).all():
        return None
    means = gaps @ draws.weights
    statistic = float(means @ np.linalg.solve(np.atleast_2d(np.cov(gaps, aweights=draws.weights)), means))
    p_value = float(scipy.special.chdtrc(len(means), statistic))
    return HypothesisTest(p_value, statistic) if statistic > _FAR**2 else None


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
    left = alternative.student.power - alternative.free_axes
    p_value = scipy.special.fdtrc(degrees, left, rise * left / (degrees * (alternative.paths - 1 + least)))
    if (rises := _rises_near_bounds(null, alternative, point, limits)) is not None:
        beyond: Any = np.count_nonzero(rises >= scipy.special.chdtri(degrees, p_value) - 1e-6)
        if beyond < _FEWEST_BEYOND:
            beyond = _FEWEST_BEYOND * p_value / scipy.special.chdtrc(degrees, rises[-_FEWEST_BEYOND])
        p_value = beyond / _STATISTICS
    return HypothesisTest(float(p_value), rise)
