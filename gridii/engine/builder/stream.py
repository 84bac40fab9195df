"""A long stream of tasks on dask, whose results are taken in order.

A result stays on its worker until its turn, so the client holds one at a time. The graph holds a window of tasks, which
does not grow with the length of the stream.
"""

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
import distributed

from gridii._progress import show_wait
from gridii.engine.builder.environment import Environment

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
