"""A robust GARCH(1,1) fit: h' = b·h + (1 − b)(w + α·min(G², CAP·h)), so that ω = (1 − b)w and a = (1 − b)α."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.auxiliary.filtered import FilterStatistic, Fitted
from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.residuals import Sizes, add_size, no_sizes, store_all
from gridii.auxiliary.scoring import CAP, ODDS, POSITIVE, Unknown, add_return, no_score, store_score
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import fill, if_less, least, load

# The penalties span the fits to the default cube's nodes. w is in units of the pilot's variance.
FLOOR, WEIGHT, RATE = Unknown(POSITIVE, 0.15, 2.0), Unknown(POSITIVE, 0.4, 1.0), Unknown(ODDS, 0.07, 1.3)


@inner
def next_variance(h: Any, square: Any, w: Any, alpha: Any, rate: Any) -> Any:
    """The cap is applied to the result, which keeps the chain from h to h' short."""
    keep, omega, a = 1.0 - rate, rate * w, rate * alpha
    return least(keep * h + (a * square + omega), (keep + a * CAP) * h + omega)


@inner
def capped(h: Any, square: Any, alpha: Any, rate: Any) -> tuple:
    """The square that the filter uses, and ∂h'/∂h."""
    keep = 1.0 - rate
    return least(square, h * CAP), if_less(square, h * CAP, keep, keep + rate * alpha * CAP)


@jit_in_place
def _score_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    w, alpha, rate, h = load(point, 0), load(point, 1), load(point, 2), load(point, 3)
    by_w = by_alpha = by_rate = fill(values, 0.0)
    score = no_score(values, (by_w, by_alpha, by_rate))
    for t in range(len(values)):
        square = load(values, t) * load(values, t)
        score = add_return(score, square, h, (by_w, by_alpha, by_rate))
        used, carry = capped(h, square, alpha, rate)
        by_w, by_alpha = carry * by_w + rate, carry * by_alpha + rate * used
        by_rate = carry * by_rate + (alpha * used + w - h)
        h = next_variance(h, square, w, alpha, rate)
    store_score(out, score)


@jit_in_place
def _residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    w, alpha, rate, h = load(point, 0), load(point, 1), load(point, 2), load(point, 3)
    sums = no_sizes(values)
    for t in range(len(values)):
        square = load(values, t) * load(values, t)
        sums, h = add_size(sums, square, h), next_variance(h, square, w, alpha, rate)
    store_all(out, 0, sums)


def garch_entries(fitted: Fitted, w: Any, alpha: Any, rate: Any) -> list[Any]:
    """With z = (G − centre)/√h:

    - level = −log mean(1/h), which moves with log β
    - reaction = log(a/b), which follows φ
    - reversion = log mean(ω/h), which follows λ = E[β/σ²]
    - peak = log mean √|z| − ½ log mean |z| and tail = ½ log mean z² − log mean |z|, which follow the driver's shape
    - short_echo and slow_echo, the clustering left over about 2 and 200 returns, which serve the model check
    """
    sums, n = Sizes(*fitted.sums), fitted.n
    filtered = fitted.log_unit + sums.level(n), np.log(rate * alpha / (1 - rate)), np.log(rate * w) - sums.level(n)
    return [*filtered, sums.peak(n), sums.tail(n), sums.short_echo(), sums.slow_echo()]


def garch_recursion(fitted: Fitted, w: float, rise: float, fall: float, rate: float) -> Recursion:
    unit = math.exp(fitted.log_unit)
    return Recursion(rate * w * unit, rate * rise, rate * fall, 1 - rate, fitted.first * unit)


@dataclass(frozen=True)
class Garch(FilterStatistic):
    name = "garch"
    entry_names = "level", "reaction", "reversion", "peak", "tail", "short_echo", "slow_echo"
    check_entries = 2
    unknowns = FLOOR, WEIGHT, RATE
    score_pass, residual_pass = _score_pass, _residual_pass
    residual_rows = len(Sizes._fields)

    def entries(self, fitted: Fitted) -> list[Any]:
        return garch_entries(fitted, *fitted.unknowns)

    def recursion(self, fitted: Fitted) -> Recursion:
        w, alpha, rate = fitted.unknowns
        return garch_recursion(fitted, w, alpha, alpha, rate)
