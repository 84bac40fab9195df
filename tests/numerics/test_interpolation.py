import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import barycentric_interpolate, make_interp_spline

from gridii.numerics.interpolation import interpolate, interpolation_room
from gridii.numerics.lanes import LINE, empty_flat
from gridii.numerics.lattice import by_stencil, lattice_of
from gridii.numerics.layers import Layer, LayerSum

SIZES = st.just((5, [])) | st.tuples(st.integers(1, 6), st.lists(st.integers(4, 6), min_size=1, max_size=4))
SEEDS = st.integers(0, 10**6)


@numba.njit
def interpolated(lattice, cubic, linear, points, chosen, room, block):
    interpolate(lattice, cubic, linear, points, chosen, room, block)


def random_axes(sizes, rng):
    first, others = sizes
    return [np.cumsum(rng.uniform(0.5, 1, size)) - 2 for size in (first, *others)]


def first_node(axis, x):
    return max(min(np.searchsorted(axis, x) - 2, len(axis) - 4), 0)


def by_scipy(axes, values, point, cubic_axes=()):
    for k, (axis, x) in enumerate(zip(axes, point, strict=True)):
        near = slice(first_node(axis, x), first_node(axis, x) + 4)
        if len(axis) == 1:
            values = values[0]
        elif k in cubic_axes:
            values = barycentric_interpolate(axis[near], values[near], x)
        else:
            values = make_interp_spline(axis, values, k=1)(x)
    return values


@pytest.mark.parametrize(("cubic_lines", "wanted_lines"), [(4, 4), (4, 2), (1, 4), (2, 3)])
@given(sizes=SIZES, seed=SEEDS)
def test_a_block_matches_scipy_on_any_number_of_axes(cubic_lines, wanted_lines, sizes, seed):
    rng = np.random.default_rng(seed)
    axes = random_axes(sizes, rng)
    lattice = lattice_of(axes)
    values = rng.normal(size=(*map(len, axes), 4 * LINE))
    points = np.array([[axis[0], axis[-1], *rng.uniform(axis[0], axis[-1], 3)] for axis in axes])
    chosen = np.array([4, 0, 1, 3])

    signs = np.ones(4 * LINE, np.float32)
    sources = np.arange(lattice.total)
    cubic, linear = LayerSum.of([Layer.of(values, cubic_lines * LINE)], np.ones(1), sources, signs)
    block = empty_flat(wanted_lines * LINE**2)
    interpolated(lattice, cubic, linear, points, chosen, interpolation_room(lattice, wanted_lines * LINE), block)

    first, rest = np.split(values, [cubic_lines * LINE], axis=-1)
    for found, point in zip(block.reshape(-1, LINE).T, points.T[chosen], strict=False):
        expected = np.r_[
            by_scipy(axes, first, point, range(len(axes))), by_scipy(axes, rest, point) if rest.size else []
        ]
        np.testing.assert_allclose(found, expected[: len(found)], atol=2e-5)


@given(SIZES, SEEDS)
def test_points_within_the_axes_are_listed_stencil_by_stencil(sizes, seed):
    rng = np.random.default_rng(seed)
    axes = random_axes(sizes, rng)
    points = np.array([rng.uniform(axis[0], axis[-1], 50) for axis in axes])
    points[rng.integers(len(axes), size=3), [7, 8, 9]] = 9, -9, np.nan
    order = by_stencil(lattice_of(axes), points)
    assert sorted(order) == [*range(7), *range(10, 50)]
    stencils = [list(map(first_node, axes, point)) for point in points.T[order]]
    assert stencils == sorted(stencils)


@pytest.mark.parametrize(("count", "cubic_lines"), [(1, 3), (2, 2), (4, 1)])
def test_a_layer_sum_holds_the_weighted_layers_and_for_mirrored_nodes_their_signs(count, cubic_lines):
    rng = np.random.default_rng(count)
    layers, weights = rng.normal(size=(count, 18, 3 * LINE)), rng.normal(size=count)
    signs = rng.choice(np.float32([-1, 1]), 3 * LINE)
    rows = np.tensordot(weights, layers, 1)
    expected = np.array([rows[4] * signs, rows[0] * signs, *rows])

    sources = np.r_[~4, ~0, :18]
    terms = [Layer.of(layer, cubic_lines * LINE) for layer in layers]
    cubic, linear = LayerSum.of(terms, weights, sources, signs)

    lattice = lattice_of([np.arange(4.0), np.arange(5.0)])
    nodes = np.indices((4, 5), float).reshape(2, -1)
    for lines in 2, 3, 1:  # a node's linear columns are mixed only as far as they are read
        for chosen in np.arange(20).reshape(-1, 5):
            block = empty_flat(lines * LINE**2)
            interpolated(lattice, cubic, linear, nodes, chosen, interpolation_room(lattice, lines * LINE), block)
            np.testing.assert_allclose(block.reshape(-1, LINE).T[:5], expected[chosen, : lines * LINE], atol=1e-5)


def test_only_the_first_axis_may_be_short():
    with pytest.raises(ValueError, match="each after the first needs 4"):
        lattice_of([np.arange(5.0), np.arange(3.0), np.arange(5.0)])
