"""The test workers take turns at compiling each kernel, so that the others load it from disk."""

import fcntl
from pathlib import Path

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from gridii.numerics.jit import disk_cache


def compile_in_turns(folder: Path) -> None:
    plain = Dispatcher.compile

    def in_turn(kernel, signature):
        if not disk_cache(kernel):
            return plain(kernel, signature)
        with global_compiler_lock, (folder / f"{kernel.py_func.__qualname__}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return plain(kernel, signature)

    Dispatcher.compile = in_turn
