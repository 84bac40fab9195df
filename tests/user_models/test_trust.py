"""A cube's own error, its check, draws, fixed parameters and tests."""

import dataclasses
import json
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats

import gridii
from gridii.engine.cube.cube import Contents, contents_of
from gridii.engine.cube.grid import Arrays
from gridii.engine.lookup.resolution import resolution_of
from tests.support import assert_within_errors
from tests.user_models.models import GROUPS, MA, POISSON, group_moments, ma_sample, two_groups


def wave(rng, n, *, x):
    return x + 0.5 * np.sin(x) + rng.standard_normal(n)


def waves(count):
    grid = {"x": {"start": 0, "stop": 12, "count": count}}
    return POISSON | {"statistic": np.mean, "n": [2500], "paths": 100, "model": {"simulator": wave}, "grid": grid}


def test_a_cubes_own_error_is_about_that_of_its_interpolation_of_a_known_curve(build):
    """A quintic misses 0.5·sin x by 0.5·(5/1024)·h⁶·|sin x|, and a cubic on half cells by 0.5·(3/2048)·h⁴·|sin x|.

    |sin x| has the median 0.7, and a standard error is 1/50.
    """
    error = resolution_of(contents_of(build(waves(25)))).errors[0]
    assert 1 < error / (0.5 * (5 / 1024 * 0.5**6 + 3 / 2048 * 0.5**4) * 0.7 * 50) < 2


