"""Reaching a dask cluster, and explaining its failures."""

import logging
import os
import pickle
import platform
import signal
import sys
import threading
import time
import traceback
import uuid
import weakref
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.metadata import version
from multiprocessing import resource_tracker
from typing import Any

import cloudpickle
import dask
import distributed
import numpy as np
from distributed.comm import CommClosedError, parse_address
from distributed.comm.registry import get_backend

from gridii import _version
from gridii._addresses import public_address
from gridii._checks import whole
from gridii._progress import show_wait
from gridii.errors import BuildError, GridiiError, ParameterError

# Raised whenever a change to the noise, the kernel or a statistic changes a cube's numbers beyond rounding.
ENGINE = 1
_ANSWER_SECONDS = 10.0  # how long a worker may take to report
# What a worker is asked, as source text, which needs no unpickling. Any release of gridii can answer the first.
_QUESTIONS = (
    "{'gridii': __import__('gridii').__version__}",
    f"__import__('importlib').import_module({__name__!r}).Environment.here().report",
)


@cache
def library_versions() -> dict[str, str]:
    """The versions that a cube records as having built it."""
    libraries = {name: version(name) for name in ("numpy", "numba", "zarr")}
    return {"gridii": _version.__version__, "python": platform.python_version(), **libraries}


def _major(version: str) -> str:
    return version.partition(".")[0]


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


@dataclass(frozen=True)
class Environment:
    """What decides a process's numbers: its versions, its engine, and a few draws of NumPy's random stream."""

    report: dict[str, Any]

    @classmethod
    def here(cls) -> "Environment":
        """The environment of the process that calls it."""
        import gridii

        stream = np.random.Generator(np.random.PCG64(np.random.SeedSequence(1, spawn_key=(2, 3))))
        versions = {"python": platform.python_version(), "gridii": gridii.__version__, "numpy": np.__version__}
        return cls(versions | {"engine": ENGINE, "draws": stream.random(4).tolist()})

    def _objection(self, other: dict[str, Any] | Exception) -> str | None:
        """Say why another process cannot do this one's work, as a clause without its subject, or return None.

        ``other`` is all or part of its report, or the error that it raised when asked for one.
        """
        ours = self.report
        if isinstance(other, ModuleNotFoundError):
            module = other.name or "gridii"
            if module.startswith("gridii."):
                return f"has another version of gridii than the client's {ours['gridii']}: it lacks {module}"
            return f"has no {module.partition('.')[0]} installed"
        if isinstance(other, Exception):  # a worker that is lost just now is no objection
            return f"cannot import gridii ({other})" if isinstance(other, ImportError) else None
        theirs = ours | other
        if _minor(theirs["python"]) != _minor(ours["python"]):
            return f"has Python {theirs['python']}, and the client has {ours['python']}"
        if theirs["gridii"] != ours["gridii"]:
            return f"has gridii {theirs['gridii']}, and the client has {ours['gridii']}"
        if theirs["engine"] != ours["engine"]:
            return f"has a gridii that gives other numbers: engine {theirs['engine']}, not {ours['engine']}"
        if _major(theirs["numpy"]) != _major(ours["numpy"]) or theirs["draws"] != ours["draws"]:
            return f"has NumPy {theirs['numpy']}, which gives other numbers than the client's {ours['numpy']}"
        return None

    def _require(self, reports: dict[str, Any]) -> None:
        """Raise an error that names the processes whose reports differ. The keys say who gave each report."""
        objections = [f"{who} {text}" for who, report in reports.items() if (text := self._objection(report))]
        if objections:
            more = f" (and {len(objections) - 3} more)" if len(objections) > 3 else ""
            raise BuildError(
                f"The cluster cannot do this work: {'; '.join(objections[:3])}{more}. Install the "
                "same versions everywhere."
            )

    def require_here(self) -> None:
        """On a worker that was sent the client's environment: raise an error if its own differs."""
        self._require({f"a worker on {platform.node()}": self.here().report})

    def require_on(self, client: Any) -> None:
        """On the client: raise an error if the scheduler's Python or any worker's environment differs.

        Python's versions come first, from dask itself: code from another Python can crash the process it reaches.
        """
        with suppress(TimeoutError):  # a worker is frozen. Each task checks its worker too
            found = client.sync(client.get_versions, callback_timeout=_ANSWER_SECONDS)
            hosts = {"the scheduler": found["scheduler"]} | _workers(found["workers"])
            self._require({who: {"python": _minor(versions["host"]["python"])} for who, versions in hosts.items()})
            for question in _QUESTIONS:
                answers = client.run(eval, question, {}, on_error="return", callback_timeout=_ANSWER_SECONDS)
                self._require(_workers(answers))


