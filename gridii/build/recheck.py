"""Confirming a cube by simulating some of its nodes again. Checksums catch accidents; this also catches a forgery."""

import numpy as np

from gridii.build.environment import ENGINE
from gridii.build.kernel import simulate_nodes
from gridii.build.tasks import check_buildable
from gridii.cube.contents import Contents
from gridii.cube.grid import SHAPE
from gridii.errors import CubeError

# In standard deviations of one path. Other CPUs round otherwise, and an iterated fit may then stop a step apart.
TOLERANCE = 2e-3
_ROUNDING = 1e-3  # of a mean, added to its deviation: float32 cannot hold a mean with next to no spread more closely
_SPREAD_ALLOWANCE = 10  # one path that stops a step apart moves a covariance more than it moves a mean


def recheck(cube: Contents, nodes: int, generator: np.random.Generator | None = None) -> tuple[int, float]:
    """How many nodes were compared, and the largest gap. They are drawn anew each time, so none can be prepared for."""
    grid, spec, generator = cube.grid, cube.grid.spec, generator or np.random.default_rng()
    if cube.attributes.get("engine") != ENGINE:
        raise CubeError(f"{cube.location} was built by a gridii that gives other numbers. Verify it with that version.")
    check_buildable(grid)
    kept = np.argwhere(grid.kept)
    shape = generator.choice(np.unique(kept[:, SHAPE]))  # nodes of one shape share their noise
    chosen = generator.permutation(kept[kept[:, SHAPE] == shape])[:nodes]
    tally = simulate_nodes(spec.auxiliary, spec.n, grid.processes(chosen), spec.seed, range(spec.paths), spec.delta)
    mean, spread = tally.mean_and_spread()
    count, stored_mean, stored_spread = (array[:, *chosen.T] for array in cube.arrays)
    full = spec.auxiliary.keeps_covariance
    deviation = np.sqrt(np.einsum("...ii->...i", spread) if full else spread)
    scale = deviation[..., None] * deviation[..., None, :] if full else spread
    units = deviation + _ROUNDING * np.abs(mean), _SPREAD_ALLOWANCE * scale
    pairs = zip((stored_mean, stored_spread), (mean, spread), units, strict=True)
    gaps = np.where(count == tally.count, 0.0, np.inf).max(axis=0)
    for stored, fresh, unit in pairs:
        gap = np.where(np.isnan(stored) & np.isnan(fresh), 0, np.nan_to_num(np.abs(stored - fresh) / unit, nan=np.inf))
        gaps = np.maximum(gaps, np.moveaxis(gap, 1, 0).reshape(len(chosen), -1).max(axis=1))
    worst = int(np.argmax(gaps))
    if gaps[worst] > TOLERANCE:
        place = ", ".join(f"{name} = {values[*chosen[worst]]:g}" for name, values in grid.parameters.items())
        raise CubeError(
            f"The cube {cube.location} does not hold what its spec gives: {int((gaps > TOLERANCE).sum())} of "
            f"{len(chosen)} nodes simulated again differ, the one at {place} by "
            f"{gaps[worst]:.2g} standard deviations. Do not use it: build it again from its spec."
        )
    return len(chosen), float(gaps[worst])
