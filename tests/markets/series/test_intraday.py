import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.markets.series.intraday import DailyPattern
from gridii.markets.series.sample import Sample
from tests.support import THETA


@pytest.fixture(scope="module")
def bars():
    """40 bars a day with a U-shaped pattern, and a large return over each night."""
    times = pd.DatetimeIndex(
        [day + pd.Timedelta(minutes=570 + 10 * k) for day in pd.bdate_range("2020", periods=400) for k in range(41)]
    )
    slot = np.arange(len(times)) % 41
    pattern = 0.6 + 1.5 * ((slot - 20.5) / 20) ** 2
    values = np.random.default_rng(1).normal(0, 15, len(times))
    values[slot > 0] = gridii.simulate(**THETA, n=400 * 40, seed=1) * pattern[slot > 0]
    return pd.Series(values, times)[1:], pattern[1:41]


def test_intraday_data_is_warned_of_only_when_it_needs_it(bars):
    assert (
        "399 returns over a night, a weekend or a break and a time-of-day pattern"
        in gridii.estimate(bars[0]).warnings[-1]
    )
    plain = pd.Series(gridii.simulate(**THETA, n=8000, seed=2), pd.date_range("2020", periods=8000, freq="10min"))
    assert not any("intraday" in text for text in gridii.estimate(plain).warnings)


def test_removing_the_pattern_recovers_the_process_and_results_put_it_back(bars, tmp_path):
    returns, pattern = bars
    gridii.estimate(returns, deseasonalize=True).save(tmp_path / "fit.json")
    fit = gridii.load_fit(tmp_path / "fit.json")
    assert fit.n == 16_000
    assert np.all(np.abs(fit.params[1:] - [0.053, 0.038, 1]) < 3.5 * fit.std_err[1:])
    by_slot = fit.conditional_volatility.to_numpy().reshape(400, 40).mean(axis=0)
    assert np.corrcoef(by_slot, pattern)[0, 1] > 0.97
    assert np.corrcoef(np.sqrt(fit.forecast(40)["variance"]), pattern)[0, 1] > 0.95
    pd.testing.assert_series_equal(fit.apply(returns).residuals, fit.residuals)


def test_the_pattern_keeps_to_the_fits_time_zone(bars):
    local = bars[0].tz_localize("America/New_York")
    fit = gridii.estimate(local, deseasonalize=True)
    np.testing.assert_array_equal(fit.apply(local.tz_convert("UTC")).residuals, fit.residuals)


SLOT_SIZES = np.array([1.0, 4.0, 2.0, 8.0])  # at 10:00, 10:10, 10:20 and 10:30
SLOT_FACTORS = SLOT_SIZES / np.sqrt(np.mean(SLOT_SIZES**2))


@pytest.fixture(scope="module")
def slotted():
    """200 days of returns that have exactly their slot's size, after a large one over the night at 9:50."""
    days = pd.bdate_range("2020", periods=200)
    times = pd.DatetimeIndex([day + pd.Timedelta(minutes=590 + 10 * k) for day in days for k in range(5)])
    values = np.outer((-1) ** np.arange(200), [50, *SLOT_SIZES]).ravel()
    return Sample(values[1:], times[1:])


def test_each_time_of_day_gets_its_own_slots_factor(slotted):
    pattern = DailyPattern.of(slotted)
    times = pd.date_range("2021-06-01 10:00", periods=4, freq="10min")
    np.testing.assert_allclose(pattern.at(times), SLOT_FACTORS, rtol=0.02)
    np.testing.assert_allclose(pattern.at(times + pd.Timedelta("9min")), SLOT_FACTORS, rtol=0.02)
    assert pattern.at(times - pd.Timedelta("1h")) == pytest.approx(SLOT_FACTORS[0], rel=0.02)


@pytest.mark.parametrize(
    ("last", "next_slots"),
    [("10:00", [1, 2, 3, 0, 1]), ("10:15", [2, 3, 0, 1, 2]), ("10:30", [0, 1, 2, 3, 0]), ("09:50", [0, 1, 2, 3, 0])],
)
def test_the_factors_ahead_start_at_the_next_slot_and_skip_the_night(slotted, last, next_slots):
    times = pd.DatetimeIndex(["2021-05-31 10:20", f"2021-06-01 {last}"])
    np.testing.assert_allclose(DailyPattern.of(slotted).after(times, 5), SLOT_FACTORS[next_slots], rtol=0.02)
