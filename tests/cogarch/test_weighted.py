import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.interpolate import barycentric_interpolate

import gridii
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.statistics.garch import Garch
from gridii.engine.cube.cube import contents_of
from gridii.engine.lookup.cube_likelihood import CubeLikelihood, table_of
from gridii.engine.lookup.cube_lookup import look_up
from gridii.engine.lookup.rows import MARGIN, TABULATED, stored_rows
from gridii.engine.lookup.search import least_distance
from gridii.markets.results.fit import filtered_sample_of
from gridii.numerics.points import weighted_quantiles
from scripts.accuracy.other_processes import euler, two_factor_volatility
from tests.support import THETA, assert_within_errors

CUBE = contents_of(gridii.open_cube())


def likelihood_of(returns, shape=None, entries=5):
    observed = Garch().of_sample(np.array(returns))[:entries]
    return CubeLikelihood(table_of(CUBE, len(returns), {"C": shape} if shape else {}), observed, len(returns))


def cloud_of(returns):
    return look_up(CUBE, Garch().of_sample(np.array(returns)), len(returns)).posterior.cloud


def test_a_nodes_distance_is_generalised_least_squares_on_the_cube(returns):
    cube, likelihood = gridii.open_cube(), likelihood_of(returns)
    node = cube.dataset.sel(n=10_000).isel({"C": 3, "lambda": 7, "phi": 6})
    root = np.linalg.cholesky(node["covariance"].values[:5, :5].astype(float) * (1 + 1 / cube.spec["paths"]))
    shift, gap = np.linalg.solve(root, np.column_stack([np.eye(5)[0], likelihood.observed - node["mean"].values[:5]])).T
    log_beta, distance, *_ = np.linalg.lstsq(shift[:, None], gap)
    found = likelihood(np.log([[node["C"]], [node["lambda"]], [node["phi"]]]))
    np.testing.assert_allclose([found.shift[0], found.distance[0]], [log_beta[0], distance[0]], rtol=1e-3)


def test_interpolation_matches_scipy_and_is_accurate(returns):
    """The margin varies along all three axes, and the growth along two."""
    likelihood, point = likelihood_of(returns), np.log([1.3, 0.02, 0.045])
    values = stored_rows(CUBE, CUBE.grid.spec.n.index(len(returns))).astype(float)
    for axis, x in zip(CUBE.grid.coordinates, point, strict=True):
        near = slice(np.searchsorted(axis, x) - 2, np.searchsorted(axis, x) + 2)
        values = barycentric_interpolate(axis[near], values[near], x)
    found, model = likelihood(point[:, None]), Cogarch(1, 1, 0.045, driver=gridii.VarianceGamma(1.3))
    np.testing.assert_allclose([found.margin[0], found.tabulated[0, 0]], values[[MARGIN, TABULATED]], atol=1e-5)
    assert np.exp(found.tabulated[0, 0]) == pytest.approx(model.growth, rel=2e-4)
    assert np.exp(found.margin[0]) == pytest.approx(0.02 / (model.psi(0.15) / 0.15 + model.lam), rel=5e-4)


@pytest.mark.parametrize(("n", "entries"), [(400, 7), (3000, 7), (10_000, 7), (3000, 5)])
def test_a_descent_ends_where_scipy_does(returns, n, entries):
    likelihood = likelihood_of(returns[:n], entries=entries)
    start, bounds = np.log([2, 0.05, 0.1]), likelihood.box
    best = optimize.least_squares(
        lambda x: likelihood.residuals(x[:, None].copy())[:, 0], start, "3-point", bounds, diff_step=1e-3
    )
    point, distance = least_distance(likelihood, start[:, None])
    assert distance == pytest.approx(2 * best.cost, abs=0.01)
    assert distance == pytest.approx(likelihood(point[:, None]).distance[0])


