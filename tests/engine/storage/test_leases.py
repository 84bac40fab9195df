"""The lease: on S3, on a service without conditional writes, and in a folder without file locks."""

import errno
import json
import os
import socket
import time

import pytest

import gridii
from gridii.engine.storage import lease
from gridii.engine.storage.lease import LOCK
from gridii.engine.storage.targets import Target, target_of
from tests.engine.storage.mock_s3 import ignore_conditions
from tests.support import SPEC

FOREIGN = json.dumps({"host": f"not-{socket.gethostname()}", "pid": 1}).encode()


@pytest.fixture(params=["s3", "ignores", "ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def place(request, tmp_path, monkeypatch):
    monkeypatch.setattr(Target, "HEARTBEAT", 0.3)
    if request.param.isupper():

        def refuse(*_):
            raise OSError(code := getattr(errno, request.param), os.strerror(code))

        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
        return tmp_path / "c"
    s3 = request.getfixturevalue("s3")
    if request.param == "ignores":
        s3.before = ignore_conditions
    return f"s3://{s3.bucket}/c"


def test_a_lease_refuses_a_live_builder_and_outlasts_no_dead_one(place, client, reference):
    one, other = target_of(place), target_of(place)
    with one.locked(), pytest.raises(gridii.BuildError, match="Another builder"), other.locked():
        pass
    one.write(LOCK, FOREIGN)
    cube = gridii.build_cube(SPEC, place, client, chunk_nodes=16, progress=False)
    assert cube.fingerprint == gridii.open_cube(reference).fingerprint
    assert other.read(LOCK, 999) is None


@pytest.mark.parametrize("clock", ["monotonic", "time"])
def test_a_builder_that_wakes_without_its_lease_writes_and_removes_nothing(place, monkeypatch, clock):
    monkeypatch.setattr(Target, "HEARTBEAT", 3.0)
    sleeper, successor = target_of(place), target_of(place)
    with sleeper.locked():
        sleeper.write("early", b"1")
        successor.write(LOCK, FOREIGN)
        later = type("time", (), vars(time) | {clock: lambda: getattr(time, clock)() + 60})
        monkeypatch.setattr(lease, "time", later)
        for act in lambda: sleeper.write("late", b"1"), lambda: sleeper.remove("early"):
            with pytest.raises(gridii.BuildError, match="lost its lock"):
                act()
    assert sorted(successor.names()) == [LOCK, "early"]
    assert successor.read(LOCK, 999) == FOREIGN


@pytest.mark.parametrize(
    ("host", "wait"), [(socket.gethostname(), 0), (f"not-{socket.gethostname()}", 20)], ids=["here", "elsewhere"]
)
def test_the_lease_of_a_dead_process_is_taken_at_once_only_on_its_own_host(tmp_path, monkeypatch, host, wait):
    slept = []
    monkeypatch.setattr(lease, "time", type("time", (), vars(time) | {"sleep": slept.append}))
    monkeypatch.setattr("psutil.pid_exists", lambda _: False)
    folder = target_of(tmp_path)
    folder.write(LOCK, json.dumps({"host": host, "pid": 1}).encode())
    with lease.Lease(folder).held():
        assert sum(slept) == wait
