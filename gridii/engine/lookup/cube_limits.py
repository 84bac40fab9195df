"""Checks that a cube covers a sample's length and a driver."""

import math

import numpy as np

from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import Driver
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.grid import SHAPE
from gridii.errors import CubeError

LONGEST_SAMPLE = 10_000_000  # 500 times the default cube's longest length
_FARTHEST_REACH = 500  # times the longest length: the error that the cube adds grows with the reach
_LEAST_LEVER = 1.5  # two lengths any closer give a slope that is mostly noise


def interpolates(cube: Contents) -> bool:
    """Whether the cube answers between its nodes."""
    return cube.grid.spec.auxiliary.lookup == "weighted"


def no_usable_node(cube: Contents) -> CubeError:
    return CubeError(f"The cube {cube.location} has no usable node for this driver. Build one over a wider grid.")


def check_length(cube: Contents, n: int) -> None:
    """Refuse a sample of n returns unless n is within the cube's lengths, or within its reach beyond them."""
    lengths = cube.grid.spec.n
    extrapolates = interpolates(cube) and len(lengths) > 1 and lengths[-1] >= _LEAST_LEVER * lengths[-2]
    longest = min(_FARTHEST_REACH * lengths[-1], LONGEST_SAMPLE) if extrapolates else lengths[-1]
    if not lengths[0] <= n <= longest:
        remedy = "Use a longer sample" if n < lengths[0] else f"Use the last {longest:,} returns"
        if cube.location != "default":
            named = "" if cube.grid.kind is Cogarch else "COGARCH(1,1)'s "
            remedy += f", or the {named}default cube (n from 250 to {LONGEST_SAMPLE:,})"
        raise CubeError(
            f"The sample is too {'short' if n < lengths[0] else 'long'}: it has {n:,} returns, and the cube "
            f"{cube.location} covers n from {lengths[0]:,} to {longest:,}. {remedy}, or build a cube with this n."
        )


def fixed_shape(cube: Contents, driver: Driver | None, delta: float | None) -> float | None:
    """The value on the cube's shape axis that the request fixes, or None if the shape is to be estimated.

    A driver's shape depends on the unit of time. ``driver`` is in the unit of ``delta``, or per interval without one.
    """
    grid = cube.grid
    built = grid.spec.delta
    first = grid.drivers[0]
    shapes = grid.values[SHAPE]
    if driver is None:
        if not grid.has_shape_axis and delta is not None and not math.isclose(delta, built, rel_tol=1e-9):
            raise CubeError(
                f"The cube {cube.location} covers delta = {built:g} alone, not {delta:g}: its driver has a fixed "
                f"shape, which at your delta would be {first.at_spacing(built / delta)}. Pass that as driver= if you "
                "mean it, leave delta out, or use the default cube."
            )
        return None if grid.has_shape_axis else first.shape
    if driver.name != first.name or driver.brownian != first.brownian:
        remedy = f"Give it brownian={first.brownian:g}, or build" if driver.name == first.name else "Build"
        raise CubeError(
            f"The cube {cube.location} was built for the {first.name} driver with a Brownian share of "
            f"{first.brownian:g}, and does not cover {driver}. {remedy} a cube for that driver."
        )

    factor = ((delta or 1.0) / built) ** driver.time_power  # from the user's unit of time to the cube's
    shape = driver.shape * factor
    closest = float(shapes[np.argmin(np.abs(shapes - shape))])
    if math.isclose(shape, closest, rel_tol=1e-6):
        return closest
    if interpolates(cube) and shapes[0] < shape < shapes[-1]:
        return shape

    in_users_time = shapes / factor
    if interpolates(cube) and len(shapes) > 1:
        covered = f"from {in_users_time[0]:g} to {in_users_time[-1]:g}"
    else:
        covered = "= " + ", ".join(f"{value:.7g}" for value in in_users_time)
    unit = f"at delta = {delta:g}" if delta else "per interval"
    raise CubeError(
        f"The cube {cube.location} covers {grid.names[SHAPE]} {covered} {unit}, not {driver.shape:g}. "
        "Leave driver out, or build a cube for it."
    )
