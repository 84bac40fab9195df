"""Sample → fit: prepares the returns, hands them to the estimator, and gathers the warnings."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from gridii._lengths import check_evenness, without_outages
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.estimator import Estimator
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver, VarianceGamma
from gridii.cogarch.models.registry import make_model
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.filtered import FilterFit
from gridii.cogarch.statistics.timed_fit import filter_fitter, levelled
from gridii.engine.cube.contents import Contents
from gridii.engine.model import Parameter
from gridii.errors import AssumedDriverWarning, GridiiWarning, NoCubeWarning, UnitsWarning
from gridii.markets.clock.spacing import spacing_warning
from gridii.markets.fitting.options import FitOptions, Timing, timing_of, with_known_times
from gridii.markets.risk.calibration import FEWEST_TO_CALIBRATE
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.intraday import DailyPattern, intraday_warning
from gridii.markets.series.proxy import ChosenProxy, choose_proxy
from gridii.markets.series.sample import Sample
from gridii.markets.series.screening import OTHER_UNITS, check_mean, check_returns, screen
from gridii.markets.series.times import guessed_effects

_MANY_FITS = 20  # from which a cube soon pays for its build
_CUBE_IS_FASTER = "a cube from `gridii build`, passed as cube=, answers each in milliseconds."


class _Fitted(NamedTuple):
    """What the estimator finds in the prepared returns."""

    estimate: ProcessEstimate
    filter_fit: FilterFit | None
    centre: float
    mean: float


class Fitter:
    """An estimator with the options for market data, which can be applied to many samples."""

    def __init__(self, options: FitOptions, positions: Any = None, progress: bool = False) -> None:
        self.options = options
        self.estimator = Estimator(options, progress)
        self._positions = positions

    @property
    def cube(self) -> Contents | None:
        return self.estimator.cube

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.estimator.parameters

    def check_length(self, n: int) -> None:
        self.estimator.check_length(n)

    def sample_of(self, data: Any) -> Sample:
        """The sample of the user's data, with the times that the options name. A window of it then keeps its own."""
        return with_known_times(self.options.sample_of(data, self._positions), self.options)

    def slowness_warning(self, fits: int) -> tuple[GridiiWarning, ...]:
        """Warn ahead of many simulated fits for which a cube could be built."""
        if fits < _MANY_FITS or self.options.has_times or not self.estimator.simulates:
            return ()
        text = f"Each of these {fits:,} fits simulates, which takes about a second. At equal spacing {_CUBE_IS_FASTER}"
        return (NoCubeWarning(text),)

    def __call__(self, sample: Sample) -> FilteredSample:
        """Fit a sample. That of the result is without any dropped returns, and has the fit's notes."""
        fewest = self.estimator.fewest_returns(len(sample.values))
        check_returns(sample, fewest)
        pattern = None
        if self.options.deseasonalize:
            pattern = DailyPattern.of(sample)
            sample = dataclasses.replace(pattern.without_closures(sample), history=sample.history)
        timing = timing_of(sample, self.options)
        sample = timing.sample
        adjusted = sample.over_own_factors()
        if pattern:
            adjusted = sample.over(pattern.at(sample.index))
            check_returns(adjusted, fewest)

        estimate, filter_fit, centre, mean = self._fit(adjusted, timing)
        proxy, proxies, remarks = choose_proxy(adjusted, centre, timing.lengths)
        mean_is_given = self.options.mean is not None
        preparation = timing.preparation(
            mean=mean, mean_is_given=mean_is_given, centre=centre, pattern=pattern, proxy=proxy
        )

        symmetric = estimate.model.symmetric
        is_calibrated = bool(proxy or timing.clock) or not timing.is_equal
        warnings = (
            *estimate.warnings,
            *screen(
                adjusted if pattern else sample,
                levelled(adjusted.values, timing.lengths) if sample.times else adjusted.values,
                not (self.estimator.centres or mean_is_given),
                symmetric,
                symmetric_risk=symmetric and not is_calibrated,
            ),
            *(() if pattern else _dates_warnings(timing)),
            *sample.data_warnings,
            *guessed_effects(timing.clock.events if timing.clock else None),
            *remarks.warnings,
        )
        estimate = dataclasses.replace(estimate, warnings=warnings, delta=timing.delta or 1.0)
        sample = sample.noting(*_simulation_note(estimate, timing), *remarks.notes, *timing.caveats)
        if sample.holding_moves:
            sample = dataclasses.replace(sample, holding_moves=None)
        filtered = FilteredSample(estimate, preparation, sample, filter_fit, proxies)
        return filtered.predicted_by(sample.predictors) if sample.predictors else filtered

    def _fit(self, adjusted: Sample, timing: Timing) -> _Fitted:
        """Run the estimator. One that finds no centre takes the returns less the given mean, or else as they are."""
        mean = self.options.mean
        centre = 0.0 if self.estimator.centres else mean or 0.0
        returns, lengths = timing.for_estimator(adjusted.less(centre, timing.lengths) if centre else adjusted.values)
        estimate, filter_fit = self.estimator(returns, timing.delta, lengths)
        if filter_fit:
            centre = float(filter_fit.centre)
        if mean is not None:
            check_mean(mean, adjusted)
        elif filter_fit:
            mean = filter_statistic(estimate.model).recursion(filter_fit).weighted_mean(returns, centre, lengths)
        return _Fitted(estimate, filter_fit, centre, mean or 0.0)


