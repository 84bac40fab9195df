"""A fitted continuous-time GARCH process, and the distance around it."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from gridii.cogarch.family import ProcessFamily
from gridii.cogarch.models.base import Process, ProcessParameter, estimated
from gridii.cogarch.models.drivers import Driver
from gridii.engine.estimate import Estimate
from gridii.engine.lookup.posterior import Posterior
from gridii.errors import ParameterError

_REACH = 4.5  # standard deviations, which is where the plot's last contour lies
_SHAPES = 31  # values of the driver's shape, over which Q is minimised
_MESH = 48  # points along each side, enough for smooth contours


class Surface(NamedTuple):
    """The distance from the sample over a mesh of (η, φ), at the best β and shape.

    NaN marks points left out. A model with further parameters has no surface.
    """

    eta: np.ndarray
    phi: np.ndarray
    distance: np.ndarray


def _surface_around(family: ProcessFamily, posterior: Posterior, driver: Driver) -> Surface:
    """Q at the best shape for each point of a mesh around the cloud. ``driver`` is the estimate's, per interval."""
    driver = driver.at_spacing(1 / family.delta)
    likelihood = posterior.likelihood()
    cloud = posterior.cloud
    reach = _REACH * np.sqrt(cloud.variance)
    counts = (_SHAPES, _MESH, _MESH)
    log_shapes, *sides = (
        np.linspace(max(lowest, middle - half), min(highest, middle + half), count if highest > lowest else 1)
        for (lowest, highest), middle, half, count in zip(likelihood.box.T, cloud.mean, reach, counts, strict=True)
    )
    mesh = family.kind.on_axes(family.point([None, *np.meshgrid(*sides, indexing="ij")]), driver)
    least = np.full(_MESH**2, np.inf)
    for log_shape in log_shapes:
        moved = mesh.replaced(driver=driver.with_shape(math.exp(log_shape)))
        with np.errstate(invalid="ignore", divide="ignore"):  # at this shape a point may not be stationary
            points = [axis.scale.forward(moved.along(axis.name)).ravel() for axis in family.axes[1:]]
        least = np.minimum(least, likelihood(np.array([np.full(len(least), log_shape), *points])).distance)
    _, eta, phi = mesh.at_spacing(family.delta).values.values()
    return Surface(eta, phi, np.where(least < np.inf, least, np.nan).reshape(_MESH, _MESH))


@dataclass(frozen=True, eq=False)
class ProcessEstimate(Estimate):
    """An estimate whose parameters are those of a process, and of its driver if the shape is estimated.

    The estimators work per sampling interval. In the user's unit of time an interval has the length ``delta``.
    """

    parameters: tuple[ProcessParameter, ...]
    model: Process = dataclasses.field(kw_only=True)
    delta: float = 1.0
    surface: Callable[[], Surface] | None = None

    @classmethod
    def of(cls, model: Process, method: str, n: int, find: Callable, warnings: tuple = (), **others: Any) -> Self:
        """Make the estimate that is this process. ``find`` gives its uncertainty."""
        parameters = estimated(type(model), model.driver if others.pop("estimates_shape", False) else None)
        values = model.values | {model.driver.shape_name: model.driver.shape}
        point = np.array([values[parameter.name] for parameter in parameters])
        return cls(parameters, point, method, n, find, warnings, model=model, **others)

    @classmethod
    def weighted(cls, family: ProcessFamily, estimate: Estimate) -> Self:
        """Give the engine's estimate its process, and its surface if the model has two axes."""
        point, posterior = estimate.point, estimate.posterior
        model = family.process(point)
        try:
            model.require_stationary()
        except ParameterError:  # the mean of stationary points need not be one
            point = posterior.values(posterior.closest())
            model = family.process(point)
        has_surface = len(model.axes) == 2 and not estimate.fixed
        surface = partial(_surface_around, family, posterior, model.driver) if has_surface else None
        fields = {field.name: getattr(estimate, field.name) for field in dataclasses.fields(Estimate)}
        fields["point"] = point
        return cls(**fields, model=model, surface=surface)

    def rescaled(self, variance: float) -> Self:
        """The estimate for returns whose variance is so many times as large, which multiplies β alone.

        No sample has given it, so it has no statistic to compare or to test.
        """
        factors = np.where(np.array(self.names) == "beta", variance, 1.0)
        uncertainty = self.uncertainty if isinstance(self.uncertainty, str) else self.uncertainty.times(factors)
        model = dataclasses.replace(self.model, beta=variance * self.model.beta)
        changes: dict[str, Any] = {"point": self.point * factors, "find_uncertainty": lambda: uncertainty}
        return dataclasses.replace(self, **changes, model=model, compare=None, test=None, posterior=None)

    @property
    def estimates_shape(self) -> bool:
        return len(self.parameters) > len(self.model.parameters)

    @cached_property
    def units(self) -> np.ndarray:
        """The factor that takes each parameter from one interval to the user's unit of time."""
        return 1 / self.delta ** np.array([parameter.time_power for parameter in self.parameters], float)
