"""An ARMA(1,1) around a mean."""

from scipy.signal import lfilter

BURN_IN = 500


def arma(rng, n, *, mu, sigma, a, m):
    """y = mu + x, with x′ = a·x + sigma·(e′ − m·e)."""
    shocks = rng.standard_normal(BURN_IN + n)
    return mu + sigma * lfilter([1, -m], [1, -a], shocks)[BURN_IN:]
