"""A dynamic panel probit with twelve parameters, on the covariates of one data set."""

import numba
import numpy as np
from scipy.special import ndtri


@numba.njit
def _choices(shocks, index, habit, spread, memory):
    choices = np.empty(index.shape)
    for person in range(len(index)):
        error, last = shocks[person, 1], 0.0
        for t in range(index.shape[1]):
            error = memory * error + np.sqrt(1 - memory**2) * shocks[person, t + 2]
            choices[person, t] = last = index[person, t] + habit * last + spread * shocks[person, 0] + error > 0
    return choices


def probit(rng, n, *, x, constant, b1, b2, b3, b4, b5, b6, habit, trend, spread, memory, first):
    """One chooses 1 if constant + b·x + habit·(last choice) + trend·t + spread·u + e > 0, where e is an AR(1).

    x is (person, period, covariate), and a sample is (person, period). ``first`` shifts the first period.
    """
    index = (x.reshape(-1, 6) @ [b1, b2, b3, b4, b5, b6]).reshape(n, -1) + constant
    index += trend * np.linspace(-1, 1, x.shape[1])
    index[:, 0] += first
    return _choices(rng.standard_normal((n, x.shape[1] + 2)), index, habit, spread, memory)


def summary(choices, x):
    """Each period's share, the slopes on present and past covariates, and the autocovariances of what those leave."""
    shares, flat = choices.mean(axis=0), x.reshape(-1, 6)
    centred = (choices - shares).ravel()
    slopes = np.linalg.solve(flat.T @ flat, centred @ flat)
    index = (flat @ slopes).reshape(choices.shape)
    left = centred.reshape(choices.shape) - index
    own, crossed = left.T @ left / left.size, left.T @ index / np.sum(index**2)
    memory = [own.trace(lag) for lag in range(len(own))]
    return np.r_[ndtri(shares.clip(0.002, 0.998)), slopes, index.std(), crossed.trace(-1), crossed.trace(-2), memory]
