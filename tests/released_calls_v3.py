"""Calls and commands that the third release added. ``fixtures/answers-v3.json`` holds what commit 5e573a7 answered.

It was written there by ``python -m tests.released_calls_v3``, with the pickles, and is never written again.
``fixtures/objects-v1.pickle`` holds a cube, a driver and a summary that commit 71ed4f9 pickled.
"""

import json
import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd

import gridii
from tests.markets.clock.markets import DAYS, hourly_returns
from tests.released_calls import FIXTURES, NIG, VG, doubts, parameters, refusal, rows, stormy, table
from tests.released_calls_v2 import (
    backtest_tables,
    backtested,
    command_json,
    dated_table,
    estimate_json,
    keys_alone,
    prices,
    risk,
    two_factor_returns,
)
from tests.support import simulated_bars, thinned

POSITIONS = {"A": 6e5, "B": -4e5}


def with_holidays(n=1200, left_out=60):
    """Daily bars that lack about one row in ``left_out``."""
    bars = prices(n=n)
    return bars[np.random.default_rng(33).integers(left_out, size=len(bars)) > 0]


def holdings(rows=slice(None)):
    market = prices(n=800)
    own = simulated_bars(800, seed=34)[market.columns]
    return {"A": market[rows], "B": np.sqrt(market * own)[rows]}


def timing(fit):
    lines = fit.summary().split("\n\n")[0].splitlines()
    return {
        "clock": table(fit.clock.iloc[[0, 1, 7, -1]]),
        "facts": [line.split()[0] for line in lines],
        "p_value": fit.p_value,
    }


def whole(fit):
    return parameters(fit) | risk(fit) | timing(fit)


def fitted(data, **options):
    return whole(gridii.estimate(data(), **options))


def at_unequal_times(**options):
    returns, times = thinned(1000, seed=35)
    fit = gridii.estimate(returns, times=times, **options)
    later = fit.apply([0.5, -3.0], times=times[-1] + np.array([1.0, 4.0]), follows=True)
    return whole(fit) | {"forecast": table(later.forecast(times=times[-1] + np.array([4.5, 11.0])))}


def updated(data, count, **options):
    fit = gridii.estimate(data()[:-count], **options).apply(data()[-count:], follows=True)
    return risk(fit) | timing(fit) | {"warnings": doubts(fit.warnings)}


def portfolio():
    fit = gridii.estimate(holdings(slice(-5)), positions=POSITIONS, model="two-factor", clock="market")
    later = fit.apply(holdings(slice(-5, None)), follows=True)
    return whole(fit) | {"contributions": table(later.contributions()), "later": risk(later)}


def unpickled():
    objects = pickle.loads((FIXTURES / "objects-v3.pickle").read_bytes())
    result, cube = objects["backtest"], objects["cube"]
    return {
        "fit": risk(objects["fit"]) | {"contributions": table(objects["fit"].contributions())},
        "backtest": backtest_tables(result) | {"scores": table(result.scores[:2])},
        "cube": [repr(cube), cube.fingerprint, cube.spec, gridii.estimate(stormy(2000), cube).params.to_dict()],
        "drivers": [driver.to_dict() for driver in objects["drivers"]],
        "summary": objects["summary"].splitlines()[0],
        "calls": [getattr(gridii, call.__name__) is call for call in objects["calls"]],
        "error": [isinstance(objects["error"], gridii.CubeError), str(objects["error"])[:20]],
    }


CALLS = {
    "simulate, times": lambda: gridii.simulate(0.04, 0.053, 0.038, times=[0, 0.5, 3, 3.1, 9], seed=1).tolist(),
    "unequal times": at_unequal_times,
    "unequal times, GJR": partial(at_unequal_times, model="gjr", driver=VG(1)),
    "local, another driver": partial(fitted, partial(stormy, 2500), driver=NIG(1.5)),
    "local, two factors": partial(fitted, partial(with_holidays, 700, 8), model="two-factor", clock="market"),
    "daily clock": partial(fitted, with_holidays, model="two-factor", clock="market"),
    "daily clock, one factor": partial(fitted, lambda: with_holidays()[["close"]], clock="market", delta=1 / 252),
    "intraday clock": partial(fitted, partial(hourly_returns, DAYS[:200]), clock="market"),
    "given mean": partial(fitted, partial(two_factor_returns, 1000), model="two-factor", mean=0.0),
    "update, daily clock": partial(updated, with_holidays, 70, model="two-factor", clock="market"),
    "update, intraday clock": partial(updated, partial(hourly_returns, DAYS[:200]), 10, clock="market"),
    "until": lambda: dated_table(gridii.estimate(with_holidays(), clock="market").forecast(until="2004-08-16")),
    "fix, calendar clock": lambda: risk(gridii.fix(with_holidays(), 2e-6, 0.182, 0.17, driver=VG(3), clock="calendar")),
    "portfolio": portfolio,
    "rolling, clock": lambda: rows(
        gridii.estimate_rolling(with_holidays(), 900, step=200, clock="market", progress=False)
    ),
    "backtest, clock": partial(backtested, with_holidays, 1000, clock="market"),
    "backtest, clock, three days": partial(backtested, with_holidays, 1150, clock="market", horizon=3, levels=[0.1]),
    "backtest, daily refits": partial(backtested, partial(two_factor_returns, 1012), 1000, refit=1),
    "backtest, portfolio": partial(backtested, holdings, 700, positions=POSITIONS),
    "saved fit 4": lambda: risk(gridii.load_fit(FIXTURES / "fit-v4.json")),
    "pickles": unpickled,
    "refusals": lambda: [
        refusal(lambda: gridii.estimate(stormy(), clock="market")),
        refusal(lambda: gridii.estimate(stormy(), "default", times=np.cumsum(np.resize([1, 3], 5001)))),
        refusal(lambda: gridii.estimate(with_holidays(), clock="market", method="mm")),
        refusal(lambda: gridii.estimate(holdings(), positions={"C": 1})),
    ],
    "gridii estimate, clock": partial(estimate_json, "estimate bars.csv --clock market --ranges --forecast 2 --json"),
    "gridii forecast, short": lambda: keys_alone(command_json("forecast bars.csv --positions -1 --json")),
    "gridii info": lambda: command_json("info two-factor --json"),
}


def an_error():
    try:
        gridii.open_cube(FIXTURES.relative_to(FIXTURES.parents[1]) / "fit-v1.json")
    except gridii.CubeError as error:
        return type(error)(str(error))  # without its traceback


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    short = {name: bars[:300] for name, bars in holdings().items()}
    kept_fit = gridii.fix(short, 2e4, 0.182, 0.17, driver=VG(3), positions=POSITIONS, clock="market")
    kept = {
        "fit": kept_fit,
        "summary": kept_fit.summary(),
        "backtest": gridii.backtest(pd.Series(stormy(280), DAYS[:280]), 250, model="cogarch", progress=False),
        "cube": gridii.open_cube(FIXTURES.relative_to(FIXTURES.parents[1]) / "cube-v2-gjr.zip"),
        "drivers": [VG(2.0), NIG(1.2, brownian=0.1), gridii.CompoundPoisson(3.0)],
        "calls": [getattr(gridii, name) for name in gridii.__all__ if name != "__version__"],
        "error": an_error(),
    }
    with (FIXTURES / "objects-v3.pickle").open("xb") as stream:
        pickle.dump(kept, stream)
    with (FIXTURES / "answers-v3.json").open("x") as stream:
        stream.write("{\n" + ",\n".join(f'"{name}": {json.dumps(call())}' for name, call in CALLS.items()) + "\n}\n")
