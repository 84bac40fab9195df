"""Reaching a dask cluster, and explaining its failures."""

import logging
import os
import signal
import sys
import threading
import traceback
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any

import dask
import distributed
from distributed.comm import CommClosedError, parse_address
from distributed.comm.registry import get_backend

from gridii._addresses import public_address
from gridii._checks import whole
from gridii.engine.builder.environment import Environment
from gridii.engine.builder.stream import Stream
from gridii.errors import BuildError, GridiiError, ParameterError

_LOOPBACK = "127.0.0.1"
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
_hushed: weakref.WeakSet[distributed.Client] = weakref.WeakSet()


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
def _environment_kept() -> Iterator[None]:
    """Restore the environment variables that dask sets here, and leaves set, to pass them to new workers."""
    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED", "__DASK_PARENT_PID"]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold back Ctrl-C until the end, since dask cannot close a cluster that is half started or half closed.

    Threads and processes that start meanwhile inherit the blocked signal, so the workers never see it.
    """
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # which would unblock it, when the first worker starts
    caught: list[int] = []
    stopping = [number for number in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in stopping}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    for first in caught[:1]:
        signal.raise_signal(first)


@contextmanager
def _local_client(workers: int) -> Iterator[distributed.Client]:
    """A client of a new cluster of single-threaded processes, which listens on this machine only."""
    opened = ExitStack()
    with _main_module_hidden(), dask.config.set(_LOCAL_SETTINGS), _environment_kept():
        try:
            with _interrupts_deferred():
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host=_LOOPBACK,
                    dashboard_address=f"{_LOOPBACK}:0",
                    worker_dashboard_address=f"{_LOOPBACK}:0",
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
                client = opened.enter_context(distributed.Client(opened.enter_context(cluster), set_as_default=False))
                if os.name == "posix":  # a terminal's signals then reach this process alone, which closes the workers
                    client.run(os.setpgrp)
            yield client
        finally:
            with _interrupts_deferred():
                opened.close()


def _require_certificates(shown: str) -> None:
    """Refuse a TLS address if dask has no certificates for it."""
    try:
        if dask.config.get("distributed.client.security-loader", None):
            return
        if distributed.Security().get_connection_args("client")["ssl_context"]:
            return
    except OSError:
        pass
    raise BuildError(
        f"{shown} needs TLS, and dask has no usable certificates: distributed.comm.tls.ca-file, client.cert and "
        "client.key in dask's configuration name their files."
    )


def _is_dask_address(address: str) -> bool:
    try:
        scheme, place = parse_address(address)
        backend = get_backend(scheme)
        backend.get_connector()
        backend.get_address_host(place)
    except (ValueError, TypeError, ImportError, RuntimeError):
        return False
    return True


def _client_of(address: str) -> distributed.Client:
    """Connect to the scheduler at an address.

    The address is checked first: a client that fails on it hangs for half a minute when it is collected.
    """
    scheme = "" if ":/" in address else "tcp://"  # which dask takes by default
    shown = public_address(scheme + address).removeprefix(scheme)
    # Only a web socket can use a login or a query. Elsewhere dask would look them up as a part of the host's name.
    has_stray_parts = shown != address and not shown.startswith(("ws://", "wss://"))
    if has_stray_parts or not _is_dask_address(address):
        raise BuildError(f"{shown} is not the address of a dask scheduler. The form is tcp://HOST:PORT, with no login.")
    if shown.startswith(("tls://", "wss://")):
        _require_certificates(shown)
    with suppress(OSError, ValueError, RuntimeError):  # whose text may hold the whole address
        return distributed.Client(address, set_as_default=False, timeout=15)
    raise BuildError(f"No dask scheduler answers at {shown}. Start one, or check the address.")


def _lost_link() -> BuildError:
    return BuildError("The connection to the dask scheduler was lost. Run the same command again.")


@contextmanager
def _link_explained() -> Iterator[None]:
    """Turn the failure of a call to the scheduler into a ``BuildError``."""
    try:
        yield
    except (OSError, distributed.CancelledError):
        raise _lost_link() from None


def _is_not_of_lost_link(record: logging.LogRecord) -> bool:
    """A filter that drops dask's reports of a client's lost link, and of its attempts to connect again."""
    frames = traceback.walk_tb(record.exc_info[2]) if record.exc_info else ()
    functions = {record.funcName, *(frame.f_code.co_name for frame, _ in frames)}
    return "_reconnect" not in functions and "Client->Scheduler" not in record.getMessage()


def _hush_lost_link(client: distributed.Client) -> None:
    """Keep dask's traceback of a lost link from burying gridii's message.

    It lasts as long as the client, since dask logs the traceback when that is closed, which its owner may do later.
    """
    if client not in _hushed:
        _hushed.add(client)
        hush = partial(_is_not_of_lost_link)  # an object of its own, so that each client removes only its filter
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(hush)
            weakref.finalize(client, log.removeFilter, hush)


@contextmanager
def connected(client: Any = None, workers: int | None = None) -> Iterator[distributed.Client]:
    """Give a client whose cluster would compute the same numbers as this process.

    It is ``client`` itself, a client of the scheduler at that address, or without either one of a new local cluster of
    ``workers`` processes. What is opened here is closed on exit.
    """
    if client is not None and workers is not None:
        raise ParameterError("Give either a cluster or a number of local workers, not both.")
    with ExitStack() as stack:
        if client is None:
            count = dask.system.CPU_COUNT if workers is None else whole("workers", workers)
            client = stack.enter_context(_local_client(count))
        elif isinstance(client, str):
            client = stack.enter_context(_client_of(client))
        elif not isinstance(client, distributed.Client):
            raise ParameterError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
        if client.status != "running":
            raise BuildError("The dask client is closed. Connect a new one.")
        _hush_lost_link(client)
        with _link_explained():
            Environment.here().require_on(client)
        yield client


def results_in_order(
    client: distributed.Client, function: Callable[..., Any], jobs: Iterable[tuple[Any, tuple]], **shared: Any
) -> Generator[tuple[Any, Any], None, None]:
    """Run jobs on the cluster, and yield their results in the jobs' order.

    A job (tag, arguments) gives (tag, function(*arguments, **shared)). Only ``shared`` may hold futures. With no
    workers it waits, as a batch queue requires. A failure of the cluster is raised as a ``BuildError``.
    """
    stream = Stream(client, function, jobs, shared)
    try:
        yield from stream
    except GridiiError:
        raise
    except Exception as error:
        if client.status != "running" or isinstance(error, distributed.CancelledError | CommClosedError):
            raise _lost_link() from None
        if isinstance(error, ImportError):
            Environment.here().require_on(client)  # which names the worker
        raise BuildError(
            f"A task failed on the cluster with {type(error).__name__}: {error}. Check the workers' logs, their memory "
            "and that each has gridii, then run the same command again."
        ) from error
    finally:
        with suppress(Exception):
            stream.cancel()


def scattered(client: distributed.Client, value: Any) -> distributed.Future:
    """Send a large value to the cluster once, to be a shared argument of ``results_in_order``."""
    with _link_explained():
        if not client.nthreads():  # scatter gives up after two seconds, and only a task wakes an adaptive cluster
            list(results_in_order(client, int, [(None, ())]))
        return client.scatter(value, hash=False)
