"""Indirect inference by simulation near the answer, on the sample's own times, for where no cube serves.

The nearest shipped cube gives a first region. It may be for another driver, model or spacing, so that is only a guess.
Round by round, few paths are simulated at the region's nodes, and the region moves to the posterior that they give. The
last region gets many paths, and the engine weighs its posterior as it would a cube's.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from gridii._lengths import check_evenness
from gridii._progress import progress_bar
from gridii._text import listed
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.family import SHAPE, ProcessFamily, family_of, shape_axis
from gridii.cogarch.kernel import simulate_at_times
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.nodes import Quadratic, Region, free_axes, limits, shape_limits, shape_with
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.cogarch.statistics.recursion import Weights
from gridii.cogarch.statistics.timed_fit import TimedFitter, TimedScores, levelled
from gridii.engine.cube.cube import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.cube_lookup import first_guess
from gridii.engine.lookup.likelihood import Likelihood
from gridii.engine.lookup.posterior import ROUGH, Observed, Posterior
from gridii.engine.lookup.prior import Prior, informed
from gridii.engine.lookup.refinement import Cloud, refine_around
from gridii.engine.lookup.restriction import Restriction
from gridii.errors import (
    EdgeWarning,
    EstimationError,
    GridiiWarning,
    IdentificationWarning,
    IntervalWarning,
    ParameterError,
)
from gridii.numerics.scales import LOG

_LEEWAY = 4  # the factor by which a shape that is given may lie beyond the limits
_ASYMMETRY_SPREAD = 12.0  # times 1/√n: about the standard error of γ
_MOST_ASYMMETRY = 0.8  # to start from
PATHS = 192  # they add 0.3% to a standard error, and give it to 5%
MOST_ROUNDS = 12
_SCOUT_PATHS_PER_ENTRY = 5
_MOST_GROWTH = 1.25  # of a radius in one round. Freer nodes drift to where the parameters are not identified
_MOST_SHRINKING = 0.5
_SETTLED_SHIFT = 1.0  # in radii
_SLOW = 3.0  # seconds, after which the progress is shown
_WIDE = 20  # the ratio of a 95% interval's ends from which a parameter is not pinned down
_ROUGH = 1.0  # the mean Q by which the quadratic may miss the nodes


def _check_shape(driver: Driver) -> None:
    """Refuse a given driver, per interval, that is far beyond what can be simulated."""
    lowest, highest = shape_limits(driver)
    if not lowest / _LEEWAY <= driver.shape <= highest * _LEEWAY:
        trouble = "its jumps are too rare" if driver.shape < lowest else "it is all but Brownian"
        raise ParameterError(
            f"Over one interval the driver is {driver}, and no simulation can start there: {trouble}. Check that "
            f"{driver.shape_name} is in the unit of time of delta or times, or give the driver's name alone, "
            f"driver={driver.name!r}, to estimate it."
        )


def _first_region(family: ProcessFamily, cube: Contents, alike: np.ndarray, weights: Weights) -> Region:
    """Look up ``alike``, the returns brought to a like size, and carry the posterior over to the family.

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
        at_shape_1 = shape_with(family.driver, theirs.with_shape(1.0).jump_moment(2))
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
    free = free_axes(family)
    return Region.around(family, centre, covariance[free, free])


def _posterior(region: Region, simulated: np.ndarray, observed: Observed) -> tuple[Quadratic, Posterior]:
    try:
        emulator = Quadratic(region, simulated, observed.estimating)
        cloud = refine_around(emulator, region.centre[free_axes(region.family)], region.covariance)
    except np.linalg.LinAlgError:
        cloud = None
    if cloud is None:
        family = region.family
        raise EstimationError(
            f"No {family.kind.title} with the {family.driver.name} driver comes near this sample, so the simulation "
            "has nowhere to start. Check the returns for runs of zeros and bad prices, or try another model or driver."
        )
    return emulator, Posterior(region.family, observed, cloud, limits(region.family), lambda: emulator, emulator.laws)


def _moved(region: Region, cloud: Cloud) -> Region:
    """The region around a posterior, with its radii held near those of the last one."""
    free = free_axes(region.family)
    wanted = Region.around(region.family, cloud.mean, np.cov(cloud.points[free], aweights=cloud.weights, bias=True))
    directions, ratios, _ = np.linalg.svd(np.linalg.solve(region.root, wanted.root))
    radii = region.root @ directions * np.clip(ratios, _MOST_SHRINKING, _MOST_GROWTH)
    return Region(region.family, wanted.centre, np.linalg.cholesky(radii @ radii.T))


