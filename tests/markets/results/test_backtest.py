import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridii
from gridii.markets.risk.filtered_sample import FilteredSample
from tests.support import simulated_bars

BARS = simulated_bars(3000)[["open", "high", "low", "close"]]
RETURNS = np.log(BARS["close"]).diff().dropna()
COLUMNS = ["variance", "VaR 1%", "ES 1%", "VaR 5%", "ES 5%"]


def backtest(data, window=1000, **options):
    return gridii.backtest(data, window, progress=False, **options)


@pytest.mark.parametrize(
    ("data", "model", "horizon", "expanding"),
    [
        (BARS, "two-factor", 1, False),
        (BARS, "cogarch", 3, True),
        (RETURNS, "cogarch", 1, True),
        (RETURNS, "cogarch", 2, False),
    ],
)
def test_it_equals_a_loop_over_estimate_apply_and_forecast(data, model, horizon, expanding):
    extra, rows = int(data.ndim == 2), []
    result = backtest(data[: 1012 + extra], refit=5, horizon=horizon, model=model, expanding=expanding)
    for row in range(1000, 1012):
        if row % 5 == 0:
            fit = gridii.estimate(data[0 if expanding else row - 1000 : row + extra], model=model)
        rows.append(fit.forecast(horizon, cumulative=True)[COLUMNS].iloc[-1])
        fit = fit.apply(data[row + extra : row + extra + 1], follows=True)
    np.testing.assert_allclose(result.forecasts[COLUMNS], rows, rtol=1e-6)
    expected = RETURNS[1000:1012].rolling(horizon).sum().shift(1 - horizon)
    pd.testing.assert_series_equal(result.forecasts["return"], expected, check_names=False, check_freq=False)


def test_changing_later_rows_changes_no_earlier_forecast():
    changed = BARS.copy()
    changed.iloc[1700:] = simulated_bars(3000, seed=2)[BARS.columns].iloc[1700:] * [1, 3, 0.9, 1]
    before, after = (backtest(data).forecasts[COLUMNS] for data in (BARS, changed))
    pd.testing.assert_frame_equal(before[:700], after[:700], check_exact=True)
    assert before.index[699] == BARS.index[1700]
    assert before["variance"].iloc[700] != after["variance"].iloc[700]


def test_the_losses_and_tests_are_those_of_its_table():
    result = backtest(BARS)
    r, variance, risk = (result.forecasts[name] for name in ("return", "variance", "VaR 1%"))
    plain = (RETURNS**2).ewm(alpha=0.06).mean().shift()[1000:]
    np.testing.assert_allclose(result.losses.loc["QLIKE"], [np.mean(np.log(v) + r**2 / v) for v in (variance, plain)])
    assert result.losses.loc["quantile loss 1%", "gridii"] == pytest.approx(np.mean((0.01 - (r < -risk)) * (r + risk)))
    assert result.tests.loc[0.01, "breaches"] == (r < -risk).sum()
    assert (result.losses["gridii"] < result.losses["baseline"]).all()
    assert result.tests.filter(like="p_").min(axis=None) > 0.001
    assert "Kupiec" in result.summary()
    assert len(result.plot().axes) == 3


@pytest.mark.parametrize("horizon", [1, 4])
def test_the_baseline_is_riskmetrics_with_a_normal_value_at_risk(horizon):
    returns = RETURNS[:1100].to_numpy()
    variance = returns.var()
    qlikes = []
    quantile_losses = []
    for row in range(len(returns) - horizon + 1):
        if row >= 1000:
            outcome = returns[row : row + horizon].sum()
            quantile = stats.norm.ppf(0.05, scale=np.sqrt(horizon * variance))
            qlikes.append(np.log(horizon * variance) + outcome**2 / (horizon * variance))
            quantile_losses.append(max(0.05 * (outcome - quantile), 0.95 * (quantile - outcome)))
        variance = 0.94 * variance + 0.06 * returns[row] ** 2
    losses = backtest(returns, horizon=horizon, levels=[0.05]).losses
    np.testing.assert_allclose(losses["baseline"], [np.mean(qlikes), np.mean(quantile_losses)])


@pytest.mark.parametrize(("crashes", "light"), [(slice(1000, 1240, 20), "green"), (slice(1360, 1600, 20), "red")])
def test_basels_light_is_for_the_last_250_forecasts(crashes, light):
    returns = np.random.default_rng(1).uniform(-1, 1, 1600)  # no value at risk at 1% is breached but by the crashes
    returns[:1000] = gridii.simulate(0.04, 0.053, 0.038, 1000, seed=1)
    returns[crashes] = -15
    tests = backtest(returns, refit=600, model="cogarch").tests
    assert tests.loc[0.01, ["breaches", "traffic_light"]].tolist() == [12, light]


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_shortfall_test_sees_the_depth_of_each_breach_of_the_value_at_risk(horizon):
    """Du and Escanciano's depth is the share of the levels up to the tested one that a return breaches."""
    levels = (np.arange(200) + 0.5) / 200 * 0.2
    returns = RETURNS[:1300] + 0.5 * RETURNS.std()  # a mean that matters
    returns.iloc[1000:] -= 0.2 * RETURNS.std()
    result = backtest(returns, horizon=horizon, levels=[*levels, 0.2])
    table = result.forecasts.dropna()[::horizon]
    depths = (table[["return"]].to_numpy() < -table.filter(like="VaR").to_numpy()[:, :-1]).mean(axis=1)
    score = (depths.mean() - 0.1) / np.sqrt((0.2 / 3 - 0.1**2) / len(depths))
    assert stats.norm.isf(result.tests.loc[0.2, "p_shortfall"] / 2) == pytest.approx(abs(score), abs=0.05)


