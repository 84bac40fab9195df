"""Portfolios: their returns, their variance, contributions, updates, and holdings that do not line up."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridii
from gridii.markets.portfolio.portfolio import quadratic_forms
from gridii.markets.series.bars import midrange_gaps
from tests.support import as_sample, assert_within_errors, simulated_bars

DATES = pd.bdate_range("2010-01-04", periods=1201, name="date")
POSITIONS = {"A": 6e5, "B": 3e5, "C": -4e5}
SIZES = np.array([0.02, 0.01, 0.015])
CORRELATIONS = np.array([[1, 0.3, 0.7], [0.3, 1, 0.2], [0.7, 0.2, 1]])


def portfolio_sample(data, positions):
    return as_sample(data, positions=positions)


def holdings(seed=1, sizes=SIZES, correlations=CORRELATIONS, dates=DATES):
    """Daily bars of three Brownian prices."""
    ticks = np.random.default_rng(seed).multivariate_normal([0, 0, 0], correlations, (len(dates), 20)) / np.sqrt(20)
    paths = 100 * np.exp((ticks * sizes).reshape(-1, 3).cumsum(axis=0)).reshape(len(dates), 20, 3)
    return {
        name: pd.DataFrame({"close": own[:, -1], "high": own.max(axis=1), "low": own.min(axis=1)}, dates)
        for name, own in zip(POSITIONS, paths.transpose(2, 0, 1), strict=True)
    }


def closes_of(frames):
    return pd.DataFrame({name: frame["close"] for name, frame in frames.items()})


def rows_of(frames, which):
    return {name: frame[which] for name, frame in frames.items()}


@pytest.fixture(scope="module")
def frames():
    return holdings()


@pytest.fixture(scope="module")
def folio(frames):
    return gridii.estimate(rows_of(frames, slice(1000)), positions=POSITIONS, model="two-factor")


def test_a_return_is_the_sum_of_position_times_simple_return(frames, folio):
    expected = closes_of(frames).pct_change()[1:1000] @ pd.Series(POSITIONS)
    pd.testing.assert_series_equal(folio.returns, expected, check_names=False, check_freq=False)
    assert "holdings' range" in folio.notes[-1]


@pytest.mark.parametrize(
    "reshaped",
    [
        lambda frames: pd.concat(frames, axis=1),
        lambda frames: pd.concat(frames, axis=1).swaplevel(axis=1).rename(columns=str.title, level=0),
        lambda frames: pd.concat(frames, names=["ticker"]),
        lambda frames: pd.concat(frames, names=["Symbol"]).reset_index().sort_values("date"),
        lambda frames: frames | {"A": frames["A"].tz_localize("Asia/Tokyo"), "D": frames["A"]},
        lambda frames: frames | {"A": frames["A"].tz_localize("Asia/Tokyo").tz_convert("UTC")},
        lambda frames: frames | {"B": frames["B"].shift(16, "h").tz_localize("America/New_York")},
    ],
)
def test_holdings_in_any_form_give_one_sample(frames, reshaped):
    found = portfolio_sample(reshaped(frames), pd.Series(POSITIONS))
    expected = portfolio_sample(frames, list(POSITIONS.values()))
    np.testing.assert_allclose(found.values, expected.values)
    np.testing.assert_allclose(*(next(iter(sample.measures.values())) for sample in (found, expected)))


def test_a_column_each_holds_prices_or_returns(frames):
    closes = closes_of(frames)
    expected = portfolio_sample(frames, POSITIONS).values
    for data in closes, closes.reset_index(), closes.pct_change(), closes.to_numpy():
        np.testing.assert_allclose(portfolio_sample(data, list(POSITIONS.values())).values, expected)


@given(st.integers(0, 100), st.integers(2, 4))
def test_the_quadratic_form_is_that_of_the_weighted_correlations(seed, count):
    rng = np.random.default_rng(seed)
    shocks, exposures = rng.normal(size=(2, 300, count)) + rng.normal(size=(300, 1))
    found = quadratic_forms(shocks, exposures)
    for t in 20, 127, 128, 299:
        moments = sum(0.97 ** (t - s) * np.outer(shocks[s], shocks[s]) for s in range(max(t - 150, 0), t + 1))
        correlations = moments / np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
        assert found[t] == pytest.approx(exposures[t] @ correlations @ exposures[t])


def test_the_measure_is_near_the_true_variance_far_steadier_than_squares_and_reads_nothing_later(frames):
    sample = portfolio_sample(frames, POSITIONS)
    (measures,) = sample.measures.values()
    exposures = SIZES * list(POSITIONS.values())
    assert measures.mean() == pytest.approx(exposures @ CORRELATIONS @ exposures, rel=0.12)
    assert measures.std() < 0.7 * np.std(sample.values**2)
    (earlier,) = portfolio_sample(rows_of(frames, slice(500)), POSITIONS).measures.values()
    np.testing.assert_allclose(earlier, measures[:499])


def test_a_tilt_is_how_far_the_range_lies_above_the_two_closes():
    prices = np.exp(pd.DataFrame({"close": [0, 1, 3.0], "high": [0, 4, 3.5], "low": [0, -1, 2.0]}) / 100)
    sample = as_sample(prices)
    np.testing.assert_allclose(midrange_gaps(sample.history.bars(), sample.measures["range"]), [0.02, 0.005])


def true_shares(sizes, correlations):
    exposures = sizes * list(POSITIONS.values())
    return exposures * (correlations @ exposures) / (exposures @ correlations @ exposures)


def test_contributions_match_their_closed_form_and_follow_a_change_of_regime():
    later = SIZES * [0.5, 2, 1], np.where(np.eye(3), 1, -0.2)

    def shares(seed):
        before = holdings(seed, dates=DATES[:400])
        after = holdings(seed + 100, *later, dates=DATES[400:700])
        both = {name: pd.concat([own, after[name] * own["close"].iloc[-1] / 100]) for name, own in before.items()}
        return [portfolio_sample(data, POSITIONS).portfolio.risk_shares() for data in (before, both)]

    assert_within_errors([shares(seed) for seed in range(25)], [true_shares(SIZES, CORRELATIONS), true_shares(*later)])


def test_contributions_add_up_to_the_forecast(folio):
    parts = folio.contributions(0.01)
    whole = folio.forecast(1).iloc[0]
    np.testing.assert_allclose(parts[["volatility", "ES"]].sum(), [whole["variance"] ** 0.5, whole["ES 1%"]])
    assert parts["position"].to_dict() == POSITIONS
    assert len(folio.plot("contributions").axes[0].patches) == 3


def test_one_holding_is_the_plain_fit_and_a_short_one_its_mirror():
    prices = simulated_bars(2000).drop(columns="realized_variance")
    plain, long, short = (gridii.estimate(prices, model="two-factor", positions=size) for size in (None, 1, -1e6))
    np.testing.assert_allclose(*(fit.forecast(1, levels=[0.05]).iloc[:, :3] for fit in (long, plain)), rtol=0.03)
    np.testing.assert_allclose(short.params / long.params, [1e12, 1, 1, 1, -1, 1], rtol=1e-3)
    assert_within_errors(long.returns * 1e6 > short.value_at_risk(0.05), 0.05)


def test_updates_in_any_pieces_forecast_what_a_backtest_does(frames, folio):
    expected = gridii.backtest(frames, 999, positions=POSITIONS, progress=False).forecasts["variance"]
    at_once = folio.apply(rows_of(frames, slice(1000, None)), follows=True)
    np.testing.assert_allclose(at_once.conditional_volatility**2, expected, rtol=2e-3)
    stepwise = folio.apply(rows_of(frames, slice(999, 1001)), follows=True)
    stepwise = stepwise.apply(pd.concat(rows_of(frames, slice(1001, 1002)), axis=1), follows=True)
    assert stepwise.forecast(1)["variance"].item() == pytest.approx(expected.iloc[2], rel=2e-3)


def test_an_update_waits_for_a_holding_on_holiday(frames, folio):
    first = rows_of(frames, slice(1000, 1002)) | {"B": frames["B"][1000:1001]}
    with pytest.warns(gridii.DatesWarning, match="'B' stop"):
        waiting = folio.apply(first, follows=True)
    later = waiting.apply(rows_of(frames, slice(1002, 1003)), follows=True)
    assert later.returns.item() == pytest.approx(closes_of(frames).pct_change(2).iloc[1002] @ pd.Series(POSITIONS))


def test_a_fit_saves_loads_and_goes_on(frames, folio, tmp_path):
    folio.save(tmp_path / "fit.json")
    later = rows_of(frames, slice(1000, 1010))
    for copy in gridii.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(folio)):
        assert copy.summary() == folio.summary()
        pd.testing.assert_frame_equal(*(fit.apply(later, follows=True).contributions() for fit in (copy, folio)))


def said(frames, positions=POSITIONS):
    sample = portfolio_sample(frames, positions)
    return " ".join(sample.notes), " ".join(map(str, sample.warnings))


def test_a_large_holdings_holiday_joins_two_steps_and_a_small_ones_keeps_its_price(frames):
    data = frames | {"B": frames["B"].drop(DATES[500])}
    closes = closes_of(data)
    large = portfolio_sample(data, POSITIONS)
    np.testing.assert_allclose(large.values, closes.dropna().pct_change()[1:] @ pd.Series(POSITIONS))
    small = portfolio_sample(data, POSITIONS | {"B": 1e4})
    np.testing.assert_allclose(small.values, closes.ffill().pct_change()[1:] @ pd.Series(POSITIONS | {"B": 1e4}))
    assert "'B'" in large.notes[0]
    assert not large.warnings


def test_each_fault_is_named_with_its_holding(frames):
    a = frames["A"]
    assert "'A' starts at 2010-05-24, which costs the first 100 rows, or 8%" in said(frames | {"A": a[100:]})[0]
    assert "'A' starts at" in said(frames | {"A": a[600:]})[1]
    assert "'A' for up to 30 rows" in said(frames | {"A": a.drop(DATES[500:530])})[1]
    assert "'A' stop before" in said(frames | {"A": a[:-3]})[1]
    split = a.mul(np.where(DATES[700] > DATES, 2, 1), axis=0)
    assert "A: Set aside the move at" in said(frames | {"A": split}, POSITIONS | {"A": 1})[0]
    assert "Holding 'A': The high is below" in said(frames | {"A": a.rename(columns={"high": "low", "low": "high"})})[1]
    assert said(frames) == ("", "")


@pytest.mark.parametrize(
    ("change", "positions", "cause"),
    [
        (lambda data: data, POSITIONS | {"Z": 1}, "no prices for the position 'Z'"),
        (lambda data: data, pd.Series([1, 2], ["A", "A"]), "'A' has two positions"),
        (lambda data: closes_of(data).set_axis(list("ABA"), axis=1), POSITIONS, "'A'.*several columns"),
        (lambda data: data, {"A": 0, "B": 0}, "no position in 'A' and 'B'"),
        (lambda data: data, POSITIONS | {"B": np.nan}, "'B' must be a finite"),
        (lambda data: data, None, "give positions="),
        (lambda data: data, [1, 2], "2 values for 3 holdings"),
        (lambda data: data | {"B": data["B"][-100:]}, POSITIONS, "'B' has the fewest"),
        (lambda data: data | {"B": data["B"][:300], "A": data["A"][400:]}, POSITIONS, "'B' has the fewest"),
        (lambda data: data | {"B": data["B"]["close"].pct_change()}, POSITIONS, "'B' as returns"),
        (lambda data: data | {"B": data["B"].reset_index(drop=True)}, POSITIONS, "'B' has dates"),
        (lambda data: data | {"B": data["B"] * 0}, POSITIONS, "Holding 'B'.* is zero"),
        (lambda data: closes_of(data).assign(B=np.nan), POSITIONS, "Holding 'B': It has no prices"),
    ],
)
def test_bad_input_is_refused_with_its_holding(frames, change, positions, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.estimate(change(frames), positions=positions)


def test_the_commands_take_several_files_or_one_wide_or_long_one(cli, frames, tmp_path):
    for name, frame in frames.items():
        frame.to_csv(tmp_path / f"{name.lower()}.csv")
    pd.concat(frames, names=["ticker"]).to_csv(tmp_path / "long.csv")
    closes_of(frames).to_csv(tmp_path / "wide.csv")
    pd.concat(frames, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1).sort_index(axis=1).to_csv(tmp_path / "y.csv")
    pd.Series(POSITIONS, name="position").rename_axis("name").to_csv(tmp_path / "book.csv")

    def risk(*words):
        return json.loads(cli("forecast", *words, "--json").stdout)["contributions"]

    several = risk("a.csv", "b.csv", "c.csv", "--positions", "A=6e5,B=3e5,C=-4e5")
    assert several == risk("long.csv", "--positions", "book.csv") == risk("y.csv", "--positions", "book.csv")
    assert risk("wide.csv", "--positions", "book.csv") == risk("long.csv", "--positions", "book.csv", "--no-ranges")
    assert f"{several['ES'][0]:,.0f}" in cli("forecast", "long.csv", "--positions", "book.csv").stdout
    assert "of portfolio" in cli("backtest", "wide.csv", "--positions", "A=60%,B=40%", "--window", 1000).stdout
    assert risk("a.csv", "--positions", "-1")["position"] == [-1]
    assert "--positions" in cli("forecast", "a.csv", "b.csv").stderr
    assert "'Z'" in cli("forecast", "a.csv", "b.csv", "--positions", "A=1,Z=1").stderr
