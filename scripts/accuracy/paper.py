"""Redo Tables 1 to 3 and the QQ plots of do Rêgo Sousa, Haug and Klüppelberg: the tables of docs/evidence/paper.md.

Usage: python -m scripts.accuracy.paper [FOLDER [SAMPLES]]

The cubes, the estimates and the plots go into FOLDER, by default out/paper.
With --intervals it measures only the intervals of the simulated grid, on one worker.
"""

import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import gridii
from gridii.cogarch.classical.paper import Candidates, distances
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.statistics.autoregression import YuleWalker
from gridii.engine.builder.cluster import connected
from gridii.plots.estimate import plot_study
from gridii.study.monte_carlo import Design, by_papers_rule, exact_sample, measure, run_study

SEED, CUBE_SEEDS, THETA = 2027, range(2, 9), ["beta", "eta", "phi"]
DRIVER = gridii.VarianceGamma(1.0)
REQUESTS = {
    "ii-star": {"method": "ii-star", "driver": DRIVER, "weight": "identity"},
    "mm": {"method": "mm", "driver": DRIVER},
    "opb": {"method": "opb", "driver": DRIVER},
    "ii": {"cube": "paper", "weight": "identity"},
    "default": {"driver": DRIVER},
}
OTHERS = {
    "pml": {"method": "pml", "driver": DRIVER},
    "ii-star, default weight": {"method": "ii-star", "driver": DRIVER},
    "ii, default weight": {"cube": "paper"},
    "ii, optimal weight": {"cube": "paper", "weight": "optimal"},
}
TIGHT = (0.12, 0.1305, 0.1)  # upper bounds on θ that leave about as many nodes as the paper reports
DECIDING = ["ii-star", "mm", "opb"]
THETA_0, THETA_1 = (0.04, 0.053, 0.038), (0.06, 0.1, 0.04)
# Cubes such as a user might build, each with a point between its nodes.
OWN_CUBES = {
    "Order 5, n = 600": (
        {"statistic": "yule-walker", "order": 5, "n": [600], "driver": {"name": "variance-gamma", "C": 1.0}},
        {"eta": (0.02, 0.2, 0.02), "phi": (0.01, 0.08, 0.01)},
        {"eta": 0.11, "phi": 0.045},
    ),
    "Order 10, n = 20,000, coarse": (
        {"statistic": "yule-walker", "order": 10, "n": [20_000], "driver": {"name": "variance-gamma", "C": 1.0}},
        {"eta": (0.02, 0.2, 0.02), "phi": (0.01, 0.08, 0.01)},
        {"eta": 0.11, "phi": 0.045},
    ),
    "Least squares, order 20, n = 20,000, compound Poisson": (
        {"statistic": "least-squares", "order": 20, "n": [20_000], "driver": {"name": "compound-poisson", "rate": 2.0}},
        {"lambda": (0.01, 0.3, 0.005), "phi": (0.01, 0.15, 0.005)},
        {"eta": 0.155, "phi": 0.0725},
    ),
}
# The paper's relative biases and RMSEs of (β, η, φ).
PUBLISHED = {
    ("Table 1", (0.04, 0.053, 0.038), 10_000): {
        "ii-star": ((0.17457, -0.04939, -0.14663), (0.02148, 0.01504, 0.01139)),
        "mm": ((0.30658, 0.06827, -0.03513), (0.02182, 0.01616, 0.01031)),
        "opb": ((0.10965, -0.00489, -0.05712), (0.01667, 0.01317, 0.00843)),
        "ii": ((0.05105, 0.00336, -0.03661), (0.02041, 0.01622, 0.00965)),
    },
    ("Table 2a", (0.04, 0.053, 0.038), 5000): {
        "ii-star": ((0.17738, -0.06094, -0.16637), (0.02307, 0.02061, 0.01461)),
        "ii": ((0.24968, 0.11974, 0.04989), (0.03377, 0.02538, 0.01391)),
    },
    ("Table 2b", (0.04, 0.053, 0.038), 7500): {
        "ii-star": ((0.27323, 0.01896, -0.09502), (0.02291, 0.01788, 0.01212)),
        "ii": ((0.04537, 0.00408, -0.03487), (0.02381, 0.01896, 0.01101)),
    },
    ("Table 3a", (0.04, 0.051, 0.040), 10_000): {
        "ii-star": ((0.36298, -0.01433, -0.13046), (0.02754, 0.01296, 0.01003)),
        "ii": ((0.14658, 0.00827, -0.05300), (0.02211, 0.01421, 0.00897)),
    },
    ("Table 3b", (0.04, 0.055, 0.036), 10_000): {
        "ii-star": ((0.07886, -0.05867, -0.13643), (0.01883, 0.01635, 0.01165)),
        "ii": ((0.02090, 0.01295, -0.00828), (0.01830, 0.01667, 0.00948)),
    },
}


