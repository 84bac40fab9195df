"""An estimate run over a sample: each return's volatility and risk, and what lies ahead."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridii._lengths import are_unit
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.timed_fit import filter_fitter
from gridii.errors import ParameterError
from gridii.markets.clock.base import Steps
from gridii.markets.clock.dates import as_dates, joined
from gridii.markets.risk.ahead import Future
from gridii.markets.risk.calibration import FEWEST_TO_CALIBRATE, Calibration, calibrate
from gridii.markets.risk.filter import Filter, Run, State
from gridii.markets.risk.forecast import StepForecast, forecast_steps, period_sums, with_mean_error
from gridii.markets.risk.law import Law, Mixture, checked_level
from gridii.markets.risk.model_filter import model_calibration, model_filter, model_law
from gridii.markets.risk.prediction import learn_prediction, log_states, steps_per_value, with_long_levels
from gridii.markets.risk.preparation import Preparation
from gridii.markets.risk.sample_filter import SampleFilter
from gridii.markets.risk.step_laws import model_mixture
from gridii.markets.series.predictor import Predictor
from gridii.markets.series.proxy import ProxyValues
from gridii.markets.series.sample import Sample, in_intervals

_REMEMBERED_LABELS = 2500  # ten years of days, which show the holidays


@dataclass(frozen=True)
class FilteredSample:
    """A sample with the estimate that filters it, which was made on this sample or on an earlier one."""

    estimate: ProcessEstimate
    preparation: Preparation
    sample: Sample
    filter_fit: FilterFit | None = None  # to this sample's returns, if the estimator made one
    known_proxies: ProxyValues | None = None  # for this sample's rows, if whoever made it has worked them out
    first_state: State | None = None  # the filter's, if the sample follows another
    inherited: Calibration | None = None  # from the sample that the estimate was made on, if that is another
    earlier_labels: pd.Index | None = None  # the last of the samples that it follows
    age: int = 0  # the returns that have followed those of the estimate
    mean_error: float = 0.0  # the standard error of the mean that cumulative forecasts allow for

    @cached_property
    def steps(self) -> Steps:
        """Each return's step, with its length in the estimate's intervals."""
        if pattern := self.preparation.pattern:
            return Steps.of_factors(pattern.at(self.sample.index))
        if times := self.sample.times:
            return in_intervals(times.steps, self.estimate.delta)
        return Steps.usual(len(self.sample.values))

    @property
    def has_unit_lengths(self) -> bool:
        return are_unit(self.steps.lengths)

    @cached_property
    def adjusted(self) -> Sample:
        """The sample over its factors, which is what the model describes."""
        return self.sample.over(self.steps.factors) if self.preparation.pattern else self.sample.over_own_factors()

    @cached_property
    def centred(self) -> np.ndarray:
        return self.adjusted.less(self.preparation.centre, self.steps.lengths)

    @cached_property
    def proxies(self) -> ProxyValues | None:
        proxy = self.preparation.proxy
        if self.known_proxies or proxy is None:
            return self.known_proxies
        level = self.first_state.proxy_level if self.first_state else None
        return proxy(self.adjusted, self.centred, self.steps.lengths, level)

    @cached_property
    def calibration(self) -> Calibration | None:
        """What the sample tells the filter, or None where the parameters tell it all."""
        if self.inherited:
            return self.inherited
        model = self.estimate.model
        preparation = self.preparation
        is_plain = preparation.equal_spacing and not (preparation.proxy or preparation.clock)
        if (is_plain and isinstance(model, Cogarch)) or not self.has_filter:
            return None
        if self.filter_fit is None:
            return self._calibration_from_model()
        statistic = filter_statistic(model)
        if self.proxies is None:
            return self._calibrate(statistic.recursion(self.filter_fit))
        fitter = filter_fitter(statistic, self.steps.lengths)
        return self._calibrate(fitter.driven_by(self.centred, self.proxies.squares, self.filter_fit))

    def _calibrate(self, recursion: Recursion) -> Calibration:
        preparation = self.preparation
        mean = preparation.mean - preparation.centre
        squares = self.proxies.squares if self.proxies else None
        return calibrate(recursion, self.centred, self.steps, mean, preparation.proxy, squares)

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
        return self.preparation.equal_spacing or self.sample.times is not None

    @cached_property
    def _sample_filter(self) -> SampleFilter:
        model = self.estimate.model
        return SampleFilter(model, self.calibration or model_filter(model).as_calibration())

    def _filter_over(self, steps: Steps) -> Filter:
        """The calibrated filter, or where the parameters tell all and the steps allow it, the model's own."""
        if not self.has_filter:
            raise ParameterError(
                "This fit has unequal times, and was saved without them, so it has no volatility or forecast. "
                "Estimate it again."
            )
        if self.calibration is None and are_unit(steps.lengths):
            return model_filter(self.estimate.model)
        return self._sample_filter

    @property
    def laws(self) -> Mixture:
        """The law of each standardised residual, which the risk measures rest on."""
        return self._filter_over(self.steps).laws(self.steps)

    @property
    def model_law(self) -> Law:
        """The law of the sample's standardised residuals, if the model is right."""
        if self.has_unit_lengths:
            return model_law(self.estimate.model)
        return Law(model_mixture(self.estimate.model, self.steps.lengths), symmetric=False, rising=True)

    @cached_property
    def run(self) -> Run:
        """The filter's states and variances, before the factors."""
        run = self._filter_over(self.steps).run(self.centred, self.proxies, self.steps, self.first_state)
        prediction = self.preparation.prediction
        return with_long_levels(run, self.first_state, prediction.paces) if prediction else run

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
        if follows:
            return self.continued(sample, self.run.last_state, self.labels, self.age + len(sample.values))
        return self.continued(sample, None, None, self.age)

    def continued(self, sample: Sample, state: State | None, labels: pd.Index | None, age: int) -> "FilteredSample":
        """Likewise, from this state of the filter, and after these labels."""
        applied = FilteredSample(
            self.estimate,
            self.preparation,
            sample,
            first_state=state,
            inherited=self.calibration,
            earlier_labels=None if labels is None else labels[-_REMEMBERED_LABELS:],
            age=age,
        )
        proxy = self.preparation.proxy
        if proxy is None:
            return applied
        proxies = applied.proxies
        assert proxies
        notes, warnings = proxy.remarks(applied.adjusted, applied.centred, proxies)
        estimate = self.estimate.with_warnings(*(sample.bars.warnings if sample.bars else ()), *warnings)
        return dataclasses.replace(applied, estimate=estimate, sample=sample.noting(*notes), known_proxies=proxies)

    def rescaled(self, variance: float, mean_factor: float) -> "FilteredSample":
        """The estimate and the filter for returns whose variance is so many times as large. The sample stays."""
        calibration = self.calibration and self.calibration.rescaled(variance)
        preparation = dataclasses.replace(
            self.preparation,
            mean=self.preparation.mean * mean_factor,
            centre=self.preparation.centre * mean_factor,
            proxy=calibration.proxy if calibration else None,
        )
        return FilteredSample(
            self.estimate.rescaled(variance), preparation, self.sample, inherited=calibration, age=self.age
        )

    def _known_values(self, predictors: tuple[Predictor, ...]) -> np.ndarray:
        """Each predictor's ``known_before`` each return, and before the next."""
        clock = self.preparation.clock
        dates = as_dates(self.labels)
        assert clock
        assert dates is not None
        count = len(self.sample.values)
        dates = joined(clock.date_before(dates), dates) if len(dates) == count else dates
        days = clock.trading_days(dates)
        tomorrow = self.future.trading_days(clock.next_dates(dates, 1)) if clock.kind == "intraday" else days[-1] + 1
        days = np.append(days, tomorrow)
        return np.array([own.known_before(dates, days, clock.bar_length)[-count - 1 :] for own in predictors])

    def predicted_by(self, predictors: tuple[Predictor, ...]) -> "FilteredSample":
        """Learn the predictors' multiplier from this sample. The shocks' law is then that of what it leaves."""
        assert self.calibration
        places = self._known_values(predictors)
        run = with_long_levels(self.run, None, steps_per_value(places))
        prediction, parts = learn_prediction(predictors, places, run, self.calibration)
        predicted = dataclasses.replace(
            self,
            preparation=dataclasses.replace(self.preparation, prediction=prediction),
            inherited=self.calibration.over(prediction.factors(parts[:, :-1])),
        )
        vars(predicted).update(run=run, steps=self.steps, predicted_parts=parts)  # which need no second working out
        return predicted

    @cached_property
    def predicted_parts(self) -> np.ndarray:
        """The ``Prediction.parts`` before each return and after the last."""
        prediction = self.preparation.prediction
        assert prediction
        assert self.calibration
        return prediction.parts(self._known_values(prediction.predictors), log_states(self.run, self.calibration))

    def _predicted(self, steps: Steps, row: int = -1) -> Steps:
        """The steps from a ``row`` on, with the factors that the predictors then gave."""
        prediction = self.preparation.prediction
        if prediction is None:
            return steps
        return steps.scaled(prediction.factors_ahead(self.predicted_parts[:, row], len(steps.lengths)))

    @cached_property
    def _own_steps(self) -> Steps:
        """The sample's steps, with the factor that the predictors gave just before each."""
        prediction = self.preparation.prediction
        return self.steps.scaled(prediction.factors(self.predicted_parts[:, :-1])) if prediction else self.steps

    def foreknown(self) -> dict[str, list[str]]:
        """What was learnt of any events and predictors, in phrases under a heading."""
        clock = self.preparation.clock
        prediction = self.preparation.prediction
        found = {}
        if clock and clock.events and (dates := as_dates(self.labels)) is not None:
            found["Events"] = clock.events.findings(clock.last_day(dates))
        if prediction:
            found["Predictors"] = prediction.findings(self.predicted_parts[:, -1])
        return found

    def means(self) -> np.ndarray:
        return self._own_steps.means(self.preparation.mean)

    def volatility(self) -> np.ndarray:
        return np.sqrt(self.run.variances) * self._own_steps.factors

    def residuals(self) -> np.ndarray:
        adjusted = self.sample.values / self._own_steps.factors
        return (adjusted - self.preparation.mean * self.steps.lengths) / np.sqrt(self.run.variances)

    def value_at_risk(self, level: float) -> np.ndarray:
        (tail,) = self.laws.tails([checked_level(level)])
        return tail.of_returns(self.means(), self.volatility()).value_at_risk

    def forecast(
        self, steps: Steps, cumulative: bool, with_laws: bool = True, row: int = -1, lasts: np.ndarray | None = None
    ) -> Iterator[StepForecast]:
        """Forecast each of the steps ahead, or with ``cumulative`` their sum so far.

        They follow the sample's last return, or start with that of a ``row``. With ``lasts``, as in ``Ahead``, each
        period of steps counts as one.
        """
        steps = self._predicted(steps, row)
        source = self._filter_over(steps)
        found = forecast_steps(
            source, self.run.state_before(row), steps, self.preparation.mean, cumulative, with_laws, lasts
        )
        if cumulative and with_laws and self.mean_error:
            return with_mean_error(found, period_sums(steps.means(self.mean_error), lasts).cumsum())
        return found

    def allowing_for_the_mean(self) -> "FilteredSample":
        """The same, with cumulative risk measures that take in the standard error of the weighted mean."""
        return dataclasses.replace(self, mean_error=float(np.sum(self.steps.lengths**2 / self.run.variances) ** -0.5))

    def paths(self, steps: Steps, count: int, seed: int | None) -> np.ndarray:
        """Draw the returns of the steps ahead, as an array (path, step)."""
        steps = self._predicted(steps)
        source = self._filter_over(steps)
        centred = np.column_stack(list(source.paths(self.run.last_state, steps, source.random_draws(count, seed))))
        return centred * steps.factors + steps.means(self.preparation.mean)

    @property
    def future(self) -> Future:
        return Future(self.preparation, self.estimate.delta, self.sample, self.labels)
