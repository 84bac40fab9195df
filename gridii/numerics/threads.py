"""Sharing independent work among a machine's cores. Kernels release the interpreter's lock, so threads will do."""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from numba import config

_MOST_THREADS = 4  # the Python between the kernels runs in one thread at a time

Item = TypeVar("Item")
Result = TypeVar("Result")


def spare_cores() -> int:
    """Count the cores that may work beside the caller's, of those that ``NUMBA_NUM_THREADS`` allows.

    A caller outside the main thread has none. It is taken for a worker of a pool, such as dask's, that fills the cores.
    """
    if threading.current_thread() is not threading.main_thread():
        return 0
    return int(vars(config)["NUMBA_NUM_THREADS"]) - 1


def map_in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
    """Yield the function's value for each item, in their order. An error, or closing, drops those not yet begun."""
    threads = min(1 + spare_cores(), _MOST_THREADS)
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(function, items)
