"""Indirect inference, by whichever way serves a sample: a lookup in a cube, or else a local simulation."""

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.drivers import DRIVERS, Driver
from gridii.cogarch.models.registry import DEFAULT_MODEL, model_named
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.cogarch.paper import lookup as paper_lookup
from gridii.engine.cube.contents import Contents
from gridii.engine.cube.cube import contents_of
from gridii.engine.cube.grid import SHAPE
from gridii.engine.estimate import Estimate
from gridii.engine.lookup import lookup as weighted_lookup
from gridii.engine.lookup.cube_limits import check_length, fixed_shape, interpolates
from gridii.engine.lookup.refinement import RollingRefinement
from gridii.engine.storage.opening import remembered_cube
from gridii.errors import CubeError, ParameterError
from gridii.markets.fitting.options import FitOptions

_SHIPPED_FOR = {Cogarch.name: "default", TwoFactor.name: "two-factor"}


def nearest_cube(model: str) -> Contents:
    """The cube that ships for a model, or else the COGARCH(1,1)'s."""
    return contents_of(remembered_cube(_SHIPPED_FOR.get(model, _SHIPPED_FOR[Cogarch.name])))


def _checked_settings(kind: type[Process], speed_ratio: float | None) -> dict[str, float]:
    if speed_ratio is None:
        return {}
    for setting in kind.settings:
        if setting.name == "speed_ratio":
            return {setting.name: setting.range.checked(setting.name, speed_ratio)}
    raise ParameterError(f"The model {kind.name!r} has no speed_ratio. Choose model='two-factor', or leave it out.")


class Indirect:
    """The methods "ii", "argmin" and "local".

    ``cube`` is the user's, or else the nearest that ships. Where that cannot answer, it starts the simulation. A cube
    that the user gave is never replaced: what it cannot answer is an error.
    """

    def __init__(self, options: FitOptions, progress: bool) -> None:
        self._options = options
        self._progress = progress
        self.rolling: RollingRefinement | None = None
        if options.cube is None:
            self.kind = model_named(DEFAULT_MODEL if options.model is None else options.model)
            self.cube = nearest_cube(self.kind.name)
        else:
            self.cube = contents_of(remembered_cube(options.cube))
            self.kind = self.cube.grid.kind
            if options.model is not None and model_named(options.model) is not self.kind:
                raise ParameterError(
                    f"The cube {self.cube.location} is for the model {self.kind.name!r}, not {options.model!r}. "
                    "Leave out model, since a cube names its own, or give another cube."
                )
        self._settings = self.cube.grid.spec.model.settings | _checked_settings(self.kind, options.speed_ratio)
        self._may_simulate = options.cube is None and options.method != "argmin"
        if not self._may_simulate and not options.has_times:
            self._shape_in_cube(options.delta)  # so that a wrong request fails before any sample is seen
        if options.weight is not None and interpolates(self.cube):
            raise ParameterError("A garch cube sets its own weights. Leave weight out, or use cube='paper'.")

    @property
    def _driver(self) -> Driver:
        """The user's driver. If they gave none, or a name alone, it has the cube's Brownian share and any shape."""
        given = self._options.driver
        own = self.cube.grid.drivers[0]
        if isinstance(given, str):
            return DRIVERS[given](brownian=own.brownian)
        return given or own

    @property
    def parameter_names(self) -> list[str]:
        names = [parameter.name for parameter in self.kind.parameters]
        if self._options.fixed_driver is None and self.cube.grid.has_shape_axis:
            names.append(self._driver.shape_name)
        return names

    def _shape_in_cube(self, delta: float | None) -> float | None:
        """The driver's shape on the cube's axis, or None to estimate it. A ``CubeError`` says why the cube cannot."""
        grid = self.cube.grid
        if grid.kind is not self.kind:
            raise CubeError(
                f"No cube ships for the model {self.kind.name!r}. Leave method out, or build one with `gridii build` "
                "and pass it as cube=."
            )
        if self._settings != grid.spec.model.settings:
            raise CubeError(
                f"The cube {self.cube.location} was built with {grid.spec.model.settings}, not {self._settings}. "
                "Leave out cube and method, or build a cube for that."
            )
        name = self._options.driver
        if isinstance(name, str) and (name != grid.drivers[0].name or not grid.has_shape_axis):
            raise CubeError(
                f"The cube {self.cube.location} cannot estimate the shape of the {name} driver. Leave out cube and "
                "method, or build a cube with an axis of its shapes."
            )
        return fixed_shape(self.cube, self._options.fixed_driver, delta)

    def simulates(self, delta: float | None) -> bool:
        """Whether a sample at this equal spacing is fitted by simulation."""
        if not self._may_simulate:
            return False
        try:
            self._shape_in_cube(delta)
        except CubeError:
            return True
        return self._options.method == "local"

    def check_length(self, n: int) -> None:
        check_length(self.cube, n)

    def __call__(self, returns: np.ndarray, delta: float | None, lengths: np.ndarray | None) -> Estimate:
        """Fit returns at the spacing ``delta``, or over ``lengths`` in that unit if those are unequal."""
        self.check_length(len(returns))
        if lengths is None and not self.simulates(delta):
            return self._look_up(returns, self._shape_in_cube(delta))
        if not self._may_simulate:
            raise CubeError(
                f"The cube {self.cube.location} is for equal spacing, and these times are unequal. Leave out cube, and "
                "the fit simulates on these times."
            )
        return self._simulate(returns, delta or 1.0, np.ones(len(returns)) if lengths is None else lengths)

    def _look_up(self, returns: np.ndarray, shape: float | None) -> Estimate:
        method = self._options.method
        if interpolates(self.cube):
            return weighted_lookup.solve(returns, self.cube, shape, method, self.rolling)
        position = None if shape is None else int(np.searchsorted(self.cube.grid.values[SHAPE], shape))
        return paper_lookup.solve(returns, self.cube, position, self._options.weight, method)

    def _simulate(self, returns: np.ndarray, delta: float, lengths: np.ndarray) -> Estimate:
        from gridii.cogarch.local.solve import solve
        from gridii.cogarch.local.start import local_space

        free_shape = self._options.fixed_driver is None
        driver = self._driver if free_shape else self._driver.at_spacing(delta)
        space = local_space(self.kind, self.cube, driver, free_shape, self._settings)
        return solve(returns, lengths, space, self.cube, self._progress)
