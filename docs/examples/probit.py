"""A dynamic panel probit with twelve parameters: 400 people, each seen in eight periods."""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

PERIODS, COVARIATES = 8, 6


def probit(rng, n, *, constant, b1, b2, b3, b4, b5, b6, habit, trend, spread, memory, first):
    """One chooses 1 if constant + b·x + habit·(last choice) + trend·t + spread·u + e > 0, where e is an AR(1).

    ``first`` shifts the first period, whose last choice is not seen. A row holds a person's choices and then the
    covariates, period by period.
    """
    x = rng.standard_normal((n, PERIODS, COVARIATES))
    shocks = rng.standard_normal((n, PERIODS))
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    index = constant + x @ [b1, b2, b3, b4, b5, b6] + trend * np.linspace(-1, 1, PERIODS)
    index += spread * rng.standard_normal((n, 1)) + lfilter([1], [1, -memory], shocks)
    choices = np.empty((n, PERIODS))
    choices[:, 0] = index[:, 0] + first > 0
    for t in range(1, PERIODS):
        choices[:, t] = index[:, t] + habit * choices[:, t - 1] > 0
    return np.hstack([choices, x.reshape(n, -1)])


def summary(panel):
    """Each period's share, the slopes on present and past covariates, and the autocovariances of what those leave."""
    choices, x = panel[:, :PERIODS], panel[:, PERIODS:].reshape(len(panel), PERIODS, COVARIATES)
    shares = choices.mean(axis=0)
    centred = (choices - shares).ravel()
    flat = x.reshape(-1, COVARIATES)
    slopes = np.linalg.solve(flat.T @ flat, flat.T @ centred)
    index = x @ slopes
    left = centred.reshape(index.shape) - index
    of_past = [np.mean(left[:, lag:] * index[:, :-lag]) / index.var() for lag in (1, 2)]
    memory = [np.mean(left[:, lag:] * left[:, : PERIODS - lag]) for lag in range(PERIODS)]
    return np.r_[ndtri(shares.clip(0.002, 0.998)), slopes, index.std(), of_past, memory]
