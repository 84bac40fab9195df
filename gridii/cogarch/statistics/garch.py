"""The ``garch`` and ``gjr-garch`` statistics: a robust fit of a GARCH(1,1) filter, and features of its residuals.

With the rate r = 1 − b, the filter is h′ = b·h + r(w + α·min(G², CAP·h)). The usual weights are ω = rw and a = rα.
``gjr-garch`` has one α for rises and another for falls.

A residual z = G/√h has its square capped, and u = z²/(ν + z²) − 1/(ν + 1) is a bounded measure of its size with a mean
near zero. An echo measures the clustering that the filter has left in u, through a sum of past u with fading weights.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.recursion import Recursion, Weights
from gridii.cogarch.statistics.scoring import CAP, DEGREES, ODDS, POSITIVE, Unknown, add_return, no_score, store_score
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import fill, if_less, least, load, plus, sqrt, store_all

# The penalties span the fits to the default cube's nodes. w is in units of the pilot's variance.
_FLOOR = Unknown(POSITIVE, typical=0.15, deviation=2.0)  # w
_WEIGHT = Unknown(POSITIVE, typical=0.4, deviation=1.0)  # α
_RATE = Unknown(ODDS, typical=0.07, deviation=1.3)  # r

# The rates at which the echoes' weights fade, each one over a memory in returns.
_SHORT_RATE = 1 / 2  # faster than any filter's decay
_SLOW_RATE = 1 / 200  # slower than any filter's decay


@inner
def _limit_step(limit: Any, square: Any, w: Any, alpha: Any, rate: Any) -> tuple:
    """Differentiate the filter's step, written for the limit CAP·h, in which it takes the fewest operations.

    It gives the capped square, the carry ∂limit′/∂limit, and the pull ∂limit′/∂r. The step is limit′ = limit + r·pull.
    """
    b = 1.0 - rate
    capped = least(square, limit)
    carry = if_less(square, limit, b, b + rate * alpha * CAP)
    pull = alpha * CAP * capped + (w * CAP - limit)
    return capped, carry, pull


@jit_in_place
def _score_pass(values: np.ndarray, squares: np.ndarray | None, point: np.ndarray, out: np.ndarray) -> None:
    """Store the ``Score`` at a point. ``by_x`` is ∂limit/∂x, short of the factor that ``store_score`` is given."""
    w = load(point, 0)
    alpha = load(point, 1)
    rate = load(point, 2)
    limit = load(point, 3) * CAP
    by_w = by_alpha = by_rate = fill(values, 0.0)
    score = no_score(values, (by_w, by_alpha, by_rate))
    for t in range(len(values)):
        square = load(values, t) * load(values, t) if squares is None else load(squares, t)
        score = add_return(score, square, limit, (by_w, by_alpha, by_rate), CAP)
        capped, carry, pull = _limit_step(limit, square, w, alpha, rate)
        by_w = carry * by_w + 1.0
        by_alpha = carry * by_alpha + capped
        by_rate = carry * by_rate + pull
        limit += rate * pull
    store_score(out, score, (rate * CAP, rate * CAP, fill(values, 1.0)))


@jit_in_place
def _gjr_score_pass(values: np.ndarray, squares: np.ndarray | None, point: np.ndarray, out: np.ndarray) -> None:
    """Store the ``Score`` at a point, as for ``garch``, but with the derivative in α split by the returns' signs."""
    w = load(point, 0)
    rise = load(point, 1)
    fall = load(point, 2)
    rate = load(point, 3)
    limit = load(point, 4) * CAP
    by_w = by_rise = by_fall = by_rate = fill(values, 0.0)
    score = no_score(values, (by_w, by_rise, by_fall, by_rate))
    for t in range(len(values)):
        value = load(values, t)
        square = value * value if squares is None else load(squares, t)
        alpha = if_less(value, 0.0, fall, rise)
        score = add_return(score, square, limit, (by_w, by_rise, by_fall, by_rate), CAP)
        capped, carry, pull = _limit_step(limit, square, w, alpha, rate)
        by_w = carry * by_w + 1.0
        by_rate = carry * by_rate + pull
        by_rise = carry * by_rise + if_less(value, 0.0, 0.0, capped)
        by_fall = carry * by_fall + if_less(value, 0.0, capped, 0.0)
        limit += rate * pull
    store_score(out, score, (rate * CAP, rate * CAP, rate * CAP, fill(values, 1.0)))


@inner
def no_sizes(like: np.ndarray) -> tuple:
    """Start the sums that ``size_features`` reads, and then the sums of u at the short and at the slow rate."""
    zero = fill(like, 0.0)
    return (zero, zero, zero, zero, zero, zero, zero), zero, zero


@inner
def add_size(state: tuple, square: Any, h: Any) -> tuple:
    """Add the residual of one squared return to the sums."""
    sums, recent, distant = state
    inverse = 1.0 / h
    power = least(square * inverse, CAP)
    size = sqrt(power)
    u = power / (power + DEGREES) - 1 / (DEGREES + 1)
    distant = distant * (1 - _SLOW_RATE) + u
    terms = u * u, inverse, sqrt(size), size, power, u * recent, distant * distant * (2 * _SLOW_RATE)
    return plus(sums, terms), recent * (1 - _SHORT_RATE) + u, distant


