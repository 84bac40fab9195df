"""Simulators that share no code with gridii's. Each takes (model, n, seed, index), as a study's simulator does."""

import numba
import numpy as np
from scipy.signal import lfilter

STEPS, TWO_FACTOR_STEPS = 500, 200  # Euler steps in an interval


@numba.njit(cache=True)
def _euler(beta, eta, phi, gamma, c, n, rng):
    """Variance gamma increments are normal with a gamma variance of shape C·dt and scale 1/C.

    That gamma is Gamma(1 + shape)·U^(1/shape). Where the second factor is below 1e-12 the increment is taken as zero.
    """
    dt, returns, variance = 1 / STEPS, np.zeros(n), beta / eta
    shape = c * dt
    negligible = 1e-12**shape
    for t in range(n):
        for _ in range(STEPS):
            u, increment = rng.random(), 0.0
            if u > negligible:
                increment = np.sqrt(rng.standard_gamma(1 + shape) * u ** (1 / shape) / c) * rng.standard_normal()
                returns[t] += np.sqrt(variance) * increment
            variance = variance * (1 - eta * dt + phi * (abs(increment) - gamma * increment) ** 2) + beta * dt
    return returns


@numba.njit(cache=True)
def _two_factor_euler(beta, eta, phi, phi_slow, kappa, ratio, c, brownian, n, rng):
    dt, returns, fast, slow = 1 / TWO_FACTOR_STEPS, np.zeros(n), 0.0, 0.0
    shape, root = c * dt, np.sqrt(brownian * dt)
    negligible = 1e-12**shape
    for t in range(n):
        for _ in range(TWO_FACTOR_STEPS):
            u, jump, variance = rng.random(), 0.0, beta / eta + fast + slow
            if u > negligible:
                clock = rng.standard_gamma(1 + shape) * u ** (1 / shape) / c
                jump = np.sqrt((1 - brownian) * clock) * rng.standard_normal()
            increment = jump + root * rng.standard_normal()
            returns[t] += np.sqrt(variance) * increment
            fast += variance * (phi * jump * jump - kappa * increment) - eta * fast * dt
            slow += variance * phi_slow * jump * jump - eta / ratio * slow * dt
    return returns


def euler(model, n, seed, index):
    if model.name == "two-factor":
        burn_in, driver, rng = 3 * int(model.burn_in), model.driver, np.random.default_rng([seed, index])
        theta = *model.values.values(), model.speed_ratio, driver.C, driver.brownian
        return _two_factor_euler(*theta, n + burn_in, rng)[burn_in:]
    burn_in = int(max(15 / model.lam, 500))
    theta, rng = (model.beta, model.eta, model.phi, getattr(model, "gamma", 0.0)), np.random.default_rng([seed, index])
    return _euler(*theta, model.driver.C, n + burn_in, rng)[burn_in:]


def two_factor_volatility(model, n, seed, index):
    """Normal returns whose log variance sums a fast and a slow autoregression: a stand-in for long memory."""
    rng = np.random.default_rng([seed, index])
    factors = (lfilter([np.sqrt(0.4 * (1 - keep**2))], [1, -keep], rng.normal(size=n + 2000)) for keep in (0.8, 0.997))
    return np.exp(sum(factors)[2000:] / 2) * rng.normal(size=n)


def student_garch(model, n, seed, index):
    """GARCH(1,1) with a = 0.08, b = 0.9 and Student-t shocks of 4 degrees of freedom."""
    shocks = (np.random.default_rng([seed, index]).standard_t(4, n + 500) / np.sqrt(2)).tolist()
    returns, variance = [], 1.0
    for shock in shocks:
        returns.append(shock * variance**0.5)
        variance = 0.02 + 0.08 * returns[-1] ** 2 + 0.9 * variance
    return np.array(returns[500:])
