"""The ``garch`` statistic, a robust fit of a GARCH(1,1) filter.

With the rate r = 1 − b, the filter is h′ = b·h + r(w + α·min(G², CAP·h)). The usual weights are ω = rw and a = rα.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.recursion import Recursion, Weights
from gridii.cogarch.statistics.scoring import (
    CAP,
    DEGREES,
    ODDS,
    POSITIVE,
    Unknown,
    add_return,
    no_score,
    proxy_or,
    store_score,
)
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import fill, if_less, least, load, sqrt, store

# The rates at which the weights fade, each one over a memory in returns.
_SHORT_RATE = 1 / 2  # faster than any filter's decay
_MIDDLE_RATE = 1 / 40  # between the two factors of a daily series
_SLOW_RATE = 1 / 200  # slower than any filter's decay
_FEW_RATE = 1 / 3  # for signs: within the fast factor's memory
_MANY_RATE = 1 / 20  # for signs: beyond that memory


class SizeSums(NamedTuple):
    """Running sums that describe the sizes of the residuals."""

    inverses: Any  # Σ 1/h
    roots: Any  # Σ √|z|
    sizes: Any  # Σ |z|
    powers: Any  # Σ z²
    spread: Any  # Σ u²
    short: Any  # Σ u·(recent before it)
    slow: Any  # Σ distant², scaled to Σ u² where u is independent
    recent: Any  # u summed with weights that fade at the short rate
    distant: Any  # u summed with weights that fade at the slow rate

    def level(self, n: Any) -> np.ndarray:
        """Give the log of the harmonic mean of h."""
        return -np.log(self.inverses / n)

    def peak(self, n: Any) -> np.ndarray:
        """Give log mean √|z| − ½ log mean |z|, which is lower the more residuals lie near zero."""
        return np.log(self.roots / n) - np.log(self.sizes / n) / 2

    def tail(self, n: Any) -> np.ndarray:
        """Give ½ log mean z² − log mean |z|, which is higher the heavier the tails are."""
        return np.log(self.powers / n) / 2 - np.log(self.sizes / n)

    def short_echo(self) -> np.ndarray:
        """Give the autocorrelations of u, summed with weights that fade at the short rate."""
        return self.short / self.spread

    def slow_echo(self) -> np.ndarray:
        """Give the log variance ratio of u over the slow memory, which is about 0 where u is independent."""
        return np.log(self.slow / self.spread)


@inner
def no_sizes(like: np.ndarray) -> SizeSums:
    zero = fill(like, 0.0)
    return SizeSums(zero, zero, zero, zero, zero, zero, zero, zero, zero)


@inner
def add_size(sums: SizeSums, square: Any, h: Any) -> SizeSums:
    """Add the residual of one squared return to the sums."""
    inverse = 1.0 / h
    power = least(square * inverse, CAP)
    size = sqrt(power)
    u = power / (power + DEGREES) - 1 / (DEGREES + 1)
    distant = sums.distant * (1 - _SLOW_RATE) + u
    return SizeSums(
        inverses=sums.inverses + inverse,
        roots=sums.roots + sqrt(size),
        sizes=sums.sizes + size,
        powers=sums.powers + power,
        spread=sums.spread + u * u,
        short=sums.short + u * sums.recent,
        slow=sums.slow + distant * distant * (2 * _SLOW_RATE),
        recent=sums.recent * (1 - _SHORT_RATE) + u,
        distant=distant,
    )


class SignSums(NamedTuple):
    """Running sums that relate the residuals' sizes to their signs, through the bounded residual b = z/√(ν + z²)."""

    spread: Any  # Σ b²
    recent: Any  # Σ u·(last few before it)
    earlier: Any  # Σ u·(last many before it)
    skew: Any  # Σ u·b
    middle: Any  # as ``Sizes.slow``, over a shorter range
    last_few: Any  # b summed with weights that fade over a few returns
    last_many: Any  # b summed with weights that fade over many
    last_sizes: Any  # u summed with weights that fade at the middle rate

    def middle_echo(self, size_spread: Any) -> np.ndarray:
        """Give the log variance ratio of u over the middle memory. ``size_spread`` is Σ u²."""
        return np.log(self.middle / size_spread)

    def correlations(self, size_spread: Any) -> list[np.ndarray]:
        """Give the correlations of u with the last few b, with the last many, and with its own."""
        unit = np.sqrt(self.spread * size_spread)
        return [self.recent / unit, self.earlier / unit, self.skew / unit]


