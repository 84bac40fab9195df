"""An estimate whose parameters the user gives."""

import dataclasses

import numpy as np

from gridii._lengths import check_evenness, without_outages
from gridii.cogarch.estimate import ProcessEstimate
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.drivers import Driver, VarianceGamma
from gridii.cogarch.models.registry import make_model
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.timed_fit import filter_fitter
from gridii.errors import AssumedDriverWarning, GridiiWarning, UnitsWarning
from gridii.markets.fitting.options import FitOptions
from gridii.markets.fitting.timing import timing_of
from gridii.markets.risk.calibration import FEWEST_TO_CALIBRATE
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.checks import OTHER_UNITS, check_mean, check_returns
from gridii.markets.series.proxy import ChosenProxy, choose_proxy
from gridii.markets.series.sample import Sample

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
