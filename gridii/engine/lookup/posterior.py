"""A weighted cloud → the estimate, its draws and the model check, whatever supplied the likelihood."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from gridii._text import place_text
from gridii.engine.estimate import LEAST_WEIGHT, Comparison, Draws, Estimate, Fixed, resolved
from gridii.engine.lookup import restriction as restrictions
from gridii.engine.lookup.likelihood import Likelihood, Observed
from gridii.engine.lookup.refinement import ENOUGH_POINTS, Cloud
from gridii.engine.lookup.restriction import MET, LawsAt, RestrictedLikelihood, Restriction, distance_test
from gridii.engine.lookup.search import Face, least_distance
from gridii.engine.model import Axis, Model
from gridii.errors import GridiiWarning, IdentificationWarning, ModelCheckWarning, ParameterError
from gridii.numerics.points import even_normals, weighted_quantiles
from gridii.numerics.scales import LOG

ROUGH = "The distance has an irregular shape, so the intervals are rough. Use a longer sample."
LOWEST, HIGHEST = 0, -1  # the ends of an axis, as indices into it

_LARGEST_VARIANCE = 1.0  # past this a logarithm is far from normal, and the correction for bias stops growing
_HELD = 1e-4  # a spread so small is that of an axis that a fixed parameter holds
_REJECTED = 0.01  # the p-value below which the data reject an average, as they may where the posterior is curved
_AGAINST = "In the data, against the closest such model,"
_MOST_NAMED = 3  # other readings, or residuals, in a warning

# A short sample's distance may have several minima. So the model check's descents start again, from the best of some of
# the cloud's points, if the cloud's deviation is a large share of an axis or a false minimum could decide the test.
_CANDIDATES, _STARTS = 64, 6
_WIDE = 0.15  # of an axis's extent
_CLOSE_CALL = 0.1  # a p-value
_LEVEL = 0.05  # of the check's warning
_CLEAR = 2.0  # standard errors: a rejection names its largest residual, and the next ones if they are this large


class Place(NamedTuple):
    """A point estimate: its coordinates, and the shift of the first entry."""

    point: np.ndarray
    shift: float


def rejection(model: Model, p_value: float, clauses: list[str], lead: str = _AGAINST) -> ModelCheckWarning:
    """The model check's warning, with a clause for each thing that the model misses."""
    cause = f"The model check rejects {model.wording.title} (p = {p_value:.2g}). {lead} {'; '.join(clauses)}"
    effect = "The intervals assume a model that the data contradict"
    return ModelCheckWarning(f"{cause}. {effect}. {model.wording.rejection_remedy}")


