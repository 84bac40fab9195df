"""How a walk's forecasts did: their mean losses, and the tests of their breaches.

Breaches are too rare for the usual χ² limits. So the likelihood ratios get p-values from their exact laws, with ties
counted half.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, gammaln, ndtr, xlogy

from gridii._times import DAY, as_dates
from gridii.markets.clock.dates import seconds_of
from gridii.markets.clock.hours import LONGEST_BAR
from gridii.markets.risk.sample_filter import level_text

BASEL_LEVEL = 0.01
BASEL_DAYS = 250
# The Basel Committee's bounds on the probability of no more breaches than were seen.
_YELLOW = 0.95
_RED = 0.9999
_REACH = 10  # standard deviations, past which a count has no weight


class Test(NamedTuple):
    statistic: float
    p_value: float


def _log_choose(n: np.ndarray | int, k: np.ndarray) -> np.ndarray:
    """log C(n, k), which is minus infinity where k lies outside 0 to n."""
    logs = gammaln(np.abs(n) + 1) - gammaln(np.abs(k) + 1) - gammaln(np.abs(n - k) + 1)
    return np.where((k >= 0) & (k <= n), logs, -np.inf)


def _best_log_likelihood(hits: np.ndarray, trials: np.ndarray | int) -> np.ndarray:
    """The log likelihood of a coin whose chance is the share of hits."""
    return xlogy(hits, hits) + xlogy(trials - hits, trials - hits) - xlogy(trials, trials)


def _likely_counts(mean: float, most: int, seen: int) -> np.ndarray:
    """The counts near the mean, and the one that was seen."""
    reach = _REACH * math.sqrt(mean + 1)
    return np.union1d(np.arange(max(int(mean - reach), 0), min(int(mean + reach), most) + 1), [seen])


def _exact_test(ratios: np.ndarray, log_probabilities: np.ndarray, seen: np.ndarray) -> Test:
    """Test the outcome that is marked as ``seen``, given each outcome's likelihood ratio and probability."""
    ratios = np.maximum(ratios, 0)
    observed = float(ratios[seen][0])
    probabilities = np.exp(log_probabilities)
    ties = np.isclose(ratios, observed, rtol=1e-9, atol=1e-9)
    larger = (ratios > observed) & ~ties
    return Test(observed, float(probabilities[larger].sum() + probabilities[ties].sum() / 2))


