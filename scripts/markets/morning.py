"""The morning run on the price files in a folder: the figures of docs/evidence.

Usage: python -m scripts.markets.morning positions FOLDER NAME... | warnings FOLDER

``positions`` fits 60 books of 3 to 12 of the named series, every other one long and short, on 2,500 days up to a random
one. It then changes their positions, moves on five days, and compares with a fresh fit of the new positions.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import gridii

SEED = 2800
BOOKS = 60
CHANGES = 0.1, 0.3, 1.0  # the standard deviation of each position's change, as a share of it


def risk(result):
    return result.cumulative["VaR 1%"].iloc[[0, -1]].to_numpy()


def positions(folder, *names):
    prices = {name: gridii.read_prices(Path(folder, f"{name}.csv")) for name in names}
    rng = np.random.default_rng(SEED)
    rows = []
    for book in range(BOOKS):
        held = rng.choice(names, rng.integers(3, 13), replace=False).tolist()
        dates = pd.concat([prices[name]["close"] for name in held], axis=1, join="inner").index
        end = rng.integers(min(2505, len(dates) - 1), len(dates))
        frames = {name: prices[name].loc[dates[max(end - 2505, 0) : end]] for name in held}
        sizes = 1e6 * rng.uniform(0.2, 1, len(held)) * (rng.choice([-1, 1], len(held)) if book % 2 else 1)
        fit = gridii.forecast({name: own[:-5] for name, own in frames.items()}, positions=sizes).fit
        for change in 0, *CHANGES:
            new = sizes * (1 + change * rng.standard_normal(len(held)))
            found = gridii.forecast({name: own[-5:] for name, own in frames.items()}, fit=fit, positions=new)
            errors = np.abs(risk(found) / risk(gridii.forecast(frames, positions=new)) - 1)
            rows.append([change, "changed too much" in " ".join(found.warnings), *errors])
    table = pd.DataFrame(rows, columns=["change", "warns", "one day", "ten days"])
    for key in "change", "warns":
        print(
            table.groupby(key)
            .agg(
                books=("warns", "size"),
                warn=("warns", "mean"),
                median=("one day", "median"),
                ninth_decile=("one day", lambda errors: errors.quantile(0.9)),
                ten_days=("ten days", "median"),
            )
            .round(3)
        )


def count_warnings(folder):
    results = {path.stem: gridii.forecast(path) for path in sorted(Path(folder).glob("*.csv"))}
    for title, lists in {
        "the fit": [result.fit.warnings for result in results.values()],
        "the forecast": [result.warnings for result in results.values()],
    }.items():
        print(f"{sum(map(len, lists))} warnings of {title}, on {sum(map(bool, lists))} of {len(lists)} series")
    for start, count in Counter(text[:40] for result in results.values() for text in result.warnings).most_common():
        print(count, start)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    parts = {"positions": positions, "warnings": count_warnings}
    if len(sys.argv) < 3 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
