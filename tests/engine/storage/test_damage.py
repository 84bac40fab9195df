import json
import shutil

import numpy as np
import pytest
import zarr

import gridii
from tests.support import pack_cube, reseal

CHUNK, OTHER = "mean/c/0/2/0/0", "mean/c/0/3/0/0"
PICKLE = {"name": "numcodecs.pickle", "configuration": {}}


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def swap(store):
    one, other = (store / CHUNK).read_bytes(), (store / OTHER).read_bytes()
    (store / CHUNK).write_bytes(other)
    (store / OTHER).write_bytes(one)


def edit(path, change):
    document = json.loads(path.read_text())
    change(document)
    path.write_text(json.dumps(document))


def mean_of(root):
    return root["consolidated_metadata"]["metadata"]["mean"]


def bomb(store):
    data = (store / CHUNK).read_bytes()
    (store / CHUNK).write_bytes(data[:4] + (2**31 - 99).to_bytes(4, "little") + data[8:])
    reseal(store)


HUGE = {"start": 0.1, "stop": 1, "count": 100_000}
DAMAGE = {
    f"{CHUNK} is missing": lambda store: (store / CHUNK).unlink(),
    f"{CHUNK} fails its checksum": lambda store: flip(store / CHUNK),
    "eta/c/0 fails its checksum": lambda store: flip(store / "eta/c/0"),
    f"holds the bytes of '{OTHER}'": swap,
    "zarr.json, was edited": lambda store: edit(
        store / "zarr.json", lambda root: root["attributes"]["spec"].update(seed=8)
    ),
    "mean/zarr.json was edited": lambda store: edit(store / "mean/zarr.json", lambda array: array.update(fill_value=0)),
    "not valid JSON": lambda store: (store / "zarr.json").write_text("{"),
    "damaged: mean/zarr.json was edited": lambda store: edit(
        store / "mean/zarr.json", lambda array: array["codecs"].append(PICKLE)
    ),
    "uses the codec 'numcodecs.pickle'": lambda store: reseal(
        store, lambda root: mean_of(root)["codecs"].append(PICKLE)
    ),
    "type 'object'": lambda store: reseal(store, lambda root: mean_of(root).update(data_type="object")),
    "gives the shape": lambda store: reseal(store, lambda root: mean_of(root).update(shape=[10**9] * 4)),
    "absurd": lambda store: reseal(
        store, lambda root: root["attributes"]["spec"].update(grid={"eta": HUGE, "phi": HUGE})
    ),
    "claims a size": bomb,
    "version 99.*Upgrade": lambda store: edit(
        store / "zarr.json", lambda root: root["attributes"].update(format_version=99)
    ),
    "unfinished": lambda store: reseal(store, lambda root: root["attributes"].update(complete=False)),
    "no cube at": shutil.rmtree,
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_damage_is_refused_by_name_and_yields_no_estimate(store, returns, cli, cause):
    DAMAGE[cause](store)
    with pytest.raises(gridii.CubeError, match=cause):
        gridii.estimate(returns[:500], cube=store)
    assert cli("verify", store).exit_code == 1
    assert cli("pack", store, "out.zip").exit_code == 1
    assert not (store.parent / "out.zip").exists()


def test_verify_names_every_damaged_file(store, cli):
    assert "is sound" in cli("verify", store, "--resimulate").stdout
    swap(store)
    (store / "count/c/0/0/0").unlink()
    assert all(key in cli("verify", store).stderr for key in (CHUNK, OTHER, "count/c/0/0/0"))


def test_forged_numbers_pass_the_checksums_and_fail_the_simulation(store, cli):
    mean = zarr.open_array(store / "mean", mode="r+", config={"write_empty_chunks": True})
    mean[...] = mean[...] * np.float32(1.01)
    reseal(store)
    assert cli("verify", store).exit_code == 0
    assert "does not hold what its spec gives" in cli("verify", store, "--resimulate", 3).stderr


def test_a_damaged_zip_is_refused(reference, tmp_path):
    pack_cube(reference, tmp_path / "cube.zip")
    data = (tmp_path / "cube.zip").read_bytes()
    at = data.index((reference / CHUNK).read_bytes()) + 30
    for content, cause in (
        (data[:-40], "cut off"),
        (data[:at] + b"??" + data[at + 2 :], CHUNK),
        (b"1,2\n", "not a cube"),
    ):
        (tmp_path / "bad.zip").write_bytes(content)
        with pytest.raises(gridii.CubeError, match=cause):
            gridii.open_cube(tmp_path / "bad.zip")


def test_another_zarr_store_is_not_a_cube(tmp_path):
    zarr.create_group(tmp_path / "other.zarr")
    with pytest.raises(gridii.CubeError, match="not that of a gridii cube"):
        gridii.open_cube(tmp_path / "other.zarr")
