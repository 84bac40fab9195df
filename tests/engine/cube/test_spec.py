import numpy as np
import pytest

import gridii
from gridii.engine.builder.tasks import plan
from gridii.engine.cube.grid import Grid
from gridii.results.cubes import load_spec
from tests.support import ROOT, SPEC

PAPER = (ROOT / "store" / "paper.toml").read_text(encoding="utf-8")


def test_the_papers_grid_keeps_7660_nodes_with_decimal_labels():
    grid = Grid(load_spec(ROOT / "store" / "paper.toml"))
    assert grid.kept.sum() == 7660
    np.testing.assert_array_equal(grid.values[1], np.arange(1, 151) / 1000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_spec_saved_on_windows_is_the_same_spec(tmp_path, encoding):
    (tmp_path / "spec.toml").write_bytes(PAPER.replace("\n", "\r\n").encode(encoding))
    assert load_spec(tmp_path / "spec.toml") == load_spec(ROOT / "store" / "paper.toml")


def test_a_decimal_comma_is_refused_with_its_line(tmp_path):
    (tmp_path / "spec.toml").write_text(PAPER.replace("delta = 1.0", "delta = 1,0"), encoding="utf-8")
    with pytest.raises(gridii.SpecError, match=r"line 7.*decimal point"):
        load_spec(tmp_path / "spec.toml")


GJR = {"model": {"name": "gjr"}, "statistic": "gjr-garch", "order": None, "grid": SPEC["grid"] | {"gamma": [0.1]}}


def test_an_axis_may_pass_zero_and_the_default_model_goes_unnamed():
    spec = load_spec(SPEC | GJR | {"grid": SPEC["grid"] | {"gamma": {"start": -0.3, "stop": 0.6, "step": 0.1}}})
    assert Grid(spec).values[-1].tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    assert load_spec(spec.to_dict()) == spec
    assert load_spec(SPEC | {"model": {"name": "cogarch"}}).to_dict() == load_spec(SPEC).to_dict()


def with_eta(**axis):
    return {"grid": SPEC["grid"] | {"eta": axis}}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pathz": 5}, "unknown key 'pathz'. The nearest is 'paths'"),
        (with_eta(start=1, stop=2, stepp=1), "grid.eta: unknown key 'stepp'. The nearest is 'step'"),
        ({"driver": {"name": "variance-gamma", "c": 1}}, "nearest is 'C'"),
        ({"driver": {"name": "variance_gamma", "C": 1}}, "nearest is 'variance-gamma'"),
        ({"driver": {"C": 1}}, "no name. Set 'name' to one of: .*variance-gamma"),
        ({"driver": {"name": "variance-gamma"}}, "'C' is missing"),
        ({"driver": {"name": "variance-gamma", "C": -1}}, "positive"),
        ({"driver": {"name": "variance-gamma", "C": 1e9}}, "jumps an interval"),
        ({"statistic": "yulewalker"}, "nearest is 'yule-walker'"),
        ({"statistic": "garch"}, "takes no 'order'"),
        ({"order": None}, "needs the key 'order'"),
        ({"paths": 0}, "paths"),
        ({"paths": True}, "paths"),
        ({"seed": "1"}, "seed"),
        ({"n": [600, 300]}, "must rise"),
        ({"n": [8]}, "too short"),
        ({"delta": float("inf")}, "delta"),
        (with_eta(start=0.2, stop=0.1, step=0.1), "below start"),
        (with_eta(start=0.1, stop=0.25, step=0.1), "miss 0.25"),
        (with_eta(start=0.1, stop=1, step=1e-9), "larger step"),
        (with_eta(start=0.001, stop=0.002, count=2), "No node"),
        (with_eta(start=1, stop=20, count=2), "limit is 8"),
        ({"grid": SPEC["grid"] | {"lambda": [0.1]}}, "not both"),
        ({"grid": SPEC["grid"] | {"phi": [-0.1, 0.1]}}, "grid.phi: each value must be a positive"),
        (with_eta(start=0, stop=1, count=3, scale="log"), "logarithmic axis must be positive"),
        ({"grid": {"eta": [0.1]}}, "give an axis for phi"),
        ({"grid": SPEC["grid"] | {"gamma": [0.1]}}, 'no axis of COGARCH.* name = "gjr"'),
        ({"model": {"name": "GJR"}}, "nearest is 'gjr'"),
        ({"model": "gjr"}, "model: expected a table"),
        ({"model": {"name": "gjr"}}, "give an axis for gamma"),
        (GJR | {"statistic": "garch"}, "does not suit the model 'gjr'. Take 'gjr-garch'"),
        (GJR | {"grid": GJR["grid"] | {"gamma": [0, 1]}}, "grid.gamma: .* below 1, not 1"),
        ({"grid": {axis: {"start": 0.1, "stop": 1, "count": 100_000} for axis in ("eta", "phi")}}, "absurd"),
    ],
)
def test_an_invalid_spec_is_refused_with_its_cause(change, cause):
    with pytest.raises(gridii.SpecError, match=cause):
        plan(load_spec(SPEC | change))


@pytest.mark.parametrize(
    ("scale", "expected"), [("linear", [0.1, 0.3, 0.5]), ("log", [0.1, 0.05**0.5, 0.5]), ("logit", [0.1, 0.25, 0.5])]
)
def test_an_axis_is_evenly_spaced_on_its_scale(scale, expected):
    spec = load_spec(SPEC | with_eta(start=0.1, stop=0.5, count=3, scale=scale))
    np.testing.assert_allclose(spec.values[1], expected, rtol=1e-11)


@pytest.mark.parametrize("name", ["cube-v1-yule-walker", "cube-v1-garch"])
def test_the_stated_size_is_that_of_the_arrays(name):
    cube = gridii.open_cube(ROOT / "tests" / "fixtures" / f"{name}.zip")
    assert load_spec(cube.spec).stored_bytes == sum(array.nbytes for array in cube.dataset.data_vars.values())
