"""Cubes with ranges, on the examples of docs/examples: the figures of docs/evidence/own-models.md.

Usage: python -m scripts.accuracy.ranges [table] [power] [epidemic] [market] [build] [growth]

The cubes are kept in out/ranges, so that the parts can be run one by one.
"""

import resource
import sys
import tempfile
import time
import tomllib
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import gridii
from gridii.engine.cube.cube import contents_of
from scripts._environment import ROOT
from scripts._timing import run_parts, run_watched
from scripts.accuracy import likelihoods
from scripts.accuracy.likelihoods import values_at
from scripts.accuracy.own_models import EXAMPLES, function_of

SAMPLES = 500
LENGTHS = {
    "gjr": [2000],
    "sv_ranges": [2000],
    "ddm": [60, 200, 800],
    "switching": [1000],
    "probit": [400],
    "herding": [4000],
}
EXACT = "gjr", "sv_ranges", "ddm", "switching"


def spec_of(name):
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text("utf-8"))


@cache
def cube_of(name):
    return gridii.build_cube(EXAMPLES / f"{name}.toml", ROOT / "out" / "ranges" / f"{name}.zarr", progress=False)


def simulate(name, rng, n, values):
    model = spec_of(name)["model"]
    return function_of(model["simulator"])(rng, n, **values, **model.get("fixed", {}))


def drawn(name, n, count=SAMPLES):
    """Truths in the middle 70% of the ranges, as shares and as values, and a sample at each."""
    ranges, rng = spec_of(name)["ranges"], np.random.default_rng([7, n])
    shares = rng.uniform(0.15, 0.85, (count, len(ranges)))
    truths = [values_at(ranges, own) for own in shares]
    return shares, np.array([list(own.values()) for own in truths]), [simulate(name, rng, n, own) for own in truths]


def fitted(name, samples):
    """The table of fits. One that is refused counts as not covering."""
    statistic = spec_of(name).get("statistic")
    return gridii.estimate_many(
        dict(enumerate(samples)), cube=cube_of(name), statistic=statistic and function_of(statistic)
    )


def rmse(estimates, truths):
    return np.sqrt(np.nanmean((np.asarray(estimates) - truths) ** 2, axis=0))


def coverage(fits, names, truths):
    lower, upper = (fits[[f"{name}_{end}" for name in names]].to_numpy() for end in ("lower", "upper"))
    return np.mean((lower <= truths) & (truths <= upper), axis=0)


def table():
    """The exact likelihood is maximised within the ranges, from the truth."""
    print("| Model | Parameters | n | RMSE over the exact: median; worst | Coverage | Rejected at 5% | Refused |")
    for name, lengths in LENGTHS.items():
        ranges = spec_of(name)["ranges"]
        for n in lengths:
            shares, truths, samples = drawn(name, n)
            fits, ratio = fitted(name, samples), "none"
            if name in EXACT:
                exact = [
                    list(likelihoods.maximum(name, ranges, *own).values()) for own in zip(samples, shares, strict=True)
                ]
                ratios = rmse(fits[list(ranges)], truths) / rmse(exact, truths)
                ratio = f"{np.median(ratios):.2f}; {ratios.max():.2f}"
            covered = coverage(fits, ranges, truths)
            shares_text = f"{covered.min():.1%} to {covered.max():.1%} | {np.mean(fits['p_value'] < 0.05):.1%}"
            print(
                f"| {name} | {len(ranges)} | {n} | {ratio} | {shares_text} | {sum(fits['status'] == 'failed')} |",
                flush=True,
            )


def power():
    """The GJR's samples y become y + m·(the last y)."""
    _, _, samples = drawn("gjr", 2000)
    for m in 0.2, 0.3, 0.4, 0.5:
        fits = fitted("gjr", [lfilter([1, m], [1], sample) for sample in samples])
        print(
            f"m = {m}: {np.mean(fits['p_value'] < 0.05):.1%} rejected, and {np.mean(fits['status'] == 'failed'):.1%} "
            "refused"
        )