def test_a_coarse_cube_says_so_and_names_the_values_that_mend_it(build, cli):
    with pytest.warns(gridii.GridWarning, match=r"Give x about (\d+) values in place of 8") as caught:
        coarse = build(waves(8))
    assert "too coarse" in cli("info", "built.zarr").stdout
    sample = wave(np.random.default_rng(1), 2500, x=4.3)
    with pytest.raises(gridii.CubeError, match="too coarse near this sample's answer"):
        gridii.estimate(sample, coarse, statistic=np.mean)
    needed = int(str(caught[0].message).split("about ")[1].split()[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error", gridii.GridWarning)
        fit = gridii.estimate(sample, build(waves(needed), "fine"), statistic=np.mean)
    assert abs(fit.params["x"] - 4.3) < 3 * fit.std_err["x"]


@pytest.mark.parametrize("name", ["default", "two-factor"])
def test_a_shipped_cube_is_fine_enough(name, cli):
    assert max(json.loads(cli("info", name, "--json").stdout)["grid_error"].values()) < 0.3


def test_a_grid_that_no_lookup_can_use_is_named_before_the_build(build, tmp_path):
    spec = {"statistic": "garch", "n": [500], "paths": 200, "seed": 1, "driver": {"name": "variance-gamma", "C": 2.0}}
    with warnings.catch_warnings():
        warnings.simplefilter("error", gridii.GridWarning)
        with pytest.raises(gridii.GridWarning, match="four or more values on the axis phi"):
            build(spec | {"grid": {"lambda": [0.02, 0.04, 0.08, 0.1], "phi": [0.05, 0.1]}})
    assert not (tmp_path / "built.zarr").exists()


def distorted(cube, shift=0.0, widening=1.0):
    """The cube with its first entry's mean moved by some standard deviations, or with all deviations widened."""
    contents = contents_of(cube)
    paths, mean, covariance = contents.arrays
    mean = mean.copy()
    mean[..., 0] += shift * np.sqrt(covariance[..., 0, 0])
    arrays = Arrays(paths, mean, covariance * np.float32(widening**2))
    return gridii.Cube(Contents(contents.grid, contents.attributes, "distorted", arrays))


@pytest.mark.parametrize(
    ("distortion", "verdict"),
    [
        ({}, "Passed"),
        ({"shift": 0.5}, "sigma is biased by -0."),
        ({"widening": 0.75}, "for m are too narrow"),
        ({"widening": 1.4}, "for m are too wide"),
    ],
)
def test_the_check_fails_a_lookup_that_is_biased_too_narrow_or_too_wide(ma_cube, client, distortion, verdict):
    report = gridii.check_cube(distorted(ma_cube, **distortion), MA, client=client, progress=False)
    assert verdict in report.verdict
    assert report.passed == (not distortion)


def test_the_check_at_one_point_gives_the_known_error(ma_cube, client, tmp_path):
    report = gridii.check_cube(ma_cube, MA, n=400, samples=300, at={"m": 0.2}, client=client, progress=False)
    np.testing.assert_allclose(report.table["rmse"], [800**-0.5, (0.96 / 400) ** 0.5], rtol=4 / 600**0.5)
    assert report.rejected == pytest.approx(0.05, abs=4 * (0.05 * 0.95 / 300) ** 0.5)
    report.plot().savefig(tmp_path / "ranks.png", dpi=20)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spec": None}, "holds no code"),
        ({"spec": MA | {"seed": 2}}, "seed differs"),
        ({"spec": GROUPS}, "not built from this spec"),
        ({"at": {"sigma": 1}}, "lacks a value for m"),
        ({"at": {"mm": 1}}, "nearest is 'm'"),
        ({"n": 50}, "too short"),
        ({"samples": 3}, "at least 20"),
    ],
)
def test_a_wrong_check_is_refused(ma_cube, client, options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.check_cube(ma_cube, **{"spec": MA} | options, client=client)


def test_the_command_checks_a_shipped_cube(cli, client):
    done = cli("check", "default", "-n", 500, "--samples", 60, "--json", "--scheduler", client.scheduler.address)
    found = json.loads(done.stdout)
    assert (done.exit_code, found["passed"], list(found["table"])) == (0, True, ["beta", "eta", "phi", "C"])
    assert "takes one length" in cli("check", "default", "-n", 500, "-n", 900).stderr


def test_the_draws_quantiles_are_the_intervals(ma_cube, fit, timed_fit, returns, tmp_path):
    fit.save(tmp_path / "fit.json")
    in_years = gridii.estimate(returns, method="mm", driver=gridii.VarianceGamma(252), delta=1 / 252)
    for one in (
        gridii.estimate(ma_sample(), ma_cube),
        fit,
        timed_fit[0],
        gridii.load_fit(tmp_path / "fit.json"),
        in_years,
    ):
        draws, ends = one.draws(4000, seed=1), one.conf_int(0.9)
        gaps = (draws.quantile([0.05, 0.95]).T.to_numpy() - ends.to_numpy()) / one.std_err.to_numpy()[:, None]
        assert np.abs(gaps).max() < 0.1
        assert draws.equals(one.draws(4000, seed=1))


@pytest.fixture(scope="module")
def groups():
    return two_groups(np.random.default_rng(2), 200, mu=5.0, sigma=3.0, ratio=2.0)


def restricted_likelihood(sample, **fixed):
    """The maximum of the normal log likelihood with some parameters held, and where it lies."""
    from scipy.optimize import minimize

    free = {name: value for name, value in {"mu": 5.0, "sigma": 3.0, "ratio": 2.0}.items() if name not in fixed}

    def loss(x):
        at = dict(zip(free, x, strict=True)) | fixed
        return -stats.norm.logpdf(sample, at["mu"], at["sigma"] * np.array([1, at["ratio"]])).sum()

    found = minimize(loss, list(free.values()), method="Nelder-Mead")
    return -found.fun, dict(zip(free, found.x, strict=True)) | fixed


@pytest.mark.parametrize("fixed", [{"ratio": 2.3}, {"sigma": 3.3}, {"mu": 5.3}, {"mu": 4.8, "ratio": 1.9}], ids=str)
def test_fixing_and_testing_match_maximum_likelihood(groups_store, groups, fixed):
    free, held = (gridii.estimate(groups, groups_store, statistic=group_moments, fixed=own) for own in (None, fixed))
    (best, _), (under_null, exact) = restricted_likelihood(groups), restricted_likelihood(groups, **fixed)
    assert all(abs(held.params[name] - value) < 0.25 * free.std_err[name] for name, value in exact.items())
    assert held.conf_int().loc[list(fixed), "lower"].to_dict() == fixed
    found = free.test(**fixed)
    assert found.statistic**0.5 == pytest.approx((2 * (best - under_null)) ** 0.5, abs=0.3)
    assert stats.chi2.isf(found.p_value, len(fixed)) == pytest.approx(found.statistic, rel=0.03)  # as 600 paths allow


def test_at_the_end_of_an_axis_the_law_is_half_a_chi_squared(build):
    cube = build(MA | {"n": [400], "grid": {"m": {"start": 0, "stop": 0.9, "count": 7}}})
    found = [gridii.estimate(ma_sample(seed=seed, m=0.05), cube).test(m=0) for seed in range(20)]
    inside = [test for test in found if test.statistic > 0.01]
    assert 10 < len(inside) < 20
    for test in inside:
        assert stats.chi2.isf(2 * test.p_value, 1) == pytest.approx(test.statistic, rel=0.12, abs=0.01)  # 200 paths


def test_true_restrictions_of_a_shipped_model_are_rejected_at_their_rate():
    """eta is no axis of the cube, and beta has none."""
    fits = (gridii.estimate(gridii.simulate(0.1, 0.3, 0.3, 3000, seed=seed)) for seed in range(150))
    assert_within_errors(
        [[fit.test(**own).p_value < 0.3 for own in ({"eta": 0.3}, {"beta": 0.1})] for fit in fits], 0.3
    )


def test_a_fixed_shape_gives_the_fit_of_that_driver_in_any_unit_of_time(returns):
    by_driver = gridii.estimate(returns, driver=gridii.VarianceGamma(13.0), delta=0.1)
    fixed = gridii.estimate(returns, fixed={"C": 13.0}, delta=0.1)
    np.testing.assert_allclose(fixed.params, [*by_driver.params, 13], rtol=0.01)
    assert fixed.test(eta=0.6).statistic == pytest.approx(by_driver.test(eta=0.6).statistic, abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_leverage_and_the_slow_factor_can_be_fixed_and_tested(sign, tmp_path):
    driver = gridii.VarianceGamma(1.7, brownian=0.3)
    sample = sign * gridii.simulate(
        0.01, 0.11, 0.118, 5000, model="two-factor", phi_slow=0.004, kappa=0.3, driver=driver, seed=1
    )
    fit = gridii.estimate(sample, model="two-factor")
    assert fit.test(kappa=0).p_value < 1e-6 < 0.05 < fit.test(kappa=0.3 * sign).p_value
    assert fit.test(phi_slow=0).p_value < 0.01
    held = gridii.estimate(sample, model="two-factor", fixed={"phi_slow": 0, "kappa": 0.25 * sign})
    held.save(tmp_path / "fit.json")
    loaded = gridii.load_fit(tmp_path / "fit.json")
    assert loaded.params[["phi_slow", "kappa"]].tolist() == [0, 0.25 * sign]
    assert loaded.test(C=1.7).statistic == pytest.approx(held.test(C=1.7).statistic)
    assert "Held fixed    phi_slow, kappa" in loaded.summary()
    assert np.isfinite(held.forecast(2).to_numpy()).all()


def test_a_simulated_fit_fixes_and_tests_the_asymmetry():
    sample = gridii.simulate(0.04, 0.15, 0.08, 4000, model="gjr", gamma=0.6, seed=1)
    options = {"model": "gjr", "driver": gridii.VarianceGamma(1)}
    fit, held = gridii.estimate(sample, **options), gridii.estimate(sample, **options, fixed={"gamma": 0})
    assert fit.test(gamma=-0.5).p_value < fit.test(gamma=0).p_value < 0.01 < fit.test(gamma=0.6).p_value
    assert (held.params["gamma"], held.p_value < 0.05) == (0, True)
    with pytest.raises(gridii.ParameterError, match="cannot test"):
        pickle.loads(pickle.dumps(fit)).test(gamma=0)


def test_a_saved_fit_tests_only_with_its_own_cube(ma_cube, returns):
    from gridii.results.fit import estimate_of

    fit = gridii.estimate(ma_sample(), ma_cube)
    loaded = pickle.loads(pickle.dumps(fit))
    assert loaded.test(m=0.45) == fit.test(m=0.45)
    with pytest.raises(gridii.ParameterError, match="cannot test"):
        gridii.Fit(dataclasses.replace(estimate_of(loaded), fingerprint="another"), "", "", ()).test(m=0.45)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fixed": {"kappa": 0}}, "'kappa' is no parameter"),
        ({"fixed": {"eta": 50}}, "No point that the cube"),
        ({"fixed": {"phi": 0}}, "No point that the cube"),
        ({"fixed": {"phi": "high"}}, "is no parameter"),
        ({"fixed": 0.1}, "takes a dict"),
        ({"fixed": {"phi": 0.1}, "method": "pml"}, "takes no fixed"),
        ({"fixed": {"phi": 0.1}, "cube": "paper"}, "takes no fixed and no prior"),
    ],
)
def test_a_wrong_restriction_is_refused(returns, options, cause):
    with pytest.raises(gridii.ParameterError, match=cause):
        gridii.estimate(returns, **options)


def test_the_statistics_are_the_samples_and_the_cubes(returns):
    from gridii.cogarch.statistics import Garch

    node = gridii.open_cube().dataset.sel(n=10_000).isel({"C": 3, "lambda": 7, "phi": 6})
    held = {"beta": 0.04, **{name: float(node[name]) for name in ("eta", "phi", "C")}}
    table = gridii.estimate(returns, fixed=held).statistics
    np.testing.assert_allclose(table["observed"], Garch().of_sample(returns.copy()))
    np.testing.assert_allclose(table["fitted"], node["mean"] + np.log(0.04) * np.eye(7)[0], atol=1e-3)
    np.testing.assert_allclose(table["std"], np.sqrt(np.diag(node["covariance"])), rtol=3e-3)
