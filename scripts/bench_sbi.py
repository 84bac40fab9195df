"""gridii beside sbi's neural posterior estimation, on Creel's design and with the same number of simulations.

It needs torch and sbi, which are no dependencies of gridii. Both sides get the simulator of docs/examples/sv.py, and
43,200 samples of 500 returns. sbi keeps its defaults, and runs with two sets of entries: gridii's own ``garch``
statistic, and moments of log squares. Its prior is uniform over the cube's range, and over 0.2 to 2 for sigma.
"""

import time
import warnings

import numpy as np
import torch
from sbi.inference import NPE
from sbi.utils import BoxUniform

import gridii
from gridii.cogarch.statistics import Garch
from scripts._timing import machine
from scripts.accuracy.own import CREEL, SAMPLES, joined, rmse
from scripts.accuracy.own_models import built, samples, spec_of

N = 500
SPEC = spec_of("sv") | {"n": [N]}
TRUE = np.array(list(CREEL.values()))


def log_square_moments(sample):
    logs = np.log(sample**2 + 0.02 * np.median(sample**2))
    centred = logs - logs.mean()
    covariances = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, 33)]) / (centred @ centred)
    bands = [band.mean() for band in np.split(covariances, [1, 3, 7, 15])]
    return np.array([logs.mean(), np.log(logs.std()), np.log(np.abs(sample).mean()), *bands])


def report(name, answer, build_seconds):
    """``answer(sample)`` gives the estimate, and the lower and the upper ends of its 95% intervals."""
    drawn = samples("sv", CREEL, N, SAMPLES)
    answer(drawn[0])
    start = time.perf_counter()
    estimates, lower, upper = np.moveaxis([answer(sample) for sample in drawn], 1, 0)
    milliseconds = 1e3 * (time.perf_counter() - start) / SAMPLES
    coverage = 100 * np.mean((lower <= TRUE) & (upper >= TRUE), axis=0)
    cells = (
        joined(rmse(estimates, CREEL), ".3f"),
        joined(coverage, ".0f"),
        f"{build_seconds:.0f} s",
        f"{milliseconds:.1f} ms",
    )
    print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


def with_gridii():
    cube, seconds = built(SPEC, workers=1)

    def answer(sample):
        fit = gridii.estimate(sample, cube)
        return [fit.params, *fit.conf_int().to_numpy().T]

    report("gridii", answer, seconds)
    return int(cube.dataset["count"].sum())


def with_sbi(name, statistic, budget):
    torch.manual_seed(1)
    start = time.perf_counter()
    ends = [[0.2, 2.0], *([axis["start"], axis["stop"]] for axis in SPEC["grid"].values())]
    prior = BoxUniform(*torch.tensor(ends).T)
    thetas = prior.sample((budget,))
    rng = np.random.default_rng(1)
    simulator = SPEC["model"]["simulator"]
    entries = [statistic(simulator(rng, N, **dict(zip(CREEL, theta, strict=True)))) for theta in thetas.tolist()]
    trainer = NPE(prior, show_progress_bars=False)
    trainer.append_simulations(thetas, torch.tensor(np.array(entries), dtype=torch.float32)).train()
    posterior = trainer.build_posterior()

    def answer(sample):
        seen = torch.tensor(statistic(sample), dtype=torch.float32)
        draws = posterior.sample((1000,), x=seen, show_progress_bars=False).numpy()
        return [draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)]

    report(name, answer, time.perf_counter() - start)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    print(f"{machine()}\n| On one core | RMSE | Coverage, % | Build | Query |\n|---|---|---|---|---|")
    simulations = with_gridii()
    with_sbi("`sbi`, with the `garch` statistic", Garch().of_sample, simulations)
    with_sbi("`sbi`, with eight moments", log_square_moments, simulations)
