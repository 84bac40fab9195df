"""The market's clock on daily and coarser rows."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridii
from gridii.markets.clock.base import group_effects
from gridii.markets.clock.days import TradingDays
from tests.markets.clock.markets import DAYS, fixed, returns_on
from tests.support import assert_within_errors

HOLIDAYS = DAYS[10::21]
OPEN_DAYS = DAYS.difference(HOLIDAYS)
AFTER_HOLIDAY = OPEN_DAYS.isin(DAYS[11::21])


@given(st.lists(st.integers(1, 20), min_size=1, max_size=20), st.lists(st.booleans(), min_size=6, max_size=6))
def test_the_days_between_are_those_that_numpy_counts(gaps, week):
    days = np.cumsum([15_000, *gaps])
    week = (True, *week)
    expected = np.busday_count(days[:-1].astype("M8[D]") + 1, days[1:].astype("M8[D]"), weekmask=week)
    np.testing.assert_array_equal(TradingDays(week).between(days)[0], expected)


def test_groups_that_differ_by_chance_get_1_and_a_clear_one_keeps_its_effect():
    groups = np.arange(20_000) % 50
    squares = np.random.default_rng(1).normal(size=20_000) ** 2
    assert np.abs(np.log(group_effects(squares, groups, 51))).max() < 0.05
    effects = group_effects(squares * np.where(groups == 7, 3, 1), groups, 51)
    assert effects[7] / np.median(effects) == pytest.approx(3, rel=0.2)


def test_quiet_weekends_get_their_factors():
    dates = pd.date_range("2015-01-01", periods=3000)
    truth = np.where(dates.day_of_week == 5, 0.55, 1.0)

    def saturday_over_others(seed):
        factors = fixed(returns_on(dates, truth, seed)).clock["factor"]
        return factors[truth < 1].mean() / factors[truth == 1].mean()

    assert_within_errors([saturday_over_others(seed) for seed in range(12)], 0.55)


@pytest.mark.parametrize("share", [0.1, 0.8])
def test_a_holiday_adds_the_samples_share_pulled_towards_the_usual_one(share):
    def found(seed):
        clock = fixed(returns_on(OPEN_DAYS, np.sqrt(1 + share * AFTER_HOLIDAY), seed)).clock
        assert (clock["length"] == 1).all()
        return (clock["factor"][AFTER_HOLIDAY] ** 2).mean() - 1

    count = len(HOLIDAYS)
    assert_within_errors([found(seed) for seed in range(20)], (count * share + 30 * 0.4) / (count + 30))


def test_missing_rows_add_to_the_length_and_weekends_do_not():
    rows = np.flatnonzero(np.random.default_rng(1).random(len(DAYS)) < 0.5)
    clock = fixed(returns_on(DAYS[rows])).clock
    np.testing.assert_array_equal(clock["length"][30:], np.diff(rows)[29:])


def test_one_long_gap_leaves_the_fit_to_the_cube_and_the_next_day_as_it_was():
    whole = returns_on(DAYS)
    closes = np.exp(whole.cumsum()).to_frame("close")
    fit = gridii.estimate(closes.drop(DAYS[-250:-1]), clock="market")
    assert fit.cube_fingerprint
    assert fit.clock["length"].iloc[-1] == 250
    assert "249 rows missing in 1 gap" in " ".join(fit.summary().split())
    assert fit.forecast(1)["variance"].item() == pytest.approx(whole.var(), rel=0.5)


def test_after_weekly_rows_the_next_step_is_a_day():
    fit = fixed(returns_on(DAYS[4:2900:5].append(DAYS[2900:])))
    assert fit.clock["length"].iloc[[100, -1]].tolist() == [5, 1]
    assert fit.forecast(6)["date"].tolist() == list(pd.bdate_range(DAYS[-1], periods=7)[1:])


def test_weekly_rows_count_weeks_and_a_running_row_is_named():
    weeks = DAYS[::5].delete(300)
    assert fixed(returns_on(weeks)).clock["length"].value_counts().to_dict() == {1: 598, 2: 1}
    with pytest.warns(gridii.DatesWarning, match="last row"):
        fit = gridii.estimate(returns_on(weeks.append(DAYS[-1:])), clock="market")
    assert fit.forecast(1)["date"].item() == weeks[-1] + pd.Timedelta(weeks=1)


def test_a_fixed_holiday_ahead_is_skipped_and_counted():
    dates = pd.bdate_range("2012-01-02", "2023-12-22")
    fit = fixed(returns_on(dates[(dates.month != 12) | (dates.day != 25)]))
    forecast = fit.forecast(2)
    assert str(forecast["date"][1].date()) == "2023-12-26"
    assert forecast["variance"][1] > 1.15 * forecast["variance"][2]


def test_delta_is_the_length_of_a_usual_row():
    returns = returns_on(OPEN_DAYS)
    daily = gridii.estimate(returns, clock="market")
    yearly = gridii.estimate(returns, clock="market", delta=1 / 252)
    np.testing.assert_allclose(yearly.params / daily.params, [252**2, 252, 252, 252])
    pd.testing.assert_frame_equal(yearly.forecast(3), daily.forecast(3))
    assert "holidays that move" in daily.notes[-1]


@pytest.mark.parametrize(
    "relabelled",
    [
        lambda dates: dates.tz_localize("Asia/Tokyo"),
        lambda dates: dates.tz_localize("Europe/London").tz_convert("UTC"),
        lambda dates: pd.Index(dates.strftime("%Y%m%d").astype(int)),
        lambda dates: dates.strftime("%Y-%m-%d"),
        lambda dates: pd.Index(dates.date),
        lambda dates: dates.to_period("D"),
    ],
)
def test_dates_in_any_form_give_the_same_forecast(relabelled):
    returns = returns_on(OPEN_DAYS)
    found = fixed(returns.set_axis(relabelled(OPEN_DAYS))).forecast(5)
    np.testing.assert_allclose(found["variance"], fixed(returns).forecast(5)["variance"])


def new_york_days(last):
    import exchange_calendars

    return exchange_calendars.get_calendar("XNYS", start="2020-01-01", end=last).sessions


def test_an_exchange_knows_its_moving_holidays_and_tells_them_from_missing_rows():
    days = new_york_days("2024-03-28").drop("2023-06-07")
    fit = fixed(returns_on(days), "XNYS")
    assert str(fit.forecast(1)["date"].item().date()) == "2024-04-01"  # after Good Friday
    assert fit.clock["length"][lambda lengths: lengths > 1].to_dict() == {pd.Timestamp("2023-06-08"): 2}
    assert len(fit.forecast(until="2024-12-31")) == 191


@pytest.mark.parametrize(("code", "cause"), [("XLON", "on which XLON was shut"), ("XNYZ", "nearest is 'XN")])
def test_a_wrong_calendar_is_refused(code, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        fixed(returns_on(new_york_days("2024-03-28")), code)


def test_the_calendars_are_loaded_only_when_asked_for():
    code = (
        "import sys; from tests.markets.clock.markets import *; fixed(returns_on(DAYS[:100]));"
        "assert 'exchange_calendars' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300).returncode == 0


@pytest.mark.parametrize(
    ("until", "cause"), [("2001-01-01", "before the next"), ("2100-01-01", "over 2,000"), (5, "a date")]
)
def test_until_must_be_a_date_within_reach(until, cause):
    with pytest.raises(gridii.ParameterError, match=cause):
        fixed(returns_on(DAYS[:300])).forecast(until=until)
