"""The speed and memory of a local simulation, against arch's GARCH(1,1).

Usage: python -m scripts.speed.local [speed] [length] [memory]
"""

import itertools
import sys
import time
import warnings

import numpy as np
from arch import arch_model

import gridii
from scripts._timing import best_seconds, run_parts, run_watched
from scripts.accuracy.times import PAPER, UNEQUAL, Case, draw
from scripts.accuracy.two_factor import POINTS, model_of

TWO_FACTOR = model_of(*POINTS["Like Apple"])
SEED = 99


def fit_seconds(model, returns, times):
    start = time.perf_counter()
    gridii.estimate(returns, times=times, model=model.name, progress=False).conf_int()
    return time.perf_counter() - start


def speed():
    """The mean over four samples of n = 5,000 with the shape estimated. Each is fitted once, so its times are new."""
    for model, design in itertools.product((PAPER, TWO_FACTOR), UNEQUAL):
        case = Case(model, design, SEED)
        fit_seconds(model, *draw(case, 0))
        seconds = []
        for index in range(1, 5):
            returns, times = draw(case, index)
            garch = arch_model(returns / returns.std())
            peer = best_seconds(3, arch=lambda garch=garch: garch.fit(disp="off"))["arch"]
            seconds.append((fit_seconds(model, returns, times), peer))
        own, peer = np.mean(seconds, axis=0)
        print(f"{model.title}, {design}: {own:.2f} s, as long as {own / peer:.0f} fits of {peer * 1e3:.0f} ms")


def length():
    def seconds(n, seed):
        times = np.random.default_rng(seed).geometric(0.5, n + 1).cumsum()
        return fit_seconds(PAPER, gridii.simulate(**PAPER.values, times=times, seed=seed), times)

    seconds(5000, 0)
    short, long = (sum(seconds(n, seed) for seed in (1, 2)) for n in (5000, 50_000))
    print(f"50,000 returns take {long / short:.1f} times as long as 5,000")


def memory():
    code = (
        "import gridii, numpy; times = numpy.random.default_rng(1).geometric(0.5, 5001).cumsum();"
        "gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, times=times, seed=1), times=times, model='two-factor')"
    )
    print(f"A process with one two-factor fit peaks at {run_watched([sys.executable, '-c', code])[1]:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([speed, length, memory])
