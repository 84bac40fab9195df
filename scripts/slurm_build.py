"""Build a cube on a Slurm cluster. Run it on a login node; it needs `pip install dask-jobqueue`.

Each job is one machine's share of single-threaded workers. A job that ends, as at its time limit, is replaced, and
costs only its running tasks. If this script is stopped, run it again and the build resumes. Only this script touches
the store.
"""

import _thread
import argparse
import itertools
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Client

import gridii

LOOK_SECONDS = 1  # between looks at the scheduler's workers
QUEUE_SECONDS = 30  # between questions to Slurm, whose controller all users share
GRACE_SECONDS = 10  # in which a job may start its workers again
MOST_FAILURES = 3  # in a row, for each job in the queue, before the script gives up


def parse(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("spec")
    parser.add_argument("store")
    parser.add_argument("--jobs", type=positive, default=4, help="jobs to keep in the queue")
    parser.add_argument("--cores", type=positive, default=8, help="workers in each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--host", required=True, help="this node's address on the cluster's internal network")
    parser.add_argument("--worker-option", action="append", default=[], help="passed on to `dask worker`")
    parser.add_argument("--show-script", action="store_true", help="print the job script and stop")
    return parser.parse_args(arguments)


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def slurm(command, *arguments):
    """Run one of Slurm's commands, and return its output."""
    try:
        done = subprocess.run([*shlex.split(command), *arguments], capture_output=True, text=True)
    except OSError as error:
        raise gridii.BuildError(f"Cannot run {command}: {error.strerror}. Run this script on a login node.") from None
    if done.returncode:
        raise gridii.BuildError(f"{command} failed: {done.stderr.strip()}")
    return done.stdout


@dataclass
class Job:
    id: str
    name: str  # its workers are NAME-0, NAME-1 and so on, or NAME if there is only one
    last_seen: float | None = None  # when the scheduler last had one of them


class Jobs:
    """Keeps a number of jobs in Slurm's queue. ``script_of(name)`` gives the script of one.

    dask-jobqueue's ``adapt`` does not: it never sees the end of a job that has several workers.
    """

    def __init__(self, count, script_of):
        self._count = count
        self._script_of = script_of
        self._names = (f"job{number}" for number in itertools.count())
        self._jobs = []
        self._asked_at = time.monotonic()
        self._failures = 0  # jobs that have ended without a worker, since the last that had one
        self._last_failure = None

    def fill(self):
        """Submit jobs until there are enough."""
        while len(self._jobs) < self._count:
            name = next(self._names)
            with tempfile.NamedTemporaryFile("w", suffix=".sh") as script:
                script.write(self._script_of(name))
                script.flush()
                answer = slurm(SLURMJob.submit_command, script.name)
            if not (number := re.search(r"(?:batch job |^)(\d+)", answer, re.MULTILINE)):
                raise gridii.BuildError(f"{SLURMJob.submit_command} gave no job's number: {answer.strip()}")
            self._jobs.append(Job(number[1], name))

    def tend(self, workers):
        """Replace the jobs that have ended, given the names of the scheduler's workers."""
        now = time.monotonic()
        working = {str(worker).partition("-")[0] for worker in workers}
        for job in self._jobs:
            if job.name in working:
                job.last_seen = now
                self._failures = 0
        ended = [job for job in self._jobs if job.last_seen is not None and now - job.last_seen > GRACE_SECONDS]
        asks = now - self._asked_at > QUEUE_SECONDS
        if asks:
            self._asked_at = now
            ended += self._failed_jobs()
        self._cancel(ended)
        if self._failures >= MOST_FAILURES * self._count:
            raise gridii.BuildError(
                f"{self._failures} jobs in a row ended before any worker reached this node. See why in the log of "
                f"job {self._last_failure}, and check --host and --walltime."
            )
        if ended or asks:
            try:
                self.fill()
            except gridii.BuildError as error:  # Slurm took the first jobs, so this may pass
                print(f"{error} Trying again in {QUEUE_SECONDS} s.", file=sys.stderr)

    def _failed_jobs(self):
        """The jobs that have left the queue, and whose workers never came. If Slurm does not answer, none."""
        awaited = [job for job in self._jobs if job.last_seen is None]
        if not awaited:
            return []
        try:
            queued = slurm("squeue", "--noheader", "--all", "--name=gridii", "--format=%i").split()
        except gridii.BuildError:
            return []
        failed = [job for job in awaited if job.id not in queued]
        for job in failed:
            self._failures += 1
            self._last_failure = job.id
        return failed

    def _cancel(self, jobs):
        for job in jobs:
            with suppress(gridii.BuildError):  # it has ended already
                slurm(SLURMJob.cancel_command, job.id)
        self._jobs = [job for job in self._jobs if job not in jobs]

    @contextmanager
    def kept(self, worker_names):
        """Submit the jobs, tend them from a thread, and cancel them on exit. A fault in that thread ends the block."""
        stop = threading.Event()
        faults = []

        def watch():
            try:
                while not stop.wait(LOOK_SECONDS):
                    self.tend(worker_names())
            except Exception as error:
                faults.append(error)
                _thread.interrupt_main(signal.SIGTERM)

        thread = threading.Thread(target=watch, daemon=True)
        try:
            self.fill()
            thread.start()
            yield
        except KeyboardInterrupt:
            if faults:
                raise faults[0] from None
            raise
        finally:
            stop.set()
            if thread.is_alive():
                thread.join()
            self._cancel(self._jobs)


def main(options):
    signal.signal(
        signal.SIGTERM, signal.default_int_handler
    )  # which saves the work and cancels the jobs, as Ctrl-C does
    job = {
        "cores": options.cores,
        "processes": options.cores,
        "memory": f"{options.cores}GiB",
        "walltime": options.walltime,
        "queue": options.partition,
        "account": options.account,
        "job_name": "gridii",
        # Without these, dask's workers return freed memory at once and lose time faulting it in again.
        "job_script_prologue": ["export MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432"],
        "worker_extra_args": ["--no-dashboard", *options.worker_option],
    }
    # Whoever can reach a dask scheduler can run code as you, so it listens on the given address alone.
    listening = {"host": options.host, "dashboard_address": "127.0.0.1:0"}
    with SLURMCluster(**job, scheduler_options=listening, silence_logs="critical") as cluster:
        if options.show_script:
            print(cluster.job_script())
            return

        def script_of(name):
            return SLURMJob(cluster.scheduler_address, name=name, **job).job_script()

        def worker_names():
            return [worker.name for worker in list(cluster.scheduler.workers.values())]

        with Client(cluster) as client, Jobs(options.jobs, script_of).kept(worker_names):
            print(gridii.build_cube(options.spec, options.store, client))


if __name__ == "__main__":
    try:
        main(parse())
    except gridii.GridiiError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print("Interrupted. Finished work is kept: run the same command again to resume.", file=sys.stderr)
        sys.exit(130)