def cells(bias, rmse):
    return ", ".join(f"{100 * x:+.0f}" for x in bias) + " | " + ", ".join(f"{1000 * x:.1f}" for x in rmse)


def accuracy(values, truth):
    errors = np.asarray(values, float) - truth
    return np.nanmean(errors, axis=0) / truth, np.sqrt(np.nanmean(errors**2, axis=0))


def comparison(title, design, estimates, published):
    kept, truth = by_papers_rule(estimates, DECIDING), np.array([design.truth[name] for name in THETA])
    print(f"\n### {title}: θ = {truth.tolist()}, n = {design.n:,}; the rule keeps {kept['sample'].nunique():,}\n")
    print("| Estimator | Paper: bias | RMSE | With the rule: bias | RMSE | None dropped: bias | RMSE | Failures |")
    for name in [*published, "default", *(name for name in OTHERS if name in set(estimates["estimator"]))]:
        chosen, every = (table[table["estimator"] == name] for table in (kept, estimates))
        paper = cells(*published[name]) if name in published else " | "
        ours = " | ".join(cells(*accuracy(table[THETA], truth)) for table in (chosen, every))
        print(f"| {name} | {paper} | {ours} | {every['failure'].notna().sum()} |", flush=True)


def grid_estimates(statistics, cube, n, bounds=(np.inf,) * 3, beta_step=None):
    """The paper's lookup with Ω = I, with its upper bounds on θ and its grid for β if they are given."""
    nodes = cube.dataset["mean"].sel(n=n).stack(node=("eta", "phi")).dropna("node")
    nodes = nodes.isel(node=((nodes["eta"] < bounds[1]) & (nodes["phi"] < bounds[2])).to_numpy())
    mean, places = nodes.to_numpy().astype(float), np.column_stack([nodes["eta"], nodes["phi"]])
    candidates, found = Candidates(mean[0], np.ascontiguousarray(mean[1:-1]), mean[-1] / mean[0] ** 2), []
    for observed in statistics:
        values, free = distances(candidates, observed, np.ones(len(observed)))
        beta = np.minimum(
            free if beta_step is None else np.maximum(np.round(free / beta_step), 1) * beta_step, bounds[0]
        )
        for sign, b in (-1, free), (1, beta):
            values = values + sign * ((observed[0] - b * mean[0]) ** 2 + (observed[-1] - b * b * mean[-1]) ** 2)
        found.append([beta[np.argmin(values)], *places[np.argmin(values)]])
    return np.array(found)


def causes(design, estimates, cubes, large, whole):
    """What the cube's seed and size, the rule and the grid's bounds each do to the simulated-grid estimator."""
    truth, kept = np.array([design.truth[name] for name in THETA]), by_papers_rule(estimates, DECIDING)
    rows, bounds = kept["sample"].unique(), kept[kept["estimator"].isin(DECIDING)][THETA].max().to_numpy()
    statistics = [
        YuleWalker(70).of_sample(exact_sample(design.model, design.n, design.seed, k)) for k in range(design.samples)
    ]
    by_seed = [grid_estimates(statistics, cube, design.n) for cube in cubes]
    spans = []
    for chosen in rows, slice(None):
        bias, rmse = np.transpose([accuracy(found[chosen], truth) for found in by_seed], (1, 2, 0))
        spans += [", ".join(f"{100 * x.min():+.0f}…{100 * x.max():+.0f}" for x in bias)]
        spans += [", ".join(f"{1000 * x.min():.1f}…{1000 * x.max():.1f}" for x in rmse)]
    print(f"| ii, range over {len(cubes)} cube seeds | | | {' | '.join(spans)} | 0 |")
    variants = {f"K = {large.spec['paths']:,}": grid_estimates(statistics, large, design.n)}
    if whole:
        variants |= {f"seed {cube.spec['seed']}": found for cube, found in zip(cubes, by_seed, strict=True)}
        variants[f"K = {large.spec['paths']:,}, θ below {bounds.round(3).tolist()}"] = grid_estimates(
            statistics, large, design.n, bounds
        )
        variants["the same, β on a 0.001 grid"] = grid_estimates(statistics, large, design.n, bounds, 0.001)
        variants["K = 1,000, cut to the paper's 6,000 nodes"] = grid_estimates(statistics, large, design.n, TIGHT)
        variants["the same, β on a 0.001 grid too"] = grid_estimates(statistics, large, design.n, TIGHT, 0.001)
    for name, found in variants.items():
        print(
            f"| ii, {name} | | | {cells(*accuracy(found[rows], truth))} | {cells(*accuracy(found, truth))} | 0 |",
            flush=True,
        )


