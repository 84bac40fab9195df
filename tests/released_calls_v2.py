"""Calls and commands that the second release added. ``fixtures/answers-v2.json`` holds what commit ad3b98a answered.

It was written there by ``python -m tests.released_calls_v2``, with the pickles, and is never written again.
The two commands that take the best settings may give better numbers, so only their keys are recorded.
"""

import contextlib
import json
import pickle
import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
from click.testing import CliRunner

import gridii
from gridii.cli import commands
from tests.released_calls import FIXTURES, NIG, VG, doubts, parameters, refusal, rows, simulated, stormy, table
from tests.support import simulated_bars

TWO_FACTORS = {"beta": 0.03, "eta": 0.25, "phi": 0.17, "phi_slow": 0.012, "kappa": 0.3}
TWO_FACTOR_DRIVER = VG(2.0, brownian=0.3)
RANGES = ["open", "high", "low", "close"]


def two_factor_returns(n=4000):
    return gridii.simulate(**TWO_FACTORS, n=n, model="two-factor", driver=TWO_FACTOR_DRIVER, seed=31) + 0.03


def prices(columns=RANGES, n=2000):
    return simulated_bars(n, seed=32)[columns]


def intraday_prices():
    times = pd.date_range("2024-01-01", periods=9000, freq="15min", tz="Europe/Berlin")
    times = times[(times.hour >= 8) & (times.hour < 16)][:2001]
    return prices().set_axis(times)


def dated_table(frame):
    return table(frame.astype({"date": str}) if "date" in frame else frame)


def risk(fit):
    return {
        "volatility": fit.conditional_volatility.iloc[[0, 1, -1]].tolist(),
        "residuals": fit.residuals.iloc[[0, -1]].tolist(),
        "value_at_risk": fit.value_at_risk(0.025).iloc[[0, -1]].tolist(),
        "forecast": dated_table(fit.forecast(3)),
        "cumulative": dated_table(fit.forecast(6, [0.1], cumulative=True)),
        "paths": fit.simulate_paths(3, 2, seed=1).tolist(),
        "simulated": fit.simulate(3, seed=1).tolist(),
        "notes": fit.notes,
    }


def whole(fit):
    return parameters(fit) | risk(fit) | {"model": fit.model, "tests": fit.residual_tests(5)["statistic"].to_dict()}


def fitted(data, **options):
    return whole(gridii.estimate(data(), **options))


def updated(data, **options):
    earlier, later = data()[:-30], data()[-30:]
    fit = gridii.estimate(earlier, **options).apply(later, follows=True)
    return risk(fit) | {"warnings": doubts(fit.warnings)}


