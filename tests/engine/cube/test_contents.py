"""Which nodes of an open cube are usable, and what it keeps between queries."""

import numpy as np
import pytest

from gridii.engine.cube import cube as contents
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Arrays, Grid
from gridii.results.cubes import load_spec
from tests.support import SPEC


@pytest.fixture
def cube():
    """Two lengths, one driver, 1 × 4 nodes and 100 paths, all of them valid."""
    grid = Grid(load_spec(SPEC | {"paths": 100, "grid": {"eta": [0.2], "phi": [0.01, 0.02, 0.03, 0.04]}}))
    shape = 2, 1, 1, 4
    return Contents(grid, {}, "here", Arrays(np.full(shape, 100), np.ones((*shape, 7)), np.ones((*shape, 7))))


def test_a_usable_node_has_95_percent_of_its_paths_and_a_finite_mean_at_every_length(cube):
    cube.arrays.paths[1, 0, 0] = 100, 95, 94, 100
    cube.arrays.mean[0, 0, 0, 3, 6] = np.nan
    assert cube.usable.ravel().tolist() == [True, True, False, False]


@pytest.mark.parametrize(("limit", "value"), [("_MOST_DERIVED", 2), ("_MOST_BYTES", 16_000)])
def test_the_derived_value_used_longest_ago_makes_room(cube, monkeypatch, limit, value):
    monkeypatch.setattr(contents, limit, value)  # either leaves room for two values beside the newest
    computed = []
    for key in "abcadab":
        cube.derived(key, lambda key=key: computed.append(key) or np.zeros(1000))
    assert "".join(computed) == "abcdb"
