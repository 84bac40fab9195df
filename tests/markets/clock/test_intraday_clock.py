"""The market's clock on intraday rows."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridii
from gridii.markets.risk.law import SHOCKS, closure_shocks, even_shares
from tests.markets.clock.markets import DAYS, HOURLY, fixed, hourly_returns, returns_on, sessions
from tests.support import assert_within_errors


def test_each_bar_and_the_night_get_their_factor():
    def by_slot(seed):
        clock = fixed(hourly_returns(seed=seed)).clock
        assert (clock["length"] == 1).all()
        factors = clock["factor"].to_numpy().reshape(-1, 7).mean(axis=0)
        return np.log(factors / HOURLY) - np.log(factors / HOURLY).mean()

    assert np.abs(np.mean([by_slot(seed) for seed in range(6)], axis=0)).max() < 0.04


def test_a_night_has_a_tail_of_its_own():
    def breaches(seed):
        returns = hourly_returns(DAYS, seed)
        nights = np.arange(len(returns)) % 7 == 0
        returns[nights] *= np.where(np.random.default_rng(seed).random(len(DAYS)) < 0.15, 2, 0.6)
        fit = gridii.estimate(returns, clock="market")
        breached = fit.returns < -fit.value_at_risk(0.01)
        return breached[nights], breached[~nights]

    for kind in zip(*map(breaches, range(4)), strict=True):
        assert_within_errors(np.concatenate(kind), 0.01, errors=3)


def test_without_closures_to_learn_from_their_law_is_students_made_wider():
    expected = stats.t.ppf(even_shares(SHOCKS), 4) / np.sqrt(2)
    np.testing.assert_allclose(closure_shocks(np.empty(0)), 1.25 * expected, atol=1e-6)


@pytest.mark.parametrize(
    "relabelled",
    [
        lambda times: times.tz_localize(None),
        lambda times: times.tz_convert("UTC"),
        lambda times: times.tz_convert("UTC").tz_localize(None),
        lambda times: times.tz_convert("Asia/Tokyo").as_unit("ms"),
        lambda times: pd.Index(times.as_unit("s").asi8),
        lambda times: pd.Index(times.as_unit("ms").asi8),
        lambda times: pd.Index([time.isoformat() for time in times]),
        lambda times: pd.MultiIndex.from_arrays([times.date, times.time]),
    ],
)
def test_times_in_any_form_give_the_same_forecast(relabelled):
    returns = hourly_returns(DAYS[:300])  # the next week sees the clocks change
    found = fixed(returns.set_axis(relabelled(returns.index))).forecast(100, levels=[])
    np.testing.assert_allclose(found["variance"], fixed(returns).forecast(100, levels=[])["variance"])


def test_a_change_of_clocks_that_the_sample_did_not_see_moves_no_factor():
    returns = hourly_returns(pd.bdate_range("2023-04-03", "2024-02-29")).tz_convert("UTC").tz_localize(None)
    later = fixed(returns[:"2023-10-20"]).apply(returns["2023-10-21":], follows=True)
    factors = later.clock["factor"].to_numpy().reshape(-1, 7)
    np.testing.assert_allclose(factors[-4:], factors[:4])
    assert str(later.forecast(1)["date"].item()) == "2024-03-01 14:30:00"


def test_a_lunch_break_a_holiday_and_missing_bars_are_told_apart():
    times = sessions(DAYS[:200].delete(101), "09:00:00", 13, 30, "Asia/Tokyo")
    times = times[(times.hour != 12) & (times.strftime("%H:%M") != "11:30")].delete([502, 503])
    fit = fixed(returns_on(times))
    assert fit.clock["length"][lambda lengths: lengths > 1].to_dict() == {times[502]: 3}
    summary = " ".join(fit.summary().split())
    assert all(text in summary for text in ("10 a day", "over a break", "over a night", "2 rows missing"))
    after_holiday, a_week_later = fit.clock["factor"][[f"{DAYS[row]:%Y-%m-%d} 09:00+09:00" for row in (102, 107)]]
    assert after_holiday**2 - a_week_later**2 == pytest.approx(0.4 * 10, rel=0.25)


def test_a_session_over_midnight_is_one_trading_day():
    eves = pd.bdate_range("2024-01-01", periods=100) - pd.Timedelta(days=1)
    fit = fixed(returns_on(sessions(eves, "18:00:00", 23)[:-20]))
    dates = fit.forecast(until="2024-05-20", levels=[])["date"]
    assert (len(dates), str(dates[21]), str(dates.iloc[-1])) == (
        43,
        "2024-05-19 18:00:00-04:00",
        "2024-05-20 16:00:00-04:00",
    )


def test_an_exchange_knows_its_half_days_and_its_hours():
    import exchange_calendars

    days = exchange_calendars.get_calendar("XNYS", start="2024-01-01", end="2024-11-27").sessions
    returns = hourly_returns(days)
    for labelled in returns, returns.tz_localize(None):
        dates = fixed(labelled, "XNYS").forecast(5)["date"].dt.strftime("%m-%d %H:%M")
        assert dates.tolist() == ["11-29 09:30", "11-29 10:30", "11-29 11:30", "11-29 12:30", "12-02 09:30"]
    with pytest.raises(gridii.DataError, match="hours of XNYS"):
        fixed(returns.tz_localize(None).tz_localize("Asia/Dubai"), "XNYS")


def test_one_day_gives_no_pattern_of_its_own_noise_and_says_that_the_night_is_a_guess():
    fit = fixed(returns_on(sessions(DAYS[:1], bars=780, minutes=0.5)))
    assert np.log(fit.clock["factor"][1:]).std() < 0.15
    assert "mostly a guess" in fit.notes[-1]
    assert str(fit.forecast(1)["date"].item()) == "2010-01-05 09:30:00-05:00"


def test_thin_trading_leaves_missing_bars_and_no_breaks():
    times = sessions(DAYS[:12], bars=390, minutes=1)
    rows = np.flatnonzero(np.random.default_rng(1).random(len(times)) < 0.4)
    fit = fixed(returns_on(times[rows], np.sqrt(np.diff(rows, prepend=-1))))
    same_day = np.diff(rows // 390) == 0
    np.testing.assert_array_equal(fit.clock["length"][1:][same_day], np.diff(rows)[same_day])
    assert "break" not in fit.summary()


def test_the_times_of_trades_are_lengths():
    waits = np.random.default_rng(1).exponential(20, (10, 900)).round(3) + 0.001
    times = DAYS[:10].repeat(900) + pd.to_timedelta(34_200 + waits.cumsum(axis=1).ravel(), "s")
    lengths = fixed(returns_on(times)).clock["length"].to_numpy().reshape(10, -1)
    assert np.corrcoef(lengths[:, 1:].ravel(), waits[:, 1:].ravel())[0, 1] > 0.999


@pytest.fixture(scope="module")
def hourly_fit():
    returns = hourly_returns()
    return gridii.estimate(returns[:4200], model="two-factor", clock="market"), returns[4200:]


def test_an_update_has_the_risk_that_was_forecast_for_its_time(hourly_fit):
    fit, later = hourly_fit
    at_once = fit.apply(later, follows=True)
    forecasts = pd.concat([fit.forecast(1), fit.apply(later[:1], follows=True).forecast(1)])
    assert forecasts["date"].tolist() == list(later.index[:2])
    np.testing.assert_allclose(at_once.conditional_volatility[:2] ** 2, forecasts["variance"])
    np.testing.assert_allclose(at_once.value_at_risk()[:2], forecasts["VaR 1%"])
    pd.testing.assert_frame_equal(at_once.apply(later[-3:], follows=True).forecast(2), at_once.forecast(2))


def test_until_takes_the_steps_to_a_time_or_through_a_day(hourly_fit):
    fit, later = hourly_fit
    day = f"{later.index[7]:%Y-%m-%d}"
    pd.testing.assert_frame_equal(fit.forecast(until=day, cumulative=True), fit.forecast(14, cumulative=True))
    assert fit.simulate_paths(until=f"{day} 11:30").shape == (1000, 10)
    pd.testing.assert_frame_equal(fit.forecast(times=later.index[:3]), fit.forecast(3))


def test_paths_have_the_variances_of_the_forecast(hourly_fit):
    fit, _ = hourly_fit
    paths = fit.simulate_paths(9, 20_000, seed=1)
    np.testing.assert_allclose(paths.var(axis=0), fit.forecast(9)["variance"], rtol=0.12)


def test_a_backtest_learns_its_clock_from_the_past_alone(hourly_fit):
    fit, later = hourly_fit
    returns = pd.concat([fit.returns, later])
    one = gridii.backtest(returns, 4200, refit=700, clock="market", progress=False).forecasts
    np.testing.assert_allclose(one["VaR 1%"], fit.apply(later, follows=True).value_at_risk())
    day = gridii.backtest(returns[:4210], 4200, horizon=7, clock="market", progress=False).forecasts
    assert day["VaR 5%"].iloc[0] == pytest.approx(fit.forecast(7, cumulative=True)["VaR 5%"].iloc[-1])


def test_a_fit_saves_loads_pickles_and_plots(hourly_fit, tmp_path):
    fit, later = hourly_fit
    fit.save(tmp_path / "fit.json")
    for copy in gridii.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert copy.summary() == fit.summary()
        pd.testing.assert_frame_equal(copy.clock, fit.clock, check_freq=False)
        pd.testing.assert_frame_equal(
            copy.apply(later, follows=True).forecast(), fit.apply(later, follows=True).forecast()
        )
    assert len(fit.plot("clock").axes) == 2


def test_the_command_shows_the_next_bar_and_the_next_close(cli, tmp_path):
    closes = np.exp(hourly_returns(DAYS[:200]).cumsum()).tz_localize(None)
    closes[:-2].rename("close").rename_axis("time").to_csv(tmp_path / "bars.csv")
    assert f"Next close {closes.index[-1]}" in " ".join(cli("forecast", "bars.csv").stdout.split())
    found = json.loads(cli("forecast", "bars.csv", "--until", f"{DAYS[200]:%Y-%m-%d}", "--json").stdout)
    assert len(found["variance"]) == 9
    assert found["next_close"]["variance"] == pytest.approx(sum(found["variance"][:2]))
    assert json.loads(cli("forecast", "bars.csv", "--clock", "none", "--json").stdout)["clock"] == "none"
