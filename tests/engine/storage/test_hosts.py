"""The habits of real HTTP hosts."""

import gzip
import shutil
import time
from pathlib import Path

import pytest

import gridii
from gridii.engine.storage.urls import Url
from tests.support import SPEC, pack_cube, reseal

FORMS = ["cube.zarr", "cube.zip"]
PAGE = 200, b"\n<!DOCTYPE html><title>Sign in</title>"


@pytest.fixture
def opens(server, store):
    def opens(path, login=""):
        url = server.url.replace("//", f"//{login}") + "/" + path
        return gridii.open_cube(url).fingerprint == gridii.open_cube(store).fingerprint

    return opens


@pytest.mark.parametrize("path", ["api/records/7/files/cube.zip/content", "files/48151623", "uc?id=a1", "zipped.zarr"])
def test_a_zip_is_told_from_its_bytes(server, store, opens, path):
    packed = (store.parent / "cube.zip").read_bytes()
    server.answer = lambda request: (200, packed) if request.path == f"/{path}" else (404,)
    assert opens(path)


@pytest.mark.parametrize("listing", [None, (403,), (404,)])
def test_a_folder_needs_no_ending(server, store, opens, listing):
    (store.parent / "v2").symlink_to(store)
    server.answer = lambda request: listing if request.path == "/v2" else None
    assert opens("v2")


@pytest.mark.parametrize("name", FORMS)
def test_a_host_that_refuses_nameless_programs_is_read(server, opens, name):
    server.answer = lambda request: (403,) if "python" in request.headers["User-Agent"].lower() else None
    assert opens(name)


@pytest.mark.parametrize("name", FORMS)
def test_a_busy_host_is_tried_again_after_the_wait_that_it_asks_for(server, opens, name):
    answers, times = [(429, b"", {"Retry-After": "1"}), (503,), (502,)], []
    server.answer = lambda _: times.append(time.monotonic()) or (answers.pop(0) if answers else None)
    assert opens(name)
    assert times[1] - times[0] > 0.95


def test_a_wait_of_an_hour_is_reported_and_not_sat_out(server, opens):
    server.answer = lambda _: (429, b"", {"Retry-After": "3600"})
    with pytest.raises(gridii.CubeError, match=r"429.*3600 s"):
        opens("cube.zip")


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_login_follows_a_redirect_on_its_own_host_only(server, opens, name, host):
    there = f"http://{host}:{server.server_port}"
    server.answer = lambda request: request.path[:5] == "/old/" and (302, b"", {"Location": there + request.path[4:]})
    assert opens(f"old/{name}", "me:secret@")
    assert {bool(login) for path, login in server.requests if path[:5] != "/old/"} == {host == "127.0.0.1"}


@pytest.mark.parametrize("name", FORMS)
def test_gzip_on_the_wire_is_unpacked(server, opens, name):
    server.answer = lambda request: (
        200,
        gzip.compress(Path(request.translate_path(request.path)).read_bytes()),
        {"Content-Encoding": "gzip"},
    )
    assert opens(name)


def test_a_buckets_403_may_mean_a_missing_file(server, opens):
    server.answer = lambda request: (403,) if "mean/c/0/1" in request.path else None
    with pytest.raises(gridii.CubeError, match=r"mean/c/0/1/0/0 of .* is missing, or access"):
        opens("cube.zarr")


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize("signature", ["X-Amz-Date={0}&X-Amz-Signature={0}", "sv=1&se={0}&sig={0}", "token={0}"])
def test_signed_addresses_share_a_copy_which_stands_in_once_they_expire(server, opens, cache, name, signature):
    assert all(opens(f"{name}?{signature.format(k)}") for k in range(2))
    assert len(list(cache.iterdir())) == 1
    for answer, cause in ((403,), "expired"), ((400,), "expired"), ((401,), "credentials"), (PAGE, "web page"):
        server.answer = lambda _, answer=answer: answer
        with pytest.warns(gridii.CachedCubeWarning, match=cause):
            assert opens(f"{name}?{signature.format(9)}")


