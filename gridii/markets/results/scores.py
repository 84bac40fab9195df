"""How a walk's forecasts did: their mean losses, and the tests of their breaches.

Breaches are too rare for the usual χ² limits. So the likelihood ratios get p-values from their exact laws, with ties
counted half.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, gammaln, ndtr, xlogy

from gridii._times import DAY, as_dates
from gridii.markets.clock.dates import seconds_of
from gridii.markets.clock.hours import LONGEST_BAR
from gridii.markets.risk.law import level_text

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
    ties = np.isclose(ratios, observed, rtol=1e-9, atol=1e-9)
    return Test(observed, float(np.sum(np.exp(log_probabilities) * np.where(ties, 0.5, ratios > observed))))


def _bunching(n: int, k: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the likelihood ratio for independence of k breaches among n, of which j pairs adjoin, and the log ways.

    There are C(k − 1, j)·C(n − k + 1, k − j) ways. The ratio takes the rows as a ring, so it depends on k and j alone.
    """
    without_breaches = np.where(j == 0, 0.0, -np.inf)
    log_ways = np.where(k > 0, _log_choose(k - 1, j) + _log_choose(n - k + 1, k - j), without_breaches)
    after_a_breach = _best_log_likelihood(np.minimum(j, k), k)
    after_none = _best_log_likelihood(np.clip(k - j, 0, n - k), n - k)
    return 2 * (after_a_breach + after_none - _best_log_likelihood(k, n)), log_ways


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
    # Independence is tested against all orders of as many breaches, which are equally likely whatever their rate.
    adjoining = _likely_counts(hits**2 / n, n, pairs)
    ratio, log_orders = _bunching(n, np.array(hits), adjoining)
    return {
        "kupiec": _exact_test(rate_ratio, log_null + _log_choose(n, counts), counts == hits),
        "independence": _exact_test(ratio, log_orders - _log_choose(n, np.array(hits)), adjoining == pairs),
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


def losses_of(table: pd.DataFrame, levels: list[float]) -> pd.DataFrame:
    """Each forecast's QLIKE, log v + r²/v, and quantile losses, (level − breached)·(r + VaR)."""
    outcomes, variances = table["return"].to_numpy(), table["variance"].to_numpy()
    with np.errstate(all="ignore"):  # the baseline's variance is 0 after a long run of zeros
        losses = {"QLIKE": np.log(variances) + outcomes**2 / variances}
    for level in levels:
        margins = outcomes + table[f"VaR {level_text(level)}"].to_numpy()
        losses[f"quantile loss {level_text(level)}"] = (level - (margins < 0)) * margins
    return pd.DataFrame(losses, table.index)


def breach_table(table: pd.DataFrame, levels: list[float], horizon: int) -> pd.DataFrame:
    """A row for each level, with the count of breaches, the tests' p-values and the traffic light.

    Basel's light is for rows that are days, as those without dates are taken to be. In it a row without a forecast or
    an outcome counts as an exception.
    """
    apart = table[::horizon]  # forecasts that overlap would bunch their breaches
    tested = apart[np.isfinite(apart[["return", "variance"]].to_numpy()).all(axis=1)]
    last = table[-BASEL_DAYS:]
    dates = as_dates(last.index)
    are_days = dates is None or len(dates) < 2 or LONGEST_BAR < np.median(np.diff(seconds_of(dates))) < _LONGEST_DAY
    has_light = are_days and horizon == 1
    rows = {}
    for level in levels if len(tested) else ():
        breaches = tested["return"].to_numpy() < -tested[f"VaR {level_text(level)}"].to_numpy()
        exceptions = ~(last["return"].to_numpy() >= -last[f"VaR {level_text(level)}"].to_numpy())
        tests = breach_tests(breaches, level) | {"shortfall": shortfall_test(tested["share"].to_numpy(), level)}
        rows[level] = {
            "forecasts": len(breaches),
            "breaches": int(breaches.sum()),
            "rate": breaches.mean(),
            **{f"p_{name}": test.p_value for name, test in tests.items()},
            "traffic_light": traffic_light(exceptions, level) if has_light else NO_LIGHT,
            "exceptions": int(exceptions.sum()) if has_light else np.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")
