"""Small models whose answers are known."""

import numpy as np

import gridii
from gridii.engine.builder.tasks import Task
from gridii.engine.cube.cube import Contents
from gridii.engine.cube.grid import Arrays, Grid
from gridii.results.cubes import load_spec


def moving_average(rng, n, *, sigma, m):
    shocks = rng.standard_normal(n + 1)
    return sigma * (shocks[1:] - m * shocks[:-1])


def two_groups(rng, n, *, mu, sigma, ratio):
    """Two normal columns with one mean, and the standard deviations sigma and sigma·ratio."""
    return mu + sigma * rng.standard_normal((n, 2)) * [1, ratio]


def group_moments(sample):
    first, second = sample.T
    logs = np.log(sample.std(axis=0))
    return {"first": logs[0], "second": logs[1], "mean": first.mean(), "gap": second.mean() - first.mean()}


def poisson(rng, n, *, rate):
    return rng.poisson(rate, n)


def log_mean(counts):
    return np.log(np.bincount(counts) @ np.arange(counts.max() + 1) / len(counts))  # which needs whole numbers


MA = {
    "statistic": "partial-autocorrelations",
    "order": 4,
    "n": [200, 400],
    "paths": 200,
    "seed": 1,
    "model": {"simulator": moving_average, "scale": "sigma"},
    "grid": {"m": {"start": -0.9, "stop": 0.9, "count": 10}},
}
GROUPS = {
    "statistic": group_moments,
    "n": [200],
    "paths": 600,
    "seed": 1,
    "model": {"simulator": two_groups, "scale": "sigma", "location": "mu"},
    "grid": {"ratio": {"start": 0.7, "stop": 6, "count": 7, "scale": "log"}},
}
POISSON = {
    "statistic": log_mean,
    "n": [100],
    "paths": 300,
    "seed": 1,
    "model": {"simulator": poisson},
    "grid": {"rate": {"start": 1, "stop": 20, "count": 6, "scale": "log"}},
}
SMALL = MA | {"n": [100], "paths": 60, "grid": {"m": [-0.6, -0.2, 0.2, 0.6]}}
MA_FILE = """
def simulate(rng, n, *, sigma, m):
    shocks = rng.standard_normal(n + 1)
    return sigma * (shocks[1:] - m * shocks[:-1])

def summary(y):
    return {"variance": y.var(), "lag 1": y[1:] @ y[:-1] / (y @ y), "lag 2": y[2:] @ y[:-2] / (y @ y)}
"""
OF_FILE = {key: value for key, value in SMALL.items() if key != "order"} | {
    "statistic": "ma.py:summary",
    "model": {"simulator": "ma.py:simulate", "scale": "sigma"},
}


def with_model(spec, **keys):
    return spec | {"model": spec["model"] | keys}


def axis(start, stop, count, scale="linear"):
    return {"start": start, "stop": stop, "count": count, "scale": scale}


def spec_of(simulator, statistic, n, paths=200, seed=1, model=(), **grid):
    keys = {"statistic": statistic, "n": n, "paths": paths, "seed": seed, "grid": grid}
    return keys | {"model": {"simulator": simulator, **dict(model)}}


def in_memory(spec, checks_assumptions=True):
    """The cube that a build would give, from one task in this process."""
    grid = Grid(load_spec(spec))
    if checks_assumptions:
        grid.model.check_assumptions(grid.spec)
    tally = Task.at(grid, np.argwhere(grid.kept), range(grid.spec.paths)).run()
    flat = tally.count, *(array.astype("f4") for array in tally.mean_and_spread())
    arrays = Arrays(*(array.reshape(len(array), *grid.shape, *array.shape[2:]) for array in flat))
    return gridii.Cube(Contents(grid, {"fingerprint": "none"}, "in memory", arrays))


def ma_sample(n=400, seed=1, sigma=2.0, m=0.5):
    return moving_average(np.random.default_rng(seed), n, sigma=sigma, m=m)
