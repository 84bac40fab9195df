"""How far two-factor fits have moved since another commit, on the last 2,500 returns of each price file in a folder.

Usage: compare_commit.py COMMIT FOLDER
"""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _commits import checkout_of
from _environment import ROOT

FITS = """
import sys, warnings
from pathlib import Path
import gridii, pandas as pd
warnings.simplefilter("ignore")
tables = {}
for path in sorted(Path(sys.argv[1]).glob("*.csv")):
    fit = gridii.estimate(gridii.read_returns(path)[-2500:], model="two-factor")
    tables[path.stem] = fit.conf_int().assign(estimate=fit.params, std_err=fit.std_err, p_value=fit.p_value)
pd.concat(tables).to_csv(sys.stdout)
"""


def fits(checkout, folder):
    printed = subprocess.check_output([sys.executable, "-c", FITS, Path(folder).resolve()], cwd=checkout)
    return pd.read_csv(io.BytesIO(printed), index_col=[0, 1])


def report(before, after):
    for name, columns in ("Estimates", ["estimate"]), ("Ends of intervals", ["lower", "upper"]):
        moves = np.abs(after[columns] - before[columns]).div(before["std_err"], axis=0).to_numpy()
        print(f"{name} move by {np.median(moves):.3f} standard errors in the median, and {moves.max():.3f} at most")
    for level in 0.01, 0.05:
        counts = [(table["p_value"].groupby(level=0).first() >= level).sum() for table in (before, after)]
        print(f"At {level:.0%} the model check passed {counts[0]} series, and passes {counts[1]}")


def main(commit, folder):
    with checkout_of(commit) as checkout:
        report(fits(checkout, folder), fits(ROOT, folder))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
