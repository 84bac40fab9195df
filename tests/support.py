"""Small specs and helpers that several test files use."""

import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import gridii
from gridii.cogarch.estimate import ProcessEstimate
from gridii.engine.storage import opening
from gridii.engine.storage.layout import checksum, fingerprint, to_json
from gridii.markets.fitting.new_rows import of_series
from gridii.markets.fitting.options import FitOptions
from gridii.markets.risk.ahead import Preparation
from gridii.markets.risk.filtered_sample import FilteredSample
from gridii.markets.series.sample import Sample
from gridii.results.cubes import read_spec

ROOT = Path(__file__).resolve().parents[1]
GRIDII = [sys.executable, "-m", "gridii"]
QUICK_COMPILING = {"NUMBA_OPT": "1"}  # for a process that runs its own kernels briefly. At 0 numba cannot cache some
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
THETA = {"beta": 0.04, "eta": 0.053, "phi": 0.038}

SPEC = {
    "statistic": "yule-walker",
    "order": 5,
    "n": [300, 600],
    "paths": 60,
    "seed": 3,
    "driver": {"name": "variance-gamma", "C": 1.0},
    "grid": {
        "eta": {"start": 0.02, "stop": 0.2, "step": 0.02},
        "phi": {"start": 0.01, "stop": 0.08, "step": 0.01},
        "moment": 4,
    },
}


pack_cube = partial(opening.pack_cube, read_spec=read_spec)


def write_spec(path, spec=SPEC):
    def value(item):
        if isinstance(item, dict):
            return "{ " + ", ".join(f"{key} = {value(inner)}" for key, inner in item.items()) + " }"
        return json.dumps(item)

    path.write_text("".join(f"{key} = {value(item)}\n" for key, item in spec.items()))
    return path


def run(*arguments, **options):
    return subprocess.run([*GRIDII, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def fit_of(model, returns):
    """A fit with the true parameters."""
    estimate = ProcessEstimate.of(model, "fixed", len(returns), lambda: "the parameters are given")
    return gridii.MarketFit(FilteredSample(estimate, Preparation(), Sample(returns)))


def simulated_bars(n, seed=1, ticks=24):
    """Daily prices of a two-factor model, with the high, the low and the realised variance of each day's ticks."""
    theta = {"beta": 1.5e-6, "eta": 0.2, "phi": 0.17, "phi_slow": 0.009, "kappa": 0.25}
    driver = gridii.VarianceGamma(4.0, brownian=0.3)
    steps = gridii.simulate(**theta, n=(n + 1) * ticks, model="two-factor", driver=driver, delta=1 / ticks, seed=seed)
    days = 100 * np.exp(steps.cumsum()).reshape(-1, ticks)
    columns = {"close": days[:, -1], "open": days[:, 0], "high": days.max(axis=1), "low": days.min(axis=1)}
    realised = (steps.reshape(-1, ticks)[:, 1:] ** 2).sum(axis=1)  # without the night
    return pd.DataFrame(
        columns | {"realized_variance": realised}, pd.bdate_range("2000-01-03", periods=n + 1, name="date")
    )


def thinned(n, seed, tick=1.0, chance=0.5, **process):
    """n returns and their n + 1 times. They are sums of equal ticks, so they owe nothing to ``simulate(times=)``."""
    ticks = np.r_[0, np.random.default_rng(seed).geometric(chance, n).cumsum()]
    steps = gridii.simulate(**process or THETA, n=ticks[-1], delta=tick, seed=seed)
    return np.add.reduceat(steps, ticks[:-1]), ticks * tick


def assert_same_arrays(one, other):
    for name in one.dataset.data_vars:
        np.testing.assert_array_equal(one.dataset[name], other.dataset[name])


def reseal(store, change=lambda root: None):
    """Edit a cube as a forger would, leaving every checksum and the fingerprint consistent."""
    root = json.loads((store / "zarr.json").read_text())
    change(root)
    for name, metadata in root["consolidated_metadata"]["metadata"].items():
        (store / name / "zarr.json").write_bytes(to_json(metadata))
    root["attributes"]["checksums"] = {
        key: checksum((store / key).read_bytes()) for key in root["attributes"]["checksums"]
    }
    root["attributes"]["fingerprint"] = fingerprint(root)
    (store / "zarr.json").write_bytes(to_json(root))


def assert_within_errors(samples, expected, errors=4.0):
    """The mean of independent rows is within this many standard errors of what is expected."""
    samples = np.asarray(samples, float)
    scores = (samples.mean(axis=0) - expected) / (samples.std(axis=0, ddof=1) / np.sqrt(len(samples)))
    assert np.all(np.abs(scores) < errors), scores


def as_sample(data, dated=False, **options):
    """The sample that a fit would take, with its own labels unless it is to be ``dated``."""
    return FitOptions(clock="market" if dated else "none", **options).sample_of(data)


def following(data, earlier):
    """The sample of data that follow an earlier sample."""
    old = FilteredSample(None, Preparation(), earlier)
    return of_series(old, FitOptions().read(data, earlier), follows=True, events=None).new
