"""A market of fundamentalists and chartists who herd, of the kind of Franke and Westerhoff (2012)."""

import numba
import numpy as np

BURN_IN = 500
IMPACT = 0.01  # of the demand on the log price


@numba.njit
def _returns(noise, pull, trend, bias, herding, misalignment, calm, wild):
    returns = np.empty(len(noise))
    price, change, attraction = 0.0, 0.0, 0.0
    for t, (one, other) in enumerate(noise):
        share = 1 / (1 + np.exp(-attraction))  # of the fundamentalists
        attraction = bias + herding * (2 * share - 1) + misalignment * price**2
        change = IMPACT * (share * (calm * one - pull * price) + (1 - share) * (wild * other + trend * change))
        price += change
        returns[t] = 100 * change
    return returns


def market(rng, n, *, pull, trend, bias, herding, misalignment, calm, wild):
    """Daily returns in percent. Traders join the larger group, and turn fundamentalist as the price strays from 0."""
    return _returns(rng.standard_normal((BURN_IN + n, 2)), pull, trend, bias, herding, misalignment, calm, wild)[
        BURN_IN:
    ]