@inner
def no_signs(like: np.ndarray) -> SignSums:
    zero = fill(like, 0.0)
    return SignSums(zero, zero, zero, zero, zero, zero, zero, zero)


@inner
def add_sign(sums: SignSums, z: Any) -> SignSums:
    """Add one residual to the sums."""
    b = z / sqrt(z * z + DEGREES)
    u = b * b - 1 / (DEGREES + 1)
    last_sizes = sums.last_sizes * (1 - _MIDDLE_RATE) + u
    return SignSums(
        spread=sums.spread + b * b,
        recent=sums.recent + u * sums.last_few,
        earlier=sums.earlier + u * sums.last_many,
        skew=sums.skew + u * b,
        middle=sums.middle + last_sizes * last_sizes * (2 * _MIDDLE_RATE),
        last_few=sums.last_few * (1 - _FEW_RATE) + b,
        last_many=sums.last_many * (1 - _MANY_RATE) + b,
        last_sizes=last_sizes,
    )


@inner
def store_all(out: np.ndarray, first: int, values: tuple) -> None:
    """Store a tuple of lanes in the rows from ``first`` on."""
    for k in range(len(values)):
        store(out, first + k, values[k])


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
        square = proxy_or(squares, t, value * value)
        alpha = if_less(value, 0.0, fall, rise)
        score = add_return(score, square, limit, (by_w, by_rise, by_fall, by_rate), CAP)
        capped, carry, pull = limit_step(limit, square, w, alpha, rate)
        by_w = carry * by_w + 1.0
        by_rate = carry * by_rate + pull
        by_rise = carry * by_rise + if_less(value, 0.0, 0.0, capped)
        by_fall = carry * by_fall + if_less(value, 0.0, capped, 0.0)
        limit += rate * pull
    store_score(out, score, (rate * CAP, rate * CAP, rate * CAP, fill(values, 1.0)))


@jit_in_place
def _gjr_residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    """Store the residuals' ``SizeSums``."""
    w = load(point, 0)
    rise = load(point, 1)
    fall = load(point, 2)
    rate = load(point, 3)
    h = load(point, 4)
    store_all(out, 0, residual_sizes(values, w, rise, fall, rate, h))


@dataclass(frozen=True)
class GjrGarch(FilterStatistic):
    """The statistic of the GJR-COGARCH.

    It has the entries of ``garch`` at the mean weight, and asymmetry = (fall − rise)/(fall + rise), which follows γ.
    """

    name = "gjr-garch"
    entry_names = "level", "asymmetry", *Garch.entry_names[1:]
    check_entries = Garch.check_entries
    misfits = Garch.misfits | {"asymmetry": ("falls count for less", "falls count for more")}
    unknowns = FLOOR, WEIGHT, WEIGHT, RATE
    recursion_kind = GarchRecursion
    score_pass = _gjr_score_pass
    residual_pass = _gjr_residual_pass
    residual_rows = len(SizeSums._fields)

    def entries(self, fitted: FilterFit) -> list[Any]:
        w, rise, fall, rate = fitted.unknowns
        level, *others = garch_entries(fitted, w, (rise + fall) / 2, rate)
        asymmetry = (fall - rise) / (fall + rise)
        return [level, asymmetry, *others]

    def recursion(self, fitted: FilterFit) -> Recursion:
        return GarchRecursion.of(fitted, *fitted.unknowns)
