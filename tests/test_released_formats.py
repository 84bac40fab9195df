"""Files of each released format version. They are never rewritten: a later gridii must still open them."""

import json
import runpy
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.results.cubes import load_spec
from tests.support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
WITHOUT_DRIFT = 0.04  # the risk measures of the versions 1 to 6 counted on the sample's mean


def metadata(store):
    """All that a reader checks against its own idea of the format."""
    root = json.loads((store / "zarr.json").read_text())
    arrays = root["consolidated_metadata"]["metadata"]
    keys = "shape", "chunk_grid", "dimension_names", "data_type", "attributes"
    described = {name: [array[key] for key in keys] for name, array in arrays.items()}
    return described, [root["attributes"][key] for key in ("format_version", "spec", "chunk", "engine")]


@pytest.mark.parametrize(
    ("name", "spread"),
    [("cube-v1-yule-walker", "variance"), ("cube-v1-garch", "covariance"), ("cube-v2-gjr", "covariance")],
)
def test_a_released_cube_opens_whole_and_is_what_its_spec_gives(name, spread, build, cli, tmp_path):
    import xarray

    cube = gridii.open_cube(FIXTURES / f"{name}.zip")
    assert cube.spec == load_spec(FIXTURES / f"{name}.toml").to_dict()
    assert set(cube.dataset.data_vars) == {"count", "mean", spread}
    again = build(FIXTURES / f"{name}.toml")
    xarray.testing.assert_allclose(cube.dataset, again.dataset, rtol=5e-3, atol=1e-4)
    assert metadata(tmp_path / "built.zarr") == metadata(zipfile.Path(FIXTURES / f"{name}.zip"))
    assert "agree" in cli("verify", FIXTURES / f"{name}.zip", "--resimulate").stdout
    more = cube.spec | {"paths": cube.spec["paths"] + 5}
    grown, whole = build(more, "grown", extend=cube), build(more, "whole")
    xarray.testing.assert_allclose(grown.dataset, whole.dataset, rtol=5e-3, atol=1e-4)
    shutil.unpack_archive(FIXTURES / f"{name}.zip", tmp_path / "unpacked")
    # A coordinate that is no axis is worked out again, and other processors round it otherwise.
    xarray.testing.assert_allclose(xarray.open_zarr(tmp_path / "unpacked").load(), cube.dataset, rtol=1e-12, atol=0)
    assert (
        gridii.estimate(gridii.simulate(0.1, 0.2, 0.1, cube.spec["n"][0], seed=1), cube).cube_fingerprint
        == cube.fingerprint
    )


def test_a_version_3_cube_and_a_version_5_fit_open_whole(cli, build, tmp_path):
    simulate = runpy.run_path(str(FIXTURES / "cube-v3.py"))["simulate"]
    sample = simulate(np.random.default_rng(1), 60, mu=3, sigma=2, m=0.0)
    fresh = gridii.estimate(sample, FIXTURES / "cube-v3.zip", statistic=f"{FIXTURES / 'cube-v3.py'}:summary")
    saved = gridii.load_fit(FIXTURES / "fit-v5.json")
    assert saved.params.to_dict() == pytest.approx({"mu": 3.0237449, "sigma": 1.7422462, "m": -0.0501759})
    np.testing.assert_allclose(saved.conf_int().loc["mu"], [2.5917945, 3.4936789], rtol=1e-6)
    assert np.all((fresh.conf_int() - saved.conf_int()).abs().max(axis=1) < 0.25 * saved.std_err)
    for fit in fresh, saved:
        assert fit.statistics.loc["lag 2", "observed"] == pytest.approx(-0.194652, abs=1e-6)
    assert "agree" in cli("verify", FIXTURES / "cube-v3.zip", "--spec", FIXTURES / "cube-v3.toml").stdout
    assert build(FIXTURES / "cube-v3.toml").spec == gridii.open_cube(FIXTURES / "cube-v3.zip").spec
    assert metadata(tmp_path / "built.zarr")[0] == metadata(zipfile.Path(FIXTURES / "cube-v3.zip"))[0]
    shutil.unpack_archive(FIXTURES / "cube-v3.zip", tmp_path / "old.zarr")
    assert build(FIXTURES / "cube-v3.toml", "old.zarr").fingerprint == fresh.cube_fingerprint


