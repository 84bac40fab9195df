"""A cube with ranges in S3 and over HTTP."""

import shutil

import pytest

import gridii
from gridii.engine.ranges import learning
from tests.support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"


def test_a_build_into_s3_that_stops_resumes_to_the_same_cube(s3, client, build, monkeypatch):
    monkeypatch.setattr(learning, "_PASSES", 4)
    monkeypatch.setattr(learning, "_PROVEN", 100)
    spec, address = FIXTURES / "cube-v5.toml", f"s3://{s3.bucket}/c.zarr"
    s3.before = lambda request: "entries/c/3" in request.path and (403, "AccessDenied")
    with pytest.raises(gridii.CubeError, match="refused"):
        gridii.build_cube(spec, address, client, chunk_nodes=1100, progress=False)
    written = []
    s3.before = lambda request: request.method == "PUT" and written.append(request.path)
    cube, local = gridii.build_cube(spec, address, client, progress=False), build(spec, chunk_nodes=1100)
    assert [path[-3] for path in written if "entries/c/" in path] == ["3", "4"]
    assert cube.fingerprint == local.fingerprint
    assert cube.dataset.equals(local.dataset)


def test_it_is_read_over_http(server, store):
    local = gridii.open_cube(shutil.copy(FIXTURES / "cube-v5.zip", store.parent))
    remote = gridii.open_cube(f"{server.url}/cube-v5.zip")
    assert gridii.check_cube(remote).table.equals(gridii.check_cube(local).table)
    assert remote.dataset.equals(local.dataset)