@pytest.mark.parametrize("n", [500, 2000, 10_000])
@pytest.mark.parametrize("theta", [(0.04, 0.053, 0.038, 1), (0.02, 0.182, 0.181, 3)])
def test_the_model_check_takes_the_least_distance_in_all_entries(theta, n):
    """No point of a dense grid may be nearer than the check's, and the nearest may not be much farther."""
    for seed in range(3):
        returns = gridii.simulate(*theta[:3], n, driver=gridii.VarianceGamma(theta[3]), seed=seed)
        whole = likelihood_of(returns, entries=7)
        dense = np.array(np.meshgrid(*(np.linspace(a[0], a[-1], 70) for a in whole.box.T))).reshape(3, -1)
        least = stats.f.isf(gridii.estimate(returns).p_value, 3, 997) * 3 * 999 / 997  # by Hotelling's law
        assert -0.02 < whole(dense).distance.min() - least < 1


@pytest.mark.parametrize(("n", "tolerance"), [(400, 0.08), (10_000, 0.05)])  # a short sample's weights are lopsided
def test_the_refined_cloud_matches_a_dense_grid(returns, n, tolerance):
    likelihood = likelihood_of(returns[:n])
    dense = np.array(np.meshgrid(*(np.linspace(a[0], a[-1], 241)[1::2] for a in likelihood.box.T))).reshape(3, -1)
    scores = likelihood(dense)
    weights = np.exp(scores.log_density + scores.log_prior)
    mean = np.average(dense, 1, weights)
    deviation = np.sqrt(np.average((dense - mean[:, None]) ** 2, 1, weights))
    cloud = cloud_of(returns[:n])
    np.testing.assert_allclose((cloud.points @ cloud.weights - mean) / deviation, 0, atol=0.06)
    np.testing.assert_allclose(np.sqrt((cloud.points - mean[:, None]) ** 2 @ cloud.weights), deviation, rtol=0.06)
    directions = np.random.default_rng(1).normal(size=(6, 3)) / deviation  # an uneven cloud fails in some directions
    near = weights > 1e-7 * weights.max()
    exact = weighted_quantiles(directions @ dense[:, near], weights[near] / weights[near].sum(), [0.025, 0.975])
    found = weighted_quantiles(directions @ cloud.points, cloud.weights, [0.025, 0.975])
    np.testing.assert_allclose(np.diff(found), np.diff(exact), rtol=tolerance)


def test_each_of_several_descents_may_be_the_best(returns):
    likelihood = likelihood_of(returns[:400], entries=7)
    starts = np.random.default_rng(1).uniform(*likelihood.box, (8, 3)).T
    alone = min(least_distance(likelihood, start[:, None])[1] for start in starts.T)
    for order in np.arange(8), np.arange(8)[::-1]:
        assert least_distance(likelihood, starts[:, order])[1] == pytest.approx(alone, abs=0.01)


@pytest.mark.parametrize(("theta", "n"), [((0.02, 0.182, 0.181, 3), 5000), ((0.1, 0.3, 0.3, 0.7), 1300)])
def test_intervals_and_the_model_check_are_calibrated(theta, n):
    driver, rows = gridii.VarianceGamma(theta[3]), []
    for seed in range(400):
        fit = gridii.estimate(gridii.simulate(*theta[:3], n, driver=driver, seed=seed))
        ends = fit.conf_int(0.8).to_numpy()
        rows.append([*((ends[:, 0] < theta) & (theta < ends[:, 1])), fit.p_value < 0.2])
    assert_within_errors(rows, [0.8] * 4 + [0.2], errors=3.5)


def test_an_independent_simulator_gives_its_parameters_back():
    fit = gridii.estimate(euler(Cogarch(0.1, 0.3, 0.25, driver=gridii.VarianceGamma(1.4)), 150_000, 1, 0))
    assert np.all(np.abs(fit.params - [0.1, 0.3, 0.25, 1.4]) < 3.5 * fit.std_err)
    assert np.all(fit.std_err < 0.04 * fit.params)


def test_a_long_sample_is_estimated_beyond_the_cubes_lengths():
    fit = gridii.estimate(gridii.simulate(**THETA, n=3_000_000, seed=1))
    assert np.all(np.abs(fit.params - [*THETA.values(), 1]) < 3.5 * fit.std_err)
    assert np.all(fit.std_err < 0.03 * fit.params)


def test_the_model_check_rejects_long_memory():
    assert any(
        "model check rejects" in text for text in gridii.estimate(two_factor_volatility(None, 10_000, 1, 0)).warnings
    )