def test_a_version_4_cube_opens_whole(cli):
    sample = runpy.run_path(str(FIXTURES / "cube-v4.py"))["simulate"](np.random.default_rng(1), 60, bias=0.2)

    def fit(frame):
        return gridii.estimate(frame, FIXTURES / "cube-v4.zip", statistic=f"{FIXTURES / 'cube-v4.py'}:summary")

    found = fit(sample.iloc[:, ::-1])
    assert abs(found.params["bias"] - 0.2) < 3 * found.std_err["bias"] < 0.5
    for column, value in {"dose": 1.0, "choice": 0, "time": -1}.items():
        with pytest.raises(gridii.DataError, match=f"column '{column}'"):
            fit(sample.assign(**{column: value}))
    assert "agree" in cli("verify", FIXTURES / "cube-v4.zip", "--spec", FIXTURES / "cube-v4.toml").stdout


def test_a_version_5_cube_opens_whole(cli):
    sample = runpy.run_path(str(FIXTURES / "cube-v5.py"))["simulate"](np.random.default_rng(1), 60, rate=2, share=0.4)
    fit = gridii.estimate(sample, FIXTURES / "cube-v5.zip")
    exact = [1 / sample["time"].mean(), sample["choice"].mean()]
    assert np.all(np.abs(fit.params - exact) < 0.5 * fit.std_err)
    assert fit.p_value > 0.01
    assert (
        "8 paths simulated again agree"
        in cli("verify", FIXTURES / "cube-v5.zip", "--spec", FIXTURES / "cube-v5.toml").stdout
    )


def test_a_version_5_cube_of_a_shipped_model_opens_whole(cli):
    cube = FIXTURES / "cube-v5-cogarch.zip"
    fit = gridii.estimate(gridii.simulate(0.1, 0.2, 0.1, 500, seed=1), cube)
    assert fit.params.tolist() == pytest.approx([0.0816, 0.162, 0.0729], rel=0.02)
    assert "8 paths simulated again agree" in cli("verify", cube, "--resimulate", 8).stdout


def test_a_version_7_fit_of_a_users_model_keeps_its_prior():
    fit = gridii.load_fit(FIXTURES / "fit-v7-own.json")
    assert "Prior for     rate" in fit.summary()
    np.testing.assert_allclose(fit.conf_int().loc["rate"], [1.9, 2.1], atol=0.02)


def test_a_version_1_fit_opens_whole():
    fit = gridii.load_fit(FIXTURES / "fit-v1.json")
    assert (fit.n, fit.method, fit.delta, str(fit.returns.index[0].date())) == (250, "ii", 0.5, "2024-01-01")
    np.testing.assert_allclose(fit.params, [0.20502607, 0.49236365, 0.48567847, 2.8984325], rtol=1e-6)
    np.testing.assert_allclose(fit.conf_int().loc["phi"], [0.25524557, 0.69119725], rtol=1e-6)
    assert len(fit.plot().axes) == 6


def test_a_version_3_fit_opens_whole_and_goes_on_from_its_last_bar():
    fit = gridii.load_fit(FIXTURES / "fit-v3.json")
    assert (fit.model, fit.n, len(fit.returns)) == ("two-factor", 600, 20)
    later = fit.apply(
        pd.DataFrame({"close": [114.29], "high": 115.29, "low": 113.29}, [pd.Timestamp("2002-05-21")]),
        follows=True,
    )
    found = later.forecast(2).iloc[-1]
    assert str(found["date"].date()) == "2002-05-23"
    np.testing.assert_allclose(
        [fit.conf_int().loc["kappa", "upper"], found["variance"]], [0.29782031, 2.7197508e-05], rtol=1e-6
    )
    assert found["VaR 1%"] == pytest.approx(0.014183446, rel=WITHOUT_DRIFT)


def test_a_version_4_fit_opens_whole_and_goes_on_at_its_own_times():
    fit = gridii.load_fit(FIXTURES / "fit-v4.json")
    assert (fit.model, fit.method, fit.n, len(fit.returns)) == ("two-factor", "local", 600, 20)
    bar = pd.DataFrame({"close": [144.0], "high": 145.0, "low": 143.0}, [pd.Timestamp("2004-10-18")])
    later = fit.apply(bar, follows=True)
    found = later.forecast(times=["2004-10-23"]).iloc[0]
    np.testing.assert_allclose(
        [fit.conf_int().loc["kappa", "upper"], later.conditional_volatility.iloc[0], found["variance"]],
        [0.1074515, 0.00978821, 0.00015385622],
        rtol=1e-6,
    )


def test_a_version_4_fit_keeps_its_clock():
    found = gridii.load_fit(FIXTURES / "fit-v4-intraday.json").forecast(2, cumulative=True).iloc[-1]
    assert str(found["date"]) == "2010-03-31 14:30:00+00:00"
    assert found["variance"] == pytest.approx(0.0012316454, rel=1e-6)
    assert found["VaR 1%"] == pytest.approx(0.1040376, rel=WITHOUT_DRIFT)


