"""What a build gives: its labels, its numbers however it is run, a cube grown from another, and its recheck."""

import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray
import zarr

import gridii
from gridii.cogarch import kernel
from gridii.engine.builder import cost, tasks
from gridii.engine.builder.cost import TOLERANCE, gaps, recheck
from gridii.engine.cube.cube import contents_of
from gridii.engine.cube.grid import Arrays
from gridii.engine.storage.writer import Writer
from gridii.results.cubes import load_spec, read_spec
from tests.support import SPEC, assert_same_arrays, reseal, write_spec

GARCH_SPEC = {
    "statistic": "garch",
    "n": [200],
    "paths": 20,
    "seed": 1,
    "driver": {"name": "compound-poisson", "rate": [1, 3], "brownian": 0.2},
    "grid": {"lambda": {"start": 0.01, "stop": 0.1, "count": 3, "scale": "log"}, "phi": [0.05, 0.2]},
}


@pytest.mark.parametrize(
    ("spec", "dims"),
    [(SPEC, ("n", "eta", "phi", "statistic")), (GARCH_SPEC, ("n", "rate", "lambda", "phi", "statistic"))],
)
def test_plain_xarray_reads_the_cube_with_labels(build, tmp_path, spec, dims):
    cube = build(spec)
    with warnings.catch_warnings(action="error"):
        plain = xarray.open_zarr(tmp_path / "built.zarr").load()
    assert plain["mean"].dims == dims
    assert "eta" in plain.coords
    xarray.testing.assert_equal(plain, cube.dataset)
    assert gridii.open_cube(tmp_path / "built.zarr").spec == cube.spec


def test_nodes_left_out_are_nan_with_a_count_of_zero(reference):
    data = gridii.open_cube(reference).dataset
    assert list(data["statistic"].values) == ["mu", "a1", "a2", "a3", "a4", "a5", "gamma0"]
    kept = -4 * data.eta + 4 * data.phi + 18 * data.phi**2 + 120 * data.phi**3 + 630 * data.phi**4 < 0
    assert (data["count"] == 60 * kept).all()
    assert (data["mean"].notnull() == kept).all()


@pytest.mark.parametrize("chunk_nodes", [3, 1000])
def test_chunking_changes_no_number(build, reference, chunk_nodes):
    assert_same_arrays(build(chunk_nodes=chunk_nodes), gridii.open_cube(reference))