def test_over_a_longer_horizon_the_tests_take_forecasts_that_do_not_overlap():
    result = backtest(RETURNS[:1500], horizon=5, levels=[0.1])
    assert result.tests.loc[0.1, "forecasts"] == 100
    assert result.tests.filter(like="p_").min(axis=None) > 0.001
    assert "one forecast in 5" in result.summary()


def test_its_tests_catch_a_constant_volatility(monkeypatch):
    returns = gridii.simulate(0.02, 0.182, 0.178, 9000, driver=gridii.VarianceGamma(3), seed=1)
    monkeypatch.setattr(FilteredSample, "volatility", lambda own: np.full(len(own.sample.values), returns.std()))
    assert backtest(returns, 3000, refit=6000, model="cogarch").tests["p_independence"].max() < 0.001


def test_a_window_that_fails_is_reported_and_the_rest_go_on():
    returns = RETURNS.copy()
    returns.iloc[1200] = np.nan
    with pytest.warns(gridii.FailedWindowWarning, match="3 windows of 4 failed"):
        result = backtest(returns)
    assert list(result.windows["status"] == "failed") == [True, True, True, False]
    assert list(result.forecasts["variance"].notna()) == [True] * 200 + [False] * 1300 + [True] * 500
    assert result.tests.loc[0.01, "forecasts"] == 700


def test_intraday_bars_keep_their_pattern():
    times = pd.date_range("2024-01-01", periods=12_000, freq="15min")
    times = times[(times.hour >= 8) & (times.hour < 16)][:3000]
    returns = RETURNS.set_axis(times) * np.where(times.hour < 10, 3, 1)
    for horizon in 1, 2:
        table = backtest(returns, 2000, horizon=horizon, levels=[], clock="market").forecasts
        busy = table["variance"].groupby(table.index.hour < 9).median()
        assert (busy[True] > 5 * busy[False], len(table)) == (True, 1000)
    fit = gridii.estimate(returns[:2000], model="two-factor", clock="market")
    fit = fit.apply(returns[2000:2017], follows=True)
    for row in range(2017, 2030):  # through the next morning, in which the factors change
        expected = fit.forecast(2, [], cumulative=True)["variance"].iloc[-1]
        assert table.loc[times[row], "variance"] == pytest.approx(expected)
        fit = fit.apply(returns[row : row + 1], follows=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": 3000}, "nothing to forecast"),
        ({"window": 200}, "too short"),
        ({"refit": 0}, "refit must be"),
        ({"levels": [0.99]}, "tail probability"),
        ({"modle": "cogarch"}, "nearest is 'model'"),
    ],
)
def test_a_wrong_request_names_its_cause(options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        backtest(RETURNS, **options)


def test_the_commands_give_the_numbers_of_the_functions(cli, tmp_path):
    BARS.to_csv(tmp_path / "bars.csv")
    found = json.loads(cli("forecast", "bars.csv", "--json").stdout)
    expected = gridii.estimate(BARS, model="two-factor", clock="market").forecast(10)
    np.testing.assert_allclose([found[name] for name in COLUMNS], expected[COLUMNS].T, rtol=1e-6)
    assert found["date"][0] == str(expected["date"].iloc[0].date())
    assert f"{found['cumulative']['VaR 1%'][4]:.2%}" in cli("forecast", "bars.csv").stdout
    ranged, plain = (
        json.loads(cli("estimate", "bars.csv", "--model", "two-factor", "--forecast", 1, "--json", *flag).stdout)
        for flag in (["--ranges", "--clock", "market"], ["--no-ranges"])
    )
    assert ranged["forecast"]["variance"] == found["variance"][:1] != plain["forecast"]["variance"]
    done = cli("backtest", "bars.csv", "--window", 2000, "--json", "--plot", "b.png", "--output", "b.csv")
    result = backtest(BARS, 2000, clock="market")
    assert json.loads(done.stdout)["tests"]["breaches"] == result.tests["breaches"].tolist()
    np.testing.assert_allclose(pd.read_csv("b.csv", index_col=0), result.forecasts, rtol=1e-6, atol=1e-12)


def test_forecast_takes_a_short_file_of_returns_too(cli, tmp_path):
    np.savetxt(tmp_path / "g.txt", RETURNS[:300])
    done = cli("forecast", "g.txt", "--horizon", 1)
    assert "COGARCH(1,1) stands in" in done.stderr
    assert "Next step" in done.stdout


def test_daily_refits_give_the_forecasts_and_warnings_of_separate_fits():
    fits = [gridii.estimate(RETURNS[row : row + 1000], model="two-factor") for row in range(30)]
    result = backtest(RETURNS[:1030], refit=1)
    np.testing.assert_allclose(result.forecasts[COLUMNS], [fit.forecast(1)[COLUMNS].iloc[0] for fit in fits], rtol=1e-9)
    assert list(result.windows["message"]) == [" ".join(fit.warnings) for fit in fits]


def test_daily_refits_on_the_clock_do_so_too():
    dated = RETURNS[:1012]
    fits = [gridii.estimate(dated[row : row + 1000], model="two-factor", clock="market") for row in range(12)]
    result = backtest(dated, refit=1, clock="market")
    np.testing.assert_allclose(result.forecasts[COLUMNS], [fit.forecast(1)[COLUMNS].iloc[0] for fit in fits], rtol=1e-9)
