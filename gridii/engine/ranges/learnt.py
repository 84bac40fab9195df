"""What a cube with ranges has learnt, and the posterior that follows. The prior is even over the ranges' scales.

The network's answer is about the posterior's mean already, so no search is needed. The cloud is laid on a probit scale,
on which the box has no edge and a parameter that the sample says little about is normal too.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from gridii.engine.cube.grid import Scatter
from gridii.engine.lookup.likelihood import WALL, Evaluation, Laws, Likelihood, Observed
from gridii.engine.lookup.posterior import Place, Posterior
from gridii.engine.lookup.refinement import Cloud, refine_around
from gridii.engine.lookup.search import linearised
from gridii.engine.model import Model
from gridii.engine.ranges.check import Check
from gridii.engine.ranges.emulator import Emulator, Polynomials
from gridii.engine.ranges.kernel import Program, UsualCloud, evaluated, probits
from gridii.engine.ranges.network import Network, Scaling
from gridii.numerics.linear import bounded

_INSIDE = 0.96  # the farthest place of a start
_FEW_AXES = 3
_PROBITS = np.array([[-8.0], [8.0]])  # the ends of the box on that scale


@dataclass(frozen=True)
class Branch:
    """The law of the learnt entries among one kind of path."""

    emulator: Emulator
    odds: Polynomials  # the log odds that a path is valid and of this kind
    least_odds: np.ndarray  # below which a point counts as one without a model
    check: Check

    _fields = "emulator", "odds", "least_odds", "check"

    @cached_property
    def program(self) -> tuple:
        return tuple(Program.of(self.emulator, self.odds))


def flattened(name: str, part: Any) -> dict[str, np.ndarray]:
    """The arrays within a nest of named tuples, each under its dotted name."""
    if not hasattr(part, "_fields"):
        return {name: np.asarray(part, "f4")}
    parts = (flattened(f"{name}.{field}", getattr(part, field)) for field in part._fields)
    return {key: array for own in parts for key, array in own.items()}


def restored(name: str, kind: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """Undo ``flattened``."""
    if not hasattr(kind, "_fields"):
        return arrays[name]
    return kind(*(restored(f"{name}.{field}", own, arrays) for field, own in get_type_hints(kind).items()))


class LearntStatistic(NamedTuple):
    """A sample's entries → one learnt entry for each parameter."""

    scaling: Scaling
    reach: np.ndarray  # (4, entry), when scaled: the least and the most of all paths, and where a sample is refused
    network: Network
    cut: np.ndarray  # the ``vagueness`` above which a path is of kind 1, and its slope in the length's place

    def scaled(self, model: Model, entries: np.ndarray) -> np.ndarray:
        return self.scaling(entries[:, model.shape_entries])

    def inputs(self, scaled: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """What the network sees (path, input): the scaled entries within the paths' reach, and the length's place."""
        return np.concatenate([np.minimum(np.maximum(scaled, self.reach[0]), self.reach[1]), lengths], 1, dtype="f4")

    def __call__(self, scaled: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the network predicts (path, target), its expected errors, and each path's kind, which is 0 or 1."""
        predicted, deviations = self.network(self.inputs(scaled, lengths))
        return predicted, deviations, (vagueness(deviations) > self.cut[0] + lengths @ self.cut[1:]).view("i1")


def with_level(model: Model, entries: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The learnt entries (path, entry), from what the ``shape_entries`` predict.

    An axis's entry is its predicted place, from −1 to 1. A level's is the log size less the one that the other
    entries predict at a level of 1, and a location's likewise. So each still moves with its own parameter alone.
    """
    learnt = predicted.copy()
    if model.level:
        learnt[:, 0] = entries[:, 0] - predicted[:, 0]
    if model.location:
        resized = np.exp(predicted[:, 0] / model.level.power) if model.level else 1
        learnt[:, -1] = (entries[:, -1] - predicted[:, -1]) * resized
    return learnt


def vagueness(deviations: np.ndarray) -> np.ndarray:
    """How little each path tells: the mean log of the errors that the network expects."""
    return np.log(deviations).sum(axis=1) / deviations.shape[1]


class EmulatedLikelihood(Likelihood):
    """The likelihood of the first learnt entries of a sample of length n."""

    has_one_minimum = True
    is_student, has_jeffreys = True, False

    def __init__(self, scatter: Scatter, branch: Branch, observed: np.ndarray, n: int) -> None:
        self.scatter, self.branch, self.observed = scatter, branch, observed
        self.box = scatter.limits
        self.paths = int(branch.emulator.degrees) + 1
        self.is_shifted = bool(scatter.model.level)
        self._length = scatter.length_places([n]).T
        entries = len(branch.emulator.moments.coefficients) // 3
        self._sample = entries, float(self._length.sum()), int(self.is_shifted), *self.student, float(branch.least_odds)

    @property
    def own_error(self) -> float:
        """That of a regression with so many terms."""
        return len(self.branch.emulator.moments.powers) / self.scatter.emulated

    def laws(self, points: np.ndarray) -> Laws:
        places = np.vstack([self.scatter.places(points).clip(-1, 1), self._length.repeat(points.shape[1], axis=1)])
        (odds,) = self.branch.odds(places)
        return Laws(*self.branch.emulator(places), odds - self.branch.least_odds, -np.logaddexp(0, -odds), places[:0])

    @property
    def sample(self) -> tuple:
        """As the kernels take it."""
        return self.observed, *self._sample

    def at(self, points: np.ndarray, are_probits: bool = False, with_residuals: bool = False) -> np.ndarray:
        """The kernel's rows, as ``evaluated`` lays them out."""
        return evaluated(self.branch.program, self.sample, points, are_probits, with_residuals)

    def __call__(self, points: np.ndarray) -> Evaluation:
        found = self.at(places := self.scatter.places(points))
        is_outside = np.abs(places).max(axis=0) > 1 + 1e-12
        found[0, is_outside], found[4, is_outside] = np.inf, -np.inf
        return Evaluation._make([*found[:6], places[:0]])

    def residuals(self, points: np.ndarray) -> np.ndarray:
        found = self.at(self.scatter.places(points), with_residuals=True)
        return np.vstack([found[6 + len(points) :], WALL * np.minimum(found[1], 0)])


class _Unbounded(Likelihood):
    """A likelihood over probits, on which an even prior is normal. Its ``tabulated`` terms are the places."""

    def __init__(self, inner: EmulatedLikelihood) -> None:
        self.inner, self.box = inner, _PROBITS.repeat(inner.box.shape[1], axis=1)

    def __call__(self, points: np.ndarray) -> Evaluation:
        found = self.inner.at(points, are_probits=True)
        return Evaluation._make([*found[:6], found[6:]])

    def residuals(self, points: np.ndarray) -> np.ndarray:
        found = self.inner.at(points, are_probits=True, with_residuals=True)
        return np.concatenate([points, found[6 + len(points) :], points[:1]])  # the last row, a wall's, is not read


def _any_cloud(likelihood: EmulatedLikelihood, start: np.ndarray) -> Cloud | None:
    """The cloud by all the means of ``refinement``, for the few samples whose posterior is far from normal."""
    unbounded, scatter = _Unbounded(likelihood), likelihood.scatter
    slopes = linearised(unbounded, start)[1]
    with suppress(np.linalg.LinAlgError):
        if found := refine_around(unbounded, start, np.linalg.inv(slopes.T @ slopes)):
            points = scatter.middles + scatter.halves * found.evaluation.tabulated
            return Cloud(points, found.log_proposal, found.log_weights, found.evaluation._replace(tabulated=points[:0]))
    return None


class Query:
    """One sample's learnt entries, on their way to a posterior."""

    def __init__(self, scatter: Scatter, branch: Branch, learnt: np.ndarray, n: int) -> None:
        self._model, self.branch = scatter.model, branch
        self._observed = Observed.of(self._model, learnt, n)
        self._likelihood = EmulatedLikelihood(scatter, branch, self._observed.entries, n)
        self._start = probits(bounded(learnt[self._model.shape_entries], _INSIDE))
        self.usual = UsualCloud(branch.program, self._likelihood.sample, self._start, (scatter.middles, scatter.halves))

    def posterior(self) -> Posterior | None:
        """None if no point with a model comes near."""
        likelihood = self._likelihood
        if cloud := self.usual() or _any_cloud(likelihood, self._start):
            return Posterior(self._model, self._observed, cloud, likelihood.box, lambda: likelihood, likelihood.laws)
        return None


def mean_place(posterior: Posterior) -> Place:
    """The posterior's mean, or if that has no model, the nearest of the cloud's heavier points."""
    cloud = posterior.cloud
    point = cloud.mean
    if cloud.evaluation.margin.min() <= 0 and posterior.laws(point[:, None]).margin[0] <= 0:
        gaps = (cloud.points.T - point) ** 2 @ (1 / np.maximum(cloud.variance, 1e-300))
        point = cloud.points[:, np.where(cloud.weights > cloud.weights.max() / 10, gaps, np.inf).argmin()]
    return Place(point, float(cloud.evaluation.shift @ cloud.weights))


def check_places(model: Model, learnt: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The places (axis, path) on which the model check regresses: the learnt entries, the length, and the radius.

    In many dimensions nearly all paths lie far from the centre, and only the radius tells what is usual near it.
    """
    places = bounded(learnt[:, model.shape_entries], 1)
    radius = np.sqrt(np.vecdot(places, places)[:, None] * (4 / places.shape[1])) - 1
    return np.concatenate([places, lengths, *[radius] * (places.shape[1] > _FEW_AXES)], axis=1).T
