"""Build speed against a plain scalar loop.

Usage: python -m scripts.speed.build [kernel] [paper] [default] [scaling] [workers] [million] [tasks]
       [ranges] [scattered]
"""

import contextlib
import json
import resource
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from scipy.linalg import solve_toeplitz

import gridii
from gridii.engine.builder import pipeline
from gridii.engine.builder.cluster import connected, results_in_order
from gridii.engine.builder.cost import TOLERANCE, gaps
from gridii.engine.builder.tasks import Task, plan
from gridii.engine.cube.cube import contents_of
from gridii.engine.cube.grid import Scatter
from gridii.engine.ranges.learning import learn
from gridii.numerics.lanes import WIDTH
from gridii.results.cubes import load_spec
from scripts._timing import GRIDII, best_seconds, run_parts, run_watched
from scripts.accuracy.ranges import spec_of

PAPER = Path(__file__).resolve().parents[2] / "store" / "paper.toml"
SPEC = tomllib.loads(PAPER.read_text(encoding="utf-8"))
PATHS, N, WARM_UP, ORDER, JUMPS = 100, 10_000, 1_000, 70, 6


@numba.njit
def scalar_path(eta, phi, waits, sizes, brownian):
    """Squared returns of one node, jump by jump."""
    out, floor, state = np.empty(waits.shape[0]), 1 / eta, 1 / (eta - phi)
    for t in range(waits.shape[0]):
        g = np.sqrt(state) * brownian[t]
        for k in range(waits.shape[1]):
            state = floor + np.exp(-eta * waits[t, k]) * (state - floor)
            g += sizes[t, k] * np.sqrt(state)
            state *= 1 + phi * sizes[t, k] ** 2
        out[t] = g * g
    return out


def scalar_node():
    """The yardstick. Its noise is drawn beforehand, with as many jumps as the kernel's, and it fits one length."""
    rng, rows = np.random.default_rng(0), N + WARM_UP
    waits, sizes = rng.dirichlet([1] * JUMPS, rows), rng.normal(size=(rows, JUMPS)) / np.sqrt(JUMPS)
    brownian = 0.02 * rng.normal(size=rows)

    def run():
        for _ in range(PATHS):
            squares = scalar_path(0.053, 0.038, waits, sizes, brownian)[WARM_UP:]
            squares -= squares.mean()
            gamma = np.array([squares[: N - h] @ squares[h:] for h in range(ORDER + 1)])
            solve_toeplitz(gamma[:ORDER], gamma[1:])

    return run


def kernel():
    """One chunk of the paper's cube, with the drawing of the noise, the burn-in and all three lengths."""
    layout = plan(load_spec(SPEC))
    task = Task.of(layout.grid, list(layout.grid.boxes(layout.chunk))[4], range(5))
    best = best_seconds(40, scalar=scalar_node(), lanes=task.run)
    node = best["lanes"] / len(task.nodes["eta"]) * PATHS / len(task.paths)
    print(
        f"{WIDTH} lanes. Per node: scalar {best['scalar'] * 1e3:.1f} ms, kernel {node * 1e3:.2f} ms: "
        f"{best['scalar'] / node:.1f}x"
    )


def paper():
    """The command, start-up included, with compiled kernels on disk and without."""
    scalar, runs = scalar_node(), {"compiled before": [], "compiling too": []}
    node = best_seconds(20, node=scalar)["node"]
    for _ in range(3):
        for name, found in runs.items():
            with tempfile.TemporaryDirectory() as folder:
                cold = {"NUMBA_CACHE_DIR": f"{folder}/cache"} if name == "compiling too" else {}
                found.append(run_watched([*GRIDII, "build", PAPER, f"{folder}/c", "--workers", 2, "--quiet"], **cold))
        node = min(node, best_seconds(10, node=scalar)["node"])
    for name, found in runs.items():
        seconds, _, memory = min(found)
        print(
            f"{name}: {seconds:.1f} s in {memory:.2f} GB; the scalar loop takes {7660 * node:.0f} s: "
            f"{7660 * node / seconds:.1f}x"
        )


