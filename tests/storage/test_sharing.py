import base64
import http.server
import json
import shutil
import signal
import socket
import threading
import time
import traceback
from functools import partial

import pandas as pd
import pytest
from moto.server import ThreadedMotoServer

import gridii
from gridii.storage.opening import pack_cube
from gridii.storage.targets import LOCK, Bucket, target_of
from gridii.storage.urls import Url
from tests.support import SPEC, assert_same_arrays, write_spec


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers.get("Authorization")))
        fault = self.server.fault if "mean/c" in self.path or ".zip" in self.path or self.server.down else None
        if fault == "stall":
            time.sleep(1.5)
        elif fault in ("cut", "garbage"):
            self.send_response(200)
            self.send_header("Content-Length", "900" if fault == "cut" else "4")
            self.end_headers()
            self.wfile.write(b"PK12")
        elif fault:
            self.send_error(fault)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def server(store):
    pack_cube(store, store.parent / "cube.zip")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=store.parent)) as server:
        server.requests, server.fault, server.down = [], None, False
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    port = server.get_host_and_port()[1]
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    Url.parse("s3://cubes").filesystem().mkdir(f"cubes{port}")
    yield f"cubes{port}"
    server.stop()


def test_estimates_from_every_kind_of_place_are_equal(store, server, bucket, client, returns):
    built = gridii.build_cube(SPEC, f"s3://{bucket}/built.zarr", client, chunk_nodes=16, progress=False)
    Url.parse("s3://cubes").filesystem().put_file(store.parent / "cube.zip", f"{bucket}/cube.zip")
    by_hand = shutil.make_archive(store.parent / "by-hand", "zip", store.parent, store.name)
    expected = gridii.estimate(returns[:500], store)
    for place in (
        store.parent / "cube.zip", by_hand, f"{server.url}/cube.zarr/", f"{server.url}/cube.zip",
        f"s3://{bucket}/built.zarr", f"s3://{bucket}/cube.zip", built,
    ):  # fmt: skip
        fit = gridii.estimate(returns[:500], place)
        pd.testing.assert_series_equal(fit.params, expected.params, check_exact=True)
        assert fit.cube_fingerprint == expected.cube_fingerprint


@pytest.mark.parametrize("name", ["cube.zarr", "cube.zip"])
def test_a_remote_cube_is_cached_and_a_changed_one_is_fetched_again(server, store, build, cache, name):
    first = gridii.open_cube(f"{server.url}/{name}")
    server.requests.clear()
    gridii.open_cube(f"{server.url}/{name}")
    assert len(server.requests) == 1
    server.fault, server.down = 503, True
    with pytest.warns(gridii.CachedCubeWarning, match="cached copy"):
        assert_same_arrays(gridii.open_cube(f"{server.url}/{name}"), first)
    server.fault = None
    next(cache.iterdir()).write_bytes(b"rotten")
    assert gridii.open_cube(f"{server.url}/{name}").fingerprint == first.fingerprint
    shutil.rmtree(store)
    other = build(SPEC | {"seed": 8}, store.name)
    pack_cube(store, store.parent / "cube.zip")
    assert gridii.open_cube(f"{server.url}/{name}").fingerprint == other.fingerprint


@pytest.mark.parametrize("name", ["cube.zarr", "cube.zip"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (500, "HTTP status 500"),
        (403, "refused"),
        (404, "missing|no such"),
        ("stall", "stalled"),
        ("cut", "cut off"),
        ("garbage", "damaged"),
    ],
)
def test_a_failing_server_gives_a_clear_error_and_no_cache_entry(server, cache, monkeypatch, name, fault, cause):
    if fault == "stall":
        monkeypatch.setenv("GRIDII_TIMEOUT", "0.7")
    server.fault = fault
    url = f"{server.url.replace('//', '//me:hunter2@')}/{name}?token=hunter2"
    with pytest.raises(gridii.CubeError, match=cause) as caught:
        gridii.open_cube(url)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert not list(cache.iterdir())


def test_credentials_reach_the_server_and_nothing_else(
    server, bucket, client, returns, cache, tmp_path, cli, monkeypatch
):
    monkeypatch.setattr(signal, "signal", lambda *_: None)  # `gridii build` would replace pytest's handlers
    url = f"{server.url.replace('//', '//me:hunter2@')}/cube.zarr?token=hunter2"
    fit = gridii.estimate(returns[:500], url)
    assert server.requests[0] == (
        "/cube.zarr/zarr.json?token=hunter2",
        "Basic " + base64.b64encode(b"me:hunter2").decode(),
    )
    fit.save(tmp_path / "fit.json")
    cube = gridii.build_cube(SPEC, f"s3://key:hunter2/+x@{bucket}/c", client, progress=False)
    texts = [
        fit.summary(),
        (tmp_path / "fit.json").read_text(),
        cli("info", url).output,
        repr(cube),
        str(cube.dataset.attrs),
    ]
    texts += [f"{path}{path.read_bytes()}" for path in cache.iterdir()]
    spec, host = write_spec(tmp_path / "spec.toml"), server.url.removeprefix("http://")
    for words, shown in (
        (("info", f"s3://key:hunter2@{bucket}/absent"), f"no cube at s3://{bucket}/absent"),
        (("build", spec, f"s3://key:hunter2@{bucket}/c"), f"s3://{bucket}/c is complete"),
        (("build", spec, f"s3://key:hunter2@{bucket}-absent/c"), f"s3://{bucket}-absent/c does not exist"),
        (("build", spec, f"http://me:hunter2@{host}/c"), f"Cannot build into http://{host}/c"),
        (("build", spec, f"ftp://me:hunter2@{host}/c"), "not ftp://"),
    ):
        texts.append(cli(*words).output)
        assert shown in texts[-1]
    assert not any("hunter2" in text for text in texts)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://me:p@ss@host:81/a.zip?sig=x#y", "https://host:81/a.zip"),
        ("s3://key:se/cr/et@bucket/a", "s3://bucket/a"),
        ("https://host/cubes@v2/a.zip", "https://host/cubes@v2/a.zip"),
        ("http://[::1]:80/a@b", "http://[::1]:80/a@b"),
    ],
)
def test_a_url_is_shown_without_its_secrets(text, shown):
    assert str(Url.parse(text)) == shown


def test_an_s3_lease_refuses_a_live_builder_and_outlasts_no_dead_one(bucket, monkeypatch):
    monkeypatch.setattr(Bucket, "HEARTBEAT", 0.3)
    one, other = target_of(f"s3://{bucket}/c"), target_of(f"s3://{bucket}/c")
    with one.locked(), pytest.raises(gridii.BuildError, match="Another builder"), other.locked():
        pass
    one.write(LOCK, json.dumps({"host": f"not-{socket.gethostname()}", "pid": 1}).encode())
    with other.locked():
        assert socket.gethostname() == json.loads(other.read(LOCK, 999))["host"]
    assert other.read(LOCK, 999) is None
