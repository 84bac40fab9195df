"""The warning of unequal dates."""

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.markets.clock.spacing import spacing_warning

DAYS = pd.bdate_range("2000-01-03", periods=4000)
HOURS = pd.DatetimeIndex([day + pd.Timedelta(hours=9.5 + hour) for day in DAYS[:400] for hour in range(7)])


def kept(index, chance):
    return index[np.random.default_rng(1).random(len(index)) < chance]


@pytest.mark.parametrize(
    "dates",
    [
        kept(DAYS, 0.5),
        kept(DAYS, 0.75).tz_localize("Asia/Tokyo"),
        kept(DAYS, 0.1),
        pd.Index(kept(DAYS, 0.5).date),
        DAYS[:3000:5].append(DAYS[3000:]),
        kept(pd.date_range("2020-01-01", periods=9000, freq="min"), 0.3),
    ],
)
def test_unequal_dates_are_warned_of(dates):
    (warning,) = spacing_warning(dates)
    assert "times=" in str(warning)
    assert "clock=" in str(warning)


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        kept(DAYS, 0.92),
        pd.date_range("2000-01-01", periods=900),
        pd.bdate_range("2000-01-02", periods=900, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        pd.date_range("1950-01-01", periods=600, freq="BME"),
        pd.period_range("1950-01", periods=600, freq="M"),
        DAYS[::5],
        HOURS,
        pd.RangeIndex(500),
    ],
)
def test_weekends_holidays_and_nights_are_not(dates):
    assert not spacing_warning(dates)


def test_a_fit_issues_it(returns):
    dates = kept(DAYS, 0.5)
    with pytest.warns(gridii.SpacingWarning):
        gridii.estimate(pd.Series(returns[: len(dates)], dates))
