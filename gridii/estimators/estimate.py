"""A solution with its origin: named parameters and intervals, in the user's unit of time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridii.errors import GridiiWarning
from gridii.estimators.solution import Solution
from gridii.estimators.uncertainty import Uncertainty
from gridii.model.base import Model, Parameter


@dataclass(frozen=True)
class Origin:
    method: str
    n: int
    delta: float
    cube: str | None
    fingerprint: str | None
    equal_spacing: bool = True


class Estimate:
    def __init__(self, solution: Solution, origin: Origin) -> None:
        self.solution, self.origin = solution, origin
        self.parameters: tuple[Parameter, ...] = self.model.estimated(solution.estimates_shape)
        self.names = tuple(parameter.name for parameter in self.parameters)
        self._units = 1 / origin.delta ** np.array([parameter.time_power for parameter in self.parameters], float)
        self.values = np.array([*self.model.values.values(), self.model.driver.shape][: len(self.names)]) * self._units

    @property
    def model(self) -> Model:
        """Per sampling interval."""
        return self.solution.model

    @property
    def warnings(self) -> list[str]:
        return list(map(str, self.solution.warnings))

    def doubted(self, *doubts: GridiiWarning) -> "Estimate":
        """A loop of updates adds each doubt once."""
        fresh = [doubt for doubt in doubts if str(doubt) not in self.warnings]
        warnings = (*self.solution.warnings, *fresh)
        return Estimate(replace(self.solution, warnings=warnings), self.origin) if fresh else self

    @cached_property
    def uncertainty(self) -> Uncertainty:
        try:
            return self.solution.uncertainty()
        except np.linalg.LinAlgError:
            return "the sample does not identify all three parameters"

    @property
    def no_intervals(self) -> str | None:
        """Why there are none, as a clause. The covariance and the intervals are then NaN."""
        return self.uncertainty if isinstance(self.uncertainty, str) else None

    def covariance(self) -> np.ndarray:
        if isinstance(self.uncertainty, str):
            return np.full((len(self.names), len(self.names)), np.nan)
        return self.uncertainty.covariance * np.outer(self._units, self._units)

    def std_err(self) -> np.ndarray:
        return np.sqrt(self.covariance().diagonal())

    def interval(self, level: float) -> np.ndarray:
        if isinstance(self.uncertainty, str):
            return np.full((len(self.names), 2), np.nan)
        return self.uncertainty.interval(level) * self._units[:, None]
