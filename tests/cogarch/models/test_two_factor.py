import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from scipy.linalg import expm

import gridii
from gridii.cogarch.models.base import Setup
from gridii.cogarch.models.kernels import one_lane, path_kernel
from gridii.cogarch.models.noise import BLOCK
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.markets.results.summary import quantities_at
from scripts.accuracy.other_processes import euler
from tests.support import assert_within_errors

DRIVER = gridii.VarianceGamma(2.0, brownian=0.3)
MODEL = TwoFactor(0.05, 0.4, 0.15, 0.012, 0.3, driver=DRIVER)


def sample(n=2000, seed=1, driver=DRIVER, **changes):
    return gridii.simulate(**MODEL.values | changes, n=n, model="two-factor", driver=driver, seed=seed)


def features(returns):
    """In batches: the variance, the autocovariances of squares, and the covariances of returns with later squares."""
    g = returns.reshape(100, -1)
    squares = g**2 - np.mean(g**2)
    lagged = [(x[:, :-lag] * squares[:, lag:]).mean(axis=1) for x in (squares, g) for lag in (1, 5, 30)]
    return np.transpose([(g**2).mean(axis=1), np.abs(g).mean(axis=1), (g * squares).mean(axis=1), *lagged])


def test_it_agrees_with_an_euler_scheme():
    ours = features(sample(600_000))
    assert_within_errors(ours - features(euler(MODEL, 600_000, 1, 0)), 0)
    assert ours[:, -3].mean() < -10 * ours[:, -3].std() / 10  # so the comparison sees the leverage


@pytest.mark.parametrize(
    "driver", [DRIVER, gridii.CompoundPoisson(3, brownian=0.5), gridii.NormalInverseGaussian(1.5)], ids=str
)
def test_its_variance_has_the_closed_form_with_any_driver(driver):
    persistence = (1 - driver.brownian) * (0.15 + 10 * 0.012) / 0.4
    assert_within_errors(features(sample(400_000, driver=driver))[:, 0], 0.05 / (0.4 * (1 - persistence)))


def exact_interval(events, i, kappa, kick_variance):
    """The return and the last σ² from σ² = 1, where dσ² = −κσ² dL alone moves it.

    Over a kick σ² is a geometric Brownian motion, and Itô's formula gives ∫σ dW = −(2/κ)(Δσ + κ²/8 ∫σ d[W]).
    """
    total = 0.0
    sigma = 1.0
    for j in range(events.ends[i - 1], events.ends[i]):
        x = events.jumps[j]
        is_jump = events.squares[j] == x * x
        if is_jump:
            after = sigma * math.sqrt(1 - kappa * x)
            total += sigma * x
        else:
            after = sigma * math.exp(-kappa * x / 2 - kappa**2 * kick_variance / 4)
            total -= 2 / kappa * (after - sigma + kappa**2 / 8 * kick_variance * (sigma + after) / 2)
        sigma = after
    return total, sigma**2


def test_milsteins_terms_follow_a_geometric_brownian_motion_path_by_path():
    kappa = 0.02
    model = MODEL.replaced(phi=0.0, phi_slow=0.0, kappa=kappa, driver=gridii.CompoundPoisson(brownian=0.9))
    events = model.noise.block(1, (0,), 0)
    state, _, _ = lane = one_lane(Setup(state=[1.0, 0.0], constants=[0.0, 0.0, 0.0, kappa], rates=[0.0, 0.0]))
    returns, starts, ends = np.empty((3, 500))
    for i in range(500):
        state[0] = 1.0
        path_kernel(TwoFactor.step)(lane, events, i, returns[: i + 1], starts)
        ends[i] = state[0, 0]
    kick_variance = model.noise.diffusion / model.noise.kicks
    exact_returns, exact_ends = np.transpose([exact_interval(events, i, kappa, kick_variance) for i in range(1, 500)])
    # Without Milstein's terms the errors are of the order κ and κ². With them they are one order smaller.
    assert np.std(returns[1:500] - exact_returns) < kappa**2
    assert np.std(ends[1:500] - exact_ends) < kappa**3


def test_without_a_slow_factor_or_leverage_it_has_the_cogarch_law():
    plain = gridii.simulate(0.05, 0.4, 0.15, 400_000, driver=DRIVER, seed=2)
    assert_within_errors(features(sample(400_000, phi_slow=0, kappa=0)) - features(plain), 0)


