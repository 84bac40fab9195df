"""Clusters that grow, freeze, or differ from the client."""

import itertools
import os
import platform
import signal
import time
from contextlib import closing, contextmanager

import dask
import distributed
import psutil
import pytest

import gridii
from gridii.engine.builder import cluster, pipeline, tasks
from gridii.engine.builder.cluster import connected, results_in_order, scattered
from tests.engine.builder.waiting import wait_for
from tests.support import LOOPBACK, SPEC, assert_same_arrays

# Source text that changes a worker, until ``patch.stopall()``.
NO_GRIDII = "patch.dict(sys.modules, {name: None for name in sys.modules if name.startswith('gridii')}).start()"
NO_BUILDER = """
others = {name: module for name, module in sys.modules.items() if not name.startswith('gridii.engine.builder')}
patch.dict(sys.modules, others, clear=True).start()
patch('gridii.engine.__path__', []).start()
"""
OLDER_BUILDER = "patch.dict(sys.modules, {'gridii.engine.builder.cluster': type(sys)('older')}).start()"


@contextmanager
def adaptive(maximum):
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **LOOPBACK
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        local.adapt(maximum=maximum, interval="200ms", wait_count=15)
        yield client


def test_an_adaptive_cluster_reaches_its_maximum():
    def slow_task():
        time.sleep(1.2)
        return distributed.get_worker().address

    used = set()
    with adaptive(20) as client, closing(results_in_order(client, slow_task, itertools.repeat((None, ())))) as results:
        for _, worker in itertools.islice(results, 200):
            used.add(worker)
            if len(used) == 20:
                break
    assert len(used) == 20


def test_a_large_argument_wakes_an_adaptive_cluster():
    with adaptive(1) as client:
        found = results_in_order(client, sum, [("tag", ([1, 2],))], start=scattered(client, 4))
        assert list(found) == [("tag", 7)]


def test_the_window_grows_with_the_pace_and_not_with_the_stream(client, monkeypatch):
    monkeypatch.setattr(cluster, "_RECENT_SECONDS", 0.0)
    drawn = itertools.count()
    with closing(results_in_order(client, abs, ((k, (-k,)) for k in drawn))) as results:
        assert list(itertools.islice(results, 200)) == [(k, k) for k in range(200)]
        assert next(drawn) <= 200 + 129
        monkeypatch.setattr(cluster, "_RECENT_SECONDS", 1e3)
        list(itertools.islice(results, 100))
        assert next(drawn) > 300 + 128 + 95


@pytest.fixture
def two_workers(monkeypatch):
    """A client, and a function that freezes one of its workers."""
    if os.name != "posix":
        pytest.skip("sends POSIX signals")
    monkeypatch.setattr(cluster, "_LEAST_PATIENCE", 1.0)
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 0.5)
    with connected(workers=2) as client:
        client.run(exec, "import gridii.engine.builder.cluster", {})
        pid = min(client.run(os.getpid).values())
        try:
            yield client, lambda: os.kill(pid, signal.SIGSTOP)
        finally:
            os.kill(pid, signal.SIGCONT)


def test_a_build_ends_with_the_same_cube_while_a_worker_is_frozen(two_workers, tmp_path, reference):
    client, freeze = two_workers
    freeze()
    cube = gridii.build_cube(SPEC, tmp_path / "c", client, chunk_nodes=2, progress=False)
    assert len(client.nthreads()) == 2  # dask has not given it up
    assert_same_arrays(cube, gridii.open_cube(reference))


def test_results_that_lie_on_a_frozen_worker_are_computed_again(two_workers):
    client, freeze = two_workers
    results = results_in_order(client, lambda k: time.sleep(0.05) or k, ((k, (k,)) for k in range(40)))
    assert next(results) == (0, 0)
    wait_for(lambda: sum(map(len, client.has_what().values())) >= 39)
    assert all(client.has_what().values())
    freeze()
    assert list(results) == [(k, k) for k in range(1, 40)]
    assert len(client.nthreads()) == 2


def test_a_task_that_outlives_several_workers_is_submitted_again(tmp_path):
    def dies_once(flag):
        if not flag.exists():
            flag.touch()
            os._exit(1)
        return "done"

    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), connected(workers=1) as client:
        assert list(results_in_order(client, dies_once, [(0, (tmp_path / "died",))])) == [(0, "done")]


def test_a_tasks_own_timeout_is_an_error_and_no_stall(client):
    with pytest.raises(gridii.BuildError, match="TimeoutError"):
        list(results_in_order(client, exec, [(0, ("raise TimeoutError", {}))]))


@pytest.fixture
def patient(monkeypatch):
    """On a loaded machine a slow worker must not pass for a frozen one, whose check is skipped."""
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 120.0)