def _meeting(region: Region, fixed: Mapping[str, float]) -> Region:
    """The same region, moved to where the ``fixed`` parameters have their values."""
    family = region.family

    def terms_at(points: np.ndarray) -> Any:
        terms = [family.kind.tabulated(family.point(point), family.driver_at(point)) for point in points.T]
        return SimpleNamespace(tabulated=np.array(terms).T)  # all that a constraint reads of the laws

    restriction = Restriction(family, fixed, terms_at, limits(family), region.centre)
    centre = restriction.completed(region.centre[:, None])[0][:, 0]
    return Region(family, Region.around(family, centre, region.covariance).centre, region.root)


def _search(
    region: Region, scores: TimedScores, observed: Observed, fixed: Mapping[str, float], progress: bool
) -> tuple[Region, np.ndarray, bool]:
    """Move the region to the posterior. Give it with the statistics of its many paths, and whether it had settled.

    With ``fixed`` parameters it follows their posterior, and keeps its size.
    """
    scouts = _SCOUT_PATHS_PER_ENTRY * len(observed.estimating)
    with progress_bar("Simulating", PATHS, progress, after=_SLOW) as bar:
        for _ in range(MOST_ROUNDS):
            bar.total += scouts
            simulated = simulate_at_times(scores, region.processes, scouts, bar.update)
            emulator, posterior = _posterior(region, simulated, observed)
            if fixed:
                region = Region(region.family, posterior.restricted(fixed, emulator)[0].cloud.mean, region.root)
            else:
                region = _moved(region, posterior.cloud)
            if settled := bool(np.linalg.norm(emulator.region.standardised(region.centre[:, None])) < _SETTLED_SHIFT):
                break
        return region, simulate_at_times(scores, region.processes, PATHS, bar.update), settled


def _doubts(estimate: Estimate, posterior: Posterior, emulator: Quadratic, settled: bool) -> Iterator[GridiiWarning]:
    """Warn of a search that did not settle, of an answer that is loose or cut off, and of rough intervals."""
    if not settled:
        yield IdentificationWarning(
            f"The search had not settled after {MOST_ROUNDS} rounds, so the estimate depends on where it stopped. The "
            "model may suit these data badly. Try another model or driver, or a longer sample."
        )
    ends = zip(estimate.parameters, estimate.interval(0.95), strict=True)
    if loose := [part.name for part, (lower, upper) in ends if part.scale is LOG and upper > _WIDE * lower]:
        yield IdentificationWarning(
            f"The sample does not pin down {listed(loose)}: a 95% interval spans a factor of over {_WIDE}. The "
            "simulation stays near the answer, so the data may allow still more. Use a longer sample."
        )
    cut_off = list(dict.fromkeys(axis.name for axis, _ in posterior.near_edges()))
    if posterior.is_near_border:
        cut_off.append("the weight of the tails")
    if cut_off:
        yield EdgeWarning(
            f"The estimate is at the limit of what can be simulated, in {listed(cut_off)}. That cuts the intervals "
            "short. Use a longer sample, another sampling interval or another driver."
        )
    if posterior.is_rough or emulator.roughness > _ROUGH:
        yield IntervalWarning(ROUGH)


def solve(
    returns: np.ndarray,
    lengths: np.ndarray,
    cube: Contents,
    family: ProcessFamily,
    fixed: dict,
    prior: Prior | None,
    progress: bool,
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
    scores = TimedScores(statistic, fitted, lengths)
    further = [choices[0] for choices in family.kind.axes[len(family.axes) - 1 :]]  # that the cube's model lacks
    family = replace(family, axes=(shape_axis(family.driver), *family.axes[1:], *further), statistic=scores)
    observed = Observed.of(family, scores.of_sample(centred), len(returns))

    start = _first_region(family, cube, levelled(centred, lengths), statistic.recursion(fitted).weights())
    region, simulated, settled = _search(_meeting(start, fixed) if fixed else start, scores, observed, fixed, progress)
    emulator, posterior = _posterior(region, simulated, observed)
    whole: Likelihood = Quadratic(region, simulated, observed.entries)
    posterior = replace(posterior, laws=whole.laws)
    if fixed:
        posterior, whole = posterior.restricted(fixed, whole)
    estimate, posterior = informed(posterior.estimate("local", whole), posterior, prior)
    warnings = (*_doubts(estimate, posterior, emulator, settled), *estimate.warnings)
    return ProcessEstimate.weighted(family, replace(estimate, warnings=warnings), posterior), fitted
