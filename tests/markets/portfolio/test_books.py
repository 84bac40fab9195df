"""A book's risk where quantities, late holdings, percent, other hours and events would distort it."""

import io

import numpy as np
import pandas as pd
import pytest

import gridii

DAYS = pd.bdate_range("2018-01-01", periods=1200)
MARKET, OWN, THIRD = 0.01 * np.random.default_rng(1).standard_t(8, (3, len(DAYS)))


def prices(**returns):
    return pd.DataFrame({name: 100 * np.exp(own.cumsum()) for name, own in returns.items()}, DAYS)


def risk(data, **options):
    return gridii.forecast(data, 1, **options).steps["VaR 1%"].iloc[0]


@pytest.mark.parametrize("split", [1, 4])
def test_quantities_are_valued_anew_at_each_update(split, tmp_path):
    closes = prices(A=MARKET + np.r_[np.zeros(1150), np.full(50, 0.01)], B=OWN)
    book = pd.DataFrame({"Symbol": ["A", "B"], "Quantity": [5000, 3000]})
    gridii.forecast(closes[:-50], positions=book).fit.save(tmp_path / "state.json")
    for rows in slice(-55, -20), slice(-25, None):
        today = gridii.forecast(closes[rows] / [split, 1], fit=tmp_path / "state.json")
        today.fit.save(tmp_path / "state.json")
    np.testing.assert_allclose(today.contributions["position"], closes.iloc[-1] * [5000, 3000])
    in_money = gridii.forecast(closes[:-50], positions=[1e6, 1e6]).fit
    assert gridii.forecast(closes[-55:], fit=in_money).contributions["position"].tolist() == [1e6, 1e6]


@pytest.mark.parametrize("side", [5e5, -1e6], ids=["long", "hedge"])
def test_a_late_holding_does_not_discard_the_others_moves(side):
    storm = MARKET + np.r_[np.zeros(1197), -0.06, 0.05, -0.07]
    closes = prices(A=storm + OWN / 3, B=storm + THIRD / 3)
    late = closes.assign(B=closes["B"][:-3])
    with pytest.warns(gridii.StaleWarning, match="'B'"):
        found = gridii.forecast(late, 1, positions=[1e6, side])
    assert found.as_of == DAYS[-1]
    assert found.steps["VaR 1%"].iloc[0] == pytest.approx(risk(closes, positions=[1e6, side]), rel=0.15)
    assert risk(closes[-9:], fit=found.fit) == pytest.approx(risk(closes, positions=[1e6, side]), rel=0.1)
    with pytest.raises(gridii.DataError, match="'B' stop over 10 rows"):
        risk(closes.assign(B=closes["B"][:-30]), positions=[1e6, side])


def test_percent_is_never_taken_for_fractions():
    returns = pd.DataFrame({"A": MARKET, "B": OWN}, DAYS)
    written = (100 * returns).map("{:.6f}%".format)
    assert risk(io.StringIO(written.to_csv()), positions=[1e6, 1e6]) == pytest.approx(
        risk(returns, positions=[1e6, 1e6]), rel=1e-3
    )
    state = gridii.forecast(returns[:-3], positions=[1e6, 1e6]).fit
    assert risk(written[-3:], fit=state) == pytest.approx(risk(returns[-3:], fit=state), rel=1e-3)
    for data, options in (100 * returns, {"positions": [1e6, 1e6]}), (100 * returns[-3:], {"fit": state}):
        with pytest.raises(gridii.DataError, match="percent"):
            risk(data, **options)


@pytest.mark.parametrize("side", [1, -1])
def test_sums_allow_for_a_market_that_follows_a_day_later(side):
    returns = pd.DataFrame({"A": MARKET, "B": 0.6 * np.roll(MARKET, 1) + 0.8 * OWN}, DAYS)
    today = gridii.forecast(returns, 10, positions=[1, side])
    ratio = today.cumulative["variance"].iloc[-1] / today.steps["variance"].sum()
    assert ratio == pytest.approx(1 + 2 * 0.9 * side * 0.3, abs=0.17)  # three standard errors
    sums = today.fit.simulate_paths(10, 40_000, seed=1).sum(axis=1)
    assert sums.var() == pytest.approx(today.cumulative["variance"].iloc[-1], rel=0.06)
    turned = gridii.forecast(returns[-2:], 10, fit=today.fit, positions=[1, -side])
    assert (turned.cumulative["variance"].iloc[-1] / turned.steps["variance"].sum() - 1) * side < -0.25


def test_an_events_risk_goes_to_its_holding():
    reports = np.arange(20, 1200, 59)
    closes = prices(A=OWN + np.bincount(reports, 0.08 * (-1.0) ** reports, 1200), B=MARKET)
    events = pd.DataFrame({"date": [*DAYS[reports], DAYS[-1] + pd.offsets.BDay()], "ticker": "a"})
    tonight, usual = (
        gridii.forecast(closes, positions=[1, 1], events=own).contributions for own in (events, events[:-1])
    )
    assert tonight.loc["A", "volatility"] > 0.9 * tonight["volatility"].sum()
    assert tonight.loc["B", "volatility"] < usual.loc["B", "volatility"]
