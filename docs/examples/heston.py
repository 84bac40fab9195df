"""Heston's model, seen once a day."""

import numba
import numpy as np
from scipy.special import gammaincinv

STEPS = 4  # of Euler's scheme in a day


@numba.njit
def euler(normals, variance, reversion, volatility, rho):
    """The daily returns, with the variance cut off at 0 wherever it is used."""
    returns = np.zeros(len(normals) // STEPS)
    for t in range(len(normals)):
        own, shared = normals[t]
        level = max(variance, 0.0)
        size = np.sqrt(level / STEPS)
        returns[t // STEPS] += size * (rho * shared + np.sqrt(1 - rho**2) * own)
        variance += reversion * (1 - level) / STEPS + volatility * size * shared
    return returns


def heston(rng, n, *, sigma, reversion, deviation, rho):
    """dy = sigma·√v dW and dv = reversion·(1 − v) dt + ξ√v dB, where W and B have the correlation rho.

    v has the mean 1 and the standard deviation ``deviation``, so ξ = deviation·√(2·reversion).
    """
    first = deviation**2 * gammaincinv(1 / deviation**2, rng.random())  # by inversion, which keeps the noise common
    normals = rng.standard_normal((n * STEPS, 2))
    return sigma * euler(normals, first, reversion, deviation * np.sqrt(2 * reversion), rho)
