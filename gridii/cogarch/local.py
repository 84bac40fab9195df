"""Indirect inference by simulation near the answer, on the sample's own times, for where no cube serves.

The nearest shipped cube gives a first region. It may be for another driver, model or spacing, so that is only a guess.
The engine's rounds then move it. Here they get their paths from the SIMD lanes, in which all nodes share their noise:
few paths while the region moves, and many in the last round.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gridii._lengths import check_evenness
from gridii._progress import progress_bar
from gridii._text import listed
from gridii.cogarch import nodes
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.family import SHAPE, ProcessFamily, family_of, shape_axis
from gridii.cogarch.kernel import simulate_at_times
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.cogarch.statistics.recursion import Weights
from gridii.cogarch.statistics.timed_fit import TimedFitter, TimedScores, levelled
from gridii.engine.cube.cube import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.cube_lookup import first_guess
from gridii.engine.lookup.posterior import ROUGH, Observed, Posterior
from gridii.engine.lookup.prior import informed
from gridii.engine.rounds.closing import LocalLikelihood, PathSource, Region, Round, between_nodes, close_in
from gridii.errors import EdgeWarning, GridiiWarning, IdentificationWarning, IntervalWarning, ParameterError
from gridii.numerics.scales import LOG

_LEEWAY = 4  # the factor by which a shape that is given may lie beyond the limits
_ASYMMETRY_SPREAD = 12.0  # times 1/√n: about the standard error of γ
_MOST_ASYMMETRY = 0.8  # to start from
PATHS = 192  # they add 0.3% to a standard error, and give it to 5%
MOST_ROUNDS = 12
_SCOUT_PATHS_PER_ENTRY = 5
_NARROWEST = 0.05  # within so small a radius the statistic is all but linear, so a long sample needs no more rounds
_WIDEST = 1.3  # a radius, on any axis's scale. Over more, the statistic is far from quadratic
_DIGITS = 2  # of the filter's weights, so that the data's last digits change no simulated statistic
_SLOW = 3.0  # seconds, after which the progress is shown
_WIDE = 20  # the ratio of a 95% interval's ends from which a parameter is not pinned down
_ROUGH = 1.0  # the mean Q by which the quadratic may miss the nodes


def _check_shape(driver: Driver) -> None:
    """Refuse a given driver, per interval, that is far beyond what can be simulated."""
    lowest, highest = nodes.shape_limits(driver)
    if not lowest / _LEEWAY <= driver.shape <= highest * _LEEWAY:
        trouble = "its jumps are too rare" if driver.shape < lowest else "it is all but Brownian"
        cause = f"Over one interval the driver is {driver}, and no simulation can start there: {trouble}"
        check = f"Check that {driver.shape_name} is in the unit of time of delta or times"
        raise ParameterError(f"{cause}. {check}, or give the name alone, driver={driver.name!r}, to estimate it.")


def _first_guess(family: ProcessFamily, cube: Contents, alike: np.ndarray, weights: Weights) -> tuple[np.ndarray, ...]:
    """Look up ``alike``, the returns brought to a like size, and carry the posterior's moments over to the family.

    The cube's shape is always left free. Unequal lengths and other drivers change the returns' tails, and a fixed shape
    would push that misfit onto the other parameters. Drivers are matched by their fourth moments. ``weights`` are those
    of the sample's filter.
    """
    theirs = family_of(cube).driver
    cloud = first_guess(cube, cube.grid.model.statistic.of_sample(alike), len(alike))

    points = np.zeros((len(family.axes), len(cloud.weights)))
    points[: len(cloud.points)] = cloud.points
    points[SHAPE] = math.log(family.driver.shape)
    if family.free_shape:
        at_shape_1 = nodes.shape_with(family.driver, theirs.with_shape(1.0).jump_moment(2))
        points[SHAPE] = math.log(at_shape_1) + family.driver.time_power * cloud.points[SHAPE]
    centre = points @ cloud.weights
    covariance = np.cov(points, aweights=cloud.weights, bias=True)

    names = [axis.name for axis in family.axes]
    gamma = 0.0
    if "gamma" in names:
        axis = names.index("gamma")
        rise, fall = np.sqrt([weights.rise, weights.fall])  # which stand to each other as 1 − γ and 1 + γ
        centre[axis] = gamma = np.clip((fall - rise) / (fall + rise), -_MOST_ASYMMETRY, _MOST_ASYMMETRY)
        covariance[axis, axis] = min(_ASYMMETRY_SPREAD**2 / len(alike), 0.1)
    if "phi" in names:  # the cube saw the mean reaction to the jumps' share of the variance
        centre[names.index("phi")] -= math.log((1 + gamma**2) * (1 - family.driver.brownian))
    free = nodes.free_axes(family)
    return centre, covariance[free, free]


class _Lanes(PathSource):
    wider, change = 1.25, (0.5, 1.25)  # freer nodes drift to where the parameters are not identified
    model: ProcessFamily

    def __init__(self, family: ProcessFamily, scores: TimedScores, observed: Observed, bar: Any) -> None:
        self.model, self._scores, self._observed, self._bar = family, scores, observed, bar
        self._rounds, self.roughness = 0, 0.0
        remedy = "Check the returns for runs of zeros and bad prices, or try another model or driver"
        self.nowhere = f"No {family.kind.title} with the {family.driver.name} driver comes near this sample. {remedy}."

    def region(self, limits: np.ndarray, centre: np.ndarray, covariance: np.ndarray) -> Region:
        variances, directions = np.linalg.eigh(covariance)
        covariance = directions * variances.clip(_NARROWEST**2, _WIDEST**2) @ directions.T
        return Region.of(limits, nodes.inside(self.model, centre), covariance)

    def tabulated(self, points: np.ndarray) -> np.ndarray:
        return np.hstack([nodes.tabulated(self.model, own[:, None]) for own in points.T])

    def next_round(self, region: Region, is_settled: bool) -> Round:
        family, observed, batches = self.model, self._observed, nodes.batches_over(self.model, region)
        self._rounds += 1
        is_last = is_settled or self._rounds > MOST_ROUNDS
        used = observed.entries if is_last else observed.estimating
        paths = PATHS if is_last else _SCOUT_PATHS_PER_ENTRY * len(used)
        self._bar.total += 0 if is_last else paths
        processes = [family.kind.on_axes(family.point(own), family.driver_at(own[:, 0])) for own in batches]
        simulated = simulate_at_times(self._scores, processes, paths, self._bar.update)[: len(used)]
        terms = np.hstack([[nodes.margins(family, own), *nodes.tabulated(family, own)] for own in batches])
        estimating = len(observed.estimating)
        emulator, smooth, self.roughness = between_nodes(region, np.hstack(batches), simulated, terms, estimating)
        likelihood, whole = (LocalLikelihood(region, emulator, smooth, own, True) for own in (used[:estimating], used))
        likelihood.has_one_minimum = whole.has_one_minimum = True  # since the mean is a quadratic over a small region
        return Round(observed, likelihood, whole, is_last)


def _doubts(estimate: Estimate, posterior: Posterior, roughness: float, settled: bool) -> Iterator[GridiiWarning]:
    """Warn of a search that did not settle, of an answer that is loose or cut off, and of rough intervals."""
    if not settled:
        cause = f"The search had not settled after {MOST_ROUNDS} rounds, so the estimate depends on where it stopped"
        yield IdentificationWarning(f"{cause}. Try another model or driver, or a longer sample.")
    ends = zip(estimate.parameters, estimate.interval(0.95), strict=True)
    if loose := [part.name for part, (lower, upper) in ends if part.scale is LOG and upper > _WIDE * lower]:
        cause = f"The sample does not pin down {listed(loose)}: a 95% interval spans a factor of over {_WIDE}"
        yield IdentificationWarning(f"{cause}, and the data may allow still more. Use a longer sample.")
    cut_off = list(dict.fromkeys(axis.name for axis, _ in posterior.near_edges()))
    if posterior.is_near_border:
        cut_off.append("the weight of the tails")
    if cut_off:
        remedy = "That cuts the intervals short. Use a longer sample, another sampling interval or another driver."
        yield EdgeWarning(f"The estimate is at the limit of what can be simulated, in {listed(cut_off)}. {remedy}")
    if posterior.is_rough or roughness > _ROUGH:
        yield IntervalWarning(ROUGH)


def solve(
    returns: np.ndarray, lengths: np.ndarray, cube: Contents, family: ProcessFamily, fixed: dict, prior: Any, show: bool
) -> tuple[ProcessEstimate, FilterFit]:
    """Estimate a model from returns over ``lengths``, which are about 1, and give its fitted filter too.

    ``family`` is the cube's, with the model, the settings and the driver per interval that are to be fitted.
    """
    if not family.free_shape:
        _check_shape(family.driver)
    check_evenness(lengths)
    statistic = filter_statistic(family.kind)
    fitted = TimedFitter(statistic, lengths).fit(returns)
    centred = returns - fitted.centre * lengths
    rounded = fitted._replace(unknowns=[float(f"{x:.{_DIGITS}g}") for x in fitted.unknowns])
    scores = TimedScores(statistic, rounded, lengths)
    further = [choices[0] for choices in family.kind.axes[len(family.axes) - 1 :]]  # that the cube's model lacks
    family = replace(family, axes=(shape_axis(family.driver), *family.axes[1:], *further), statistic=scores)
    observed = Observed.of(family, scores.of_sample(centred), len(returns))

    centre, covariance = _first_guess(family, cube, levelled(centred, lengths), statistic.recursion(fitted).weights())
    with progress_bar("Simulating", PATHS, show, after=_SLOW) as bar:
        lanes = _Lanes(family, scores, observed, bar)
        start = lanes.region(nodes.limits(family), centre, lanes.wider**2 * covariance)
        posterior, whole, settled = close_in(lanes, start, fixed, prior)
    estimate, posterior = informed(posterior.estimate("local", whole), posterior, prior)
    warnings = (*_doubts(estimate, posterior, lanes.roughness, settled), *estimate.warnings)
    return ProcessEstimate.weighted(family, replace(estimate, warnings=warnings)), fitted
