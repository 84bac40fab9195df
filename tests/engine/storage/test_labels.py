"""A cube goes by the path that the user wrote, so that a saved fit shows no other."""

from pathlib import Path

import pytest

import gridii
from gridii.engine.cube.cube import contents_of
from gridii.results.cubes import remembered
from tests.support import SPEC


@pytest.mark.parametrize(("name", "label"), [("c.zarr", "c.zarr"), ("~/c.zarr", "~/c.zarr"), ("paper", "./paper")])
def test_a_built_cube_keeps_its_name_and_outlasts_a_chdir(client, tmp_path, monkeypatch, name, label):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    cube = gridii.build_cube(SPEC, name, client, progress=False)
    assert contents_of(cube).location == label
    monkeypatch.chdir(tmp_path.parent)
    assert cube.dataset["count"].max() == SPEC["paths"]


def test_a_remembered_cube_goes_by_the_spelling_at_hand(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    for spelling in store, store.name, f"./{store.name}":
        assert contents_of(remembered(spelling)).location == str(spelling)


def test_a_folder_does_not_pass_for_the_shipped_cube_of_its_name(store, monkeypatch):
    monkeypatch.chdir(store.rename(store.with_name("default")).parent)
    assert contents_of(gridii.open_cube(Path("default"))).location == "./default"
