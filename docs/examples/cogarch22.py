"""A COGARCH(2,2) with real roots, driven by normal jumps at Poisson times."""

import numba
import numpy as np

BURN_IN = 1000


@numba.njit
def between_jumps(times, jumps, n, weights, rates):
    """Sum the jumps of the price over each day from 0. The variance is 1 plus two parts that decay at ``rates``."""
    returns = np.zeros(n)
    fast = slow = 0.0
    for k in range(1, len(times)):
        gap = times[k] - times[k - 1]
        fast *= np.exp(-rates[0] * gap)
        slow *= np.exp(-rates[1] * gap)
        move = np.sqrt(1 + fast + slow) * jumps[k]
        if 0 <= times[k] < n:
            returns[int(times[k])] += move
        fast += weights[0] * rates[0] * move**2
        slow += weights[1] * rates[1] * move**2
    return returns


def cogarch22(rng, n, *, sigma, persistence, slow_share, slow_rate, fast_rate, jumps_a_day):
    """A squared jump of the price adds persistence·Σ share·rate·exp(−rate·t) to the variance a time t later."""
    count = rng.poisson(jumps_a_day * (BURN_IN + n))
    times = np.sort(rng.uniform(-BURN_IN, n, count))
    jumps = rng.standard_normal(count) / np.sqrt(jumps_a_day)
    weights = persistence * (1 - slow_share), persistence * slow_share
    return sigma * between_jumps(times, jumps, n, weights, (fast_rate, slow_rate))
