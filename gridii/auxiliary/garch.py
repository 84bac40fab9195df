"""A robust GARCH(1,1) fit: h' = b·h + (1 − b)(w + α·min(G², CAP·h)), so that ω = (1 − b)w and a = (1 − b)α."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridii.auxiliary.filtered import FilterStatistic, Fitted
from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.residuals import Sizes, add_size, no_sizes, store_all
from gridii.auxiliary.scoring import CAP, add_return, driving, no_score, store_score
from gridii.auxiliary.search import ODDS, POSITIVE, Unknown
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
def limit_step(limit: Any, square: Any, w: Any, alpha: Any, rate: Any) -> tuple:
    """The filter in terms of its limit, CAP·h, which takes the fewest operations.

    It gives the square that is used, ∂limit'/∂limit, and ∂limit'/∂rate, which times the rate is the limit's change.
    """
    keep, used = 1.0 - rate, least(square, limit)
    return used, if_less(square, limit, keep, keep + rate * alpha * CAP), alpha * CAP * used + (w * CAP - limit)


@jit_in_place
def _score_pass(values: np.ndarray, squares: np.ndarray | None, point: np.ndarray, out: np.ndarray) -> None:
    w, alpha, rate, limit = load(point, 0), load(point, 1), load(point, 2), load(point, 3) * CAP
    by_w = by_alpha = by_rate = fill(values, 0.0)
    score = no_score(values, (by_w, by_alpha, by_rate))
    for t in range(len(values)):
        square = driving(squares, t, load(values, t) * load(values, t))
        score = add_return(score, square, limit, (by_w, by_alpha, by_rate), CAP)
        used, carry, pull = limit_step(limit, square, w, alpha, rate)
        by_w, by_alpha, by_rate = carry * by_w + 1.0, carry * by_alpha + used, carry * by_rate + pull
        limit += rate * pull
    store_score(out, score, (rate * CAP, rate * CAP, fill(values, 1.0)))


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


@jit_in_place
def _variances(centred: np.ndarray, squares: np.ndarray, weights: tuple, h: float, cap: float, out: np.ndarray) -> None:
    omega, rise, fall, b = weights
    out[0, 0] = h
    for t in range(len(centred)):
        value = centred[t]
        square = cap * h if squares[t] > cap * h else squares[t]
        h = out[t + 1, 0] = b * h + (omega + ((rise + fall) + math.copysign(1, value) * (rise - fall)) / 2 * square)


@dataclass(frozen=True)
class GarchRecursion(Recursion):
    """h' = omega + a·G² + b·h, where a is ``rise`` or ``fall`` by the sign of G."""

    omega: float
    rise: float
    fall: float
    b: float

    @classmethod
    def of(cls, fitted: Fitted, w: float, rise: float, fall: float, rate: float) -> Self:
        unit = math.exp(fitted.log_unit)
        return cls((fitted.first * unit,), rate * w * unit, rate * rise, rate * fall, 1 - rate)

    def news_impact(self, shocks: np.ndarray, squares: np.ndarray) -> np.ndarray:
        return (np.where(shocks < 0, self.fall, self.rise) * squares)[None]

    def states(
        self, centred: np.ndarray, squares: np.ndarray, first: tuple[float, ...], cap: float = math.inf
    ) -> np.ndarray:
        out = np.empty((len(centred) + 1, 1))
        _variances(centred, squares, (self.omega, self.rise, self.fall, self.b), *first, cap, out)
        return out


@dataclass(frozen=True)
class Garch(FilterStatistic):
    name = "garch"
    entry_names = "level", "reaction", "reversion", "peak", "tail", "short_echo", "slow_echo"
    check_entries = 2
    misfits = {  # noqa: RUF012
        "reaction": ("volatility reacts less to shocks", "volatility reacts more to shocks"),
        "reversion": ("volatility reverts more slowly", "volatility reverts faster"),
        "peak": ("very small shocks are more common", "very small shocks are rarer"),
        "tail": ("shocks have lighter tails", "shocks have heavier tails"),
        "short_echo": ("clustering over about 2 returns is weaker", "clustering over about 2 returns is stronger"),
        "slow_echo": ("clustering over about 200 returns is weaker", "clustering over about 200 returns is stronger"),
    }
    unknowns, recursion_kind = (FLOOR, WEIGHT, RATE), GarchRecursion
    score_pass, residual_pass = _score_pass, _residual_pass
    residual_rows = len(Sizes._fields)

    def entries(self, fitted: Fitted) -> list[Any]:
        return garch_entries(fitted, *fitted.unknowns)

    def recursion(self, fitted: Fitted) -> Recursion:
        w, alpha, rate = fitted.unknowns
        return GarchRecursion.of(fitted, w, alpha, alpha, rate)