def coverage(title, design, estimates):
    print(f"\n### Coverage, {title}: {design.truth}, Ψ(4) = {design.model.psi(4):.3f}, n = {design.n:,}\n")
    for name, rows in measure(estimates, design.truth).groupby("estimator", sort=False):
        print(
            f"| {name} | {', '.join(f'{100 * x:.0f}' for x in rows['coverage'])} | {rows['failures'].max():.1%} |",
            flush=True,
        )


def check(title, cube, client, **options):
    report = gridii.check_cube(cube, client=client, progress=False, **options)
    forms = {"coverage": "{:.1%}", "bias_z": "{:+.2f}", "spread_z": "{:.2f}"}
    columns = [", ".join(map(form.format, report.table[name])).replace("%", "") for name, form in forms.items()]
    print(f"| {title} | {' | '.join(columns)} | {'Passes' if report.passed else 'Fails'} |", flush=True)


def checks(folder, samples, client):
    """``check_cube`` on the paper's cube and on others, all over the grid and at one point."""
    print("\n### Checks\n\n| Cube and truth | Coverage | bias_z | spread_z | Check |")
    for where, at in ("all nodes", None), ("θ₀", dict(zip(THETA, THETA_0, strict=True))):
        for k, n in enumerate((5000, 6000, 7500, 10_000)):
            check(f"`paper`, n = {n:,}, {where}", "paper", client, n=n, samples=2 * samples, at=at, seed=SEED + k)
    for k, (title, (spec, axes, at)) in enumerate(OWN_CUBES.items()):
        grid = {name: dict(zip(("start", "stop", "step"), axis, strict=True)) for name, axis in axes.items()}
        spec = spec | {"paths": 100, "seed": 1, "grid": grid | {"moment": 4}}
        cube = gridii.build_cube(spec, folder / f"own{k}.zarr", client, progress=False)
        check(f"{title}, all nodes", cube, client, samples=samples, seed=SEED)
        check(f"The same, at ({at['eta']}, {at['phi']})", cube, client, samples=samples, at=at, seed=SEED)


def intervals(folder=Path("out/paper"), samples=1000):
    """The simulated grid's rows of the coverage table, on the samples that ``main`` takes, and the checks."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    requests = {name: request for name, request in (REQUESTS | OTHERS).items() if "cube" in request}
    with connected(workers=1) as client:
        for title, theta, seed in ("at θ₀", THETA_0, SEED), ("where the theory holds", THETA_1, SEED + 10):
            design = Design(Cogarch(*theta, driver=DRIVER), 10_000, int(samples), seed)
            coverage(title, design, run_study(design, requests, client, progress=False))
            requests.pop("ii, optimal weight", None)
        checks(folder, int(samples), client)


def main(folder=Path("out/paper"), samples=1000):
    start, folder = time.monotonic(), Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    spec = tomllib.loads((Path(__file__).resolve().parents[2] / "store" / "paper.toml").read_text(encoding="utf-8"))
    with connected() as client:
        cubes = [gridii.open_cube("paper")]
        cubes += [gridii.build_cube(spec | {"seed": seed}, folder / f"seed{seed}.zarr", client) for seed in CUBE_SEEDS]
        large = gridii.build_cube(spec | {"paths": 1000}, folder / "large.zarr", client, extend=cubes[0])
        studies = {}
        for k, ((title, theta, n), published) in enumerate(PUBLISHED.items()):
            design = Design(Cogarch(*theta, driver=DRIVER), n, int(samples), SEED + k)
            estimates = studies[title] = run_study(design, REQUESTS | (OTHERS if k == 0 else {}), client)
            estimates.to_csv(folder / f"{title}.csv", index=False)
            measure(by_papers_rule(estimates, DECIDING), design.truth).to_csv(
                folder / f"{title}, measures.csv", index=False
            )
            comparison(title, design, estimates, published)
            causes(design, estimates, cubes, large, whole=k == 0)
            if k == 0:
                first = design
        coverage("at θ₀", first, studies["Table 1"])
        requests = {
            name: request
            for name, request in (REQUESTS | OTHERS).items()
            if name not in ("default", "ii, optimal weight")
        }
        for n in 10_000, 100_000:
            design = Design(Cogarch(*THETA_1, driver=DRIVER), n, int(samples), SEED + 10)
            chosen = {name: request for name, request in requests.items() if n == 10_000 or "cube" not in request}
            coverage("where the theory holds", design, run_study(design, chosen, client))
    lines = [
        by_papers_rule(studies[title], DECIDING).query("estimator == 'ii'").assign(estimator=f"ii, n = {n:,}")
        for title, n in (("Table 2a", 5000), ("Table 1", 10_000))
    ]
    plot_study(pd.concat(lines), first.truth).savefig(folder / "qq.png")
    print(f"\nDone in {(time.monotonic() - start) / 60:.0f} minutes.")


if __name__ == "__main__":
    arguments = [argument for argument in sys.argv[1:] if argument != "--intervals"]
    (intervals if "--intervals" in sys.argv else main)(*arguments)
