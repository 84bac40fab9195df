import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.cogarch.statistics import TwoFactorGarch
from gridii.engine.cube.cube import contents_of
from gridii.engine.lookup.cube_likelihood import CubeLikelihood, table_of
from gridii.engine.lookup.cube_lookup import look_up
from gridii.engine.lookup.scan import scan_of
from gridii.numerics.points import weighted_quantiles
from gridii.results.cubes import load_spec
from scripts.accuracy.other_processes import two_factor_volatility
from tests.support import ROOT, assert_within_errors

THETA = {"beta": 0.01, "eta": 0.11, "phi": 0.118, "phi_slow": 0.004, "kappa": 0.36}
DRIVER = gridii.VarianceGamma(1.7, brownian=0.3)
NAMES = [*THETA, "C"]


def sample(n=5000, seed=1, **changes):
    return gridii.simulate(**THETA | changes, n=n, model="two-factor", driver=DRIVER, seed=seed)


def estimate(returns, **options):
    return gridii.estimate(returns, model="two-factor", **options)


@pytest.fixture(scope="module")
def fit():
    return estimate(sample())


def test_the_shipped_cube_is_that_of_its_spec(cli):
    assert gridii.open_cube("two-factor").spec == load_spec(ROOT / "store" / "two-factor.toml").to_dict()
    assert sum(file.stat().st_size for file in (ROOT / "store" / "two-factor.zarr").rglob("*")) < 20e6
    assert "speed_ratio  10" in cli("info", "two-factor").stdout


@pytest.mark.parametrize("sign", [1, -1])
def test_a_nodes_distance_is_generalised_least_squares_on_either_side_of_the_mirror(sign):
    cube, observed = gridii.open_cube("two-factor"), TwoFactorGarch().of_sample(sample())
    node = cube.dataset.sel(n=5000).isel({"C": 3, "eta": 2, "slack": 3, "slow_share": 2, "rho": 2})
    root = np.linalg.cholesky(node["covariance"].values.astype(float) * (1 + 1 / cube.spec["paths"]))
    shift, gap = np.linalg.solve(root, np.column_stack([np.eye(13)[0], observed - node["mean"].values])).T
    log_beta, distance, *_ = np.linalg.lstsq(shift[:, None], gap)
    point = [axis[k] for axis, k in zip(contents_of(cube).grid.coordinates, (3, 2, 3, 2, 2), strict=True)]
    seen = observed if sign > 0 else TwoFactorGarch().of_sample(-sample())
    scores = CubeLikelihood(table_of(contents_of(cube), 5000, {}), seen, 5000)(np.c_[point] * np.c_[[1, 1, 1, 1, sign]])
    np.testing.assert_allclose([scores.shift[0], scores.distance[0]], [log_beta[0], distance[0]], rtol=2e-3)


@pytest.mark.parametrize("n", [500, 800, 3000, 12_000, 1_000_000])
def test_every_covered_point_has_a_finite_density(n):
    cube = contents_of(gridii.open_cube("two-factor"))
    table = table_of(cube, n, {})
    likelihood = CubeLikelihood(table, TwoFactorGarch().of_sample(sample()), n)
    anywhere = likelihood(np.random.default_rng(1).uniform(*table.box, (3000, 5)).T)
    estimating = CubeLikelihood(table, likelihood.observed[: table.layout.estimating], n)
    assert np.isfinite(estimating.at_cells(scan_of(cube, n)).log_density).all()
    assert np.isfinite(anywhere.log_density[anywhere.margin > 0]).all()


def test_intervals_and_the_model_check_are_calibrated():
    truth, rows = np.array([*THETA.values(), 1.7]), []
    for seed in range(250):
        found = estimate(sample(4000, seed))
        ends = found.conf_int(0.8).to_numpy()
        rows.append([*((ends[:, 0] < truth) & (truth < ends[:, 1])), found.p_value < 0.2])
    assert_within_errors(rows, [0.8] * 6 + [0.2], errors=3.5)


def test_a_long_sample_is_estimated_beyond_the_cubes_lengths():
    found = estimate(sample(300_000))
    assert np.all(np.abs(found.params - [*THETA.values(), 1.7]) < 3.5 * found.std_err)
    assert np.all(found.std_err < 0.08 * found.params)


