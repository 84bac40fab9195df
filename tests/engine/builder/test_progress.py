"""What a build says on standard error while it runs, waits, or loses its scheduler."""

import io
import logging
import re
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import distributed
import pytest

import gridii
from gridii import _progress
from gridii._progress import progress_bar
from gridii.engine.builder import cluster
from gridii.engine.builder.cluster import results_in_order, scattered
from tests.engine.builder.waiting import wait_for
from tests.support import LOOPBACK, SPEC


class Terminal(io.StringIO):
    def isatty(self):
        return True


@contextmanager
def captured(kind=io.StringIO):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", kind())
        yield sys.stderr


@pytest.fixture
def idle_cluster():
    with distributed.LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **LOOPBACK
    ) as local:
        yield local


@pytest.fixture
def background():
    """Runs a call in a thread. Ask for it before the cluster, whose end then ends the call if the test fails."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit


class Link:
    """A relay on 127.0.0.1 to a scheduler. While ``is_up`` is cleared, nothing passes."""

    def __init__(self, port):
        self.is_up = threading.Event()
        self.is_up.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                self._sockets += ends
                for pair in ends, ends[::-1]:
                    threading.Thread(target=self._pass_on, args=pair, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                self.is_up.wait()
                sink.sendall(data)

    def cut(self):
        for end in self._sockets:
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)
        self.is_up.set()


@pytest.fixture
def link(idle_cluster):
    link = Link(idle_cluster.scheduler.port)
    yield link
    link.cut()


@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
def test_a_build_without_workers_says_so_and_its_clock_runs(background, idle_cluster, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(_progress, "_LOG_SECONDS", 0.5)
    monkeypatch.setattr(_progress, "_LONGEST_LOG_SILENCE", 0.5)
    with captured(kind) as err:
        build = background(gridii.build_cube, SPEC, tmp_path / "c", idle_cluster.scheduler_address)
        wait_for(lambda: re.search(r" 0%.* 00:(?!00)\d\d gone.*waiting for workers", err.getvalue()))
        idle_cluster.scale(1)
        build.result(120)
    last = re.split(r"[\r\n]", err.getvalue().strip())[-1]
    assert "100%" in last
    assert "waiting" not in last


def test_a_wait_to_send_a_large_argument_is_shown_too(background, idle_cluster):
    def send():
        with distributed.Client(idle_cluster, set_as_default=False) as client, progress_bar("Studying", 1, True):
            return list(results_in_order(client, sum, [(0, ([1],))], start=scattered(client, 2)))

    with captured() as err:
        sent = background(send)
        wait_for(lambda: "waiting for workers" in err.getvalue())
        idle_cluster.scale(1)
        assert sent.result(120) == [(0, 3)]


def test_a_silent_scheduler_is_named_and_outlasted(background, idle_cluster, link, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_RECOUNT_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 0.3)
    monkeypatch.setattr(_progress, "_LOG_SECONDS", 0.1)
    with captured() as err:
        build = background(gridii.build_cube, SPEC, tmp_path / "c", link.address)
        wait_for(lambda: idle_cluster.scheduler.tasks)
        link.is_up.clear()
        wait_for(lambda: "the scheduler does not answer" in err.getvalue())
        link.is_up.set()
        idle_cluster.scale(1)
        assert build.result(120).spec["seed"] == SPEC["seed"]


@pytest.mark.parametrize("own_client", [False, True])
def test_a_lost_link_gives_one_message_and_no_traceback(background, idle_cluster, link, tmp_path, caplog, own_client):
    def build():
        if not own_client:
            return gridii.build_cube(SPEC, tmp_path / "c", link.address, progress=False)
        with distributed.Client(link.address, set_as_default=False) as client:
            return gridii.build_cube(SPEC, tmp_path / "c", client, progress=False)

    log = logging.getLogger("distributed.client")
    log.addHandler(caplog.handler)
    try:
        building = background(build)
        wait_for(lambda: idle_cluster.scheduler.tasks)
        link.cut()
        with pytest.raises(gridii.BuildError, match="connection to the dask scheduler was lost"):
            building.result(120)
    finally:
        log.removeHandler(caplog.handler)
    assert not [record for record in caplog.records if record.name == log.name and record.levelname == "ERROR"]


@pytest.mark.parametrize("call", ["get_versions", "run", "scatter"])
def test_a_link_that_is_lost_before_the_first_task_is_explained_too(client, build, monkeypatch, call):
    def fail(*_, **__):
        raise distributed.comm.CommClosedError

    monkeypatch.setattr(client, call, fail)
    with pytest.raises(gridii.BuildError, match="connection to the dask scheduler was lost"):
        scattered(client, 1) if call == "scatter" else build()


@pytest.fixture
def now(monkeypatch):
    """The time on every clock of a bar, in a list."""
    now = [1000.0]
    monkeypatch.setattr(_progress, "time", SimpleNamespace(time=lambda: now[0], monotonic=lambda: now[0]))
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    return now


def test_in_a_log_file_each_report_is_a_line(now):
    with captured() as err, progress_bar("Building", 400, True, done=100) as bar:
        for step, further in (100, 0), (1, 0), (599, 400):  # the second leaves the percentage as it was
            now[0] += 11
            bar.total += further
            bar.update(step)
    assert "\r" not in err.getvalue()
    assert re.findall(r"^Building: +(\d+)%.* gone.* left$", err.getvalue(), re.MULTILINE) == ["25", "50", "100"]


def test_no_line_of_a_log_comes_twice(now):
    with captured() as err, progress_bar("Building", 35, True) as bar:
        now[0] += 0.25
        _progress.show_wait("waiting for workers")
        for _ in range(35):
            _progress.show_wait("")
            now[0] += 1
            _progress.show_wait("")
            bar.update(1)
    seconds = re.findall(r"00:(\d\d) gone, \S+ left(, waiting)?", err.getvalue())
    assert ["".join(line) for line in seconds] == ["00", "00, waiting", "10", "20", "30", "35"]


@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
@pytest.mark.parametrize("options", [{"shown": False}, {"shown": True, "after": 600}])
def test_a_bar_that_is_hidden_or_not_yet_due_prints_nothing(kind, options):
    with captured(kind) as err, progress_bar("Building", 2, **options) as bar:
        _progress.show_wait("waiting for workers")
        bar.update(2)
    assert err.getvalue() == ""


def test_the_time_left_soon_forgets_a_slow_start(now):
    with captured(Terminal) as err, progress_bar("Building", 100, True) as bar:
        now[0] += 60
        for _ in range(50):
            now[0] += 1
            bar.update(1)
        assert re.search(r"00:5\d left$", err.getvalue().strip())
