"""Sample → fit: prepares the returns, hands them to the estimator, and gathers the warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridii import errors
from gridii._arrays import share_true
from gridii._lengths import check_evenness, without_outages
from gridii._times import as_dates
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.estimator import Estimator, nearest_cube
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver, VarianceGamma, checked_driver
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.models.registry import make_model
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.cogarch.statistics.timed_fit import filter_fitter, levelled
from gridii.engine.cube.cube import Contents
from gridii.markets.clock.base import MARKET
from gridii.markets.clock.choosing import clock_for
from gridii.markets.fitting.options import FitOptions, Timing, timing_of
from gridii.markets.risk.ahead import Preparation
from gridii.markets.risk.filtered_sample import FEWEST_TO_CALIBRATE, FilteredSample
from gridii.markets.series.proxy import ChosenProxy, choose_proxy
from gridii.markets.series.sample import Sample
from gridii.markets.series.screening import OTHER_UNITS, check_mean, check_returns, screen
from gridii.markets.series.times import guessed_effects

_MANY_FITS = 20  # from which a cube soon pays for its build
_CUBE_IS_FASTER = "a cube from `gridii build`, passed as cube=, answers each in milliseconds."
_FEWEST_TO_JUDGE_UNITS = 10
_MANY_UNEQUAL = 0.15  # of the steps


class Fitter:
    """An estimator with the options for market data, which can be applied to many samples."""

    def __init__(self, options: FitOptions, progress: bool = False) -> None:
        self.options = options
        self.estimator = Estimator(options, progress)
        self.parameters = self.estimator.parameters
        self.check_length = self.estimator.check_length
        self.sample_of = options.sample_of

    @property
    def cube(self) -> Contents | None:
        return self.estimator.cube

    def slowness_warning(self, fits: int) -> tuple[errors.GridiiWarning, ...]:
        """Warn ahead of many simulated fits for which a cube could be built."""
        if fits < _MANY_FITS or self.options.has_times or not self.estimator.simulates:
            return ()
        text = f"Each of these {fits:,} fits simulates, which takes about a second. At equal spacing {_CUBE_IS_FASTER}"
        return (errors.NoCubeWarning(text),)

    def __call__(self, sample: Sample) -> FilteredSample:
        """Fit a sample. An estimator that finds no centre takes the returns less any given mean."""
        check_returns(sample, self.estimator.fewest_returns(len(sample.values)))
        timing = timing_of(sample, self.options)
        sample, adjusted = timing.sample, timing.adjusted
        mean = self.options.mean
        centre = 0.0 if self.estimator.centres else mean or 0.0
        returns, lengths = adjusted.less(centre, timing.lengths) if centre else adjusted.values, timing.lengths
        if timing.clock and timing.is_equal:  # the few odd rows of a clock become usual ones
            returns, lengths = returns / np.sqrt(lengths), np.ones(len(returns))
        estimate, filter_fit = self.estimator(returns, timing.delta, lengths)
        if filter_fit:
            centre = float(filter_fit.centre)
            recursion = filter_statistic(estimate.model).recursion(filter_fit)
            mean = recursion.weighted_mean(returns, centre, lengths) if mean is None else mean
        alike = levelled(adjusted.values, timing.lengths) if sample.times else adjusted.values
        keeps_mean = not self.estimator.centres and self.options.mean is None
        doubts = screen(sample, alike, keeps_mean, estimate.model.symmetric)
        estimate = estimate.with_warnings(*doubts, *_dates_warnings(timing, self.options))
        if estimate.method == "local":
            reason = f"For many such series, {_CUBE_IS_FASTER}" if timing.is_equal else "The times are unequal."
            timing = timing._replace(sample=sample.noting(f"The fit simulated the model near the answer. {reason}"))
        return _with_sample(estimate, timing, self.options, filter_fit, centre, mean or 0.0)


def with_best_model(options: FitOptions, sample: Sample, n: int) -> Sample:
    """Choose the model for fits to n returns, unless the options or their cube name one, and note a lesser choice."""
    if options.model is not None or options.cube is not None:
        return sample
    fewest = nearest_cube(TwoFactor.name).grid.spec.n[0]
    options.model = TwoFactor.name if n >= fewest else Cogarch.name
    note = f"The two-factor model needs {fewest} returns, so the COGARCH(1,1) stands in."
    return sample if n >= fewest else sample.noting(note)


def _with_sample(
    estimate: ProcessEstimate, timing: Timing, options: FitOptions, fitted: FilterFit | None, centre: float, mean: float
) -> FilteredSample:
    """Give an estimate what the sample tells beside the parameters, with the doubts about that."""
    sample, adjusted, clock = timing.sample, timing.adjusted, timing.clock
    if options.mean is not None:
        check_mean(options.mean, adjusted)
    is_too_short = estimate.method == "fixed" and len(sample.values) < FEWEST_TO_CALIBRATE
    proxy, proxies, remarks = ChosenProxy() if is_too_short else choose_proxy(adjusted, centre, timing.lengths)
    usual_length = 1.0 if timing.is_equal else float(np.quantile(timing.lengths, 0.5, method="lower"))
    preparation = Preparation(mean, options.mean is not None, centre, proxy, clock, timing.is_equal, usual_length)
    guesses = guessed_effects(clock.events if clock else None)
    warnings = *estimate.warnings, *sample.warnings, *guesses, *remarks.warnings
    caveats = (*clock.caveats(), *map(str, clock.calendar_warnings(as_dates(sample.labels)))) if clock else ()
    estimate = replace(estimate, warnings=warnings, delta=timing.delta or 1.0)
    sample = replace(sample.noting(*remarks.notes, *caveats), holding_moves=None)
    filtered = FilteredSample(estimate, preparation, sample, filter_fit=fitted, known_proxies=proxies)
    return filtered.predicted_by(sample.predictors) if sample.predictors else filtered


def _dates_warnings(timing: Timing, options: FitOptions) -> Iterator[errors.GridiiWarning]:
    """Warn of rows that do not suit their clock, or that would need one which the method does not take."""
    dates = as_dates(timing.sample.labels)
    if timing.clock:
        yield from timing.clock.warnings(dates)
    elif dates is not None and dates.is_unique and not (options.clock or timing.sample.times):
        clock = clock_for(MARKET, dates)
        remedy = f"The method {options.method!r} takes each return for one equal step. Leave method out."
        if clock.kind == "intraday":
            yield errors.IntradayWarning(f"Intraday returns may span nights, and have a time-of-day pattern. {remedy}")
        elif share_true(clock.steps(dates).lengths != 1) > _MANY_UNEQUAL:
            yield errors.SpacingWarning(f"Many rows are missing. {remedy}")


def _given_warnings(model: Process, returns: np.ndarray, lacks_driver: bool) -> Iterator[errors.GridiiWarning]:
    """Doubt parameters that lack a fit's Brownian share, or that are for other units than these returns."""
    if lacks_driver and isinstance(model, TwoFactor):
        effect = "A two-factor fit's has 0.3, without which the risk comes out higher. Pass driver=fit.driver"
        yield errors.AssumedDriverWarning(f"No driver was given, so it has no Brownian share. {effect}.")
    ratio = float(np.abs(returns).mean()) / float(model.beta * model.setup(model.noise).state[0]) ** 0.5
    if len(returns) >= _FEWEST_TO_JUDGE_UNITS and not 1 / OTHER_UNITS < ratio < OTHER_UNITS:
        remedy = "Check that beta is for their units: it is 10,000 times larger for percent than for decimal returns"
        yield errors.UnitsWarning(f"The returns are {ratio:.3g} times the size that these parameters give. {remedy}.")


