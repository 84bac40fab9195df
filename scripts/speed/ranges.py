"""Queries of a user's cube with ranges, against the model's exact likelihood.

Usage: python -m scripts.speed.ranges [single] [many] [start]

The model is docs/examples/gjr.py, with seven parameters and n = 2,000. Its cube is built in out/ranges if need be.
The peer maximises the likelihood, compiled by numba, by L-BFGS-B from the box's centre. It gives no intervals.
"""

import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numba
import numpy as np
from scipy import optimize

import gridii
from gridii.numerics.scales import SCALES
from scripts._environment import ROOT
from scripts._timing import GRIDII, best_seconds, run_parts
from scripts.accuracy.likelihoods import gjr, values_at
from scripts.accuracy.ranges import cube_of, drawn, spec_of

STORE = ROOT / "out" / "ranges" / "gjr.zarr"
RANGES = spec_of("gjr")["ranges"]
KINDS = [own.get("scale", "linear") if isinstance(own, dict) else "linear" for own in RANGES.values()]
IS_LOG, IS_LOGIT = np.equal(KINDS, "log"), np.equal(KINDS, "logit")
LOWEST, HIGHEST = (
    np.array([SCALES[kind].forward(x) for kind, x in zip(KINDS, values_at(RANGES, [end] * 7).values(), strict=True)])
    for end in (0, 1)
)


@numba.njit
def loss(shares, sample):
    x = LOWEST + shares * (HIGHEST - LOWEST)
    for k in range(len(x)):
        x[k] = np.exp(x[k]) if IS_LOG[k] else 1 / (1 + np.exp(-x[k])) if IS_LOGIT[k] else x[k]
    return -gjr(sample, x[0], x[1], x[2], x[3], x[4], x[5], x[6]) / len(sample)


def exact(samples):
    for sample in samples:
        optimize.minimize(loss, np.full(7, 0.5), (sample,), method="L-BFGS-B", bounds=[(0, 1)] * 7)


@cache
def cube_and_samples():
    return cube_of("gjr"), drawn("gjr", 2000, 1000)[2]


def report(best, count):
    own, peer = best["own"] / count * 1e3, best["exact"] / count * 1e3
    print(f"For each sample: gridii {own:.2f} ms, the exact likelihood {peer:.1f} ms: {peer / own:.1f}x")


def single():
    cube, samples = cube_and_samples()

    def own():
        for sample in samples[:100]:
            gridii.estimate(sample, cube).conf_int()

    report(best_seconds(7, own=own, exact=lambda: exact(samples[:100])), 100)


def many():
    cube, samples = cube_and_samples()
    named = dict(enumerate(samples))
    report(best_seconds(2, own=lambda: gridii.estimate_many(named, cube=cube), exact=lambda: exact(samples)), 1000)


def start():
    def run(*command):
        return lambda: subprocess.run(list(map(str, command)), capture_output=True, check=True)

    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "sample.csv"), cube_and_samples()[1][0])
        imports = run(sys.executable, "-c", "import numpy, pandas, zarr")
        best = best_seconds(12, own=run(*GRIDII, "estimate", path, "--cube", STORE), imports=imports)
    print(f"gridii {best['own']:.2f} s, the imports {best['imports']:.2f} s: {best['own'] / best['imports']:.2f} times")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    run_parts([single, many, start])