def test_without_a_slow_factor_the_fit_says_so_and_its_intervals_reach_zero(tmp_path):
    covered = []
    for seed in range(20):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = estimate(sample(3000, seed, eta=0.06, phi=0.08, phi_slow=0, kappa=0.02))
        (low, high), said = found.conf_int().loc["eta"], {doubt.category for doubt in caught}
        covered.append(low < 0.06 < high and found.conf_int().loc["phi_slow", "lower"] == 0)
        assert not covered[-1] or gridii.IdentificationWarning in said
    assert sum(covered) >= 17
    found.save(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(gridii.load_fit(tmp_path / "fit.json").derived(), found.derived())


def test_the_ends_of_a_submodels_interval_converge():
    """These entries put a second hump of the face's posterior at light tails, far from its least distance."""
    cube = contents_of(gridii.open_cube("two-factor"))
    entries = np.array(
        [
            -8.88919,
            -2.02405,
            -1.80268,
            -0.41825,
            0.12025,
            -0.10041,
            0.30201,
            0.02911,
            0.39862,
            0.67866,
            0.00153,
            0.04195,
            -0.07944,
        ]
    )
    ends = []
    for n in range(2490, 2500):
        posterior = look_up(cube, entries, n).posterior
        face = list(posterior.submodels)[-1]
        cloud = posterior.submodels[face]()
        ends.append(weighted_quantiles(cloud.points[:1], cloud.weights, [0.9, 0.975])[0])
    likelihood = posterior.likelihood()
    dense = np.random.default_rng(1).uniform(*face.within(likelihood.box), (10**6, 5)).T
    weights = np.exp(likelihood(dense).log_density)
    exact = weighted_quantiles(dense[:1], weights / weights.sum(), [0.9, 0.975])[0]
    assert np.abs(ends - exact).max() < 0.25  # in log C, of which the interval spans 3.4


def test_units_change_beta_alone_and_signs_change_kappa_alone(fit):
    factors = np.array([1e-4, 1, 1, 1, -1, 1])
    changed = estimate(sample() * -0.01)
    np.testing.assert_allclose(changed.params, fit.params * factors, rtol=1e-6)
    np.testing.assert_allclose(changed.conf_int(), np.sort(fit.conf_int() * factors[:, None]), rtol=1e-6)
    assert changed.p_value == pytest.approx(fit.p_value, rel=1e-4)


def test_delta_converts_to_the_users_unit_of_time(fit):
    yearly = estimate(sample(), delta=1 / 252)
    np.testing.assert_allclose(yearly.params, fit.params * 252.0 ** np.array([2, 1, 1, 1, 0.5, 1]))
    powers = {"persistence": 0, "slow_share": 0, "fast_half_life": -1, "slow_half_life": -1, "long_run_volatility": 0.5}
    pd.testing.assert_frame_equal(yearly.derived(), fit.derived().mul(252.0 ** pd.Series(powers), axis=0))


def test_a_rejection_names_the_feature_and_its_direction():
    returns = sample(10_000)
    skewed = returns * np.where(returns < 0, 1.15, 0.87)
    for sign, side in (1, "left"), (-1, "right"):
        assert f"more skewed to the {side}" in " ".join(estimate(sign * skewed).warnings)
    text = " ".join(gridii.estimate(two_factor_volatility(None, 10_000, 1, 0)).warnings)
    assert "clustering over about 2 returns is stronger" in text
    assert "model='two-factor'" in text


def test_the_whole_fit_works_and_survives_saving(fit, tmp_path):
    later = fit.apply(sample(5100)[5000:], follows=True)
    later.save(tmp_path / "fit.json")
    for copy in gridii.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(later)):
        assert copy.summary() == later.summary()
        pd.testing.assert_series_equal(copy.value_at_risk(), later.value_at_risk())
        pd.testing.assert_frame_equal(copy.forecast(3), later.forecast(3))
    np.testing.assert_allclose(fit.apply(sample(5100)).conditional_volatility[5000:], later.conditional_volatility)
    assert (fit.model, list(fit.params.index), len(fit.plot().axes)) == ("two-factor", NAMES, 5)
    assert fit.residual_tests().loc[["Sign bias", "Kolmogorov-Smirnov"], "p_value"].min() > 0.001
    assert abs(estimate(fit.simulate(seed=2)).params["kappa"] - fit.params["kappa"]) < 4 * fit.std_err["kappa"]


def test_batches_and_commands_take_it(fit, cli, client, tmp_path):
    rolling = gridii.estimate_rolling(sample(), 4500, step=500, expanding=True, model="two-factor", progress=False)
    np.testing.assert_allclose(rolling[NAMES].iloc[-1], fit.params)
    assert len(gridii.plot_rolling(rolling).axes) == 6
    flags = [word for name, value in THETA.items() for word in (f"--{name.replace('_', '-')}", value)]
    flags += ["--model", "two-factor", "--C", 1.7, "-n", 5000]
    cli("simulate", *flags, "--brownian", 0.3, "--speed-ratio", 10, "--seed", 1, "-o", "g.txt")
    found = json.loads(cli("estimate", "g.txt", "--model", "two-factor", "--json", "--forecast", 2).stdout)
    assert found["params"] == pytest.approx(fit.params.to_dict())
    done = cli("study", *flags, "--brownian", 0.35, "--samples", 3, "--scheduler", client.scheduler.address)
    assert [line.split()[1] for line in done.stdout.splitlines()[1:]] == NAMES
    assert "assumes brownian = 0.3" in done.stderr


def test_a_users_cube_with_another_driver_and_speed_ratio_works(build):
    axes = {"eta": [0.1, 0.17, 0.3, 0.5], "slack": [0.1, 0.2, 0.35, 0.55], "slow_share": [0.15, 0.3, 0.5, 0.7]}
    spec = {
        "statistic": "two-factor-garch",
        "n": 1500,
        "paths": 50,
        "seed": 1,
        "grid": axes | {"rho": [0, 0.2, 0.4, 0.6]},
    }
    cube = build(
        spec | {"model": {"name": "two-factor", "speed_ratio": 5}, "driver": {"name": "compound-poisson", "rate": 2.0}}
    )
    theta = {"beta": 0.05, "eta": 0.22, "phi": 0.1, "phi_slow": 0.014, "kappa": -0.2}
    returns = gridii.simulate(
        **theta, n=1500, model="two-factor", speed_ratio=5, driver=gridii.CompoundPoisson(2), seed=1
    )
    found = pickle.loads(pickle.dumps(gridii.estimate(returns, cube)))
    assert np.all(np.abs(found.params - list(theta.values())) < 3.5 * found.std_err)
    assert found.conf_int().loc["kappa", "upper"] < 0
    assert "Speed ratio   5" in found.summary()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"method": method}, "cannot fit the model 'two-factor'") for method in ("mm", "opb", "pml", "ii-star")),
        ({"cube": "default"}, "is for the model 'cogarch'"),
        ({"cube": "two-factor", "driver": gridii.VarianceGamma(1.7)}, "Give it brownian=0.3"),
    ],
)
def test_a_wrong_request_names_its_cause(options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        estimate(sample(), **options)