def test_a_version_4_fit_keeps_its_portfolio():
    closes = pd.DataFrame({"A": [105.0], "C": 76.0}, [pd.Timestamp("2011-01-31")])
    later = gridii.load_fit(FIXTURES / "fit-v4-portfolio.json").apply(closes, follows=True)
    np.testing.assert_allclose(later.contributions()["ES"], [24511.843, -4043.5176], rtol=WITHOUT_DRIFT)


def test_a_version_2_fit_opens_whole():
    fit = gridii.load_fit(FIXTURES / "fit-v2.json")
    assert (fit.model, fit.n, len(fit.returns)) == ("gjr", 2000, 50)
    np.testing.assert_allclose(fit.params, [0.074778548, 0.22029732, 0.1090832, 0.5228055], rtol=1e-6)
    np.testing.assert_allclose(fit.conf_int().loc["gamma"], [0.21606078, 0.84685677], rtol=1e-6)
    assert fit.conditional_volatility.iloc[0] == pytest.approx(0.80473428, rel=1e-6)


def test_released_files_keep_their_model_if_the_default_model_changes(tmp_path):
    """A new process changes the default before any module that might read it is imported."""
    code = """
import sys
from gridii.cogarch.models import registry
registry.DEFAULT_MODEL = "two-factor"
assert not {"gridii.cogarch.family", "gridii.markets.results.saving"} & sys.modules.keys()

import gridii
from gridii.results.cubes import load_spec

for name in "cube-v1-garch", "cube-v2-gjr":
    spec = load_spec(f"{name}.toml")
    assert gridii.open_cube(f"{name}.zip").spec == spec.to_dict()
    print(spec.model.kind.name, "model" in spec.to_dict())
for version in 1, 2, 3:
    print(gridii.load_fit(f"fit-v{version}.json").model)
gridii.load_fit("fit-v1.json").save(sys.argv[1])
"""
    saved = tmp_path / "fit.json"
    printed = subprocess.check_output([sys.executable, "-c", code, saved], cwd=FIXTURES, text=True, timeout=300)
    assert printed.splitlines() == ["cogarch False", "gjr True", "cogarch", "gjr", "two-factor"]
    assert json.loads(saved.read_text())["model"] == "cogarch"


def test_a_version_6_fit_keeps_its_events_and_its_predictor():
    fit = gridii.load_fit(FIXTURES / "fit-v6.json")
    day = pd.Timestamp("2024-11-08")
    later = fit.apply(pd.DataFrame({"close": [95.0]}, [day]), follows=True, predictors=pd.Series([30.0], [day]))
    np.testing.assert_allclose(later.forecast(3)["variance"], [1.7405644e-4, 2.1190972e-4, 1.5338404e-4], rtol=1e-6)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("fit-*.json")), ids=lambda path: path.stem)
def test_a_released_fit_is_the_same_once_it_is_saved_again(path, tmp_path):
    fit = gridii.load_fit(path)
    fit.save(tmp_path / "fit.json")
    again = gridii.load_fit(tmp_path / "fit.json")
    assert again.summary() == fit.summary()
    if isinstance(fit, gridii.MarketFit):
        pd.testing.assert_frame_equal(again.forecast(3), fit.forecast(3))


def test_a_time_of_day_pattern_becomes_a_clock_and_goes_on():
    fit = gridii.load_fit(FIXTURES / "fit-v3-pattern.json")
    released = json.loads((FIXTURES / "fit-v3-pattern.json").read_text())["daily_pattern"]["factors"]
    assert set(fit.clock["factor"]) == set(released)
    times = pd.date_range("2020-06-01 10:00", periods=3, freq="h")
    later = fit.apply(pd.DataFrame({"close": [100.0, 100.5, 100.2]}, times), follows=True)
    assert later.forecast(1)["date"].iloc[0] == pd.Timestamp("2020-06-01 13:00")
    assert later.clock["factor"].iloc[1] / later.clock["factor"].iloc[2] == pytest.approx(
        released[0] / released[1], rel=0.15
    )


def test_a_version_7_fit_keeps_its_quantities_and_its_exchange():
    fit = gridii.load_fit(FIXTURES / "fit-v7.json")
    later = fit.apply(pd.DataFrame({"A": [110.0], "B": 50.0}, [pd.Timestamp("2024-03-28")]))
    assert later.contributions()["position"].tolist() == pytest.approx([1100, -250])
    found = later.forecast(1).iloc[0]
    assert found["date"] == pd.Timestamp("2024-04-01")  # after Good Friday
    assert found["variance"] == pytest.approx(134.655603, rel=1e-6)
