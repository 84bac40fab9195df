"""The speed of the calls that users make, on the price files in a folder, against arch's GJR-GARCH with skewed t.

Usage: python -m scripts.speed.markets FOLDER [PART...]

The parts are query, backtest, start, local, build, memory, returns, clock and growth.

Each series gives its last 2,500 returns, or 10,000 if they are intraday. Times are summed over the series.
``build`` and ``memory`` are set beside the commit ``RELEASE``.
"""

import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model

import gridii
from gridii.engine.builder.cost import gaps
from gridii.engine.cube.cube import contents_of
from scripts._commits import checkout_of
from scripts._environment import ROOT
from scripts._timing import GRIDII, best_seconds, first_and_later_seconds, run_parts

DAYS = 2500
BARS = 10_000
REFITS = 25
ROUNDS = 3
UNEQUAL = 5000  # returns in a local simulation
LOCAL_SERIES = 8
RELEASE = "5e573a7"
BUILD_PATHS = 100  # of the default cube's 1,000. Its time is proportional to them
MEMORY_SCRIPT = """
import pathlib, resource, sys, warnings, gridii
warnings.simplefilter("ignore")
for k, path in enumerate(sorted(pathlib.Path(sys.argv[1]).glob("*.csv"))):
    gridii.estimate(gridii.read_prices(path)[k - 2501 :], model="two-factor", clock="market").forecast(1)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
PEER_SCRIPT = """
import sys, numpy, pandas, arch
prices = pandas.read_csv(sys.argv[1], index_col=0, parse_dates=True)
returns = 100 * numpy.log(prices["close"]).diff().dropna()
fit = arch.arch_model(returns, o=1, dist="skewt").fit(disp="off")
print(fit.forecast(horizon=1).variance)
"""


@cache
def series(extra=0):
    frames = [gridii.read_prices(path) for path in sorted(Path(FOLDER).glob("*.csv"))]
    return [
        prices[-1 - extra - (BARS if prices.index[-50:].normalize().has_duplicates else DAYS) :] for prices in frames
    ]


def log_returns(prices):
    return np.log(prices["close"]).diff().dropna()


def ours(data, **options):
    return gridii.estimate(data, model="two-factor", **options).forecast(1)


def theirs(returns):
    model = arch_model(100 * returns, o=1, dist="skewt", rescale=False)
    return model.fit(disp="off", show_warning=False).forecast(horizon=1)


def report(rows, each=1):
    seconds = pd.DataFrame(rows) / each
    arch, own = seconds.mean()[["arch", "gridii"]]
    median = (seconds["arch"] / seconds["gridii"]).median()
    print(f"{len(rows)} series: arch {arch * 1e3:.1f} ms, gridii {own * 1e3:.1f} ms: {arch / own:.1f}x", end="")
    print(f", and {median:.1f}x for the median series")


def query():
    """A two-factor fit with ranges on the market's clock, with tomorrow's risk. No length comes twice."""
    rows = []
    turns = ROUNDS + 1
    for k, prices in enumerate(series()):
        samples = iter([prices[1 + turns * k + turn :] for turn in range(turns)])
        peer = partial(theirs, log_returns(prices[turns * (k + 1) :]))
        rows.append(best_seconds(ROUNDS, arch=peer, gridii=lambda own=samples: ours(next(own), clock="market")))
    report(rows)


def backtest():
    """A new fit for each day's forecast, with ranges on the market's clock."""
    rows = []
    for prices in series(REFITS):
        returns = log_returns(prices)
        window = len(returns) - REFITS
        rows.append(
            best_seconds(
                1,
                arch=lambda r=returns, w=window: [theirs(r[day : day + w]) for day in range(REFITS)],
                gridii=partial(gridii.backtest, prices, window, refit=1, clock="market", progress=False),
            )
        )
    report(rows, each=REFITS)


def start():
    """`gridii forecast` of the first series in a new process, against five lines of pandas and arch."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "prices.csv")
        series()[0].to_csv(path)
        peer = [sys.executable, "-c", PEER_SCRIPT, path]
        first, later, arch = first_and_later_seconds([*GRIDII, "forecast", path], peer, rounds=5)
    print(f"arch {arch:.2f} s, gridii {later:.2f} s: {later / arch:.2f} times as long")
    print(f"The first run, which compiles: {first:.1f} s, {first / arch:.1f} times as long")


