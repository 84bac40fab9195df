"""Moving the region to the posterior, round by round, on few paths. The last region then gets many."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gridii._progress import progress_bar
from gridii.cogarch.local.emulator import Emulator
from gridii.cogarch.local.region import Region, free_axes, limits
from gridii.engine.lookup.posterior import Observed, Posterior
from gridii.engine.lookup.refinement import Cloud, refine_around
from gridii.engine.lookup.restriction import Restriction
from gridii.errors import EstimationError

PATHS = 192  # they add 0.3% to a standard error, and give it to 5%
MOST_ROUNDS = 12
_SCOUT_PATHS_PER_ENTRY = 5
_MOST_GROWTH = 1.25  # of a radius in one round. Freer nodes drift to where the parameters are not identified
_MOST_SHRINKING = 0.5
_SETTLED_SHIFT = 1.0  # in radii
_SLOW = 3.0  # seconds, after which the progress is shown

# It takes a number of paths and what to call after each, and gives the statistic as (entry, path, node).
Simulator = Callable[[Region, int, Callable[[], object]], np.ndarray]


class Found(NamedTuple):
    """The last round of a search."""

    simulated: np.ndarray
    emulator: Emulator
    posterior: Posterior  # without any parameter fixed
    settled: bool  # whether the region had stopped moving


def _posterior(region: Region, simulated: np.ndarray, observed: Observed) -> tuple[Emulator, Posterior]:
    try:
        emulator = Emulator(region, simulated, observed.estimating)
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


def _is_near(region: Region, point: np.ndarray) -> bool:
    return bool(np.linalg.norm(region.standardised(point[:, None])) < _SETTLED_SHIFT)


def _meeting(region: Region, fixed: Mapping[str, float]) -> Region:
    """The same region, moved to where the ``fixed`` parameters have their values."""
    family = region.family

    def terms_at(points: np.ndarray) -> Any:
        terms = [family.kind.tabulated(family.point(point), family.driver_at(point)) for point in points.T]
        return SimpleNamespace(tabulated=np.array(terms).T)  # all that a constraint reads of the laws

    restriction = Restriction(family, fixed, terms_at, limits(family), region.centre)
    centre = restriction.completed(region.centre[:, None])[0][:, 0]
    return Region(family, Region.around(family, centre, region.covariance).centre, region.root)


def search(
    region: Region, simulate: Simulator, observed: Observed, fixed: Mapping[str, float], progress: bool
) -> Found:
    """Find the posterior from a first region. With ``fixed`` parameters it follows theirs, and keeps its size."""
    scouts = _SCOUT_PATHS_PER_ENTRY * len(observed.estimating)
    region = _meeting(region, fixed) if fixed else region
    with progress_bar("Simulating", PATHS, progress, after=_SLOW) as bar:
        for _ in range(MOST_ROUNDS):
            bar.total += scouts
            emulator, posterior = _posterior(region, simulate(region, scouts, bar.update), observed)
            earlier = region
            if fixed:
                region = Region(region.family, posterior.restricted(fixed, emulator)[0].cloud.mean, region.root)
            else:
                region = _moved(earlier, posterior.cloud)
            if settled := _is_near(earlier, region.centre):
                break
        simulated = simulate(region, PATHS, bar.update)
    return Found(simulated, *_posterior(region, simulated, observed), settled)
