import errno
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.cli.output import write_csv
from tests.support import GRIDII, QUICK_COMPILING, ROOT, THETA, run

SIMULATE = "simulate", "--beta", 0.04, "--eta", 0.053, "--phi", 0.038, "--seed", 1, "-n"


def test_json_holds_the_fit_and_notes_go_to_standard_error(cli, prices_file, fit):
    done = cli("estimate", prices_file, "--json", "--forecast", 3)
    found = json.loads(done.stdout)
    assert (found["n"], found["warnings"], found["cube_fingerprint"]) == (6000, fit.warnings, fit.cube_fingerprint)
    np.testing.assert_allclose(list(found["params"].values()), fit.params, rtol=1e-6)
    np.testing.assert_allclose(found["conf_int"]["phi"], fit.conf_int().loc["phi"], rtol=1e-6)
    np.testing.assert_allclose(found["forecast"]["VaR 1%"], fit.forecast(3)["VaR 1%"], rtol=1e-4)
    assert "Read column 'close'" in done.stderr


def test_a_drivers_name_means_what_it_does_in_python(cli, prices_file):
    for flags, driver in ([], "variance-gamma"), (["--shape", 1], gridii.VarianceGamma(1.0)):
        printed = json.loads(cli("estimate", prices_file, "--driver", "variance-gamma", *flags, "--json").stdout)
        assert printed["params"] == gridii.estimate(prices_file, driver=driver).params.to_dict()
        assert ("C" in printed["params"]) == (not flags)


def test_simulate_pipes_into_estimate(cli):
    text = cli(*SIMULATE, 5000).stdout
    returns = gridii.simulate(**THETA, n=5000, seed=1)
    np.testing.assert_array_equal(np.array(text.split(), float), returns)
    for content in text, cli(*SIMULATE, 5000, "--volatility").stdout:
        done = run("estimate", "-", "--cube", "paper", "--weight", "identity", "--json", input=content)
        assert (
            json.loads(done.stdout)["params"] == gridii.estimate(returns, "paper", weight="identity").params.to_dict()
        )


def test_a_saved_fit_is_applied_without_refitting(cli, prices_file, tmp_path):
    first = cli("estimate", prices_file, "--save", "fit.json", "-o", "a.csv", "--plot", "a.png", "--forecast", 2)
    assert cli("estimate", prices_file, "--fit", "fit.json", "-o", "b.csv", "--forecast", 2).stdout == first.stdout
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert list(pd.read_csv(tmp_path / "a.csv")) == ["date", "return", "volatility", "residual", "VaR 1%"]


def test_rolling_fits_are_written_as_csv_or_json(cli, prices_file, tmp_path):
    done = cli("estimate", prices_file, "--window", 2000, "--step", 2000, "--json", "-o", "r.csv", "--plot", "r.svg")
    np.testing.assert_allclose(
        [row["eta"] for row in json.loads(done.stdout)["windows"]], pd.read_csv(tmp_path / "r.csv")["eta"]
    )
    assert "<svg" in (tmp_path / "r.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("estimate absent.csv", "no such file"),
        ("estimate .", "a folder"),
        ("estimate prices.csv --column clse", "nearest is 'close'"),
        ("estimate prices.csv -o prices.csv", "is the input file"),
        ("estimate prices.csv --save link.csv", "is the input file"),
        ("estimate prices.csv --plot no/a.png", "folder does not exist"),
        ("estimate prices.csv --plot a.doc", ".png"),
        ("estimate prices.csv --step 5", "need --window"),
        ("estimate prices.csv --level 95", "between 0 and 1"),
        ("estimate prices.csv --fit prices.csv", "not a saved fit"),
        ("estimate prices.csv --driver gamma", "variance-gamma"),
        ("build prices.csv c.zarr", "not valid TOML"),
        ("info absent.zarr", "no cube"),
        ("pack paper prices.csv", ".zip"),
        ("simulate --beta 1 --eta 0.1 --phi 0.05 -n 9 -o prices.csv", "--force"),
        ("study --beta 1 --eta 0.1 --phi 0.05 -n 900 --method mm --cube paper", "takes --cube"),
    ],
)
def test_a_failure_is_one_message_and_touches_no_file(cli, prices_file, tmp_path, words, cause):
    os.link(prices_file, tmp_path / "link.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = cli(*words.split())
    assert (done.exit_code, done.stdout) == (1, "")
    assert cause in done.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_output_is_replaced_whole_or_not_at_all(cli, prices_file, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in cli("estimate", prices_file, "-o", "out.csv").stderr
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 2


def test_formulas_stay_text_in_csv(capsys):
    write_csv(pd.DataFrame({"=1+1": ["@x", "ok"], "n": [-1.5, 2]}, pd.Index(["+a", "b"], name="-k")), None)
    assert capsys.readouterr().out == "'-k,'=1+1,n\n'+a,'@x,-1.5\nb,ok,2.0\n"


def test_info_describes_a_cube(cli):
    assert "7,660 of 15,000" in cli("info", "paper").stdout
    assert json.loads(cli("info", "default", "--json").stdout)["spec"]["statistic"] == "garch"


@pytest.mark.long
def test_a_wheel_works_outside_the_checkout_with_nowhere_to_write(prices_file, tmp_path, fit):
    from hatchling.builders.wheel import WheelBuilder

    shutil.unpack_archive(
        next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])), tmp_path / "site", "zip"
    )
    for folder in [path for path in (tmp_path / "site" / "gridii").glob("**/") if "store" not in path.parts]:
        (folder / "__pycache__").touch()  # a file in the cache's place stops even root from writing there
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = f"import gridii.cli; assert gridii.__file__.startswith({str(tmp_path)!r}); gridii.cli.main()"
    command = [sys.executable, "-c", code, "estimate", prices_file, "--json"]
    done = subprocess.run(command, cwd=tmp_path, env=environment | QUICK_COMPILING, capture_output=True, check=True)
    assert json.loads(done.stdout)["cube_fingerprint"] == fit.cube_fingerprint


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is always full")
def test_a_full_disk_gets_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*GRIDII, "--help"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert (
        done.stderr == "Error: cannot write the output: No space left on device. Free some space, or write elsewhere.\n"
    )
