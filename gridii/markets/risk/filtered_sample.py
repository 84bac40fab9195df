"""An estimate run over a sample: each return's volatility and risk, and what lies ahead."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.timed_fit import timed_driven_by
from gridii.engine.estimate import Estimate
from gridii.errors import ParameterError
from gridii.markets.fitting.given import FEWEST_TO_CALIBRATE
from gridii.markets.risk.ahead import Ahead, Future
from gridii.markets.risk.calibration import Calibration, calibrate
from gridii.markets.risk.filter import Filter, Run, State
from gridii.markets.risk.forecast import StepForecast, forecast_steps, with_mean_error
from gridii.markets.risk.law import Law, checked_level
from gridii.markets.risk.length_laws import model_mixture
from gridii.markets.risk.model_filter import model_calibration, model_filter, model_law
from gridii.markets.risk.sample_filter import SampleFilter
from gridii.markets.risk.step_laws import StepLaws
from gridii.markets.risk.timed_filter import TimedFilter
from gridii.markets.series.sample import Sample

_REMEMBERED_LABELS = 2500  # ten years of days, which show the holidays


@dataclass(frozen=True)
class FilteredSample:
    """A sample with the estimate that filters it, which was made on this sample or on an earlier one."""

    estimate: Estimate
    sample: Sample
    first_state: State | None = None  # the filter's, if the sample follows another
    inherited: Calibration | None = None  # from the sample that the estimate was made on, if that is another
    earlier_labels: pd.Index | None = None  # the last of the samples that it follows
    mean_error: float = 0.0  # the standard error of the mean that cumulative forecasts allow for

    @cached_property
    def lengths(self) -> np.ndarray | None:
        """Each return's length in the estimate's intervals, or None if all are 1."""
        return self.sample.lengths_in(self.estimate.delta)

    @cached_property
    def factors(self) -> np.ndarray | float:
        """Each return's factor, from a clock or a time-of-day pattern, or else 1."""
        if pattern := self.estimate.pattern:
            return pattern.at(self.sample.index)
        return self.sample.times.steps.factors if self.sample.times else 1.0

    @cached_property
    def closures(self) -> np.ndarray | None:
        """Which returns span a closure, or None if none does."""
        times = self.sample.times
        return times.steps.closures if times and times.steps.closures.any() else None

    @cached_property
    def adjusted(self) -> Sample:
        """The sample over its factors, which is what the model describes."""
        return self.sample.over(np.asarray(self.factors)) if self.estimate.pattern else self.sample.over_own_factors()

    @cached_property
    def centred(self) -> np.ndarray:
        return self.adjusted.less(self.estimate.centre, self.lengths)

    @cached_property
    def _proxies(self) -> np.ndarray | None:
        proxy = self.estimate.proxy
        return proxy(self.adjusted, self.estimate.centre, self.lengths, None).squares if proxy else None

    @cached_property
    def calibration(self) -> Calibration | None:
        """What the sample tells the filter, or None where the parameters tell it all."""
        estimate = self.estimate
        if self.inherited:
            return self.inherited
        is_plain = (
            isinstance(estimate.model, Cogarch) and estimate.equal_spacing and not (estimate.proxy or estimate.clock)
        )
        if is_plain or not self.has_filter:
            return None
        if estimate.fitted is None:
            return self._calibration_from_model()
        statistic = filter_statistic(estimate.model)
        if self._proxies is None:
            return self._calibrate(statistic.recursion(estimate.fitted))
        if self.lengths is None:
            return self._calibrate(statistic.driven_by(self.centred, self._proxies, estimate.fitted))
        return self._calibrate(timed_driven_by(statistic, self.centred, self._proxies, self.lengths, estimate.fitted))

    def _calibrate(self, recursion: Recursion) -> Calibration:
        estimate = self.estimate
        mean = estimate.mean - estimate.centre
        calibration = calibrate(recursion, self.centred, mean, estimate.proxy, self._proxies, self.lengths)
        return calibration if self.closures is None else dataclasses.replace(calibration, closures=self.closures)

    def _calibration_from_model(self) -> Calibration:
        """Take the model's own filter, since the estimator fitted none. A long sample still gives the residuals."""
        of_model = model_calibration(self.estimate.model)
        if len(self.sample.values) < FEWEST_TO_CALIBRATE:
            return of_model
        of_sample = self._calibrate(dataclasses.replace(of_model.recursion, first=of_model.typical))
        return dataclasses.replace(of_sample, scale=of_model.scale, typical=of_model.typical)

    @property
    def has_filter(self) -> bool:
        """False for a fit at unequal times whose file does not hold those times."""
        return self.estimate.equal_spacing or self.sample.times is not None

    @cached_property
    def _any_calibration(self) -> Calibration:
        return self.calibration or model_filter(self.estimate.model).as_calibration()

    @cached_property
    def _step_laws(self) -> StepLaws:
        return StepLaws(self.estimate.model, self._any_calibration)

    @cached_property
    def _equal_filter(self) -> Filter:
        model = self.estimate.model
        return SampleFilter(model, self.calibration) if self.calibration else model_filter(model)

    def _filter_over(self, lengths: np.ndarray | None, closures: np.ndarray | None, count: int) -> Filter:
        """The filter for ``count`` returns with these lengths and closures. None stands for all 1, or for none."""
        if not self.has_filter:
            raise ParameterError(
                "This fit has unequal times, and was saved without them, so it has no volatility or forecast. "
                "Estimate it again."
            )
        if lengths is None and closures is None and self.estimate.equal_spacing:
            return self._equal_filter
        lengths = np.ones(count) if lengths is None else lengths
        closures = np.zeros(count, bool) if closures is None else closures
        return TimedFilter(self.estimate.model, self._any_calibration, self._step_laws, lengths, closures)

    @cached_property
    def filter(self) -> Filter:
        """The filter for this sample's own returns."""
        return self._filter_over(self.lengths, self.closures, len(self.sample.values))

    @property
    def model_law(self) -> Law:
        """The law of the sample's standardised residuals, if the model is right."""
        if self.lengths is None:
            return model_law(self.estimate.model)
        return Law(model_mixture(self.estimate.model, self.lengths), symmetric=False, rising=True)

    @cached_property
    def run(self) -> Run:
        """The filter's states and variances, before the factors."""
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
        level = state.proxy_level if state else None
        notes, warnings = proxy.remarks(applied.adjusted, self.estimate.centre, applied.lengths, level)
        estimate = self.estimate.with_warnings(*(sample.bars.warnings if sample.bars else ()), *warnings)
        return dataclasses.replace(applied, estimate=estimate, sample=sample.noting(*notes))

    def means(self) -> np.ndarray | float:
        return self.estimate.mean * self.factors * (1.0 if self.lengths is None else self.lengths)

    def volatility(self) -> np.ndarray:
        return np.sqrt(self.run.variances) * self.factors

    def residuals(self) -> np.ndarray:
        return self.adjusted.less(self.estimate.mean, self.lengths) / np.sqrt(self.run.variances)

    def value_at_risk(self, level: float) -> np.ndarray:
        (tail,) = self.filter.tails([checked_level(level)])
        return tail.of_returns(self.means(), self.volatility()).value_at_risk

    def steps(self, ahead: Ahead, cumulative: bool, with_laws: bool = True, row: int = -1) -> Iterator[StepForecast]:
        """Forecast each of the steps ahead, or with ``cumulative`` their sum so far.

        They follow the sample's last return, or start with that of a ``row``.
        """
        source = self._filter_over(ahead.lengths, ahead.closures, len(ahead.factors))
        means = ahead.means(self.estimate.mean)
        steps = forecast_steps(source, self.run.state_before(row), means, ahead.factors, cumulative, with_laws)
        if cumulative and with_laws and self.mean_error:
            return with_mean_error(steps, ahead.means(self.mean_error).cumsum())
        return steps

    def allowing_for_the_mean(self) -> "FilteredSample":
        """The same, with cumulative risk measures that take in the standard error of the weighted mean."""
        lengths = 1.0 if self.lengths is None else self.lengths
        return dataclasses.replace(self, mean_error=float(np.sum(lengths**2 / self.run.variances) ** -0.5))

    def paths(self, ahead: Ahead, count: int, seed: int | None) -> np.ndarray:
        """Draw the returns of the steps ahead, as an array (path, step)."""
        source = self._filter_over(ahead.lengths, ahead.closures, len(ahead.factors))
        steps = source.paths(self.run.last_state, source.random_draws(count, seed))
        centred = np.column_stack(list(islice(steps, len(ahead.factors))))
        return centred * ahead.factors + ahead.means(self.estimate.mean)

    @property
    def future(self) -> Future:
        return Future(self.estimate, self.sample, self.labels)
