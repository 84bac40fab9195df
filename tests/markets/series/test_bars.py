import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import as_sample, following, simulated_bars

WHOLE = simulated_bars(4000)
BARS, REALISED = WHOLE[["open", "high", "low", "close"]][:3001], WHOLE[["close", "realized_variance"]][:3001]
RETURNS = np.log(BARS["close"]).diff().dropna()


def doubts(call):
    """The result, and the text of its warnings about ranges."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(doubt.message) for doubt in caught if doubt.category is gridii.RangeWarning)


def volatility(data, **options):
    fit, said = doubts(lambda: gridii.estimate(data, clock="none", **options))
    return fit.conditional_volatility, said


def test_true_ranges_match_their_definition():
    previous = BARS["close"].shift()
    expected = np.log(np.maximum(BARS["high"], previous) / np.minimum(BARS["low"], previous)) ** 2
    sample = as_sample(BARS)
    np.testing.assert_allclose(sample.measures["range"], expected[1:], rtol=1e-8)
    np.testing.assert_allclose(sample.values, RETURNS, atol=1e-14)


@pytest.mark.parametrize("model", ["cogarch", "two-factor"])
def test_ranges_and_realised_variance_sharpen_the_filter_and_leave_the_parameters(model):
    losses, later = [], WHOLE["realized_variance"][3001:]
    for columns in ["close"], ["close", "high", "low"], ["close", "realized_variance"]:
        fit, said = doubts(lambda columns=columns: gridii.estimate(WHOLE[columns][:3001], model=model))
        variances = fit.apply(WHOLE[columns][3001:], follows=True).conditional_volatility ** 2
        losses.append(np.mean(np.log(variances) + later / variances))
        np.testing.assert_allclose(fit.params, gridii.estimate(RETURNS, model=model).params, rtol=1e-6)
        assert not said
        assert np.mean(fit.residuals**2) == pytest.approx(1, abs=0.06)
    assert losses[0] > losses[1] + 0.005 > losses[2] + 0.005


@pytest.mark.parametrize(
    "reshape",
    [
        lambda bars: bars.rename(columns=str.title).assign(Volume=1),
        lambda bars: pd.concat({"LOW": bars.rename(columns=str.title)}, axis=1),
        lambda bars: pd.concat({"SPY": bars.rename(columns=str.title)}, axis=1).swaplevel(axis=1),
        lambda bars: (bars * np.c_[np.where(np.arange(3001) < 900, 2, 1)]).assign(**{"Adj Close": bars["close"]}),
        lambda bars: bars.reset_index(),
    ],
)
def test_other_layouts_of_a_frame_give_the_same_fit(reshape):
    pd.testing.assert_series_equal(volatility(reshape(BARS))[0], volatility(BARS)[0], check_freq=False, rtol=1e-6)


def shifted(bars, rows):
    moved = bars.copy()
    moved.iloc[rows, 1:3] = bars.shift(-1).iloc[rows, 1:3]
    return moved.assign(high=moved[["high", "close"]].max(axis=1), low=moved[["low", "close"]].min(axis=1))


@pytest.mark.parametrize(
    ("spoiled", "word", "like"),
    [
        (BARS.rename(columns={"high": "low", "low": "high"}), "swapped back", BARS),
        (BARS.assign(close=BARS["close"] * 0.8), "adjusted alike", RETURNS),
        (shifted(BARS, slice(None)), "a day ahead", RETURNS),
        (BARS.assign(high=BARS["close"], low=BARS["close"]), "too many rows", RETURNS),
        (REALISED.assign(realized_variance=REALISED["realized_variance"] ** 0.5), "like a volatility", REALISED),
        (REALISED.assign(realized_variance=REALISED["realized_variance"].shift(-1)), "a day ahead", RETURNS),
        (REALISED.assign(realized_variance=REALISED["realized_variance"].to_numpy()[::-1]), "left out", RETURNS),
        (REALISED.assign(realized_variance=REALISED["realized_variance"] * 252e4), "", REALISED),
    ],
    ids=["swapped", "unadjusted", "ahead", "flat", "volatility", "realised ahead", "unrelated", "units"],
)
def test_a_fault_in_every_row_is_mended_or_left_out(spoiled, word, like):
    found, said = volatility(spoiled)
    assert word in said
    assert bool(said) == bool(word)
    np.testing.assert_allclose(found, volatility(like)[0], rtol=1e-5)


def test_ranges_that_come_to_lie_a_day_ahead_are_left_out_from_their_first_row():
    ranges = as_sample(shifted(BARS, slice(2000, None))).measures["range"]
    assert np.isnan(ranges[1995:]).all()
    assert not np.isnan(ranges[:1850]).any()


@pytest.mark.parametrize(
    ("clean", "column", "factor"),
    [
        (BARS, "low", 0.1),
        (BARS, "low", 0.8),
        (BARS, "high", 10),
        (BARS, "close", 1.3),
        (REALISED, "realized_variance", 1e3),
    ],
)
def test_one_wild_print_does_not_rule_the_forecast(clean, column, factor):
    spoiled = clean.copy()
    spoiled.loc[spoiled.index[-5], column] *= factor
    found, expected = (gridii.estimate(data, model="two-factor") for data in (spoiled, clean))
    assert found.forecast(1)["VaR 1%"].iloc[0] == pytest.approx(expected.forecast(1)["VaR 1%"].iloc[0], rel=0.25)
    assert str(spoiled.index[-5].date()) in " ".join(found.warnings + found.notes)


def test_rows_without_a_range_fall_back_on_the_return():
    gappy = BARS.copy()
    gappy.iloc[:600, 1:3] = np.nan
    fit = gridii.estimate(gappy)
    assert "in 599 rows" in fit.notes[-1]
    np.testing.assert_allclose(fit.conditional_volatility[-500:], volatility(BARS)[0][-500:], rtol=0.15)


@pytest.mark.parametrize("columns", [["close", "high", "low"], ["close", "realized_variance"], ["close"]])
def test_updates_row_by_row_with_or_without_an_overlap_equal_one_update(columns, tmp_path):
    prices = WHOLE[columns]
    fit = stepped = gridii.estimate(prices[:3001], model="two-factor")
    whole = fit.apply(prices[3001:3013], follows=True)
    for row in range(3001, 3013):
        stepped.save(tmp_path / "fit.json")
        stepped = gridii.load_fit(tmp_path / "fit.json").apply(prices[row - row % 2 : row + 1], follows=True)
    assert list(whole.returns.index) == list(prices.index[3001:3013])
    for other in stepped, pickle.loads(pickle.dumps(whole)), fit.apply(prices[:3013]):
        pd.testing.assert_frame_equal(other.forecast(3), whole.forecast(3))


def test_prices_that_were_adjusted_anew_go_on_from_the_earlier_ones():
    joined = following(BARS[199:220] / 2, as_sample(BARS[:200]))
    np.testing.assert_allclose(joined.values, RETURNS[199:219], atol=1e-14)
    remembered = joined.history.bars()
    np.testing.assert_allclose(remembered.T, BARS[["close", "high", "low"]][220 - remembered.shape[1] : 220] / 2)


def test_updates_that_each_count_their_rows_from_zero_lose_no_return():
    plain = BARS.reset_index(drop=True)
    fit = gridii.estimate(plain[:2990])
    for rows in slice(2990, 2991), slice(2991, 2992), slice(2992, None):
        fit = fit.apply(plain[rows].reset_index(drop=True), follows=True)
    np.testing.assert_allclose(fit.returns, RETURNS[-9:])


def test_an_update_in_other_units_or_without_the_measure_is_named():
    fit, later = gridii.estimate(REALISED), WHOLE[["close", "realized_variance"]][3001:3004]
    plain, said = doubts(lambda: fit.apply(later[["close"]], follows=True))
    assert "have none" in said
    for factor in 1e4, 1e-4:
        found, said = doubts(lambda factor=factor: fit.apply(later * [1, factor], follows=True))
        assert "change of units" in said
        pd.testing.assert_frame_equal(found.forecast(1), plain.forecast(1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gridii.estimate(pd.concat({"A": BARS, "B": BARS}, axis=1)), "columns of one asset"),
        (lambda: gridii.estimate(RETURNS[::-1]), "rising order"),
        (
            lambda: gridii.estimate(BARS.assign(close=BARS["close"].mask(BARS.index == BARS.index[9], 0))),
            "set it to NaN",
        ),
        (lambda: gridii.estimate(BARS.drop(columns="close")), "a column close"),
        (lambda: gridii.estimate(RETURNS[:2000]).apply(BARS[2001:], follows=True), "Start the prices with the row"),
    ],
)
def test_a_wrong_frame_names_its_cause(call, cause):
    with pytest.raises(gridii.DataError, match=cause):
        call()


def read(frame, **options):
    return gridii.read_prices(io.StringIO(frame.to_csv(**options)))


SMALL = BARS[:60].round(4)


@pytest.mark.parametrize(
    "found",
    [
        lambda: read(SMALL[::-1].rename(columns=str.upper)),
        lambda: read(SMALL, header=False),
        lambda: read(SMALL.set_axis(["Erster", "Hoch", "Tief", "Schlusskurs"], axis=1), sep=";", decimal=","),
        lambda: read(SMALL.set_axis(["1. open", "2. high", "3. low", "4. close"], axis=1)),
        lambda: read(SMALL[["close", "open", "high", "low"]].add_prefix("SPY.").assign(**{"52 Week High": 200})),
        lambda: read((SMALL * np.c_[np.linspace(2, 1, 60)]).assign(**{"Adj Close": SMALL["close"]})),
        lambda: read((2 * SMALL).join(SMALL.add_prefix("adj_"))),
    ],
)
def test_read_prices_finds_the_bars_and_adjusts_them_as_the_close(found):
    np.testing.assert_allclose(found()[SMALL.columns], SMALL, rtol=1e-9)


def test_read_prices_reads_realised_measures_and_refuses_returns():
    np.testing.assert_allclose(read(REALISED.rename(columns={"realized_variance": "rv5"})), REALISED)
    np.testing.assert_allclose(read((REALISED ** [1, 0.5]).set_axis(["Close", "Realized Vol"], axis=1)), REALISED)
    with pytest.raises(gridii.DataError, match="Read it with read_returns"):
        read(RETURNS.rename("return"))
