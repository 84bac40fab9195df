"""An estimate run over a sample: each return's volatility and risk, and what lies ahead."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridii._text import counted, label_text, listed
from gridii._times import as_dates
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.cogarch.statistics.timed_fit import filter_fitter
from gridii.errors import DataError, GridiiWarning, InfiniteVarianceWarning, ParameterError, StaleWarning
from gridii.markets.clock.base import Steps
from gridii.markets.clock.dates import in_zone_of, joined
from gridii.markets.portfolio.portfolio import Portfolio
from gridii.markets.risk.ahead import Ahead, Future, Preparation
from gridii.markets.risk.calibration import Calibration, autocorrelation_of, calibrate, model_calibration
from gridii.markets.risk.law import SHOCKS, Law, model_mixture
from gridii.markets.risk.prediction import learn_prediction, log_states, steps_per_value, with_long_levels
from gridii.markets.risk.sample_filter import Filter, Run, State
from gridii.markets.series.predictor import Predictor
from gridii.markets.series.proxy import ProxyValues
from gridii.markets.series.sample import Sample, in_intervals
from gridii.markets.series.screening import STRONG_CORRELATION

FEWEST_TO_CALIBRATE = 250  # returns that give a mean, a variance proxy and a law of their own
_REMEMBERED_LABELS = 2500  # ten years of days, which show the holidays
_OLD_SHARE = 0.1  # of the fitted returns, which have come since
_OLD_TIME = pd.Timedelta(days=365)
_CLEAR_ERRORS = 3.0  # standard errors, from which an autocorrelation counts
_APART = 1.1  # the ratio of two readings' risks, from which the user must choose


@dataclass(frozen=True)
class FilteredSample:
    """A sample with the estimate that filters it, which was made on this sample or on an earlier one."""

    estimate: ProcessEstimate
    preparation: Preparation
    sample: Sample
    first_state: State | None = None  # the filter's, if the sample follows another
    inherited: Calibration | None = None  # from the sample that the estimate was made on, if that is another
    earlier_labels: pd.Index | None = None  # the last of the samples that it follows
    age: int = 0  # the returns that have followed those of the estimate
    filter_fit: FilterFit | None = None  # to this sample's returns, if the estimator made one
    known_proxies: ProxyValues | None = None  # for this sample's rows, if whoever made it has worked them out

    @cached_property
    def steps(self) -> Steps:
        """Each return's step, with its length in the estimate's intervals."""
        times = self.sample.times
        return in_intervals(times.steps, self.estimate.delta) if times else Steps.usual(len(self.sample.values))

    @cached_property
    def adjusted(self) -> Sample:
        """The sample over its factors, which is what the model describes."""
        return self.sample.over_own_factors()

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
    def calibration(self) -> Calibration:
        """What the sample tells the filter. Where the parameters are given, it tells only the law of the shocks."""
        if self.inherited:
            return self.inherited
        if not self.has_filter:
            raise ParameterError("This fit was saved without its unequal times, and has no volatility. Fit it again.")
        model, centred, preparation = self.estimate.model, self.centred, self.preparation
        if len(centred) < FEWEST_TO_CALIBRATE and not self.filter_fit:
            return model_calibration(model)
        squares = self.proxies.squares if self.proxies else None
        shown = centred, self.steps, preparation.mean - preparation.centre, squares
        if self.estimate.method == "fixed":
            of_model = model_calibration(model)
            of_sample = calibrate(replace(of_model.recursion, first=of_model.typical), *shown)
            return replace(of_sample, scale=of_model.scale, typical=of_model.typical, long_run=None)
        statistic = filter_statistic(model)
        fitter = filter_fitter(statistic, self.steps.lengths)
        fitted = self.filter_fit or fitter.fit(self.adjusted.values)
        recursion = statistic.recursion(fitted) if squares is None else fitter.driven_by(centred, squares, fitted)
        found = calibrate(recursion, *shown)
        # Holdings that close at different hours leave a lasting autocorrelation. One asset's is mostly a passing one.
        is_book = self.sample.portfolio and len(self.sample.portfolio.names) > 1
        least = max(_CLEAR_ERRORS / len(centred) ** 0.5, 0 if is_book else STRONG_CORRELATION)
        return replace(found, autocorrelation=autocorrelation_of(found.residuals, least))

    @property
    def has_filter(self) -> bool:
        """False for a fit at unequal times whose file does not hold those times."""
        return self.preparation.equal_spacing or self.sample.times is not None

    @cached_property
    def filter(self) -> Filter:
        return Filter(self.estimate.model, self.calibration)

    @property
    def model_law(self) -> Law:
        """The law of the sample's standardised residuals, if the model is right."""
        return Law(model_mixture(self.estimate.model, self.steps.lengths), rising=True)

    @cached_property
    def run(self) -> Run:
        """The filter's states and variances, before the factors."""
        run = self.filter.run(self.centred, self.proxies, self.steps, self.first_state)
        prediction = self.preparation.prediction
        return with_long_levels(run, self.first_state, prediction.paces) if prediction else run

    @cached_property
    def labels(self) -> pd.Index | None:
        """The labels up to today: those of the samples that this one follows, and its own."""
        own, earlier = self.sample.labels, self.earlier_labels
        if isinstance(own, pd.DatetimeIndex) and isinstance(earlier, pd.DatetimeIndex):
            earlier = earlier.as_unit(own.unit)
        return own if own is None or earlier is None or earlier.dtype != own.dtype else earlier.append(own)

    @cached_property
    def future(self) -> Future:
        return Future(self.preparation, self.estimate.delta, self.sample.times, self.labels)

    def continued(self, sample: Sample, state: State | None = None, labels: pd.Index | None = None) -> "FilteredSample":
        """Run the same estimate and filter over another sample: afresh, or from a state and after these labels."""
        labels = None if labels is None else labels[-_REMEMBERED_LABELS:]
        later = FilteredSample(self.estimate, self.preparation, sample, state, self.calibration, labels, self.age)
        if not (self.preparation.proxy and (proxies := later.proxies)):
            return later
        notes, warnings = self.preparation.proxy.remarks(later.adjusted, proxies)
        estimate = self.estimate.with_warnings(*warnings)
        return replace(later, estimate=estimate, sample=sample.noting(*notes), known_proxies=proxies)

    def _known_values(self, predictors: tuple[Predictor, ...]) -> np.ndarray:
        """Each predictor's ``known_before`` each return, and before the next."""
        clock, dates = self.preparation.clock, pd.DatetimeIndex(self.labels)
        assert clock
        count = len(self.sample.values)
        dates = joined(clock.date_before(dates), dates) if len(dates) == count else dates
        days = clock.trading_days(dates)
        tomorrow = self.future.trading_days(clock.next_dates(dates, 1)) if clock.kind == "intraday" else days[-1] + 1
        days = np.append(days, tomorrow)
        return np.array([own.known_before(dates, days, clock.bar_length)[-count - 1 :] for own in predictors])

    def prepared(self, **changes: Any) -> "FilteredSample":
        """The same sample and filter, with these fields of the preparation changed."""
        return replace(self, preparation=replace(self.preparation, **changes), inherited=self.calibration)

    def predicted_by(self, predictors: tuple[Predictor, ...]) -> "FilteredSample":
        """Learn the predictors' multiplier from this sample. The shocks' law is then that of what it leaves."""
        places = self._known_values(predictors)
        run = with_long_levels(self.run, None, steps_per_value(places))
        prediction, parts = learn_prediction(predictors, places, run, self.calibration)
        calibration = self.calibration.over(prediction.factors(parts[:, :-1]))
        predicted = replace(self.prepared(prediction=prediction), inherited=calibration)
        vars(predicted).update(run=run, steps=self.steps, predicted_parts=parts)  # which need no second working out
        return predicted

    @cached_property
    def predicted_parts(self) -> np.ndarray:
        """The ``Prediction.parts`` before each return and after the last."""
        prediction = self.preparation.prediction
        assert prediction
        return prediction.parts(self._known_values(prediction.predictors), log_states(self.run, self.calibration))

    def _predicted(self, steps: Steps, row: int = -1) -> Steps:
        """The steps from a ``row`` on, with the factors that the predictors then gave."""
        prediction, count = self.preparation.prediction, len(steps.lengths)
        return steps.scaled(prediction.factors_ahead(self.predicted_parts[:, row], count)) if prediction else steps

    @cached_property
    def _own_steps(self) -> Steps:
        """The sample's steps, with the factor that the predictors gave just before each."""
        prediction = self.preparation.prediction
        return self.steps.scaled(prediction.factors(self.predicted_parts[:, :-1])) if prediction else self.steps

    def means(self) -> np.ndarray:
        return self._own_steps.means(self.preparation.mean)

    def volatility(self) -> np.ndarray:
        return np.sqrt(self.run.variances) * self._own_steps.factors

    def drifts(self) -> np.ndarray:
        """The means that the risk measures count on."""
        return self._own_steps.means(self.preparation.drift)

    def residuals(self) -> np.ndarray:
        return (self.sample.values - self.means()) / self.volatility()

    def losses(self, levels: list[float]) -> np.ndarray:
        """The ``Law.losses`` of each return given the earlier ones, as an array (loss, return)."""
        of_shocks = sum(np.outer(law.losses(levels), weights) for law, weights in self.filter.laws.over(self.steps))
        return of_shocks * self.volatility() - self.drifts()

    def forecast(self, ahead: Ahead, with_laws: bool = True, row: int = -1) -> Iterator[Any]:
        """The ``Filter.forecast`` of steps that follow the last return, or that start with that of a ``row``."""
        steps = self._predicted(ahead.steps, row)
        return self.filter.forecast(self.run.state(row), steps, ahead.lasts, self.preparation.drift, with_laws)

    def paths(self, ahead: Ahead, count: int, seed: int | None) -> np.ndarray:
        """Draw the returns of the periods ahead, as an array (path, period)."""
        steps = self._predicted(ahead.steps)
        draws = np.random.default_rng(seed).integers
        shocks = self.filter.paths(self.run.state(), steps, (draws(SHOCKS, size=count) for _ in steps.lengths))
        returns = np.column_stack(list(shocks)) + steps.means(self.preparation.drift)
        starts = np.append(0, ahead.lasts[:-1] + 1)
        return returns if len(starts) == len(steps.lengths) else np.add.reduceat(returns, starts, axis=1)

    def refuse_ambiguous_moves(self) -> None:
        """Refuse a recent move that may not be real, if the next step's volatility depends on that."""
        sample, clock = self.sample, self.preparation.clock
        if sample.doubts is None or not len(rows := sample.recent_doubts()):
            return
        readings = (self.continued(own, self.first_state) for own in (sample.taken_as_real(rows), sample))
        real, unreal = (own.run.states[-1, 0] ** 0.5 for own in readings)
        if real > _APART * unreal:
            remedy = "list its date in events= (--events)" if clock else "pass a plain array of returns"
            cause = f"The move {listed(sample.doubts[rows].tolist())} may be a split, another unit, or real"
            effect = f"in which case the risk is {real / unreal:.1f} times as high. If it is real, {remedy}"
            raise DataError(f"{cause}, {effect}. If not, adjust the prices before it, or mend the row.")

    def risk_shares(self, portfolio: Portfolio, ahead: Ahead) -> np.ndarray:
        """Each holding's share of the variance of the one step ``ahead``. What a holding's event adds is its own."""
        clock = self.preparation.clock
        shares = portfolio.risk_shares()
        if not (clock and clock.events and ahead.ends is not None):
            return shares
        dates = joined(as_dates(self.labels), ahead.ends, slice(-clock.memory, None))
        added = dict.fromkeys(["", *map(str, portfolio.names)], 0.0)
        for topic, steps in clock.event_steps(clock.events, dates).items():
            if len(dates) - 2 in steps and topic.ticker in added:
                added[topic.ticker] += clock.events.share_of(topic) * (clock.events.effects[topic].on_returns - 1)
        of_the_whole, *own = added.values()
        return (shares * (1 + of_the_whole) + own) / (1 + sum(added.values()))

    def warnings_ahead(self, ends: pd.Index | None) -> Iterator[GridiiWarning]:
        """The doubts about a forecast of the steps with these ends, beside those about the estimate."""
        ahead, dates, seen = as_dates(ends), as_dates(self.labels), self.sample.last_seen
        yield from self.preparation.clock.calendar_warnings(ahead) if self.preparation.clock else ()
        if seen and ahead is not None and in_zone_of(ahead, pd.DatetimeIndex([seen]))[0] >= ahead[0]:
            cause = f"The last rows, up to {label_text(seen)}, are empty or repeat the one before"
            remedy = "Add their prices if the market was open"
            yield StaleWarning(f"{cause}, so the forecast starts from {label_text(self.sample.index[-1])}. {remedy}.")
        if not (self.calibration.long_run or self.estimate.model.has_variance):
            text = "These parameters have no long-run variance, so rare paths dominate the variance and the shortfall."
            yield InfiniteVarianceWarning(f"{text} Rely on the value at risk.")
        is_a_year_old = self.age and dates is not None and dates[-1] - dates[-self.age - 1 :][0] >= _OLD_TIME
        if is_a_year_old or self.age >= _OLD_SHARE * self.estimate.n:
            cause = f"{counted(self.age, 'return')} have come since the {self.estimate.n:,} that they were fitted on"
            yield StaleWarning(f"The parameters are old: {cause}. Fit the whole history again, without the saved fit.")
