import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.markets.clock.choosing import clock_for
from gridii.markets.clock.days import sessions_of

WEEKDAYS = pd.bdate_range("2015-01-01", "2025-01-10")
HOURS = pd.date_range("2024-02-01", "2024-03-12", freq="30min", tz="America/New_York")


def next_labels(dates, count):
    return clock_for("market", dates).next_dates(dates, count)


@pytest.mark.parametrize(
    "labels",
    [
        WEEKDAYS[(WEEKDAYS.strftime("%m-%d") != "12-25") & (WEEKDAYS.strftime("%m-%d") != "01-01")],
        pd.date_range("2020-01-01", "2024-03-05"),
        pd.bdate_range("2020-01-01", "2024-03-05", freq="C", weekmask="Sun Mon Tue Wed Thu"),
        pd.bdate_range("2020-01-01 16:00", "2024-03-20 16:00", tz="America/New_York", normalize=False),
        pd.date_range("2010-01-01", periods=300, freq="W-FRI"),
        *(pd.date_range("1990-01-01", periods=300, freq=month) for month in ("ME", "BME", "MS", "QE")),
        HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 10) & (HOURS.hour < 16)],
    ],
    ids=lambda labels: str(labels[-1]),
)
def test_the_next_dates_are_those_that_came(labels):
    assert list(next_labels(labels[:-20], 20)) == list(labels[-20:])


def test_forecast_rows_have_dates_where_the_sample_has(fit, dated):
    later = fit.apply(dated[:-8]).apply(dated[-8:-7], follows=True)
    assert list(later.forecast(7)["date"]) == list(dated.index[-7:])
    assert "date" not in gridii.estimate(np.array(dated)).forecast(1)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_an_update_keeps_the_calendar_whatever_the_resolution_of_its_dates(fit, dated, unit):
    day = dated.index[-1] + pd.offsets.BDay()
    later = fit.apply(pd.Series([0.01], pd.DatetimeIndex([day]).as_unit(unit)), follows=True)
    assert later.forecast(1)["date"].iloc[0] == day + pd.offsets.BDay()


def test_a_date_that_was_often_closed_and_once_open_is_no_holiday():
    closed = pd.to_datetime(["2019-03-12", "2020-03-12", "2021-03-12"])
    labels = pd.bdate_range("2018-01-01", "2024-03-11").difference(closed)
    assert next_labels(labels, 1)[0] == pd.Timestamp("2024-03-12")


@pytest.mark.parametrize(
    ("code", "last"), [("XNYS", "2024-03-28"), ("XSHG", "2023-01-20"), ("XLON", "2023-04-28"), ("XTKS", "2022-03-18")]
)
def test_the_days_ahead_follow_the_exchange_with_the_same_past_closures(code, last):
    days = pd.DatetimeIndex(sessions_of(code, 18_300, 20_000).days.view("M8[D]"))
    past, later = days[days <= last], days[days > last][:120]
    assert later[0] > past[-1] + pd.offsets.BDay()
    assert list(next_labels(past, 120)) == list(later)
    assert list(next_labels(past.delete(slice(5, None, 50)), 120)) == list(later)


def test_rows_that_are_missing_by_chance_match_no_exchange():
    for seed in range(20):
        assert clock_for("market", WEEKDAYS[np.random.default_rng(seed).random(len(WEEKDAYS)) < 0.9]).days.like is None


def test_results_keep_periods(returns):
    months = pd.period_range("1980-01", periods=402, freq="M")
    fit = gridii.estimate(pd.Series(returns[:400], months[:400]))
    assert fit.conditional_volatility.index.equals(months[:400])
    assert list(fit.forecast(2)["date"]) == list(months[400:])
