import json
import pickle
import shutil
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
import xarray

import gridii
from gridii.engine.builder import cost
from gridii.engine.builder.tasks import Task, plan
from gridii.engine.storage.writer import Writer
from gridii.results.cubes import load_spec
from tests.support import assert_same_arrays, pack_cube, reseal, write_spec
from tests.user_models.models import MA_FILE, OF_FILE, POISSON, SMALL, log_mean, ma_sample, moving_average, with_model


def test_a_cube_holds_the_moments_of_a_plain_loop(build):
    dataset = build(POISSON | {"n": [50, 100], "paths": 70}).dataset.isel(rate=2)
    for n in 50, 100:
        generators = (np.random.default_rng(np.random.SeedSequence(1, spawn_key=(0, k))) for k in range(70))
        values = [log_mean(rng.poisson(float(dataset["rate"]), n)) for rng in generators]
        found = dataset.sel(n=n)
        np.testing.assert_allclose(
            [found["mean"].item(), found["covariance"].item()], [np.mean(values), np.var(values, ddof=1)], 1e-6
        )


def test_chunks_more_paths_and_xarray_give_the_same_arrays(build, tmp_path):
    whole = build(SMALL, "whole")
    assert_same_arrays(whole, build(SMALL, "chunked", chunk_nodes=1))
    xarray.testing.assert_allclose(
        build(SMALL, "grown", extend=build(SMALL | {"paths": 20})).dataset, whole.dataset, 1e-4
    )
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "whole")["mean"], whole.dataset["mean"])


def test_a_generator_that_spawns_others_is_common_to_all_nodes(build):
    spec = with_model(SMALL, simulator=lambda rng, n, **given: moving_average(rng.spawn(1)[0], n, **given))
    assert_same_arrays(build(spec, "whole"), build(spec, "chunked", chunk_nodes=1))


def test_fixed_arguments_are_passed_as_they_are(build):
    def weighted(rng, n, *, sigma, m, weights, kind):
        assert (type(weights), kind) == (np.ndarray, ("a", 1))
        return moving_average(rng, n, sigma=sigma, m=m) * weights

    fixed = {"weights": np.linspace(1, 2, 100), "kind": ("a", 1)}
    assert build(with_model(SMALL, simulator=weighted, fixed=fixed)).spec["model"]["fixed"]["kind"] == ["a", 1]
    with pytest.raises(gridii.BuildError, match="model differs"):
        build(with_model(SMALL, simulator=weighted, fixed=fixed | {"weights": np.linspace(1, 3, 100)}))


@pytest.mark.parametrize("name", ["ma.py:simulate", "own_package.ma:simulate"])
def test_a_worker_needs_no_copy_of_the_users_files(tmp_path, name):
    folder = tmp_path / "model"
    (folder / "own_package").mkdir(parents=True)
    helper = f"own_helper_{len(name)}"
    (folder / f"{helper}.py").write_text("def scaled(y, sigma):\n    return sigma * y")
    text = f"import {helper}" + MA_FILE.replace(
        "sigma * (shocks[1:] - m * shocks[:-1])", f"{helper}.scaled(shocks[1:] - m * shocks[:-1], sigma)"
    )
    for file in "ma.py", "own_package/ma.py":
        (folder / file).write_text(text)
    layout = plan(load_spec(write_spec(folder / "ma.toml", with_model(OF_FILE, simulator=name))))
    task = Task.of(layout.grid, (slice(0, 4),), range(3))
    shutil.rmtree(folder)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).run().mean.tolist())"
    printed = subprocess.check_output([sys.executable, "-c", code], input=cloudpickle.dumps(task), cwd=tmp_path)
    assert json.loads(printed) == task.run().mean.tolist()


