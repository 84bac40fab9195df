"""An AR(1) whose intercept and noise switch between a calm regime and a wild one."""

import numba
import numpy as np
from scipy.signal import lfilter

BURN_IN = 20


@numba.njit
def _regimes(chances, stay_calm, stay_wild):
    is_wild = np.empty(len(chances), np.bool_)
    is_wild[0] = chances[0] < (1 - stay_calm) / (2 - stay_calm - stay_wild)
    for t in range(1, len(chances)):
        is_wild[t] = chances[t] < (stay_wild if is_wild[t - 1] else 1 - stay_calm)
    return is_wild


def switching(rng, n, *, intercept, drop, noise, ratio, stay_calm, stay_wild, ar):
    """In the wild regime the intercept is lower by ``drop``, and the noise ``ratio`` times as large."""
    is_wild = _regimes(rng.random(BURN_IN + n), stay_calm, stay_wild)
    shocks = intercept - drop * is_wild + noise * np.where(is_wild, ratio, 1) * rng.standard_normal(BURN_IN + n)
    return lfilter([1], [1, -ar], shocks)[BURN_IN:]
