"""The ``two-factor-garch`` statistic, a robust fit of the two-factor model's own discrete filter.

The filter is h = w + u + v, kept above a tenth of w + v. With g = G capped at ±√(CAP·h), its factors follow

    u′ = u + r(a₁g² − u) − k√h·g,    v′ = v + (r/10)(a₂g² − v).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.cogarch.statistics import scoring
from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.garch import Garch, add_size, no_sizes, size_features
from gridii.cogarch.statistics.recursion import LEAST_SHARE, SLOWNESS, Recursion, Weights
from gridii.cogarch.statistics.scoring import CAP, DEGREES, ODDS, POSITIVE, SIGNED, Unknown, add_return, no_score
from gridii.numerics.jit import inner, jit_in_place
from gridii.numerics.lanes import fill, if_less, least, load, plus, sqrt, store_all

_W, _TOTAL, _SHARE, _RATE, _K, _FIRST = range(6)  # rows of a point: w, a₁ + a₂, a₂'s share of that, r, k, the first h

# The rates at which the weights of the residuals' sums fade, each one over a memory in returns.
_MIDDLE_RATE = 1 / 40  # for sizes: between the two factors of a daily series
_FEW_RATE = 1 / 3  # for signs: within the fast factor's memory
_RECENT, _EARLIER = (f"falls in the last {count} or so returns raise the volatility" for count in (3, 20))
_MANY_RATE = 1 / 20  # for signs: beyond that memory


@inner
def _weights(point: np.ndarray) -> Weights:
    """Read the weights at a point. Rises and falls have the same a₁."""
    total = load(point, _TOTAL)
    slow = total * load(point, _SHARE)
    return Weights(load(point, _W), total - slow, total - slow, slow, load(point, _RATE), load(point, _K))


@inner
def _step(at: Weights, h: Any, v: Any, value: Any, square: Any) -> tuple:
    """Take the filter's step from (h, v), on a return ``value`` whose square counts as ``square``.

    It gives g², the push √h·g, the next h before its floor, that floor, and the next v. The root is slow, so the cap is
    put in terms that wait for it as little as they can.
    """
    root = sqrt(h)
    square = least(square, h * CAP)
    limit = h * math.sqrt(CAP)
    slow_rate = at.rate * SLOWNESS
    push = least(value * root, limit)
    push = if_less(push, 0.0 - limit, 0.0 - limit, push)
    slow_change = slow_rate * (at.slow * square - v)
    symmetric = (h * (1.0 - at.rate) + (at.rate * (at.w + v) + slow_change)) + (at.rate * at.rise) * square
    free = symmetric - at.k * push
    next_v = v + slow_change
    return square, push, free, (at.w + next_v) * LEAST_SHARE, next_v


@jit_in_place
def _score_pass(values: np.ndarray, squares: np.ndarray | None, point: np.ndarray, out: np.ndarray) -> None:
    """Store the ``Score`` at a point. ``by_x`` is ∂h/∂x, and ``v_by_x`` is ∂v/∂x.

    The derivatives of v leave out the cap, which next to no return meets.
    """
    at = _weights(point)
    h = load(point, _FIRST)
    v = at.slow * h
    slow_rate = at.rate * SLOWNESS
    total = load(point, _TOTAL)
    share = load(point, _SHARE)
    by_w = by_fast = by_slow = by_rate = by_k = v_by_rate = fill(values, 0.0)
    v_by_slow = h
    score = no_score(values, (by_w, by_fast, by_slow, by_rate, by_k))
    for t in range(len(values)):
        value = load(values, t)
        shift = by_slow - by_fast
        uncapped = value * value if squares is None else load(squares, t)
        square, push, free, floor, next_v = _step(at, h, v, value, uncapped)
        by_total = by_fast + share * shift
        by_share = total * shift
        score = add_return(score, uncapped, h, (by_w, by_total, by_share, by_rate, by_k))

        # The derivatives move on as if h′ were free. The carry is ∂h′/∂h.
        carry = 1.0 - at.rate - (at.k * 0.5) * push * (1.0 / h)
        carry = if_less(square, uncapped, carry + at.rate * at.rise * CAP, carry)
        v_by_slow_change = slow_rate * (square - v_by_slow)
        v_by_rate_change = SLOWNESS * (at.slow * square - v) - slow_rate * v_by_rate
        by_w = carry * by_w + at.rate
        by_fast = carry * by_fast + at.rate * square
        by_k = carry * by_k - push
        by_slow = carry * by_slow + (at.rate * v_by_slow + v_by_slow_change)
        by_rate = carry * by_rate + (at.rate * v_by_rate + v_by_rate_change + (at.w + v + at.rise * square - h))
        v_by_slow += v_by_slow_change
        v_by_rate += v_by_rate_change

        # Where h′ is held at its floor, it takes the floor's derivatives.
        h = if_less(free, floor, floor, free)
        v = next_v
        by_w = if_less(free, floor, LEAST_SHARE, by_w)
        by_fast = if_less(free, floor, 0.0, by_fast)
        by_k = if_less(free, floor, 0.0, by_k)
        by_slow = if_less(free, floor, v_by_slow * LEAST_SHARE, by_slow)
        by_rate = if_less(free, floor, v_by_rate * LEAST_SHARE, by_rate)
    one = fill(values, 1.0)
    scoring.store_score(out, score, (one, one, one, one, one))


@jit_in_place
def _residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    """Store the sums of ``add_size``, and then those that relate u to the bounded residuals b = z/√(ν + z²)."""
    at = _weights(point)
    h = load(point, _FIRST)
    v = at.slow * h
    sizes = no_sizes(values)
    last_few = last_many = last_sizes = zero = fill(values, 0.0)  # sums of b, b and u with fading weights
    signs = zero, zero, zero, zero, zero
    for t in range(len(values)):
        value = load(values, t)
        square, push, free, floor, v = _step(at, h, v, value, value * value)
        sizes = add_size(sizes, square, h)
        z = push * (1.0 / h)
        b = z / sqrt(z * z + DEGREES)
        u = b * b - 1 / (DEGREES + 1)
        last_sizes = last_sizes * (1 - _MIDDLE_RATE) + u
        signs = plus(signs, (b * b, last_sizes * last_sizes * (2 * _MIDDLE_RATE), u * last_few, u * last_many, u * b))
        last_few = last_few * (1 - _FEW_RATE) + b
        last_many = last_many * (1 - _MANY_RATE) + b
        h = if_less(free, floor, floor, free)
    store_all(out, 0, sizes[0] + signs)


@dataclass(frozen=True)
class TwoFactorRecursion(Recursion):
    """A fitted two-factor filter, with a₁ = ``fast`` and a₂ = ``slow``. Its state is (h, v/a₂)."""

    intercept = "w"

    w: float
    fast: float
    slow: float
    rate: float
    k: float

    def weights(self) -> Weights:
        return Weights(w=self.w, rise=self.fast, fall=self.fast, slow=self.slow, rate=self.rate, k=self.k)


@dataclass(frozen=True)
class TwoFactorGarch(FilterStatistic):
    """The statistic of the two-factor model.

    Its level, peak, tail and echoes are as in ``garch``, with a middle echo over about 40 returns. The others are:

    - floor = log mean(w/h), which follows the slack
    - speed = logit r, which follows η
    - slowness = log(a₂/a₁), which follows the slow share
    - leverage = k, which follows κ
    - recent_signs, earlier_signs and skew: the correlations of u with the last 3 or so b, the last 20, and its own
    """

    name = "two-factor-garch"
    labels = (
        *("level", "floor", "speed", "slowness", "leverage", "peak", "tail"),
        *("short_echo", "middle_echo", "slow_echo", "recent_signs", "earlier_signs", "skew"),
    )
    check_entries = 4
    odd_entries = "leverage", "recent_signs", "earlier_signs", "skew"
    misfits = Garch.misfits | {
        "floor": ("volatility wanders farther from its floor", "volatility stays nearer its floor"),
        "speed": ("volatility moves more slowly", "volatility moves faster"),
        "slowness": ("slow swings in volatility are weaker", "slow swings in volatility are stronger"),
        "leverage": ("falls raise the volatility less", "falls raise the volatility more"),
        "middle_echo": ("clustering over about 40 returns is weaker", "clustering over about 40 returns is stronger"),
        "recent_signs": (f"{_RECENT} more", f"{_RECENT} less"),
        "earlier_signs": (f"{_EARLIER} more", f"{_EARLIER} less"),
        "skew": ("shocks are more skewed to the left", "shocks are more skewed to the right"),
    }
    # Where one factor would do, either term could play it, and a free fit would jump between the two. The firm pull on
    # a₂'s share leaves one optimum, whose distance from the pull's centre still tells the slow share.
    unknowns = (
        Unknown(POSITIVE, typical=0.06, deviation=2.0),  # w
        Unknown(POSITIVE, typical=0.65, deviation=1.0),  # a₁ + a₂
        Unknown(ODDS, typical=0.7, deviation=1.0, firmness=1 / 150),  # a₂'s share of that
        Unknown(ODDS, typical=0.12, deviation=1.0),  # r
        Unknown(SIGNED, typical=0.0, deviation=0.2),  # k
    )
    recursion_kind = TwoFactorRecursion
    score_pass = _score_pass
    residual_pass = _residual_pass

    def entries(self, fitted: FilterFit) -> list[Any]:
        w, _, share, rate, leverage = fitted.unknowns
        level, peak, tail, short_echo, slow_echo = size_features(fitted.n, fitted.sums)
        size_spread = fitted.sums[0]
        sign_spread, middle, *signs = fitted.sums[7:12]
        weights = np.log(w) - level, np.log(rate / (1 - rate)), np.log(share / (1 - share)), leverage
        echoes = short_echo, np.log(middle / size_spread), slow_echo
        return [fitted.log_unit + level, *weights, peak, tail, *echoes, *(signs / np.sqrt(sign_spread * size_spread))]

    def recursion(self, fitted: FilterFit) -> Recursion:
        w, total, share, rate, k = map(float, fitted.unknowns)
        unit = math.exp(fitted.log_unit)
        first = float(fitted.first) * unit
        slow = total * share
        return TwoFactorRecursion(first=(first, first), w=w * unit, fast=total - slow, slow=slow, rate=rate, k=k)
