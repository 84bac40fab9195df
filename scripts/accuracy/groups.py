"""Priors, equalities and groups: the figures of docs/evidence/own-models.md.

Usage: python -m scripts.accuracy.groups [priors] [equalities] [groups] [speed]
"""

import itertools
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import gridii
from scripts._timing import run_parts
from scripts.accuracy import ranges

N = 200
WIDTHS = 1000, 10, 1, 0.3, 0.1  # of the prior, over the likelihood's
CENTRE = {"drift": 0.7, "boundary": 1.4, "start": 0.5, "delay": 0.35}
SPREAD = {"drift": 0.22, "boundary": 0.085, "start": 0.043, "delay": 0.018}  # of the boundary's log
GROUPS = 300


def normal(rng, n, *, mu, sigma):
    return mu + sigma * rng.standard_normal(n)


def moments(y):
    return [y.mean(), np.log(y.std())]


def counts(rng, n, *, rate):
    return rng.poisson(rate, n)


def log_mean(y):
    return [np.log(y.mean())]


def two_rates(rng, n, *, easy, hard):
    return rng.poisson([easy, hard], (n, 2))


def log_means(y):
    return np.log(y.mean(axis=0))


def cubes_of(simulator, statistic, ends, folder):
    """A cube of each kind, with its name and the options of a query."""
    common = {"n": N, "seed": 1, "model": {"simulator": simulator}}
    grid = {"statistic": statistic, "paths": 2000, "grid": {name: own | {"count": 8} for name, own in ends.items()}}
    general = {"simulations": 60_000, "ranges": ends}
    for kind, spec in ("grid", grid), ("ranges", general | {"statistic": statistic}), ("general", general):
        cube = gridii.build_cube(common | spec, f"{folder}/{simulator.__name__}-{kind}", progress=False)
        yield kind, {"cube": cube, "statistic": spec.get("statistic")}


def normal_case(rng, width):
    """The normal and inverse gamma prior is worth N/width² observations, from a sample like this one."""
    y, worth = normal(rng, N, mu=0.3, sigma=1.2), N / width**2
    mean, variance = (
        0.3 + 1.2 * min(width, 1) * rng.normal() / N**0.5,
        1.44 * np.exp(min(width, 1) * rng.normal() * 0.1),
    )

    def prior(mu, sigma):
        of_variance = stats.invgamma.logpdf(sigma**2, worth / 2, scale=worth * variance / 2) + np.log(sigma)
        return stats.norm.logpdf(mu, mean, sigma / worth**0.5) + of_variance

    total = worth + N
    squares = worth * variance + N * y.var() + worth * N / total * (y.mean() - mean) ** 2
    mu = stats.t(total, (worth * mean + y.sum()) / total, squares**0.5 / total)
    sigma = np.sqrt(stats.invgamma(total / 2, scale=squares / 2).interval(0.95))
    return y, prior, [mu.interval(0.95), sigma]


def poisson_case(rng, width):
    y, worth = counts(rng, N, rate=3), N / width**2
    shape = 3 * worth * np.exp(min(width, 1) * rng.normal() / (3 * N) ** 0.5)
    return (
        y,
        {"rate": stats.gamma(shape, scale=1 / worth)},
        [stats.gamma(shape + y.sum(), scale=1 / (worth + N)).interval(0.95)],
    )


def priors():
    """The largest miss of a 95% interval's end over 100 samples, in the exact posterior's standard deviations."""
    cases = [
        (
            normal,
            moments,
            {"mu": {"start": -1, "stop": 1.5}, "sigma": {"start": 0.6, "stop": 2.4, "scale": "log"}},
            normal_case,
        ),
        (counts, log_mean, {"rate": {"start": 1, "stop": 8, "scale": "log"}}, poisson_case),
    ]
    print("| Model | Cube |", " | ".join(map(str, WIDTHS)), "|")
    with tempfile.TemporaryDirectory() as folder:
        for simulator, statistic, ends, case in cases:
            for kind, options in cubes_of(simulator, statistic, ends, folder):
                misses = np.empty((len(WIDTHS), 100))
                for k, seed in itertools.product(range(len(WIDTHS)), range(100)):
                    y, prior, exact = case(np.random.default_rng([3, seed]), WIDTHS[k])
                    found = gridii.estimate(y, prior=prior, **options).conf_int().to_numpy()
                    misses[k, seed] = np.max(np.abs(found - exact) / np.ptp(exact, axis=1)[:, None] * 3.92)
                cells = (f"{np.median(row):.2f}; {row.max():.2f}" for row in misses)
                print(f"| {simulator.__name__} | {kind} |", " | ".join(cells), "|", flush=True)


