"""A weighted cloud → the estimate, its draws and its check, whatever supplied the likelihood."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from gridii._text import place_text
from gridii.engine.estimate import Comparison, Estimate
from gridii.engine.lookup.hypothesis import HypothesisTest, p_value, wald_from_afar
from gridii.engine.lookup.likelihood import Laws, Likelihood
from gridii.engine.lookup.refinement import ENOUGH_POINTS, Cloud
from gridii.engine.lookup.restriction import RestrictedLikelihood, Restriction
from gridii.engine.lookup.search import Face, least_distance
from gridii.engine.model import Axis, Misfits, Model
from gridii.engine.uncertainty import Draws
from gridii.errors import DataError, GridiiWarning, IdentificationWarning, ModelCheckWarning, ParameterError
from gridii.numerics.points import even_normals, weighted_quantiles
from gridii.numerics.scales import LOG

# A short sample's distance may have several minima. So the descents start again, from the best of some of the cloud's
# points, if the cloud's deviation is a large share of an axis or a false minimum could decide the test.
_CANDIDATES = 64
_STARTS = 6
_WIDE = 0.15  # of an axis's extent
_CLOSE_CALL = 0.1  # a p-value

_LEVEL = 0.05  # of the warning
_MOST_NAMED = 3  # residuals that a rejection names
_CLEAR = 2.0  # standard errors: a rejection names its largest residual, and the next ones if they are this large


class Check(NamedTuple):
    """The outcome of the model check."""

    p_value: float | None  # None if the statistic has no entry to spare
    warnings: tuple[GridiiWarning, ...]


def _least(whole: Likelihood, cloud: Cloud, minima: np.ndarray) -> tuple[np.ndarray, float]:
    """The point with the least Q, and that Q."""
    found = least_distance(whole, cloud.points[:, cloud.closest, None])
    if whole.has_one_minimum:
        return found
    lowest, highest = whole.box
    is_close_call = whole.p_value(found[1]) < _CLOSE_CALL
    if not is_close_call and not (cloud.variance > (_WIDE * (highest - lowest)) ** 2).any():
        return found
    candidates = cloud.points[:, :: len(cloud.weights) // _CANDIDATES + 1]  # an odd stride keeps them even
    starts = candidates[:, whole(candidates).distance.argsort()[:_STARTS]]
    if is_close_call:
        starts = np.hstack([starts, np.clip(minima, lowest[:, None], highest[:, None])])
    return min(found, least_distance(whole, starts), key=lambda minimum: minimum[1])


def _in_words(residuals: Mapping[str, float], misfits: Misfits) -> str:
    """Name the entries that the model misses most."""
    largest = sorted(residuals, key=lambda entry: -abs(residuals[entry]))[:_MOST_NAMED]
    clauses = []
    for entry in largest:
        size = abs(residuals[entry])
        if entry == largest[0] or size > _CLEAR:
            too_low, too_high = misfits.get(entry, (f"{entry} is lower", f"{entry} is higher"))
            clauses.append(f"{too_high if residuals[entry] > 0 else too_low} ({size:.1f} standard errors)")
    return "; ".join(clauses)


def _rejection(model: Model, is_shifted: bool, p_value: float, residuals: np.ndarray) -> ModelCheckWarning:
    """Say what the model misses. Each residual is what its entry adds to those before it, in standard errors."""
    statistic = model.statistic
    by_entry = dict(zip(statistic.labels, residuals, strict=False))  # a location's entry has none
    if is_shifted:  # the level always meets the first entry
        del by_entry[statistic.labels[0]]
    return ModelCheckWarning(
        f"The model check rejects {model.wording.title} (p = {p_value:.2g}). In the data, against the closest such "
        f"model, {_in_words(by_entry, statistic.misfits)}. The intervals assume a model that the data contradict. "
        f"{model.wording.rejection_remedy}"
    )


def model_check(model: Model, whole: Likelihood, cloud: Cloud, mirrored: bool, minima: np.ndarray) -> Check:
    """Test the over-identifying entries: the least Q has a degree of freedom for each entry beyond the parameters.

    ``whole`` is the likelihood of all entries. ``mirrored`` is whether it saw the sample with its sign changed.
    ``minima`` (axis, count) are those of the estimating entries, which the cloud may not reach.
    """
    if whole.spare < 1:
        return Check(None, ())
    point, distance = _least(whole, cloud, minima)
    p_value = whole.p_value(distance)
    if not p_value < _LEVEL:
        return Check(p_value, ())
    residuals = whole.residuals(point[:, None])[:-1, 0]
    if mirrored:
        residuals *= model.statistic.signs
    return Check(p_value, (_rejection(model, whole.is_shifted, p_value, residuals),))


ROUGH = "The distance has an irregular shape, so the intervals are rough. Use a longer sample."
LOWEST = 0  # the ends of an axis, as indices into it
HIGHEST = -1
_LARGEST_VARIANCE = 1.0  # past this a logarithm is far from normal, and the correction for bias stops growing
_HELD = 1e-4  # a spread so small is that of an axis that a fixed parameter holds
_REJECTED = 0.01  # the p-value below which the data reject an average, as they may where the posterior is curved
_MOST_NAMED = 3  # other readings
_LEAST_WEIGHT = 1e-9  # of a draw that is kept: none below it can move a quantile


class Observed(NamedTuple):
    """A sample's statistic, as a likelihood sees it."""

    entries: np.ndarray  # with the first at 0 if the model has a level, so that the answer has no units
    estimating: np.ndarray  # the same without the last ones, which serve the model check alone
    centre: float  # the entry that a location meets exactly, which is none of those
    first: float  # what was taken off the first entry
    n: int
    mirrored: bool  # whether they are those of the sample with its sign changed

    @classmethod
    def of(cls, model: Model, entries: np.ndarray, n: int, may_mirror: bool = False) -> Self:
        """Take the entries of a sample of length n. With ``may_mirror``, turn them to a mirror's positive side."""
        statistic = model.statistic
        if not np.isfinite(entries).all():
            raise DataError(statistic.failure)
        mirrored = may_mirror and bool(entries[statistic.signs.argmin()] < 0)
        entries = entries * statistic.signs if mirrored else entries.copy()
        first = float(entries[0]) if model.level else 0.0
        entries[0] -= first
        centre = float(entries[-1]) if model.location else 0.0
        entries = entries[:-1] if model.location else entries
        return cls(entries, entries[: len(entries) - statistic.check_entries], centre, first, n, mirrored)


