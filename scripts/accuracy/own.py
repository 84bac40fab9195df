"""Accuracy and speed for models of a user's own, on the examples of docs/examples. Name parts to run only those."""

import itertools
import time
import warnings

import numpy as np

import gridii
from gridii.cogarch.statistics import Garch
from gridii.engine.cube.spec import Values
from scripts._timing import best_seconds, run_parts
from scripts.accuracy.own_models import built, exact_ma, exact_sv, fit, samples, spec_of

SAMPLES = 1000
CREEL = {"sigma": 0.692, "persistence": 0.9, "shock": 0.363}
DAILY = CREEL | {"sigma": 0.025}
MA = {"sigma": 1.0, "m": 0.5}
ROWS = [
    ("sv", CREEL, 500),
    ("sv", DAILY, 2000),
    ("sv", DAILY | {"persistence": 0.98, "shock": 0.166}, 2000),
    ("sv", DAILY, 1400),
    ("sv", DAILY, 5000),
    ("arma", {"mu": 10.0, "sigma": 1.0, "a": 0.95, "m": 0.5}, 300),
    ("ma", MA, 250),
    ("heston", {"sigma": 0.01, "reversion": 0.02, "deviation": 0.75, "rho": -0.6}, 2500),
    ("g_and_k", {"a": 3.0, "b": 1.0, "g": 2.0, "k": 0.5}, 1000),
    ("ricker", {"log_r": 3.8, "sigma": 0.3, "phi": 10.0}, 200),
    ("cogarch22", {"sigma": 1.0, "persistence": 0.85, "slow_share": 0.6, "slow_rate": 0.03}, 4000),
]


def rmse(estimates, truth):
    return np.sqrt(np.mean((np.array(estimates) - list(truth.values())) ** 2, axis=0))


def joined(values, form):
    return ", ".join(format(value, form) for value in values)


def table():
    """The error, the coverage of 95% intervals, and how often the model check rejects at 5%."""
    print("| Example | Truth | n | RMSE | Coverage, % | Check rejects |\n|---|---|---|---|---|---|")
    for name, truth, n in ROWS:
        fits = [fit(name, sample) for sample in samples(name, truth, n, SAMPLES)]
        ends = np.array([found.conf_int().loc[list(truth)] for found in fits])
        true = list(truth.values())
        coverage = 100 * np.mean((ends[..., 0] <= true) & (true <= ends[..., 1]), axis=0)
        errors = rmse([found.params[list(truth)] for found in fits], truth)
        rejected = np.mean([found.p_value < 0.05 for found in fits])
        cells = (
            f"`{name}`",
            joined(true, "g"),
            f"{n:,}",
            joined(errors, ".3g"),
            joined(coverage, ".1f"),
            f"{rejected:.1%}",
        )
        print("| " + " | ".join(cells) + " |", flush=True)


def likelihood():
    """The RMSE over that of the exact likelihood, on the same samples."""
    for name, truth, n, exact in ("ma", MA, 250, exact_ma), ("sv", DAILY, 2000, lambda sample: exact_sv(sample)[0]):
        drawn = samples(name, truth, n, SAMPLES)
        ours = rmse([fit(name, sample).params for sample in drawn], truth)
        theirs = rmse(list(map(exact, drawn)), truth)
        print(f"{name}: {joined(ours, '.3g')} against {joined(theirs, '.3g')}, or {joined(ours / theirs, '.2f')} times")


def query():
    """A fit with intervals against the exact likelihood's, on 20 samples."""
    drawn = samples("sv", DAILY, 2000, 20)
    cube, _ = built(spec_of("sv"))
    best = best_seconds(
        5,
        cube=lambda: [gridii.estimate(sample, cube).conf_int() for sample in drawn],
        exact=lambda: list(map(exact_sv, drawn)),
    )
    print(
        f"{best['cube'] * 50:.2f} ms against {best['exact'] * 50:.0f} ms: {best['exact'] / best['cube']:.0f}x as fast"
    )


def _bare_loop(spec, statistic):
    """The seconds that a user's own loop takes over the same nodes, lengths and paths. It keeps no result."""
    axes = {name: Values.model_validate(axis).points().tolist() for name, axis in spec["grid"].items()}
    nodes = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    simulator = spec["model"]["simulator"]
    scale = {spec["model"]["scale"]: 1.0} if "scale" in spec["model"] else {}
    statistic(simulator(np.random.default_rng(0), spec["n"][0], **nodes[0], **scale))
    start = time.perf_counter()
    for node in nodes:
        for path in range(spec["paths"]):
            for n in spec["n"]:
                statistic(simulator(np.random.default_rng(path), n, **node, **scale))
    return time.perf_counter() - start


def build():
    """Whole builds, with the trial and the start of the cluster. Each keeps the better of two runs."""
    ricker = spec_of("ricker") | {"paths": 1900}
    for name, spec, statistic in ("sv", spec_of("sv") | {"paths": 1300}, Garch().of_sample), ("ricker", ricker, None):
        runs = [
            [_bare_loop(spec, statistic or spec["statistic"]), *(built(spec, workers=count)[1] for count in (1, 2))]
            for _ in range(2)
        ]
        loop, one, two = np.min(runs, axis=0)
        print(
            f"{name}, {spec['paths']:,} paths: a bare loop {loop:.0f} s, one worker {one:.0f} s ({one / loop:.2f} "
            f"times that), two workers {two:.0f} s ({one / two:.2f}x as fast as one)"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    run_parts([table, likelihood, query, build])
