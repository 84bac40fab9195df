"""The default estimator on simulated and real data: the tables of docs/evidence/cogarch.md.

Usage: python -m scripts.accuracy.cogarch [rmse] [coverage] [euler] [limits] [power] [risk] [gjr] [ranges]
"""

import tempfile
import warnings

import numpy as np

import gridii
from gridii.cogarch.models.one_factor import Cogarch, Gjr
from gridii.engine.builder.cluster import connected
from gridii.markets.results.summary import quantities_at
from gridii.study.monte_carlo import Design, exact_sample, measure, run_study
from scripts._environment import ROOT
from scripts._timing import run_parts
from scripts.accuracy import other_processes

SEED, SAMPLES = 3026, 1000  # this seed serves these tables alone
TABLE_1_SEED = 2027  # that of paper.py, so that the errors here are on the samples of its first table
THETA_0, INDEX_LIKE = (0.04, 0.053, 0.038, 1.0), (0.02, 0.182, 0.181, 3.0)
SPREAD = [
    ((0.1, 0.3, 0.3, 0.7), 1000),
    ((0.5, 0.7, 0.6, 0.35), 1200),
    ((0.02, 0.12, 0.11, 2.0), 2000),
    ((0.05, 0.95, 1.1, 3.0), 2000),
    ((0.3, 0.45, 0.25, 2.0), 3000),
    (INDEX_LIKE, 5000),
    ((0.04, 0.1, 0.06, 0.45), 7000),
    (THETA_0, 10_000),
    ((0.005, 0.015, 0.012, 1.3), 15_000),
    ((0.01, 0.03, 0.022, 6.0), 20_000),
]
LIMITS = [
    (INDEX_LIKE, 250),
    (THETA_0, 250),
    (INDEX_LIKE, 1000),
    (THETA_0, 1000),
    ((0.02, 0.4, 0.39, 8.0), 1500),
    ((0.01, 0.03, 0.022, 6.0), 3000),
    ((0.02, 0.265, 0.3, 2.0), 3000),
    (INDEX_LIKE, 200_000),
    (THETA_0, 200_000),
]


def model_of(theta):
    return Cogarch(*theta[:3], driver=gridii.VarianceGamma(theta[3]))


def rmse():
    design = Design(model_of(THETA_0), 10_000, SAMPLES, TABLE_1_SEED)
    known = {"driver": design.model.driver}
    requests = {"C known": known, "C estimated": {}, "argmin, C known": known | {"method": "argmin"}}
    for name, rows in measure(run_study(design, requests, progress=False), design.truth).groupby(
        "estimator", sort=False
    ):
        errors, biases = (
            ", ".join(f"{x:.4f}" for x in rows["rmse"][:3]),
            ", ".join(f"{x:+.1%}" for x in rows["relative_bias"][:3]),
        )
        noise = (rows["rmse_error"] / rows["rmse"]).max()
        print(f"| {name} | {errors} | {biases} | (RMSE ± {noise:.1%}, failures {rows['failures'].max():.0%})")


def coverage_table(points, simulator, extremes=False):
    print("| β, η, φ, C | Tail index | n | Coverage of β, η, φ, C | Check rejects | Warned of edge or no clustering |")
    with connected() as client:
        for k, (theta, n) in enumerate(points):
            design = Design(model_of(theta), n, SAMPLES, SEED + 1 + k, simulator=simulator)
            found = run_study(design, {"default": {}}, client, progress=False)
            assert found["failure"].isna().all()
            covered = ", ".join(f"{100 * x:.1f}" for x in measure(found, design.truth)["coverage"])
            tail, warned = (
                quantities_at(design.model)["tail_index"],
                found["warnings"].map({gridii.EdgeWarning, gridii.NoClusteringWarning}.intersection).map(bool).mean(),
            )
            print(
                f"| {', '.join(f'{x:g}' for x in theta)} | {tail:.2g} | {n:,} | {covered} | "
                f"{(found['p_value'] < 0.05).mean():.1%} | {warned:.0%} |",
                flush=True,
            )
            if extremes and tail < 1:
                ratios = (f"{name} {(found[name] / true).max():.2g}" for name, true in design.truth.items())
                print("The largest estimate over the true value:", ", ".join(ratios))


