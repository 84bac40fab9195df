"""Tests of a value at risk and an expected shortfall against what came.

Breaches are too rare for the usual χ² limits. So the likelihood ratios get p-values from their exact laws, with ties
counted half.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaln, ndtr, xlogy

_REACH = 10  # standard deviations, past which a count has no weight
_YELLOW, _RED = 0.95, 0.9999  # the Basel Committee's bounds on the probability of no more breaches than were seen
BASEL_LEVEL, BASEL_DAYS = 0.01, 250


class Test(NamedTuple):
    statistic: float
    p_value: float


def _log_choose(n: np.ndarray | int, k: np.ndarray) -> np.ndarray:
    """Minus infinity where k lies outside 0 to n."""
    return np.where(
        (k >= 0) & (k <= n), gammaln(np.abs(n) + 1) - gammaln(np.abs(k) + 1) - gammaln(np.abs(n - k) + 1), -np.inf
    )


def _best(hits: np.ndarray, trials: np.ndarray | int) -> np.ndarray:
    """The largest log likelihood of a coin."""
    return xlogy(hits, hits) + xlogy(trials - hits, trials - hits) - xlogy(trials, trials)


def _counts(mean: float, most: int, seen: int) -> np.ndarray:
    reach = _REACH * math.sqrt(mean + 1)
    return np.union1d(np.arange(max(int(mean - reach), 0), min(int(mean + reach), most) + 1), [seen])


def _exact(ratios: np.ndarray, log_probabilities: np.ndarray, seen: np.ndarray) -> Test:
    ratios = np.maximum(ratios, 0)
    ratio, probabilities = float(ratios[seen][0]), np.exp(log_probabilities)
    ties = np.isclose(ratios, ratio, rtol=1e-9, atol=1e-9)
    return Test(ratio, float(probabilities[(ratios > ratio) & ~ties].sum() + probabilities[ties].sum() / 2))


def breach_tests(breaches: np.ndarray, level: float) -> dict[str, Test]:
    """Kupiec's of their rate, and Christoffersen's of their independence and of both together.

    With k breaches among n, j pairs of them adjoin in C(k − 1, j)·C(n − k + 1, k − j) ways. The ratio for independence
    takes the rows as a ring, so that it depends on k and j alone.
    """
    n, hits, pairs = len(breaches), int(breaches.sum()), int((breaches[1:] & breaches[:-1]).sum())
    counts = _counts(n * level, n, hits)
    log_null = counts * math.log(level) + (n - counts) * math.log1p(-level)
    rate = 2 * (_best(counts, n) - log_null)
    k, j = counts[:, None], _counts(n * level**2, n, pairs)
    ways = np.where(k > 0, _log_choose(k - 1, j) + _log_choose(n - k + 1, k - j), np.where(j == 0, 0.0, -np.inf))
    following, fresh = np.minimum(j, k), np.clip(k - j, 0, n - k)
    bunching = 2 * (_best(following, k) + _best(fresh, n - k) - _best(k, n))
    joint, seen = ways + log_null[:, None], (k == hits) & (j == pairs)
    return {
        "kupiec": _exact(rate, log_null + _log_choose(n, counts), counts == hits),
        "independence": _exact(bunching, joint, seen),
        "coverage": _exact(bunching + rate[:, None], joint, seen),
    }


def shortfall_test(shares: np.ndarray, level: float) -> Test:
    """Du and Escanciano's (2017), from the share of each forecast's law that lies below what came.

    How deep a breach goes into the tail, as a share of it, is uniform if the whole tail is right. That is what the
    expected shortfall averages over. A positive statistic means losses beyond the forecast.
    """
    depths = np.maximum(1 - shares / level, 0)
    score = math.sqrt(len(depths)) * (depths.mean() - level / 2) / math.sqrt(level * (1 / 3 - level / 4))
    return Test(float(score), float(2 * ndtr(-abs(score))))


def traffic_light(breaches: np.ndarray, level: float) -> str:
    """For 250 days at 1%: green up to 4 breaches, and red from 10."""
    probability = bdtr(int(breaches.sum()), len(breaches), level)
    return "green" if probability < _YELLOW or not breaches.any() else "yellow" if probability < _RED else "red"
