"""A likelihood in which some parameters are held at given values.

A fixed level or location is one unknown less in the regression at each point. Any other parameter need not be an axis,
so it is a constraint g(point) = value. Each constraint takes one axis, its pivot, out of the search: Newton's method
finds the pivot's coordinate from the others', and the prior is divided by |det ∂g/∂pivots|.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from gridii.engine.lookup.likelihood import WALL, Evaluation, Laws, Likelihood, Observed
from gridii.engine.lookup.refinement import Cloud, Ellipse, refine_each, weighted_spread
from gridii.engine.lookup.search import PROBE, Reading, find_readings
from gridii.engine.model import Model
from gridii.errors import ParameterError
from gridii.numerics.points import even_points

_MOST_STEPS = 12
_MET = 1e-5  # of a pivot's extent: the Newton step below which a constraint holds, and near float32's rounding
_CANDIDATES = 512  # points over the whole box, from the best of which the descents start
_STARTS = 4
_ALONE = 1024  # copies of the one point that is left if every axis is pinned, over which the level's draws spread

LawsAt = Callable[[np.ndarray], Laws]


def differentiated(function: Callable, points: np.ndarray, box: np.ndarray, axes: list[int]) -> tuple[np.ndarray, ...]:
    """A function's values (point, row), and its slopes (point, row, axis) along some axes, per their extents."""
    steps = np.copysign(PROBE, box.mean(axis=0)[:, None] - points)
    moved = [points + np.eye(len(points))[:, [axis]] * steps * np.ptp(box, axis=0)[:, None] for axis in axes]
    values, *others = np.split(function(np.hstack([points, *moved])), len(axes) + 1)
    return values, np.stack([(own - values) / steps[axis, :, None] for axis, own in zip(axes, others, strict=True)], -1)


class Restriction:
    """Parameters with their fixed values, in the estimator's units, and the axes that they take out of a box.

    ``start`` is a point within the box, near which the pivots are chosen and from which they are solved.
    """

    def __init__(
        self, model: Model, values: Mapping[str, float], laws_at: LawsAt, box: np.ndarray, start: np.ndarray
    ) -> None:
        self.model = model
        self.values = values
        self.laws_at = laws_at
        self.outer = box.copy()  # within which the pivots are solved
        self.start = np.clip(start, *box)
        self.vanished: int | None = None  # the axis on whose lowest face a parameter is taken as 0
        self._constraints = {}  # the name of each parameter that takes a pivot → its scale's function
        scales = {parameter.name: parameter.scale.forward for parameter in model.parameters}
        for name, value in values.items():
            with np.errstate(all="ignore"):
                is_on_its_scale = np.isfinite(scales[name](value))
            if not is_on_its_scale:
                self.vanished = axis = self._vanishing_axis(name)
                self.start[axis] = self.outer[1, axis] = box[0, axis]
            elif name not in (model.level and model.level.name, model.location):
                self._constraints[name] = scales[name]
        self.pivots = self._choose_pivots() if self._constraints else []
        self.box = self.outer.copy()
        self.box[:, self.pivots] = self.start[self.pivots]

    def out_of_reach(self) -> ParameterError:
        return ParameterError(
            f"No point that the cube or the simulation covers has these values of {', '.join(self.values)}. Check "
            "their units, or build a cube whose grid reaches them."
        )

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
        """g − value on each parameter's scale, as (point, constraint)."""
        found = self.model.values_at(points, self.laws_at(points).tabulated)
        return np.array([scale(found[name]) - scale(self.values[name]) for name, scale in self._constraints.items()]).T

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
            if np.abs((points[self.pivots] - before) / (highest - lowest)).max() < _MET:
                break
        return points, np.minimum(np.nan_to_num(np.abs(steps).max(axis=0), nan=1), 1), np.linalg.slogdet(slopes)[1]


class RestrictedLikelihood(Likelihood):
    """The likelihood ``free`` over the axes that a restriction leaves. It passes over the coordinates of the pivots."""

    def __init__(self, free: Likelihood, restriction: Restriction, sample: Observed) -> None:
        self.free = free
        self.restriction = restriction
        self.box = restriction.box
        self.paths = free.paths
        self.has_one_minimum = free.has_one_minimum
        self.observed = free.observed
        model, values = restriction.model, restriction.values
        level = model.level
        self.is_shifted = bool(level and level.name not in values)
        self._shift = 0.0  # of the first entry, where that is not estimated
        if level and not self.is_shifted:
            at_start = model.values_at(restriction.start)[level.name]
            self._shift = level.power * math.log(values[level.name] / at_start) - sample.first
        if model.location and model.location in values:
            self.observed = np.append(free.observed, sample.centre - values[model.location] / sample.size)

    def laws(self, points: np.ndarray) -> Laws:
        return self.restriction.laws_at(self.restriction.completed(points)[0])

    def _regress(self, laws: Laws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The whitened residuals (point, entry), the shift, and its precision, which is 1 if it is not estimated."""
        count = len(self.observed)
        whitening = laws.whitening[:, :count, :count]
        gaps = np.einsum("pef,pf->pe", whitening, self.observed - laws.mean[:, :count])
        moves = whitening[..., 0]
        precision = np.vecdot(moves, moves) if self.is_shifted else np.ones(len(gaps))
        shift = np.vecdot(moves, gaps) / precision if self.is_shifted else np.full(len(gaps), self._shift)
        return gaps - shift[:, None] * moves, shift, precision

    def __call__(self, points: np.ndarray) -> Evaluation:
        lowest, highest = self.box[..., None]
        is_within = np.all((lowest == highest) | ((lowest <= points) & (points <= highest)), axis=0)
        points, off, log_slope = self.restriction.completed(points)
        laws = self.restriction.laws_at(points)
        residuals, shift, precision = self._regress(laws)
        inside = is_within & (laws.margin > 0) & (off < 10 * _MET)
        distance = np.vecdot(residuals, residuals)
        shift_variance = self.is_shifted * self.student.widening(distance) / precision
        diagonals = np.diagonal(laws.whitening, 0, 1, 2)[:, : len(self.observed)]
        log_density = np.log(np.abs(diagonals)).sum(axis=1) - np.log(precision) / 2 + self.student.log_kernel(distance)
        distance[~inside], log_density[~inside] = np.inf, -np.inf
        log_prior = np.where(inside, laws.log_prior - log_slope, 0)
        return Evaluation(distance, laws.margin, shift, shift_variance, log_density, log_prior, laws.tabulated)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        points, off, _ = self.restriction.completed(points)
        laws = self.restriction.laws_at(points)
        return np.vstack([self._regress(laws)[0].T, WALL * (np.minimum(laws.margin, 0) - 10 * off)])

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
