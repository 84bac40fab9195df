"""Calls and commands of the first release. ``fixtures/answers-v1.json`` holds what commit 71ed4f9 answered.

It was written there by ``python -m tests.released_calls``, and is never written again.
"""

import contextlib
import io
import json
import pickle
import re
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from click.testing import CliRunner

import gridii
from gridii.cli import commands

FIXTURES = Path(__file__).parent / "fixtures"
VG, CP, NIG = gridii.VarianceGamma, gridii.CompoundPoisson, gridii.NormalInverseGaussian
OPENING = 16  # letters of a warning that tell its kind


def calm(n=10_000):
    return gridii.simulate(0.04, 0.053, 0.038, n, seed=21)


def stormy(n=5000):
    return gridii.simulate(0.02, 0.182, 0.181, n, driver=VG(3), seed=22) / 100 + 2e-4


def bars():
    times = pd.date_range("2024-01-01", periods=6000, freq="15min")
    return pd.Series(np.where((times.hour >= 8) & (times.hour < 17), 2.0, 1.0) * calm(6000), times)


def table(frame):
    return {str(name): column.tolist() for name, column in frame.items()} | {"rows": list(map(str, frame.index))}


def doubts(texts):
    """The model check is left to ``least_p_value``: the release's search stopped short of the least distance."""
    return [text[:OPENING] for text in texts if "model check" not in text]


def parameters(fit):
    return {
        "params": fit.params.to_dict(),
        "std_err": fit.std_err.to_dict(),
        "conf_int": table(fit.conf_int(0.9)),
        "derived": table(fit.derived()[["estimate", "lower", "upper"]]),
        "facts": [fit.n, fit.method, fit.delta, fit.mean, fit.cube_fingerprint, fit.driver.to_dict()],
        "least_p_value": fit.p_value,
        "warnings": doubts(fit.warnings),
    }


def risk(fit):
    later = fit.apply(fit.returns.to_numpy()[:40], follows=True) if fit.returns.index.dtype.kind != "M" else fit
    return {
        "volatility": fit.conditional_volatility.iloc[[0, 1, 100, -1]].tolist(),
        "residuals": fit.residuals.iloc[[0, 100, -1]].tolist(),
        "value_at_risk": later.value_at_risk(0.025).iloc[[0, -1]].tolist(),
        "forecast": table(fit.forecast(3)),
        "cumulative": table(fit.forecast(4, [0.1], cumulative=True)),
        "tests": fit.residual_tests(5)["statistic"].to_dict(),
        "simulated": fit.simulate(3, seed=1).tolist(),
    }


def fitted(sample, *, with_risk=False, **options):
    fit = gridii.estimate(sample(), **options)
    return parameters(fit) | (risk(fit) if with_risk else {})


def simulated(*theta, **options):
    returns, sigma = gridii.simulate(*theta, 5000, volatility=True, **options)
    return {"exact": [*returns[[0, 1, 2047, 2048, -1]].tolist(), *sigma[[0, -1]].tolist()]}


def rows(frame):
    return table(frame.drop(columns=["status", "p_value", "message"]))


