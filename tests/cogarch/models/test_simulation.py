import numpy as np
import pytest
from scipy import stats

import gridii
from gridii.cogarch.classical.asymptotics import square_moments
from gridii.cogarch.models.one_factor import Cogarch
from scripts.accuracy.other_processes import euler
from tests.support import THETA, assert_within_errors


@pytest.mark.parametrize(("brownian", "delta"), [(0.0, 1.0), (0.4, 0.5)])
@pytest.mark.parametrize(
    "driver",
    [gridii.VarianceGamma(1), gridii.VarianceGamma(9), gridii.CompoundPoisson(2), gridii.NormalInverseGaussian(1.3)],
    ids=str,
)
def test_simulated_moments_match_the_closed_forms(driver, brownian, delta):
    driver = type(driver)(driver.shape, brownian=brownian)
    mean, gamma = square_moments(Cogarch(0.3, 0.25, 0.07, driver=driver).at_spacing(delta), 8)
    w = gridii.simulate(0.3, 0.25, 0.07, 1_200_000, driver=driver, delta=delta, seed=5).reshape(100, -1) ** 2 - mean
    found = [w.mean(axis=1), (w * w).mean(axis=1), *((w[:, h:] * w[:, :-h]).mean(axis=1) for h in (1, 8))]
    assert_within_errors(np.transpose(found), [0, *gamma[[0, 1, 8]]])


@pytest.mark.parametrize(
    ("driver", "law"),
    [
        (gridii.VarianceGamma(1), stats.laplace(scale=0.5**0.5)),
        (gridii.NormalInverseGaussian(1.5), stats.norminvgauss(1.5**2, 0, scale=1.5)),
    ],
)
def test_with_constant_volatility_returns_have_the_drivers_law(driver, law):
    returns = gridii.simulate(1, 1, 1e-9, 200_000, driver=driver, seed=2)
    points = np.array([0.05, 0.3, 1, 2.5])
    assert_within_errors(returns[:, None] < points, law.cdf(points))


def test_an_infinite_variance_process_agrees_with_an_euler_scheme():
    model = Cogarch(0.05, 0.95, 1.1, driver=gridii.VarianceGamma(1.5))

    def features(returns):
        logs = np.log(np.abs(returns.reshape(60, -1)) + 1e-3)
        return np.column_stack([logs.mean(axis=1), (logs**2).mean(axis=1), (logs[:, 1:] * logs[:, :-1]).mean(axis=1)])

    ours = gridii.simulate(model.beta, model.eta, model.phi, 90_000, driver=model.driver, seed=1)
    assert_within_errors(features(ours) - features(euler(model, 90_000, 1, 0)), 0)


def test_the_first_variance_is_stationary_at_a_persistent_node():
    first = [gridii.simulate(1, 0.013, 0.01, 1, seed=seed, volatility=True)[1][0] ** 2 for seed in range(500)]
    model = Cogarch(1, 0.013, 0.01, driver=gridii.VarianceGamma())
    assert_within_errors(np.column_stack([first, np.reciprocal(first)]), [1 / 0.003, model.lam])


def test_the_volatility_is_in_the_users_unit_of_time():
    returns, sigma = gridii.simulate(**THETA, n=100_000, delta=0.25, seed=3, volatility=True)
    assert_within_errors((returns**2 / sigma**2 / 0.25).reshape(100, -1).mean(axis=1), 1)


def test_a_seed_fixes_the_path_and_beta_only_scales_it():
    short, long = gridii.simulate(**THETA, n=3000, seed=1), gridii.simulate(**THETA | {"beta": 0.16}, n=5000, seed=1)
    np.testing.assert_allclose(long[:3000], 2 * short)
    assert not np.array_equal(gridii.simulate(**THETA, n=10), gridii.simulate(**THETA, n=10))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"beta": -1}, "beta"),
        ({"eta": float("nan")}, "eta"),
        ({"phi": 0.5}, "stationary"),
        ({"n": 0}, "n must"),
        ({"n": 2.5}, "n must"),
        ({"delta": 0}, "delta"),
        ({"seed": -1}, "seed"),
        ({"driver": "vg"}, "driver"),
    ],
)
def test_parameters_outside_the_model_are_refused(change, cause):
    with pytest.raises(gridii.ParameterError, match=cause):
        gridii.simulate(**THETA | {"n": 10} | change)


def test_drivers_outside_the_model_are_refused():
    with pytest.raises(gridii.ParameterError, match="C must"):
        gridii.VarianceGamma(0)
    with pytest.raises(gridii.ParameterError, match="brownian"):
        gridii.CompoundPoisson(1, brownian=1)