@pytest.mark.parametrize("query", ["id", "token", "versionId", "st"])
def test_a_query_that_chooses_the_cube_never_gets_anothers_copy(server, store, build, query):
    build(SPEC | {"seed": 8}, "other")
    pack_cube(store.parent / "other", store.parent / "other.zip")
    files = {f"/get?{query}={name}": (store.parent / f"{name}.zip").read_bytes() for name in ("cube", "other")}
    server.answer = lambda request: (200, files[request.path], {"ETag": "the same"})
    assert [gridii.open_cube(server.url + path).spec["seed"] for path in files] == [3, 8]
    server.answer = lambda _: PAGE
    with pytest.raises(gridii.CubeError, match="web page"):
        gridii.open_cube(f"{server.url}/get?{query}=third")


@pytest.mark.parametrize("name", ["latest", "latest/", "latest.zarr", "latest.zip"])
@pytest.mark.parametrize("location", ["/cube.zarr", "/cube.zarr/", "/cube.zarr/zarr.json"])
def test_a_redirect_to_a_cubes_folder_is_followed(server, opens, name, location):
    server.answer = lambda request: request.path == f"/{name}" and (302, b"", {"Location": location})
    assert opens(name)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
@pytest.mark.parametrize("listing", [403, 404])
def test_a_redirect_to_a_folder_brings_its_own_query_and_takes_no_login_elsewhere(server, opens, host, listing):
    def answer(request):
        if request.path.startswith("/latest"):  # and whatever is under it, as a link shortener does
            return 302, b"", {"Location": f"http://{host}:{server.server_port}/cube.zarr/?sig=new"}
        return (listing,) if request.path == "/cube.zarr/?sig=new" else None

    server.answer = answer
    assert opens("latest?token=old", "me:secret@")
    there = {(path.partition("?")[2], bool(login)) for path, login in server.requests if "cube.zarr" in path}
    assert there == {("sig=new", host == "127.0.0.1")}


def test_a_redirect_to_a_login_page_is_still_named(server, opens):
    answers = {"/latest": (302, b"", {"Location": "/login"}), "/login": PAGE}
    server.answer = lambda request: answers.get(request.path)
    with pytest.raises(gridii.CubeError, match="web page"):
        opens("latest")


@pytest.fixture
def successor(store, tmp_path):
    """A sound cube that differs from the store's in its metadata and in a chunk."""
    folder = shutil.copytree(store, tmp_path / "successor.zarr")
    shutil.copy(folder / "mean/c/0/0/0/0", folder / "mean/c/0/1/0/0")
    reseal(folder)
    return folder


@pytest.mark.parametrize("state", ["metadata first", "chunk missing", "metadata cut off", "unfinished", "zip cut off"])
def test_a_cached_copy_stands_in_for_a_cube_that_is_being_replaced(server, store, successor, cli, state):
    url = f"{server.url}/cube.zip" if state == "zip cut off" else f"{server.url}/cube.zarr"
    cached = gridii.open_cube(url).fingerprint
    root = (successor / "zarr.json").read_bytes()
    (store / "zarr.json").write_bytes(root[:99] if state == "metadata cut off" else root)
    if state == "chunk missing":
        shutil.rmtree(store / "mean")
    elif state == "unfinished":
        reseal(store, lambda root: root["attributes"].update(complete=False))
    elif state == "zip cut off":
        (store.parent / "cube.zip").write_bytes((store.parent / "cube.zip").read_bytes()[:5000])
    with pytest.warns(gridii.CachedCubeWarning, match="being replaced"):
        assert gridii.open_cube(url).fingerprint == cached
    verified = cli("verify", url)
    assert verified.exit_code == 1
    assert "being replaced" in verified.output
    shutil.copytree(successor, store, dirs_exist_ok=True)
    pack_cube(store, store.parent / "cube.zip")
    assert gridii.open_cube(url).fingerprint == gridii.open_cube(successor).fingerprint != cached


def test_a_folder_that_is_replaced_during_its_download_is_fetched_again(server, store, successor, opens):
    def replace(request):
        if request.path.endswith("mean/c/0/0/0/0"):
            shutil.copytree(successor, store, dirs_exist_ok=True)

    server.answer = replace
    assert opens("cube.zarr")


def test_a_version_is_no_signature():
    one, other = (Url.parse(f"https://host/c.zip?X-Amz-Signature=1&versionId={k}") for k in (1, 2))
    assert one.identity != other.identity
