"""A sample beyond what a cube has simulated is refused, and one that the model merely misses is fitted."""

import numpy as np
import pytest

import gridii
from tests.user_models.models import axis, in_memory, spec_of


def normal(rng, n, *, m):
    return m + rng.standard_normal(n)


def moments(y):
    return {"mean": y.mean(), "log spread": np.log(y.std())}


@pytest.mark.parametrize(("statistic", "entry"), [(np.mean, "entry 0"), (moments, "mean")])
def test_a_sample_far_beyond_the_grid_is_refused_with_its_entry(statistic, entry):
    cube = in_memory(spec_of(normal, statistic, [400], m=axis(0, 1, 5)))

    def fit(m):
        return gridii.estimate(normal(np.random.default_rng(1), 400, m=m), cube, statistic=statistic)

    for m in 1e6, -50:
        with pytest.raises(gridii.DataError, match=f"far beyond .* '{entry}' .* other units"):
            fit(m)
    with pytest.raises(gridii.DataError, match=f"standard errors beyond .* '{entry}' .* m above 1"):
        fit(2)
    assert "near the edge" in fit(1.1).warnings[0]


def test_a_long_sample_that_the_model_misses_gets_its_closest_fit():
    cube = in_memory(spec_of(normal, moments, [5000], m=axis(0, 1, 5)))
    fit = gridii.estimate(np.random.default_rng(1).normal(0.4, 1.5, 5000), cube, statistic=moments)
    assert fit.params["m"] == pytest.approx(0.4, abs=0.1)
    assert fit.p_value < 1e-10


def uniform(rng, n, *, low):
    return low + rng.random(n)


def test_an_average_is_carried_to_other_lengths_and_an_extreme_is_not():
    def with_extreme(y):
        return [y.mean(), np.log(np.sort(y)[5] - y.min())]

    averages, extremes = (
        in_memory(spec_of(uniform, statistic, [50, 100], 400, low=axis(0, 1, 5)))
        for statistic in (moments, with_extreme)
    )
    for n in 70, 500:
        sample = uniform(np.random.default_rng(1), n, low=0.5)
        fit = gridii.estimate(sample, averages, statistic=moments)
        error = (12 * n) ** -0.5
        assert abs(fit.params["low"] - (sample.mean() - 0.5)) < 0.5 * error
        assert fit.std_err["low"] == pytest.approx(error, rel=0.2)  # 400 paths err by 5% there
    with pytest.raises(gridii.CubeError, match=r"no length n = 500, .* 'entry 1' still changes"):
        gridii.estimate(sample, extremes, statistic=with_extreme)


def test_a_sample_that_is_too_long_is_not_told_to_drop_its_start():
    cube = in_memory(spec_of(normal, np.mean, [100], m=axis(0, 1, 5)))
    with pytest.raises(gridii.CubeError, match=r"too long.* Build a cube with this n\.$"):
        gridii.estimate(np.ones(101), cube, statistic=np.mean)
