"""An estimate whose parameters the user gives."""

import numpy as np

from gridii._checks import positive
from gridii.auxiliary import filter_statistic
from gridii.errors import GridiiWarning, UnitsWarning
from gridii.estimators.estimate import Estimate, Origin
from gridii.estimators.estimator import Answer
from gridii.estimators.solution import Solution
from gridii.model.base import Model
from gridii.model.drivers import Driver, VarianceGamma
from gridii.model.registry import make_model
from gridii.series.checks import OTHER_UNITS, check_returns
from gridii.series.proxy import Remarks, choose_proxy
from gridii.series.sample import Sample

FEWEST_TO_CALIBRATE = 250  # returns that give a mean, a gauge and a law of their own


def _units_warning(model: Model, returns: np.ndarray) -> tuple[GridiiWarning, ...]:
    typical, found = float(model.beta * model.setup(model.noise).state[0]) ** 0.5, float(np.abs(returns).mean())
    if len(returns) < 10 or max(typical, found) < OTHER_UNITS * min(typical, found):
        return ()
    return (
        UnitsWarning(
            f"The returns are {found / typical:.3g} times the size that these parameters give. Check that beta is for "
            "their units: it is 10,000 times larger for percent, and prices give decimal returns."
        ),
    )


def given(sample: Sample, name: str, values: dict[str, float], driver: Driver | None, delta: float) -> Answer:
    """The mean and the gauge come from the sample, if it is long enough."""
    values, driver, delta = dict(values), VarianceGamma() if driver is None else driver, positive("delta", delta)
    if isinstance(driver, Driver) and driver.shape_name in values:  # so that fix(returns, **fit.params) works
        driver = driver.with_shape(values.pop(driver.shape_name))
    model = make_model(name, values, driver)
    model.require_stationary()
    model = model.at_spacing(delta)
    check_returns(sample, least=1)
    centre, mean, gauge, remarks = 0.0, 0.0, None, Remarks((), ())
    if len(sample.values) >= FEWEST_TO_CALIBRATE:
        statistic = filter_statistic(model)
        fitted = statistic.fit(sample.values)
        centre, mean = float(fitted.centre), statistic.recursion(fitted).weighted_mean(sample.values, fitted.centre)
        gauge, remarks = choose_proxy(sample.values - centre, sample)
    doubts = *(sample.bars.doubts if sample.bars else ()), *remarks.doubts, *_units_warning(model, sample.values)
    solution = Solution(model, lambda: "the parameters are given", doubts, mean, centre=centre)
    origin = Origin("fixed", len(sample.values), delta, None, None)
    return Answer(Estimate(solution, origin), sample.noting(*remarks.notes), None, gauge)
