"""Predictors: what they tell, when it is known, and how they are read."""

import json

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.markets.series.predictor import Predictor
from tests.markets.clock.markets import DAYS, HOURLY, returns_on, sessions
from tests.support import assert_within_errors

DATES = DAYS[:1500]


def market(seed=1):
    """A predictor, and returns whose volatility it multiplies on the day after each of its values."""
    logs = pd.Series(np.random.default_rng(seed).normal(0, 0.7, len(DATES)), DATES).ewm(alpha=0.5).mean()
    return (20 * np.exp(logs)).rename("fear"), returns_on(DATES, np.exp(logs.shift(fill_value=0)).to_numpy(), seed)


FEAR, RETURNS = market()


def forecasts(returns, predictors, **options):
    options |= {"window": 1000, "refit": 250, "levels": [0.05], "clock": "market", "progress": False}
    return gridii.backtest(returns, predictors=predictors, **options)


def test_the_terms_are_those_of_pandas():
    logs = np.log(FEAR)
    gaps = [logs - logs.ewm(halflife=half_life, adjust=False).mean() for half_life in (3, 20, 60)]
    found = Predictor("fear", DATES, FEAR.to_numpy(), spacing=86_400, takes_logs=True).terms
    np.testing.assert_allclose(found, [logs, logs.diff().fillna(0), *gaps], atol=1e-12)


def test_a_predictor_helps_and_noise_does_no_harm():
    gains, costs, breaches = [], [], []
    for seed in range(6):
        fear, returns = market(seed)
        noise = pd.Series(np.random.default_rng(seed + 100).normal(size=len(DATES)), DATES)
        plain, informed, misled = (forecasts(returns, own) for own in (None, fear, noise))
        gains.append((plain.losses - informed.losses).loc["QLIKE", "gridii"])
        costs.append((misled.losses - plain.losses).loc["QLIKE", "gridii"])
        breaches += (informed.forecasts["return"] < -informed.forecasts["VaR 5%"]).tolist()
    assert np.mean(gains) > 4 * np.std(gains) / np.sqrt(len(gains))
    assert np.mean(costs) < 0.002
    assert_within_errors(breaches, 0.05)


@pytest.mark.parametrize("horizon", [1, 3])
def test_its_future_moves_no_earlier_forecast(horizon):
    day = DATES[1300]
    changed = FEAR.where(FEAR.index < day, 3 * FEAR)
    before, after = (forecasts(RETURNS, own, horizon=horizon).forecasts for own in (FEAR, changed))
    pd.testing.assert_frame_equal(before[:day], after[:day], check_exact=True)
    assert after["variance"][DATES[1301]] > 1.5 * before["variance"][DATES[1301]]


@pytest.mark.parametrize("is_intraday", [False, True])
def test_intraday_rows_get_a_close_on_the_next_day_and_a_bar_with_the_next(is_intraday):
    dates = sessions(DAYS[:215])[: len(DATES)]
    fear = FEAR.set_axis(dates) if is_intraday else FEAR[:215]
    sizes = np.tile(HOURLY, 215) * (1 if is_intraday else fear.shift(fill_value=20).to_numpy().repeat(7) / 20)
    returns = RETURNS.set_axis(dates) if is_intraday else returns_on(dates, sizes[: len(dates)])
    fit = gridii.estimate(returns[:1400], predictors=fear)
    changed = fear.where(np.arange(len(fear)) < (1420 if is_intraday else 202), 2 * fear)
    before, after = (fit.apply(returns[1400:], follows=True, predictors=own) for own in (fear, changed))
    assert np.argmax(before.conditional_volatility != after.conditional_volatility) == 21


def test_its_effect_fades():
    fit = gridii.estimate(RETURNS[:-1], predictors=FEAR)
    calm, afraid = (fit.apply(RETURNS[-1:], follows=True, predictors=FEAR[-1:] * size) for size in (1, 1.5))
    effects = np.log(afraid.forecast(40, [])["variance"] / calm.forecast(40, [])["variance"])
    assert effects.is_monotonic_decreasing
    assert effects.iloc[0] > 0.3
    assert effects.iloc[-1] < 0.01


