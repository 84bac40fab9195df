"""A likelihood in which some parameters are held at given values.

A fixed level or location is one unknown less in the regression at each point. Any other parameter need not be an axis,
so it is a constraint g(point) = value. Each constraint takes one axis, its pivot, out of the search: Newton's method
finds the pivot's coordinate from the others'.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gridii.engine.lookup.likelihood import WALL, Evaluation, Laws, Likelihood
from gridii.engine.lookup.refinement import Cloud, Ellipse, Laid, refine_each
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


class Constraint(NamedTuple):
    """The parameters that are held by solving for axes."""

    model: Model
    values: Mapping[str, float]

    def gaps(self, points: np.ndarray, tabulated: np.ndarray) -> np.ndarray:
        """Each parameter less its value, on its scale, as (point, constraint)."""
        found = self.model.values_at(points, tabulated)
        scales = {parameter.name: parameter.scale for parameter in self.model.parameters}
        gaps = [scales[name].forward(found[name]) - scales[name].forward(value) for name, value in self.values.items()]
        return np.reshape(gaps, (len(gaps), points.shape[1])).T

    def slopes(self, laws_at: LawsAt, points: np.ndarray, box: np.ndarray, axes: list[int]) -> tuple[np.ndarray, ...]:
        """The ``gaps``, and their derivatives (point, constraint, axis) along some axes, in units of their extents."""
        steps = np.copysign(PROBE, box.mean(axis=0)[:, None] - points)
        moved = [points + np.eye(len(points))[:, [axis]] * steps * np.ptp(box, axis=0)[:, None] for axis in axes]
        together = np.hstack([points, *moved])
        gaps, *others = np.split(self.gaps(together, laws_at(together).tabulated), len(axes) + 1)
        return gaps, np.stack([(own - gaps) / steps[axis, :, None] for axis, own in zip(axes, others, strict=True)], -1)


def _vanishing_axis(model: Model, name: str, point: np.ndarray, tabulated: np.ndarray) -> int | None:
    """The axis past whose lowest value lies the submodel in which this parameter is 0, if there is one."""
    for k, axis in enumerate(model.axes):
        beyond = np.where(np.arange(len(point))[:, None] == k, -np.inf, point[:, None])
        if axis.submodels and model.values_at(beyond, tabulated)[name] == 0:
            return k
    return None


class Restriction:
    """Parameters with their fixed values, in the estimator's units, and the axes that they take out of a box.

    ``start`` is a point within the box, near which the pivots are chosen and from which they are solved.
    """

    def __init__(
        self, model: Model, values: Mapping[str, float], laws_at: LawsAt, box: np.ndarray, start: np.ndarray
    ) -> None:
        self.model = model
        self.values = dict(values)
        self.laws_at = laws_at
        self.outer = box.copy()  # within which the pivots are solved
        self.start = np.clip(start, *box)
        self.vanished: int | None = None  # the axis on whose lowest face a parameter is taken as 0
        linear = model.level and model.level.name, model.location
        solved = {name: value for name, value in values.items() if name not in linear}
        tabulated = laws_at(self.start[:, None]).tabulated
        for parameter in model.parameters:
            with np.errstate(all="ignore"):
                is_on_its_scale = np.isfinite(parameter.scale.forward(values.get(parameter.name, 0.5)))
            if not is_on_its_scale:
                axis = None if values[parameter.name] else _vanishing_axis(model, parameter.name, self.start, tabulated)
                if axis is None:
                    raise self.out_of_reach()
                self.start[axis] = self.outer[1, axis] = box[0, axis]
                self.vanished = axis
                del solved[parameter.name]
        self.constraint = Constraint(model, solved)
        self.pivots = self._choose_pivots()
        self.box = self.outer.copy()
        self.box[:, self.pivots] = self.start[self.pivots]

    def out_of_reach(self) -> ParameterError:
        return ParameterError(
            f"No point that the cube or the simulation covers has these values of {', '.join(self.values)}. Check "
            "their units, or build a cube whose grid reaches them."
        )

    def _choose_pivots(self) -> list[int]:
        """For each constraint in turn, the axis that moves it most, by Gaussian elimination."""
        free = np.flatnonzero(self.outer[1] > self.outer[0]).tolist()
        if len(self.constraint.values) > len(free):
            raise self.out_of_reach()
        if not self.constraint.values:
            return []
        _, (slopes,) = self.constraint.slopes(self.laws_at, self.start[:, None], self.outer, free)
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
            gaps, slopes = self.constraint.slopes(self.laws_at, points, self.outer, self.pivots)
            steps = np.linalg.solve(slopes + 1e-12 * np.eye(len(self.pivots)), gaps[..., None])[..., 0].T
            before = points[self.pivots]
            points[self.pivots] = np.clip(before - np.nan_to_num(steps) * (highest - lowest), lowest, highest)
            if np.abs((points[self.pivots] - before) / (highest - lowest)).max() < _MET:
                break
        return points, np.minimum(np.nan_to_num(np.abs(steps).max(axis=0), nan=1), 1), np.linalg.slogdet(slopes)[1]


class RestrictedLikelihood(Likelihood):
    """A likelihood over the axes that a restriction leaves. It passes over the coordinates of the pivots.

    ``first`` is what was taken off the first entry, and ``centre`` is the entry of a location.
    """

    def __init__(self, free: Likelihood, restriction: Restriction, first: float, centre: float) -> None:
        self._free = free
        self.restriction = restriction
        self.box = restriction.box
        self.paths = free.paths
        self.has_one_minimum = free.has_one_minimum
        self.observed = free.observed
        model = restriction.model
        level = model.level
        self.is_shifted = bool(level and level.name not in restriction.values)
        self._shift = 0.0
        if level and not self.is_shifted:
            at_start = model.values_at(restriction.start)[level.name]
            self._shift = level.power * math.log(restriction.values[level.name] / at_start) - first
        if model.location in restriction.values:
            size = math.exp(first / level.power) if level else 1.0
            self.observed = np.append(free.observed, centre - restriction.values[model.location] / size)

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
        count = len(self.observed)
        log_height = np.log(np.abs(np.diagonal(laws.whitening, 0, 1, 2)[:, :count])).sum(axis=1) - np.log(precision) / 2
        log_density = log_height + self.student.log_kernel(distance)
        return Evaluation(
            distance=np.where(inside, distance, np.inf),
            margin=laws.margin,
            shift=shift,
            shift_variance=self.is_shifted * self.student.widening(distance) / precision,
            log_density=np.where(inside, log_density, -np.inf),
            log_prior=np.where(inside, laws.log_prior - log_slope, 0),
            tabulated=laws.tabulated,
        )

    def residuals(self, points: np.ndarray) -> np.ndarray:
        points, off, _ = self.restriction.completed(points)
        laws = self.restriction.laws_at(points)
        return np.vstack([self._regress(laws)[0].T, WALL * (np.minimum(laws.margin, 0) - 10 * off)])

    def readings(self, cloud: Cloud, minima: np.ndarray) -> list[Reading]:
        """Search from the free fit's ``minima`` (axis, count), and from the best of its ``cloud`` and of the box."""
        lowest, highest = self.box[..., None]
        spread = lowest + (highest - lowest) * even_points(_CANDIDATES, len(lowest))
        candidates = np.clip(
            np.hstack([cloud.points[:, :: len(cloud.weights) // _CANDIDATES + 1], spread]), lowest, highest
        )
        distances = self(candidates).distance
        if not np.isfinite(distances.min()):
            raise self.restriction.out_of_reach()
        starts = np.hstack([candidates[:, distances.argsort()[:_STARTS]], np.clip(minima, lowest, highest)])
        return find_readings(self, starts).separate

    def clouds(self, free: Cloud, minima: np.ndarray) -> list[Cloud]:
        """The cloud of each reading, with its pivots solved, given the cloud and the minima of the ``free`` fit."""
        readings = self.readings(free, minima)
        centre = readings[0].point
        if self.free_axes:
            spread = np.atleast_2d(np.cov(free.points, aweights=free.weights, bias=True))
            spread += np.diag((PROBE * np.ptp(self.box, axis=0)) ** 2)
            found = [cloud for _, cloud in refine_each(self, readings, Ellipse(centre, spread))]
        else:
            alone = Laid(centre[:, None].repeat(_ALONE, axis=1), np.zeros(_ALONE))
            found = [Cloud(alone, np.zeros(_ALONE), self(alone.points))]
        if not found:
            raise self.restriction.out_of_reach()
        solved = (own.laid._replace(points=self.restriction.completed(own.points)[0]) for own in found)
        return [Cloud(laid, own.log_posterior, own.evaluation) for laid, own in zip(solved, found, strict=True)]
