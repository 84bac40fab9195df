"""Builders that start together. ``race_builders.py`` races whole commands."""

import json
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import gridii
from gridii.engine.storage.lease import LOCK
from gridii.engine.storage.targets import Target, target_of
from tests.engine.storage.mock_s3 import ignore_conditions, refuse_conditions
from tests.support import SPEC

FOREIGN = json.dumps({"host": f"not-{socket.gethostname()}", "pid": 1}).encode()
TICKET = ".gridii-turn-"


def ignore_if_match(request):
    request.environ.pop("HTTP_IF_MATCH", None)


def fail_every_if_match(request):
    return "If-Match" in request.headers and (412, "PreconditionFailed")


HABITS = {"honours": lambda _: None, "ignores": ignore_conditions, "refuses": refuse_conditions}


def writes_lease(request):
    return request.method == "PUT" and request.path.endswith(LOCK)


def holders(targets):
    """Start all together, and count those that get the store. None lets go until each has got it or been refused."""
    together = threading.Barrier(len(targets), timeout=60)

    def holds(target):
        together.wait()
        try:
            with target.locked():
                together.wait()
        except gridii.BuildError as error:
            together.wait()
            return str(error)
        return "holds"

    with ThreadPoolExecutor(len(targets)) as pool:
        ends = list(pool.map(holds, targets))
    assert all(end == "holds" or "Another builder" in end for end in ends), ends
    return ends.count("holds")


@pytest.mark.parametrize("habit", HABITS)
def test_one_of_three_builders_that_start_together_gets_the_store(s3, monkeypatch, habit):
    monkeypatch.setattr(Target, "HEARTBEAT", 0.5)
    s3.before = HABITS[habit]
    assert holders([target_of(f"s3://{s3.bucket}/c") for _ in range(3)]) == 1
    assert not s3.keys()


@pytest.mark.parametrize("habit", ["ignores", "refuses"])
def test_a_lease_that_is_slow_to_arrive_lets_no_second_builder_in(s3, monkeypatch, habit):
    monkeypatch.setattr(Target, "HEARTBEAT", 1.0)
    first = threading.Lock()

    def delay_the_first_lease(request):
        error = HABITS[habit](request)
        if not error and writes_lease(request) and first.acquire(blocking=False):
            threading.Event().wait(0.6)  # longer than a builder waits to see whether its own lease stands
        return error

    s3.before = delay_the_first_lease
    assert holders([target_of(f"s3://{s3.bucket}/c") for _ in range(2)]) == 1


@pytest.mark.parametrize("habit", [HABITS["honours"], ignore_conditions, ignore_if_match, fail_every_if_match])
def test_conditional_writes_are_relied_on_only_where_they_work(s3, monkeypatch, habit):
    monkeypatch.setattr(Target, "HEARTBEAT", 1.0)
    s3.before = habit
    target = target_of(f"s3://{s3.bucket}/c")
    with target.locked():
        assert target.swaps_atomically == (habit is HABITS["honours"])
        assert s3.keys() == {f"c/{LOCK}"}


@pytest.mark.parametrize(("key", "cause"), [("mean/c/0/0/0/0", "unfinished"), (LOCK, "no cube")])
def test_a_builder_whose_lease_was_overwritten_writes_no_further_root(s3, client, monkeypatch, key, cause):
    monkeypatch.setattr(Target, "HEARTBEAT", 600.0)  # no renewal finds it out
    store = f"s3://{s3.bucket}/c"
    intruded = threading.Lock()

    def intrude(request):
        if request.method == "PUT" and request.path.endswith(key) and intruded.acquire(blocking=False):
            s3.put(f"c/{LOCK}", FOREIGN)

    s3.after = intrude
    with pytest.raises(gridii.BuildError, match="lost its lock"):
        gridii.build_cube(SPEC, store, client, progress=False)
    with pytest.raises(gridii.CubeError, match=cause):
        gridii.open_cube(store)


@pytest.mark.parametrize("name", ["0", "z"])
@pytest.mark.parametrize("here", [True, False])
def test_the_ticket_of_a_builder_that_was_killed_is_cleared(s3, monkeypatch, name, here):
    monkeypatch.setattr(Target, "HEARTBEAT", 600.0 if here else 0.05)
    monkeypatch.setattr("psutil.pid_exists", lambda pid: pid == os.getpid())
    s3.put(f"c/{TICKET}{name}", json.dumps({"host": socket.gethostname(), "pid": 1}).encode() if here else FOREIGN)
    with target_of(f"s3://{s3.bucket}/c").locked():
        pass
    assert not s3.keys()


def test_a_builder_whose_turn_was_given_up_for_dead_does_not_get_the_store(s3):
    def clear_tickets(request):
        if writes_lease(request):
            for key in sorted(s3.keys()):
                s3.client.delete_object(Bucket=s3.bucket, Key=key)

    s3.before = clear_tickets
    with pytest.raises(gridii.BuildError, match="Another builder"), target_of(f"s3://{s3.bucket}/c").locked():
        pass


def test_a_store_that_does_not_list_what_was_written_is_refused(s3, monkeypatch):
    monkeypatch.setattr(Target, "HEARTBEAT", 0.02)
    target = target_of(f"s3://{s3.bucket}/c")
    monkeypatch.setattr(target, "names", lambda folder="": [])
    with pytest.raises(gridii.BuildError, match="does not list"), target.locked():
        pass
    assert not s3.keys()
