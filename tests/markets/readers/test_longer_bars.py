"""Longer bars from bars or trades."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.markets.clock.markets import DAYS, sessions
from tests.support import assert_within_errors

TICK = 1e-4  # the size of a return over ten seconds


def ticks(days=40, opening="09:30:00", count=2340):
    times = sessions(DAYS[40 : 40 + days], opening, count, 1 / 6)  # the clocks change on the way
    return pd.Series(100 * np.exp(np.random.default_rng(1).normal(0, TICK, len(times)).cumsum()), times, name="price")


def read(data, every, **options):
    return gridii.read_prices(io.StringIO(data.rename_axis("time").to_csv()), every=every, **options)


@pytest.fixture(scope="module")
def half_hours():
    return ticks().resample("30min").ohlc().dropna()


def test_days_have_pandas_bars_and_parkinsons_variances(half_hours):
    found = read(half_hours.tz_convert("UTC"), "1D")
    by_day = half_hours.groupby(half_hours.index.date)
    expected = by_day.agg({"close": "last", "open": "first", "high": "max", "low": "min"})
    parkinson = (np.log(half_hours["high"] / half_hours["low"]) ** 2).groupby(half_hours.index.date).sum()
    nights = np.log(expected["open"] / expected["close"].shift()).fillna(0)
    expected["realized_variance"] = parkinson / (4 * np.log(2)) + nights**2 / 2
    np.testing.assert_allclose(found, expected)
    assert found.index.equals(DAYS[40:80].as_unit(found.index.unit))


def test_a_session_over_midnight_is_dated_by_its_close():
    bars = ticks(12, "18:00:00", 23 * 360).resample("1h").ohlc().dropna()
    found = read(bars.tz_localize(None), "1D")
    np.testing.assert_allclose(found["close"], bars["close"].at_time("16:00"))
    assert found.index[0].date() == bars.index[10].date()


def test_bars_within_the_day_count_from_the_open_and_an_unfinished_one_is_left_out(half_hours):
    local = half_hours.tz_localize(None)
    assert read(local, "2h").index[-5:].strftime("%H:%M").tolist() == ["15:30", "09:30", "11:30", "13:30", "15:30"]
    for every, rows in ("2h", 4 * 40 - 2), ("1D", 39):
        found = read(local[:-4], every)
        assert len(found) == rows
        assert "unfinished" in found.attrs["notes"][-1]


def test_trades_share_times_and_their_bounce_stays_out_of_the_variance(cli, tmp_path):
    true = ticks(12).tz_localize(None)
    trades = true.repeat(2) * np.exp(np.random.default_rng(2).choice([-TICK, TICK], 2 * len(true)))
    with pytest.raises(gridii.DataError, match="every="):
        read(trades, None)
    assert_within_errors(read(trades, "1D")["realized_variance"] / (2340 * TICK**2), 1 + 2 / 30)
    trades.rename_axis("time").to_csv(tmp_path / "trades.csv")
    assert json.loads(cli("forecast", "trades.csv", "--every", "5min", "--json").stdout)["n"] == 12 * 78 - 1


@pytest.mark.parametrize(
    ("every", "cause"), [("10min", "30 minutes apart"), ("3D", "a span"), (5, "a span"), ("x", "a span")]
)
def test_a_span_that_does_not_suit_is_refused(half_hours, every, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        read(half_hours, every)
