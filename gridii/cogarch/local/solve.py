"""Returns over any lengths → an estimate by local simulation, and the reasons to doubt it."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from gridii._lengths import check_evenness
from gridii._text import listed
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.kernel.timed import simulate_at_times
from gridii.cogarch.local.emulator import Emulator
from gridii.cogarch.local.region import Region
from gridii.cogarch.local.search import MOST_ROUNDS, Found, search
from gridii.cogarch.local.start import check_shape, first_region, local_family
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.cogarch.statistics.timed_fit import TimedFitter, yardstick
from gridii.cogarch.statistics.timed_scores import TimedScores
from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.likelihood import Likelihood
from gridii.engine.lookup.posterior import ROUGH, Observed, Posterior
from gridii.errors import EdgeWarning, GridiiWarning, IdentificationWarning, IntervalWarning
from gridii.numerics.scales import LOG

_WIDE = 20  # the ratio of a 95% interval's ends from which a parameter is not pinned down
_ROUGH = 1.0  # the mean Q by which the quadratic may miss the nodes


def _search_warnings(found: Found, posterior: Posterior, estimate: Estimate) -> Iterator[GridiiWarning]:
    """Warn of a search that did not settle, of an answer that is loose or cut off, and of rough intervals."""
    if not found.settled:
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
    if posterior.is_rough or found.emulator.roughness > _ROUGH:
        yield IntervalWarning(ROUGH)


def solve(
    returns: np.ndarray,
    lengths: np.ndarray,
    cube: Contents,
    kind: type[Process],
    driver: Driver,
    free_shape: bool,
    settings: dict[str, float],
    fixed: Mapping[str, float],
    progress: bool,
) -> tuple[ProcessEstimate, FilterFit]:
    """Estimate a model from returns over ``lengths``, which are about 1, and give its fitted filter too.

    The cube gives the start. ``driver`` is per interval, and its shape counts only if that is not free.
    """
    if not free_shape:
        check_shape(driver)
    check_evenness(lengths)
    statistic = filter_statistic(kind)
    fitted = TimedFitter(statistic, lengths).fit(returns)
    centred = returns - fitted.centre * lengths
    scores = TimedScores(statistic, fitted, lengths)
    family = local_family(cube, kind, scores, driver, free_shape, settings)
    observed = Observed.of(family, scores.of_sample(centred), len(returns))

    def simulate(region: Region, paths: int, on_path: Callable[[], object]) -> np.ndarray:
        return simulate_at_times(scores, lengths, region.processes, paths, on_path)

    start = first_region(family, cube, centred / np.sqrt(yardstick(lengths)), statistic.recursion(fitted).weights())
    found = search(start, simulate, observed, fixed, progress)
    whole: Likelihood = Emulator(found.emulator.region, found.simulated, observed.entries)
    posterior = dataclasses.replace(found.posterior, laws=whole.laws)
    if fixed:
        posterior, whole = posterior.restricted(fixed, whole)
    estimate = posterior.estimate("local", whole)
    warnings = (*_search_warnings(found, posterior, estimate), *estimate.warnings)
    return ProcessEstimate.weighted(family, dataclasses.replace(estimate, warnings=warnings), posterior), fitted
