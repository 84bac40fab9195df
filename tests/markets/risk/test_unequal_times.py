"""Volatility, risk, forecasts, updates and backtests at unequal times."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import THETA, assert_within_errors, simulated_bars, thinned


def test_each_length_gets_its_own_variance_and_tail():
    rows = []
    for seed in range(8):
        returns, times = thinned(15_000, seed, tick=0.1, chance=0.1)
        fit = gridii.fix(returns, **THETA, times=times)
        thirds = np.array_split(np.diff(times).round(6).argsort(kind="stable"), 3)
        measures = [fit.residuals**2, fit.returns < -fit.value_at_risk(0.01), fit.returns < -fit.value_at_risk(0.1)]
        rows.append([[values[third].mean() for third in thirds] for values in measures])
    assert_within_errors(rows, [[1], [0.01], [0.1]], errors=4.5)


def test_a_short_step_has_heavier_tails_than_a_long_one(timed_fit):
    fit, times = timed_fit

    def ratio(length):
        row = fit.forecast(times=[times[-1] + length]).iloc[0]
        return row["VaR 1%"] / row["VaR 5%"]

    assert ratio(0.1) > 2.2 > ratio(1) > ratio(30)
    assert ratio(30) == pytest.approx(2.326 / 1.645, rel=0.1)


def test_variances_add_up_however_the_time_is_cut(timed_fit):
    fit, times = timed_fit
    whole = fit.forecast(times=times[-1] + 20)
    cut = fit.forecast(times=times[-1] + np.array([0.3, 1, 7.5, 20]), cumulative=True)
    assert cut["variance"].iloc[-1] == pytest.approx(whole["variance"].item())
    assert cut["VaR 5%"].iloc[-1] == pytest.approx(whole["VaR 5%"].item(), rel=0.05)
    assert cut["time"].tolist() == pytest.approx(times[-1] + np.array([0.3, 1, 7.5, 20]))


def test_far_ahead_the_variance_is_the_samples(timed_fit):
    fit, times = timed_fit
    far = fit.forecast(times=times[-1] + np.array([5000, 5003]), levels=[])
    assert far["variance"].iloc[-1] == pytest.approx(3 * (fit.returns**2).sum() / np.ptp(times), rel=0.02)


def test_paths_have_the_variances_of_the_forecast(timed_fit):
    fit, times = timed_fit
    ahead = times[-1] + np.array([0.5, 4, 5, 15])
    paths = fit.simulate_paths(paths=20_000, seed=1, times=ahead)
    assert_within_errors((paths - paths.mean(axis=0)) ** 2, fit.forecast(times=ahead)["variance"].to_numpy())


def test_without_times_the_steps_have_the_median_length(timed_fit):
    fit, times = timed_fit
    usual = np.quantile(np.diff(times), 0.5, method="lower")
    given = fit.forecast(times=times[-1] + usual * np.arange(1, 4))
    pd.testing.assert_frame_equal(fit.forecast(3), given.drop(columns="time"))
    with pytest.warns(gridii.SpacingWarning, match="times="):
        fit.apply([1.0], follows=True)


def test_an_update_has_the_variance_that_was_forecast_for_its_time(timed_fit):
    fit, times = timed_fit
    later = times[-1] + np.array([3, 3.5, 9])
    at_once = fit.apply([2.0, -1.0, 0.5], times=later, follows=True)
    first = fit.apply([2.0], times=later[:1], follows=True)
    expected = [fit.forecast(times=later[0]), first.forecast(times=later[1])]
    np.testing.assert_allclose(at_once.conditional_volatility[:2] ** 2, [row["variance"].item() for row in expected])
    np.testing.assert_allclose(at_once.value_at_risk()[:2], [row["VaR 1%"].item() for row in expected])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit, last: fit.forecast(times=[last]), "after the fit's last"),
        (lambda fit, last: fit.forecast(times=[last + 2, last + 1]), "must rise"),
        (lambda fit, last: fit.forecast(5, times=[last + 1]), "leave out horizon"),
        (lambda fit, last: fit.forecast(times=["2024-01-02"]), "Give them as numbers"),
        (lambda fit, last: fit.apply([1.0], times=[last + 1, last + 2], follows=True), "in between"),
        (lambda fit, last: gridii.fix(fit.returns, **THETA).forecast(times=[last + 1]), "not known"),
    ],
)
def test_times_that_do_not_follow_are_refused(timed_fit, call, cause):
    fit, times = timed_fit
    with pytest.raises(gridii.GridiiError, match=cause):
        call(fit, times[-1])


def test_a_fit_simulates_over_its_own_lengths(timed_fit):
    fit, times = timed_fit
    np.testing.assert_allclose(fit.simulate(seed=1), fit.simulate(seed=1, times=times))
    expected = gridii.simulate(**fit.params, times=times, seed=1) + fit.mean * np.diff(times) / fit.delta
    np.testing.assert_allclose(fit.simulate(seed=1), expected, atol=1e-6)


def test_a_fit_saves_loads_pickles_and_plots(timed_fit, tmp_path):
    fit, times = timed_fit
    fit.save(tmp_path / "fit.json")
    for copy in gridii.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert copy.summary() == fit.summary()
        pd.testing.assert_series_equal(copy.value_at_risk(), fit.value_at_risk())
        pd.testing.assert_frame_equal(copy.forecast(times=times[-1] + [1, 5]), fit.forecast(times=times[-1] + [1, 5]))
    assert len(fit.plot().axes) == 6


def test_a_bar_after_missing_rows_counts_for_its_whole_interval():
    prices = simulated_bars(8000).drop(columns="realized_variance")
    days = np.flatnonzero(np.random.default_rng(1).random(len(prices)) < 0.5)
    theta = {"beta": 1.5e-6, "eta": 0.2, "phi": 0.17, "phi_slow": 0.009, "kappa": 0.25}
    driver = gridii.VarianceGamma(4.0, brownian=0.3)
    fit = gridii.fix(prices.iloc[days], **theta, model="two-factor", driver=driver, times=days)
    squares = fit.residuals.to_numpy() ** 2
    assert "range" in fit.notes[0]
    after_long = np.r_[False, np.diff(days)[:-1] > 2]
    assert squares[after_long].mean() == pytest.approx(squares[~after_long].mean(), rel=0.15)


def test_a_backtest_forecasts_what_its_fits_would(timed_fit):
    fit, times = timed_fit
    options = {"driver": fit.driver, "model": "cogarch", "progress": False}
    first = gridii.estimate(fit.returns[:2900], times=times[:2901], **options)
    later = first.apply(fit.returns[2900:], times=times[2901:], follows=True)
    one = gridii.backtest(fit.returns, 2900, times=times, **options).forecasts
    np.testing.assert_allclose(one["VaR 1%"], later.value_at_risk())
    three = gridii.backtest(fit.returns, 2900, horizon=3, levels=[], times=times, **options).forecasts
    expected = first.forecast(times=times[2901:2904], cumulative=True)["variance"].iloc[-1]
    assert three["variance"].iloc[0] == pytest.approx(expected)


def test_the_commands_take_the_calendars_clock(cli, timed_fit, tmp_path):
    fit, times = timed_fit
    dates = pd.Index(pd.Timestamp("2000-01-01") + pd.to_timedelta(times[:801], "D"), name="date")
    pd.Series(100 * np.exp(np.r_[0, fit.returns[:800].cumsum()] / 100), dates, name="close").to_csv(tmp_path / "p.csv")
    found = json.loads(cli("estimate", "p.csv", "--clock", "calendar", "--forecast", 2, "--json").stdout)
    assert found["method"] == "local"
    assert pd.Timestamp(found["forecast"]["date"][0]) > dates[-1]
    named = json.loads(cli("estimate", "p.csv", "--driver", "compound-poisson", "--clock", "none", "--json").stdout)
    assert "rate" in named["params"]