def test_updates_in_pieces_and_through_files_equal_one(cli, tmp_path):
    RETURNS[:-20].rename("return").to_csv(tmp_path / "history.csv")
    FEAR[:-20].to_csv(tmp_path / "fear.csv")
    first = cli("forecast", "history.csv", "--predictors", "fear.csv", "--save", "state.json")
    assert "Predictors: fear moves the volatility by about" in first.stdout
    at_once = gridii.forecast(RETURNS[-20:], fit=tmp_path / "state.json", predictors=FEAR)
    morning = (
        "forecast",
        "today.csv",
        "--predictors",
        "fear.csv",
        "--fit",
        "state.json",
        "--save",
        "state.json",
        "--json",
    )
    states = []
    for rows in slice(-22, -9), slice(-9, None), slice(-9, None):
        RETURNS[rows].rename("return").to_csv(tmp_path / "today.csv")
        FEAR[rows].to_csv(tmp_path / "fear.csv")
        answer = json.loads(cli(*morning).stdout)
        states.append((tmp_path / "state.json").read_bytes())
    np.testing.assert_allclose(answer["VaR 1%"], at_once.steps["VaR 1%"], rtol=1e-3)
    assert answer["warnings"] == []
    assert states[1] == states[2]


def test_a_file_of_bars_gives_its_close_and_a_frame_each_column(tmp_path):
    pd.DataFrame({"Open": FEAR.shift(-1), "Close": FEAR}).to_csv(tmp_path / "fear.csv")
    alone = gridii.forecast(RETURNS, 1, predictors=FEAR)
    assert gridii.forecast(RETURNS, 1, predictors=tmp_path / "fear.csv").summary() == alone.summary()
    frame = pd.DataFrame({"fear": FEAR, "wave": pd.Series(np.sin(np.arange(300)), DATES[::5])})
    found = json.loads(gridii.forecast(RETURNS, 1, predictors=frame).to_json())["predictors"]
    assert [text.split()[0] for text in found] == ["fear", "wave"]


@pytest.mark.parametrize(
    ("fear", "cause"),
    [(FEAR[:-1], "goes without it"), (FEAR[:-30], "goes without it"), (FEAR.drop(DATES[500:540]), "has gaps")],
)
def test_a_stale_predictor_and_gaps_are_named(fear, cause):
    assert [cause in text for text in gridii.forecast(RETURNS, 1, predictors=fear).warnings] == [True]


def test_an_update_without_the_predictor_is_stale_until_it_comes():
    fit = gridii.estimate(RETURNS[:-2], predictors=FEAR[:-2])
    without = gridii.forecast(RETURNS[-2:], fit=fit)
    assert ["is stale" in text for text in without.warnings] == [True]
    assert gridii.forecast(RETURNS[-2:], fit=without.fit, predictors=FEAR[-2:]).warnings == []
    with pytest.raises(gridii.ParameterError, match="no predictor 'fear'"):
        gridii.estimate(RETURNS[:-2], clock="market").apply(RETURNS[-2:], follows=True, predictors=FEAR)


@pytest.mark.parametrize(
    ("fear", "cause"),
    [
        (FEAR.mask(FEAR.index == DATES[700], 0), "not positive at 2012-09-10"),
        (FEAR[:50], "covers 5. rows"),
        (FEAR * 0 + 1, "hardly varies"),
        (FEAR.reset_index(drop=True), "needs dates"),
        (FEAR.to_numpy(), "must be a Series"),
        (FEAR.set_axis(sessions(DAYS[:215])[:1500]), "is intraday"),
    ],
)
def test_bad_predictors_are_refused(fear, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.estimate(RETURNS, predictors=fear)