@pytest.fixture
def unfinished(build, spec_file, monkeypatch):
    """A build of a file with a helper and constants, which stopped before its last step."""
    file = spec_file.parent / "ma.py"
    text = "LAG = 2\nWEIGHTS = [1.0]\ndef noise(rng, n):\n    return WEIGHTS[0] * rng.standard_normal(n)\n"
    file.write_text(
        text + MA_FILE.replace("rng.standard_normal(", "noise(rng, ").replace("2:] @ y[:-2", "LAG:] @ y[:-LAG")
    )
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "finish", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            build(spec_file)
    return lambda old, new: file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("- m *", "- (m if m != -0.2 else 0) *", "the simulator ma.py:simulate"),  # at a node that no trial sees
        ("rng.standard_normal(n)", "rng.standard_normal(n).clip(-9, 9)", "the simulator ma.py:simulate"),
        ("[1.0]", "[1.5]", "the simulator ma.py:simulate"),
        ("LAG = 2", "LAG = 3", "the statistic ma.py:summary"),
    ],
)
def test_a_build_does_not_resume_with_changed_functions(build, spec_file, unfinished, old, new, changed):
    unfinished(old, new)
    with pytest.raises(gridii.BuildError, match=rf"\({changed} differs\): build into a new folder"):
        build(spec_file)


def test_a_build_resumes_after_a_new_comment_and_a_new_function(build, spec_file, unfinished):
    unfinished("    shocks =", "    # white noise\n    shocks =")
    unfinished("def summary", "def other():\n    pass\n\ndef summary")
    assert_same_arrays(build(spec_file), build(spec_file, "anew"))


def test_a_later_exception_names_its_node_and_path_and_loses_no_chunk(build, tmp_path, monkeypatch):
    def fragile(rng, n, *, sigma, m):
        import os

        if "FRAGILE" in os.environ and m == 0.6 and rng.bit_generator.seed_seq.spawn_key[-1] == 55:
            raise OverflowError("too much")
        return moving_average(rng, n, sigma=sigma, m=m)

    spec = with_model(SMALL, simulator=fragile)
    monkeypatch.setenv("FRAGILE", "1")
    with pytest.raises(gridii.BuildError, match=r"fragile raised OverflowError \(too much\) .* path 55 .* at m = 0.6"):
        build(spec, chunk_nodes=1)
    finished = {
        path: path.stat().st_mtime_ns for path in (tmp_path / "built.zarr" / "mean" / "c").rglob("*") if path.is_file()
    }
    assert len(finished) == 3
    monkeypatch.delenv("FRAGILE")
    assert_same_arrays(build(spec), build(SMALL, "plain"))
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())


def test_nodes_with_invalid_paths_or_a_constant_entry_are_left_out(build, cli):
    def partial_model(rng, n, *, sigma, m):
        return np.nan if m > 0.75 else moving_average(rng, n, sigma=sigma, m=m)

    def summary(y):
        lag = y[1:] @ y[:-1] / (y @ y)
        return [lag, y.max() * (lag < 0.25)]  # the second is 0 at the lowest m

    spec = with_model(SMALL, simulator=partial_model) | {"statistic": summary, "order": None, "paths": 200, "n": [1000]}
    cube = build(spec | {"grid": {"m": [-0.9, -0.2, 0, 0.2, 0.4, 0.6, 0.7, 0.8]}})
    assert cube.dataset["count"].values.tolist() == [[200] * 7 + [0]]
    assert "2 nodes with too few valid paths" in cli("info", "built.zarr").stdout
    inside, outside = (gridii.estimate(ma_sample(1000, m=m), cube, statistic=summary) for m in (0.2, 0.9))
    assert abs(inside.params["m"] - 0.2) < 3 * inside.std_err["m"]
    assert not any("edge" in text for text in inside.warnings)
    assert any("gave NaN" in text for text in outside.warnings)