def epidemic():
    truth = {"reproduction": 3.7, "recovery": 0.48}
    outbreaks = (simulate("epidemic", np.random.default_rng([7, k]), 14, truth) for k in range(2 * SAMPLES))
    samples = [counts for counts in outbreaks if counts.max() > 30][:SAMPLES]
    shape = function_of("epidemic.py:shape")
    spec = spec_of("epidemic") | {"statistic": shape, "model": {"simulator": function_of("epidemic.py:outbreak")}}
    with tempfile.TemporaryDirectory() as folder:
        own = gridii.estimate_many(
            dict(enumerate(samples)), cube=gridii.build_cube(spec, folder, progress=False), statistic=shape
        )
    for title, fits in ("The general entries", fitted("epidemic", samples)), ("Four entries", own):
        covered = coverage(fits, truth, np.array(list(truth.values())))
        print(f"{title}: means {fits[list(truth)].mean().round(3).tolist()} for {truth}, coverage {covered.round(3)}")


def market():
    """arch's alpha is reaction·(1 − asymmetry), its gamma is 2·reaction·asymmetry, and its beta is the rest."""
    from arch import arch_model
    from arch.data import sp500

    returns = 100 * np.log(sp500.load()["Adj Close"]).diff().to_numpy()[-2000:]
    fit = gridii.estimate(returns, cube_of("gjr"))
    constant, ar, omega, alpha, gamma, beta, degrees = (
        arch_model(returns, mean="AR", lags=1, o=1, dist="t").fit(disp="off").params
    )
    reaction = alpha + gamma / 2
    exact = (
        constant / (1 - ar),
        ar,
        (omega / (1 - reaction - beta)) ** 0.5,
        reaction,
        gamma / 2 / reaction,
        reaction + beta,
        degrees,
    )
    print(
        fit.params.to_frame("gridii").join(fit.conf_int()).assign(arch=exact).round(3),
        fit.p_value,
        *fit.warnings,
        sep="\n",
    )


def _built(name, simulations):
    """The core-seconds of a build by the command on two workers, and the peak of its largest process in GB."""
    with tempfile.TemporaryDirectory() as folder:
        text = (EXAMPLES / f"{name}.toml").read_text("utf-8").replace("60000", str(simulations))
        Path(folder, "spec.toml").write_text(text.replace('simulator = "', f'simulator = "{EXAMPLES.as_posix()}/'))
        command = [
            sys.executable,
            "-m",
            "gridii",
            "build",
            f"{folder}/spec.toml",
            f"{folder}/cube",
            "--quiet",
            "--workers",
            "2",
        ]
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        _, _, whole = run_watched(command)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.perf_counter() - start, whole


def build():
    """The bare loop calls the simulator and the entries at a tenth of the cube's own points, and is scaled up."""
    print("| Model | Bare loop, core-s | Build, core-s | Allowed | Wall, s | All processes, GB |")
    for name in EXACT:
        cube = contents_of(cube_of(name))
        model, simulator = cube.grid.model, function_of(spec_of(name)["model"]["simulator"])
        names, rng = [axis.name for axis in model.axes], np.random.default_rng(1)
        for count in 1, 6000:  # the first compiles
            start = time.process_time()
            for n, point in zip(*(own.tolist() for own in cube.grid.drawn(range(count))), strict=True):
                model.statistic.of_sample(simulator(rng, n, **dict(zip(names, point, strict=True))))
        bare = 10 * (time.process_time() - start)
        seconds, wall, memory = _built(name, 60_000)
        print(
            f"| {name} | {bare:.0f} | {seconds:.0f} | {1.3 * bare + 30:.0f} | {wall:.0f} | {memory:.2f} |", flush=True
        )


def growth():
    (short, *_), (long, _, memory) = (_built("switching", count) for count in (60_000, 600_000))
    print(f"Ten times the simulations take {long / short:.1f} times the core-seconds, and {memory:.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts([table, power, epidemic, market, build, growth])