class Place(NamedTuple):
    """A point estimate: its coordinates, and the shift of the first entry."""

    point: np.ndarray
    shift: float


class Submodel(NamedTuple):
    """A boundary submodel that the data allow. Its cloud is laid on demand, since only the intervals need it."""

    face: Face
    cloud: Callable[[], Cloud | None]


@dataclass(frozen=True)
class Posterior:
    """The posterior of a model's parameters, given a sample's statistic."""

    model: Model
    observed: Observed
    cloud: Cloud
    limits: np.ndarray  # (2, axis): the coordinates at which the search had to end
    likelihood: Callable[[], Likelihood]  # makes the cloud's again, so that a fit that is kept pins no table
    laws: Callable[[np.ndarray], Laws]  # of all the statistic's entries, at some points
    minima: np.ndarray | None = None  # (axis, count): where the descents of a global search ended
    others: tuple[Cloud, ...] = ()  # of the separate places that fit too
    submodels: tuple[Submodel, ...] = ()
    fixed: Mapping[str, float] = dataclasses.field(default_factory=dict)  # the parameters that the cloud holds
    vanished: int | None = None  # an axis whose parameter is put at 0, for a submodel just past the cloud's face

    def _unmirrored(self, points: np.ndarray) -> np.ndarray:
        """The points that fit the sample itself, if the likelihood saw its mirror image."""
        if not self.observed.mirrored:
            return points
        return (points.T * [-1 if axis.mirrored else 1 for axis in self.model.axes]).T

    def _locations(self, points: np.ndarray, shifts: Any, normals: Any) -> np.ndarray:
        """The location size·(observed centre − c), where c is the relative centre of the sample before it was moved.

        c is not seen. It is normal given the point and the other entries, and ``normals`` place it in that law.
        """
        if (name := self.model.location) and name in self.fixed:
            return np.full(points.shape[1:], self.fixed[name])
        observed = self.observed
        laws = self.laws(points.reshape(len(points), -1))
        others = np.tile(observed.entries, (len(laws.mean), 1))
        size = 1.0
        if level := self.model.level:
            others[:, 0] -= shifts
            size = np.exp(observed.first / level.power)
        mean, deviation = laws.last_given(others)
        return np.reshape(size * (observed.centre - mean - deviation * normals), points.shape[1:])

    def _values(
        self, points: np.ndarray, shifts: Any, tabulated: np.ndarray | None = None, normals: Any = 0.0
    ) -> dict[str, Any]:
        """The parameters by name, at one point or at many."""
        own = self._unmirrored(points)
        if self.vanished is not None:
            own = own.copy()
            own[self.vanished] = -np.inf
        values = self.model.values_at(own, tabulated)
        if level := self.model.level:
            values[level.name] = values[level.name] * np.exp((self.observed.first + shifts) / level.power)
        if location := self.model.location:
            values[location] = self._locations(points, shifts, normals)
        for name, value in self.fixed.items():  # which the points meet only to within rounding
            values[name] = np.full(points.shape[1:], value)
        return values

    def values(self, place: Place) -> np.ndarray:
        """The model's parameters at a place, in their order."""
        values = self._values(*place)
        return np.array([values[parameter.name] for parameter in self.model.parameters])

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
        if residuals @ residuals < distances.min() + chdtri(max(likelihood.free_axes, 1), _REJECTED):
            return place
        fitting = np.flatnonzero(distances <= weighted_quantiles(distances[None], cloud.weights, [0.5])[0, 0])
        gaps = (cloud.points[:, fitting].T - place.point) ** 2 @ (1 / np.where(cloud.variance > 0, cloud.variance, 1))
        best = fitting[gaps.argmin()]
        return Place(cloud.points[:, best], cloud.evaluation.shift[best])

    def closest(self) -> Place:
        """The cloud's point with the least distance."""
        best = self.cloud.closest
        return Place(self.cloud.points[:, best], self.cloud.evaluation.shift[best])

    def draws(self) -> Draws:
        """The cloud's points as weighted values of the parameters. The shift is normal given the point."""
        cloud = self.cloud
        evaluation = cloud.evaluation
        normals = even_normals(len(cloud.weights), len(cloud.points) + 1)[-1]  # a dimension that the cloud does not use
        shifts = evaluation.shift + np.sqrt(evaluation.shift_variance) * normals
        kept = np.flatnonzero(cloud.weights > _LEAST_WEIGHT)
        further = 0.0
        if self.model.location:
            widening = self.likelihood().student.widening(evaluation.distance[kept])
            further = even_normals(len(cloud.weights), len(cloud.points) + 2)[-1, kept] * np.sqrt(widening)
        points = cloud.points.take(kept, axis=1)
        weights = cloud.weights[kept]
        values = self._values(points, shifts[kept], evaluation.tabulated.take(kept, axis=1), further)
        parameters = self.model.parameters
        rows = np.array([values[parameter.name] for parameter in parameters])
        return Draws(rows, weights / weights.sum(), tuple(parameter.scale for parameter in parameters))

    def comparison(self, place: Place) -> Comparison:
        """The sample's statistic beside its law at a place."""
        observed = self.observed
        statistic = self.model.statistic
        laws = self.laws(place.point[:, None])
        seen = observed.entries.copy()
        fitted = laws.mean[0].copy()
        if self.model.level:
            seen[0] += observed.first
            fitted[0] += observed.first + place.shift
        if self.model.location:
            seen = np.append(seen, observed.centre)
            size = np.exp(observed.first / self.model.level.power) if self.model.level else 1.0
            fitted[-1] += self._locations(*place, 0.0) / size
        signs = statistic.signs if observed.mirrored else 1.0
        return Comparison(statistic.labels, seen * signs, fitted * signs, laws.deviations[0])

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

    @property
    def _minima(self) -> np.ndarray:
        return self.cloud.points[:, :0] if self.minima is None else self.minima

    def under(self, free: Likelihood, values: Mapping[str, float]) -> RestrictedLikelihood:
        """The likelihood ``free`` with some parameters held at these values, which are for the sample's own sign."""
        signs = self._mirror_signs() if self.observed.mirrored else {}
        seen = {name: value * signs.get(name, 1) for name, value in values.items()}
        restriction = Restriction(self.model, seen, self.laws, free.box, self.cloud.mean)
        return RestrictedLikelihood(free, restriction, self.observed.first, self.observed.centre)

    def _mirror_signs(self) -> dict[str, float]:
        """The factor on each parameter when the sample changes its sign."""
        point = self.limits.mean(axis=0) + np.ptp(self.limits, axis=0) / 4
        seen, own = (self.model.values_at(place) for place in (point, self._unmirrored(point)))
        return {name: float(np.sign(seen[name] * own[name])) for name in seen}

    def restricted(self, values: Mapping[str, float], whole: Likelihood) -> tuple["Posterior", Likelihood]:
        """The posterior with some parameters held at these values, and the likelihood of all entries under that."""
        held = self.under(self.likelihood(), values)
        cloud, *others = held.clouds(self.cloud, self._minima)
        vanished = held.restriction.vanished
        posterior = dataclasses.replace(
            self, cloud=cloud, others=tuple(others), submodels=(), fixed=values, vanished=vanished
        )
        return posterior, posterior.under(whole, values)

    def test(self, values: Mapping[str, float]) -> HypothesisTest:
        """Test that some parameters have these values, given those that are fixed already."""
        free = self.likelihood()
        try:
            null = self.under(free, {**self.fixed, **values})
            nearest = null.readings(self.cloud, self._minima)[0]
        except ParameterError:  # no point has these values, so no distance is known for them
            if far := wald_from_afar(self.draws(), self.model.parameters, values):
                return far
            raise
        alternative = self.under(free, self.fixed) if self.fixed else free
        point = null.restriction.completed(nearest.point[:, None])[0][:, 0]
        starts = np.c_[self.cloud.points[:, self.cloud.closest], point, self._minima]
        _, least = least_distance(alternative, np.clip(starts, *alternative.box[..., None]))
        rise = max(nearest.distance - least, 0.0)
        return HypothesisTest(p_value(rise, least, null, alternative, point, free.box, self.limits), rise)

    def _all_draws(self) -> Draws:
        """The draws, with those of each other reading."""
        others = [dataclasses.replace(self, cloud=cloud) for cloud in self.others]
        for face, find_cloud in self.submodels:
            if cloud := find_cloud():
                others.append(
                    dataclasses.replace(self, cloud=cloud, vanished=face.axis if face.end == LOWEST else None)
                )
        return dataclasses.replace(self.draws(), others=tuple(other.draws() for other in others))

    def _reading_warnings(self) -> Iterator[GridiiWarning]:
        """Name the other readings: each boundary submodel in the model's words, and any other by its values."""
        for k, axis in enumerate(self.model.axes):
            ends = [face.end for face, _ in self.submodels if face.axis == k]
            if ends and (words := axis.submodels):
                missing = ", or with ".join(words.lowest if end == LOWEST else words.highest for end in ends)
                yield IdentificationWarning(f"The sample is compatible with {missing}. {words.consequence}")
        names = [parameter.name for parameter in self.model.parameters]
        others = (dataclasses.replace(self, cloud=cloud) for cloud in self.others)
        places = [place_text(dict(zip(names, own.values(own.average()), strict=True)), ".4g") for own in others]
        if places:
            more = f"; and at {len(places) - _MOST_NAMED} more" if places[_MOST_NAMED:] else ""
            yield IdentificationWarning(
                f"The sample fits at separate points: also at {'; at '.join(places[:_MOST_NAMED])}{more}. The estimate "
                "and its standard errors are for one of them, and the intervals take in all. To choose, fix a "
                "parameter, or build a cube whose grid holds only one or whose statistic tells them apart."
            )

    def estimate(self, method: str, whole: Likelihood, place: Place | None = None) -> Estimate:
        """The estimate at a place, by default the ``average``, with the model check and the other readings.

        ``whole`` is the likelihood of all entries.
        """
        place = place or self.average()
        check = model_check(self.model, whole, self.cloud, self.observed.mirrored, self._minima)
        return Estimate(
            self.model.parameters,
            self.values(place),
            method,
            self.observed.n,
            self._all_draws,
            (*self._reading_warnings(), *check.warnings),
            check.p_value,
            compare=lambda: self.comparison(place),
            test=self.test,
            fixed=tuple(self.fixed),
        )
