"""Whether a cube covers a request, and what is kept with a cube between queries."""

import math
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np

from gridii.cube.cube import Cube
from gridii.errors import CubeError
from gridii.model.drivers import Driver

LONGEST_SAMPLE = 10_000_000
_MOST_DERIVED = 24
T = TypeVar("T")


def derived(cube: Cube, key: Hashable, compute: Callable[[], T]) -> T:
    """``compute()``, kept with the cube. The entries used longest ago make room."""
    store = cube._derived
    value = store.pop(key, None)
    if value is None:
        value = compute()
        for old in list(store)[: max(len(store) - _MOST_DERIVED, 0)]:
            store.pop(old, None)
    store[key] = value
    return value


def usable_nodes(cube: Cube) -> np.ndarray:
    """Nodes at which nearly every path gave a valid statistic. Dropping more would select the paths."""

    def compute() -> np.ndarray:
        paths, mean, _ = cube._arrays
        return np.all((paths >= 0.95 * cube._grid.spec.paths) & np.isfinite(mean).all(axis=-1), axis=0)

    return derived(cube, "usable", compute)


def interpolates(cube: Cube) -> bool:
    """Whether β shifts the cube's statistic, which allows the weighted lookup between nodes."""
    return derived(cube, "interpolates", lambda: bool(cube._grid.spec.auxiliary.beta_shifts.any()))


def check_length(cube: Cube, n: int) -> None:
    lengths = cube._grid.spec.n
    extrapolates = interpolates(cube) and len(lengths) > 1 and lengths[-1] >= 1.5 * lengths[-2]
    longest = min(500 * lengths[-1], LONGEST_SAMPLE) if extrapolates else lengths[-1]
    if not lengths[0] <= n <= longest:
        remedy = "Use a longer sample" if n < lengths[0] else f"Use the last {longest:,} returns"
        if cube._location != "default":
            remedy += f", or the default cube (n from 250 to {LONGEST_SAMPLE:,})"
        raise CubeError(
            f"The sample is too {'short' if n < lengths[0] else 'long'}: it has {n:,} returns, and the cube "
            f"{cube._location} covers n from {lengths[0]:,} to {longest:,}. {remedy}, or build a cube with this n."
        )


def fixed_shape(cube: Cube, driver: Driver | None, delta: float | None) -> float | None:
    """The value on the cube's shape axis that the request fixes, or None if the shape is to be estimated.

    A driver's shape depends on the unit of time. ``driver`` is in the unit of ``delta``, or per interval without one.
    """
    grid, built = cube._grid, cube._grid.spec.delta
    first, name, shapes = grid.drivers[0], grid.names[0], grid.axes[0]
    if driver is None:
        if not grid.has_shape_axis and delta is not None and not math.isclose(delta, built, rel_tol=1e-9):
            raise CubeError(
                f"The cube {cube._location} covers delta = {built:g} alone, not {delta:g}: its driver has a fixed "
                f"shape, which at your delta would be {first.at_spacing(built / delta)}. Pass that as driver= if you "
                "mean it, leave delta out, or use the default cube."
            )
        return None if grid.has_shape_axis else first.shape
    if driver.name != first.name or driver.brownian != first.brownian:
        raise CubeError(
            f"The cube {cube._location} was built for the {first.name} driver with a Brownian share of "
            f"{first.brownian:g}, and does not cover {driver}. Build a cube for that driver."
        )
    factor = ((delta or 1.0) / built) ** driver.time_power
    shape = driver.shape * factor
    closest = float(shapes[np.argmin(np.abs(shapes - shape))])
    if math.isclose(shape, closest, rel_tol=1e-6):
        return closest
    if interpolates(cube) and shapes[0] < shape < shapes[-1]:
        return shape
    own = shapes / factor
    covered = (
        f"from {own[0]:g} to {own[-1]:g}"
        if interpolates(cube) and len(own) > 1
        else f"= {', '.join(f'{v:.7g}' for v in own)}"
    )
    raise CubeError(
        f"The cube {cube._location} covers {name} {covered}"
        + (f" at delta = {delta:g}" if delta else " per interval")
        + f", not {driver.shape:g}. Leave driver out, or build a cube for it."
    )
