"""Confirming a cube by simulating some of its nodes again. Checksums catch accidents; this also catches a forgery."""

import numpy as np

from gridii.build.environment import ENGINE
from gridii.build.kernel import simulate_nodes
from gridii.build.tasks import check_buildable
from gridii.cube.cube import Cube
from gridii.errors import CubeError

# In standard deviations of one path. Other CPUs round otherwise, and an iterated fit may then stop a step apart.
TOLERANCE = 2e-3


def recheck(cube: Cube, nodes: int, generator: np.random.Generator | None = None) -> tuple[int, float]:
    """How many nodes were compared, and the largest gap. They are drawn anew each time, so none can be prepared for."""
    grid, spec, generator = cube._grid, cube._grid.spec, generator or np.random.default_rng()
    if cube._manifest.attributes.get("engine") != ENGINE:
        raise CubeError(
            f"{cube._location} was built by a gridii that gives other numbers. Verify it with that version."
        )
    check_buildable(grid)
    shape = generator.choice(np.flatnonzero(grid.kept.any(axis=(1, 2))))  # nodes of one shape share their noise
    rows, columns = generator.permutation(np.argwhere(grid.kept[shape]))[:nodes].T
    eta, phi = grid.eta[shape, rows, columns], grid.phi[shape, rows, columns]
    moments = simulate_nodes(
        spec.auxiliary, spec.n, eta, phi, grid.drivers[shape], spec.seed, range(spec.paths), spec.delta
    )
    mean, spread = moments.mean_and_spread()
    count, stored_mean, stored_spread = (array[:, shape, rows, columns] for array in cube._arrays)
    deviation = np.sqrt(np.einsum("...ii->...i", spread) if spec.auxiliary.is_short else spread)
    scale = deviation[..., None] * deviation[..., None, :] if spec.auxiliary.is_short else spread
    pairs = (stored_mean, mean, deviation + 1e-3 * np.abs(mean)), (stored_spread, spread, 10 * scale)
    gaps = np.where(count == moments.count, 0.0, np.inf).max(axis=0)
    for stored, fresh, unit in pairs:
        gap = np.where(np.isnan(stored) & np.isnan(fresh), 0, np.nan_to_num(np.abs(stored - fresh) / unit, nan=np.inf))
        gaps = np.maximum(gaps, np.moveaxis(gap, 1, 0).reshape(len(eta), -1).max(axis=1))
    worst = int(np.argmax(gaps))
    if gaps[worst] > TOLERANCE:
        raise CubeError(
            f"The cube {cube._location} does not hold what its spec gives: {int((gaps > TOLERANCE).sum())} of "
            f"{len(eta)} nodes simulated again differ, the one at eta = {eta[worst]:g}, phi = {phi[worst]:g} by "
            f"{gaps[worst]:.2g} standard deviations. Do not use it: build it again from its spec."
        )
    return len(eta), float(gaps[worst])