def ranges():
    """The command for the default cube's reach from ranges, with its check."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _, memory = run_watched([*GRIDII, "build", PAPER.with_name("ranges.toml"), f"{folder}/c", "--quiet"])
    print(f"From ranges: {seconds:.0f} s in {memory:.2f} GB")
    return seconds


def default():
    """The command, between two builds from ranges, and how far its cube is from the shipped one."""
    before = ranges()
    with tempfile.TemporaryDirectory() as folder:
        command = [*GRIDII, "build", PAPER.with_name("default.toml"), f"{folder}/c", "--workers", 2, "--quiet"]
        seconds, _, memory = run_watched(command)
        cubes = [contents_of(gridii.open_cube(place)) for place in ("default", f"{folder}/c")]
    found = gaps(*([array[:, cube.grid.kept] for array in cube.arrays] for cube in cubes))
    print(
        f"{seconds / 60:.1f} minutes in {memory:.2f} GB. Of {len(found)} nodes, {(found > TOLERANCE).sum()} are beyond "
        f"the tolerance from the shipped cube. The median gap is {np.median(found):.1g}, the largest {found.max():.1g}."
    )
    print(f"Ranges are {2 * seconds / (before + ranges()):.1f}x as fast")


def build(spec, client):
    with tempfile.TemporaryDirectory() as folder:
        gridii.build_cube(spec, f"{folder}/c", client, progress=False)


def scaling():
    """On a running cluster, so that start-up does not flatter the ratios."""

    def spec(etas, paths):
        grid = {"eta": {"start": 0.06, "stop": 0.15, "count": etas}, "phi": {"start": 0.001, "stop": 0.04, "count": 64}}
        return SPEC | {"grid": grid, "paths": paths}

    with connected(workers=2) as client:
        cases = {"base": spec(16, 100), "nodes": spec(160, 100), "paths": spec(16, 1000)}
        best = best_seconds(2, **{name: lambda case=case: build(case, client) for name, case in cases.items()})
    print(f"1,024 nodes and 100 paths: {best['base']:.1f} s")
    print(
        f"10 times the nodes: {best['nodes'] / best['base']:.1f}x the time; the paths: "
        f"{best['paths'] / best['base']:.1f}x"
    )


def workers():
    with connected(workers=1) as one, connected(workers=2) as two:
        best = best_seconds(3, one=lambda: build(SPEC, one), two=lambda: build(SPEC, two))
    print(
        f"The paper's cube: one worker {best['one']:.1f} s, two {best['two']:.1f} s: {best['one'] / best['two']:.2f}x"
    )


def scattered():
    """A user's model with ranges: one worker against two, and the serial steps of a cube with 10⁷ simulations."""
    marks = {}

    def timed_learn(*arguments):
        marks["simulated"] = time.perf_counter()
        return learn(*arguments)

    def seconds(simulations, client, folder, spec):
        start = time.perf_counter()
        with mock.patch.object(pipeline, "learn", timed_learn):
            gridii.build_cube(spec | {"simulations": simulations}, folder, client, progress=False)
        return marks["simulated"] - start, time.perf_counter() - marks["simulated"]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(PAPER.parents[1] / "docs" / "examples"):
        for count in 1, 2:
            with connected(workers=count) as client:
                seconds(10_000, client, f"{folder}/warm{count}", spec_of("gjr"))
                simulating, learning = seconds(64_000, client, f"{folder}/{count}", spec_of("gjr"))
            print(f"GJR, {count} workers: {simulating:.1f} s to simulate, {learning:.1f} s to learn", flush=True)
        # Those paths, over and over, stand in for more: the cost does not depend on their values.
        scatter = Scatter(load_spec(spec_of("gjr") | {"simulations": 10**7}))
        known = contents_of(gridii.open_cube(f"{folder}/2")).arrays
    start = time.perf_counter()
    learn(scatter, lambda numbers: known.rows(np.array(numbers) % len(known.lengths)), lambda share: None)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"Learning from 10⁷ paths: {time.perf_counter() - start:.0f} s, with a peak of {peak:.2f} GB")


def million():
    grid = {"eta": {"start": 0.2, "stop": 1.0, "count": 1000}, "phi": {"start": 0.001, "stop": 0.1, "count": 1000}}
    spec = SPEC | {"grid": grid, "order": 5, "n": [100], "paths": 2}
    code = (
        "import gridii, json, sys; gridii.build_cube(json.loads(sys.argv[1]), sys.argv[2], workers=2, progress=False)"
    )
    with tempfile.TemporaryDirectory() as folder:
        seconds, client, _ = run_watched([sys.executable, "-c", code, json.dumps(spec), f"{folder}/c"])
    print(f"A million nodes: {seconds:.0f} s; client and scheduler peak at {client:.2f} GB")


def tasks():
    """The processor time that client and scheduler, which share this process, spend on one task."""
    with connected(workers=2) as client:
        start = time.process_time()
        for _ in results_in_order(client, abs, ((k, (k,)) for k in range(2000))):
            pass
        print(f"An empty task: {(time.process_time() - start) / 2000 * 1e3:.1f} ms")
        default = tomllib.loads(PAPER.with_name("default.toml").read_text(encoding="utf-8"))
        for name, spec, count in (
            ("paper", SPEC | {"n": [150, 151, 152]}, 9),
            ("default", default | {"n": [*range(100, 107)]}, 1),
        ):
            # The same arrays as the shipped cube's, from cheap paths.
            spec = spec | {"paths": 1000} | ({"driver": SPEC["driver"]} if name == "default" else {})
            start = time.process_time()
            build(spec, client)
            print(
                f"A task of the {name} cube, merged and written: "
                f"{(time.process_time() - start) / (20 * count) * 1e3:.0f} ms"
            )


if __name__ == "__main__":
    run_parts([kernel, paper, default, scaling, workers, million, tasks, ranges, scattered])
