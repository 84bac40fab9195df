"""Each example of the manual builds, on a part of its grid and with few paths, and finds the parameters of a sample."""

import runpy
import tomllib

import numpy as np
import pytest

import gridii
from gridii.engine.builder.tasks import ScatterTask
from gridii.engine.cube.spec import Values
from gridii.results.cubes import load_spec
from tests.support import ROOT

EXAMPLES = ROOT / "docs" / "examples"
TRUTHS = {
    "sv": {"sigma": 0.01, "persistence": 0.9, "shock": 0.36},
    "arma": {"mu": 10.0, "sigma": 2.0, "a": 0.8, "m": 0.2},
    "heston": {"sigma": 0.01, "reversion": 0.02, "deviation": 0.75, "rho": -0.5},
    "cogarch22": {"sigma": 1.0, "persistence": 0.85, "slow_share": 0.6, "slow_rate": 0.03},
    "ricker": {"log_r": 3.8, "sigma": 0.3, "phi": 10.0},
    "g_and_k": {"a": 3.0, "b": 1.0, "g": 2.0, "k": 0.5},
}
WITH_RANGES = "gjr", "sv_ranges", "ddm", "switching", "probit", "herding", "epidemic"


def around(axis, value):
    """The four values of an axis that are nearest a value."""
    points = Values.model_validate(axis).points()
    first = np.clip(points.searchsorted(value) - 2, 0, len(points) - 4)
    return {"values": points[first : first + 4].tolist(), "scale": axis.get("scale", "linear")}


def test_every_example_is_tried():
    assert {path.stem for path in EXAMPLES.glob("*.toml")} == {
        *TRUTHS,
        *WITH_RANGES,
        "panel",
    }  # which test_rounds.py fits


@pytest.mark.parametrize("name", WITH_RANGES)
def test_an_example_with_ranges_passes_its_trial_and_gives_valid_paths(name):
    paths = ScatterTask(load_spec(EXAMPLES / f"{name}.toml"), range(40)).run()
    assert paths.are_valid.mean() > 0.7
    assert np.ptp(paths.entries[paths.are_valid], axis=0).astype(bool).sum() > 5 * min(paths.points.shape[1], 4)


@pytest.mark.parametrize("name", TRUTHS)
def test_an_example_finds_its_parameters(name, build, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    spec, truth = tomllib.loads((EXAMPLES / f"{name}.toml").read_text("utf-8")), TRUTHS[name]
    grid = {key: around(axis, truth[key]) for key, axis in spec["grid"].items()}
    cube = build(spec | {"n": spec["n"][-1:], "paths": 40, "grid": grid})
    simulator = runpy.run_path(f"{name}.py")[spec["model"]["simulator"].partition(":")[2]]
    sample = simulator(np.random.default_rng(1), spec["n"][-1], **truth, **spec["model"].get("fixed", {}))
    fit = gridii.estimate(sample, cube, statistic=spec["statistic"])
    assert np.all(np.abs(fit.params - list(truth.values())) < 3.5 * fit.std_err)
    assert np.median(fit.std_err / fit.params.abs()) < 0.4
