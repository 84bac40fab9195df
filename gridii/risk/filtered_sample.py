"""An estimate run over a sample: each return's volatility and risk, and what lies ahead."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from gridii.auxiliary import filter_statistic
from gridii.errors import ParameterError
from gridii.estimators.estimate import Estimate
from gridii.estimators.given import FEWEST_TO_CALIBRATE
from gridii.model.cogarch import Cogarch
from gridii.risk.filter import Filter, Filtered, State
from gridii.risk.forecast import Step, checked_horizon, forecast_steps
from gridii.risk.law import Law, checked_level
from gridii.risk.model_filter import model_calibration, model_filter, model_law
from gridii.risk.sample_filter import Calibration, SampleFilter, calibrate
from gridii.series.intraday import DailyPattern
from gridii.series.proxy import VarianceProxy
from gridii.series.sample import Sample

_REMEMBERED_LABELS = 2500  # ten years of days, which show the holidays


@dataclass(frozen=True)
class Track:
    estimate: Estimate
    sample: Sample
    pattern: DailyPattern | None = None
    gauge: VarianceProxy | None = None
    first_state: State | None = None  # the filter's, if the sample follows another
    inherited: Calibration | None = None  # from the sample that the estimate was made on, if that is another
    earlier_labels: pd.Index | None = None  # the last of the samples that it follows

    @property
    def mean(self) -> float:
        return self.estimate.solution.mean

    @cached_property
    def factors(self) -> np.ndarray | float:
        """For the time of day."""
        return self.pattern.at(self.sample.index) if self.pattern else 1.0

    @cached_property
    def _levelled(self) -> Sample:
        return self.sample.over(self.factors) if self.pattern else self.sample

    @cached_property
    def calibration(self) -> Calibration | None:
        """None for a COGARCH(1,1) on returns alone. Without a filter fitted to the sample, the model's own is taken."""
        solution, gauge = self.estimate.solution, self.gauge
        if self.inherited or (isinstance(solution.model, Cogarch) and gauge is None):
            return self.inherited
        centred, statistic = self._levelled.values - solution.centre, filter_statistic(solution.model)
        squares, mean = gauge(centred, self._levelled, None).squares if gauge else None, solution.mean - solution.centre
        if solution.fitted is None:
            own = model_calibration(solution.model)
            if len(centred) < FEWEST_TO_CALIBRATE:
                return own
            found = calibrate(dataclasses.replace(own.recursion, first=own.typical), centred, mean, gauge, squares)
            return dataclasses.replace(found, scale=own.scale, typical=own.typical)
        if squares is None:
            return calibrate(statistic.recursion(solution.fitted), centred, mean)
        return calibrate(statistic.driven_by(centred, squares, solution.fitted), centred, mean, gauge, squares)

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
    def filtered(self) -> Filtered:
        """Before the time-of-day factors."""
        return self.filter.run(self._levelled, self.estimate.solution.centre, self.first_state)

    @cached_property
    def labels(self) -> pd.Index | None:
        """Its own, after those that it follows."""
        own, earlier, dropped = self.sample.labels, self.earlier_labels, self.sample.dropped_last
        own = own if own is None or dropped is None else own.append(dropped)
        if isinstance(own, pd.DatetimeIndex) and isinstance(earlier, pd.DatetimeIndex):
            earlier = earlier.as_unit(own.unit)
        return own if own is None or earlier is None or own.dtype != earlier.dtype else earlier.append(own)

    def onto(self, sample: Sample, follows: bool) -> "Track":
        """The same estimate and filter on another sample, with the gauge's remarks on it."""
        state, labels = (self.filtered.state, self.labels) if follows else (None, None)
        labels = None if labels is None else labels[-_REMEMBERED_LABELS:]
        track = Track(self.estimate, sample, self.pattern, self.gauge, state, self.calibration, labels)
        if self.gauge is None:
            return track
        centred = track._levelled.values - self.estimate.solution.centre
        notes, doubts = self.gauge.remarks(centred, track._levelled, state[-1] if state else None)
        estimate = self.estimate.doubted(*(sample.bars.doubts if sample.bars else ()), *doubts)
        return dataclasses.replace(track, estimate=estimate, sample=sample.noting(*notes))

    def volatility(self) -> np.ndarray:
        return np.sqrt(self.filtered.variances[:-1]) * self.factors

    def residuals(self) -> np.ndarray:
        return (self._levelled.values - self.mean) / np.sqrt(self.filtered.variances[:-1])

    def value_at_risk(self, level: float) -> np.ndarray:
        return self.filter.law.tail(checked_level(level)).value_at_risk * self.volatility() - self.mean * self.factors

    def _factors_ahead(self, horizon: int) -> np.ndarray:
        horizon = checked_horizon(horizon)
        return self.pattern.after(self.labels, horizon) if self.pattern else np.ones(horizon)

    def steps(self, horizon: int, cumulative: bool, with_laws: bool = True) -> Iterator[Step]:
        factors = self._factors_ahead(horizon)
        return forecast_steps(self.filter, self.filtered.state, self.mean, factors, cumulative, with_laws)

    def paths(self, horizon: int, count: int, seed: int | None) -> np.ndarray:
        factors, source = self._factors_ahead(horizon), self.filter
        returns = islice(source.paths(self.filtered.state, source.random_deals(count, seed)), horizon)
        return (np.column_stack(list(returns)) + self.mean) * factors
