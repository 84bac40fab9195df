"""Every call and command has one set of defaults, and takes a file where it takes prices."""

import json

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import simulated_bars

BARS = simulated_bars(700).drop(columns="realized_variance")


@pytest.fixture
def file(tmp_path):
    BARS.rename_axis("date").to_csv(tmp_path / "bars.csv")
    return tmp_path / "bars.csv"


def test_every_way_gives_the_same_forecast(file, cli):
    expected = gridii.estimate(BARS, model="two-factor", clock="market").forecast(3)["VaR 1%"]
    estimated = json.loads(cli("estimate", file, "--model", "two-factor", "--forecast", 3, "--json").stdout)
    fit = gridii.estimate(file, model="two-factor")
    for found in fit.forecast(3), gridii.forecast(file, 3).steps, estimated["forecast"]:
        np.testing.assert_allclose(found["VaR 1%"], expected, rtol=1e-6)


def test_the_ways_out(file, cli):
    plain = gridii.estimate(np.diff(np.log(BARS["close"]))).forecast(1)["variance"]
    np.testing.assert_allclose(
        gridii.estimate(file, clock="none", ranges=False).forecast(1)["variance"], plain, rtol=1e-6
    )
    found = json.loads(cli("estimate", file, "--clock", "none", "--no-ranges", "--forecast", 1, "--json").stdout)
    np.testing.assert_allclose(found["forecast"]["variance"], plain, rtol=1e-6)
    assert gridii.estimate(file).forecast(1)["variance"].iloc[0] != pytest.approx(plain.iloc[0], rel=0.01)


@pytest.mark.parametrize("window", [300, 600])
def test_a_backtest_tests_what_forecast_gives(file, cli, window):
    result = gridii.backtest(file, window, progress=False)
    first = gridii.forecast(BARS[: window + 1], 1).steps.iloc[0]
    assert result.forecasts["VaR 1%"].iloc[0] == pytest.approx(first["VaR 1%"], rel=1e-5)
    printed = json.loads(cli("backtest", file, "--window", window, "--json").stdout)
    assert printed["losses"]["gridii"] == result.losses["gridii"].to_dict()


def test_the_other_calls_take_files(file, tmp_path):
    fit = gridii.estimate(BARS)
    pd.DataFrame({"A": BARS["close"], "B": BARS["close"] ** 2}).to_csv(tmp_path / "wide.csv")
    many = gridii.estimate_many(tmp_path / "wide.csv")
    assert many.loc["B", "beta"] == pytest.approx(4 * many.loc["A", "beta"], rel=1e-3)
    assert gridii.estimate(tmp_path / "wide.csv", ticker="b").params["beta"] == many.loc["B", "beta"]
    assert gridii.estimate_rolling(file, 700, progress=False)["eta"].item() == pytest.approx(
        fit.params["eta"], rel=1e-4
    )
    np.testing.assert_allclose(fit.apply(file).conditional_volatility, fit.conditional_volatility, rtol=1e-6)
    np.testing.assert_allclose(gridii.fix(file, **fit.params).returns, fit.returns, atol=1e-12)


def test_a_given_cube_answers_whatever_rows_are_missing():
    thinned = BARS[np.random.default_rng(1).random(len(BARS)) < 0.5]
    assert gridii.estimate(thinned, cube="default").clock["length"].max() > 2


@pytest.mark.parametrize(("first", "follows"), [(-12, True), (-10, True), (-200, False), (0, False)])
def test_apply_follows_on_where_the_rows_do(first, follows):
    fit = gridii.estimate(BARS[:-10])
    assert fit.apply(BARS[first:]).conditional_volatility.equals(
        fit.apply(BARS[first:], follows=follows).conditional_volatility
    )
    assert len(fit.apply(BARS[first:]).returns) == (10 if follows else len(BARS[first:]) - 1)
