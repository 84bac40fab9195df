"""What a cube of a continuous-time GARCH model can answer."""

import math

import numpy as np

from gridii._files import PathLike
from gridii.cogarch.family import SHAPE, ProcessFamily, family_of
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import Driver
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.engine.cube.cube import Contents, Cube, contents_of
from gridii.engine.lookup.rows import LONGEST_SAMPLE, check_length
from gridii.engine.ranges.nodes import with_nodes
from gridii.engine.storage.opening import remembered_cube
from gridii.errors import CubeError


def opened(cube: PathLike | Cube) -> Contents:
    """A cube that is read once in a process."""
    return with_nodes(contents_of(remembered_cube(cube, ProcessFamily.read_spec)))


def nearest_cube(model: str) -> Contents:
    """The cube that ships for a model, or else the COGARCH(1,1)'s."""
    return opened("two-factor" if model == TwoFactor.name else "default")


def interpolates(cube: Contents) -> bool:
    """Whether the cube answers between its nodes. One of autoregressions takes the paper's lookup, which does not."""
    return cube.grid.model.statistic.is_weighted


def check_returns_length(cube: Contents, n: int) -> None:
    """Refuse a sample of n returns that the cube does not cover."""
    named = "" if family_of(cube).kind is Cogarch else "COGARCH(1,1)'s "
    other = "" if cube.location == "default" else f"the {named}default cube (n from 250 to {LONGEST_SAMPLE:,})"
    check_length(cube, n, interpolates(cube), other)


def _covered_shape(cube: Contents, driver: Driver, delta: float | None) -> float:
    """The value on the cube's axis of the shape of a driver, which is in the unit of ``delta`` or else per interval."""
    family = family_of(cube)
    own = family.driver
    if driver.name != own.name or driver.brownian != own.brownian:
        remedy = f"Give it brownian={own.brownian:g}, or build" if driver.name == own.name else "Build"
        raise CubeError(
            f"The cube {cube.location} was built for the {own.name} driver with a Brownian share of "
            f"{own.brownian:g}, and does not cover {driver}. {remedy} a cube for that driver."
        )
    shapes = cube.grid.values[SHAPE]
    factor = ((delta or 1.0) / family.delta) ** driver.time_power  # from the user's unit of time to the cube's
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
    cause = f"The cube {cube.location} covers {own.shape_name} {covered} {unit}, not {driver.shape:g}"
    raise CubeError(f"{cause}. Leave driver out, or build a cube for it.")


def family_for(
    cube: Contents, kind: type[Process], settings: dict[str, float], driver: Driver | str | None, delta: float | None
) -> ProcessFamily:
    """The cube's family, with the shape fixed if a driver is given. A ``CubeError`` says why the cube cannot answer."""
    family = family_of(cube)
    if family.kind is not kind:
        raise CubeError(f"No cube ships for the model {kind.name!r}. Leave method out, or build one and pass cube=.")
    if family.settings != settings:
        cause = f"The cube {cube.location} was built with {family.settings}, not {settings}"
        raise CubeError(f"{cause}. Leave out cube and method, or build a cube for that.")
    if isinstance(driver, Driver):
        return family.with_shape(_covered_shape(cube, driver, delta))
    if driver is not None and (driver != family.driver.name or not family.free_shape):
        cause = f"The cube {cube.location} cannot estimate the shape of the {driver} driver"
        raise CubeError(f"{cause}. Leave out cube and method, or build a cube with an axis of its shapes.")
    if not family.free_shape and delta is not None and not math.isclose(delta, family.delta, rel_tol=1e-9):
        raise CubeError(
            f"The cube {cube.location} covers delta = {family.delta:g} alone, not {delta:g}: its driver has a fixed "
            f"shape, which at your delta would be {family.driver.at_spacing(family.delta / delta)}. Pass that as "
            "driver= if you mean it, leave delta out, or use the default cube."
        )
    return family
