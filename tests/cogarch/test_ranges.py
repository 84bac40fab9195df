"""Cubes with ranges for the models that ship."""

import numpy as np
import pytest

import gridii
from gridii.cogarch.estimator import opened
from gridii.engine.builder.tasks import ScatterTask
from gridii.engine.cube.cube import contents_of
from gridii.engine.lookup.cube_likelihood import CubeLikelihood, table_of
from gridii.engine.ranges.nodes import with_nodes
from gridii.results.cubes import load_spec
from tests.support import ROOT

SPEC = {
    "statistic": "garch",
    "n": [1000, 2000],
    "simulations": 20_000,
    "seed": 3,
    "driver": {"name": "variance-gamma", "C": [0.5, 2]},
    "ranges": {"lambda": [0.02, 0.5], "phi": [0.03, 0.6]},
}
TINY = ROOT / "tests" / "fixtures" / "cube-v5-cogarch.zip"


@pytest.mark.long
def test_ranges_give_the_law_and_the_answers_of_the_default_grid(build):
    cube = build(SPEC)
    own = opened(cube)
    points = np.random.default_rng(0).uniform(*contents_of(cube).grid.limits, (200, 3)).T
    ours, theirs = (
        CubeLikelihood(table_of(c, 1500, {}), np.zeros(7), 1500).laws(points) for c in (own, opened("default"))
    )
    inside = theirs.margin > 0.3
    misses = np.einsum("pef,pf->pe", theirs.whitening, ours.mean - theirs.mean)[inside]
    assert np.sqrt(np.mean(misses**2)) < 0.2  # standard deviations, of which the 1,250 draws of noise leave about 0.1
    ratios = np.einsum("pee->pe", ours.whitening)[inside] / np.einsum("pee->pe", theirs.whitening)[inside]
    assert np.abs(np.log(ratios).mean(axis=0)).max() < 0.1

    returns = gridii.simulate(0.1, 0.25, 0.2, 2000, seed=1)
    for options in {}, {"driver": gridii.VarianceGamma(1.0)}, {"fixed": {"phi": 0.2}}:
        fit, default = (gridii.estimate(returns, c, **options) for c in (cube, "default"))
        assert np.all(np.abs(fit.params - default.params) <= 0.5 * default.std_err)
    assert fit.cube_fingerprint == cube.fingerprint


@pytest.mark.parametrize(
    ("keys", "ranges"),
    [
        ({}, {"lambda": [0.005, 0.5], "phi": [0.03, 2], "moment": 1}),
        (
            {"statistic": "gjr-garch", "model": {"name": "gjr"}},
            {"eta": [0.1, 1], "phi": [0.1, 2], "gamma": [-0.5, 0.5]},
        ),
    ],
)
def test_a_path_does_not_depend_on_its_task_and_none_is_simulated_outside_the_region(keys, ranges):
    spec = load_spec(SPEC | keys | {"ranges": ranges, "n": [200, 400]})
    whole, part = (ScatterTask(spec, numbers).run() for numbers in (range(48), range(13, 37)))
    for ours, theirs in zip(part, whole.rows(slice(13, 37)), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert [len(set(own)) for own in (whole.lengths, *whole.points.T[:2])] == [3, 3, 48]
    inside = [np.all(spec.model.margins(list(point[:, None])) > 0) for point in whole.points]
    assert 0 < sum(inside) < 48
    assert whole.are_valid.tolist() == inside


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"simulations": 5000}, "Take 20,000 or more"),
        ({"statistic": "yule-walker", "order": 5}, "ranges need the statistic 'garch'"),
        ({"ranges": {"lambda": [0.5, 0.1], "phi": [0.1, 1]}}, "lambda: stop"),
        ({"ranges": {"lambda": [0, 0.1], "phi": [0.1, 1]}}, "lambda: a logarithmic axis must be positive"),
        ({"ranges": {"lambda": {"start": 1, "stop": 2, "scale": "linear"}, "phi": [0.1, 1]}}, "Leave scale out"),
        ({"ranges": {"eta": [0.001, 0.002], "phi": [0.5, 1]}}, "Raise eta"),
        ({"driver": {"name": "variance-gamma", "C": [1, 2, 3]}}, "C: a range is"),
        ({"n": [500, 1000, 2000]}, "the least and the greatest"),
        ({"paths": 100}, "takes the place of 'paths'"),
    ],
)
def test_a_bad_spec_is_refused(build, keys, message):
    with pytest.raises(gridii.SpecError, match=message):
        build(SPEC | keys)


def test_a_longer_sample_and_a_damaged_law_are_refused(cli):
    with pytest.raises(gridii.CubeError, match="use the last 600 returns"):
        gridii.estimate(gridii.simulate(0.1, 0.2, 0.1, 601, seed=1), TINY)
    assert "0.03 to 0.3, log" in cli("info", TINY).stdout
    cube = contents_of(gridii.open_cube(TINY))
    cube.learnt["law.first"] = cube.learnt["law.first"][1:]
    with pytest.raises(gridii.CubeError, match="damaged"):
        with_nodes(cube)
