"""Set everything up, build the paper's cube with dask, and fit a simulated sample and the S&P 500."""

import subprocess
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

from _environment import ROOT, python_with


def show(title, fit, truth=None):
    table = fit.params.to_frame("estimate").join(fit.conf_int())
    if truth:
        table.insert(0, "true", truth)
    print(f"\n== {title}\n{table.to_string(float_format='{:.4f}'.format)}")
    for text in fit.warnings:
        print(textwrap.fill(f"Warning: {text}", 100))


def main():
    import numpy as np
    from arch.data import sp500

    import gridii

    warnings.simplefilter("ignore", gridii.GridiiWarning)  # printed with each fit
    simulated = gridii.simulate(beta=0.04, eta=0.053, phi=0.038, n=10_000, driver=gridii.VarianceGamma(1.0), seed=1)
    market = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    with tempfile.TemporaryDirectory() as folder:
        cube = gridii.build_cube(ROOT / "store" / "paper.toml", Path(folder) / "paper.zarr")
        print(f"Built {cube}")
        show("A simulated sample, on the cube just built", gridii.estimate(simulated, cube), [0.04, 0.053, 0.038])
    show("The S&P 500 in percent, on the default cube", gridii.estimate(market))
    fit = gridii.estimate(market, model="two-factor")
    print(f"\n== The S&P 500 in percent, under the two-factor model\n{fit.summary()}")
    print(f"\nThe next five days:\n{fit.forecast(5).to_string(float_format='{:.2f}'.format)}")


if __name__ == "__main__":
    if "--installed" in sys.argv:
        main()
    else:
        sys.exit(subprocess.call([python_with("demo"), __file__, "--installed"]))
