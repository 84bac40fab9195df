"""What every estimator gives: the fitted model, how sure it is, and how it was found."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridii.cogarch.models.base import Parameter, Process
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.engine.uncertainty import Uncertainty
from gridii.errors import GridiiWarning
from gridii.markets.clock.base import Clock
from gridii.markets.series.intraday import DailyPattern
from gridii.markets.series.proxy import VarianceProxy


class Surface(NamedTuple):
    """The distance from the sample over a mesh of (η, φ), at the best β and shape.

    NaN marks points left out. A model with further parameters has no surface.
    """

    eta: np.ndarray
    phi: np.ndarray
    distance: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model with its uncertainty.

    The fields are per sampling interval, as the estimators work. ``values``, ``covariance`` and ``interval`` are in the
    user's unit of time, in which an interval has the length ``delta``.
    """

    model: Process
    method: str
    n: int
    find_uncertainty: Callable[[], Uncertainty]  # called on demand, since it may cost more than the estimate
    warnings: tuple[GridiiWarning, ...] = ()
    estimates_shape: bool = False  # whether the driver's shape is among the parameters
    p_value: float | None = None  # of the model check
    surface: Callable[[], Surface] | None = None

    mean: float = 0.0  # of the returns; 0 where the estimator assumes none
    mean_is_given: bool = False
    centre: float = 0.0  # the parameters describe the returns' distances from this, so the filter uses it too
    fitted: FilterFit | None = None  # the auxiliary filter, as fitted to the sample
    pattern: DailyPattern | None = None  # that the returns were divided by
    proxy: VarianceProxy | None = None  # that drives the volatility filter in place of squared returns

    delta: float = 1.0
    equal_spacing: bool = True  # whether the estimator took each return for one interval
    usual_length: float = 1.0  # the median interval, where delta is the mean one
    clock: Clock | None = None  # that gave the times, and gives those of later data
    cube: str | None = None  # its location
    fingerprint: str | None = None  # of the cube

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.model.estimated(self.estimates_shape)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def _to_user_time(self) -> np.ndarray:
        """The factor that takes each parameter from one interval to the user's unit of time."""
        return 1 / self.delta ** np.array([parameter.time_power for parameter in self.parameters], float)

    @property
    def values(self) -> np.ndarray:
        shape = [self.model.driver.shape] if self.estimates_shape else []
        return np.array([*self.model.values.values(), *shape]) * self._to_user_time

    @property
    def warning_texts(self) -> list[str]:
        return [str(warning) for warning in self.warnings]

    def with_warnings(self, *warnings: GridiiWarning) -> "Estimate":
        """Add those that it does not have yet, so that a loop of updates adds each once."""
        fresh = [warning for warning in warnings if str(warning) not in self.warning_texts]
        return dataclasses.replace(self, warnings=(*self.warnings, *fresh)) if fresh else self

    @cached_property
    def uncertainty(self) -> Uncertainty:
        try:
            return self.find_uncertainty()
        except np.linalg.LinAlgError:
            return "the sample does not identify all three parameters"

    @property
    def no_intervals(self) -> str | None:
        """The reason why there are no intervals, as a clause, or None if there are some."""
        return self.uncertainty if isinstance(self.uncertainty, str) else None

    def covariance(self) -> np.ndarray:
        """The parameters' covariance, or NaN if there are no intervals."""
        if isinstance(self.uncertainty, str):
            return np.full((len(self.parameters), len(self.parameters)), np.nan)
        return self.uncertainty.covariance * np.outer(self._to_user_time, self._to_user_time)

    def std_err(self) -> np.ndarray:
        return np.sqrt(self.covariance().diagonal())

    def interval(self, level: float) -> np.ndarray:
        """A row (lower, upper) for each parameter, or NaN if there are no intervals."""
        if isinstance(self.uncertainty, str):
            return np.full((len(self.parameters), 2), np.nan)
        return self.uncertainty.interval(level) * self._to_user_time[:, None]
