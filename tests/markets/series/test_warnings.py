"""Ordinary inputs that would give a wrong risk number if nothing were said."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import gridii

NEW = gridii.SplitWarning, gridii.SkewWarning, gridii.DatesWarning, gridii.UnitsWarning, gridii.OutlierWarning


def daily(n=2000, seed=1, size=0.015, c=2.0):
    values = gridii.simulate(0.04, 0.1, 0.08, n, seed=seed, driver=gridii.VarianceGamma(c))
    return pd.Series(size * values / values.std(), pd.bdate_range("2010-01-04", periods=n))


def said(call, kinds=NEW):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return " ".join(str(doubt.message) for doubt in caught if issubclass(doubt.category, kinds))


@pytest.mark.parametrize(("size", "c"), [(0.02, 2), (0.04, 1), (1, 0.5)])
def test_clean_samples_hardly_get_these_warnings(size, c):
    samples = (daily(1505, seed, size, c) for seed in range(150))
    count = sum(bool(said(lambda r=r: gridii.estimate(r[:1500]).apply(r[1500:], follows=True))) for r in samples)
    assert count <= 4  # at 1%, five or more have a chance of 2%


R = daily(600)
LABELS = [
    R.index.strftime("%m/%d/%Y"),
    R.index.strftime("%d %b %y"),
    R.index.strftime("%Y%m%d").astype(int),
    (R.index - pd.Timestamp(0)) // pd.Timedelta("1s"),
    pd.Index((R.index - pd.Timestamp(0)).days, name="date"),
    pd.MultiIndex.from_product([["A"], R.index]),
]


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: str(labels[0]))
def test_newest_first_stacked_and_interleaved_rows_are_refused_under_any_dates(labels):
    returns = R.set_axis(labels)
    assert not said(lambda: gridii.estimate(returns))
    for wrong in returns[::-1], pd.concat([returns, returns]), returns.repeat(2):
        with pytest.raises(gridii.DataError, match=r"[Ss]elect one"):
            gridii.estimate(wrong)


def test_assets_under_two_levels_are_refused_and_a_few_repeated_dates_are_named():
    for names in ["A", "B"], [10001, 10002]:
        both = pd.concat(dict.fromkeys(names, R))
        for wrong in both, both.swaplevel().sort_index():
            with pytest.raises(gridii.DataError, match="2 assets"):
                gridii.estimate(wrong)
    assert "2010-01-11" in said(lambda: gridii.estimate(pd.concat([R, R[5:6]]).sort_index()), gridii.DatesWarning)
    assert not said(lambda: gridii.estimate(R.set_axis(range(600, 0, -1))))  # as after sorting a file's rows


def test_a_crash_that_leaves_a_storm_is_not_doubted():
    crash = daily()
    crash.iloc[1980], crash.iloc[1981:] = -0.4, 5 * crash.iloc[1981:]
    assert not any("split" in note for note in gridii.estimate(crash).notes)


@pytest.mark.parametrize("model", ["cogarch", "two-factor"])
def test_an_update_is_judged_however_short(model):
    returns = daily(1510)
    fit, new = gridii.estimate(returns[:1500], model=model), returns[1500:]
    one = pd.Series(0.012, new.index[:1])
    for wrong, word in [
        (100 * one, "units"),
        (one * 0 + 103.5, "units"),
        (one - np.log(2), "split"),
        (new[:3] / 100, "units"),
        (100 + new, "prices"),
    ]:
        with pytest.raises(gridii.DataError, match=word):
            fit.apply(wrong, follows=True)
    assert "gap of 5" in said(lambda: fit.apply(one.shift(40, freq="B"), follows=True))
    with pytest.raises(gridii.DataError, match="7 days"):
        fit.apply(returns[1500:1505].set_axis(pd.date_range(new.index[0], periods=5, freq="7D")), follows=True)


def test_a_daily_loop_runs_for_a_year_and_equals_one_update():
    returns = daily(1750)
    fits = [gridii.estimate(returns[:1500])]
    for row in range(1500, 1750):
        fits.append(fits[-1].apply(returns[row : row + 1], follows=True))
    assert fits[-1].warnings == fits[0].warnings
    pd.testing.assert_frame_equal(fits[-1].forecast(1), fits[0].apply(returns[1500:], follows=True).forecast(1))


@pytest.mark.parametrize("as_prices", [False, True])
def test_a_loop_over_bars_passes_closures_and_saving(as_prices, tmp_path):
    times = pd.date_range("2024-01-01", periods=20_000, freq="30min", tz="dateutil/America/New_York")
    times = times[(times.hour >= 9) & (times.hour < 16) & (times.day_of_week < 5)][:3000]
    data = daily(3000).set_axis(times) * np.where(times.hour == 9, 3, 1)
    data = np.exp(data.cumsum()).to_frame("close") if as_prices else data
    first = fit = gridii.estimate(data[:2960], clock="market")
    for row in range(2960, 3000):
        fit = fit.apply(data[row : row + 1], follows=True)
        if times[row].hour == 9:
            pickled = pickle.loads(pickle.dumps(fit))
            fit.save(tmp_path / "fit.json")
            for twin in pickled, gridii.load_fit(tmp_path / "fit.json"):
                assert twin.forecast(1).astype(str).equals(fit.forecast(1).astype(str))
    pd.testing.assert_frame_equal(fit.forecast(1), first.apply(data[2960:], follows=True).forecast(1))


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_product([["A"], R.index], names=["ticker", "date"]),
        (R.index + pd.Timedelta("9h30min")).tz_localize("dateutil/Europe/London"),
        pd.Index([(k, "x") for k in range(600)], tupleize_cols=False),
    ],
)
def test_a_copy_equals_the_fit(labels):
    fit = gridii.estimate(R.set_axis(labels))
    for twin in copy.copy(fit), copy.deepcopy(fit), pickle.loads(pickle.dumps(fit)):
        pd.testing.assert_series_equal(twin.conditional_volatility, fit.conditional_volatility)


def test_habits_from_other_packages(returns, fit):
    with pytest.warns(gridii.LevelWarning, match=r"pass 0\.95"):
        narrow = fit.conf_int(0.05)
    assert (narrow["upper"] - narrow["lower"] < fit.std_err / 5).all()
    for method in "mm", "ii-star":
        each, yearly = (gridii.estimate(returns, method=method, delta=delta).params for delta in (None, 1 / 252))
        np.testing.assert_allclose(yearly, each * [252**2, 252, 252])
    for model, least in ("cogarch", "250"), ("two-factor", "500"):
        with pytest.raises(gridii.DataError, match=least):
            gridii.estimate(returns[:15], model=model)
