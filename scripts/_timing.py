"""Timing for the benchmarks. Shared cores vary twofold, so rivals take turns and each keeps its best run."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def best_seconds(rounds, **rivals):
    """The shortest time of each function, after one run to warm up."""
    best = dict.fromkeys(rivals, float("inf"))
    for turn in range(rounds + 1):
        for name, function in rivals.items():
            start = time.perf_counter()
            function()
            if turn:
                best[name] = min(best[name], time.perf_counter() - start)
    return best


def run_watched(command, **environment):
    """Seconds, the peak memory of the process in GB, and that of the process with all its children."""
    import psutil

    start, own, whole = time.perf_counter(), 0, 0
    process = psutil.Popen(
        list(map(str, command)), env=os.environ | environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while True:
        try:
            sizes = [member.memory_info().rss for member in (process, *process.children(recursive=True))]
            own, whole = max(own, sizes[0]), max(whole, sum(sizes))
            code = process.wait(0.1)
        except (psutil.TimeoutExpired, psutil.NoSuchProcess):
            continue
        if code:
            sys.exit(f"{command} failed")
        return time.perf_counter() - start, own / 1e9, whole / 1e9


def first_and_later_seconds(command, *peers, rounds=3):
    """The shortest time of a command with no compiled kernels on disk, of the run that follows it, and of each peer."""
    times = []
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            times.append([_seconds(own, NUMBA_CACHE_DIR=folder) for own in (command, command, *peers)])
    return list(map(min, zip(*times, strict=True)))


def _seconds(command, **environment):
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - start


def machine():
    from gridii.numerics.jit import CPU_FEATURES

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    return f"{name}, {os.cpu_count()} cores, AVX-512: {'+avx512f' in CPU_FEATURES}"


def run_parts(parts):
    """Run the parts named on the command line, or all of them."""
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"Unknown parts {sorted(unknown)}. The parts are {list(known)}.")
    # A user's packages have their bytecode. Without it, each new process would be timed compiling its imports.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(machine())
    for name in sys.argv[1:] or known:
        print(f"\n## {name}", flush=True)
        known[name]()


GRIDII = [sys.executable, "-m", "gridii"]
