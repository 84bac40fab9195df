"""Set everything up, then build a cube, query it, share it, and forecast the S&P 500's risk with a shipped one."""

import contextlib
import shutil
import subprocess
import sys
import tempfile

from _environment import ROOT, python_with

TRUTH = {"beta": 0.04, "eta": 0.053, "phi": 0.038}


def heading(text):
    print(f"\n== {text}", flush=True)


def run(command):
    """Show a gridii command and run it."""
    print(f"$ {command}", flush=True)
    if subprocess.call([sys.executable, "-m", *command.split()]):
        sys.exit(1)


def main():
    """Tell the README's story in the current folder."""
    from arch.data import sp500

    import gridii

    heading("Build: simulate the model once, over the paper's grid")
    shutil.copy(ROOT / "store" / "paper.toml", ".")
    run("gridii build paper.toml my.zarr")

    heading("Query: estimate the parameters of 10,000 simulated returns")
    returns = gridii.simulate(**TRUTH, n=10_000, seed=1)
    print('>>> gridii.estimate(returns, cube="my.zarr")')
    fit = gridii.estimate(returns, cube="my.zarr")
    table = fit.params.to_frame("estimate").join(fit.conf_int()).assign(true=TRUTH)
    print(table.to_string(float_format="{:.4f}".format))

    heading("Share: one file gives anyone the same estimate")
    run("gridii pack my.zarr shared.zip")
    print('>>> gridii.estimate(returns, cube="shared.zip")')
    print(gridii.estimate(returns, cube="shared.zip"))

    heading("Forecast: the S&P 500, on the shipped two-factor cube")
    sp500.load().to_csv("sp500.csv")
    run("gridii forecast sp500.csv")


if __name__ == "__main__":
    if "--installed" not in sys.argv:
        sys.exit(subprocess.call([python_with("demo"), __file__, "--installed"]))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        main()