def given(sample: Sample, name: str, values: dict, driver: Driver | None, options: FitOptions) -> FilteredSample:
    """Stand in for an estimator, with the named model at these values, among which may be the driver's shape.

    The mean and the variance proxy still come from the sample, if it is long enough.
    """
    own = VarianceGamma() if driver is None else checked_driver(driver)
    shaped = own.with_shape(values[own.shape_name]) if own.shape_name in values else own
    model = make_model(name, {key: value for key, value in values.items() if key != own.shape_name}, shaped)
    model.require_stationary()
    check_returns(sample, least=1)
    timing = timing_of(sample, options)
    check_evenness(without_outages(timing.lengths))
    model = model.at_spacing(timing.delta or 1.0)
    adjusted = timing.adjusted
    centre = mean = 0.0
    if len(sample.values) >= FEWEST_TO_CALIBRATE:
        statistic = filter_statistic(model)
        fitted = filter_fitter(statistic, timing.lengths).fit(adjusted.values)
        centre = float(fitted.centre)
        mean = statistic.recursion(fitted).weighted_mean(adjusted.values, centre, timing.lengths)
    warnings = _given_warnings(model, adjusted.values / np.sqrt(timing.lengths), driver is None and shaped is not own)
    estimate = ProcessEstimate.of(model, "fixed", len(sample.values), lambda: "the parameters are given")
    mean = mean if options.mean is None else options.mean
    return _with_sample(estimate.with_warnings(*warnings), timing, options, None, centre, mean)
