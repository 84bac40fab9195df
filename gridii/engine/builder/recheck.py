"""Confirming a cube by simulating some of its nodes again. Checksums catch accidents; this also catches a forgery."""

import math
from collections.abc import Iterable

import numpy as np

from gridii._text import place_text
from gridii.engine.builder.tasks import ENGINE, Task, check_buildable
from gridii.engine.cube.arrays import Arrays
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import Grid
from gridii.engine.cube.spec import Spec
from gridii.errors import CubeError

# In standard deviations of one path. Other CPUs round otherwise, and an iterated fit may then stop a step apart.
TOLERANCE = 2e-3
_ROUNDING = 1e-3  # of a mean, added to its deviation: float32 cannot hold a mean with next to no spread more closely
_SPREAD_ALLOWANCE = 10  # one path that stops a step apart moves a covariance more than it moves a mean
# At a few nodes, rounding sends some paths' fits to another optimum. The means then differ as if those paths had been
# drawn anew, and so by no more than a few Monte Carlo errors.
_STRAY_SHARE = 1 / 3  # of the nodes compared
_STRAY_ERRORS = 6.0


def _holds_variances(arrays: Arrays) -> bool:
    return arrays.spread.ndim == arrays.mean.ndim


def _deviation(arrays: Arrays) -> np.ndarray:
    """The standard deviation of each entry of the statistic across paths."""
    return np.sqrt(arrays.spread if _holds_variances(arrays) else np.einsum("...ii->...i", arrays.spread))


def _largest_gap(stored: np.ndarray, fresh: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Each node's largest |stored − fresh| / unit. A NaN is equal to a NaN, and infinitely far from a number."""
    gap = np.nan_to_num(np.abs(stored - fresh) / unit, nan=np.inf)
    gap = np.where(np.isnan(stored) & np.isnan(fresh), 0, gap)
    return gap.max(axis=(0, *range(2, gap.ndim)))


def gaps(stored: Iterable[np.ndarray], fresh: Iterable[np.ndarray]) -> np.ndarray:
    """Each node's largest gap between two simulations, in standard deviations of one path.

    Each simulation is a count, a mean and a spread, all (n, node, ...). Where the counts differ the gap is infinite.
    """
    stored, fresh = Arrays(*stored), Arrays(*fresh)
    deviation = _deviation(fresh)
    spread_unit = fresh.spread if _holds_variances(fresh) else deviation[..., None] * deviation[..., None, :]
    of_means = _largest_gap(stored.mean, fresh.mean, deviation + _ROUNDING * np.abs(fresh.mean))
    of_spreads = _largest_gap(stored.spread, fresh.spread, _SPREAD_ALLOWANCE * spread_unit)
    return np.where((stored.paths == fresh.paths).all(axis=0), np.maximum(of_means, of_spreads), np.inf)


def _are_strays(node_gaps: np.ndarray, stored: Arrays, fresh: Arrays, paths: int) -> bool:
    """Whether the nodes beyond the tolerance are few, and their means within a few Monte Carlo errors, σ / √paths."""
    if np.isinf(node_gaps).any() or (node_gaps > TOLERANCE).sum() > math.ceil(_STRAY_SHARE * len(node_gaps)):
        return False
    unit = np.maximum(_deviation(stored), _deviation(fresh)) + _ROUNDING * np.abs(fresh.mean)
    return bool(_largest_gap(stored.mean, fresh.mean, unit).max() < _STRAY_ERRORS / math.sqrt(paths))


def _random_nodes(grid: Grid, count: int, generator: np.random.Generator) -> np.ndarray:
    """The indices (node, axis) of up to ``count`` kept nodes that share their noise."""
    kept = np.argwhere(grid.kept)
    for k, axis in enumerate(grid.axes):
        if axis.own_noise:
            kept = kept[kept[:, k] == generator.choice(np.unique(kept[:, k]))]
    return generator.permutation(kept)[:count]


def recheck(
    cube: Contents, nodes: int, generator: np.random.Generator | None = None, spec: Spec | None = None
) -> np.ndarray:
    """Simulate some nodes again and return their ``gaps``, or raise an error if rounding cannot explain those.

    The nodes are drawn anew each time, so none can be prepared for. ``spec`` is the cube's with a model that can
    simulate, if its own cannot.
    """
    grid = Grid(spec) if spec else cube.grid
    if cube.attributes.get("engine") != ENGINE:
        raise CubeError(f"{cube.location} was built by a gridii that gives other numbers. Verify it with that version.")
    check_buildable(grid)
    chosen = _random_nodes(grid, nodes, generator or np.random.default_rng())
    tally = Task.at(grid, chosen, range(grid.spec.paths)).run()
    fresh = Arrays(tally.count, *tally.mean_and_spread())
    stored = Arrays(*(array[:, *chosen.T] for array in cube.arrays))
    node_gaps = gaps(stored, fresh)
    worst = int(np.argmax(node_gaps))
    may_stray = grid.model.statistic.is_iterated
    if node_gaps[worst] > TOLERANCE and not (may_stray and _are_strays(node_gaps, stored, fresh, grid.spec.paths)):
        place = place_text({name: values[*chosen[worst]] for name, values in grid.parameters.items()})
        raise CubeError(
            f"The cube {cube.location} does not hold what its spec gives: {int((node_gaps > TOLERANCE).sum())} of "
            f"{len(chosen)} nodes simulated again differ, the one at {place} by "
            f"{node_gaps[worst]:.2g} standard deviations. Do not use it: build it again from its spec."
        )
    return node_gaps
