"""An AR(1) with GJR-GARCH variance and Student's noise."""

import numba
import numpy as np

BURN_IN = 300


@numba.njit
def _returns(noise, mean, ar, volatility, reaction, asymmetry, persistence):
    returns = np.empty(len(noise))
    variance, last = volatility**2, 0.0
    for t, z in enumerate(noise):
        shock = np.sqrt(variance) * z
        last = ar * last + shock
        returns[t] = mean + last
        news = reaction * (1 - asymmetry * np.sign(shock)) * shock**2
        variance = (1 - persistence) * volatility**2 + news + (persistence - reaction) * variance
    return returns


def gjr(rng, n, *, mean, ar, volatility, reaction, asymmetry, persistence, degrees):
    """A fall adds reaction·(1 + asymmetry) times its square to the variance, and a rise has 1 − asymmetry."""
    noise = rng.standard_t(degrees, BURN_IN + n) * np.sqrt(1 - 2 / degrees)
    return _returns(noise, mean, ar, volatility, reaction, asymmetry, persistence)[BURN_IN:]
