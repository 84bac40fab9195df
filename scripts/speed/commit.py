"""Builds, lookups and forecasts against those of another commit, side by side on one core.

Usage: python -m scripts.speed.commit COMMIT [WORD ...]

With words, it times only the jobs whose names hold one. The prices are the S&P 500's, from ``arch``.
"""

import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import numpy as np

from scripts._commits import checkout_of
from scripts._environment import ROOT
from scripts._timing import machine

PROCESSES = 4  # on each side, one after another. The same code differs by a few percent between two
ROUNDS = 16  # for each of them
# Each side has its own process, as numba confuses named tuples that share a name. It times the job on each line read.
TIMER = """
import itertools, os, subprocess, sys, tempfile, time, warnings
from functools import cache
import gridii
from arch.data import sp500

if hasattr(os, "sched_setaffinity"):  # both sides on the same core
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
warnings.simplefilter("ignore")
prices = sp500.load()[-2501:]
returns = gridii.simulate(0.04, 0.053, 0.038, 10_000, seed=1)
market = gridii.estimate(prices).returns
times = [day for day in range(2500) if day % 7 in (0, 1, 4)]
lengths = itertools.cycle(range(2400, 2500))
folder = tempfile.TemporaryDirectory()
prices.to_csv(file := f"{folder.name}/prices.csv")

@cache
def task(name):
    spec = f"store/{name}.toml"
    if os.path.isdir("gridii/engine"):
        from gridii.engine.builder.tasks import Task, plan
        from gridii.results.cubes import load_spec
        layout = plan(load_spec(spec))
    else:
        from gridii.builder.tasks import Task, plan
        layout, _ = plan(spec, None, None)
    return Task.of(layout.grid, list(layout.grid.boxes(layout.chunk))[4], range(2))

@cache
def own(name):
    import runpy, tomllib, numpy
    spec = tomllib.load(open(f"{sys.argv[1]}/{name}.toml", "rb"))
    functions = runpy.run_path(f"{sys.argv[1]}/{name}.py")
    spec["model"]["simulator"] = simulator = functions[name]
    spec["statistic"] = statistic = functions.get("summary", spec["statistic"])
    cube = gridii.build_cube(spec | {"paths": 100}, f"{folder.name}/{name}", workers=1, progress=False)
    truth = {"arma": dict(mu=1, sigma=1, a=0.8, m=0.2), "ricker": dict(log_r=3.8, sigma=0.3, phi=10)}[name]
    sample = simulator(numpy.random.default_rng(1), spec["n"][0], **truth)
    return lambda: gridii.estimate(sample, cube, statistic=statistic).conf_int()

def two_factors(data, **options):
    return gridii.estimate(data, model="two-factor", **options)

def backtest(data, **options):
    return gridii.backtest(data, 2460, progress=False, **options)

for line in sys.stdin:
    job = compile(line, "job", "eval")
    seconds = []
    while sum(seconds) < 0.03:
        start = time.perf_counter()
        eval(job)
        seconds.append(time.perf_counter() - start)
    print(min(seconds), flush=True)
"""
JOBS = {
    "build, paper": "task('paper').run()",
    "build, default": "task('default').run()",
    "build, two-factor": "task('two-factor').run()",
    "lookup, 10,000 returns": "gridii.estimate(returns).conf_int()",
    "lookup, paper": "gridii.estimate(returns, 'paper')",
    "lookup, two factors": "two_factors(market).conf_int()",
    "lookup, a new length": "two_factors(market[: next(lengths)]).conf_int()",
    "lookup, unequal times": "gridii.estimate(returns[: len(times) - 1], times=times).conf_int()",
    "lookup, a user's model": "own('arma')()",
    "lookup, a user's statistic": "own('ricker')()",
    "forecast, one factor": "gridii.estimate(market).forecast(1)",
    "forecast, two factors": "two_factors(market).forecast(1)",
    "forecast, ten days": "two_factors(market).forecast(10)",
    "forecast, ranges and clock": "two_factors(prices, clock='market').forecast(1)",
    "forecast, daily refits": "backtest(market, refit=1)",
    "forecast, daily refits, ranges and clock": "backtest(prices, refit=1, clock='market')",
    "forecast, backtest of five days": "backtest(market, horizon=5)",
    "forecast, command": "subprocess.run([sys.executable, '-m', 'gridii', 'forecast', file], capture_output=True)"
    ".check_returncode()",
}
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}  # as the workers do


def seconds(timer, job):
    print(job, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def paired_seconds(timers, job):
    """A pair of times for each round, after two to compile and to warm up. A slow job has fewer rounds."""
    for _ in range(2):
        slowest = max(seconds(timer, job) for timer in timers)
    return [[seconds(timer, job) for timer in timers] for _ in range(ROUNDS if slowest < 0.2 else ROUNDS // 4)]


def main(commit, *words):
    print(machine())
    found = {name: [] for name in JOBS if not words or any(word in name for word in words)}
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": os.environ | KEEP_MEMORY}
    with checkout_of(commit) as checkout:
        for _ in range(PROCESSES):
            with ExitStack() as stack:
                start = partial(subprocess.Popen, [sys.executable, "-c", TIMER, ROOT / "docs" / "examples"], **options)
                timers = [stack.enter_context(start(cwd=folder)) for folder in (checkout, ROOT)]
                for name, pairs in found.items():
                    pairs += paired_seconds(timers, JOBS[name])
    print(f"{'':<42}{commit:>10}{'here':>10}  median change in a round")
    for name, pairs in found.items():
        theirs, ours = 1e3 * np.transpose(pairs)
        print(f"{name:<42}{theirs.min():7.2f} ms{ours.min():7.2f} ms  {np.median(ours / theirs) - 1:+.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 1 else sys.exit(__doc__)
