"""Flat rows, bad prints, and moves that may be splits: in prices and returns, in a book, and in an update."""

import io

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import as_sample, simulated_bars

BARS = simulated_bars(900).drop(columns="realized_variance")
OTHER = simulated_bars(900, seed=2)[["close"]]
DAYS = BARS.index


def scaled(rows, factor):
    factors = np.ones(len(BARS))
    factors[rows] = factor
    return BARS.mul(factors, axis=0)


def by_update(prices, **options):
    return gridii.forecast(prices[-12:], 1, fit=gridii.forecast(prices[:-8], 1).fit, **options)


WAYS = {
    "bars": lambda prices, **options: gridii.forecast(prices, 1, **options),
    "closes": lambda prices, **options: gridii.forecast(prices["close"], 1, **options),
    "returns": lambda prices, **options: gridii.forecast(100 * prices["close"].pct_change().dropna(), 1, **options),
    "book": lambda prices, **options: gridii.forecast({"A": prices, "B": OTHER}, 1, positions=[9e5, 5e4], **options),
    "update": by_update,
}


@pytest.fixture(params=WAYS)
def risk(request):
    return lambda prices, **options: WAYS[request.param](prices, **options).steps["VaR 1%"].iloc[0]


@pytest.mark.parametrize("factor", [1.3, 0.85, 0.01])
def test_a_print_that_the_next_row_undoes_is_dropped(risk, factor):
    assert risk(scaled([-3], factor)) == pytest.approx(risk(BARS), rel=0.08)


@pytest.mark.parametrize(("rows", "factor"), [(5, 2), (1, 10), (3, 0.1), (2, 1.5)])
def test_a_recent_move_that_may_be_a_split_is_refused_until_an_event_settles_it(risk, rows, factor):
    prices = scaled(slice(-rows), factor)
    with pytest.raises(gridii.DataError, match=f"{DAYS[-rows]:%Y-%m-%d} may be a split.*events=.*adjust"):
        risk(prices)
    assert risk(prices, events=DAYS[-rows:][:1]) > 1.2 * risk(BARS)


@pytest.mark.parametrize("rows", [70, 300, len(BARS) - 2])
def test_an_older_one_does_not_sway_the_forecast(risk, rows):
    assert risk(scaled(slice(-rows), 4)) == pytest.approx(risk(BARS), rel=0.04)


def test_an_older_one_is_noted_and_no_return_is_changed(tmp_path):
    prices = scaled(slice(-70), 4)
    fit = gridii.estimate(prices)
    assert any(f"{DAYS[-70]:%Y-%m-%d}" in note for note in fit.notes)
    np.testing.assert_allclose(fit.returns, np.diff(np.log(prices["close"])))
    fit.save(tmp_path / "fit.json")
    assert gridii.load_fit(tmp_path / "fit.json").forecast(2).equals(fit.forecast(2))
    with pytest.warns(gridii.SplitWarning, match="takes it as real"):
        table = gridii.backtest(prices, 800, progress=False).forecasts
    assert table["variance"].iloc[-69] > 2 * table["variance"].iloc[-70]


def test_a_crash_that_was_traded_through_is_real():
    crash = scaled([-1], 0.5).assign(high=BARS["high"])
    assert gridii.forecast(crash, 1).steps["VaR 1%"].iloc[0] > 2 * gridii.forecast(BARS, 1).steps["VaR 1%"].iloc[0]


def test_a_print_in_the_last_row_is_dropped_once_the_next_undoes_it():
    prices = scaled([-2], 1.2)
    state = gridii.forecast(prices[:-1], 1).fit
    found, clean = (
        today.steps["VaR 1%"].iloc[0]
        for today in (gridii.forecast(prices[-1:], 1, fit=state), gridii.forecast(BARS, 1))
    )
    assert found == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize("way", ["bars", "closes", "returns", "update"])
def test_a_frozen_feed_gives_the_forecast_of_its_last_real_row(way):
    frozen = BARS.copy()
    frozen.iloc[-5:] = BARS["close"].iloc[-6]
    with pytest.warns(gridii.StaleWarning, match=f"up to {DAYS[-1]:%Y-%m-%d}"):
        found = WAYS[way](frozen)
    assert found.as_of == DAYS[-6]
    assert found.steps["VaR 1%"].iloc[0] == pytest.approx(WAYS[way](BARS[:-5]).steps["VaR 1%"].iloc[0], rel=0.03)


def test_filled_weekends_are_no_rows_and_no_cause_to_warn():
    friday = DAYS[DAYS.day_of_week == 4][-1]
    filled = BARS.reindex(pd.date_range(DAYS[0], friday + pd.Timedelta(days=2))).ffill()
    found = gridii.forecast(filled, 3)
    np.testing.assert_allclose(found.steps["VaR 1%"], gridii.forecast(BARS[:friday], 3).steps["VaR 1%"])
    assert not found.warnings


@pytest.mark.parametrize("tick", [0.2, 1, 3])
def test_prices_that_move_by_ticks_keep_their_flat_rows(tick):
    walk = pd.DataFrame(
        {"close": tick * (200 / tick + np.random.default_rng(1).normal(0, 1 / tick, len(DAYS)).cumsum()).round()}, DAYS
    )
    assert len(as_sample(walk).values) == len(DAYS) - 1


def test_an_empty_last_close_is_named():
    text = BARS.assign(close=BARS["close"][:-1]).to_csv()
    with pytest.warns(gridii.StaleWarning, match=f"up to {DAYS[-1]:%Y-%m-%d}"):
        gridii.forecast(io.StringIO(text))