def coverage():
    coverage_table(SPREAD, exact_sample)


def euler():
    coverage_table(SPREAD, other_processes.euler)


def limits():
    coverage_table(LIMITS, exact_sample, extremes=True)


def power():
    with connected() as client:
        for simulator in other_processes.two_factor_volatility, other_processes.student_garch:
            designs = [Design(model_of(THETA_0), n, SAMPLES, SEED, simulator=simulator) for n in (1000, 5000, 20_000)]
            rates = [(run_study(d, {"default": {}}, client, progress=False)["p_value"] < 0.05).mean() for d in designs]
            print(f"| {simulator.__name__} |", " | ".join(f"{rate:.0%}" for rate in rates), "|")


def risk():
    """200 samples at each point: fitted on 5,000 returns, and breaches counted on the next 2,000."""
    for theta in THETA_0, INDEX_LIKE, (0.05, 0.95, 1.1, 3.0):
        rates = []
        for index in range(200):
            g = exact_sample(model_of(theta), 7000, SEED + 100, index)
            later = gridii.estimate(g[:5000]).apply(g[5000:], follows=True)
            rates.append([np.mean(g[5000:] < -later.value_at_risk(level)) for level in (0.01, 0.05)])
        cells = (f"{np.mean(r):.2%} ± {np.std(r) / np.sqrt(len(r)):.2%}" for r in np.transpose(rates))
        print(f"| {', '.join(f'{x:g}' for x in theta)} |", " | ".join(cells), "|", flush=True)


def gjr():
    """On the cube of gjr.toml, with 500 samples a point."""
    with connected() as client, tempfile.TemporaryDirectory() as folder:
        cube = gridii.build_cube(
            ROOT / "scripts" / "accuracy" / "gjr.toml", f"{folder}/gjr.zarr", client, progress=False
        )
        for k, (*theta, c, n) in enumerate([(0.02, 0.17, 0.12, 0.45, 2.5, 4000), (0.05, 0.11, 0.08, -0.05, 1.3, 2000)]):
            for simulator in exact_sample, other_processes.euler:
                design = Design(
                    Gjr(*theta, driver=gridii.VarianceGamma(c)), n, 500, SEED + 200 + k, simulator=simulator
                )
                found = run_study(design, {"gjr": {"cube": cube}}, client, progress=False)
                assert found["failure"].isna().all()
                covered = ", ".join(f"{100 * x:.1f}" for x in measure(found, design.truth)["coverage"])
                rejected = (found["p_value"] < 0.05).mean()
                print(f"| {(*theta, c)} | {n:,} | {simulator.__name__} | {covered} | {rejected:.1%} |", flush=True)


def ranges():
    """The cube of store/ranges.toml beside the default, on the same samples."""
    with connected() as client, tempfile.TemporaryDirectory() as folder:
        cube = gridii.build_cube(ROOT / "store" / "ranges.toml", f"{folder}/c", client, progress=False)
        print(gridii.check_cube(cube, client=client, progress=False))
        paper = Design(model_of(THETA_0), 10_000, SAMPLES, TABLE_1_SEED)
        cases = [(paper, {"driver": paper.model.driver}), (paper, {})]
        cases += [(Design(model_of(theta), n, 400, SEED + 300 + k), {}) for k, (theta, n) in enumerate(SPREAD)]
        for design, options in cases:
            requests = {"default": options, "ranges": options | {"cube": cube}}
            rows = measure(found := run_study(design, requests, client, progress=False), design.truth)
            default, own = (rows[rows["estimator"] == name] for name in requests)
            ratios, covered = own["rmse"].to_numpy() / default["rmse"].to_numpy(), own["coverage"].to_numpy()
            print(design.n, "RMSE ratios", ratios.round(3), "coverage", covered, found["failure"].count(), "failed")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gridii.GridiiWarning)
    run_parts([rmse, coverage, euler, limits, power, risk, gjr, ranges])
