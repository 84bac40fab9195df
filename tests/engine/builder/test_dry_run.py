"""Pricing a build whose grid is too large to list."""

import tracemalloc

import numpy as np
import pytest

from gridii.engine.builder import cost
from gridii.engine.cube.grid import Grid
from gridii.results.cubes import load_spec
from tests.support import SPEC, write_spec

MODEL = """
def draw(rng, n, *, a, b, c, d, e, f):
    return rng.standard_normal((n, 6)) + [a, b, c, d, e, f]

def means(y):
    return y.mean(axis=0)
"""


@pytest.fixture
def six_axes(tmp_path):
    def spec_file(count):
        grid = {name: {"start": 0, "stop": 1, "count": count} for name in "abcdef"}
        keys = {"statistic": "six.py:means", "n": [20], "paths": 120, "seed": 1, "grid": grid}
        return write_spec(tmp_path / "six.toml", keys | {"model": {"simulator": "six.py:draw"}})

    (tmp_path / "six.py").write_text(MODEL)
    return spec_file


def test_a_dry_run_takes_no_memory_for_each_node(cli, six_axes, monkeypatch):
    monkeypatch.setattr(cost, "_seconds", lambda task: len(task.nodes["a"]) * (1e-9 + len(task.paths)))
    cli("build", six_axes(4), "--dry-run")  # which imports all
    tracemalloc.start()
    try:
        printed = cli("build", six_axes(16), "--dry-run").stdout
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert "16,777,216 of 16,777,216" in printed
    assert f"tasks        {3 * 16**6 // 128:,}," in printed
    assert f"core-hours   {120 * 16**6 / 3600:.3g}," in printed
    assert peak < 16**6 / 2  # bytes


@pytest.mark.parametrize("nodes", [1, 3, 17, 700])
@pytest.mark.parametrize("has_region", [False, True])
def test_the_counts_of_chunks_are_those_of_their_boxes(six_axes, has_region, nodes):
    grid = Grid(load_spec(SPEC if has_region else six_axes(5)))
    chunk = grid.chunk_shape(nodes)
    boxes = list(grid.boxes(chunk))
    counts = np.concatenate(list(grid.kept_counts(chunk, [range(1), range(1, len(boxes))])))
    assert counts.tolist() == [grid.kept[box].sum() for box in boxes]
    assert [grid.box(chunk, k) for k in (0, len(boxes) - 1)] == [boxes[0], boxes[-1]]


def test_the_nearest_kept_node_lies_in_the_region():
    grid = Grid(load_spec(SPEC))
    assert grid.nearest_kept([0, 1, 0]) == (0, 9, 0)
    assert not grid.kept[0, 0, -1]
    assert grid.kept[grid.nearest_kept([0, 0, 1])]