@dataclass(frozen=True)
class Posterior:
    """The posterior of a model's parameters, given a sample's statistic.

    The cloud covers the axes. Given a point, the level and the location are about normal, and are drawn from that law.
    """

    model: Model
    observed: Observed
    cloud: Cloud
    limits: np.ndarray  # (2, axis): the coordinates at which the search had to end
    likelihood: Callable[[], Likelihood]  # makes the cloud's again, so that a fit that is kept pins no table
    laws: LawsAt  # of all the statistic's entries
    minima: np.ndarray | None = None  # (axis, count): where the descents of a global search ended
    others: tuple[Cloud, ...] = ()  # of the separate places that fit too
    # The boundary submodels that the data allow. Their clouds are laid on demand, since only the intervals need them.
    submodels: Mapping[Face, Callable[[], Cloud | None]] = field(default_factory=dict)
    fixed: Fixed = field(default_factory=dict)  # the parameters that the cloud holds
    vanished: int | None = None  # an axis whose parameter is put at 0, for a submodel just past the cloud's face

    @property
    def _minima(self) -> np.ndarray:
        return self.cloud.points[:, :0] if self.minima is None else self.minima

    def _unmirrored(self, points: np.ndarray) -> np.ndarray:
        """A copy of the points that fits the sample itself, if the likelihood saw its mirror image."""
        if not self.observed.mirrored:
            return points.copy()
        return (points.T * [-1 if axis.mirrored else 1 for axis in self.model.axes]).T

    # From points to parameters

    def _centres(self, points: np.ndarray, shifts: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the sample's relative centre, given its other entries."""
        others = np.tile(self.observed.entries, (points.shape[1], 1))
        others[:, 0] -= shifts if self.model.level else 0.0
        return self.laws(points).last_given(others)

    def _values(self, points: np.ndarray, shifts: Any, tabulated: Any = None, normals: Any = 0.0) -> np.ndarray:
        """The parameters in their order, at one point or as (parameter, point) at many.

        The level is the cube's times exp((first + shift)/level.power). The location is size·(observed centre − c),
        where c is the relative centre of the sample before it was moved. That is not seen. It is normal given the point
        and the other entries, and ``normals`` place it in that law.
        """
        model, observed = self.model, self.observed
        own = self._unmirrored(points)
        if self.vanished is not None:
            own[self.vanished] = -np.inf
        values = model.values_at(own, tabulated)
        if level := model.level:
            values[level.name] = values[level.name] * np.exp((observed.first + shifts) / level.power)
        if model.location and model.location not in self.fixed:
            mean, deviation = self._centres(points.reshape(len(points), -1), shifts)
            centres = (mean + deviation * normals).reshape(points.shape[1:])
            values[model.location] = observed.size * (observed.centre - centres)
        for name, value in self.fixed.items():  # without rounding
            values[name] = values[value] if isinstance(value, str) else np.full(points.shape[1:], value)
        return np.array([values[parameter.name] for parameter in model.parameters])

    def values(self, place: Place) -> np.ndarray:
        """The model's parameters at a place, in their order."""
        return self._values(*place)

    def _place(self, number: int) -> Place:
        return Place(self.cloud.points[:, number], self.cloud.evaluation.shift[number])

    def closest(self) -> Place:
        """The cloud's point with the least distance."""
        return self._place(self.cloud.closest)

    def average(self) -> Place:
        """The weighted mean of each coordinate, less half its variance if it is a logarithm, within the limits.

        The mean is about unbiased for the logarithm, so its exponential would be too high by that half on average.
        """
        cloud = self.cloud
        is_logarithm = np.array([axis.scale is LOG for axis in self.model.axes])
        bias = is_logarithm * np.minimum(cloud.variance, _LARGEST_VARIANCE) / 2
        shift, variance = cloud.moments(cloud.evaluation.shift)
        variance += cloud.evaluation.shift_variance @ cloud.weights
        power = self.model.level.power if self.model.level else 1.0
        shift_bias = power * min(float(variance) / power**2, _LARGEST_VARIANCE) / 2
        return Place(np.maximum(cloud.mean - bias, self.limits[LOWEST]), float(shift) - shift_bias)

    def point_estimate(self, likelihood: Likelihood) -> Place:
        """The ``average``, or if the data reject that, the nearest of the cloud's points that fit as usual."""
        cloud = self.cloud
        place = self.average()
        distances = cloud.evaluation.distance
        residuals = likelihood.residuals(np.minimum(place.point, likelihood.box[HIGHEST])[:, None])[:-1, 0]
        if residuals @ residuals < distances.min() + scipy.special.chdtri(max(likelihood.free_axes, 1), _REJECTED):
            return place
        fitting = np.flatnonzero(distances <= weighted_quantiles(distances[None], cloud.weights, [0.5])[0, 0])
        gaps = (cloud.points[:, fitting].T - place.point) ** 2 @ (1 / np.where(cloud.variance > 0, cloud.variance, 1))
        return self._place(fitting[gaps.argmin()])

    def draws(self) -> Draws:
        """The cloud's points as weighted values of the parameters, with those of each other reading and submodel."""
        cloud = self.cloud
        evaluation = cloud.evaluation
        axes, count = cloud.points.shape
        kept = np.flatnonzero(cloud.weights > LEAST_WEIGHT)
        # The level and the location each take a dimension of the even points that the cloud does not use.
        shifts = evaluation.shift
        if self.model.level:
            shifts = shifts + np.sqrt(evaluation.shift_variance) * even_normals(count, axes + 1)[-1]
        normals = 0.0
        if self.model.location:
            widening = self.likelihood().student.widening(evaluation.distance[kept])
            normals = even_normals(count, axes + 2)[-1, kept] * np.sqrt(widening)
        values = self._values(cloud.points.take(kept, 1), shifts[kept], evaluation.tabulated.take(kept, 1), normals)
        readings: list[tuple[Cloud | None, int | None]] = [(other, self.vanished) for other in self.others]
        readings += [(lay(), face.axis if face.end == LOWEST else None) for face, lay in self.submodels.items()]
        others = (replace(self, cloud=own, vanished=k, others=(), submodels={}).draws() for own, k in readings if own)
        weights = cloud.weights[kept]
        return Draws(values, weights / weights.sum(), tuple(own.scale for own in self.model.parameters), tuple(others))

    def comparison(self, place: Place) -> Comparison:
        """The sample's statistic beside its law at a place."""
        model, observed = self.model, self.observed
        laws = self.laws(place.point[:, None])
        seen = np.append(observed.entries, observed.centre) if model.location else observed.entries.copy()
        fitted = laws.mean[0].copy()
        if model.level:
            seen[0] += observed.first
            fitted[0] += observed.first + place.shift
        if model.location:
            names = [parameter.name for parameter in model.parameters]
            fitted[-1] += self.values(place)[names.index(model.location)] / observed.size
        signs = model.statistic.signs if observed.mirrored else 1.0
        deviations = np.linalg.norm(np.linalg.inv(laws.whitening[0]), axis=1)
        return Comparison(model.statistic.labels, seen * signs, fitted * signs, deviations)

    # From parameters to points

    def _places(self, values: np.ndarray, free: Likelihood) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points and the shifts of values (parameter, count), and whether a point was found for each."""
        model = self.model
        named = {parameter.name: row for parameter, row in zip(model.parameters, values, strict=True)}
        shifts = np.zeros(values.shape[1])
        if level := model.level:
            shifts = level.power * np.log(named[level.name] / model.values_at(self.cloud.mean)[level.name])
        if model.derives_parameters:
            restriction = Restriction(model, named, self.laws, free.box, self.cloud.mean, self.observed.mirrored)
            points, off, _ = restriction.completed(self.cloud.mean[:, None].repeat(len(shifts), axis=1))
            return points, shifts - self.observed.first, off < MET
        points = self._unmirrored(np.array([axis.scale.forward(named[axis.name]) for axis in model.axes]))
        return np.nan_to_num(points), shifts - self.observed.first, np.isfinite(points).all(axis=0)

    def place_of(self, values: np.ndarray) -> Place:
        points, shifts, _ = self._places(values[:, None], self.likelihood())
        return Place(points[:, 0], shifts[0])

    def over_axes(self, draws: Draws) -> Cloud:
        """Some draws as a cloud."""
        points, shifts, _ = self._places(draws.values, free := self.likelihood())
        evaluation = free(points)._replace(shift=shifts, shift_variance=np.zeros(len(shifts)))
        return Cloud(points, np.zeros(len(shifts)), np.log(draws.weights), evaluation)

    def log_likelihood(self, values: np.ndarray) -> np.ndarray:
        """That of values (parameter, count) of all parameters, but for a constant. It is −∞ where none is known."""
        model, observed, free = self.model, self.observed, self.likelihood()
        with np.errstate(all="ignore"):
            points, shifts, is_found = self._places(values, free)
            found = free(points)
            total = found.log_density + (0.0 if free.has_jeffreys else found.log_prior)
            if model.level:
                total -= ((shifts - found.shift) ** 2 / found.shift_variance + np.log(found.shift_variance)) / 2
            if model.location:
                mean, deviation = self._centres(points.clip(*free.box[..., None]), shifts)
                location = values[[parameter.name for parameter in model.parameters].index(model.location)]
                variance = deviation**2 * free.student.widening(found.distance)
                total -= ((observed.centre - location / observed.size - mean) ** 2 / variance + np.log(variance)) / 2
        return np.where(is_found & np.isfinite(total), total, -np.inf)

    # Restrictions

    def under(self, free: Likelihood, values: Fixed) -> RestrictedLikelihood:
        """The likelihood ``free`` with some parameters held at these values, which are for the sample's own sign."""
        restriction = Restriction(self.model, values, self.laws, free.box, self.cloud.mean, self.observed.mirrored)
        return RestrictedLikelihood(free, restriction, self.observed)

    def restricted(self, values: Fixed, whole: Likelihood) -> tuple["Posterior", Likelihood]:
        """The posterior with some parameters held at these values, and the likelihood of all entries under that."""
        held = self.under(self.likelihood(), values)
        cloud, *others = held.clouds(self.cloud, self._minima)
        vanished = held.restriction.vanished
        posterior = replace(self, cloud=cloud, others=tuple(others), submodels={}, fixed=values, vanished=vanished)
        return posterior, posterior.under(whole, values)

    def test(self, values: Fixed) -> restrictions.HypothesisTest:
        """Test that some parameters have these values, given those that are fixed already."""
        free = self.likelihood()
        alternative = self.under(free, self.fixed) if self.fixed else free
        held = resolved({**self.fixed, **values})
        try:
            null = self.under(free, held)
            return distance_test(null, alternative, self.cloud, self._minima, self.limits)
        except ParameterError:  # no point has these values, so no distance is known for them
            if far := restrictions.wald_from_afar(self.draws(), self.model.parameters, values):
                return far
            raise

    # Doubts

    def near_edges(self) -> Iterator[tuple[Axis, int]]:
        """Yield each free axis with each end of it that lies within a few standard deviations of the mean."""
        means = self._unmirrored(self.cloud.mean).tolist()
        reaches = (self.model.near_edge * np.sqrt(self.cloud.variance)).tolist()
        for axis, ends, mean, reach in zip(self.model.axes, self.limits.T.tolist(), means, reaches, strict=True):
            if ends[LOWEST] < ends[HIGHEST] and reach > _HELD:
                yield from ((axis, end) for end in (LOWEST, HIGHEST) if abs(mean - ends[end]) < reach)

    @property
    def is_near_border(self) -> bool:
        """Whether the border of the model's region is as near as ``near_edges`` are."""
        mean, variance = self.cloud.moments(self.cloud.evaluation.margin)
        return bool(mean < self.model.near_edge * np.sqrt(variance))

    @property
    def is_rough(self) -> bool:
        """Whether the weights are too uneven for the ends of an interval."""
        return self.cloud.effective < ENOUGH_POINTS

    def reading_warnings(self) -> Iterator[GridiiWarning]:
        """Name the other readings: each boundary submodel in the model's words, and any other by its values."""
        for k, axis in enumerate(self.model.axes):
            if (words := axis.submodels) and (ends := [face.end for face in self.submodels if face.axis == k]):
                missing = ", or with ".join(words.lowest if end == LOWEST else words.highest for end in ends)
                yield IdentificationWarning(f"The sample is compatible with {missing}. {words.consequence}")
        if self.others:
            names = [parameter.name for parameter in self.model.parameters]
            named = (replace(self, cloud=cloud).average() for cloud in self.others[:_MOST_NAMED])
            places = [place_text(dict(zip(names, self.values(place), strict=True)), ".4g") for place in named]
            more = f"; and at {len(self.others) - _MOST_NAMED} more" if self.others[_MOST_NAMED:] else ""
            cause = f"The sample fits at separate points: also at {'; at '.join(places)}{more}"
            effect = "The estimate and its standard errors are for one of them, and the intervals take in all"
            remedy = "To choose, fix a parameter, give it a prior, or simulate over a grid or ranges that hold only one"
            yield IdentificationWarning(f"{cause}. {effect}. {remedy}.")

    def _model_check(self, whole: Likelihood) -> tuple[np.ndarray, float]:
        """The point with the least Q in all entries, and its p-value, with a degree of freedom for each spare entry."""
        cloud = self.cloud
        point, distance = least_distance(whole, cloud.points[:, cloud.closest, None])
        lowest, highest = whole.box
        is_close_call = whole.p_value(distance) < _CLOSE_CALL
        if not whole.has_one_minimum and (is_close_call or (cloud.variance > (_WIDE * (highest - lowest)) ** 2).any()):
            candidates = cloud.thinned(_CANDIDATES)
            starts = candidates[:, whole(candidates).distance.argsort()[:_STARTS]]
            if is_close_call:  # the cloud may not reach all minima of the estimating entries
                starts = np.hstack([starts, self._minima.clip(*whole.box[..., None])])
            point, distance = min((point, distance), least_distance(whole, starts), key=lambda minimum: minimum[1])
        return point, whole.p_value(distance)

    def _rejection(self, whole: Likelihood, point: np.ndarray, p_value: float) -> ModelCheckWarning:
        """Say what the model misses. Each residual is what its entry adds to those before it, in standard errors."""
        statistic = self.model.statistic
        residuals = whole.residuals(point[:, None])[:-1, 0] * (statistic.signs if self.observed.mirrored else 1)
        entries = range(whole.is_shifted, len(residuals))  # a level always meets the first
        clauses: list[str] = []
        for e in sorted(entries, key=lambda e: -abs(residuals[e]))[:_MOST_NAMED]:
            if not clauses or abs(residuals[e]) > _CLEAR:
                label = statistic.labels[e]
                too_low, too_high = statistic.misfits.get(label, (f"{label} is lower", f"{label} is higher"))
                clauses.append(f"{too_high if residuals[e] > 0 else too_low} ({abs(residuals[e]):.1f} standard errors)")
        return rejection(self.model, p_value, clauses)

    def estimate(self, method: str, whole: Likelihood | None, place: Place | None = None) -> Estimate:
        """The estimate at a place, by default the ``average``. ``whole`` is the likelihood for the check."""
        place = place or self.average()
        warnings = tuple(self.reading_warnings())
        p_value = None
        if whole and whole.spare > 0:
            point, p_value = self._model_check(whole)
            warnings += (self._rejection(whole, point, p_value),) if p_value < _LEVEL else ()
        found = self.model.parameters, self.values(place), method, self.observed.n, self.draws, warnings, p_value
        equal = {name: value for name, value in self.fixed.items() if isinstance(value, str)}
        compare = partial(self.comparison, place)
        return Estimate(*found, compare=compare, test=self.test, fixed=tuple(self.fixed), equal=equal, posterior=self)
