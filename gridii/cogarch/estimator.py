"""Returns → an estimate, by the chosen method, from a cube where one can answer."""

import math
from dataclasses import replace

import numpy as np

from gridii._files import PathLike
from gridii._lengths import are_unit
from gridii.cogarch.classical.paper import by_nearest_node
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.family import SHAPE, ProcessFamily, family_of
from gridii.cogarch.methods import METHODS, Request
from gridii.cogarch.models.base import Process, ProcessParameter, estimated
from gridii.cogarch.models.drivers import DRIVERS, Driver, VarianceGamma
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.models.registry import DEFAULT_MODEL, model_named
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.cogarch.statistics import YuleWalker
from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.engine.cube.cube import Contents, Cube, contents_of
from gridii.engine.estimate import checked_values, in_own_units
from gridii.engine.lookup.cube_lookup import look_up
from gridii.engine.lookup.prior import Prior
from gridii.engine.lookup.rows import LONGEST_SAMPLE, check_length
from gridii.engine.ranges.nodes import with_nodes
from gridii.engine.storage.opening import remembered_cube
from gridii.errors import AssumedDriverWarning, CubeError, ParameterError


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
        cause = f"was built for the {own.name} driver with a Brownian share of {own.brownian:g}, and does not cover"
        raise CubeError(f"The cube {cube.location} {cause} {driver}. {remedy} a cube for that driver.")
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
        cause = f"The cube {cube.location} covers delta = {family.delta:g} alone, not {delta:g}"
        shape = f"a fixed shape, which at your delta would be {family.driver.at_spacing(family.delta / delta)}"
        remedy = "Pass that as driver= if you mean it, leave delta out, or use the default cube"
        raise CubeError(f"{cause}: its driver has {shape}. {remedy}.")
    return family


_FEWEST_CLASSICAL = 100  # returns
_FEWEST_TO_JUDGE = 30  # enough to tell returns from prices; a cube then has its own limit


def _checked_settings(kind: type[Process], speed_ratio: float | None) -> dict[str, float]:
    if speed_ratio is None:
        return {}
    if "speed_ratio" not in kind.settings:
        raise ParameterError(f"The model {kind.name!r} has no speed_ratio. Choose model='two-factor', or leave it out.")
    return {"speed_ratio": kind.settings["speed_ratio"].checked("speed_ratio", speed_ratio)}


