"""Confirming a cube by simulating some of its nodes again. Checksums catch accidents; this also catches a forgery."""

import math
from collections.abc import Iterable

import numpy as np

from gridii.auxiliary.filtered import FilterStatistic
from gridii.builder.environment import ENGINE
from gridii.builder.tasks import check_buildable
from gridii.cube.contents import Contents
from gridii.cube.grid import SHAPE
from gridii.errors import CubeError
from gridii.kernel.nodes import simulate_nodes

# In standard deviations of one path. Other CPUs round otherwise, and an iterated fit may then stop a step apart.
TOLERANCE = 2e-3
_ROUNDING = 1e-3  # of a mean, added to its deviation: float32 cannot hold a mean with next to no spread more closely
_SPREAD_ALLOWANCE = 10  # one path that stops a step apart moves a covariance more than it moves a mean
# At a few nodes, rounding sends some paths' fits to another optimum. The means then differ as if those paths had been
# drawn anew, and so by no more than a few Monte Carlo errors.
_STRAY_SHARE, _STRAY_ERRORS = 1 / 3, 6.0


def _deviation(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    return np.sqrt(spread if spread.ndim == mean.ndim else np.einsum("...ii->...i", spread))


def _worst(stored: np.ndarray, fresh: np.ndarray, unit: np.ndarray) -> np.ndarray:
    gap = np.where(np.isnan(stored) & np.isnan(fresh), 0, np.nan_to_num(np.abs(stored - fresh) / unit, nan=np.inf))
    return np.moveaxis(gap, 1, 0).reshape(gap.shape[1], -1).max(axis=1)


def gaps(stored: Iterable[np.ndarray], fresh: Iterable[np.ndarray]) -> np.ndarray:
    """Each node's largest gap in standard deviations, from two sets of count, mean and spread, each (n, node, ...)."""
    (stored_count, stored_mean, stored_spread), (count, mean, spread) = stored, fresh
    deviation = _deviation(mean, spread)
    scale = spread if spread.ndim == mean.ndim else deviation[..., None] * deviation[..., None, :]
    of_means = _worst(stored_mean, mean, deviation + _ROUNDING * np.abs(mean))
    of_spreads = _worst(stored_spread, spread, _SPREAD_ALLOWANCE * scale)
    return np.where((stored_count == count).all(axis=0), np.maximum(of_means, of_spreads), np.inf)


def _are_strays(found: np.ndarray, stored: list[np.ndarray], fresh: list[np.ndarray], paths: int) -> bool:
    if np.isinf(found).any() or (found > TOLERANCE).sum() > math.ceil(_STRAY_SHARE * len(found)):
        return False
    unit = np.maximum(_deviation(*stored[1:]), _deviation(*fresh[1:])) + _ROUNDING * np.abs(fresh[1])
    return bool(_worst(stored[1], fresh[1], unit).max() < _STRAY_ERRORS / math.sqrt(paths))


def recheck(cube: Contents, nodes: int, generator: np.random.Generator | None = None) -> np.ndarray:
    """The gap of each node compared. They are drawn anew each time, so none can be prepared for."""
    grid, spec, generator = cube.grid, cube.grid.spec, generator or np.random.default_rng()
    if cube.attributes.get("engine") != ENGINE:
        raise CubeError(f"{cube.location} was built by a gridii that gives other numbers. Verify it with that version.")
    check_buildable(grid)
    kept = np.argwhere(grid.kept)
    shape = generator.choice(np.unique(kept[:, SHAPE]))  # nodes of one shape share their noise
    chosen = generator.permutation(kept[kept[:, SHAPE] == shape])[:nodes]
    tally = simulate_nodes(spec.auxiliary, spec.n, grid.processes(chosen), spec.seed, range(spec.paths), spec.delta)
    stored, fresh = [array[:, *chosen.T] for array in cube.arrays], [tally.count, *tally.mean_and_spread()]
    found = gaps(stored, fresh)
    worst, is_iterated = int(np.argmax(found)), isinstance(spec.auxiliary, FilterStatistic)
    if found[worst] > TOLERANCE and not (is_iterated and _are_strays(found, stored, fresh, spec.paths)):
        place = ", ".join(f"{name} = {values[*chosen[worst]]:g}" for name, values in grid.parameters.items())
        raise CubeError(
            f"The cube {cube.location} does not hold what its spec gives: {int((found > TOLERANCE).sum())} of "
            f"{len(chosen)} nodes simulated again differ, the one at {place} by "
            f"{found[worst]:.2g} standard deviations. Do not use it: build it again from its spec."
        )
    return found
