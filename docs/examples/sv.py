"""Log-normal stochastic volatility."""

import numpy as np
from scipy.signal import lfilter


def lognormal_sv(rng, n, *, sigma, persistence, shock):
    """y = sigma·exp(h/2)·z, with h′ = persistence·h + shock·e, from a stationary start."""
    z, e = rng.standard_normal((2, n))
    e[0] /= np.sqrt(1 - persistence**2)
    h = lfilter([shock], [1, -persistence], e)
    return sigma * np.exp(h / 2) * z
