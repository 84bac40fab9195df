import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

from gridii.numerics.lanes import LINE, NARROW, WIDTH, empty_flat, exp, load, store
from gridii.numerics.linear import lower_inverses, solve_symmetric
from gridii.numerics.points import even_points, quantile, weighted_quantiles
from gridii.numerics.scales import LINEAR, LOG, LOGIT


@numba.njit
def doubled(array):
    for row in range(len(array)):
        store(array, row, load(array, row) * 2.0)


@pytest.mark.parametrize("array", [np.ones((3, 1)), np.ones((3, WIDTH), "f4"), np.ones((3, WIDTH), "f4")[:, :NARROW]])
def test_one_kernel_serves_each_kind_of_lanes(array):
    doubled(array)
    assert (array == 2).all()


def test_a_flat_array_is_read_in_cache_lines():
    flat = empty_flat(3 * LINE)
    flat[:] = 1
    doubled(flat[:2])
    assert flat.tolist() == [2] * 2 * LINE + [1] * LINE
    assert flat.ctypes.data % 64 == 0


@pytest.mark.parametrize("array", [np.ones((3, 2)), np.ones((3, 2 * WIDTH), "f4"), np.ones((3, WIDTH), "f4")[:, :3]])
def test_an_array_with_other_columns_is_refused(array):
    with pytest.raises(ValueError, match="wrong number of lanes"):
        doubled(array)


@numba.njit
def exponentiate(flat):
    for row in range(len(flat) // LINE):
        store(flat, row, exp(load(flat, row)))


def test_the_exponential_in_lanes_has_five_digits():
    x = np.linspace(-45, 45, 20 * LINE, dtype="f4")
    found = x.copy()
    exponentiate(found)
    np.testing.assert_allclose(found, np.exp(x.astype(float)), rtol=3e-5)


def test_even_points_are_haltons_behind_an_even_row():
    points = even_points(500, 7)
    np.testing.assert_allclose(points[1:].T, qmc.Halton(6, scramble=False).random(501)[1:], atol=1e-12)
    np.testing.assert_array_equal(points[:3], even_points(500, 3))


@given(st.integers(1, 40), st.floats(0, 1), st.integers(0, 10**6))
def test_a_quantile_is_numpys(count, share, seed):
    values = np.random.default_rng(seed).normal(size=count).round(1)
    assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-12)


@given(st.integers(1, 40), st.floats(0.001, 0.999), st.integers(0, 10**6))
def test_weighted_quantiles_interpolate_between_the_middles_of_the_weights(count, share, seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(size=count), rng.dirichlet(np.ones(count))
    values[values > 1] = np.inf
    order = values.argsort()
    expected = np.interp(share, weights[order].cumsum() - weights[order] / 2, values[order])
    assert weighted_quantiles(values[None], weights, [share]) == pytest.approx(
        np.nan_to_num(expected, nan=np.inf, posinf=np.inf)
    )


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_a_small_system_is_solved_from_its_upper_triangle(size, seed):
    root, solution = np.random.default_rng(seed).normal(size=(size, size + 4)), np.empty(size)
    solve_symmetric(np.c_[np.triu(root @ root.T), root[:, 0]], solution)
    np.testing.assert_allclose(solution, np.linalg.solve(root @ root.T, root[:, 0]), rtol=1e-8)


@pytest.mark.parametrize("scale", [LOG, LINEAR, LOGIT], ids=["log", "linear", "logit"])
def test_a_scale_has_its_inverse_and_the_slope_of_that(scale):
    x = np.array([-2.0, 0.3, 1.5])
    np.testing.assert_allclose(scale.forward(scale.back(x)), x)
    np.testing.assert_allclose(scale.slope(x), (scale.back(x + 1e-5) - scale.back(x - 1e-5)) / 2e-5, rtol=1e-7)


@pytest.mark.parametrize("size", [1, 2, 13])
def test_lower_inverses_match_lapack(size):
    triangles = np.tril(np.random.default_rng(size).normal(size=(5, size, size))) + 4 * np.eye(size)
    np.testing.assert_allclose(lower_inverses(triangles), np.linalg.inv(triangles), atol=1e-14)
