"""The g-and-k distribution, which has a quantile function and no density in closed form."""

import numpy as np


def g_and_k(rng, n, *, a, b, g, k):
    """y = a + b·(1 + 0.8·tanh(g·z/2))·(1 + z²)^k·z for normal z. g sets the skew, and k the tails."""
    z = rng.standard_normal(n)
    return a + b * (1 + 0.8 * np.tanh(g * z / 2)) * (1 + z**2) ** k * z
