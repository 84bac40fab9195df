"""A command's first run, which compiles its kernels: a note says so, and a second process takes half of the work.

That process hands its kernels over through the disk cache. The command waits for the largest alone, and compiles
for itself whatever it does not find there.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.process import BaseProcess
from typing import Any

from numba.core import event

from gridii.cli.output import note
from gridii.engine.lookup.cube_likelihood import CubeLikelihood, evaluate
from gridii.numerics.jit import disk_cache
from gridii.numerics.threads import spare_cores


class _CompileListener(event.Listener):
    """Watches numba's compiler, to note its first start and to pause the garbage collector, which slows it."""

    def __init__(self, notice: str | None) -> None:
        self._notice = notice
        self._depth = 0  # a kernel's helpers are compiled within it

    def on_start(self, _: Any) -> None:
        if self._notice:
            note(self._notice)
            self._notice = None
        self._depth += 1
        gc.disable()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            gc.freeze()  # or the compiler's millions of objects are searched later, and again at the exit
            gc.enable()


def _notice() -> str:
    if disk_cache(evaluate):
        return "Compiling for this processor, which takes some seconds. Later runs start faster."
    return "Compiling for this processor, on every run: no folder is writable. Set NUMBA_CACHE_DIR to one that is."


def _end_with_the_command() -> None:
    """Wait for the command's end, which a signal may bring without a chance to stop this process."""
    if command := multiprocessing.parent_process():
        command.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _run_helper() -> None:
    """Do the second process's share, in silence."""
    gc.disable()
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    with suppress(BaseException):  # the command meets the same fault or interrupt, and reports it
        compile_later_kernels()


def _start_helper() -> BaseProcess | None:
    """Start the second process, if there is work for it and a core to do it on."""
    cache = disk_cache(evaluate)
    if cache is None or cache.has_files() or not spare_cores():
        return None
    can_fork = sys.platform == "linux" and threading.active_count() == 1  # which saves importing everything again
    context: Any = multiprocessing.get_context("fork" if can_fork else "spawn")
    helper = context.Process(target=_run_helper, daemon=True)
    try:
        helper.start()
    except OSError:
        return None
    cache.is_coming = helper.is_alive
    return helper


@contextmanager
def compiling(quiet: bool, two_factors: bool) -> Iterator[None]:
    """Run a command with a note if it compiles, and with the second process if it fits ``two_factors``."""
    helper = _start_helper() if two_factors else None
    try:
        with event.install_listener("numba:compile", _CompileListener(None if quiet else _notice())):
            yield
    finally:
        if helper:
            helper.kill()
            helper.join()


def compile_later_kernels() -> None:
    """Call the kernels that a two-factor forecast needs after its filter is fitted, on made-up numbers."""
    import numpy as np

    from gridii.cogarch.estimator import opened
    from gridii.cogarch.statistics.two_factor_garch import TwoFactorGarch
    from gridii.engine.lookup.cube_likelihood import table_of
    from gridii.markets.series.proxy import VarianceProxy
    from gridii.markets.series.sample import Sample
    from gridii.markets.series.screening import diagnose

    cube = opened("two-factor")
    n = cube.grid.spec.n[0]
    table = table_of(cube, n, fixed={"C": 1.0})
    CubeLikelihood(table, np.zeros(2), n).residuals(table.box.T.copy())

    returns = np.sin(np.arange(n))
    lengths = np.ones(n)
    diagnose(returns)
    statistic = TwoFactorGarch()
    fitted = statistic.fit(returns)  # whose kernels the command has compiled by now
    statistic.recursion(fitted).weighted_mean(returns, 0.0, lengths)
    VarianceProxy("range", power=1, factor=1.0, typical=1.0)(Sample(returns), returns, lengths, None)
    statistic.driven_by(returns, returns**2, fitted)
