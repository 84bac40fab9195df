"""The builder's kernel against that of another commit, side by side on one core.

Usage: bench_commit.py COMMIT [CUBE ...]
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 20
# Each side has its own process, as numba confuses named tuples that share a name. It times one task for each line read.
TIMER = """
import importlib, os, sys, time
tasks = importlib.import_module("gridii.builder.tasks" if os.path.isdir("gridii/builder") else "gridii.build.tasks")
Task, plan = tasks.Task, tasks.plan
layout, _ = plan(sys.argv[1], None, None)
task = Task.of(layout.grid, list(layout.grid.boxes(layout.chunk))[4], range(5))
for _ in sys.stdin:
    start = time.perf_counter()
    task.run()
    print(time.perf_counter() - start, flush=True)
"""
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}  # as the workers do


def best_seconds(checkouts, cube):
    command = [sys.executable, "-c", TIMER, ROOT / "store" / f"{cube}.toml"]
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": os.environ | KEEP_MEMORY}

    def seconds(timer):
        print(file=timer.stdin, flush=True)
        return float(timer.stdout.readline())

    with ExitStack() as stack:
        timers = [stack.enter_context(subprocess.Popen(command, cwd=folder, **options)) for folder in checkouts]
        rounds = [[seconds(timer) for timer in timers] for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def main(commit, *cubes):
    archive = subprocess.run(["git", "archive", commit, "gridii"], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for cube in cubes or ("paper", "default"):
            theirs, ours = best_seconds([folder, ROOT], cube)
            print(f"{cube}: {theirs * 1e3:.0f} ms at {commit}, {ours * 1e3:.0f} ms here: {theirs / ours:.2f}x as fast")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
