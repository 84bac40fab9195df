"""Made-up holdings that move together, with daily or hourly bars."""

import numpy as np
import pandas as pd

import gridii
from tests.markets.clock.markets import HOURLY, PROCESS, sessions

POSITIONS = {"LOW": 6e5, "B": -4e5, "C": 5e4}


def holdings(dates, factors=1.0, seed=1, names=tuple(POSITIONS)):
    """Bars of Brownian steps, whose sizes cluster and are shared."""
    rng = np.random.default_rng(seed)
    shocks = gridii.simulate(**PROCESS, n=len(dates), seed=seed)
    sizes = factors * np.sqrt(pd.Series(shocks**2).ewm(alpha=0.1).mean().to_numpy()) / 100
    ticks = rng.normal(size=(len(dates), 8)) + 0.6 * rng.normal(size=(len(names), len(dates), 8))
    paths = 100 * np.exp((ticks * sizes[:, None] / 3).reshape(len(names), -1).cumsum(axis=1)).reshape(ticks.shape)
    return {
        name: pd.DataFrame({"close": own[:, -1], "high": own.max(axis=1), "low": own.min(axis=1)}, dates.rename("date"))
        for name, own in zip(names, paths, strict=True)
    }


def daily(count=560, **options):
    return holdings(pd.bdate_range(end="2024-11-08", periods=count), **options)


def hourly(days=85, **options):
    """New York's, over the week in which only Europe has changed its clocks."""
    return holdings(sessions(pd.bdate_range(end="2024-11-08", periods=days)), np.tile(HOURLY, days) / 3, **options)


def rows_of(frames, which):
    return {name: frame[which] for name, frame in frames.items()}


def risk(result):
    return result.cumulative[["variance", "VaR 1%"]].iloc[-1].to_numpy()
