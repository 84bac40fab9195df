import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import barycentric_interpolate, make_interp_spline
from scipy.stats import qmc

from gridii.numerics.interpolation import (
    add_curvature,
    corner_room,
    interpolate,
    interpolate_linearly,
    lattice_of,
    line_room,
)
from gridii.numerics.lanes import NARROW, WIDTH, empty_lanes, load, store
from gridii.numerics.linear import solve_symmetric
from gridii.numerics.points import even_points, weighted_quantiles
from gridii.numerics.scales import LINEAR, LOG, LOGIT


@numba.njit
def doubled(array):
    for row in range(len(array)):
        store(array, row, load(array, row) * 2.0)


@numba.njit
def interpolated(rows, lattice, points, room, out):
    return interpolate(rows, 2, lattice, points, 0, room, out)


@pytest.mark.parametrize("array", [np.ones((3, 1)), np.ones((3, WIDTH), "f4"), np.ones((3, WIDTH), "f4")[:, :NARROW]])
def test_one_kernel_serves_each_kind_of_lanes(array):
    doubled(array)
    assert (array == 2).all()


@pytest.mark.parametrize("array", [np.ones((3, 2)), np.ones((3, 2 * WIDTH), "f4"), np.ones((3, WIDTH), "f4")[:, :3]])
def test_an_array_with_other_columns_is_refused(array):
    with pytest.raises(ValueError, match="wrong number of lanes"):
        doubled(array)


def test_even_points_are_haltons_behind_an_even_row():
    points = even_points(500, 7)
    np.testing.assert_allclose(points[1:].T, qmc.Halton(6, scramble=False).random(501)[1:], atol=1e-12)
    np.testing.assert_array_equal(points[:3], even_points(500, 3))


@given(st.lists(st.integers(1, 6), max_size=4), st.integers(4, 7), st.integers(0, 10**6))
def test_interpolation_matches_scipy_on_any_number_of_axes(sizes, last, seed):
    rng = np.random.default_rng(seed)
    axes = [np.cumsum(rng.uniform(0.5, 1, size)) - 2 for size in (*sizes, last)]
    lattice, point = lattice_of(axes), np.array([[rng.uniform(axis[0], axis[-1])] for axis in axes])
    rows, out = empty_lanes(2 * lattice.total), empty_lanes(2)
    rows[:] = rng.normal(size=rows.shape)
    values = rows.reshape(*map(len, axes), 2, WIDTH).astype(float)
    for axis, (x,) in zip(axes, point, strict=True):
        first = max(min(np.searchsorted(axis, x) - 2, len(axis) - 4), 0)
        near = slice(first, first + 4)
        values = barycentric_interpolate(axis[near], values[near], x) if len(axis) > 1 else values[0]
    assert interpolated(rows, lattice, point, line_room(lattice), out)
    np.testing.assert_allclose(out, values, atol=2e-5)
    point[rng.integers(len(axes))] += 9
    assert not interpolated(rows, lattice, point, line_room(lattice), out)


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


@numba.njit
def interpolated_linearly(rows, lattice, points, room, out):
    interpolate_linearly(rows, 2, lattice, points, 0, room, out, 1)


@given(st.lists(st.integers(1, 6), max_size=4), st.integers(4, 7), st.integers(0, 10**6))
def test_linear_interpolation_matches_scipy_and_leaves_the_first_rows(sizes, last, seed):
    rng = np.random.default_rng(seed)
    axes = [np.cumsum(rng.uniform(0.5, 1, size)) for size in (*sizes, last)]
    lattice, point = lattice_of(axes), np.array([[rng.uniform(axis[0], axis[-1])] for axis in axes])
    rows, out = empty_lanes(2 * lattice.total), np.zeros((2, WIDTH), np.float32)
    rows[:] = rng.normal(size=rows.shape)
    values = rows.reshape(*map(len, axes), 2, WIDTH).astype(float)
    for axis, (x,) in zip(axes, point, strict=True):
        values = make_interp_spline(axis, values, k=1)(x) if len(axis) > 1 else values[0]
    interpolated_linearly(rows, lattice, point, corner_room(lattice), out)
    np.testing.assert_allclose(out, values * [[0], [1]], atol=2e-5)


@numba.njit
def with_curvature(rows, lattice, points, room, out):
    interpolate_linearly(rows, 2, lattice, points, 0, room, out, 0)
    add_curvature(rows, 2, lattice, points, 0, room, out)


@given(st.lists(st.sampled_from([1, 2, 4, 6]), max_size=4), st.integers(4, 7), st.integers(0, 10**6))
def test_the_quick_rule_is_exact_for_a_cubic_in_one_axis_at_a_time(sizes, last, seed):
    rng = np.random.default_rng(seed)
    axes = [np.cumsum(rng.uniform(0.2, 0.4, size)) for size in (*sizes, last)]
    point = np.array([[rng.uniform(axis[0], axis[-1])] for axis in axes])

    def function(*x):
        return np.prod(x, axis=0) * (1 + sum(own**2 for own, axis in zip(x, axes, strict=True) if len(axis) > 3))

    lattice = lattice_of(axes)
    rows = empty_lanes(2 * lattice.total)
    rows[:] = function(*np.meshgrid(*axes, indexing="ij")).repeat(2)[:, None]
    out = np.zeros((2, WIDTH), np.float32)
    with_curvature(rows, lattice, point, corner_room(lattice), out)
    np.testing.assert_allclose(out, function(*point).item(), rtol=1e-3, atol=1e-5)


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