def command(*lines):
    """The standard output of the last line."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        days = pd.bdate_range("2001-01-01", periods=5000, name="Date")
        pd.Series(100 * np.exp(np.cumsum(stormy())), days, name="Close").to_csv("prices.csv")
        for line in lines:
            done = CliRunner().invoke(commands, line.split(), catch_exceptions=False)
            assert done.exit_code == 0, done.output
    return done.stdout


def estimate_json(*lines):
    found = json.loads(command(*lines))
    return found | {"least_p_value": found.pop("p_value"), "warnings": doubts(found["warnings"])}


def csv(line, leave_out=()):
    return table(pd.read_csv(io.StringIO(command(line))).drop(columns=list(leave_out)))


def summary_layout():
    """The words of each line of the summary that holds no figure of the model check, without the numbers."""
    lines = command("estimate prices.csv --forecast 2").split("\n\nWarning")[0].splitlines()
    return [[word for word in line.split() if not word[-1].isdigit()] for line in lines]


def refusal(call):
    try:
        call()
    except gridii.GridiiError as error:
        return type(error).__name__
    return None


CALLS = {
    "simulate": partial(simulated, 0.04, 0.053, 0.038, seed=1),
    "simulate, infinite variance": partial(simulated, 0.05, 0.95, 1.1, driver=VG(3), seed=2),
    "simulate, Poisson": partial(simulated, 0.5, 0.3, 0.12, driver=CP(2, brownian=0.3), delta=0.25, seed=3),
    "simulate, NIG": partial(simulated, 0.01, 0.1, 0.05, driver=NIG(1.5), delta=2.0, seed=4),
    "default": partial(fitted, calm, with_risk=True),
    "default, stormy": partial(fitted, stormy, with_risk=True),
    "default, short": partial(fitted, partial(stormy, 300)),
    "default, between lengths": partial(fitted, partial(calm, 1700)),
    "default, long": partial(fitted, partial(calm, 60_000)),
    "default, no clustering": partial(fitted, lambda: gridii.simulate(1, 1, 1e-6, 3000, driver=VG(30), seed=5)),
    "default, fixed driver": partial(fitted, calm, driver=VG(1.3)),
    "default, yearly": partial(fitted, stormy, delta=1 / 252, with_risk=True),
    "default, intraday": partial(fitted, bars, deseasonalize=True, with_risk=True),
    "argmin": partial(fitted, stormy, method="argmin"),
    "paper": partial(fitted, calm, cube="paper", with_risk=True),
    "paper, identity": partial(fitted, partial(calm, 6000), cube="paper", weight="identity"),
    "paper, optimal": partial(fitted, calm, cube="paper", weight="optimal"),
    "own garch cube": partial(fitted, partial(stormy, 250), cube=FIXTURES / "cube-v1-garch.zip"),
    "own autoregressive cube": partial(fitted, partial(calm, 250), cube=FIXTURES / "cube-v1-yule-walker.zip"),
    "ii-star": partial(fitted, calm, method="ii-star"),
    "mm": partial(fitted, calm, method="mm", driver=VG(1), order=40),
    "opb": partial(fitted, calm, method="opb", driver=VG(1), order=20),
    "pml": partial(fitted, calm, method="pml", driver=VG(1), with_risk=True),
    "many": lambda: rows(gridii.estimate_many({"calm": calm(), "stormy": stormy(), "flat": np.zeros(500)})),
    "rolling": lambda: rows(gridii.estimate_rolling(stormy(), 2000, step=1500, progress=False, driver=VG(3))),
    "saved fit": lambda: (lambda fit: parameters(fit) | risk(fit))(gridii.load_fit(FIXTURES / "fit-v1.json")),
    "pickled fit": lambda: (lambda fit: parameters(fit) | risk(fit))(
        pickle.loads((FIXTURES / "fit-v1.pickle").read_bytes())
    ),
    "refusals": lambda: [
        refusal(lambda: gridii.simulate(1, 0.1, 0.5, 10)),
        refusal(lambda: gridii.simulate(1, 0.1, 0, 10)),
        refusal(lambda: gridii.estimate(calm(100))),
        refusal(lambda: gridii.estimate(calm(), "default", driver=NIG(1))),
        refusal(lambda: gridii.estimate(np.exp(calm()))),
        refusal(lambda: gridii.build_cube({"statistic": "garch"}, "unused.zarr")),
    ],
    "gridii estimate": partial(estimate_json, "estimate prices.csv --json --forecast 2 --level 0.8"),
    "gridii estimate, options": partial(estimate_json, "estimate prices.csv --json --C 756 --delta 1/252"),
    "gridii estimate, saved": partial(
        estimate_json, "estimate prices.csv --method pml --save f.json", "estimate prices.csv --fit f.json --json"
    ),
    "gridii estimate, text": summary_layout,
    "gridii estimate, rolling": partial(
        csv, "estimate prices.csv --window 2500 --step 2000 --quiet", ["status", "p_value", "message"]
    ),
    "gridii simulate": lambda: {"exact": csv("simulate --beta 1 --eta 0.2 --phi 0.1 -n 3 --seed 7 --volatility")},
    "gridii info": lambda: [re.sub("grid error.*\n", "", command(f"info {name}")) for name in ("default", "paper")],
    "gridii info, JSON": lambda: [json.loads(command(f"info {name} --json")) for name in ("default", "paper")],
}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kept = gridii.estimate(pd.Series(stormy(250), pd.bdate_range("2020", periods=250)), method="pml", delta=0.5)
    with (FIXTURES / "fit-v1.pickle").open("xb") as stream:
        pickle.dump(kept, stream)
    with (FIXTURES / "answers-v1.json").open("x") as stream:
        stream.write("{\n" + ",\n".join(f'"{name}": {json.dumps(call())}' for name, call in CALLS.items()) + "\n}\n")
