"""The mean and the time-of-day factors enter each risk measure, on a sample in which both are large."""

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import THETA, assert_within_errors

MEAN = 0.8
HOURS = pd.date_range("2024-01-01", periods=24 * 1000 + 9, freq="h")  # the next hour is 9:00
BUSY = 3.0  # the factor from 10:00 to 12:00


def factors_at(hours):
    return np.where((hours >= 10) & (hours < 12), BUSY, 1.0)


@pytest.fixture(scope="module", params=["cogarch", "two-factor"])
def fit(request):
    returns = (gridii.simulate(**THETA, n=len(HOURS), seed=2) + MEAN) * factors_at(HOURS.hour)
    return gridii.estimate(
        pd.Series(returns, HOURS),
        model=request.param,
        clock="market",
        mean=MEAN * np.sqrt(np.mean(factors_at(HOURS.hour) ** 2)),
    )


def test_paths_have_the_mean_and_the_size_of_their_hour(fit):
    paths = fit.simulate_paths(4, 40_000, seed=1)
    factors = factors_at(np.arange(9, 13))
    np.testing.assert_allclose(paths.mean(axis=0), MEAN * factors, rtol=0.15)  # a factor is estimated to about 4%
    np.testing.assert_allclose(paths.std(axis=0) / paths[:, 0].std(), factors, rtol=0.2)
    assert_within_errors((paths - paths.mean(axis=0)) ** 2, fit.forecast(4)["variance"])


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_forecasts_risk_is_that_of_the_paths(fit, cumulative):
    paths = fit.simulate_paths(4, 40_000, seed=1)
    outcomes = paths.cumsum(axis=1) if cumulative else paths
    table = fit.forecast(4, [0.1], cumulative)
    assert_within_errors(outcomes < -table["VaR 10%"].to_numpy(), 0.1)
    np.testing.assert_allclose(-np.sort(outcomes, axis=0)[:4000].mean(axis=0), table["ES 10%"], rtol=0.08, atol=0.08)


def test_the_value_at_risk_holds_in_busy_and_in_quiet_hours(fit):
    breaches = fit.returns < -fit.value_at_risk(0.1)
    for _, own in breaches.groupby(factors_at(breaches.index.hour)):
        assert_within_errors(own, 0.1)
