"""How far the answers have moved since another commit, on each price file in a folder.

Usage: python -m scripts.markets.compare COMMIT FOLDER [readings] [lookups] [local]

readings   what is read of each file at any depth, and the kinds of warning that its fit on the market's clock gives
lookups    two-factor fits on that clock, to the last 2,500 returns or a few less
local      local simulations of the COGARCH(1,1), on the last 5,000 returns at their calendar's times
"""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from scripts._commits import checkout_of
from scripts._environment import ROOT
from scripts._timing import run_parts

START = """
import sys, warnings
from pathlib import Path
import gridii, pandas as pd
warnings.simplefilter("ignore")
paths = sorted(Path(sys.argv[1]).rglob("*.csv"))
"""
READINGS = """
rows = {}
for path in paths:
    rows[path] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            for read in gridii.read_returns, gridii.read_prices:
                data = read(path)
                rows[path][read.__name__] = str(pd.util.hash_pandas_object(data).sum())
            gridii.estimate(data[-3000:], clock="market", progress=False)
        except gridii.GridiiError as error:
            rows[path]["error"] = type(error).__name__
    rows[path]["warnings"] = sorted({warning.category.__name__ for warning in caught})
pd.DataFrame(rows).T.stack().to_csv(sys.stdout)
"""
FITS = """
tables = {{}}
for k, path in enumerate(paths):
    prices = gridii.read_prices(path)
    fit = gridii.estimate({}, progress=False)
    tables[path.stem] = fit.conf_int().assign(estimate=fit.params, std_err=fit.std_err, p_value=fit.p_value)
pd.concat(tables).to_csv(sys.stdout)
"""


def before_and_after(code):
    """The table that the code prints at the other commit, and here."""
    command = [sys.executable, "-c", START + code, Path(FOLDER).resolve()]
    with checkout_of(COMMIT) as checkout:
        runs = [subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) for folder in (checkout, ROOT)]
        return [pd.read_csv(io.BytesIO(run.communicate()[0]), index_col=[0, 1]) for run in runs]


def report(before, after):
    for name, columns in ("Estimates", ["estimate"]), ("Ends of intervals", ["lower", "upper"]):
        moves = np.abs(after[columns] - before[columns]).div(before["std_err"], axis=0).to_numpy()
        print(f"{name} move by {np.median(moves):.3f} standard errors in the median, and {moves.max():.3f} at most")
    for level in 0.01, 0.05:
        counts = [(table["p_value"].groupby(level=0).first() >= level).sum() for table in (before, after)]
        print(f"At {level:.0%} the model check passed {counts[0]} series, and passes {counts[1]}")


def readings():
    both = pd.concat(before_and_after(READINGS), axis=1).set_axis(["before", "after"], axis=1).fillna("")
    changed = both[both["before"] != both["after"]]
    print(f"{len(both.index.levels[0])} files, with {len(changed)} differences")
    for (path, what), (before, after) in changed.iterrows():
        print(f"{Path(path).name}, {what}: {before} → {after}")


def lookups():
    report(*before_and_after(FITS.format("prices[-2501 + k :], model='two-factor', clock='market'")))


def local():
    report(*before_and_after(FITS.format("prices[-5001:], method='local', clock='calendar'")))


if __name__ == "__main__":
    COMMIT, FOLDER = (sys.argv.pop(1) for _ in range(2)) if len(sys.argv) > 2 else sys.exit(__doc__)
    run_parts([readings, lookups, local])