@pytest.mark.long
def test_a_script_with_no_main_guard_builds_the_same_cube_with_one_worker_or_two(tmp_path, reference):
    write_spec(tmp_path / "spec.toml")
    script = "import gridii\nprint('ran')\nfor k in 1, 2:\n    gridii.build_cube('spec.toml', f'{k}.zarr', workers=k)\n"
    (tmp_path / "script.py").write_text(
        script + "import multiprocessing\nprint(multiprocessing.active_children(), __file__[-9:])"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.stdout == "ran\n[] script.py\n"
    assert "left" in done.stderr
    assert "Traceback" not in done.stderr
    for name in "1.zarr", "2.zarr":
        assert_same_arrays(gridii.open_cube(tmp_path / name), gridii.open_cube(reference))


@pytest.mark.parametrize("spec", [SPEC | {"order": 12}, GARCH_SPEC | {"paths": 60}], ids=["variances", "covariances"])
def test_a_grown_cube_equals_one_built_at_once_and_costs_only_the_new_paths(build, monkeypatch, spec):
    small = build(spec | {"paths": 25}, "small")
    whole = build(spec, "whole")
    simulated = set()
    simulate = kernel.simulate_nodes
    monkeypatch.setattr(kernel, "simulate_nodes", lambda *given: simulated.update(given[4]) or simulate(*given))
    grown = build(spec, "grown", extend=small)
    assert simulated == set(range(25, 60))
    xarray.testing.assert_allclose(grown.dataset, whole.dataset, rtol=6e-5, atol=1e-7)


@pytest.mark.parametrize(("change", "cause"), [({"seed": 4, "paths": 90}, "seed differs"), ({}, "Set paths above")])
def test_only_more_paths_extend_a_cube(build, reference, change, cause):
    with pytest.raises(gridii.BuildError, match=cause):
        build(SPEC | change, extend=reference)


def test_a_store_that_holds_something_else_is_left_alone(build, store, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    (tmp_path / "papers").mkdir()
    (tmp_path / "papers" / "thesis.tex").write_text("mine")
    before = contents()
    for name, spec, cause in (
        ("papers", SPEC, "something other than a cube"),
        ("papers/thesis.tex", SPEC, "is a file"),
        (store.name, SPEC | {"seed": 4}, "different spec .seed"),
    ):
        with pytest.raises(gridii.BuildError, match=cause):
            build(spec, name)
    assert build(SPEC, store.name).fingerprint == gridii.open_cube(store).fingerprint
    assert contents() == before


@pytest.mark.parametrize(("name", "limit", "nodes"), [("paper", 8e6, 2), ("default", 10e6, 1)])
@pytest.mark.long
def test_a_shipped_cube_is_small_and_is_what_its_spec_gives(name, limit, nodes):
    from gridii.engine.storage.opening import shipped_folder

    cube = gridii.open_cube(name)
    assert cube.spec == load_spec(shipped_folder() / f"{name}.toml").to_dict()
    assert sum(path.stat().st_size for path in (shipped_folder() / f"{name}.zarr").rglob("*") if path.is_file()) < limit
    assert recheck(contents_of(cube), nodes, np.random.default_rng(1)).max() < TOLERANCE


@pytest.mark.parametrize(
    ("nodes", "shift", "outcome"),
    [(2, 0.1, "4 nodes simulated again agree.* Not confirmed: 2 nodes, off by up to 0.1"),
     (3, 0.1, "does not hold what its spec gives: 3 of 6"), (1, 2.0, "does not hold what its spec gives: 1 of 6")],
)  # fmt: skip
def test_a_few_nodes_of_a_fitted_filter_may_stray_a_little_and_are_reported(
    build, tmp_path, cli, nodes, shift, outcome
):
    deviation = np.sqrt(build(GARCH_SPEC).dataset["covariance"].values[0, :, :nodes, 0, 1, 1])
    mean = zarr.open_array(tmp_path / "built.zarr/mean", mode="r+")
    mean[0, :, :nodes, 0, 1] = mean[0, :, :nodes, 0, 1] + shift * deviation
    reseal(tmp_path / "built.zarr")
    assert re.search(outcome, cli("verify", "built.zarr", "--resimulate").output)


def test_a_gap_is_in_standard_deviations_for_means_and_in_ten_variances_for_spreads():
    shape = 2, 4, 1  # lengths, nodes, entries
    fresh = Arrays(np.full(shape[:2], 60), np.zeros(shape), np.full(shape, 4.0))
    stored = Arrays(*map(np.copy, fresh))
    stored.mean[1, 1] = 0.5
    stored.spread[0, 2] = 6.0
    stored.paths[1, 3] = 59
    np.testing.assert_allclose(gaps(stored, fresh), [0, 0.5 / 2, 2 / 40, np.inf])


def test_the_cost_is_that_of_the_tasks_and_of_the_further_paths(reference, monkeypatch):
    monkeypatch.setattr(cost, "_seconds", lambda task: np.size(task.nodes["eta"]) * (7 + len(task.paths)))
    kept = gridii.open_cube(reference).dataset["count"].sel(n=300) > 0
    base = contents_of(gridii.open_cube(reference))
    layout = tasks.plan(load_spec(SPEC | {"paths": 180}), base, chunk_nodes=8)
    found = cost.measure_cost(*cost.left_to_build(layout, base, None, read_spec))
    assert found.tasks == 3 * kept.any("phi").sum()  # 120 further paths are three batches, and a chunk is one η
    assert found.core_seconds == pytest.approx(int(kept.sum()) * (3 * 7 + 120))


def test_an_unfinished_extension_resumes_only_with_the_cube_that_it_extends(build, reference, monkeypatch):
    more = SPEC | {"paths": 70}
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "finish", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            build(more, extend=reference)
    with pytest.raises(gridii.BuildError, match="started with another --extend"):
        build(more)
    assert build(more, extend=reference).dataset["count"].max() == 70
