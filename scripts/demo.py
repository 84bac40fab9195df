"""Set everything up, build and query a cube of a user's model and one of the COGARCH, and forecast the S&P 500."""

import contextlib
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from _environment import ROOT, python_with

SV = {"sigma": 0.01, "persistence": 0.95, "shock": 0.25}
COGARCH = {"beta": 0.04, "eta": 0.053, "phi": 0.038}


def heading(text):
    print(f"\n== {text}", flush=True)


def run(command):
    """Show a gridii command and run it."""
    print(f"$ {command}", flush=True)
    if subprocess.call([sys.executable, "-m", *command.split()]):
        sys.exit(1)


def show(fit, truth):
    table = fit.params.to_frame("estimate").join(fit.conf_int()).assign(true=truth)
    print(table.to_string(float_format="{:.4f}".format))


def main():
    """Tell the README's story in the current folder."""
    import numpy as np
    from arch.data import sp500

    import gridii

    heading("Your own model: one function and its ranges, simulated once")
    for name in "sv.py", "sv_ranges.toml":
        print(Path(shutil.copy(ROOT / "docs" / "examples" / name, ".")).read_text("utf-8"))
    run("gridii build sv_ranges.toml sv.zarr")

    heading("Share: one file, which holds no code, gives anyone an estimate")
    run("gridii pack sv.zarr sv.zip")
    sample = runpy.run_path("sv.py")["lognormal_sv"](np.random.default_rng(1), 2000, **SV)
    print('>>> gridii.estimate(sample, cube="sv.zip")')
    show(gridii.estimate(sample, cube="sv.zip"), SV)

    heading("The COGARCH: the paper's grid, and 10,000 simulated returns")
    shutil.copy(ROOT / "store" / "paper.toml", ".")
    run("gridii build paper.toml my.zarr")
    print('>>> gridii.estimate(returns, cube="my.zarr")')
    show(gridii.estimate(gridii.simulate(**COGARCH, n=10_000, seed=1), cube="my.zarr"), COGARCH)

    heading("Forecast: the S&P 500, on the shipped two-factor cube")
    sp500.load().to_csv("sp500.csv")
    run("gridii forecast sp500.csv")


if __name__ == "__main__":
    if "--installed" not in sys.argv:
        sys.exit(subprocess.call([python_with("demo"), __file__, "--installed"]))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