def _dates_warnings(timing: Timing) -> tuple[GridiiWarning, ...]:
    sample = timing.sample
    if sample.times:
        return timing.clock.warnings(sample.times.ends) if timing.clock else ()
    return *intraday_warning(sample), *spacing_warning(sample.labels)


def _simulation_note(estimate: ProcessEstimate, timing: Timing) -> tuple[str, ...]:
    if estimate.method != "local":
        return ()
    if not timing.is_equal:
        return ("The times are unequal, so the fit simulated the model on them, near the answer.",)
    return (f"The fit simulated the model near the answer. For many such series, {_CUBE_IS_FASTER}",)


_FEWEST_TO_JUDGE_UNITS = 10


def _units_warning(model: Process, sample: Sample, lengths: np.ndarray) -> tuple[GridiiWarning, ...]:
    returns = sample.values / np.sqrt(lengths)
    typical = float(model.beta * model.setup(model.noise).state[0]) ** 0.5
    found = float(np.abs(returns).mean())
    if len(returns) < _FEWEST_TO_JUDGE_UNITS or max(typical, found) < OTHER_UNITS * min(typical, found):
        return ()
    return (
        UnitsWarning(
            f"The returns are {found / typical:.3g} times the size that these parameters give. Check that beta is for "
            "their units: it is 10,000 times larger for percent, and prices give decimal returns."
        ),
    )


def _driver_warning(model: Process, values: dict[str, float], driver: Driver | None) -> tuple[GridiiWarning, ...]:
    """Warn if the values hold a shape, as a fit's do, and a fit of this model has a Brownian share that they lack."""
    if driver is not None or model.driver.shape_name not in values or not isinstance(model, TwoFactor):
        return ()
    return (
        AssumedDriverWarning(
            "No driver was given, so it has no Brownian share. A two-factor fit's has 0.3, and without that the same "
            "parameters give a higher persistence and a higher risk. Pass driver=fit.driver."
        ),
    )


def _stationary_model(name: str, values: dict[str, float], driver: Driver | None) -> Process:
    values = dict(values)
    if driver is None:
        driver = VarianceGamma()
    if isinstance(driver, Driver) and driver.shape_name in values:  # so that fix(returns, **fit.params) works
        driver = driver.with_shape(values.pop(driver.shape_name))
    model = make_model(name, values, driver)
    model.require_stationary()
    return model


def given(
    sample: Sample, name: str, values: dict[str, float], driver: Driver | None, options: FitOptions
) -> FilteredSample:
    """Stand in for an estimator, with the named model at these values.

    The mean and the variance proxy still come from the sample, if it is long enough.
    """
    model = _stationary_model(name, values, driver)
    check_returns(sample, least=1)
    timing = timing_of(sample, options)
    lengths = timing.lengths
    check_evenness(without_outages(lengths))
    model = model.at_spacing(timing.delta or 1.0)
    sample = timing.sample.over_own_factors()
    centre = mean = 0.0
    proxy, proxies, remarks = ChosenProxy()
    if len(sample.values) >= FEWEST_TO_CALIBRATE:
        statistic = filter_statistic(model)
        fitted = filter_fitter(statistic, lengths).fit(sample.values)
        centre = float(fitted.centre)
        mean = statistic.recursion(fitted).weighted_mean(sample.values, fitted.centre, lengths)
        proxy, proxies, remarks = choose_proxy(sample, centre, lengths)
    if options.mean is not None:
        check_mean(options.mean, sample)
        mean = options.mean
    estimate = ProcessEstimate.of(
        model,
        "fixed",
        len(sample.values),
        lambda: "the parameters are given",
        warnings=(
            *sample.data_warnings,
            *remarks.warnings,
            *_driver_warning(model, values, driver),
            *_units_warning(model, sample, lengths),
        ),
        delta=timing.delta or 1.0,
    )
    preparation = timing.preparation(mean=mean, mean_is_given=options.mean is not None, centre=centre, proxy=proxy)
    noted = dataclasses.replace(timing.sample.noting(*remarks.notes, *timing.caveats), holding_moves=None)
    return FilteredSample(estimate, preparation, noted, known_proxies=proxies)
