"""Dates of made-up markets, and returns with known factors on them."""

import numpy as np
import pandas as pd

import gridii

PROCESS = {"beta": 0.04, "eta": 0.1, "phi": 0.06, "driver": gridii.VarianceGamma(4.0)}
DAYS = pd.bdate_range("2010-01-04", periods=3000)
HOURLY = np.array([3.0, 1.6, 1.1, 0.8, 0.7, 0.8, 1.2])  # the first bar holds the night


def sessions(days, opening="09:30:00", bars=7, minutes=60, zone="America/New_York"):
    since_midnight = pd.Timedelta(opening) + pd.to_timedelta(np.tile(np.arange(bars) * minutes, len(days)), "min")
    return (days.repeat(bars) + since_midnight).tz_localize(zone)


def returns_on(dates, factors=1.0, seed=1):
    return pd.Series(factors * gridii.simulate(**PROCESS, n=len(dates), seed=seed) / 100, dates)


def hourly_returns(days=DAYS[:700], seed=1):
    return returns_on(sessions(days), np.tile(HOURLY, len(days)), seed)


def fixed(returns, clock="market"):
    """A fit on a clock with the true parameters, which takes no time."""
    return gridii.fix(returns, **PROCESS | {"beta": PROCESS["beta"] / 1e4}, clock=clock)
