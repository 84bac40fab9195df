"""Running work on dask: starting or reaching a cluster, checking its workers, and taking results from it in order."""

import logging
import os
import pickle
import platform
import re
import signal
import sys
import threading
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from typing import Any, NamedTuple
from unittest.mock import patch

import cloudpickle
import dask
import distributed
import numpy as np
from distributed.comm import CommClosedError, get_address_host

from gridii._addresses import public_address
from gridii._checks import whole
from gridii._progress import show_wait
from gridii._version import __version__
from gridii.engine.builder.tasks import ENGINE
from gridii.errors import BuildError, GridiiError, ParameterError

_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
_LOCAL_SETTINGS = {
    # dask makes its workers hand freed memory straight back to the system. The kernels would then spend a quarter of
    # their time faulting the same pages in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # The rest is monitoring, which would take its time from the workers' cores.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}
_ANSWER_SECONDS = 5.0  # that the scheduler may take to answer. A worker has twice as long
_RECOUNT_SECONDS = 2.0  # between counts of the workers, which come and go
_TICK = 0.25  # seconds between looks at a task that keeps the stream waiting
_LEAST_PATIENCE = 5.0  # seconds before a task counts as stalled
_RECENT_SECONDS = 20.0
_MOST_RESUBMISSIONS = 3  # of a task, each after it has outlived dask's own allowance of workers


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
        with _explained(client):
            _check_cluster(client)
        yield client


@contextmanager
def _local_client(workers: int) -> Iterator[distributed.Client]:
    """A client of a new cluster of single-threaded processes, which listens on this machine only."""
    opened = ExitStack()
    # Workers would import the user's script, and so run it again if it has no guard.
    script_hidden = patch.multiple(sys.modules["__main__"], __spec__=None, __file__=None, create=True)
    with script_hidden, dask.config.set(_LOCAL_SETTINGS), patch.dict(os.environ):  # dask leaves its variables set
        try:
            with _interrupts_deferred():
                options = {"threads_per_worker": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL, **_LOOPBACK}
                cluster = opened.enter_context(distributed.LocalCluster(n_workers=workers, **options))
                client = opened.enter_context(distributed.Client(cluster, set_as_default=False))
                if os.name == "posix":  # a terminal's signals then reach this process alone, which closes the workers
                    client.run(os.setpgrp)
            yield client
        finally:
            with _interrupts_deferred():
                opened.close()


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold back Ctrl-C until the end, since dask cannot close a cluster that is half started or half closed.

    Threads and processes that start meanwhile inherit the blocked signal, so the workers never see it.
    """
    caught: list[int] = []
    with ExitStack() as undo:
        if os.name == "posix" and threading.current_thread() is threading.main_thread():
            resource_tracker.ensure_running()  # which would unblock it, when the first worker starts
            for number in signal.SIGINT, signal.SIGTERM:
                if callable(signal.getsignal(number)):
                    undo.callback(signal.signal, number, signal.signal(number, lambda got, _: caught.append(got)))
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
        yield
    if caught:
        signal.raise_signal(caught[0])


def _client_of(address: str) -> distributed.Client:
    """Connect to a scheduler. The address is checked first: a client that fails on it hangs when it is collected."""
    scheme = "" if ":/" in address else "tcp://"  # which dask takes by default
    shown = public_address(scheme + address).removeprefix(scheme)
    host = None
    # Only a web socket can use a login or a query. Elsewhere dask would look them up as a part of the host's name.
    if shown == address or shown.startswith(("ws://", "wss://")):
        with suppress(ValueError, TypeError, ImportError, RuntimeError):
            host = get_address_host(address)
    if host is None:
        raise BuildError(f"{shown} is not the address of a dask scheduler. The form is tcp://HOST:PORT, with no login.")
    if shown.startswith(("tls://", "wss://")) and not _has_certificates():
        settings = "distributed.comm.tls.ca-file, client.cert and client.key in dask's configuration"
        raise BuildError(f"{shown} needs TLS, and dask has no usable certificates: {settings} name their files.")
    with suppress(OSError, ValueError, RuntimeError):  # whose text may hold the whole address
        return distributed.Client(address, set_as_default=False, timeout=15)
    raise BuildError(f"No dask scheduler answers at {shown}. Start one, or check the address.")


def _has_certificates() -> bool:
    with suppress(OSError):
        loader = dask.config.get("distributed.client.security-loader", None)
        return bool(loader or distributed.Security().get_connection_args("client")["ssl_context"])
    return False


def _hush_lost_link(client: distributed.Client) -> None:
    """Keep dask's tracebacks of a lost link from burying gridii's message. They may come as the client is closed."""

    def is_other(record: logging.LogRecord) -> bool:
        return not re.search("reconnect|Client->Scheduler", logging.Formatter().format(record))

    for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
        log.addFilter(is_other)
        weakref.finalize(client, log.removeFilter, is_other)


@contextmanager
def _explained(client: distributed.Client) -> Iterator[None]:
    """Turn a failure of the cluster into a ``BuildError``."""
    try:
        yield
    except GridiiError:
        raise
    except Exception as error:
        if client.status != "running" or isinstance(error, distributed.CancelledError | CommClosedError):
            raise BuildError("The connection to the dask scheduler was lost. Run the same command again.") from None
        if isinstance(error, ImportError | AttributeError):
            _check_cluster(client)  # which names a worker with another gridii
        remedy = "Check the workers' logs, their memory and that each has gridii, then run the same command again"
        raise BuildError(f"The work failed on the cluster with {type(error).__name__}: {error}. {remedy}.") from error


def environment() -> dict[str, Any]:
    """What decides a process's numbers: its versions, and a draw from NumPy's random stream."""
    draw = np.random.Generator(np.random.PCG64(np.random.SeedSequence(1, spawn_key=(2, 3)))).random()
    numpy = f"{np.__version__.partition('.')[0]} with the random stream {draw}"
    return {"Python": _minor(platform.python_version()), "gridii": __version__, "engine": ENGINE, "NumPy": numpy}


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


def _require_same(ours: dict[str, Any], others: dict[str, Any]) -> None:
    """Refuse the first process that differs. ``others`` maps each to its environment, or to its error in giving one."""
    for who, theirs in others.items():
        objection = None
        if isinstance(theirs, ImportError | AttributeError):
            objection = f"lacks the client's gridii {ours['gridii']} ({theirs})"
        elif isinstance(theirs, dict) and (name := next((key for key in theirs if theirs[key] != ours[key]), None)):
            objection = f"has {name} {theirs[name]}, and the client has {ours[name]}"
        if objection:  # a worker that is lost just now is none
            raise BuildError(f"The cluster cannot do this: {who} {objection}. Install the same versions everywhere.")


def _check_cluster(client: distributed.Client) -> None:
    """Check the workers and the scheduler. Python's versions come first: code from another can crash a process."""
    with suppress(TimeoutError):  # a worker is frozen. Each task checks its worker too
        found = client.sync(client.get_versions, callback_timeout=2 * _ANSWER_SECONDS)
        hosts = {"the scheduler": found["scheduler"]} | {f"the worker {at}": v for at, v in found["workers"].items()}
        _require_same(environment(), {who: {"Python": _minor(v["host"]["python"])} for who, v in hosts.items()})
        question = f"__import__('importlib').import_module({__name__!r}).environment()"  # text needs no unpickling
        answers = client.run(eval, question, {}, on_error="return", callback_timeout=2 * _ANSWER_SECONDS)
        _require_same(environment(), {f"the worker {at}": answer for at, answer in answers.items()})


def _run_checked(clients: dict[str, Any], work: bytes, shared: dict[str, Any]) -> Any:
    """On a worker: do the pickled work, if the client's environment is its own."""
    _require_same(clients, {f"a worker on {platform.node()}": environment()})
    return pickle.loads(work)(**shared)


def results_in_order(
    client: distributed.Client, function: Callable[..., Any], jobs: Iterable[tuple[Any, tuple]], **shared: Any
) -> Generator[tuple[Any, Any], None, None]:
    """Run jobs on the cluster, and yield their results in the jobs' order.

    A job (tag, arguments) gives (tag, function(*arguments, **shared)). Only ``shared`` may hold futures. With no
    workers it waits, as a batch queue requires. A failure of the cluster is raised as a ``BuildError``.
    """
    works = ((tag, cloudpickle.dumps(partial(function, *arguments))) for tag, arguments in jobs)
    with _explained(client):
        yield from _Stream(client, (_Job(tag, work, rank, []) for rank, (tag, work) in enumerate(works)), shared)


def scattered(client: distributed.Client, value: Any) -> distributed.Future:
    """Send a large value to the cluster once, to be a shared argument of ``results_in_order``."""
    with _explained(client):
        if not client.nthreads():  # scatter gives up after two seconds, and only a task wakes an adaptive cluster
            list(results_in_order(client, int, [(None, ())]))
        return client.scatter(value, hash=False)


class _Job(NamedTuple):
    """One call in a stream: the caller's tag, the pickled call, its place in the order, and its copies on dask."""

    tag: Any
    work: bytes
    rank: int
    futures: list[distributed.Future]


class _Stream:
    """Keeps a window of jobs on the cluster, and outlasts workers that die or freeze by submitting theirs again.

    A result stays on its worker until its turn, so the client holds one at a time. ``distributed.as_completed`` would
    neither keep the order, on which a cube's last digits depend, nor notice a frozen worker.
    """

    def __init__(self, client: distributed.Client, jobs: Iterator[_Job], shared: dict[str, Any]) -> None:
        self._client = client
        self._jobs = jobs
        run = pickle.dumps(partial(_run_checked, environment()))
        self._names = {"loads": pickle.loads, "run": run, "shared": shared}
        self._window: deque[_Job] = deque()
        self._finished_at: deque[float] = deque()
        self._threads: dict[str, int] = {}  # of each worker
        self._counted_at = float("-inf")
        self._hindrance = ""  # why no result can be expected just now
        self._longest_wait = 0.0  # for a result. It is 0 until the stream has seen how long a task takes

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        overtaken: list[distributed.Future] = []  # kept, so that dask sends their worker nothing more
        try:
            self._top_up()
            while self._window:
                result = self._result_of(self._window[0])
                show_wait("")
                job = self._window.popleft()
                overtaken = [future for future in overtaken + job.futures if not future.done()]
                self._finished_at.append(time.monotonic())
                self._top_up()
                yield job.tag, result
        finally:
            with suppress(Exception):
                self._client.cancel(overtaken + [future for job in self._window for future in job.futures])

    def _submit(self, job: _Job, workers: list[str] | None = None) -> None:
        """Submit a job or a further copy of it, by preference to ``workers``. Earlier jobs run first.

        A worker that cannot unpickle a task drops out without a word. So a task names only the standard library, and
        gridii's part travels as bytes.
        """
        options = {"key": f"gridii-{uuid.uuid4().hex}", "workers": workers, "allow_other_workers": bool(workers)}
        names = self._names | {"work": job.work}
        new = self._client.submit(eval, "loads(run)(work, shared)", names, priority=-job.rank, **options)
        job.futures[:] = [*(future for future in job.futures if not future.done()), new]

    def _top_up(self) -> None:
        """Count the workers if that is due, and submit further jobs until the window is full.

        dask sizes an adaptive cluster to clear the tasks that it sees in 5 s. Besides a fixed number, the window
        therefore holds as many as were finished in the last 20 s, which asks for four times the workers there are.
        """
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            try:
                self._threads = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
                self._hindrance = "" if self._threads else "waiting for workers"
            except OSError:  # the last count stands, until dask gives the link up
                if self._client.status != "running":
                    raise
                self._hindrance = "the scheduler does not answer"
            self._counted_at = time.monotonic()
        while self._finished_at and time.monotonic() - self._finished_at[0] > _RECENT_SECONDS:
            self._finished_at.popleft()
        size = max(128, 8 * sum(self._threads.values())) + len(self._finished_at)
        while len(self._window) < size and (job := next(self._jobs, None)):
            self._window.append(job)
            self._submit(job)

    def _result_of(self, job: _Job) -> Any:
        """Wait for any copy of a job, and fetch its result.

        It has stalled once it takes three times as long as any before it, and again each time that doubles.
        """
        waited, stalls, losses = 0.0, 0, 0
        while True:
            start = time.monotonic()
            patience = max(_LEAST_PATIENCE, 3 * self._longest_wait) * 2**stalls
            future = next((copy for copy in job.futures[::-1] if copy.done()), job.futures[-1])
            try:
                future.exception(_TICK)
                result = future.result(patience)
                if future is job.futures[0]:  # no copy overtook it
                    self._longest_wait = max(self._longest_wait, waited + time.monotonic() - start)
                return result
            except TimeoutError:
                if future.status == "error" and isinstance(future.exception(), TimeoutError):  # the task's own
                    raise
            except distributed.KilledWorker:
                if (losses := losses + 1) > _MOST_RESUBMISSIONS:
                    raise
                self._submit(job)
            self._top_up()
            show_wait(self._hindrance)
            if not self._hindrance:  # the wait for a worker does not count: a batch queue may take hours
                waited += time.monotonic() - start
            if not self._longest_wait and any(other.futures[0].done() for other in self._window):
                self._longest_wait = waited
            elif self._longest_wait and waited > patience:
                stalls += 1
                with suppress(OSError):  # it is the link that has stalled, which the next count finds out
                    self._copy_elsewhere(job, self._client.has_what() if future.done() else self._client.processing())

    def _copy_elsewhere(self, stalled: _Job, keys_of: dict[str, Any]) -> None:
        """Give the other workers all that a stalled job's worker has. Whichever copy ends first is used."""
        stuck = [worker for worker, keys in keys_of.items() if any(future.key in keys for future in stalled.futures)]
        held = {key for worker in stuck for key in keys_of[worker]}
        if others := [worker for worker in self._threads if worker not in stuck]:
            for job in self._window:
                if job.futures[-1].key in held:
                    self._submit(job, others)
