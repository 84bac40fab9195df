"""The examples of docs/examples as the benchmarks use them, and exact likelihoods to compare with."""

import runpy
import tempfile
import time
import tomllib
from functools import cache

import numba
import numpy as np
from scipy import optimize
from scipy.special import expit, logit

import gridii
from scripts._environment import ROOT

EXAMPLES = ROOT / "docs" / "examples"
_FOLDER = tempfile.TemporaryDirectory()
_VARIANTS = {  # a name → the example, and what it changes
    "ma": (
        "arma",
        {"n": [250], "grid": {"m": {"start": -0.99, "stop": 0.99, "count": 19}}},
        {"location": None, "fixed": {"mu": 0.0, "a": 0.0}},
    ),
    "ma from 0": (
        "arma",
        {"n": [250], "grid": {"m": {"start": 0, "stop": 0.9, "count": 10}}},
        {"location": None, "fixed": {"mu": 0.0, "a": 0.0}},
    ),
}


@cache
def function_of(name):
    file, function = name.split(":")
    return runpy.run_path(str(EXAMPLES / file))[function]


def spec_of(name):
    """An example's spec as a dict, with its functions as objects."""
    example, changes, of_model = _VARIANTS.get(name, (name, {}, {}))
    spec = tomllib.loads((EXAMPLES / f"{example}.toml").read_text("utf-8")) | changes
    spec["model"] |= of_model | {"simulator": function_of(spec["model"]["simulator"])}
    return spec | {"statistic": function_of(spec["statistic"]) if ":" in spec["statistic"] else spec["statistic"]}


def built(spec, **options):
    """A new cube in a temporary folder, and the seconds that it took."""
    start = time.perf_counter()
    cube = gridii.build_cube(spec, tempfile.mkdtemp(dir=_FOLDER.name), progress=False, **options)
    return cube, time.perf_counter() - start


@cache
def cube_of(name):
    return built(spec_of(name))[0]


def samples(name, truth, n, count, seed=7):
    """Samples whose noise is not that of any cube."""
    model = spec_of(name)["model"]
    return [
        model["simulator"](np.random.default_rng([seed, k]), n, **truth | model.get("fixed", {})) for k in range(count)
    ]


def fit(name, sample, **options):
    statistic = spec_of(name)["statistic"] if name == "ricker" else None
    return gridii.estimate(sample, cube_of(name), statistic=statistic, **options)


@numba.njit(fastmath=True)
def sv_log_likelihood(squares, log_sigma, persistence, shock):
    """The forward recursion of a hidden Markov chain, with h on 61 values within five standard deviations."""
    h = np.linspace(-5, 5, 61) * shock / np.sqrt(1 - persistence**2)
    moves = np.exp(-0.5 * ((h.reshape(1, -1) - persistence * h.reshape(-1, 1)) / shock) ** 2)
    moves /= moves.sum(axis=1).reshape(-1, 1)
    law = np.exp(-0.5 * np.linspace(-5, 5, 61) ** 2)
    law /= law.sum()
    precisions = np.exp(-h - 2 * log_sigma)
    roots = np.sqrt(precisions)
    total = 0.0
    for square in squares:
        law = law * roots * np.exp(-0.5 * square * precisions)
        total += np.log(law.sum())
        law = (law / law.sum()) @ moves
    return total


def exact_sv(sample):
    """(sigma, persistence, shock) by maximum likelihood, and BFGS's covariance of them on their scales."""
    squares = sample**2

    def loss(x):
        return -sv_log_likelihood(squares, x[0], expit(x[1]), np.exp(x[2]))

    start = [np.log(squares.mean()) / 2, logit(0.9), np.log(0.3)]
    found = optimize.minimize(loss, start, method="BFGS", options={"gtol": 1e-2})
    return np.array([np.exp(found.x[0]), expit(found.x[1]), np.exp(found.x[2])]), found.hess_inv


@numba.njit
def _ma_terms(sample, m):
    """The innovations algorithm: the mean squared innovation at sigma = 1, and the mean log of their variances."""
    variance, predicted, squares, logs = 1 + m**2, 0.0, 0.0, 0.0
    for value in sample:
        error = value - predicted
        squares += error**2 / variance
        logs += np.log(variance)
        predicted = -m * error / variance
        variance = 1 + m**2 - m**2 / variance
    return squares / len(sample), logs / len(sample)


def exact_ma(sample):
    """(sigma, m) of an MA(1) with a known mean of 0, by maximum likelihood."""

    def loss(m):
        square, logs = _ma_terms(sample, m)
        return np.log(square) + logs

    m = optimize.minimize_scalar(loss, bounds=(-1, 1)).x
    return np.array([np.sqrt(_ma_terms(sample, m)[0]), m])
