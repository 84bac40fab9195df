import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.support import assert_within_errors
from tests.user_models.models import GROUPS, MA, POISSON, group_moments, log_mean, ma_sample, poisson, two_groups

GROUP_TRUTH = {"mu": 5e4, "sigma": 30.0, "ratio": 2.0}


def groups(seed=1, n=200):
    return two_groups(np.random.default_rng(seed), n, **GROUP_TRUTH)


def test_a_location_and_a_scale_match_maximum_likelihood(groups_store):
    sample = groups()
    fit = gridii.estimate(sample, groups_store, statistic=group_moments)
    first, second = sample.std(axis=0)
    precisions = 200 / np.array([first, second]) ** 2
    exact = [np.average(sample.mean(axis=0), weights=precisions), first, second / first]
    errors = np.array([precisions.sum() ** -0.5, first / 400**0.5, second / first / 200**0.5])
    assert list(fit.params.index) == ["mu", "sigma", "ratio"]
    assert np.all(np.abs(fit.params - exact) < 0.25 * errors)  # 600 paths err by 0.04 of these, and by 3% below
    np.testing.assert_allclose(fit.std_err, errors, rtol=0.12)


def test_counts_reach_the_statistic_as_whole_numbers(build):
    cube, sample = build(POISSON), poisson(np.random.default_rng(1), 100, rate=4.0)
    fit = gridii.estimate(sample.astype(float), cube, statistic=log_mean)
    error = np.sqrt(sample.mean() / 100)
    assert (fit.params["rate"], fit.std_err["rate"]) == pytest.approx((sample.mean(), error), abs=0.2 * error)
    assert fit.p_value is None
    assert "no entry to spare" in fit.summary()
    with pytest.raises(gridii.DataError, match="whole numbers"):
        gridii.estimate(sample + 0.5, cube, statistic=log_mean)


@pytest.mark.parametrize("n", [300, 1500], ids=["between lengths", "beyond them"])
def test_intervals_and_the_model_check_are_calibrated(ma_cube, n):
    rows = []
    for seed in range(200):  # as many as the cube has paths, whose error counts too
        fit = gridii.estimate(ma_sample(n, seed), ma_cube)
        ends = fit.conf_int(0.8).to_numpy()
        rows.append([*((ends[:, 0] < [2, 0.5]) & (ends[:, 1] > [2, 0.5])), fit.p_value < 0.2])
    assert_within_errors(rows, [0.8, 0.8, 0.2], errors=3.5)


def test_the_units_of_the_entries_do_not_matter(build):
    def moments(y):
        return np.array([y[k:] @ y[:-k] / (y @ y) for k in range(1, 9)])

    fits = []
    for unit in 1.0, 1e-10, 1e10:
        scaled = lambda y, unit=unit: unit * moments(y)  # noqa: E731
        cube = build(MA | {"statistic": scaled, "order": None, "n": [200], "paths": 100}, f"cube{unit}")
        fits.append(gridii.estimate(ma_sample(200), cube, statistic=scaled).conf_int())
    np.testing.assert_allclose(fits[1:], [fits[0]] * 2, rtol=1e-3)


def test_another_process_is_rejected_and_its_entry_shown(ma_cube):
    sample = ma_sample(404, m=0)
    fit = gridii.estimate(sample[4:] + 0.6 * sample[:-4], ma_cube)
    table = fit.statistics
    assert ((table["observed"] - table["fitted"]) / table["std"]).abs().idxmax() == "lag 4"
    assert "lag 4 is higher" in " ".join(fit.warnings)


def test_a_sum_is_not_carried_to_other_lengths(build):
    cube = build(POISSON | {"statistic": np.sum, "n": [100, 200], "paths": 200})
    sample = poisson(np.random.default_rng(1), 300, rate=4.0)
    assert not gridii.estimate(sample[:200], cube, statistic=np.sum).warnings
    for n in 150, 300:
        with pytest.raises(gridii.CubeError, match=f"no length n = {n}, .* averages in place of sums"):
            gridii.estimate(sample[:n], cube, statistic=np.sum)


def test_no_rule_for_prices_touches_the_sample(groups_store):
    frame = pd.DataFrame(groups(), pd.date_range("2020-01-01", periods=200), ["close", "high"])
    as_frame, as_array = (gridii.estimate(data, groups_store, statistic=group_moments) for data in (frame, groups()))
    assert as_frame.params.equals(as_array.params)
    assert not as_frame.warnings
    assert "do not rise" in gridii.estimate(frame[::-1], groups_store, statistic=group_moments).warnings[0]


