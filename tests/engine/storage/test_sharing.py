import base64
import shutil
import signal
import traceback
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import gridii
from gridii.engine.storage.urls import Url
from tests.support import SPEC, assert_same_arrays, pack_cube, write_spec


def test_estimates_from_every_kind_of_place_are_equal(store, server, s3, client, returns):
    bucket = s3.bucket
    built = gridii.build_cube(SPEC, f"s3://{bucket}/built.zarr", client, chunk_nodes=16, progress=False)
    s3.put("cube.zip", (store.parent / "cube.zip").read_bytes())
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
def test_a_failing_server_gives_a_clear_error_and_no_cache_entry(
    server, cache, monkeypatch, caplog, name, fault, cause
):
    caplog.set_level("DEBUG", "urllib3.connectionpool")
    if fault == "stall":
        monkeypatch.setenv("GRIDII_TIMEOUT", "0.7")
    server.fault = fault
    url = f"{server.url.replace('//', '//me:hunter2@')}/{name}?token=hunter2"
    with pytest.raises(gridii.CubeError, match=cause) as caught:
        gridii.open_cube(url)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value)) + caplog.text
    assert not list(cache.iterdir())


def test_credentials_reach_the_server_and_nothing_else(server, s3, client, returns, cache, tmp_path, cli, monkeypatch):
    bucket = s3.bucket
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
        ("s3://bucket/take#2?.zip?versionId=3", "s3://bucket/take#2?.zip?versionId=3"),
        ("http://[::1]:80/a@b", "http://[::1]:80/a@b"),
    ],
)
def test_a_url_is_shown_without_its_secrets(text, shown):
    assert str(Url.parse(text)) == shown


def zipped(path, folders, separator="/"):
    with zipfile.ZipFile(path, "w") as archive:
        for name, folder in folders.items():
            for file in filter(Path.is_file, folder.rglob("*")):
                archive.writestr(separator.join([*name, *file.relative_to(folder).parts]), file.read_bytes())
    return path


@pytest.mark.parametrize("folder", [(), ("cubes", "mine.zarr")])
def test_a_zip_with_backslashes_opens(store, tmp_path, folder):
    found = gridii.open_cube(zipped(tmp_path / "windows.zip", {folder: store}, "\\"))
    assert found.fingerprint == gridii.open_cube(store).fingerprint


@pytest.mark.parametrize("first", [(), ("a.zarr",), ("old", "a.zarr")])
def test_a_zip_of_two_cubes_opens_neither(store, tmp_path, first):
    with pytest.raises(gridii.CubeError, match=r"holds 2 cubes, in .*'b\.zarr'.* Unzip it"):
        gridii.open_cube(zipped(tmp_path / "both.zip", {first: store, ("b.zarr",): store}))
