import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import gridii
from gridii.cogarch.classical.asymptotics import square_moments, transfer_matrices, variance_moments
from gridii.cogarch.models.one_factor import Cogarch
from gridii.markets.results.summary import quantities_at

KINDS = [gridii.VarianceGamma, gridii.CompoundPoisson, gridii.NormalInverseGaussian]
drivers = st.builds(
    lambda kind, shape, share: kind(shape, brownian=share), st.sampled_from(KINDS), st.floats(0.3, 8), st.floats(0, 0.8)
)


# Values from the R package COGARCH 1.3-1: Ψ(1..4), then E G², E G⁴, E G⁶, and E G²G² at lags 1 and 10.
@pytest.mark.parametrize(
    ("theta", "c", "delta", "psi", "moments"),
    [
        ((0.04, 0.053, 0.038), 1, 1, (-0.015, -0.025668, -0.03035784, -0.02610972432),
         (2.66666666667, 52.67789510366, 3635.69157781373, 9.22680544883, 8.95962691825)),
        ((0.5, 0.2, 0.1), 2, 0.25, (-0.1, -0.185, -0.2475, -0.272125),
         (1.25, 15.95339523851, 697.36332711786, 1.93320297273, 1.85851233607)),
    ],
)  # fmt: skip
def test_moments_match_r(theta, c, delta, psi, moments):
    model = Cogarch(*theta, driver=gridii.VarianceGamma(c))
    np.testing.assert_allclose([model.psi(p) for p in (1, 2, 3, 4)], psi, rtol=1e-9)
    model = model.at_spacing(delta)
    raw = transfer_matrices(model)[1:4, 0] @ variance_moments(model)
    mean, gamma = square_moments(model, 10)
    np.testing.assert_allclose([*raw, *(gamma[[1, 10]] + mean**2)], moments, rtol=1e-7)


@given(drivers)
def test_closed_form_moments_of_a_driver_match_its_density(driver):
    squares, mass = driver.quadrature
    assert driver.jump_moment(1) + driver.brownian == pytest.approx(1)
    for k in 1, 2, 3, 4:
        assert squares**k @ mass == pytest.approx(driver.jump_moment(k), rel=1e-9)


@given(drivers, st.floats(0.005, 0.05))
def test_closed_form_autocovariances_match_the_generator(driver, phi):
    model = Cogarch(0.3, 0.5, phi, driver=driver)
    (mean, gamma), t, start = square_moments(model, 3), transfer_matrices(model), np.zeros(5)
    start[:3] = np.cumprod([1, 0.3 / -model.psi(1), 0.6 / -model.psi(2)])  # E σ⁰, E σ² and E σ⁴
    products = [t[2] @ start] + [t[1] @ np.linalg.matrix_power(t[0], h) @ t[1] @ start for h in range(3)]
    np.testing.assert_allclose(gamma + mean**2, np.array(products)[:, 0], rtol=1e-9)


def test_lambda_and_fractional_psi_match_adaptive_quadrature():
    model = Cogarch(1, 0.9, 1.1, driver=gridii.VarianceGamma(3))

    def against_nu(function):
        return 2 * integrate.quad(lambda x: function(1 + 1.1 * x * x) * 3 / x * np.exp(-np.sqrt(6) * x), 0, np.inf)[0]

    assert model.lam == pytest.approx(0.9 - against_nu(np.log), rel=1e-6)
    assert model.psi(0.2) == pytest.approx(-0.18 + against_nu(lambda y: y**0.2 - 1), rel=1e-6)


@given(drivers, st.floats(0.05, 1.5), st.floats(0.005, 0.2))
def test_psi_changes_sign_at_half_the_tail_index(driver, phi, lam):
    model = Cogarch(1, 5 - Cogarch(1, 5, phi, driver=driver).lam + lam, phi, driver=driver)
    kappa = quantities_at(model)["tail_index"] / 2
    assert model.psi(kappa * 0.999) < 0
    assert kappa == 50 or model.psi(kappa * 1.001) > 0
