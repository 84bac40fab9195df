"""gridii as a guest in someone's process: threads, the kernel cache, and subclasses."""

import json
import os
import subprocess
import sys

import pytest

import gridii
from gridii.cogarch.models.drivers import DRIVERS, driver_from_dict
from tests.support import QUICK_COMPILING, ROOT

TOGETHER = """
import json, sys, threading, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import gridii

count, shown = int(sys.argv[1]), {}
returns, start = np.random.default_rng(1).standard_t(5, 800) + 0.4, threading.Barrier(count)
warnings.simplefilter("always")
warnings.showwarning = lambda message, *_: shown.setdefault(threading.get_ident(), []).append(str(message))

def estimate(_):
    start.wait()
    fit = gridii.estimate(returns)
    return [fit.params.tolist(), list(fit.warnings), shown.get(threading.get_ident())]

with ThreadPoolExecutor(count) as pool:
    results = list(pool.map(estimate, range(count)))
warnings.warn("later")
print(json.dumps([results, shown[threading.get_ident()][-1]]))
"""
KERNEL = """
from gridii.numerics.jit import jit

@jit
def twice(x):
    return 2 * x

print(twice(21), twice(0.25), sum(twice.stats.cache_hits.values()))
"""


def started(*arguments, cache):
    settings = os.environ | QUICK_COMPILING | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(ROOT)}
    return subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True, env=settings)


@pytest.mark.long
def test_sixteen_threads_and_two_cold_processes_agree_on_estimate_and_warnings(tmp_path):
    processes = [started("-c", TOGETHER, threads, cache=tmp_path) for threads in (16, 1)]
    outputs = [json.loads(process.communicate(timeout=500)[0]) for process in processes]
    outputs.append(json.loads(started("-c", TOGETHER, 16, cache=tmp_path).communicate(timeout=500)[0]))
    results = [result for results, _ in outputs for result in results]
    assert results == [results[-1]] * 33
    assert results[0][1] == results[0][2] != []
    assert {later for _, later in outputs} == {"later"}


def test_only_the_command_line_replaces_the_warning_filters():
    users = [
        path.parent.name for path in (ROOT / "gridii").rglob("*.py") if ".catch_warnings" in path.read_text("utf-8")
    ]
    assert users == ["cli"]


def test_a_damaged_or_full_kernel_cache_costs_only_compiling(tmp_path):
    script, cache = tmp_path / "kernel.py", tmp_path / "cache"
    script.write_text(KERNEL)

    def hits(*before):
        *values, found = started(*before, script, cache=cache).communicate(timeout=200)[0].split()
        assert values == ["42", "0.5"]
        return int(found)

    if os.name == "posix":
        full = "import resource as r, runpy, sys; r.setrlimit(r.RLIMIT_FSIZE, (9, 9)); runpy.run_path(sys.argv[1])"
        assert hits("-B", "-c", full) == 0
    assert hits() == 0
    one, other = (path for path in cache.rglob("*") if path.is_file())
    one.write_bytes(b"")
    other.write_bytes(other.read_bytes().replace(b"\x00\x00\x00\x01", b"\x00\x00\x01\x01"))
    assert [hits(), hits()] == [0, 2]


def test_a_subclass_of_a_driver_replaces_nothing(monkeypatch):
    monkeypatch.setattr("gridii.cogarch.models.drivers.DRIVERS", dict(DRIVERS))

    class Labelled(gridii.VarianceGamma):
        pass

    class Namesake(gridii.VarianceGamma):
        name = "variance-gamma"

    class Heavier(gridii.VarianceGamma):
        def _moment(self, k):
            return k * super()._moment(k)

    assert type(driver_from_dict(Labelled(2.0).to_dict())) is gridii.VarianceGamma
    assert type(driver_from_dict(Heavier(2.0).to_dict())) is Heavier
    with pytest.raises(gridii.GridiiError, match="Heavier"):
        gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, n=500, seed=1), "default", driver=Heavier(2.0))
