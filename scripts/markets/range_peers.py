"""Forecasters that see the same highs and lows as gridii, through the squared true range.

Each takes returns, squared ranges and the length of the window to fit on, and gives the variance of each later return.
"""

import numba
import numpy as np
import pandas as pd
from scipy.optimize import minimize

from gridii.markets.fitting.options import FitOptions

HAR_SPANS = 1, 5, 22, 66
MEAN_SIZE = 0.8  # E|z| of a normal shock


def squared_ranges(prices):
    """gridii's own screened ranges. Where a row has none, the recent mean stands in."""

    ranges = pd.Series(FitOptions().sample_of(prices).measures["range"])
    return ranges.fillna(ranges.ewm(span=10).mean()).bfill().to_numpy()


def har(returns, ranges, window, horizon=1):
    """A HAR model in logarithms (Corsi 2009) with the recent falls, brought to the window's squared returns.

    It averages ranges, not their squares, which forecasts better. Each horizon has a regression of its own.
    """
    past = pd.Series(ranges).shift()
    levels = [2 * np.log(np.sqrt(past).rolling(span, min_periods=1).mean()) for span in HAR_SPANS]
    standardised = pd.Series(returns).shift() / np.exp(levels[2] / 2)
    falls = [standardised.rolling(span, min_periods=1).mean().clip(upper=0) for span in HAR_SPANS[:3]]
    terms = np.column_stack([np.ones(len(past)), *levels, *falls])
    fitted = slice(HAR_SPANS[-1], window + 1 - horizon)
    targets, squares = (np.convolve(own, np.ones(horizon), "valid")[fitted] for own in (ranges, returns**2))
    variances = np.exp(terms @ np.linalg.lstsq(terms[fitted], np.log(targets))[0])
    return variances[window:] * np.mean(squares / variances[fitted])


@numba.njit(cache=True)
def _realised_egarch(theta, returns, log_ranges, further):
    """The log variances, and minus twice the mean Gaussian log likelihood of returns and ranges."""
    mean, level, beta, tau1, tau2, gamma, xi, phi, delta1, delta2 = theta[:10]
    pushes = further @ theta[10:] if further.shape[1] else np.zeros(len(returns))
    log_h = np.empty(len(returns))
    now = level
    of_returns = of_ranges = 0.0
    for t in range(len(returns)):
        log_h[t] = now = min(max(now + pushes[t], -12.0), 12.0)
        z = (returns[t] - mean) * np.exp(-now / 2)
        size = abs(z) - MEAN_SIZE
        u = log_ranges[t] - xi - phi * now - delta1 * z - delta2 * size
        of_returns += now + z * z
        of_ranges += u * u
        now = level + beta * (now - level) + tau1 * z + tau2 * size + gamma * u
    return log_h, of_returns / len(returns) + np.log(of_ranges / len(returns))


def summed_ahead(log_h, beta, window, horizon):
    """The variance over a horizon from each later row, where log h is an autoregression with the window's shocks."""
    level = log_h[:window].mean()
    shocks = (log_h[1:window] - level) - beta * (log_h[: window - 1] - level)
    powers = beta ** np.arange(horizon)
    growth = np.r_[1, np.exp(np.outer(powers[:-1], shocks)).mean(axis=1).cumprod()]
    return np.exp(level + np.outer(log_h[window:] - level, powers)) @ growth


def realised_egarch(returns, ranges, window, further=None, horizon=1):
    """Hansen and Huang's (2016) model with one measure, by quasi-maximum likelihood.

    Both news curves are Nelson's, τ₁z + τ₂(|z| − E|z|), and no shock is clipped. The columns of ``further``, which are
    known before each return, enter its log variance.
    """
    further = np.empty((len(returns), 0)) if further is None else further - further[:window].mean(axis=0)
    unit = returns[:window].std()
    data = returns / unit, np.log(ranges / unit**2), np.ascontiguousarray(further)
    start = [0, -0.3, 0.97, -0.05, 0.1, 0.15, data[1][:window].mean() + 0.3, 1, -0.05, 0.8] + [0] * further.shape[1]
    bounds = [(0, 0.9999) if k == 2 else (None, None) for k in range(len(start))]
    fitted = [own[:window] for own in data]
    theta = minimize(lambda theta: _realised_egarch(theta, *fitted)[1], start, bounds=bounds).x
    return summed_ahead(_realised_egarch(theta, *data)[0], theta[2], window, horizon) * unit**2


def walked(forecaster, window, refit, returns, ranges, **further):
    """A peer's variances after the first window, refitted as gridii is. Arrays among ``further`` are cut alike."""
    found = []
    for end in range(window, len(returns), refit):
        block = slice(end - window, end + refit)
        options = {name: own[block] if np.ndim(own) else own for name, own in further.items()}
        found.append(forecaster(returns[block], ranges[block], window, **options))
    return np.concatenate(found)
