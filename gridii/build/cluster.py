"""Running a long stream of tasks on dask, a few at a time."""

import itertools
import logging
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
import distributed
from distributed.comm import CommClosedError

from gridii._checks import whole
from gridii.build.environment import Environment
from gridii.errors import BuildError, GridiiError, ParameterError

_LOOPBACK = "127.0.0.1"
_TASKS_PER_THREAD = 3
# dask makes its workers hand freed memory straight back to the system. The kernels would then spend a quarter of their
# time faulting the same pages in again.
_LOCAL_SETTINGS = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # The rest is monitoring, which would take its time from the workers' cores.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}
_MOST_RESUBMISSIONS = 3  # each after dask has seen the task outlive its own allowance of workers


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new worker processes from importing the user's script, which would run it again if it has no guard."""
    names = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: names[name] for name in ("__spec__", "__file__") if name in names}
    names.pop("__file__", None)
    names["__spec__"] = None
    try:
        yield
    finally:
        names.update(hidden)


@contextmanager
def connected(client: Any = None, workers: int | None = None) -> Iterator[distributed.Client]:
    """The given client, a client of the scheduler at the given address, or one of a new local cluster."""
    if client is not None and workers is not None:
        raise ParameterError("Give either a cluster or a number of local workers, not both.")
    with ExitStack() as stack:
        if client is None:
            count = dask.system.CPU_COUNT if workers is None else whole("workers", workers)
            stack.enter_context(_main_module_hidden())
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            cluster = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
            if os.name == "posix":  # Ctrl-C then reaches this process alone, which closes the workers in good order
                client.run(os.setpgrp)
        elif isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False, timeout=15))
            except (OSError, ValueError, RuntimeError):
                address = client.rpartition("@")[2]
                raise BuildError(f"No dask scheduler answers at {address}. Start one, or check the address.") from None
        elif not isinstance(client, distributed.Client):
            raise ParameterError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
        if client.status != "running":
            raise BuildError("The dask client is closed. Connect a new one.")
        Environment.here().require_on(client)
        yield client


def results_in_order(
    client: distributed.Client, function: Callable[..., Any], jobs: Iterable[tuple[Any, tuple]]
) -> Generator[tuple[Any, Any], None, None]:
    """For each (tag, arguments) yield (tag, function(*arguments)).

    Only a few tasks for each worker thread exist at a time, so the graph and the client's memory do not grow with the
    number of jobs. With no workers it waits, as a batch queue requires.
    """
    jobs, waiting = iter(jobs), deque[tuple[Any, tuple, Any]]()
    ranks, window, counted_at = itertools.count(), 0, -math.inf

    def submit(arguments: tuple, rank: int) -> Any:
        return client.submit(function, *arguments, pure=False, priority=-rank)

    def top_up() -> None:
        nonlocal window, counted_at
        if time.monotonic() - counted_at > 2:  # workers come and go
            window, counted_at = max(sum(client.nthreads().values()) * _TASKS_PER_THREAD, 8), time.monotonic()
        while len(waiting) < window and (job := next(jobs, None)) is not None:
            waiting.append((*job, submit(job[1], next(ranks))))

    try:
        top_up()
        while waiting:
            tag, arguments, future = waiting[0]
            for attempt in range(_MOST_RESUBMISSIONS + 1):
                try:
                    result = future.result()
                    break
                except distributed.KilledWorker:
                    if attempt == _MOST_RESUBMISSIONS:
                        raise
                    future = submit(arguments, 0)
            waiting.popleft()
            top_up()
            yield tag, result
    except GridiiError:
        raise
    except (distributed.CancelledError, CommClosedError, distributed.client.ClosedClientError):
        raise BuildError("The connection to the dask scheduler was lost. Run the same command again.") from None
    except Exception as error:
        raise BuildError(
            f"A task failed on the cluster with {type(error).__name__}: {error}. Check the workers' logs, their memory "
            "and that each has gridii, then run the same command again."
        ) from error
    finally:
        with suppress(Exception):
            client.cancel([future for *_, future in waiting])