def local():
    """A COGARCH(1,1) with intervals at unequal times, against a GARCH(1,1) that does not see them.

    The times are the calendar's, or those that are left when a random third of the rows is dropped.
    """
    frames = (gridii.read_prices(path)["close"] for path in sorted(Path(FOLDER).glob("*.csv")))
    long_enough = [closes for closes in frames if len(closes) > 1.5 * UNEQUAL]
    chosen = long_enough[:: max(len(long_enough) // LOCAL_SERIES, 1)][:LOCAL_SERIES]
    for name, span in ("Calendar times", UNEQUAL + 1), ("A third missing", int(1.5 * UNEQUAL)):
        rows = []
        for k, closes in enumerate([chosen[0], *chosen]):  # the first warms up
            kept = closes[-span:].sample(UNEQUAL + 1, random_state=k).sort_index()
            own = np.log(kept).diff().dropna()
            peer = best_seconds(ROUNDS, arch=lambda own=own: arch_model(own / own.std()).fit(disp="off"))["arch"]
            began, used = time.perf_counter(), time.process_time()
            gridii.estimate(own, times=kept.index, model="cogarch", progress=False).conf_int()
            rows.append((time.perf_counter() - began, time.process_time() - used, peer))
        seconds, of_all_cores, peer = np.mean(rows[1:], axis=0)
        print(f"{name}, {len(chosen)} series: {seconds:.2f} s, as long as {seconds / peer:.0f} of arch's fits", end="")
        print(f", or {of_all_cores / peer:.0f} in processor time")


def build():
    """`gridii build` of the default cube with fewer paths, on two workers."""
    spec = (ROOT / "store" / "default.toml").read_text(encoding="utf-8")

    def run(checkout, paths):
        folder = tempfile.mkdtemp(dir=cubes)
        Path(folder, "spec.toml").write_text(re.sub(r"paths = \d+", f"paths = {paths}", spec), encoding="utf-8")
        command = [*GRIDII, "build", f"{folder}/spec.toml", f"{folder}/cube", "--workers", "2", "--quiet"]
        began = time.perf_counter()
        subprocess.run(command, cwd=checkout, check=True, capture_output=True)
        seconds = time.perf_counter() - began
        cube = contents_of(gridii.open_cube(f"{folder}/cube"))
        return seconds, [array[:, cube.grid.kept] for array in cube.arrays]

    with checkout_of(RELEASE) as release, tempfile.TemporaryDirectory() as cubes:
        for checkout in release, ROOT:
            run(checkout, 2)  # which compiles
        runs = [run(checkout, BUILD_PATHS) for checkout in (release, ROOT, ROOT, release)]
    (first, own, again, last), (released_cube, own_cube, _, _) = zip(*runs, strict=True)
    print(f"{RELEASE} {first:.0f} and {last:.0f} s, here {own:.0f} and {again:.0f} s: ", end="")
    print(f"{(first + last) / (own + again):.2f}x")
    print(f"The two cubes differ by {gaps(released_cube, own_cube).max():.1g} standard deviations at most")


def memory():
    """The peak of a process that makes the query for each series, with its kernels on disk."""
    command = [sys.executable, "-c", MEMORY_SCRIPT, Path(FOLDER).resolve()]
    with checkout_of(RELEASE) as release:
        _, before, _, now = (int(subprocess.check_output(command, cwd=own)) for own in (release, release, ROOT, ROOT))
    print(f"The peak is {now / before:.2f} times that of {RELEASE}")


def returns():
    """The query from returns alone and without a clock, at a length that the process has met."""
    every = map(log_returns, series())
    report([best_seconds(ROUNDS, arch=partial(theirs, own), gridii=partial(ours, own, clock="none")) for own in every])


def clock():
    """What the market's clock adds to a query with ranges."""
    rows = []
    for prices in series():
        lengths = gridii.estimate(prices, clock="market").clock["length"]
        seconds = best_seconds(
            5, plain=partial(ours, prices, clock="none"), clock=partial(ours, prices, clock="market")
        )
        rows.append(seconds | {"missing rows": (lengths != 1).any()})
    for missing, own in pd.DataFrame(rows).groupby("missing rows"):
        added = own["clock"].sum() / own["plain"].sum() - 1
        print(f"{len(own)} series with{'' if missing else 'out'} missing rows: the clock adds {added:.0%}")


def growth():
    """The query on the first series, and on its bars ten times in a row."""
    prices = series()[0]
    relative = prices.div(prices["close"].shift(), axis=0)[1:]
    drift = relative["close"].prod() ** (1 / len(relative))
    tiled = pd.concat([relative / drift] * 10, ignore_index=True)
    longer = tiled.mul(tiled["close"].cumprod().shift(fill_value=1), axis=0)
    longer.index = pd.bdate_range(end=prices.index[-1], periods=len(longer))
    calls = {"usual": partial(ours, prices, clock="market"), "longer": partial(ours, longer, clock="market")}
    for name, seconds in best_seconds(5, **calls).items():
        tracemalloc.start()
        calls[name]()
        print(f"{name}: {seconds * 1e3:.1f} ms, and arrays of {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER = sys.argv.pop(1) if len(sys.argv) > 1 else sys.exit(__doc__)
    run_parts([query, backtest, start, local, build, memory, returns, clock, growth])
