"""One builder at a time: by a lease on S3, and by a lock file in a folder without file locks."""

import errno
import json
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import gridii
from gridii.engine.storage import s3 as leases
from gridii.engine.storage.layout import LOCK
from gridii.engine.storage.writer import target_of
from tests.support import SPEC

FOREIGN = json.dumps({"host": f"not-{socket.gethostname()}", "pid": 1}).encode()


@pytest.fixture
def bucket(s3, monkeypatch):
    monkeypatch.setattr(leases, "_HEARTBEAT", 0.3)
    return f"s3://{s3.bucket}/c"


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def lockless(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code := getattr(errno, request.param), os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    return tmp_path / "c"


def holders(place, count=3):
    """Start builders together, and count those that get the store. None lets go until each has it or is refused."""
    together = threading.Barrier(count, timeout=60)

    def holds(target):
        together.wait()
        try:
            with target.locked():
                together.wait()
        except gridii.BuildError as error:
            together.wait()
            return str(error)
        return "holds"

    with ThreadPoolExecutor(count) as pool:
        ends = list(pool.map(holds, [target_of(place) for _ in range(count)]))
    assert all(end == "holds" or "Another builder" in end for end in ends), ends
    return ends.count("holds")


def test_a_folder_without_locks_has_one_builder_and_names_the_file_that_a_killed_one_left(lockless, client, reference):
    assert holders(lockless) == 1
    lockless.mkdir(exist_ok=True)
    (lockless / LOCK).touch()
    with pytest.raises(gridii.BuildError, match=f"If it was killed, delete .*{LOCK}"):
        gridii.build_cube(SPEC, lockless, client)
    (lockless / LOCK).unlink()
    cube = gridii.build_cube(SPEC, lockless, client, chunk_nodes=16, progress=False)
    assert cube.fingerprint == gridii.open_cube(reference).fingerprint
    assert not (lockless / LOCK).exists()


@pytest.mark.parametrize("earlier", [None, FOREIGN, b"torn"])
def test_one_of_three_builders_that_start_together_gets_the_bucket(s3, bucket, earlier):
    if earlier:
        s3.put(f"c/{LOCK}", earlier)
    assert holders(bucket) == 1
    assert not s3.keys()


def test_a_lease_that_is_slow_to_arrive_lets_no_second_builder_in(s3, bucket):
    first = threading.Lock()
    s3.before = lambda request: request.method == "PUT" and first.acquire(blocking=False) and time.sleep(0.6)
    assert holders(bucket, 2) == 1


def test_a_lease_refuses_a_live_builder_and_outlasts_no_dead_one(s3, bucket, client, reference):
    with (
        target_of(bucket).locked(),
        pytest.raises(gridii.BuildError, match="Another builder"),
        target_of(bucket).locked(),
    ):
        pass
    s3.put(f"c/{LOCK}", FOREIGN)
    cube = gridii.build_cube(SPEC, bucket, client, chunk_nodes=16, progress=False)
    assert cube.fingerprint == gridii.open_cube(reference).fingerprint
    assert f"c/{LOCK}" not in set(s3.keys())


@pytest.mark.parametrize(("host", "wait"), [("", 0), ("not-", 20)], ids=["here", "elsewhere"])
def test_the_lease_of_a_dead_process_is_taken_at_once_only_on_its_own_host(s3, monkeypatch, host, wait):
    slept = []
    monkeypatch.setattr(leases, "time", type("time", (), vars(time) | {"sleep": slept.append}))
    monkeypatch.setattr("psutil.pid_exists", lambda _: False)
    s3.put(f"c/{LOCK}", json.dumps({"host": host + socket.gethostname(), "pid": 1}).encode())
    with target_of(f"s3://{s3.bucket}/c").locked():
        assert sum(slept) == wait


@pytest.mark.parametrize("clock", ["monotonic", "time"])
def test_a_builder_that_wakes_without_its_lease_writes_and_removes_nothing(s3, bucket, monkeypatch, clock):
    monkeypatch.setattr(leases, "_HEARTBEAT", 20.0)
    sleeper = target_of(bucket)
    with sleeper.locked():
        sleeper.write("early", b"1")
        s3.put(f"c/{LOCK}", FOREIGN)
        monkeypatch.setattr(leases, "time", type("time", (), vars(time) | {clock: lambda: getattr(time, clock)() + 60}))
        for act in lambda: sleeper.write("late", b"1"), lambda: sleeper.remove("early"):
            with pytest.raises(gridii.BuildError, match="lost its lock"):
                act()
    assert sorted(sleeper.names()) == [LOCK, "early"]
    assert sleeper.read(LOCK, 999) == FOREIGN


@pytest.mark.parametrize(
    ("key", "refusal", "cause"), [("mean/c/0/0/0/0", "lost its lock", "unfinished"), (LOCK, "Another", "no cube")]
)
def test_a_builder_whose_lease_was_overwritten_writes_no_further_root(
    s3, bucket, client, monkeypatch, key, refusal, cause
):
    monkeypatch.setattr(leases, "_HEARTBEAT", 600.0)  # no renewal finds it out
    intruded = threading.Lock()

    def intrude(request):
        if request.method == "PUT" and request.path.endswith(key) and intruded.acquire(blocking=False):
            s3.put(f"c/{LOCK}", FOREIGN)

    s3.after = intrude
    with pytest.raises(gridii.BuildError, match=refusal):
        gridii.build_cube(SPEC, bucket, client, progress=False)
    with pytest.raises(gridii.CubeError, match=cause):
        gridii.open_cube(bucket)


def ignoring(*headers):
    def before(request):
        for header in headers:
            request.environ.pop(header, None)

    return before


HABITS = {
    "ignores both": ignoring("HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH"),
    "ignores If-Match": ignoring("HTTP_IF_MATCH"),
    "ignores If-None-Match": ignoring("HTTP_IF_NONE_MATCH"),
    "fails every If-Match": lambda request: "If-Match" in request.headers and (412, "PreconditionFailed"),
    "refuses If-Match": lambda request: "If-Match" in request.headers and (501, "NotImplemented"),
    "refuses with 501": lambda request: "If-None-Match" in request.headers and (501, "NotImplemented"),
    "refuses with 400": lambda request: "If-None-Match" in request.headers and (400, "InvalidArgument"),
}


@pytest.mark.parametrize("habit", HABITS)
def test_a_service_without_conditional_writes_takes_no_build_but_a_packed_cube(s3, bucket, client, store, cli, habit):
    s3.before = HABITS[habit]
    with pytest.raises(gridii.BuildError, match=r"no conditional writes.* `gridii pack"):
        gridii.build_cube(SPEC, bucket, client)
    assert s3.keys() <= {f"c/{LOCK}"}
    assert cli("pack", store, f"{bucket}.zip").exit_code == 0