def backtest_tables(result):
    return {
        "forecasts": table(result.forecasts.iloc[[0, 1, len(result.forecasts) // 2, -6]]),
        "losses": table(result.losses),
        "counts": table(result.tests[["forecasts", "breaches", "rate", "p_kupiec", "p_shortfall"]]),
        "columns": dict.fromkeys(result.tests.columns),
        "windows": table(result.windows[["n"]]),
        "warnings": doubts(result.warnings),
    }


def backtested(data, window, **options):
    return backtest_tables(gridii.backtest(data(), window, progress=False, **options))


def command_json(line):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        prices().to_csv("bars.csv")
        done = CliRunner().invoke(commands, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def keys_alone(document):
    return {key: keys_alone(item) if isinstance(item, dict) else None for key, item in document.items()}


def estimate_json(line):
    found = command_json(line)
    return found | {"least_p_value": found.pop("p_value"), "warnings": doubts(found["warnings"])}


def unpickled():
    objects = pickle.loads((FIXTURES / "objects-v2.pickle").read_bytes())
    result, cube = objects["backtest"], objects["cube"]
    sample = gridii.simulate(0.1, 0.2, 0.1, cube.spec["n"][0], seed=1)
    return {
        "fit": whole(objects["fit"]),
        "backtest": backtest_tables(result) | {"heading": result.summary().splitlines()[:4]},
        "panels": len(result.plot().axes),
        "cube": [cube.fingerprint, cube.spec, gridii.estimate(sample, cube).params.to_dict()],
        "driver": objects["driver"].to_dict(),
        "summary": objects["summary"].splitlines()[0],
    }


CALLS = {
    "simulate, GJR": partial(simulated, 0.03, 0.17, 0.09, model="gjr", gamma=0.7, seed=1),
    "simulate, two factors": partial(
        simulated, 0.03, 0.25, 0.17, model="two-factor", phi_slow=0.012, kappa=0.3, driver=TWO_FACTOR_DRIVER, seed=2
    ),
    "simulate, two factors at a spacing": partial(
        simulated, 0.1, 0.5, 0.2, model="two-factor", phi_slow=0.02, kappa=-0.4, speed_ratio=5, delta=0.3, seed=3
    ),
    "two factors": partial(fitted, two_factor_returns, model="two-factor"),
    "two factors, mirrored": partial(fitted, lambda: -two_factor_returns(), model="two-factor"),
    "two factors, short": partial(fitted, partial(two_factor_returns, 600), model="two-factor"),
    "two factors, one would do": partial(fitted, stormy, model="two-factor"),
    "two factors, yearly": partial(
        fitted, two_factor_returns, model="two-factor", delta=1 / 252, driver=VG(504, brownian=0.3)
    ),
    "own GJR cube": partial(fitted, partial(stormy, 2000), cube=FIXTURES / "cube-v2-gjr.zip"),
    "closes": partial(fitted, partial(prices, ["close"])),
    "ranges": partial(fitted, prices),
    "ranges, two factors": partial(fitted, prices, model="two-factor"),
    "realised variance": partial(fitted, partial(prices, ["close", "realized_variance"]), model="two-factor"),
    "ranges, intraday": partial(fitted, intraday_prices, model="two-factor", deseasonalize=True),
    "update": partial(updated, two_factor_returns, model="two-factor"),
    "update, ranges": partial(updated, prices, model="two-factor"),
    "update, intraday": partial(updated, intraday_prices, deseasonalize=True),
    "fix": lambda: risk(gridii.fix(stormy(), 2e-6, 0.182, 0.17, driver=VG(3))),
    "fix, two factors": lambda: risk(
        gridii.fix(two_factor_returns(), **TWO_FACTORS, model="two-factor", driver=TWO_FACTOR_DRIVER)
    ),
    "fix, short": lambda: risk(gridii.fix(two_factor_returns(50), 0.03, 0.17, 0.09, model="gjr", gamma=0.7)),
    "pml, unequal times": lambda: parameters(
        gridii.estimate(stormy(), method="pml", driver=VG(3), times=np.cumsum(np.resize([1, 1, 2.5], 5001)))
    ),
    "many, two factors": lambda: rows(gridii.estimate_many({"one": two_factor_returns()}, model="two-factor")),
    "backtest": partial(backtested, prices, 1000),
    "backtest, returns": partial(backtested, stormy, 3000, refit=1000, model="cogarch", expanding=True),
    "backtest, five days": partial(backtested, partial(prices, RANGES, 1100), 1000, horizon=5, levels=[0.1]),
    "backtest, intraday": partial(backtested, intraday_prices, 1500, deseasonalize=True),
    "saved fit 2": lambda: whole(gridii.load_fit(FIXTURES / "fit-v2.json")),
    "saved fit 3": lambda: risk(gridii.load_fit(FIXTURES / "fit-v3.json")),
    "pickles": unpickled,
    "refusals": lambda: [
        refusal(lambda: gridii.estimate(stormy(), model="two-factor", method="mm")),
        refusal(lambda: gridii.estimate(stormy(), "default", model="two-factor")),
        refusal(lambda: gridii.estimate(stormy(), "default", driver=NIG(1))),
        refusal(lambda: gridii.estimate(stormy(300), model="two-factor")),
        refusal(lambda: gridii.simulate(1, 0.2, 0.1, 10, model="gjr")),
        refusal(lambda: gridii.backtest(stormy(), 5000)),
    ],
    "gridii estimate, ranges": partial(
        estimate_json, "estimate bars.csv --model two-factor --ranges --forecast 2 --json"
    ),
    "gridii forecast": lambda: keys_alone(command_json("forecast bars.csv --json")),
    "gridii backtest": lambda: keys_alone(command_json("backtest bars.csv --window 1500 --json --quiet")),
}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kept_fit = gridii.estimate(prices(n=500), model="two-factor")
    kept = {
        "fit": kept_fit,
        "summary": kept_fit.summary(),
        "backtest": gridii.backtest(prices(n=540), 500, progress=False),
        "cube": gridii.open_cube(FIXTURES.relative_to(FIXTURES.parents[1]) / "cube-v1-garch.zip"),
        "driver": NIG(1.2, brownian=0.1),
    }
    with (FIXTURES / "objects-v2.pickle").open("xb") as stream:
        pickle.dump(kept, stream)
    with (FIXTURES / "answers-v2.json").open("x") as stream:
        stream.write("{\n" + ",\n".join(f'"{name}": {json.dumps(call())}' for name, call in CALLS.items()) + "\n}\n")
