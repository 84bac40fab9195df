"""The search is global, and reports every separate answer."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

import gridii
from tests.user_models.models import axis, in_memory, moving_average, spec_of


def means(sample):
    return np.atleast_1d(sample.mean(axis=0))


def around(mean, spread=lambda **_: 1.0):
    """A simulator of normal rows with this mean and spread, as functions of the parameters."""

    def simulate(rng, n, **values):
        centre = np.atleast_1d(mean(**values))
        return centre + spread(**values) * rng.standard_normal((n, len(centre)))

    return simulate


def fit_of(cube, simulate, seed=1, fixed=None, **truth):
    sample = simulate(np.random.default_rng(seed), cube.spec["n"][0], **truth)
    return gridii.estimate(sample, cube, statistic=means, fixed=fixed)


def named_in_warnings(fit, name):
    return [float(value) for value in re.findall(rf"\b{name} = (-?[\d.]+\d)", " ".join(fit.warnings))]


@pytest.mark.parametrize(
    "spread",
    [lambda a: np.exp(-a * a / 2), lambda a: np.exp(1.5 * a), lambda a: np.exp(-a)],
    ids=["peak", "up", "down"],
)
def test_the_answer_is_found_however_the_spread_varies(spread):
    simulate = around(lambda a: a, lambda a: spread(a) / 10)
    cube = in_memory(spec_of(simulate, means, [5000], a=axis(-3, 3, 13)))
    for a in np.linspace(-2.9, 1.9, 13):
        sample = simulate(np.random.default_rng(1), 5000, a=a)
        fit = gridii.estimate(sample, cube, statistic=means)
        error = spread(a) / 10 / 5000**0.5
        assert abs(fit.params["a"] - sample.mean()) < 0.5 * error
        assert fit.std_err["a"] == pytest.approx(error, rel=0.25)  # 200 paths err by 5%


def test_three_axes_whose_nodes_lie_hundreds_of_standard_errors_apart():
    simulate = around(lambda a, b, c: [a + b * c, b - a * a / 4, c + a / 2, a * b], lambda a, b, c: np.exp(a - b) / 20)
    cube = in_memory(spec_of(simulate, means, [400], 60, **dict.fromkeys("abc", axis(-1, 1, 6))))
    for seed, values in enumerate(np.random.default_rng(1).uniform(-0.95, 0.95, (40, 3))):
        fit = fit_of(cube, simulate, seed, **dict(zip("abc", values, strict=True)))
        assert np.all(np.abs(fit.params - values) < 4.5 * fit.std_err), values
        assert fit.std_err.max() < 0.05


@pytest.mark.parametrize("a", [1.3, 0.1], ids=["far apart", "in one cell"])
def test_of_two_answers_the_estimate_is_one_and_a_warning_gives_the_other(a):
    simulate = around(lambda a: a * a, lambda a: 0.01)
    fit = fit_of(in_memory(spec_of(simulate, means, [400], a=axis(-2, 2, 8))), simulate, a=a)
    found = [fit.params["a"], *named_in_warnings(fit, "a")]
    np.testing.assert_allclose(sorted(found), [-a, a], atol=0.01)
    assert fit.std_err["a"] < 0.004
    lower, upper = fit.conf_int().loc["a"]
    assert lower < -0.95 * a < 0.95 * a < upper


def test_an_answer_where_the_spread_is_wide_is_not_passed_over():
    simulate = around(lambda a: a * a, lambda a: np.exp(2 * a) / 20)
    fit = fit_of(in_memory(spec_of(simulate, means, [400], a=axis(-2, 2, 9))), simulate, a=1.3)
    np.testing.assert_allclose(sorted([fit.params["a"], *named_in_warnings(fit, "a")]), [-1.3, 1.3], atol=0.05)


def test_many_answers_are_counted():
    simulate = around(lambda a: np.sin(a), lambda a: 0.5)
    fit = fit_of(in_memory(spec_of(simulate, means, [400], 100, a=axis(0, 19, 40))), simulate, a=0.7)
    assert "and at 2 more" in fit.warnings[-1]
    assert np.sin(fit.params["a"]) == pytest.approx(np.sin(0.7), abs=0.1)


def test_fixing_a_parameter_chooses_among_the_answers_or_leaves_them():
    spec = spec_of(moving_average, "partial-autocorrelations", [2000], model={"scale": "sigma"})
    cube = in_memory(spec | {"order": 3, "grid": {"m": axis(0.1, 10, 17, "log")}})
    sample = lfilter([1, -0.4], [1], np.random.default_rng(1).standard_normal(2000))
    for sigma, m in (1, 0.4), (0.4, 2.5):
        fit = gridii.estimate(sample, cube, fixed={"sigma": sigma})
        assert abs(fit.params["m"] - m) < 3.5 * fit.std_err["m"]
        assert not fit.warnings
        assert gridii.estimate(sample, cube).test(m=m).p_value > 0.01

    simulate = around(lambda a, b: [a * a, b], lambda a, b: 0.1)
    cube = in_memory(spec_of(simulate, means, [400], a=axis(-2, 2, 6), b=axis(0, 1, 4)))
    fit = fit_of(cube, simulate, fixed={"b": 0.5}, a=1.3, b=0.5)
    np.testing.assert_allclose(sorted([fit.params["a"], *named_in_warnings(fit, "a")]), [-1.3, 1.3], atol=0.02)


def test_on_a_curved_ridge_the_estimate_lies_on_the_ridge():
    """The radius is sharp and the angle is loose, so the posterior's mean lies inside the circle."""
    simulate = around(lambda a, b: [30 * (a * a + b * b), (a - b) / 8])
    fit = fit_of(
        in_memory(spec_of(simulate, means, [100], **dict.fromkeys("ab", axis(0, 1.2, 8)))), simulate, a=0.7, b=0.7
    )
    assert np.sum(fit.params**2) == pytest.approx(0.98, abs=3.5 / 300)