class Estimator:
    """A request with its method and its open cube, which can be applied to many samples.

    The cube is the user's, or else the nearest that ships. Where that cannot answer, it starts a simulation. A cube
    that the user gave is never replaced: what it cannot answer is an error. A classical method has no cube.
    """

    def __init__(self, request: Request, progress: bool = False) -> None:
        self._request = request
        self._method = METHODS[request.method]
        self._progress = progress
        self._may_simulate = self._method.simulates and request.cube is None
        self._cube: Contents | None = None
        self.kind = model_named(DEFAULT_MODEL if request.model is None else request.model)
        if not self._method.classical:
            self._open_cube()
        elif self.kind is not Cogarch:
            raise ParameterError(f"The method {request.method!r} cannot fit the model {request.model!r}. Leave it out.")
        elif request.speed_ratio is not None:
            raise ParameterError("The COGARCH(1,1) has no speed_ratio. Leave it out.")
        self._fixed = {} if request.fixed is None else checked_values(request.fixed, self.parameters)
        if request.prior is not None:
            Prior(request.prior, [own.name for own in self.parameters], self._fixed)  # which checks it

    def _open_cube(self) -> None:
        """Open the cube, and refuse what it could answer for no sample."""
        request = self._request
        self._cube = cube = nearest_cube(self.kind.name) if request.cube is None else opened(request.cube)
        family = family_of(cube)
        if request.cube is not None:
            if request.model is not None and self.kind is not family.kind:
                cause = f"The cube {cube.location} is for the model {family.kind.name!r}, not {request.model!r}"
                raise ParameterError(f"{cause}. Leave out model, since a cube names its own, or give another cube.")
            self.kind = family.kind
        self._settings = family.settings | _checked_settings(self.kind, request.speed_ratio)
        if not request.has_times:
            self._served(cube, request.delta)
        if (request.fixed is not None or request.prior is not None) and not interpolates(cube):
            raise ParameterError("An autoregressive cube takes no fixed and no prior. Leave out cube.")
        if request.weight is not None and interpolates(cube):
            raise ParameterError("A garch cube sets its own weights. Leave weight out, or use cube='paper'.")

    def _served(self, cube: Contents, delta: float | None) -> ProcessFamily | None:
        """The cube's family as the request fixes it at this equal spacing, or None if a simulation stands in."""
        if not self._method.looks_up:
            return None
        try:
            return family_for(cube, self.kind, self._settings, self._request.driver, delta)
        except CubeError:
            if self._may_simulate:
                return None
            raise

    @property
    def cube(self) -> Contents | None:
        """The cube that answers at the request's equal spacing, if one does."""
        if self._cube and self._may_simulate and not self._served(self._cube, self._request.delta):
            return None
        return self._cube

    @property
    def simulates(self) -> bool:
        """Whether a sample at the request's equal spacing is fitted by simulation."""
        return self._may_simulate and self.cube is None

    @property
    def centres(self) -> bool:
        """Whether the method finds the returns' centre. The others take their mean to be 0."""
        return self._cube is not None and interpolates(self._cube)

    def _driver(self, cube: Contents) -> Driver:
        """The user's driver. If they gave none, or a name alone, it has the cube's Brownian share and any shape."""
        given = self._request.driver
        own = family_of(cube).driver
        return DRIVERS[given](brownian=own.brownian) if isinstance(given, str) else given or own

    @property
    def parameters(self) -> tuple[ProcessParameter, ...]:
        """What its estimates report."""
        if self._cube and self._request.fixed_driver is None and family_of(self._cube).free_shape:
            return estimated(self.kind, self._driver(self._cube))
        return estimated(self.kind, None)

    def fewest_returns(self, n: int) -> int:
        """The length to ask of a sample that has n returns."""
        if self._cube:  # a very short one is told the length that will do
            return self._cube.grid.spec.n[0] if n < _FEWEST_TO_JUDGE else _FEWEST_TO_JUDGE
        lagged = YuleWalker(self._request.lags).shortest_sample if "order" in self._method.options else 0
        return max(_FEWEST_CLASSICAL, lagged)

    def check_length(self, n: int) -> None:
        """Refuse a length that the cube does not cover."""
        if self._cube:
            check_returns_length(self._cube, n)

    def __call__(
        self, returns: np.ndarray, delta: float | None, lengths: np.ndarray
    ) -> tuple[ProcessEstimate, FilterFit | None]:
        """Fit returns over ``lengths``, which count intervals of the length ``delta``.

        It gives the estimate per interval, and the model's filter if the method fitted that.
        """
        request = self._request
        cube = self._cube
        if cube is None:
            return self._classical(returns, delta or 1.0, lengths), None
        self.check_length(len(returns))
        constrained = self.parameters if self._fixed or request.prior is not None else ()
        units = {own.name: 1 / (delta or 1.0) ** own.time_power for own in constrained}
        prior = None if request.prior is None else Prior(request.prior, list(units), self._fixed, units)
        fixed = in_own_units(self._fixed, units)
        if are_unit(lengths) and (family := self._served(cube, delta)):
            statistic = family.statistic
            if not isinstance(statistic, FilterStatistic):
                return by_nearest_node(returns, cube, family, request.weight, request.method), None
            fitted = statistic.fit(returns)
            entries = statistic.of_fit(fitted)
            found = look_up(cube, entries, len(returns), family, request.method, fixed, prior)
            return ProcessEstimate.weighted(family, found), fitted
        if not self._may_simulate:
            cause = f"The cube {cube.location} is for equal spacing, and these times are unequal"
            raise CubeError(f"{cause}. Leave out cube, and the fit simulates on these times.")
        from gridii.cogarch.local import solve

        free_shape = request.fixed_driver is None
        driver = self._driver(cube) if free_shape else self._driver(cube).at_spacing(delta or 1.0)
        family = replace(family_of(cube), kind=self.kind, driver=driver, free_shape=free_shape, settings=self._settings)
        return solve(returns, lengths, cube, family, fixed, prior, self._progress)

    def _classical(self, returns: np.ndarray, delta: float, lengths: np.ndarray) -> ProcessEstimate:
        request = self._request
        method = self._method
        assert method.classical
        arguments = {"order": request.lags, "weight": request.weight, "times": lengths}
        taken = [arguments[name] for name in method.options if name in arguments]
        if given := request.fixed_driver:
            return method.classical(returns, given.at_spacing(delta), *taken)
        depends = "The estimate depends" if method.rests_on_driver else "Moments and risk measures depend"
        text = f"No driver was given, so {VarianceGamma()} is assumed per interval. {depends} on that: pass driver=."
        return method.classical(returns, VarianceGamma(), *taken).with_warnings(AssumedDriverWarning(text))
