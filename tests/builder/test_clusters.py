"""Clusters that grow, freeze, or differ from the client."""

import itertools
import os
import platform
import signal
import time
from contextlib import closing, contextmanager

import distributed
import pytest

import gridii
from gridii.builder import environment, pipeline, stream, tasks
from gridii.builder.cluster import connected, results_in_order, scattered
from tests.support import LOOPBACK, SPEC, assert_same_arrays, run, write_spec

NO_GRIDII = "import sys; sys.modules.update(dict.fromkeys(['gridii', *filter(lambda m: 'gridii' in m, sys.modules)]))"


@contextmanager
def adaptive(maximum):
    with (
        distributed.LocalCluster(0, threads_per_worker=1, processes=False, protocol="tcp://", **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(maximum=maximum)
        yield client


def test_an_adaptive_cluster_reaches_its_maximum(tmp_path, monkeypatch):
    simulate, used = tasks.simulate_nodes, set()

    def slowly(*given):
        used.add(distributed.get_worker().address)
        time.sleep(1.2)
        return simulate(*given)

    monkeypatch.setattr(tasks, "simulate_nodes", slowly)
    with adaptive(20) as client:
        cube = gridii.build_cube(SPEC | {"paths": 150}, tmp_path / "c", client, chunk_nodes=1, progress=False)
    assert len(used) >= 20
    assert cube.dataset["count"].max() == 150


def test_a_large_argument_wakes_an_adaptive_cluster():
    with adaptive(1) as client:
        found = results_in_order(client, sum, [("tag", ([1, 2],))], start=scattered(client, 4))
        assert list(found) == [("tag", 7)]


def test_the_window_grows_with_the_pace_and_not_with_the_stream(client, monkeypatch):
    monkeypatch.setattr(stream, "_RECENT_SECONDS", 0.0)
    drawn = itertools.count()
    with closing(results_in_order(client, abs, ((k, (-k,)) for k in drawn))) as results:
        assert list(itertools.islice(results, 200)) == [(k, k) for k in range(200)]
        assert next(drawn) <= 200 + 129
        monkeypatch.setattr(stream, "_RECENT_SECONDS", 1e3)
        list(itertools.islice(results, 100))
        assert next(drawn) > 300 + 128 + 95


@pytest.fixture
def two_workers(monkeypatch):
    """A client, and a function that freezes one of its workers."""
    if os.name != "posix":
        pytest.skip("sends POSIX signals")
    monkeypatch.setattr(stream, "_LEAST_PATIENCE", 1.0)
    monkeypatch.setattr(environment, "_ANSWER_SECONDS", 1.0)
    with connected(workers=2) as client:
        client.run(exec, "import gridii.builder.tasks", {})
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
    while sum(map(len, client.has_what().values())) < 39:
        time.sleep(0.05)
    assert all(client.has_what().values())
    freeze()
    assert list(results) == [(k, k) for k in range(1, 40)]
    assert len(client.nthreads()) == 2


def test_a_tasks_own_timeout_is_an_error_and_no_stall(client):
    with pytest.raises(gridii.BuildError, match="TimeoutError"):
        list(results_in_order(client, exec, [(0, ("raise TimeoutError", {}))]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (NO_GRIDII, "has no gridii"),
        ("import gridii; gridii.__version__ = '0.0.1'", "has gridii 0.0.1"),
        ("import gridii.builder.environment as e; e.ENGINE += 1", "other numbers: engine"),
        ("import numpy; numpy.random.PCG64 = numpy.random.PCG64DXSM", "has NumPy .* other numbers"),
    ],
)
def test_a_worker_that_would_give_other_numbers_is_reported_whenever_it_joins(tmp_path, change, cause):
    with connected(workers=1) as client:
        client.run(exec, change, {})
        with pytest.raises(gridii.BuildError, match=f"the worker tcp.*{cause}"):
            gridii.build_cube(SPEC, tmp_path / "c", client)
        with pytest.raises(gridii.BuildError, match=cause):  # as if it had come after that check
            list(results_in_order(client, tasks.batches, [(0, (0, 1))]))
    assert not (tmp_path / "c").exists()


def test_no_code_goes_to_another_python(client, build, monkeypatch):
    monkeypatch.setattr(platform, "python_version", lambda: "3.99.0")
    for way in "run", "run_on_scheduler", "submit":
        monkeypatch.setattr(client, way, lambda *_, **__: pytest.fail("sent code"))
    with pytest.raises(gridii.BuildError, match=r"the scheduler has Python 3\.\d+.*the client has 3\.99"):
        build()


@pytest.mark.parametrize("settings", [(), ("CA_FILE", "CLIENT__CERT")])
def test_tls_without_certificates_names_the_settings(tmp_path, settings):
    spec = write_spec(tmp_path / "spec.toml")
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{name}": "absent.pem" for name in settings}
    done = run("build", spec, tmp_path / "c", "--scheduler", "tls://127.0.0.1:1", env=os.environ | settings)
    assert "certificates: distributed.comm.tls" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("address", ["http://127.0.0.1:1/status", "127.0.0.1:port", "127.0.0.1", ""])
def test_an_address_that_cannot_be_a_schedulers_is_refused_at_once(tmp_path, address):
    with pytest.raises(gridii.BuildError, match="tcp://HOST:PORT"):
        gridii.build_cube(SPEC, tmp_path / "c", address)


def test_a_local_cluster_leaves_the_environment_as_it_was(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    for name in "PYTHONHASHSEED", "MKL_NUM_THREADS", "MALLOC_MMAP_THRESHOLD_":
        monkeypatch.delenv(name, raising=False)
    before = dict(os.environ)
    with connected(workers=1) as client:
        assert set(client.run(os.getenv, "MKL_NUM_THREADS").values()) == {"1"}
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
        patch.setattr(tasks, "simulate_nodes", lambda *_: 1 / 0)
        with pytest.raises(gridii.BuildError, match="ZeroDivisionError"):
            build(chunk_nodes=1)
    assert list(tmp_path.rglob("*")) == [folder] * exists
    assert build(SPEC | {"seed": 4}).spec["seed"] == 4