def _workers(answers: dict[str, Any]) -> dict[str, Any]:
    return {f"the worker {address}": answer for address, answer in answers.items()}


# dask sizes an adaptive cluster to clear the tasks that it sees in 5 s. Besides a fixed number, the window therefore
# holds as many tasks as were finished in the last 20 s, which asks for four times the workers that there are.
_LEAST_WINDOW = 128
_TASKS_PER_THREAD = 8
_RECENT_SECONDS = 20.0
# A task has stalled once it keeps the stream waiting this long, and three times as long as any before it.
_LEAST_PATIENCE = 5.0
_PATIENCE_FACTOR = 3
_TICK = 0.25  # seconds between looks at a task that keeps the stream waiting
_RECOUNT_SECONDS = 2  # between counts of the workers, which come and go
_ANSWER_SECONDS = 5.0  # that the scheduler may take over such a count
_MOST_RESUBMISSIONS = 3  # each after dask has seen the task outlive its own allowance of workers
# A worker that cannot unpickle a task drops out without a word. So a task names only the standard library, and its
# work travels as bytes, which are opened once the worker has checked itself.
_ENTRY = "loads(environment).require_here() or loads(work)(**shared)"


@dataclass
class _Job:
    """One call in the stream: the caller's tag, the pickled call, and its place in the order."""

    tag: Any
    work: bytes
    rank: int
    futures: list[distributed.Future] = field(default_factory=list)  # the first, and its copies


