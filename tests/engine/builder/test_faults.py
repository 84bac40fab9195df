"""Builds that are killed, interrupted or short of disk, and then resumed."""

import errno
import os
import random
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import distributed
import numpy as np
import psutil
import pytest

import gridii
from gridii.engine.builder import pipeline, tasks
from gridii.engine.storage.writer import Folder
from tests.engine.builder.waiting import wait_for
from tests.support import GRIDII, ROOT, SPEC, assert_same_arrays, write_spec

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
SMALL_BATCH = 5  # paths, so that a cheap build has eight tasks and checkpoints for each chunk
BATCHED = SPEC | {"paths": 8 * SMALL_BATCH}

# The command line, but it waits after its tenth chunk for as long as the file "paused" exists. A test then meets the
# build at the same point on any machine. Ctrl-C acts as in a terminal, though a background job inherits it as ignored.
PAUSING_COMMAND = """
import itertools, pathlib, signal, time
from gridii.cli import main
from gridii.engine.storage.writer import Writer

def write_and_pause(*arguments, write=Writer.write_chunk, written=itertools.count(1), flag=pathlib.Path("paused")):
    write(*arguments)
    if next(written) == 10:
        flag.touch()
        while flag.exists():
            time.sleep(0.02)

Writer.write_chunk = write_and_pause
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""

# For each number on its input it forks a builder, which kills itself at the start of the call after that many that
# write, rename or remove a file. It then prints the builder's exit code. Forking saves each builder the imports.
DYING_BUILDERS = """
import os, signal, sys, zarr
from gridii.engine.builder import pipeline, tasks
from gridii.results.cubes import build_cube, load_spec, read_spec

spec, store, scheduler, batch = sys.argv[1:]
tasks.PATH_BATCH = int(batch)
pipeline._CHECKPOINT_SECONDS = 0.0
tasks.plan(load_spec(spec))

def count_down(event, arguments):
    global calls_left
    writes = event in ("open", "os.rename", "os.remove", "os.mkdir") and arguments[1] != "r"
    if writes and str(arguments[0]).startswith(store):
        calls_left -= 1
        if calls_left < 0:
            os.kill(os.getpid(), signal.SIGKILL)

for calls_left in map(int, sys.stdin):
    if os.fork() == 0:
        sys.addaudithook(count_down)
        build_cube(spec, store, scheduler, chunk_nodes=2, progress=False)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.fixture
def expected(build, monkeypatch):
    """The cube of BATCHED. For the rest of the test, builds take small batches."""
    monkeypatch.setattr(tasks, "PATH_BATCH", SMALL_BATCH)
    return build(BATCHED, "expected.zarr")


def receipts(store):
    return {path.name: path.stat().st_mtime_ns for path in (store / ".gridii-work").glob("*.json")}