@pytest.fixture(scope="module")
def one_worker():
    with connected(workers=1) as client:
        yield client


@pytest.mark.usefixtures("patient")
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (NO_GRIDII, "lacks the client's gridii"),
        (NO_BUILDER, "lacks the client's gridii .*gridii.engine.builder"),
        (OLDER_BUILDER, "lacks the client's gridii .*has no attribute"),
        (
            f"patch('{cluster.__name__}.__version__', '0.0.1').start()",
            f"0.0.1, and the client has {gridii.__version__}",
        ),
        (f"patch('{cluster.__name__}.ENGINE', 0).start()", "has engine 0, and the client has"),
        ("patch('numpy.random.PCG64', numpy.random.PCG64DXSM).start()", "has NumPy .* random stream"),
    ],
    ids=["no gridii", "no builder", "older builder", "version", "engine", "random stream"],
)
def test_a_worker_that_differs_is_reported_whenever_it_joins(one_worker, tmp_path, change, cause):
    message = f"{cause}.*Install the same versions everywhere"
    one_worker.run(exec, f"import sys, numpy\nfrom unittest.mock import patch\n{change}", {})
    try:
        with pytest.raises(gridii.BuildError, match=f"the worker tcp.*{message}"):
            gridii.build_cube(SPEC, tmp_path / "c", one_worker)
        with pytest.raises(gridii.BuildError, match=message):  # as if it had come after that check
            list(results_in_order(one_worker, tasks.batches, [(0, (range(1),))]))
    finally:
        one_worker.run(exec, "from unittest.mock import patch; patch.stopall()", {})
    assert not (tmp_path / "c").exists()


@pytest.mark.usefixtures("patient")
def test_no_code_goes_to_another_python(client, build, monkeypatch):
    monkeypatch.setattr(platform, "python_version", lambda: "3.99.0")
    for way in "run", "run_on_scheduler", "submit":
        monkeypatch.setattr(client, way, lambda *_, **__: pytest.fail("sent code"))
    with pytest.raises(gridii.BuildError, match=r"the scheduler has Python 3\.\d+.*the client has 3\.99"):
        build()


@pytest.mark.parametrize("settings", [(), ("ca-file", "client.cert")])
def test_tls_without_certificates_names_the_settings(tmp_path, settings):
    with (
        dask.config.set({f"distributed.comm.tls.{name}": "absent.pem" for name in settings}),
        pytest.raises(gridii.BuildError, match=r"certificates: distributed\.comm\.tls"),
    ):
        gridii.build_cube(SPEC, tmp_path / "c", "tls://127.0.0.1:1")


@pytest.mark.parametrize("address", ["http://127.0.0.1:1/status", "127.0.0.1:port", "127.0.0.1", ""])
def test_an_address_that_cannot_be_a_schedulers_is_refused_at_once(tmp_path, address):
    with pytest.raises(gridii.BuildError, match="tcp://HOST:PORT"):
        gridii.build_cube(SPEC, tmp_path / "c", address)


def test_a_local_cluster_listens_on_loopback_only_and_leaves_the_environment_as_it_was(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    for name in "PYTHONHASHSEED", "MKL_NUM_THREADS", "MALLOC_MMAP_THRESHOLD_":
        monkeypatch.delenv(name, raising=False)
    before = dict(os.environ)
    with connected(workers=1) as client:
        assert set(client.run(os.getenv, "MKL_NUM_THREADS").values()) == {"1"}
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        hosts = [c.laddr.ip for member in family for c in member.net_connections() if c.status == "LISTEN"]
    assert len(hosts) >= 3
    assert set(hosts) == {"127.0.0.1"}
    assert dict(os.environ) == before


def test_a_finished_cube_of_another_engine_is_not_taken_for_the_new_one(build, store, monkeypatch):
    monkeypatch.setattr(pipeline, "ENGINE", pipeline.ENGINE + 1)
    with pytest.raises(gridii.BuildError, match="built by a gridii that gives other numbers"):
        build(SPEC, store.name)


@pytest.mark.parametrize("exists", [False, True])
def test_a_build_that_fails_before_any_work_leaves_its_folder_as_it_was(build, tmp_path, monkeypatch, exists):
    folder = tmp_path / "built.zarr"
    if exists:
        folder.mkdir()
    with monkeypatch.context() as patch:
        patch.setattr(tasks.Tally, "of_paths", lambda *_: 1 / 0)
        with pytest.raises(gridii.BuildError, match="ZeroDivisionError"):
            build(chunk_nodes=1)
    assert list(tmp_path.rglob("*")) == [folder] * exists
    assert build(SPEC | {"seed": 4}).spec["seed"] == 4