class Stream:
    """An iterable of (tag, function(*arguments, **shared)) for each job (tag, arguments), computed on dask.

    It outlasts workers that die or freeze, by submitting their tasks again.
    """

    def __init__(
        self,
        client: distributed.Client,
        function: Callable[..., Any],
        jobs: Iterable[tuple[Any, tuple]],
        shared: Mapping[str, Any],
    ) -> None:
        self._client = client
        self._jobs = (
            _Job(tag, cloudpickle.dumps(partial(function, *arguments)), rank)
            for rank, (tag, arguments) in enumerate(jobs)
        )
        self._entry_names = {"loads": pickle.loads, "environment": pickle.dumps(Environment.here()), "shared": shared}
        self._window: deque[_Job] = deque()
        self._finished_at: deque[float] = deque()
        self._overtaken: list[distributed.Future] = []  # kept, so that dask sends their worker nothing more
        self._threads: dict[str, int] = {}  # of each worker
        self._counted_at = float("-inf")
        self._is_answering = True  # the scheduler, at the last count
        self._longest_wait = 0.0  # for a result. It is 0 until the stream has seen how long a task takes

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        self._top_up()
        while self._window:
            result = self._result_of(self._window[0])
            show_wait("")
            job = self._window.popleft()
            self._overtaken = [future for future in self._overtaken + job.futures if not future.done()]
            self._finished_at.append(time.monotonic())
            self._top_up()
            yield job.tag, result

    def cancel(self) -> None:
        """Take every task that is left off the cluster."""
        self._client.cancel(self._overtaken + [future for job in self._window for future in job.futures])

    def _submit(self, job: _Job, workers: list[str] | None = None) -> None:
        """Submit a job or a further copy of it, by preference to ``workers``. Earlier jobs run first."""
        options = {"key": f"gridii-{uuid.uuid4().hex}", "priority": -job.rank}
        if workers:
            options |= {"workers": workers, "allow_other_workers": True}
        new = self._client.submit(eval, _ENTRY, self._entry_names | {"work": job.work}, **options)
        job.futures = [*(future for future in job.futures if not future.done()), new]

    def _top_up(self) -> None:
        """Submit further jobs until the window is full."""
        now = time.monotonic()
        if now - self._counted_at > _RECOUNT_SECONDS:
            self._count_workers()
        while self._finished_at and now - self._finished_at[0] > _RECENT_SECONDS:
            self._finished_at.popleft()
        size = max(_LEAST_WINDOW, _TASKS_PER_THREAD * sum(self._threads.values())) + len(self._finished_at)
        while len(self._window) < size and (job := next(self._jobs, None)):
            self._window.append(job)
            self._submit(job)

    def _count_workers(self) -> None:
        """Ask the scheduler for its workers. If it is silent the last count stands, until dask gives the link up."""
        try:
            self._threads = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
            self._is_answering = True
        except OSError:
            if self._client.status != "running":
                raise
            self._is_answering = False
        self._counted_at = time.monotonic()

    def _hindrance(self) -> str:
        """Why no result can be expected just now, or "" if one can."""
        if not self._is_answering:
            return "the scheduler does not answer"
        return "" if self._threads else "waiting for workers"

    def _patience(self, stalls: int) -> float:
        """The seconds after which a task counts as stalled. They double with each stall."""
        return max(_LEAST_PATIENCE, _PATIENCE_FACTOR * self._longest_wait) * 2**stalls

    def _result_of(self, job: _Job) -> Any:
        """Fetch a job's result. It is computed again if its worker dies, or does not hand it over."""
        stalls = 0
        losses = 0
        while True:
            future = self._first_done(job)
            start = time.monotonic()
            try:
                result = future.result(self._patience(stalls))
                self._longest_wait = max(self._longest_wait, time.monotonic() - start)  # the link may be slow
                return result
            except TimeoutError:
                if future.status == "error":  # the task's own error, and no stall
                    raise
                stalls += 1
                self._copy_elsewhere(job, self._client.has_what)
            except distributed.KilledWorker:
                losses += 1
                if losses > _MOST_RESUBMISSIONS:
                    raise
                self._submit(job)

    def _first_done(self, job: _Job) -> distributed.Future:
        """Wait until any copy of a job is done, and submit a further copy whenever it stalls."""
        waited = 0.0
        stalls = 0
        while not (done := [future for future in job.futures if future.done()]):
            start = time.monotonic()
            with suppress(TimeoutError):
                job.futures[-1].exception(_TICK)
            self._top_up()
            show_wait(self._hindrance())
            if not self._hindrance():  # the wait for a worker does not count: a batch queue may take hours
                waited += time.monotonic() - start
            if not self._longest_wait and any(other.futures[0].done() for other in self._window):
                self._longest_wait = waited
            if self._longest_wait and waited > self._patience(stalls):
                stalls += 1
                self._copy_elsewhere(job, self._client.processing)
        if done[0] is job.futures[0]:  # no copy overtook it
            self._longest_wait = max(self._longest_wait, waited, _TICK)
        return done[0]

    def _copy_elsewhere(self, stalled: _Job, ask: Callable[[], Mapping[str, Any]]) -> None:
        """Give the other workers all that a stalled job's worker has. ``ask`` gives each worker's tasks' keys.

        Whichever copy ends first is used: they are equal.
        """
        try:
            keys_of = ask()
        except OSError:  # it is the link that has stalled, which the next count of the workers finds out
            return
        own = {future.key for future in stalled.futures}
        stuck = [worker for worker, keys in keys_of.items() if own.intersection(keys)]
        held = {key for worker in stuck for key in keys_of[worker]}
        if others := [worker for worker in self._threads if worker not in stuck]:
            for job in self._window:
                if job.futures[-1].key in held:
                    self._submit(job, others)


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
