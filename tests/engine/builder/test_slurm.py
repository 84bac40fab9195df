"""The Slurm example, on shell scripts that stand in for Slurm's commands."""

import os
import re
import shlex
import signal
import threading
from contextlib import ExitStack

import distributed
import pytest

import gridii
from scripts import slurm_build
from tests.engine.builder.waiting import wait_for
from tests.support import assert_same_arrays, write_spec

pytestmark = pytest.mark.skipif(os.name != "posix", reason="runs shell scripts")
COMMANDS = {
    "sbatch": 'n=$(($(ls jobs | wc -l) + 1)); cp "$1" new; mv new jobs/$n; echo "Submitted batch job $n"',
    "squeue": "ls jobs",
    "scancel": 'touch "cancelled/$1"',
}


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Runs the example with one job of two workers. Keywords replace Slurm's commands. No job starts by itself."""
    for folder in "bin", "jobs", "cancelled":
        (tmp_path / folder).mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    for name, seconds in ("LOOK_SECONDS", 0.02), ("QUEUE_SECONDS", 0.1), ("GRACE_SECONDS", 0.1):
        monkeypatch.setattr(slurm_build, name, seconds)

    def run(cores=2, **commands):
        for name, text in (COMMANDS | commands).items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        spec = str(write_spec(tmp_path / "spec.toml"))
        slurm_build.main(slurm_build.parse([spec, "c", "--host=127.0.0.1", "--jobs=1", f"--cores={cores}"]))

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


def start_workers(script, loop, stack):
    """Start a job's workers as `dask worker` would name them, but in this process, until ``stack`` closes."""
    wait_for(script.exists)
    address, name = re.search(r"dask_worker (\S+) --name (\S+)", script.read_text()).groups()
    words = shlex.split(script.read_text())
    names = (
        [f"{name}-{k}" for k in range(int(words[words.index("--nworkers") + 1]))] if "--nworkers" in words else [name]
    )

    async def start(name):
        return await distributed.Worker(
            address, name=name, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        )

    for name in names:
        worker = distributed.utils.sync(loop, start, name)
        stack.callback(distributed.utils.sync, loop, worker.close)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_job_whose_time_ends_is_replaced(slurm, tmp_path, client, reference, monkeypatch, cores):
    seen = threading.Event()
    tend = slurm_build.Jobs.tend
    build = gridii.build_cube
    monkeypatch.setattr(slurm_build.Jobs, "tend", lambda jobs, workers: tend(jobs, workers) or (workers and seen.set()))

    def build_on_the_second_job(*arguments):
        with ExitStack() as job:
            start_workers(tmp_path / "jobs/1", client.loop, job)
            assert seen.wait(60)
        with ExitStack() as job:
            start_workers(tmp_path / "jobs/2", client.loop, job)
            return build(*arguments)

    monkeypatch.setattr(gridii, "build_cube", build_on_the_second_job)
    slurm(cores)
    assert_same_arrays(gridii.open_cube(tmp_path / "c"), gridii.open_cube(reference))
    assert {"1", "2"} <= set(os.listdir("cancelled")) == set(os.listdir("jobs"))


def test_jobs_that_never_start_a_worker_are_replaced_and_then_reported(slurm):
    with pytest.raises(gridii.BuildError, match=r"3 jobs in a row ended .* log of job 3"):
        slurm(squeue="true")
    assert sorted(os.listdir("jobs")) == ["1", "2", "3"]


def test_a_job_that_slurm_refuses_is_reported(slurm):
    with pytest.raises(gridii.BuildError, match="sbatch failed: invalid partition"):
        slurm(sbatch="echo invalid partition >&2; exit 1")


@pytest.mark.parametrize("squeue", ["ls jobs", "exit 1"])
def test_a_job_that_waits_in_the_queue_is_left_there(slurm, tmp_path, monkeypatch, squeue):
    asked = tmp_path / "asked"
    asked.touch()
    monkeypatch.setattr(gridii, "build_cube", lambda *_: wait_for(lambda: len(asked.read_text()) > 2))
    slurm(squeue=f"echo >> asked; {squeue}")
    assert os.listdir("jobs") == os.listdir("cancelled") == ["1"]
