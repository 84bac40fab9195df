"""The speed of the calls that users make, on the price files in a folder, against arch's GJR-GARCH with skewed t.

Usage: bench_markets.py FOLDER [query] [lengths] [clock] [backtest] [start]

Each series gives its last 2,500 returns, or 10,000 if they are intraday. Times are summed over the series.
"""

import sys
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import GRIDII, best_seconds, first_and_later_seconds, run_parts
from arch import arch_model

import gridii

DAYS = 2500
BARS = 10_000
REFITS = 25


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


def query():
    """A new two-factor fit with tomorrow's risk."""
    rows = []
    for prices in series():
        returns = log_returns(prices)
        rivals = {"arch": partial(theirs, returns), "returns": partial(ours, returns), "ranges": partial(ours, prices)}
        rows.append(best_seconds(3, **rivals))
    seconds = pd.DataFrame(rows).mean()
    print(f"{len(rows)} series: arch {seconds['arch'] * 1e3:.1f} ms")
    for name in "returns", "ranges":
        print(f"gridii from {name}: {seconds[name] * 1e3:.1f} ms, {seconds['arch'] / seconds[name]:.1f}x")


def lengths():
    """The same from returns, where each series has a length that the process has not seen."""
    rows = []
    for k, prices in enumerate(series()):
        returns = log_returns(prices)
        unseen = (returns[3 * k + turn :] for turn in (1, 2, 3))
        rows.append(best_seconds(2, arch=partial(theirs, returns), gridii=lambda own=unseen: ours(next(own))))
    seconds = pd.DataFrame(rows).mean()
    print(f"gridii: {seconds['gridii'] * 1e3:.1f} ms, {seconds['arch'] / seconds['gridii']:.1f}x")


def clock():
    """The same with ranges, with and without the market's clock."""
    rows = []
    for prices in series():
        lengths = gridii.estimate(prices, clock="market").clock["length"]
        seconds = best_seconds(5, plain=partial(ours, prices), clock=partial(ours, prices, clock="market"))
        rows.append(seconds | {"missing rows": (lengths != 1).any()})
    for missing, own in pd.DataFrame(rows).groupby("missing rows"):
        added = own["clock"].sum() / own["plain"].sum() - 1
        print(f"{len(own)} series with{'' if missing else 'out'} missing rows: the clock adds {added:.0%}")


def backtest():
    """A new fit for each day's forecast."""
    rows = []
    for prices in series(REFITS):
        returns = log_returns(prices)
        window = len(returns) - REFITS
        rows.append(
            best_seconds(
                1,
                arch=lambda r=returns, w=window: [theirs(r[day : day + w]) for day in range(REFITS)],
                gridii=partial(gridii.backtest, returns, window, refit=1, progress=False),
            )
        )
    seconds = pd.DataFrame(rows).mean() / REFITS
    ratio = seconds["arch"] / seconds["gridii"]
    print(f"For each day: arch {seconds['arch'] * 1e3:.1f} ms, gridii {seconds['gridii'] * 1e3:.1f} ms: {ratio:.1f}x")


def start():
    """`gridii forecast` of the folder's first file, in a new process."""
    first, later = first_and_later_seconds([*GRIDII, "forecast", min(Path(FOLDER).glob("*.csv"))], rounds=5)
    print(f"The first run, which compiles: {first:.1f} s. A later one: {later:.1f} s. Ratio: {first / later:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER = sys.argv.pop(1) if len(sys.argv) > 1 else sys.exit(__doc__)
    run_parts([query, lengths, clock, backtest, start])
