"""Returns over any lengths → an estimate by local simulation."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy.special import fdtrc

from gridii._times import check_evenness
from gridii.cogarch.family import Space
from gridii.cogarch.kernel.timed import simulate_at_times
from gridii.cogarch.local.doubts import search_warnings
from gridii.cogarch.local.emulator import Emulator
from gridii.cogarch.local.region import Region, limits
from gridii.cogarch.local.search import Found, search
from gridii.cogarch.local.start import first_region
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.timed_fit import timed_fit, yardstick
from gridii.cogarch.statistics.timed_scores import TimedScores
from gridii.cogarch.surface import surface_around
from gridii.engine.cube.contents import Contents
from gridii.engine.estimate import Estimate
from gridii.engine.lookup import posterior
from gridii.engine.lookup.descent import least_distance
from gridii.engine.lookup.rejection import rejection_warnings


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
        doubts=(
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
