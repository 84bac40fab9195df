"""Tests that go by a published name mean what it says, and a forecast says what it assumes."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gridii
from gridii.markets.results.scores import breach_tests

CALM = pd.Series(np.random.default_rng(0).normal(0, 0.01, 1500), pd.bdate_range("2010-01-04", periods=1500))


def backtest(returns, **options):
    return gridii.backtest(returns, 1000, model="cogarch", progress=False, **options)


def rejections(draws):
    return np.mean([breach_tests(breaches, 0.01)["independence"].p_value < 0.05 for breaches in draws])


@pytest.mark.parametrize(("n", "rate"), list(itertools.product([250, 2500], [0.01, 0.02, 0.03])))
def test_the_independence_test_keeps_its_size_at_any_rate(n, rate):
    assert rejections(np.random.default_rng(1).random((1000, n)) < rate) <= 0.07


def test_it_finds_bunched_breaches():
    starts = np.random.default_rng(1).random((200, 2500)) < 0.008
    followed = np.roll(starts & (np.random.default_rng(2).random(starts.shape) < 0.3), 1, axis=1)
    assert rejections(starts | followed) > 0.9


def test_its_p_value_is_the_share_of_all_orders_of_the_breaches():
    orders = [np.isin(np.arange(12), rows) for rows in itertools.combinations(range(12), 4)]
    statistics, p_values = np.array([breach_tests(order, 0.01)["independence"] for order in orders]).T
    ties = np.isclose(statistics, statistics[:, None])
    np.testing.assert_allclose(
        p_values, ((statistics > statistics[:, None]) & ~ties).mean(axis=1) + ties.mean(axis=1) / 2
    )


def test_a_missing_forecast_counts_against_the_light():
    whole = backtest(CALM)
    last = whole.forecasts[-250:]
    assert whole.tests.loc[0.01, ["traffic_light", "exceptions"]].tolist() == [
        "green",
        sum(last["return"] < -last["VaR 1%"]),
    ]
    cut = backtest(CALM.where(CALM.index != CALM.index[1100]))
    assert cut.tests.loc[0.01, ["traffic_light", "exceptions"]].tolist() == ["red", 250]


@pytest.mark.parametrize(("frequency", "horizon"), [("B", 10), ("h", 1), ("W", 1)])
def test_there_is_no_light_unless_a_forecast_is_for_one_day(frequency, horizon):
    returns = CALM[:1030].set_axis(pd.date_range("1990-01-01", periods=1030, freq=frequency))
    result = backtest(returns, horizon=horizon)
    assert (result.tests["traffic_light"] == "none").all()
    assert "Traffic" not in result.summary()


def test_each_forecast_has_its_own_losses():
    result = backtest(CALM)
    returns, variance, risk = result.forecasts.iloc[7, :3]
    expected = np.log(variance) + returns**2 / variance, (0.01 - (returns < -risk)) * (returns + risk)
    np.testing.assert_allclose(result.scores.iloc[7, :2], expected)
    np.testing.assert_allclose(result.scores.mean(), result.losses["gridii"])
    assert result.scores.index.equals(result.forecasts.index)


def test_engle_and_ngs_rows_are_a_regression_in_statsmodels(fit):
    last = (fit.residuals * fit.conditional_volatility).to_numpy()[:-1]
    terms = sm.add_constant(np.column_stack([last < 0, last * (last < 0), last * (last >= 0)]))
    found = sm.OLS(fit.residuals.to_numpy()[1:] ** 2, terms).fit()
    rows = fit.residual_tests().filter(like="Engle-Ng", axis=0)
    np.testing.assert_allclose(rows["statistic"], [*found.tvalues[1:], found.nobs * found.rsquared])
    np.testing.assert_allclose(rows["p_value"][:3], found.pvalues[1:])


def test_fix_says_that_a_fits_parameters_lack_its_brownian_share(returns):
    fit = gridii.estimate(returns[:2000], model="two-factor")
    values = fit.params.to_dict() | {"eta": 2 * fit.params["eta"]}
    with pytest.warns(gridii.AssumedDriverWarning, match="driver=fit.driver"):
        gridii.fix(fit.returns, model="two-factor", **values)
    assert not gridii.fix(fit.returns, model="two-factor", driver=fit.driver, **values).warnings


@pytest.mark.parametrize("options", [{}, {"model": "two-factor"}, {"method": "pml"}, {"cube": "paper"}])
def test_a_given_mean_moves_the_risk_and_nothing_else(returns, options):
    plain = gridii.estimate(returns, mean=0, **options)
    shifted = gridii.estimate(returns + 0.5, mean=0.5, **options)
    np.testing.assert_allclose(shifted.params, plain.params, rtol=1e-3)
    np.testing.assert_allclose(shifted.forecast(2)["VaR 1%"] + 0.5, plain.forecast(2)["VaR 1%"], rtol=1e-3)
    assert (plain.mean, shifted.mean) == (0, 0.5)


@pytest.mark.parametrize("model", ["cogarch", "two-factor"])
def test_risk_assumes_no_drift_unless_a_mean_is_given(model, returns, tmp_path):
    def risk(fit):
        return fit.forecast(60, cumulative=True)[["VaR 1%", "ES 5%"]].iloc[[0, -1]].to_numpy()

    level = risk(gridii.estimate(returns[:1000], model=model))
    for mean in None, 0:
        np.testing.assert_allclose(
            risk(gridii.estimate(returns[:1000] + 0.2, model=model, mean=mean)), level, rtol=0.03
        )
    gridii.estimate(returns[:1000] + 0.2, model=model, mean=0.2).save(tmp_path / "fit.json")
    np.testing.assert_allclose(risk(gridii.load_fit(tmp_path / "fit.json")) + np.array([[0.2], [12]]), level, rtol=0.03)
    with pytest.raises(gridii.ParameterError, match="per interval"):
        gridii.estimate(returns / 100, mean=0.08)
