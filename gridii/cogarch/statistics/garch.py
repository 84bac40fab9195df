"""The ``garch`` statistic, a robust fit of a GARCH(1,1) filter.

With the rate r = 1 − b, the filter is h′ = b·h + r(w + α·min(G², CAP·h)). The usual weights are ω = rw and a = rα.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.residuals import SizeSums, add_size, no_sizes, store_all
from gridii.cogarch.statistics.scoring import CAP, add_return, no_score, proxy_or, store_score
from gridii.cogarch.statistics.search import ODDS, POSITIVE, Unknown
from gridii.cogarch.statistics.timed_filter import Weights
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import fill, if_less, least, load

# The penalties span the fits to the default cube's nodes. w is in units of the pilot's variance.
FLOOR = Unknown(POSITIVE, typical=0.15, deviation=2.0)  # w
WEIGHT = Unknown(POSITIVE, typical=0.4, deviation=1.0)  # α
RATE = Unknown(ODDS, typical=0.07, deviation=1.3)  # r


@inner
def _next_variance(h: Any, square: Any, w: Any, alpha: Any, rate: Any) -> Any:
    """Take the filter's step from h to h′. The cap is applied to the result, so fewer operations wait for h."""
    b = 1.0 - rate
    omega = rate * w
    a = rate * alpha
    return least(b * h + (a * square + omega), (b + a * CAP) * h + omega)


@inner
def limit_step(limit: Any, square: Any, w: Any, alpha: Any, rate: Any) -> tuple:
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
        square = proxy_or(squares, t, load(values, t) * load(values, t))
        score = add_return(score, square, limit, (by_w, by_alpha, by_rate), CAP)
        capped, carry, pull = limit_step(limit, square, w, alpha, rate)
        by_w = carry * by_w + 1.0
        by_alpha = carry * by_alpha + capped
        by_rate = carry * by_rate + pull
        limit += rate * pull
    store_score(out, score, (rate * CAP, rate * CAP, fill(values, 1.0)))


@inner
def residual_sizes(values: np.ndarray, w: Any, rise: Any, fall: Any, rate: Any, h: Any) -> SizeSums:
    """Run the filter from h, with α = ``rise`` or ``fall`` by each return's sign, and sum its residuals' sizes."""
    sums = no_sizes(values)
    for t in range(len(values)):
        value = load(values, t)
        square = value * value
        sums = add_size(sums, square, h)
        h = _next_variance(h, square, w, if_less(value, 0.0, fall, rise), rate)
    return sums


@jit_in_place
def _residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    """Store the residuals' ``SizeSums``. With one α for both signs, the compiler drops the test of the sign."""
    w = load(point, 0)
    alpha = load(point, 1)
    rate = load(point, 2)
    h = load(point, 3)
    store_all(out, 0, residual_sizes(values, w, alpha, alpha, rate, h))


def garch_entries(fitted: FilterFit, w: Any, alpha: Any, rate: Any) -> list[Any]:
    """Work out the entries of the ``garch`` statistic. With the residuals z = (G − centre)/√h they are:

    - level = −log mean(1/h), which moves with log β
    - reaction = log(a/b), which follows φ
    - reversion = log mean(ω/h), which follows λ = E[β/σ²]
    - peak = log mean √|z| − ½ log mean |z| and tail = ½ log mean z² − log mean |z|, which follow the driver's shape
    - short_echo and slow_echo, the clustering left over about 2 and 200 returns, which serve the model check
    """
    n = fitted.n
    sums = SizeSums(*fitted.sums)
    level = fitted.log_unit + sums.level(n)
    reaction = np.log(rate * alpha / (1 - rate))
    reversion = np.log(rate * w) - sums.level(n)
    return [level, reaction, reversion, sums.peak(n), sums.tail(n), sums.short_echo(), sums.slow_echo()]


@jit_in_place
def _variances(centred: np.ndarray, squares: np.ndarray, weights: tuple, h: float, cap: float, out: np.ndarray) -> None:
    """Fill ``out`` with the h of a ``GarchRecursion`` before each return and after the last."""
    omega, rise, fall, b = weights
    out[0, 0] = h
    for t in range(len(centred)):
        square = cap * h if squares[t] > cap * h else squares[t]
        a = ((rise + fall) + math.copysign(1, centred[t]) * (rise - fall)) / 2  # a branch would be mispredicted
        h = b * h + (omega + a * square)
        out[t + 1, 0] = h


@dataclass(frozen=True)
class GarchRecursion(Recursion):
    """A fitted GARCH or GJR filter: h′ = omega + a·G² + b·h, where a is ``rise`` or ``fall`` by the sign of G."""

    intercept = "omega"

    omega: float
    rise: float
    fall: float
    b: float

    @classmethod
    def of(cls, fitted: FilterFit, w: float, rise: float, fall: float, rate: float) -> Self:
        """Convert a fit's w, α for each sign, and rate to the usual weights, in the units of the returns."""
        unit = math.exp(fitted.log_unit)
        return cls(first=(fitted.first * unit,), omega=rate * w * unit, rise=rate * rise, fall=rate * fall, b=1 - rate)

    def weights(self) -> Weights:
        rate = 1 - self.b
        return Weights(w=self.omega / rate, rise=self.rise / rate, fall=self.fall / rate, slow=0.0, rate=rate, k=0.0)

    def _equal_states(
        self, centred: np.ndarray, squares: np.ndarray, first: tuple[float, ...], cap: float
    ) -> np.ndarray:
        out = np.empty((len(centred) + 1, 1))
        _variances(centred, squares, (self.omega, self.rise, self.fall, self.b), *first, cap, out)
        return out


@dataclass(frozen=True)
class Garch(FilterStatistic):
    """The statistic of the COGARCH(1,1), whose entries ``garch_entries`` defines."""

    name = "garch"
    entry_names = "level", "reaction", "reversion", "peak", "tail", "short_echo", "slow_echo"
    check_entries = 2
    misfits: ClassVar[dict[str, tuple[str, str]]] = {
        "reaction": ("volatility reacts less to shocks", "volatility reacts more to shocks"),
        "reversion": ("volatility reverts more slowly", "volatility reverts faster"),
        "peak": ("very small shocks are more common", "very small shocks are rarer"),
        "tail": ("shocks have lighter tails", "shocks have heavier tails"),
        "short_echo": ("clustering over about 2 returns is weaker", "clustering over about 2 returns is stronger"),
        "slow_echo": ("clustering over about 200 returns is weaker", "clustering over about 200 returns is stronger"),
    }
    unknowns = FLOOR, WEIGHT, RATE
    recursion_kind = GarchRecursion
    score_pass = _score_pass
    residual_pass = _residual_pass
    residual_rows = len(SizeSums._fields)

    def entries(self, fitted: FilterFit) -> list[Any]:
        return garch_entries(fitted, *fitted.unknowns)

    def recursion(self, fitted: FilterFit) -> Recursion:
        w, alpha, rate = fitted.unknowns
        return GarchRecursion.of(fitted, w, alpha, alpha, rate)
