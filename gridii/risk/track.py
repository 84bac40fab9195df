"""An estimate run over a sample: each return's volatility and risk, and what lies ahead."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridii.errors import ParameterError
from gridii.estimators.estimate import Estimate
from gridii.model.cogarch import Cogarch
from gridii.risk.filter import Filter, Filtered, State
from gridii.risk.forecast import Step, checked_horizon, forecast_steps
from gridii.risk.law import Law, checked_level
from gridii.risk.model_filter import model_filter, model_law, simulated
from gridii.risk.sample_filter import Calibration, SampleFilter, calibrate
from gridii.series.intraday import DailyPattern
from gridii.series.sample import Sample


@dataclass(frozen=True)
class Track:
    estimate: Estimate
    sample: Sample
    pattern: DailyPattern | None = None
    first_state: State | None = None  # the filter's, if the sample follows another
    inherited: Calibration | None = None  # from the sample that the estimate was made on, if that is another

    @property
    def mean(self) -> float:
        return self.estimate.solution.mean

    @cached_property
    def calibration(self) -> Calibration | None:
        """None for the COGARCH(1,1), whose filter follows from its parameters."""
        solution = self.estimate.solution
        if self.inherited or isinstance(solution.model, Cogarch):
            return self.inherited
        recursion = solution.recursion or simulated(solution.model)[2]
        return calibrate(recursion, self.sample.values / self._factors, solution.centre, solution.mean)

    @cached_property
    def filter(self) -> Filter:
        if not self.estimate.origin.equal_spacing:
            raise ParameterError("Volatility and forecasts need equal spacing, and this fit has unequal times.")
        model = self.estimate.model
        return SampleFilter(model, self.calibration) if self.calibration else model_filter(model)

    @property
    def model_law(self) -> Law:
        return model_law(self.estimate.model)

    @cached_property
    def _factors(self) -> np.ndarray | float:
        return self.pattern.at(self.sample.index) if self.pattern else 1.0

    @cached_property
    def filtered(self) -> Filtered:
        """Before the time-of-day factors."""
        return self.filter.run(self.sample.values / self._factors - self.estimate.solution.centre, self.first_state)

    def volatility(self) -> np.ndarray:
        return np.sqrt(self.filtered.variances) * self._factors

    def residuals(self) -> np.ndarray:
        return (self.sample.values / self._factors - self.mean) / np.sqrt(self.filtered.variances)

    def value_at_risk(self, level: float) -> np.ndarray:
        return self.filter.law.tail(checked_level(level)).value_at_risk * self.volatility() - self.mean * self._factors

    def steps(self, horizon: int, cumulative: bool) -> Iterator[Step]:
        horizon = checked_horizon(horizon)
        factors = self.pattern.after(self.sample.index, horizon) if self.pattern else np.ones(horizon)
        return forecast_steps(self.filter, self.filtered.state, self.mean, factors, cumulative)
