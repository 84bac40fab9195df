"""The local simulation on simulated data: the tables of docs/evidence/cogarch.md.

Usage: python -m scripts.accuracy.times [known] [estimated] [euler] [gjr] [two_factors] [equal]
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import gridii
from gridii.cogarch.models.base import Process
from gridii.cogarch.models.one_factor import Cogarch, Gjr
from scripts._timing import run_parts
from scripts.accuracy import other_processes
from scripts.accuracy.two_factor import POINTS, model_of

SEED = 6100  # it serves these tables alone
SAMPLES = 300
N = 5000
LEVEL = 0.01
DRIVER = gridii.VarianceGamma(1.0)
PAPER = Cogarch(0.04, 0.053, 0.038, driver=DRIVER)
THETA = ["beta", "eta", "phi"]
# A design gives the length of a tick, and draws the ticks in each interval.
DESIGNS = {
    "Half missing": (1.0, lambda rng: rng.geometric(0.5, N)),
    "Random": (0.1, lambda rng: rng.geometric(0.1, N)),
    "Weekly, then daily": (1.0, lambda rng: np.repeat([5, 1], N // 2)),
    "Equal": (1.0, lambda rng: np.ones(N, int)),
}
UNEQUAL = list(DESIGNS)[:3]


class Case(NamedTuple):
    model: Process
    design: str
    seed: int  # each row of the tables has its own
    by_euler: bool = False


def draw(case, index):
    """One sample's returns and times. Each sample has times of its own."""
    rng = np.random.default_rng([SEED, case.seed, index])
    tick, draw_ticks = DESIGNS[case.design]
    ticks = np.r_[0, draw_ticks(rng).cumsum()]
    model = case.model
    seed = int(rng.integers(2**62))
    if case.by_euler:
        steps = other_processes.euler(model.at_spacing(tick), ticks[-1], seed, 0)
        return np.add.reduceat(steps, ticks[:-1]), ticks * tick
    options = {"model": model.name, "driver": model.driver, "seed": seed}
    return gridii.simulate(**model.values, times=ticks * tick, **options), ticks * tick


def record(fit, truth, times, with_risk):
    """The errors, whether the intervals cover, the check, and the breaches in the shortest and the longest third."""
    truth = pd.Series(truth)[fit.params.index]
    ends = fit.conf_int()
    row = {
        "error": fit.params - truth,
        "std_err": fit.std_err,
        "covered": (ends["lower"] <= truth) & (truth <= ends["upper"]),
    }
    if fit.p_value is not None:
        row["check"] = pd.Series({"rejected": fit.p_value < 0.05})
    if fit.p_value is not None and with_risk:
        breaches = (fit.returns < -fit.value_at_risk(LEVEL)).to_numpy()[np.diff(times).round(6).argsort(kind="stable")]
        short, _, long = np.array_split(breaches, 3)
        row["breaches"] = pd.Series({"short": short.mean(), "long": long.mean()})
    return pd.concat(row).astype(float)


def run_sample(case, requests, index):
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    returns, times = draw(case, index)
    truth = case.model.values | {"C": case.model.driver.shape}
    options = {"model": case.model.name, "times": times, "progress": False}
    with_risk = case.design in UNEQUAL and not case.by_euler
    fits = {name: gridii.estimate(returns, **options, **own) for name, own in requests.items()}
    return pd.concat({name: record(fit, truth, times, with_risk) for name, fit in fits.items()})


def study(case, **requests):
    """A row for each sample. No sample is dropped: an error ends the run."""
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(partial(run_sample, case, requests), range(SAMPLES), chunksize=5))


def cells(values, form):
    return ", ".join(format(value, form) for value in values)


def rmse(found):
    return np.sqrt((found["error"][THETA] ** 2).mean())


def calibration(found):
    """The cells for the coverage, the check and the breaches."""
    breaches = cells(found["breaches"].mean(), ".2%") if "breaches" in found else ""
    coverage = cells(100 * found["covered"].mean(), ".1f")
    return f"{coverage} | {found['check']['rejected'].mean():.1%} | {breaches}"


def known():
    print("| Lengths | Estimator | Bias, % | RMSE, 0.001 | Over pml's | Coverage, % | Check rejects | Breaches |")
    for k, design in enumerate(UNEQUAL):
        found = study(Case(PAPER, design, k), local={"driver": DRIVER}, pml={"driver": DRIVER, "method": "pml"})
        for name in "pml", "local":
            own = found[name]
            bias = cells(100 * own["error"].mean() / pd.Series(PAPER.values), "+.1f")
            accuracy = f"{bias} | {cells(1000 * rmse(own), '.1f')} | {cells(rmse(own) / rmse(found['pml']), '.2f')}"
            rest = calibration(own) if name == "local" else cells(100 * own["covered"].mean(), ".1f")
            print(f"| {design} | {name} | {accuracy} | {rest} |", flush=True)


def calibration_table(cases):
    print("| Model | Lengths | Samples | Coverage, % | Check rejects | Breaches: shortest third, longest |")
    for case in cases:
        row = f"{case.model.title} | {case.design} | {'Euler' if case.by_euler else 'Exact'}"
        print(f"| {row} | {calibration(study(case, local={})['local'])} |", flush=True)


def estimated():
    calibration_table(Case(PAPER, design, 10 + k) for k, design in enumerate(UNEQUAL))


def euler():
    calibration_table(Case(PAPER, design, 20 + k, by_euler=True) for k, design in enumerate(UNEQUAL))


def gjr():
    calibration_table([Case(Gjr(0.02, 0.17, 0.12, 0.45, driver=gridii.VarianceGamma(2.5)), "Half missing", 30)])


def two_factors():
    calibration_table([Case(model_of(*POINTS["Like Apple"]), "Half missing", 32)])


def equal():
    print("| C | RMSE over the cube's | Difference, in standard errors | Coverage, % |")
    for k, (name, told) in enumerate({"Known": {"driver": DRIVER}, "Estimated": {}}.items()):
        found = study(Case(PAPER, "Equal", 40 + k), local={"method": "local", **told}, cube=told)
        local = found["local"]
        cube = found["cube"]
        ratios = np.sqrt((local["error"] ** 2).mean() / (cube["error"] ** 2).mean())
        gaps = np.sqrt((((local["error"] - cube["error"]) / cube["std_err"]) ** 2).mean())
        coverage = cells(100 * local["covered"].mean(), ".1f")
        print(f"| {name} | {cells(ratios, '.2f')} | {cells(gaps, '.2f')} | {coverage} |", flush=True)


if __name__ == "__main__":
    run_parts([known, estimated, euler, gjr, two_factors, equal])