@pytest.mark.parametrize("scale", [1e-4, 1e4])
def test_scale_changes_beta_alone(fit, dated, scale):
    scaled, factors = gridii.estimate(dated * scale), np.array([scale**2, 1, 1, 1])
    np.testing.assert_allclose(scaled.params, fit.params * factors, rtol=1e-7)
    np.testing.assert_allclose(scaled.conf_int(), fit.conf_int() * factors[:, None], rtol=1e-7)


def test_the_same_input_gives_the_same_output(fit, dated):
    pd.testing.assert_frame_equal(
        gridii.estimate(dated, gridii.open_cube()).conf_int(), fit.conf_int(), check_exact=True
    )


@pytest.mark.parametrize("row", [0, 2, 40])
def test_one_wild_outlier_is_named_and_moves_the_fit_little(fit, dated, row):
    spoiled = dated.copy()
    spoiled.iloc[row] = 1000 * dated.std()
    found = gridii.estimate(spoiled)
    assert np.all(np.abs(found.params - fit.params) < fit.std_err)
    assert any(f"Set aside the move at {dated.index[row].date()}" in text for text in found.notes)


def test_delta_converts_to_the_users_unit_of_time(fit, dated):
    yearly = gridii.estimate(dated, delta=1 / 252)
    np.testing.assert_allclose(yearly.params, fit.params * [252**2, 252, 252, 252])
    np.testing.assert_allclose(yearly.std_err, fit.std_err * [252**2, 252, 252, 252])
    np.testing.assert_allclose(
        yearly.derived()["estimate"], fit.derived()["estimate"] * [1 / 252, 1 / 252, 252**0.5, 1]
    )
    fixed = gridii.estimate(dated, delta=1 / 252, driver=gridii.VarianceGamma(300))
    np.testing.assert_allclose(
        fixed.params, gridii.estimate(dated, driver=gridii.VarianceGamma(300 / 252)).params * [252**2, 252, 252]
    )


def test_argmin_has_the_least_distance(returns):
    fit, likelihood = (
        gridii.estimate(returns, method="argmin", driver=gridii.VarianceGamma(1)),
        likelihood_of(returns, 1.0),
    )
    mesh = np.meshgrid([0.0], np.linspace(-6, -2, 300), np.linspace(-4.5, -2, 300))
    found = likelihood(np.log([[1], [filtered_sample_of(fit).estimate.model.lam], [fit.params["phi"]]]))
    assert found.distance[0] <= likelihood(np.reshape(mesh, (3, -1))).distance.min() + 1e-3
    assert np.log(fit.params["beta"]) == pytest.approx(found.shift[0], abs=1e-3)


@pytest.mark.parametrize(
    "decay", [{"lambda": [0.02, 0.04, 0.08, 0.16, 0.3]}, {"eta": [0.1, 0.15, 0.2, 0.3, 0.45, 0.7]}]
)
def test_a_users_cube_for_another_driver_works_the_same_way(build, decay):
    driver = {"name": "normal-inverse-gaussian", "alpha": [0.6, 0.9, 1.3, 2], "brownian": 0.2}
    grid = decay | {"phi": {"start": 0.05, "stop": 0.5, "count": 6, "scale": "log"}, "moment": 0.5}
    cube = build({"statistic": "garch", "n": [1500, 3000], "paths": 100, "seed": 1, "driver": driver, "grid": grid})
    fit = gridii.estimate(
        gridii.simulate(0.1, 0.24, 0.22, 9000, driver=gridii.NormalInverseGaussian(1.1, brownian=0.2), seed=2), cube
    )
    assert list(fit.params.index) == ["beta", "eta", "phi", "alpha"]
    assert np.all(np.abs(fit.params - [0.1, 0.24, 0.22, 1.1]) < 3.5 * fit.std_err)
    assert np.all(fit.std_err < 0.3 * fit.params)


@pytest.mark.parametrize("name", ["sp500", "nasdaq", "wti"])
def test_real_series_lie_inside_the_cube(name):
    import importlib

    frame = importlib.import_module(f"arch.data.{name}").load()
    fit = gridii.estimate(np.log(frame.get("Adj Close", frame.iloc[:, 0]).dropna()).diff().dropna())
    assert not any("edge" in text for text in fit.warnings)
    assert any("leverage" in text for text in fit.warnings)