def test_the_commands_price_a_build_and_verify_it_with_its_spec(cli, build, spec_file):
    assert "core-hours" in cli("build", spec_file, "--dry-run").stdout
    build(spec_file)
    assert "--spec" in cli("verify", "built.zarr", "--resimulate", 2).stderr
    assert "4 nodes simulated again agree" in cli("verify", "built.zarr", "--resimulate", 5, "--spec", spec_file).stdout
    (spec_file.parent / "ma.py").write_text(MA_FILE.replace("shocks", "noise"))
    assert "agree" in cli("verify", "built.zarr", "--spec", spec_file).stdout
    (spec_file.parent / "ma.py").write_text(MA_FILE.replace("- m", "+ m"))
    assert "the simulator ma.py:simulate differs" in cli("verify", "built.zarr", "--spec", spec_file).stderr


COLLABORATOR = """
import pickle, sys, numpy, gridii
from click.testing import CliRunner
from gridii.cli import commands

fit = gridii.estimate(numpy.loadtxt("sample.txt"), "shared.zip")
fit.save("fit.json")
pickle.loads(pickle.dumps([gridii.load_fit("fit.json"), gridii.open_cube("shared.zip")]))
for words in "info shared.zip", "verify own.zip", "pack own.zip again.zip", "estimate sample.txt --cube shared.zip":
    assert CliRunner().invoke(commands, words.split()).exit_code == 0, words
for words in "verify shared.zip --resimulate 2", "estimate sample.txt --cube own.zip":
    assert "holds no code" in CliRunner().invoke(commands, words.split()).output, words
print(fit.params.tolist(), [name for name in ("trap", "gridii.user_models.functions") if name in sys.modules])
"""


def test_a_new_process_queries_a_packed_cube_and_runs_nothing_that_it_names(build, spec_file, tmp_path):
    def naming_traps(root):
        spec = root["attributes"]["spec"]
        spec["model"]["simulator"] = "trap:simulate"
        spec["statistic"] = spec["statistic"].replace("ma.py", "trap.py")

    fit = gridii.estimate(ma_sample(100, m=0.1), build(SMALL, "shared"))
    build(spec_file, "own")
    for name in "shared", "own":
        reseal(tmp_path / name, naming_traps)
        pack_cube(tmp_path / name, tmp_path / f"{name}.zip")
    (tmp_path / "trap.py").write_text("open('sprung', 'w')")
    np.savetxt(tmp_path / "sample.txt", ma_sample(100, m=0.1))
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", COLLABORATOR], cwd=tmp_path, text=True)
    assert printed.strip() == f"{fit.params.tolist()} []"
    assert not (tmp_path / "sprung").exists()
    assert b"moving_average" not in pickle.dumps(gridii.open_cube(tmp_path / "shared.zip"))


def test_an_unfinished_build_is_described_and_priced_by_what_is_left(build, cli, spec_file, monkeypatch):
    def failing_late(writer, index, *arrays):
        return 1 / 0 if index == 3 else write_chunk(writer, index, *arrays)

    write_chunk = Writer.write_chunk
    assert "tasks        8," in cli("build", spec_file, "built.zarr", "--dry-run", "--chunk-nodes", 1).stdout
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "write_chunk", failing_late)
        with pytest.raises(ZeroDivisionError):
            build(spec_file, chunk_nodes=1)
    assert "95%, with 3 of 4 chunks finished" in cli("info", "built.zarr").stdout  # and 50 of the last one's 60 paths
    assert json.loads(cli("info", "built.zarr", "--json").stdout)["complete"] is False
    assert "tasks        1," in cli("build", spec_file, "built.zarr", "--dry-run").stdout
    build(spec_file)
    assert "tasks        none" in cli("build", spec_file, "built.zarr", "--dry-run").stdout


def test_a_dry_run_names_a_node_that_costs_far_more(cli, spec_file, monkeypatch):
    monkeypatch.setattr(cost, "_seconds", lambda task: len(task.paths) * np.where(task.nodes["m"] > 0.5, 30, 1).sum())
    assert "30 times a usual node, at m = 0.6" in cli("build", spec_file, "--dry-run").stdout