def _bunching(n: int, k: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the likelihood ratio for independence of k breaches among n, of which j pairs adjoin, and the log ways.

    There are C(k − 1, j)·C(n − k + 1, k − j) ways. The ratio takes the rows as a ring, so it depends on k and j alone.
    """
    without_breaches = np.where(j == 0, 0.0, -np.inf)
    log_ways = np.where(k > 0, _log_choose(k - 1, j) + _log_choose(n - k + 1, k - j), without_breaches)
    after_a_breach = _best_log_likelihood(np.minimum(j, k), k)
    after_none = _best_log_likelihood(np.clip(k - j, 0, n - k), n - k)
    return 2 * (after_a_breach + after_none - _best_log_likelihood(k, n)), log_ways


def _independence_test(n: int, hits: int, pairs: int) -> Test:
    """Test against all orders of as many breaches, which are equally likely whatever their rate."""
    k = np.array(hits)
    j = _likely_counts(hits**2 / n, n, pairs)
    ratios, log_ways = _bunching(n, k, j)
    return _exact_test(ratios, log_ways - _log_choose(n, k), j == pairs)


def breach_tests(breaches: np.ndarray, level: float) -> dict[str, Test]:
    """Run Kupiec's test of the breaches' rate, and Christoffersen's of their independence and of both together."""
    n = len(breaches)
    hits = int(breaches.sum())
    pairs = int((breaches[1:] & breaches[:-1]).sum())

    counts = _likely_counts(n * level, n, hits)
    log_null = counts * math.log(level) + (n - counts) * math.log1p(-level)  # of one sequence with that count
    rate_ratio = 2 * (_best_log_likelihood(counts, n) - log_null)

    k = counts[:, None]
    j = _likely_counts(n * level**2, n, pairs)
    bunching_ratio, log_ways = _bunching(n, k, j)
    seen = (k == hits) & (j == pairs)
    return {
        "kupiec": _exact_test(rate_ratio, log_null + _log_choose(n, counts), counts == hits),
        "independence": _independence_test(n, hits, pairs),
        "coverage": _exact_test(bunching_ratio + rate_ratio[:, None], log_ways + log_null[:, None], seen),
    }


def shortfall_test(shares: np.ndarray, level: float) -> Test:
    """Run Du and Escanciano's (2017) test, on the share of each forecast's law that lies below what came.

    How deep a breach goes into the tail, as a share of it, is uniform if the whole tail is right. That is what the
    expected shortfall averages over. A positive statistic means losses beyond the forecast.
    """
    depths = np.maximum(1 - shares / level, 0)
    score = math.sqrt(len(depths)) * (depths.mean() - level / 2) / math.sqrt(level * (1 / 3 - level / 4))
    return Test(float(score), float(2 * ndtr(-abs(score))))


def traffic_light(breaches: np.ndarray, level: float) -> str:
    """Basel's verdict on these breaches. For 250 days at 1% it is green up to 4, and red from 10."""
    probability = bdtr(int(breaches.sum()), len(breaches), level)
    if probability < _YELLOW or not breaches.any():
        return "green"
    return "yellow" if probability < _RED else "red"


NO_LIGHT = "none"
_LONGEST_DAY = 3.5 * DAY  # a weekend


def _qlike(outcomes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # the baseline's variance is 0 after a long run of zeros
        return np.log(variances) + outcomes**2 / variances


def _quantile_loss(outcomes: np.ndarray, values_at_risk: np.ndarray, level: float) -> np.ndarray:
    breached = outcomes < -values_at_risk
    return (level - breached) * (outcomes + values_at_risk)


def _losses(outcomes: np.ndarray, forecasts: np.ndarray, levels: list[float]) -> pd.DataFrame:
    """``forecasts`` has a column of variances, and then one of values at risk for each level."""
    variances, *values_at_risk = forecasts.T
    losses = {"QLIKE": _qlike(outcomes, variances)}
    for level, own in zip(levels, values_at_risk, strict=True):
        losses[f"quantile loss {level_text(level)}"] = _quantile_loss(outcomes, own, level)
    return pd.DataFrame(losses)


def own_losses(table: pd.DataFrame, levels: list[float]) -> pd.DataFrame:
    """A row of losses for each of the table's forecasts."""
    forecasts = table[["variance", *(f"VaR {level_text(level)}" for level in levels)]].to_numpy()
    return _losses(table["return"].to_numpy(), forecasts, levels).set_axis(table.index)


def loss_table(table: pd.DataFrame, baseline: np.ndarray, levels: list[float]) -> pd.DataFrame:
    """A row for each loss, with its mean over the table's forecasts and over the baseline's."""
    of_baseline = _losses(table["return"].to_numpy(), baseline, levels)
    return pd.DataFrame({"gridii": own_losses(table, levels).mean(), "baseline": of_baseline.mean()})


def _are_days(labels: pd.Index) -> bool:
    """Whether rows are days. Those without dates are taken to be."""
    dates = as_dates(labels)
    if dates is None or len(dates) < 2:
        return True
    return bool(LONGEST_BAR < np.median(np.diff(seconds_of(dates))) < _LONGEST_DAY)


def _light(table: pd.DataFrame, level: float, horizon: int) -> dict[str, Any]:
    """Basel's light on the last rows, in which one without a forecast or an outcome counts as an exception."""
    last = table[-BASEL_DAYS:]
    exceptions = ~(last["return"].to_numpy() >= -last[f"VaR {level_text(level)}"].to_numpy())
    if horizon > 1 or not _are_days(last.index):
        return {"traffic_light": NO_LIGHT, "exceptions": np.nan}
    return {"traffic_light": traffic_light(exceptions, level), "exceptions": int(exceptions.sum())}


def breach_table(table: pd.DataFrame, levels: list[float], horizon: int) -> pd.DataFrame:
    """A row for each level, with the count of breaches, the tests' p-values and the traffic light."""
    apart = table[::horizon]  # forecasts that overlap would bunch their breaches
    tested = apart[np.isfinite(apart[["return", "variance"]].to_numpy()).all(axis=1)]
    rows = {}
    for level in levels if len(tested) else ():
        breaches = tested["return"].to_numpy() < -tested[f"VaR {level_text(level)}"].to_numpy()
        tests = breach_tests(breaches, level) | {"shortfall": shortfall_test(tested["share"].to_numpy(), level)}
        rows[level] = {
            "forecasts": len(breaches),
            "breaches": int(breaches.sum()),
            "rate": breaches.mean(),
            **{f"p_{name}": test.p_value for name, test in tests.items()},
            **_light(table, level, horizon),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")
