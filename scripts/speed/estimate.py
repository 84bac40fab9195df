"""Estimation speed against arch.

Usage: python -m scripts.speed.estimate [single] [two_factor] [forecast] [rolling] [start] [reading]
"""

import itertools
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

import gridii
from gridii.study.monte_carlo import exact_sample
from scripts._timing import GRIDII, best_seconds, first_and_later_seconds, run_parts, run_watched
from scripts.accuracy.two_factor import POINTS, model_of

DRIVER = gridii.VarianceGamma(1.0)


def garch(returns):
    return arch_model(returns).fit(disp="off")


def single():
    """The sum over five samples of n = 10,000, each at its best of 15 runs."""
    classical = {name: {"method": name, "driver": DRIVER} for name in ("mm", "pml", "ii-star", "opb")}
    total = pd.Series(dtype=float)
    for seed in range(1, 6):
        g = gridii.simulate(0.04, 0.053, 0.038, 10_000, seed=seed)
        rivals = {
            "arch": lambda g=g: garch(g).params,
            "arch, intervals": lambda g=g: garch(g).conf_int(),
            "paper": lambda g=g: gridii.estimate(g, "paper").params,
            "default, intervals": lambda g=g: gridii.estimate(g).conf_int(),
        } | {name: lambda g=g, o=o: gridii.estimate(g, **o).conf_int() for name, o in classical.items()}
        # Each runs on its own, as a user would run it: taking turns would empty the caches between calls.
        rounds = [{name: best_seconds(5, run=run)["run"] for name, run in rivals.items()} for _ in range(3)]
        total = total.add(pd.DataFrame(rounds).min() / 5, fill_value=0)
    for name, seconds in total.items():
        rival = total["arch, intervals" if "intervals" in name else "arch"]
        print(f"{name:20}{seconds * 1e3:8.2f} ms{rival / seconds:8.2f}x the speed of arch")


def two_factor():
    """The sum over three samples of n = 5,000 at each of three points, each at its best of 6 runs."""
    total = pd.Series(0.0, ["arch", "gridii"])
    for name, seed in itertools.product(list(POINTS)[:3], range(3)):
        g = exact_sample(model_of(*POINTS[name]), 5000, seed, 0)
        g /= g.std()
        rivals = {
            "arch": lambda g=g: arch_model(g, o=1, dist="skewt").fit(disp="off").conf_int(),
            "gridii": lambda g=g: gridii.estimate(g, model="two-factor").conf_int(),
        }
        rounds = [{name: best_seconds(3, run=run)["run"] for name, run in rivals.items()} for _ in range(2)]
        total += pd.DataFrame(rounds).min() / 9
    print(
        f"arch's GJR with skewed t {total['arch'] * 1e3:.0f} ms, gridii {total['gridii'] * 1e3:.1f} ms: "
        f"{total['arch'] / total['gridii']:.1f}x"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/g.txt", g[:4000])  # between the cube's lengths, which takes longest
        seconds, memory, _ = min(
            run_watched([*GRIDII, "estimate", f"{folder}/g.txt", "--model", "two-factor"]) for _ in range(5)
        )
    print(f"`gridii estimate --model two-factor` in a new process: {seconds:.1f} s and {memory:.2f} GB")


def forecast():
    """A new fit with its volatility and tomorrow's risk, at n = 2,500. No two calls have the same sample."""
    g = exact_sample(model_of(*POINTS["Like Apple"]), 2600, 1, 0)
    g, starts = g / g.std(), itertools.count()

    def ours(model):
        fit = gridii.estimate(g[next(starts) % 100 :][:2500], model=model)
        return fit.conditional_volatility, fit.forecast(1)

    def theirs(**options):
        fit = arch_model(g[next(starts) % 100 :][:2500], **options).fit(disp="off")
        return fit.conditional_volatility, fit.forecast(horizon=1)

    for model, options in ("cogarch", {}), ("two-factor", {"o": 1, "dist": "skewt"}):
        rivals = {"arch": partial(theirs, **options), "gridii": partial(ours, model)}
        rounds = [{name: best_seconds(4, run=run)["run"] for name, run in rivals.items()} for _ in range(5)]
        arch, own = pd.DataFrame(rounds).median()
        print(f"{model}: arch {arch * 1e3:.1f} ms, gridii {own * 1e3:.1f} ms: {arch / own:.1f}x")
        long = best_seconds(
            3, run=lambda model=model: gridii.estimate(g[next(starts) % 100 :], model=model).forecast(250)
        )
        print(f"{model}: a new fit with forecast(250) takes {long['run']:.2f} s")


def rolling():
    g = gridii.simulate(0.02, 0.182, 0.181, 1999, driver=gridii.VarianceGamma(3.0), seed=1)
    best = best_seconds(
        3,
        arch=lambda: [garch(g[i : i + 1000]).params for i in range(1000)],
        gridii=lambda: gridii.estimate_rolling(g, 1000, progress=False),
    )
    print(
        f"1,000 windows: arch {best['arch']:.1f} s, gridii with intervals {best['gridii']:.2f} s: "
        f"{best['arch'] / best['gridii']:.1f}x"
    )


def start():
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/g.txt", gridii.simulate(0.04, 0.053, 0.038, 10_000, seed=1))
        first, later = first_and_later_seconds([*GRIDII, "estimate", f"{folder}/g.txt"])
    print(f"`gridii estimate` in a new process: {later:.1f} s; the first time, compiling: {first:.1f} s")


def reading():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for rows in 1_000_000, 10_000_000:
            prices = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 1e-4, rows)))
            times = pd.date_range("2000-01-01", periods=rows, freq="min", name="time")
            pd.Series(prices.round(5), times, name="close").to_csv(path)
            ours, _, memory = run_watched(
                [sys.executable, "-c", "import gridii, sys; gridii.read_returns(sys.argv[1])", path]
            )
            bare = run_watched(
                [sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1], parse_dates=[0])", path]
            )
            print(
                f"{rows:,} rows: {ours:.1f} s and {memory:.2f} GB; pandas.read_csv alone "
                f"{bare[0]:.1f} s and {bare[2]:.2f} GB"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([single, two_factor, forecast, rolling, start, reading])