@pytest.mark.parametrize(
    ("sample", "options", "cause"),
    [
        (groups(), {"statistic": None}, "holds no code. Pass that function"),
        (groups(), {"statistic": lambda y: group_moments(y) | {"mean": np.median(y)}}, "other entries or values"),
        (groups(), {"statistic": lambda y: list(group_moments(y).values())[:3]}, "other entries or values"),
        (groups(), {"statistic": lambda y: y[0, 0, 0]}, "raised IndexError .* a sample that the cube"),
        (groups(), {"statistic": "absent.py:f"}, "cannot be loaded"),
        (groups(), {"mean": 0, "clock": "market"}, "Leave out clock and mean"),
        (groups(), {"positions": [1, 1]}, "Leave out positions"),
        (groups(), {"method": "pml"}, "Leave out method"),
        (groups()[:, 0], {}, "with 2 columns, and this has 1"),
        (groups().T, {}, "this has 200"),
        (groups(n=150), {}, "150 observations, and the cube .* covers n from 200 to 200"),
        (np.where(np.arange(200)[:, None] == 7, np.nan, groups()), {}, "1 row from 7 on"),
        (np.ones((200, 2)), {}, "not finite"),
        ([["a", "b"]] * 200, {}, "real numbers"),
        ("sample.csv", {}, "name of a file"),
    ],
)
def test_a_wrong_query_is_refused(groups_store, sample, options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.estimate(sample, groups_store, **{"statistic": group_moments} | options)


def test_what_is_for_other_models_is_refused(ma_cube, returns):
    fit = gridii.estimate(ma_sample(), ma_cube)
    calls = {
        "needs one of a continuous-time": lambda: gridii.backtest(returns, cube=ma_cube),
        "shipped statistic": lambda: gridii.estimate(ma_sample(), ma_cube, statistic=log_mean),
        "function of your own": lambda: gridii.estimate(returns, statistic=log_mean),
    }
    for cause, call in calls.items():
        with pytest.raises(gridii.GridiiError, match=cause):
            call()
    assert isinstance(fit, gridii.Fit)
    assert not hasattr(fit, "forecast")
    assert all(getattr(fit, name) is not None for name in dir(fit) if name[0] != "_")


def test_a_fit_saves_loads_pickles_and_plots(groups_store, tmp_path):
    fit = gridii.estimate(groups(), groups_store, statistic=group_moments)
    fit.save(tmp_path / "fit.json")
    for other in gridii.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)), copy.copy(fit):
        assert other.summary() == fit.summary()
        assert other.statistics.equals(fit.statistics)
    assert [len(fit.plot(kind).axes) for kind in ("all", "parameters", "statistics")] == [7, 6, 1]
    fit.plot().savefig(tmp_path / "fit.png", dpi=20)


def test_many_samples_and_windows_give_their_single_fits(ma_cube, groups_store):
    sample = ma_sample(600)
    table = gridii.estimate_rolling(sample, 400, step=200, cube=ma_cube, progress=False)
    assert table.loc[599, "m"] == gridii.estimate(sample[200:], ma_cube).params["m"]
    assert [axes.get_yscale() for axes in gridii.plot_rolling(table).axes] == ["log", "linear"]
    frame = pd.DataFrame({"whole": sample[:400], "late": np.r_[[np.nan] * 100, sample[100:400]]})
    assert gridii.estimate_many(frame, cube=ma_cube)["n"].tolist() == [400, 300]
    table = gridii.estimate_many({"a": groups(), "b": groups()[:, 0]}, cube=groups_store, statistic=group_moments)
    assert table["status"].tolist() == ["ok", "failed"]


STATISTIC = "tests.user_models.models:group_moments"


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (lambda frame: frame.to_csv() + "Total,1e7,1e7\n", []),
        (lambda frame: frame.reset_index(drop=True).to_csv() + "Mean,5e4,5e4\n", []),
        (lambda frame: frame.to_csv(sep=";", decimal=",", header=False, index=False), []),
        (lambda frame: "A title\n\n" + frame.reset_index(drop=True).to_csv() + "\nSource: a survey\n", []),
        (lambda frame: frame.assign(volume=1.5)[["b", "volume", "close"]].to_csv(), ["--column", "close,b"]),
    ],
)
def test_the_command_takes_a_files_numbers_as_they_are(cli, groups_store, tmp_path, write, options):
    frame = pd.DataFrame(groups(), pd.date_range("2020-01-01", periods=200, name="date"), ["close", "b"])
    (tmp_path / "data.csv").write_text(write(frame))
    done = cli("estimate", "data.csv", "--cube", groups_store, "--statistic", STATISTIC, "--json", *options)
    expected = gridii.estimate(groups(), groups_store, statistic=group_moments).params.to_dict()
    assert json.loads(done.stdout)["params"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("a,b\n7,2\n3,\n5,6\n", [], "row 3 of column 'b'"),
        ("a,b\n7,2\nNA,NA\n5,6\n", [], "row 3 of column 'a'"),
        ("a,b,c\n1.5,2,3\n4,5,6\n", [], "Choose with --column"),
        ("a,b\n1,2\n", ["--forecast", "2"], "--forecast is for the shipped"),
    ],
)
def test_the_command_refuses_a_file_that_is_no_sample(cli, groups_store, tmp_path, text, options, cause):
    (tmp_path / "data.csv").write_text(text)
    assert cause in cli("estimate", "data.csv", "--cube", groups_store, "--statistic", STATISTIC, *options).stderr


def test_the_axes_follow_the_simulator_whatever_the_order_of_the_spec(build):
    grid = {"ratio": GROUPS["grid"]["ratio"], "sigma": [1, 2, 3, 4]}
    cube = build(GROUPS | {"model": {"simulator": two_groups, "location": "mu"}, "grid": grid, "paths": 20})
    assert cube.dataset["count"].dims == ("n", "sigma", "ratio")


def test_the_modules_of_a_query_import_nothing_that_only_a_build_needs():
    code = "import sys, gridii.user_models.fitting, gridii.user_models.functions; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    own = {name.rpartition(".")[2] for name in loaded if name.startswith("gridii.user_models.")}
    assert own == {"statistics", "model", "fitting", "functions"}
    assert not [name for name in loaded if name.startswith(("gridii.cogarch", "gridii.engine.builder", "dask"))]