@contextmanager
def started(*command, **options):
    process = subprocess.Popen(list(map(str, command)), start_new_session=True, text=True, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


@contextmanager
def paused_builder(tmp_path, *options):
    """A process that builds SPEC into tmp_path/c, and has written ten of its 40 chunks."""
    spec = write_spec(tmp_path / "spec.toml")
    arguments = "build", spec, tmp_path / "c", "--chunk-nodes", 2, "--quiet", *options
    with started(sys.executable, "-c", PAUSING_COMMAND, *arguments, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        wait_for(lambda: (tmp_path / "paused").exists() or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        yield process


@pytest.mark.long
def test_a_build_killed_at_20_random_moments_resumes_to_the_same_cube(client, tmp_path, expected):
    spec = write_spec(tmp_path / "spec.toml", BATCHED)
    store = tmp_path / "c"
    generator = random.Random(1)
    finished = {}
    command = sys.executable, "-c", DYING_BUILDERS, spec, store, client.scheduler.address, SMALL_BATCH
    with started(*command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as builders:
        for _ in range(20):
            print(generator.randrange(170), file=builders.stdin, flush=True)
            assert int(builders.stdout.readline()) == -signal.SIGKILL
            assert finished.items() <= receipts(store).items()  # nothing finished is lost or done again
            finished = receipts(store)
            with pytest.raises(gridii.CubeError, match=r"unfinished|no cube"):
                gridii.open_cube(store)
    assert len(finished) > 3
    assert_same_arrays(gridii.build_cube(spec, store, client, progress=False), expected)
    assert not list(store.rglob(".gridii*"))


def test_a_second_builder_is_refused_and_a_killed_one_blocks_nobody(client, tmp_path, reference):
    with (
        paused_builder(tmp_path, "--scheduler", client.scheduler.address),
        pytest.raises(gridii.BuildError, match="Another builder"),
    ):
        gridii.build_cube(SPEC, tmp_path / "c", client)
    with pytest.raises(gridii.BuildError, match="different spec"):
        gridii.build_cube(SPEC | {"seed": 9}, tmp_path / "c", client)
    assert_same_arrays(gridii.build_cube(SPEC, tmp_path / "c", client), gridii.open_cube(reference))


def test_ctrl_c_leaves_a_store_that_resumes(client, tmp_path, reference):
    with paused_builder(tmp_path, "--workers", 1) as process:
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        message = process.stderr.read()
    assert "run the same command again" in message
    assert len(message.splitlines()) == 1  # with no traceback, and no warning about a coroutine
    assert_same_arrays(gridii.build_cube(SPEC, tmp_path / "c", client), gridii.open_cube(reference))


def test_ctrl_c_while_the_cluster_starts_is_as_quiet(tmp_path):
    spec = write_spec(tmp_path / "spec.toml", SPEC | {"paths": 400})
    command = *GRIDII, "build", spec, tmp_path / "c", "--workers", 1, "--quiet"
    with started(*command, stderr=subprocess.PIPE) as process:
        wait_for(lambda: len(psutil.Process(process.pid).children()) > 1)  # the tracker of resources, and the worker
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        assert len(process.stderr.read().splitlines()) == 1


@pytest.mark.parametrize("writes", [67, 70])
def test_a_full_disk_loses_neither_a_finished_chunk_nor_a_checkpoint(build, tmp_path, monkeypatch, expected, writes):
    room = [writes]
    sync = os.fsync
    submitted = []

    def filling(descriptor):
        room[0] -= 1
        if room[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    monkeypatch.setattr(pipeline, "_CHECKPOINT_SECONDS", 0.0)
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", filling)
        with pytest.raises(gridii.BuildError, match="No space left"):
            build(BATCHED, chunk_nodes=8)
    finished = len(receipts(tmp_path / "built.zarr"))
    make = tasks.Task.of
    (checkpoint,) = (tmp_path / "built.zarr" / ".gridii-work").glob("*.npz")
    with np.load(checkpoint) as saved:
        done = int(saved["paths"])
    monkeypatch.setattr(tasks.Task, "of", lambda grid, box, paths: submitted.append(paths) or make(grid, box, paths))
    assert_same_arrays(build(BATCHED), expected)
    assert finished > 2
    assert submitted[0].start == done > 0
    assert sum(map(len, submitted)) == (10 - finished) * BATCHED["paths"] - done


def test_a_chunk_damaged_between_runs_is_built_again(build, tmp_path, monkeypatch, reference):
    write = Folder.write

    def failing(self, key, data):
        if key == "mean/c/0/3/0/0":
            raise gridii.BuildError("stopped")
        write(self, key, data)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write", failing)
        with pytest.raises(gridii.BuildError):
            build(chunk_nodes=16)
    (tmp_path / "built.zarr/mean/c/0/1/0/0").write_bytes(b"torn")
    assert_same_arrays(build(), gridii.open_cube(reference))


def test_workers_started_by_hand_need_no_store_and_one_may_die(tmp_path, reference):
    scheduler = sys.executable, "-m", "distributed.cli.dask_scheduler"
    home = tmp_path / "elsewhere"
    (home / "guard").mkdir(parents=True)
    (home / "guard" / "blind.py").write_text(
        "import os, sys\n"
        f"sys.addaudithook(lambda event, given: event == 'open' and {str(tmp_path / 'c')!r} in "
        "str(given[0]) and os._exit(3))\n"
    )
    quiet = {"cwd": home, "stderr": subprocess.DEVNULL}
    local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", home / "scheduler.json"
    with ExitStack() as stack:
        stack.enter_context(started(*scheduler, "--port", 0, *local, **quiet))
        worker = sys.executable, "-m", "distributed.cli.dask_worker", "--nthreads", 1, "--no-nanny", *local
        workers = [
            stack.enter_context(started(*worker, "--preload", home / "guard" / "blind.py", **quiet)) for _ in range(2)
        ]
        with distributed.Client(scheduler_file=home / "scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        with paused_builder(tmp_path, "--scheduler", address) as process:
            workers[0].kill()
            (tmp_path / "paused").unlink()
            assert process.wait(200) == 0
        assert workers[1].poll() is None
    assert_same_arrays(gridii.open_cube(tmp_path / "c"), gridii.open_cube(reference))


def test_dry_run_measures_the_cost_and_writes_nothing(tmp_path, cli):
    done = cli("build", write_spec(tmp_path / "spec.toml"), tmp_path / "c", "--dry-run")
    assert re.search(r"nodes +\d+ of 80", done.stdout)
    assert 0 < float(re.search(r"core-hours +([\d.e-]+)", done.stdout)[1]) < 1
    assert not (tmp_path / "c").exists()


def test_the_slurm_example_writes_a_job_that_starts_workers():
    command = [
        sys.executable,
        ROOT / "scripts/slurm_build.py",
        "s",
        "c",
        "--host",
        "127.0.0.1",
        "--cores",
        "3",
        "--show-script",
    ]
    script = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "#SBATCH --cpus-per-task=3" in script
    assert re.search(r"dask_worker tcp://127.0.0.1:\d+ .*--nthreads 1 .*--nworkers 3", script)
