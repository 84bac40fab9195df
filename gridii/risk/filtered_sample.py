"""An estimate run over a sample: each return's volatility and risk, and what lies ahead."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from gridii.auxiliary import filter_statistic
from gridii.auxiliary.recursion import Recursion
from gridii.errors import ParameterError
from gridii.estimators.estimate import Estimate
from gridii.estimators.given import FEWEST_TO_CALIBRATE
from gridii.model.cogarch import Cogarch
from gridii.risk.calibration import Calibration, calibrate
from gridii.risk.filter import Filter, Run, State
from gridii.risk.forecast import Step, checked_horizon, forecast_steps
from gridii.risk.law import Law, checked_level
from gridii.risk.model_filter import model_calibration, model_filter, model_law
from gridii.risk.sample_filter import SampleFilter
from gridii.series.sample import Sample

_REMEMBERED_LABELS = 2500  # ten years of days, which show the holidays


@dataclass(frozen=True)
class FilteredSample:
    """A sample with the estimate that filters it, which was made on this sample or on an earlier one."""

    estimate: Estimate
    sample: Sample
    first_state: State | None = None  # the filter's, if the sample follows another
    inherited: Calibration | None = None  # from the sample that the estimate was made on, if that is another
    earlier_labels: pd.Index | None = None  # the last of the samples that it follows

    @cached_property
    def factors(self) -> np.ndarray | float:
        """Each return's time-of-day factor, or 1 without a pattern."""
        pattern = self.estimate.pattern
        return pattern.at(self.sample.index) if pattern else 1.0

    @cached_property
    def adjusted(self) -> Sample:
        """The sample over its factors, which is what the model describes."""
        return self.sample.over(self.factors) if self.estimate.pattern else self.sample

    @cached_property
    def centred(self) -> np.ndarray:
        return self.adjusted.values - self.estimate.centre

    @cached_property
    def _proxies(self) -> np.ndarray | None:
        proxy = self.estimate.proxy
        return proxy(self.centred, self.adjusted, None).squares if proxy else None

    @cached_property
    def calibration(self) -> Calibration | None:
        """What the sample tells the filter, or None where the parameters tell it all."""
        estimate = self.estimate
        if self.inherited:
            return self.inherited
        if isinstance(estimate.model, Cogarch) and estimate.proxy is None:
            return None
        if estimate.fitted is None:
            return self._calibration_from_model()
        statistic = filter_statistic(estimate.model)
        if self._proxies is None:
            return self._calibrate(statistic.recursion(estimate.fitted))
        return self._calibrate(statistic.driven_by(self.centred, self._proxies, estimate.fitted))

    def _calibrate(self, recursion: Recursion) -> Calibration:
        estimate = self.estimate
        return calibrate(recursion, self.centred, estimate.mean - estimate.centre, estimate.proxy, self._proxies)

    def _calibration_from_model(self) -> Calibration:
        """Take the model's own filter, since the estimator fitted none. A long sample still gives the residuals."""
        of_model = model_calibration(self.estimate.model)
        if len(self.sample.values) < FEWEST_TO_CALIBRATE:
            return of_model
        of_sample = self._calibrate(dataclasses.replace(of_model.recursion, first=of_model.typical))
        return dataclasses.replace(of_sample, scale=of_model.scale, typical=of_model.typical)

    @cached_property
    def filter(self) -> Filter:
        if not self.estimate.equal_spacing:
            raise ParameterError("Volatility and forecasts need equal spacing, and this fit has unequal times.")
        model = self.estimate.model
        return SampleFilter(model, self.calibration) if self.calibration else model_filter(model)

    @property
    def model_law(self) -> Law:
        return model_law(self.estimate.model)

    @cached_property
    def run(self) -> Run:
        """The filter's states and variances, before the time-of-day factors."""
        return self.filter.run(self.adjusted, self.estimate.centre, self.first_state)

    @cached_property
    def labels(self) -> pd.Index | None:
        """The labels up to today: those of the samples that this one follows, its own, and a last dropped one."""
        own = self.sample.labels
        earlier = self.earlier_labels
        if own is None:
            return None
        if self.sample.dropped_last is not None:
            own = own.append(self.sample.dropped_last)
        if isinstance(own, pd.DatetimeIndex) and isinstance(earlier, pd.DatetimeIndex):
            earlier = earlier.as_unit(own.unit)
        if earlier is None or earlier.dtype != own.dtype:
            return own
        return earlier.append(own)

    def applied_to(self, sample: Sample, follows: bool) -> "FilteredSample":
        """Run the same estimate and filter over another sample, which carries on from this one if it ``follows``."""
        state = self.run.last_state if follows else None
        labels = self.labels[-_REMEMBERED_LABELS:] if follows and self.labels is not None else None
        applied = FilteredSample(self.estimate, sample, state, self.calibration, labels)
        proxy = self.estimate.proxy
        if proxy is None:
            return applied
        notes, doubts = proxy.remarks(applied.centred, applied.adjusted, state.proxy_level if state else None)
        estimate = self.estimate.with_doubts(*(sample.bars.doubts if sample.bars else ()), *doubts)
        return dataclasses.replace(applied, estimate=estimate, sample=sample.noting(*notes))

    def means(self) -> np.ndarray | float:
        return self.estimate.mean * self.factors

    def volatility(self) -> np.ndarray:
        return np.sqrt(self.run.variances[:-1]) * self.factors

    def residuals(self) -> np.ndarray:
        return (self.adjusted.values - self.estimate.mean) / np.sqrt(self.run.variances[:-1])

    def value_at_risk(self, level: float) -> np.ndarray:
        tail = self.filter.law.tail(checked_level(level))
        return tail.of_returns(self.means(), self.volatility()).value_at_risk

    def _factors_ahead(self, horizon: int) -> np.ndarray:
        horizon = checked_horizon(horizon)
        pattern = self.estimate.pattern
        return pattern.after(self.labels, horizon) if pattern else np.ones(horizon)

    def steps(self, horizon: int, cumulative: bool, with_laws: bool = True) -> Iterator[Step]:
        """Forecast each of the next returns, or with ``cumulative`` their sum so far."""
        factors = self._factors_ahead(horizon)
        return forecast_steps(self.filter, self.run.last_state, self.estimate.mean, factors, cumulative, with_laws)

    def paths(self, horizon: int, count: int, seed: int | None) -> np.ndarray:
        """Draw the next returns, as an array (path, step)."""
        factors = self._factors_ahead(horizon)
        steps = self.filter.paths(self.run.last_state, self.filter.random_draws(count, seed))
        centred = np.column_stack(list(islice(steps, horizon)))
        return (centred + self.estimate.mean) * factors