def equalities():
    """Rejections at 5% of two equal Poisson rates, and of rates that differ by 15%."""
    ends = {name: {"start": 1, "stop": 8, "scale": "log"} for name in ("easy", "hard")}
    with tempfile.TemporaryDirectory() as folder:
        for kind, options in cubes_of(two_rates, log_means, ends, folder):
            for ratio, count in (1, 1000), (1.15, 200):
                rng = np.random.default_rng(3)
                samples = (two_rates(rng, N, easy=ratio * rate, hard=rate) for rate in rng.uniform(1.5, 5, count))
                p_values = [gridii.estimate(y, **options).test(easy="hard").p_value for y in samples]
                print(f"{kind}, ratio {ratio}: {np.mean(np.less(p_values, 0.05)):.1%} of {count}", flush=True)


def participants(seed, count=40, shared=()):
    """The truths (member, parameter), and 50 to 90 trials of each."""
    rng = np.random.default_rng([3, seed])
    offsets = rng.standard_normal((count, 4)) * [own * (name not in shared) for name, own in SPREAD.items()]
    truths = np.array(list(CENTRE.values())) + offsets
    truths[:, 1] = CENTRE["boundary"] * np.exp(offsets[:, 1])
    values = (dict(zip(CENTRE, row, strict=True)) for row in truths)
    return truths, {k: ranges.simulate("ddm", rng, int(rng.integers(50, 91)), own) for k, own in enumerate(values)}


def groups():
    names, centre = list(CENTRE), np.array(list(CENTRE.values()))
    for shared in (), ("delay",):
        drawn = [participants(seed, shared=shared) for seed in range(GROUPS)]
        fits = [gridii.estimate_group(samples, ranges.cube_of("ddm"), shared=shared) for _, samples in drawn]
        truths = np.vstack([own for own, _ in drawn])
        members, alone = (pd.concat([getattr(fit, key) for fit in fits]) for key in ("members", "alone"))
        population = np.array([fit.population[["lower", "upper", "spread_lower", "spread_upper"]] for fit in fits]).T
        spread = np.array([[own * (name not in shared)] for name, own in SPREAD.items()])
        rows = {
            "A single fit's standard error": alone[[f"{name}_std_err" for name in names]].mean().to_numpy(),
            "RMSE over the single fits'": ranges.rmse(members[names], truths) / ranges.rmse(alone[names], truths),
            "Coverage of the members": ranges.coverage(members, names, truths),
            "Coverage of the centres": np.mean(
                (population[0] <= centre[:, None]) & (centre[:, None] <= population[1]), 1
            ),
            "Coverage of the spreads": np.mean((population[2] <= spread) & (spread <= population[3]), 1),
        }
        print(
            f"{len(fits)} groups, shared: {shared}; failed members: {sum(members['status'] == 'failed')}; with a "
            f"warning: {sum(bool(fit.warnings) for fit in fits)}"
        )
        print(pd.DataFrame(rows, names).T.round(3), flush=True)


def speed():
    cube = ranges.cube_of("ddm")

    def seconds(function, samples):
        timings = []
        for _ in range(5):
            start = time.perf_counter()
            function(samples)
            timings.append(time.perf_counter() - start)
        return min(timings)

    few, many = participants(0)[1], participants(0, 400)[1]
    singles = seconds(lambda own: [gridii.estimate(y, cube).conf_int() for y in own.values()], few)
    small, large = (seconds(lambda own: gridii.estimate_group(own, cube), own) for own in (few, many))
    print(f"40 members take {small:.2f} s, which is {small / singles:.1f} times their single fits.")
    print(f"400 take {large / small:.1f} times as long.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([priors, equalities, groups, speed])
