"""Forecasters that see the same highs and lows as gridii, through the squared true range.

Each takes returns, squared ranges and the length of the window to fit on, and gives the variance of each later return.
"""

import numba
import numpy as np
import pandas as pd
from scipy.optimize import minimize

HAR_SPANS = 1, 5, 22, 66
LARGEST_SHOCK = 3.0  # that the realised EGARCH reacts to. Its news curve is the exponential of a square


def squared_ranges(prices):
    """gridii's own screened ranges. Where a row has none, the recent mean stands in."""
    from gridii.markets.series.conversion import as_sample

    ranges = pd.Series(as_sample(prices).bars.measures["range"])
    return ranges.fillna(ranges.ewm(span=10).mean()).bfill().to_numpy()


def har(returns, ranges, window):
    """A HAR model in logarithms (Corsi 2009) with the recent falls, brought to the window's squared returns.

    It averages ranges, not their squares, which forecasts better.
    """
    past = pd.Series(ranges).shift()
    levels = [2 * np.log(np.sqrt(past).rolling(span, min_periods=1).mean()) for span in HAR_SPANS]
    standardised = pd.Series(returns).shift() / np.exp(levels[2] / 2)
    falls = [standardised.rolling(span, min_periods=1).mean().clip(upper=0) for span in HAR_SPANS[:3]]
    terms = np.column_stack([np.ones(len(past)), *levels, *falls])
    fitted = slice(HAR_SPANS[-1], window)
    variances = np.exp(terms @ np.linalg.lstsq(terms[fitted], np.log(ranges[fitted]))[0])
    return variances[window:] * np.mean(returns[fitted] ** 2 / variances[fitted])


@numba.njit(cache=True)
def _realised_egarch(theta, returns, log_ranges):
    """The log variances, and minus twice the mean Gaussian log likelihood of returns and ranges."""
    mean, level, beta, tau1, tau2, gamma, xi, phi, delta1, delta2 = theta
    log_h = np.empty(len(returns))
    now = level
    of_returns = of_ranges = 0.0
    for t in range(len(returns)):
        log_h[t] = now
        z = (returns[t] - mean) * np.exp(-now / 2)
        of_returns += now + z * z
        z = min(max(z, -LARGEST_SHOCK), LARGEST_SHOCK)
        u = log_ranges[t] - xi - phi * now - delta1 * z - delta2 * (z * z - 1)
        of_ranges += u * u
        now = min(max(level + beta * (now - level) + tau1 * z + tau2 * (z * z - 1) + gamma * u, -12.0), 12.0)
    return log_h, of_returns / len(returns) + np.log(of_ranges / len(returns))


def realised_egarch(returns, ranges, window):
    """Hansen and Huang's (2016) model with one measure, by quasi-maximum likelihood."""
    unit = returns[:window].std()
    scaled = returns / unit
    logs = np.log(ranges / unit**2)
    start = [0, -0.3, 0.97, -0.05, 0.03, 0.15, logs[:window].mean() + 0.3, 1, -0.05, 0.2]
    bounds = [(0, 0.9999) if k == 2 else (None, None) for k in range(len(start))]
    found = minimize(lambda theta: _realised_egarch(theta, scaled[:window], logs[:window])[1], start, bounds=bounds)
    return np.exp(_realised_egarch(found.x, scaled, logs)[0][window:]) * unit**2