def test_the_kicks_carry_the_squares_of_the_jumps_that_are_not_drawn():
    noise = MODEL.noise
    events = noise.block(1, (0,), 0)
    is_kick = events.squares != events.jumps**2
    drawn = integrate.quad(lambda x: 4 * x * np.exp(-2 * x), noise.sizes[0] / 0.7**0.5, np.inf)[0]
    assert events.squares[is_kick].sum() / BLOCK == pytest.approx(0.7 * (1 - drawn), rel=0.01)


def test_without_a_slow_factor_psi_matches_adaptive_quadrature():
    p = 0.4

    def jump_term(x):
        size = 0.7**0.5 * x
        rise = 0.15 * size**2 - 0.3 * size
        return ((1 + rise) ** p - 1) * 2 / abs(x) * np.exp(-2 * abs(x))

    jumps = integrate.quad(jump_term, -np.inf, 0)[0] + integrate.quad(jump_term, 0, np.inf)[0]
    brownian = p * (p - 1) / 2 * 0.3**2 * DRIVER.brownian
    assert replace(MODEL, phi_slow=0).psi(p) == pytest.approx(-p * 0.4 + brownian + jumps, rel=1e-4)


def test_beta_and_the_spacing_only_rescale_a_path():
    np.testing.assert_allclose(sample(beta=0.45), 3 * sample(), rtol=1e-12)
    quarterly = {"beta": 0.05 * 16, "eta": 1.6, "phi": 0.6, "phi_slow": 0.048, "kappa": 0.6, "delta": 0.25}
    np.testing.assert_allclose(sample(driver=gridii.VarianceGamma(8, brownian=0.3), **quarterly), sample(), rtol=1e-9)


def test_the_half_lives_are_those_of_the_expected_factors():
    jumps, slow = 0.7, 0.04  # du and dv, written out
    rates = -np.linalg.eigvals([[jumps * 0.15 - 0.4, jumps * 0.15], [jumps * 0.012, jumps * 0.012 - slow]])
    found = quantities_at(MODEL)
    np.testing.assert_allclose([found["slow_half_life"], found["fast_half_life"]], math.log(2) / np.sort(rates))
    np.testing.assert_allclose([found["persistence"], found["slow_share"]], [0.7 * 0.27 / 0.4, 0.12 / 0.27])
    settled = np.linalg.solve(MODEL.drift(), [-0.05, 0])
    assert found["long_run_volatility"] ** 2 == pytest.approx(settled[0])
    assert np.abs(expm(500 * MODEL.drift())).max() < 1e-4


@given(st.floats(0.02, 1), st.floats(0.005, 0.9), st.floats(0.01, 0.95), st.floats(-0.9, 0.9), st.floats(0.12, 16))
def test_a_point_of_the_grid_is_found_again_from_its_parameters(eta, slack, share, rho, c):
    point = {"eta": eta, "slack": slack, "slow_share": share, "rho": rho}
    model = TwoFactor.on_axes(point | {"speed_ratio": 10.0}, gridii.VarianceGamma(c, brownian=0.3))
    np.testing.assert_allclose([model.along(name) for name in point], list(point.values()), atol=1e-9)


@pytest.mark.parametrize(("eta", "share", "rho", "c"), [(1, 0.02, 0.8, 0.12), (1, 0.9, 0.8, 16), (0.2, 0.3, 0.1, 1)])
def test_the_border_of_a_grid_is_stationary(eta, share, rho, c):
    point = {"eta": eta, "slack": 0.0, "slow_share": share, "rho": rho, "speed_ratio": 10.0}
    model = TwoFactor.on_axes(point, gridii.VarianceGamma(c, brownian=0.3))
    growth, error = model._simulated_growth()
    assert model.persistence > 1
    assert growth < -2 * error


def test_the_simulated_growth_is_minus_lambda_with_one_factor():
    model = replace(MODEL, phi=0.7, phi_slow=0, kappa=0)
    growth, error = model._simulated_growth()
    lam = Cogarch(1, 0.4, 0.7, driver=DRIVER).lam
    assert abs(growth + lam) < 4 * error < 0.01


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sample(kappa=-0.81), "turn the variance negative"),
        (lambda: sample(phi=1.5), "no stationary process"),
        (lambda: sample(phi_slow=-0.01), "phi_slow must be"),
        (lambda: sample(speed_ratio=1), "speed_ratio must be"),
        (lambda: sample(gamma=0.1), "belongs to model='gjr'"),
        (lambda: gridii.simulate(1, 0.2, 0.1, 9, kappa=0.1), "belongs to model='two-factor'"),
        (lambda: gridii.simulate(1, 0.2, 0.1, 9, model="two-factor"), "needs phi_slow and kappa"),
    ],
)
def test_wrong_parameters_name_their_cause(call, cause):
    with pytest.raises(gridii.ParameterError, match=cause):
        call()
