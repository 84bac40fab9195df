import gc
import json
import os
import subprocess
import sys
import threading
import time

import numba
import psutil
import pytest

from gridii.cli import compiling
from gridii.numerics.jit import disk_cache, jit
from tests.support import GRIDII, QUICK_COMPILING, run, simulated_bars

# Prints each kernel that the second process or a forecast calls, with its types. Other types would be another kernel.
LATER_KERNELS = """
import gc, json, sys, warnings, numba, gridii
from gridii.cli.compiling import compile_later_kernels

warnings.simplefilter("ignore")
if sys.argv[2] == "helper":
    compile_later_kernels()
else:
    gridii.estimate(gridii.read_prices(sys.argv[1]), model="two-factor", clock="market").forecast()
kernels = [found for found in gc.get_objects() if type(found) is numba.core.registry.CPUDispatcher]
print(json.dumps([[kernel.__name__, str(types)] for kernel in kernels for types in kernel.signatures]))
"""


def test_the_second_process_compiles_just_what_a_forecast_then_needs(tmp_path):
    simulated_bars(800)[["high", "low", "close"]].to_csv(tmp_path / "prices.csv")
    command = [sys.executable, "-c", LATER_KERNELS, tmp_path / "prices.csv"]
    runs = "command", "helper"  # in this order the second compiles no kernel, which would list those that it calls
    by_command, by_helper = (json.loads(subprocess.check_output([*command, who])) for who in runs)
    assert {"evaluate", "moving_levels", "_scores"} < {name for name, _ in by_helper}
    assert [kernel for kernel in by_helper if kernel not in by_command] == []


@pytest.mark.long
def test_a_first_forecast_says_why_it_is_slow_and_a_later_one_compiles_nothing(tmp_path):
    simulated_bars(800)[["high", "low", "close"]].to_csv(tmp_path / "prices.csv")
    settings = os.environ | QUICK_COMPILING | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    first, later = (run("forecast", tmp_path / "prices.csv", "--json", env=settings) for _ in range(2))
    assert (first.returncode, first.stdout) == (0, later.stdout)
    assert first.stderr.count("Compiling for this processor") == 1
    assert later.stderr.splitlines() == [line for line in first.stderr.splitlines() if "Compiling" not in line]


@pytest.mark.parametrize(
    ("quiet", "writable", "expected"),
    [(False, True, "Later runs"), (False, False, "NUMBA_CACHE_DIR"), (True, True, "")],
)
def test_the_note_comes_once_and_garbage_is_collected_afterwards(quiet, writable, expected, capsys, monkeypatch):
    if not writable:
        monkeypatch.setattr(compiling, "disk_cache", lambda kernel: None)
    with compiling.compiling(quiet, two_factors=False):
        assert numba.njit(lambda x: x)(1) == numba.njit(lambda x: -x)(-1)
    said = capsys.readouterr().err.splitlines()
    assert [expected in line for line in said] == [True] * (not quiet)
    assert gc.isenabled()


def test_a_kernel_waits_for_another_process_only_while_that_lives(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @jit
    def twice(x):
        return 2 * x

    other = threading.Thread(target=time.sleep, args=[0.3])
    answers = []
    disk_cache(twice).is_coming = lambda: answers.append(other.is_alive()) or answers[-1]
    other.start()
    assert not disk_cache(twice).has_files()
    assert twice(21) == 42
    assert answers[-1] is False
    assert disk_cache(twice).has_files()


@pytest.mark.skipif(sys.platform != "linux" or not compiling.spare_cores(), reason="it needs a forked helper")
def test_a_terminated_command_leaves_no_compiling_process(tmp_path):
    simulated_bars(800).to_csv(tmp_path / "prices.csv")
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    with psutil.Popen([*GRIDII, "forecast", tmp_path / "prices.csv"], env=settings) as command:
        while not (helpers := command.children()):
            assert command.poll() is None
            time.sleep(0.02)
        command.terminate()
    while helpers[0].is_running() and helpers[0].status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.02)
    assert not list((tmp_path / "kernels").rglob("tails.*"))  # the last kernel, which it would have gone on to
