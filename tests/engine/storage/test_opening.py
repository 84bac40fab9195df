"""Cubes that are replaced while a process knows them, and the limits on what is read."""

import shutil
from types import SimpleNamespace

import psutil
import pytest

import gridii
from gridii.engine.storage.layout import check_memory
from gridii.engine.storage.opening import remembered_cube
from gridii.engine.storage.urls import at_most
from gridii.results.cubes import read_spec
from tests.support import SPEC


def test_a_replaced_cube_is_never_taken_for_the_earlier_one(build, tmp_path):
    folder = tmp_path / "built.zarr"
    unread = build()
    assert remembered_cube(folder, read_spec) is remembered_cube(folder, read_spec)
    shutil.rmtree(folder)
    build(SPEC | {"seed": 8})
    assert remembered_cube(folder, read_spec).spec["seed"] == 8
    with pytest.raises(gridii.CubeError, match="has been replaced"):
        unread.dataset  # noqa: B018


def test_loading_needs_twice_the_size_of_the_cube(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8 * 2**30))
    check_memory(4 * 2**30)
    with pytest.raises(gridii.CubeError, match=r"takes 5\.0 GiB.* has 8\.0 GiB"):
        check_memory(5 * 2**30)


def test_a_download_is_cut_at_its_limit():
    pieces = iter([b"abc", b"def", b"ghi"])
    assert b"".join(at_most(5, pieces)) == b"abcde"
    assert list(pieces) == [b"ghi"]
