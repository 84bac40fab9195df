"""Fits from a spec, and the stability of the COGARCH's own rounds: the figures of docs/evidence.

Usage: python -m scripts.accuracy.rounds [panel] [speed] [digits]
"""

import time
import tomllib
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import nasdaq, sp500, wti

import gridii
from scripts._timing import best_seconds, run_parts
from scripts.accuracy import benchmark_tasks
from scripts.accuracy.likelihoods import values_at
from scripts.accuracy.own_models import EXAMPLES, function_of

PANELS = 300


def one_panel(index):
    """A design of 300 to 400 people in 8 periods, whose covariates are tied, lasting, and in one case binary."""
    warnings.simplefilter("ignore")
    rng, spec = np.random.default_rng([11, index]), tomllib.loads((EXAMPLES / "panel.toml").read_text("utf-8"))
    n, periods = int(rng.integers(300, 401)), 8
    x = (
        0.85 * rng.standard_normal((n, periods, 6))
        + 0.4 * rng.standard_normal((n, 1, 6))
        + 0.3 * rng.standard_normal((n, periods, 1))
    )
    x[..., 0] = x[..., 0] > 0
    truth = values_at(spec["ranges"], rng.uniform(0.15, 0.85, 12))
    probit, summary = function_of("panel.py:probit"), function_of("panel.py:summary")
    spec |= {"statistic": summary, "model": {"simulator": probit}, "seed": index}
    try:
        fit = gridii.estimate(probit(rng, n, x=x, **truth), spec=spec, given={"x": x}, progress=False)
    except gridii.GridiiError:
        return {"refused": True, "rejected": False} | dict.fromkeys(truth, False)
    covered = {name: lower <= truth[name] <= upper for name, (lower, upper) in fit.conf_int().iterrows()}
    return {"refused": False, "rejected": fit.p_value < 0.05} | covered


def panel():
    """A refused fit counts as not covering."""
    with ProcessPoolExecutor() as pool:
        print(pd.DataFrame(pool.map(one_panel, range(PANELS))).mean().round(3).to_string())


def speed():
    """Four parameters: Lotka and Volterra's model with its prior, and the drift diffusion with the general entries."""
    garch = arch_model((returns := gridii.simulate(0.04, 0.053, 0.038, 2500, seed=1)) / returns.std())
    simulator, statistic, ranges, prior = benchmark_tasks.TASKS["lotka_volterra"]
    diffusion = tomllib.loads((EXAMPLES / "ddm.toml").read_text("utf-8"))["ranges"]
    cases = [
        (simulator, 20, {"statistic": statistic, "ranges": ranges}, prior),
        (function_of("ddm.py:diffusion"), 200, {"ranges": diffusion}, None),
    ]
    for function, n, spec, prior in cases:
        spent = [0.0]

        def timed(rng, n, function=function, spent=spent, **values):
            start = time.perf_counter()
            sample = function(rng, n, **values)
            spent[0] += time.perf_counter() - start
            return sample

        sample, seconds = function(np.random.default_rng(1), n, **values_at(spec["ranges"], [0.55] * 4)), []
        for _ in range(3):
            start = time.perf_counter() - spent[0]
            gridii.estimate(sample, spec=spec | {"model": {"simulator": timed}}, prior=prior, progress=False).conf_int()
            seconds.append(time.perf_counter() - spent[0] - start)
        peer = best_seconds(20, arch=lambda: garch.fit(disp="off"))["arch"]
        print(
            f"{function.__name__}: {min(seconds):.2f} s beyond the simulator, as long as {min(seconds) / peer:.0f} "
            "fits by arch"
        )


def digits():
    """Stretches of real series on half of their days. The largest move in standard errors, by the size of a change."""
    rng, moves = np.random.default_rng(11), []
    for prices in sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load()["DCOILWTICO"].dropna():
        for model, start in [(model, start) for model in ("cogarch", "two-factor") for start in (0, 1500)]:
            times = start + np.flatnonzero(rng.random(3500) < 0.5)
            returns = np.diff(np.log(prices.to_numpy()[times]))
            sizes = 0, 2e-16, 1e-12, 1e-7
            changed = (returns * (1 + size * rng.standard_normal(len(returns))) for size in sizes)
            first, *others = (gridii.estimate(own, times=times, model=model, progress=False) for own in changed)
            moves.append([((own.params - first.params).abs() / first.std_err).max() for own in others])
    print(pd.DataFrame(moves, columns=sizes[1:]).max().round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([panel, speed, digits])
