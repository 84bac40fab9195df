"""What every estimator gives: the parameters, how sure they are, and the model check."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gridii._checks import FINITE, nearest
from gridii.engine.model import Parameter
from gridii.engine.uncertainty import Uncertainty
from gridii.errors import GridiiWarning, ParameterError


def checked_values(values: Any, parameters: Sequence[Parameter]) -> dict[str, float]:
    """Check the values at which a user holds some of these parameters."""
    names = [parameter.name for parameter in parameters]
    if not hasattr(values, "items"):
        raise ParameterError(
            f"fixed takes a dict of parameters and values, such as {{{names[-1]!r}: 1}}, not {values!r}."
        )
    for name, _ in values.items():
        if name not in names:
            raise ParameterError(f"{name!r} is no parameter that this fit estimates. {nearest(name, names)}")
    return {name: FINITE.checked(name, value) for name, value in values.items()}


class Comparison(NamedTuple):
    """Each entry of a sample's statistic, with its mean and its standard deviation at the estimate."""

    labels: tuple[str, ...]
    observed: np.ndarray
    fitted: np.ndarray
    std: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate:
    """Estimated parameters with their uncertainty.

    ``point`` and ``uncertainty`` are in the estimator's own units. ``values``, ``covariance`` and ``interval`` are in
    the user's, which differ from those by the factors ``units``.
    """

    parameters: tuple[Parameter, ...]
    point: np.ndarray
    method: str
    n: int
    find_uncertainty: Callable[[], Uncertainty]  # called on demand, since it may cost more than the estimate
    warnings: tuple[GridiiWarning, ...] = ()
    p_value: float | None = None  # of the model check
    cube: str | None = None  # its location
    fingerprint: str | None = None  # of the cube
    compare: Callable[[], Comparison] | None = None  # if the estimator matches a statistic by its law
    test: Callable[[Mapping[str, float]], Any] | None = None  # likewise, of values in the estimator's units
    fixed: tuple[str, ...] = ()  # the parameters that were held at given values

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def units(self) -> np.ndarray:
        return np.ones(len(self.parameters))

    @property
    def values(self) -> np.ndarray:
        return self.point * self.units

    @property
    def warning_texts(self) -> list[str]:
        return [str(warning) for warning in self.warnings]

    def with_warnings(self, *warnings: GridiiWarning) -> Self:
        """Add those that it does not have yet, so that a loop of updates adds each once."""
        fresh = {str(warning): warning for warning in warnings if str(warning) not in self.warning_texts}.values()
        return dataclasses.replace(self, warnings=(*self.warnings, *fresh)) if fresh else self

    @cached_property
    def uncertainty(self) -> Uncertainty:
        try:
            return self.find_uncertainty()
        except np.linalg.LinAlgError:
            return "the sample does not identify all the parameters"

    @property
    def no_intervals(self) -> str | None:
        """The reason why there are no intervals, as a clause, or None if there are some."""
        return self.uncertainty if isinstance(self.uncertainty, str) else None

    def covariance(self) -> np.ndarray:
        """The parameters' covariance, or NaN if there are no intervals."""
        if isinstance(self.uncertainty, str):
            return np.full((len(self.parameters), len(self.parameters)), np.nan)
        return self.uncertainty.covariance * np.outer(self.units, self.units)

    def std_err(self) -> np.ndarray:
        return np.sqrt(self.covariance().diagonal())

    def interval(self, level: float) -> np.ndarray:
        """A row (lower, upper) for each parameter, or NaN if there are no intervals."""
        if isinstance(self.uncertainty, str):
            return np.full((len(self.parameters), 2), np.nan)
        return self.uncertainty.interval(level) * self.units[:, None]
