"""Calendars that change or end, and stray rows that must not change how the others are read."""

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.markets.clock.choosing import clock_for
from gridii.markets.clock.days import TradingDays
from tests.markets.books import holdings
from tests.markets.clock.markets import DAYS, PROCESS, fixed, hourly_returns, returns_on, sessions

OLD_WEEK, NEW_WEEK = "1111001", "1111100"


def bars_on(dates):
    return holdings(dates, 0.3, names=["A"])["A"]


def exchange_days(code, start, end):
    return exchange_calendars.get_calendar(code, start=start, end=end).sessions


def test_each_trading_week_counts_in_its_own_time():
    days = np.arange("2020-01-06", "2024-01-01", dtype="M8[D]")
    change = np.datetime64("2023-09-04")
    usual = days[np.where(days < change, np.is_busday(days, OLD_WEEK), np.is_busday(days, NEW_WEEK))]
    kept = np.flatnonzero(np.random.default_rng(1).random(len(usual)) > 0.04)
    week = TradingDays.of(usual[kept].view(np.int64), None)
    np.testing.assert_array_equal(week.between(usual[kept].view(np.int64))[0], np.diff(kept) - 1)
    ahead = fixed(returns_on(pd.DatetimeIndex(usual[kept]))).forecast(10, levels=[])["date"]
    assert set(ahead.dt.day_of_week) == {0, 1, 2, 3, 4}


def test_new_hours_hold_after_a_week_and_leave_no_missing_bars():
    dates = sessions(DAYS[:100], bars=6).append(sessions(DAYS[100:107], bars=7))
    clock = clock_for("market", dates)
    assert clock.next_dates(dates, 14).equals(sessions(DAYS[107:109], bars=7))
    assert (clock.steps(dates).lengths == 1).all()


def test_a_zone_keeps_its_own_daylight_saving():
    days = pd.bdate_range(end="2024-09-13", periods=300)  # Chile's clocks change on 8 September
    dates = sessions(days, zone="America/Santiago")
    known = dates[:-35]
    assert clock_for("market", known).next_dates(known, 35).equals(dates[-35:])


def test_a_few_special_sessions_do_not_refuse_an_exchange():
    days = exchange_days("XNYS", "2020-01-01", "2023-12-31")
    saturdays = pd.date_range("2020-02-01", periods=9, freq="20W-SAT")
    assert fixed(returns_on(days.union(saturdays)), "XNYS").forecast(1, levels=[])["date"].item().day == 2


def test_the_ends_of_a_calendar_are_named():
    last = exchange_calendars.get_calendar("XSHG").bound_max()
    fit = fixed(returns_on(exchange_days("XSHG", last - pd.Timedelta(days=700), last - pd.Timedelta(days=20))), "XSHG")
    assert not fit.notes
    with pytest.warns(gridii.DatesWarning, match=f"only up to {last.year}"):
        fit.forecast(40, levels=[])
    first = exchange_calendars.get_calendar("XTKS").bound_min()
    days = pd.bdate_range(end=first - pd.Timedelta(days=1), periods=50)
    returns = returns_on(days.append(exchange_days("XTKS", first, first + pd.Timedelta(days=400))))
    result = gridii.backtest(returns, 300, model="cogarch", clock="XTKS", progress=False)
    assert any(f"starts on {first.date()}" in text for text in result.warnings)


def test_a_half_day_is_finished_if_the_exchange_says_so():
    bars = bars_on(sessions(exchange_days("XNYS", "2023-10-01", "2024-11-29"), zone=None))[:"2024-11-29 12:30"]
    known, unknown = (gridii.forecast(bars, 1, every="1D", clock=clock) for clock in ("XNYS", "market"))
    assert (known.as_of.day, unknown.as_of.day) == (29, 27)
    assert any("If it is a half day" in note for note in unknown.notes)


def test_a_quote_months_later_is_named_and_leaves_the_hours():
    returns = hourly_returns(DAYS[:100])
    returns[returns.index[-1] + pd.Timedelta(days=130)] = -0.1
    fit = gridii.estimate(returns, clock="market")
    assert fit.forecast(14, levels=[])["date"].dt.hour.nunique() == 7
    assert any("comes 130 days after" in text for text in fit.warnings)


def test_an_outage_does_not_move_the_end_of_a_day_that_never_shuts(tmp_path):
    bars = bars_on(pd.date_range("2021-01-01", periods=24 * 90, freq="h"))
    bars.drop(bars.index[245:254]).to_csv(tmp_path / "bars.csv")
    days = gridii.read_prices(tmp_path / "bars.csv", every="1D")
    np.testing.assert_allclose(days["close"], bars["close"].resample("1D").last())


@pytest.mark.parametrize("length", [1e-8, 1e5])
def test_one_odd_length_long_ago_leaves_todays_risk(length):
    returns = gridii.simulate(**PROCESS, n=1500, seed=1)
    lengths = np.ones(1501)
    usual = gridii.fix(returns, **PROCESS, times=lengths.cumsum(), mean=0)
    lengths[700] = length
    odd = gridii.fix(returns, **PROCESS, times=lengths.cumsum(), mean=0)
    assert odd.delta == pytest.approx(1, abs=1e-3)
    assert odd.forecast(1)["variance"].item() == pytest.approx(usual.forecast(1)["variance"].item(), rel=0.05)


def test_many_outages_are_refused():
    times = np.where(np.arange(1501) % 100, 1, 1e5).cumsum()
    with pytest.raises(gridii.DataError, match="A few gaps take"):
        gridii.fix(gridii.simulate(**PROCESS, n=1500, seed=1), **PROCESS, times=times)
