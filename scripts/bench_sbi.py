"""gridii beside sbi's neural posterior estimation, with the same simulations, on one core.

Usage: python -m scripts.bench_sbi [switching] [ddm] [grid]

It needs torch and sbi, which are no dependencies of gridii. sbi keeps its defaults.

For the two examples with ranges, sbi gets the very paths and general entries of gridii's cube, with the log of the
length if that varies, and the same prior. The time to simulate is the same for both, and is left out.

The part ``grid`` is Creel's design for docs/examples/sv.py, with 43,200 samples of 500 returns. sbi runs with gridii's
``garch`` statistic, and with moments of log squares. Its prior is uniform over the grid, and over 0.2 to 2 for sigma.
"""

import time
import warnings

import numpy as np
import torch
from sbi.inference import NPE
from sbi.utils import BoxUniform

import gridii
from gridii.cogarch.statistics import Garch
from gridii.engine.cube.cube import contents_of
from gridii.engine.ranges.learning import learn
from scripts._timing import run_parts
from scripts.accuracy import ranges
from scripts.accuracy.likelihoods import maximum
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


def grid():
    print("| On one core | RMSE | Coverage, % | Build | Query |")
    simulations = with_gridii()
    with_sbi("`sbi`, with the `garch` statistic", Garch().of_sample, simulations)
    with_sbi("`sbi`, with eight moments", log_square_moments, simulations)


def with_ranges(name):
    cube = contents_of(ranges.cube_of(name))
    scatter, paths, limits = cube.grid, cube.arrays, ranges.spec_of(name)["ranges"]
    varies = np.ptp(paths.entries, axis=0) > 1e-6

    def seen(entries, n):
        return torch.tensor(np.c_[entries[:, varies], scatter.length_places(n)], dtype=torch.float32)

    start = time.perf_counter()
    learn(scatter, lambda part: paths.rows(slice(part.start, part.stop)), lambda _: None)
    seconds = {"gridii": time.perf_counter() - start}
    torch.manual_seed(1)
    trainer = NPE(BoxUniform(*torch.tensor(scatter.limits, dtype=torch.float32)), show_progress_bars=False)
    thetas = torch.tensor(scatter.coordinates_at(paths), dtype=torch.float32)
    trainer.append_simulations(thetas, seen(paths.entries, paths.lengths)).train()
    posterior = trainer.build_posterior()
    seconds["sbi"] = time.perf_counter() - start - seconds["gridii"]

    def by_gridii(sample):
        fit = gridii.estimate(sample, ranges.cube_of(name))
        return [fit.params, *fit.conf_int().to_numpy().T]

    def by_sbi(sample):
        x = seen(scatter.model.statistic.of_sample(sample)[None], np.array([len(sample)]))
        draws = posterior.sample((1000,), x=x, show_progress_bars=False).numpy()
        found = np.array([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)])
        return np.transpose([axis.scale.back(own) for axis, own in zip(scatter.axes, found.T, strict=True)])

    print("| | n | RMSE over the exact: median; worst | Coverage | Learning | Query |")
    for n in ranges.LENGTHS[name]:
        shares, truths, drawn = ranges.drawn(name, n)
        exact = ranges.rmse(
            [list(maximum(name, limits, *own).values()) for own in zip(drawn, shares, strict=True)], truths
        )
        for who, answer in ("gridii", by_gridii), ("sbi", by_sbi):
            answer(drawn[0])
            start = time.perf_counter()
            estimates, lower, upper = np.moveaxis([answer(sample) for sample in drawn], 1, 0)
            milliseconds = 1e3 * (time.perf_counter() - start) / len(drawn)
            ratios, covered = (
                ranges.rmse(estimates, truths) / exact,
                np.mean((lower <= truths) & (truths <= upper), axis=0),
            )
            accuracy = f"{np.median(ratios):.2f}; {ratios.max():.2f} | {covered.min():.1%} to {covered.max():.1%}"
            print(f"| {who} | {n} | {accuracy} | {seconds[who]:.0f} s | {milliseconds:.1f} ms |", flush=True)


def switching():
    with_ranges("switching")


def ddm():
    with_ranges("ddm")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    run_parts([switching, ddm, grid])
