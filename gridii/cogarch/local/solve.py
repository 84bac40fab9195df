"""Returns over any lengths → an estimate by local simulation."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from scipy.special import fdtrc

from gridii._text import listed
from gridii._times import check_evenness
from gridii.cogarch.estimate import surface_around
from gridii.cogarch.family import Space
from gridii.cogarch.kernel.timed import simulate_at_times
from gridii.cogarch.local.emulator import Emulator
from gridii.cogarch.local.region import Region, free_axes, limits
from gridii.cogarch.local.search import MOST_ROUNDS, Found, search
from gridii.cogarch.local.start import first_region
from gridii.cogarch.models.base import Parameter
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.timed_fit import timed_fit, yardstick
from gridii.cogarch.statistics.timed_scores import TimedScores
from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup import posterior
from gridii.engine.lookup.descent import least_distance
from gridii.engine.lookup.refinement import ENOUGH_POINTS, Cloud
from gridii.engine.lookup.rejection import rejection_warnings
from gridii.engine.uncertainty import Draws
from gridii.errors import EdgeWarning, GridiiWarning, IdentificationWarning, IntervalWarning
from gridii.numerics.scales import LOG


def _model_check(found: Found, observed: np.ndarray) -> tuple[float, np.ndarray]:
    """Give the p-value of the least Q in all entries, and the whitened residuals there.

    The covariance comes from few paths, so Q follows Hotelling's law and not χ².
    """
    region = found.emulator.region
    whole = Emulator(region, found.simulated, observed)
    point, distance = least_distance(whole, posterior.closest(found.cloud).point[:, None])
    degrees = len(observed) - 1 - len(region.root)
    paths = found.simulated.shape[1]
    p_value = fdtrc(degrees, paths - degrees, distance * (paths - degrees) / (degrees * (paths - 1)))
    return float(p_value), whole.residuals(point[:, None])[: len(observed), 0]


def solve(returns: np.ndarray, lengths: np.ndarray, space: Space, cube: Contents, progress: bool) -> Estimate:
    """Estimate the space's model from returns over ``lengths``, whose mean is 1. The cube gives the start."""
    check_evenness(lengths)
    statistic = filter_statistic(space.kind)
    fitted = timed_fit(statistic, returns, lengths)
    recursion = statistic.recursion(fitted)
    centred = returns - fitted.centre * lengths
    scores = TimedScores(statistic, fitted, lengths)
    observed, log_unit = posterior.without_level(scores.of_sample(centred))

    def simulate(region: Region, paths: Iterable[int]) -> np.ndarray:
        return simulate_at_times(scores, lengths, region.processes, paths)

    start = first_region(space, cube, centred / np.sqrt(yardstick(lengths)), recursion.weights())
    found = search(start, simulate, observed[: -scores.check_entries], progress)
    cloud = found.cloud
    emulator = found.emulator
    model = posterior.stationary_model(space, posterior.average(space, cloud, limits(space)[0]), cloud, log_unit)
    draws = posterior.draws(space, cloud, log_unit)
    p_value, residuals = _model_check(found, observed)
    return Estimate(
        model,
        "local",
        len(returns),
        lambda: draws,
        warnings=(
            *search_warnings(found, model.estimated(space.free_shape), draws),
            *rejection_warnings(space, p_value, dict(zip(scores.labels, residuals, strict=True)), scores.misfits),
        ),
        estimates_shape=space.free_shape,
        p_value=p_value,
        surface=partial(surface_around, space, lambda: emulator, cloud, model.driver) if len(model.axes) == 2 else None,
        mean=recursion.weighted_mean(returns, fitted.centre, lengths),
        centre=float(fitted.centre),
        fitted=fitted,
    )


_WIDE = 20  # the ratio of a 95% interval's ends from which a parameter is not pinned down
_ROUGH = 1.0  # the mean Q by which the quadratic may miss the nodes


def _loose_warnings(parameters: tuple[Parameter, ...], draws: Draws) -> Iterator[GridiiWarning]:
    ends = zip(parameters, draws.interval(0.95), strict=True)
    if loose := [part.name for part, (lower, upper) in ends if part.scale is LOG and upper > _WIDE * lower]:
        yield IdentificationWarning(
            f"The sample does not pin down {listed(loose)}: a 95% interval spans a factor of over {_WIDE}. The "
            "simulation stays near the answer, so the data may allow still more. Use a longer sample."
        )


def _limit_warnings(space: Space, cloud: Cloud) -> Iterator[GridiiWarning]:
    """Warn if the posterior is cut off where a simulation can go no further."""
    near = space.kind.near_edge
    free = free_axes(space)
    distances = np.abs(limits(space) - cloud.mean).min(axis=0)[free]
    cut = distances < near * np.sqrt(cloud.variance[free])
    found = [axis.name for axis, is_cut in zip(space.axes[free], cut, strict=True) if is_cut]
    mean_margin, margin_variance = cloud.moments(cloud.evaluation.margin)
    if mean_margin < near * np.sqrt(margin_variance):
        found.append("the weight of the tails")
    if found:
        yield EdgeWarning(
            f"The estimate is at the limit of what can be simulated, in {listed(found)}. That cuts the intervals "
            "short. Use a longer sample, another sampling interval or another driver."
        )


def search_warnings(found: Found, parameters: tuple[Parameter, ...], draws: Draws) -> Iterator[GridiiWarning]:
    """Warn of a search that did not settle, of an answer that is loose or cut off, and of rough intervals."""
    if not found.settled:
        yield IdentificationWarning(
            f"The search had not settled after {MOST_ROUNDS} rounds, so the estimate depends on where it stopped. The "
            "model may suit these data badly. Try another model or driver, or a longer sample."
        )
    yield from _loose_warnings(parameters, draws)
    yield from _limit_warnings(found.emulator.region.space, found.cloud)
    if found.cloud.effective < ENOUGH_POINTS or found.emulator.roughness > _ROUGH:
        yield IntervalWarning("The distance has an irregular shape, so the intervals are rough. Use a longer sample.")