def size_features(n: Any, sums: list[Any]) -> tuple[Any, ...]:
    """Turn the sums of ``add_size``, of which the first is Σ u², into five features:

    - level = −log mean(1/h)
    - peak = log mean √|z| − ½ log mean |z|, which is lower the more residuals lie near zero
    - tail = ½ log mean z² − log mean |z|, which is higher the heavier the tails are
    - short_echo, the autocorrelations of u summed with weights that fade over about 2 returns
    - slow_echo, the log variance ratio of u over about 200 returns, which is about 0 where u is independent
    """
    spread, inverses, roots, sizes, powers, short, slow, *_ = sums
    peak = np.log(roots / n) - np.log(sizes / n) / 2
    tail = np.log(powers / n) / 2 - np.log(sizes / n)
    return -np.log(inverses / n), peak, tail, short / spread, np.log(slow / spread)


@inner
def _store_sizes(values: np.ndarray, point: np.ndarray, alphas: int, out: np.ndarray) -> None:
    """Store the sums of ``add_size``. With one α for both signs, the compiler drops the test of the sign."""
    rate = load(point, alphas + 1)
    omega = rate * load(point, 0)
    rise = rate * load(point, 1)
    fall = rate * load(point, alphas)
    b = 1.0 - rate
    h = load(point, alphas + 2)
    sizes = no_sizes(values)
    for t in range(len(values)):
        value = load(values, t)
        square = value * value
        sizes = add_size(sizes, square, h)
        a = if_less(value, 0.0, fall, rise)
        h = least(b * h + (a * square + omega), (b + a * CAP) * h + omega)  # capped last, so that less waits for h
    store_all(out, 0, sizes[0])


@jit_in_place
def _residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    _store_sizes(values, point, 1, out)


@jit_in_place
def _gjr_residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    _store_sizes(values, point, 2, out)


@dataclass(frozen=True)
class GarchRecursion(Recursion):
    """A fitted GARCH or GJR filter: h′ = omega + a·G² + b·h, where a is ``rise`` or ``fall`` by the sign of G."""

    intercept = "omega"

    omega: float
    rise: float
    fall: float
    b: float

    def weights(self) -> Weights:
        rate = 1 - self.b
        return Weights(w=self.omega / rate, rise=self.rise / rate, fall=self.fall / rate, slow=0.0, rate=rate, k=0.0)


@dataclass(frozen=True)
class Garch(FilterStatistic):
    """The statistic of the COGARCH(1,1). Beside the ``size_features``, of which the level moves with log β, it has:

    - reaction = log(a/b), which follows φ
    - reversion = log mean(ω/h), which follows λ = E[β/σ²]

    The peak and the tail follow the driver's shape, and the echoes serve the model check.
    """

    name = "garch"
    labels: ClassVar[tuple[str, ...]] = "level", "reaction", "reversion", "peak", "tail", "short_echo", "slow_echo"
    check_entries = 2
    misfits: ClassVar[dict[str, tuple[str, str]]] = {
        "reaction": ("volatility reacts less to shocks", "volatility reacts more to shocks"),
        "reversion": ("volatility reverts more slowly", "volatility reverts faster"),
        "peak": ("very small shocks are more common", "very small shocks are rarer"),
        "tail": ("shocks have lighter tails", "shocks have heavier tails"),
        "short_echo": ("clustering over about 2 returns is weaker", "clustering over about 2 returns is stronger"),
        "slow_echo": ("clustering over about 200 returns is weaker", "clustering over about 200 returns is stronger"),
    }
    unknowns: ClassVar[tuple[Unknown, ...]] = _FLOOR, _WEIGHT, _RATE
    recursion_kind = GarchRecursion
    score_pass = _score_pass
    residual_pass = _residual_pass

    def entries(self, fitted: FilterFit) -> list[Any]:
        w, *alphas, rate = fitted.unknowns
        level, *shape = size_features(fitted.n, fitted.sums)
        reaction = np.log(rate * (sum(alphas) / len(alphas)) / (1 - rate))
        return [fitted.log_unit + level, reaction, np.log(rate * w) - level, *shape]

    def recursion(self, fitted: FilterFit) -> Recursion:
        w, *alphas, rate = fitted.unknowns
        unit = math.exp(fitted.log_unit)
        return GarchRecursion((fitted.first * unit,), rate * w * unit, rate * alphas[0], rate * alphas[-1], 1 - rate)


class GjrGarch(Garch):
    """The statistic of the GJR-COGARCH.

    It has the entries of ``garch`` at the mean weight, and asymmetry = (fall − rise)/(fall + rise), which follows γ.
    """

    name = "gjr-garch"
    labels = "level", "asymmetry", *Garch.labels[1:]
    misfits = Garch.misfits | {"asymmetry": ("falls count for less", "falls count for more")}
    unknowns = _FLOOR, _WEIGHT, _WEIGHT, _RATE
    score_pass = _gjr_score_pass
    residual_pass = _gjr_residual_pass

    def entries(self, fitted: FilterFit) -> list[Any]:
        _, rise, fall, _ = fitted.unknowns
        level, *others = super().entries(fitted)
        return [level, (fall - rise) / (fall + rise), *others]
