"""A robust fit of the two-factor model's own discrete filter. With g = G capped at ±√(CAP·h), and h = w + u + v:

u′ = u + r(a₁g² − u) − k√h·g,    v′ = v + (r/10)(a₂g² − v),    and h is kept above a tenth of w + v.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridii.auxiliary.filtered import FilterStatistic, Fitted
from gridii.auxiliary.garch import Garch
from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.residuals import Signs, Sizes, add_sign, add_size, no_signs, no_sizes, store_all
from gridii.auxiliary.scoring import CAP, add_return, driving, no_score, store_score
from gridii.auxiliary.search import ODDS, POSITIVE, SIGNED, Unknown
from gridii.numerics.jit import inner, jit, jit_in_place
from gridii.numerics.lanes import fill, if_less, least, load, sqrt

_SLOWNESS = 0.1  # a cube with another speed ratio still works: the filter need not be the model
_LEAST_SHARE = 0.1


class _Weights(NamedTuple):
    w: Any
    fast: Any  # a₁
    slow: Any  # a₂
    rate: Any
    k: Any


@inner
def _weights(point: np.ndarray) -> tuple:
    """And the first h."""
    w, total, share, rate, k = load(point, 0), load(point, 1), load(point, 2), load(point, 3), load(point, 4)
    return _Weights(w, total - total * share, total * share, rate, k), load(point, 5)


class _Step(NamedTuple):
    square: Any  # g²
    push: Any  # √h·g
    free: Any  # the next h, before its floor
    floor: Any
    v: Any


@inner
def _step(at: _Weights, h: Any, v: Any, value: Any, square: Any, cap: float) -> _Step:
    """The root is slow, so the cap is put in terms that wait for it as little as they can."""
    root, square, limit, slow_rate = sqrt(h), least(square, h * cap), h * math.sqrt(cap), at.rate * _SLOWNESS
    push = least(value * root, limit)
    push, change = if_less(push, 0.0 - limit, 0.0 - limit, push), slow_rate * (at.slow * square - v)
    rest = (h * (1.0 - at.rate) + (at.rate * (at.w + v) + change)) + (at.rate * at.fast) * square
    return _Step(square, push, rest - at.k * push, (at.w + (v + change)) * _LEAST_SHARE, v + change)


@jit_in_place
def _score_pass(values: np.ndarray, squares: np.ndarray | None, point: np.ndarray, out: np.ndarray) -> None:
    """The derivatives of v leave out the cap, which next to no return meets."""
    at, h = _weights(point)
    v, slow_rate, total, share = at.slow * h, at.rate * _SLOWNESS, load(point, 1), load(point, 2)
    by_w = by_fast = by_slow = by_rate = by_k = v_by_rate = fill(values, 0.0)
    v_by_slow, score = h, no_score(values, (by_w, by_fast, by_slow, by_rate, by_k))
    for t in range(len(values)):
        value, shift = load(values, t), by_slow - by_fast
        given = driving(squares, t, value * value)
        square, push, free, floor, next_v = _step(at, h, v, value, given, CAP)
        slopes = by_w, by_fast + share * shift, total * shift, by_rate, by_k
        score = add_return(score, given, h, slopes)
        carry = 1.0 - at.rate - (at.k * 0.5) * push * (1.0 / h)
        carry = if_less(square, given, carry + at.rate * at.fast * CAP, carry)
        slow_change = slow_rate * (square - v_by_slow)
        rate_change = _SLOWNESS * (at.slow * square - v) - slow_rate * v_by_rate
        by_w, by_fast, by_k = carry * by_w + at.rate, carry * by_fast + at.rate * square, carry * by_k - push
        by_slow = carry * by_slow + (at.rate * v_by_slow + slow_change)
        by_rate = carry * by_rate + (at.rate * v_by_rate + rate_change + (at.w + v + at.fast * square - h))
        v_by_slow, v_by_rate = v_by_slow + slow_change, v_by_rate + rate_change
        h, v = if_less(free, floor, floor, free), next_v
        by_w = if_less(free, floor, _LEAST_SHARE, by_w)
        by_fast, by_k = if_less(free, floor, 0.0, by_fast), if_less(free, floor, 0.0, by_k)
        by_slow = if_less(free, floor, v_by_slow * _LEAST_SHARE, by_slow)
        by_rate = if_less(free, floor, v_by_rate * _LEAST_SHARE, by_rate)
    one = fill(values, 1.0)
    store_score(out, score, (one, one, one, one, one))


@jit_in_place
def _residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    at, h = _weights(point)
    v, sizes, signs = at.slow * h, no_sizes(values), no_signs(values)
    for t in range(len(values)):
        value = load(values, t)
        square, push, free, floor, v = _step(at, h, v, value, value * value, CAP)
        sizes, signs = add_size(sizes, square, h), add_sign(signs, push * (1.0 / h))
        h = if_less(free, floor, floor, free)
    store_all(out, 0, sizes)
    store_all(out, len(sizes), signs)


@jit
def _states(centred: np.ndarray, squares: np.ndarray, at: _Weights, h: float, average: float, cap: float) -> np.ndarray:
    states, v = np.empty((len(centred) + 1, 2)), at.slow * average
    states[0, 0], states[0, 1] = h, average
    for t, value in enumerate(centred):
        _, _, free, floor, v = _step(at, h, v, value, squares[t], cap)
        h = max(free, floor)
        states[t + 1, 0], states[t + 1, 1] = h, v / at.slow
    return states


@dataclass(frozen=True)
class TwoFactorRecursion(Recursion):
    """Its state is (h, v/a₂)."""

    w: float
    fast: float
    slow: float
    rate: float
    k: float

    def news_impact(self, shocks: np.ndarray, squares: np.ndarray) -> np.ndarray:
        slow = self.rate * _SLOWNESS * squares
        return np.array([self.rate * self.fast * squares + self.slow * slow - self.k * shocks, slow])

    def states(
        self, centred: np.ndarray, squares: np.ndarray, first: tuple[float, ...], cap: float = math.inf
    ) -> np.ndarray:
        return _states(centred, squares, _Weights(self.w, self.fast, self.slow, self.rate, self.k), *first, cap)


@dataclass(frozen=True)
class TwoFactorGarch(FilterStatistic):
    """level, peak, tail and the echoes are those of ``garch``, and ``Signs`` gives the last three. The others are

    - floor = log mean(w/h), which follows the slack
    - speed = logit r, which follows η
    - slowness = log(a₂/a₁), which follows the slow share
    - leverage = k, which follows κ
    """

    name = "two-factor-garch"
    entry_names = (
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
        "recent_signs": tuple(f"falls in the last 3 or so returns raise the volatility {x}" for x in ("more", "less")),
        "earlier_signs": tuple(
            f"falls in the last 20 or so returns raise the volatility {x}" for x in ("more", "less")
        ),
        "skew": ("shocks are more skewed to the left", "shocks are more skewed to the right"),
    }
    # w, a₁ + a₂, a₂'s share of that, r and k. Where one factor would do, either term could play it, and a free fit
    # would jump between the two. The firm pull on the share leaves one optimum, whose distance from the pull's centre
    # still tells the slow share.
    unknowns = (
        Unknown(POSITIVE, 0.06, 2.0),
        Unknown(POSITIVE, 0.65, 1.0),
        Unknown(ODDS, 0.7, 1.0, firmness=1 / 150),
        Unknown(ODDS, 0.12, 1.0),
        Unknown(SIGNED, 0.0, 0.2),
    )
    recursion_kind = TwoFactorRecursion
    score_pass, residual_pass = _score_pass, _residual_pass
    residual_rows = len(Sizes._fields) + len(Signs._fields)

    def entries(self, fitted: Fitted) -> list[Any]:
        (w, _, share, rate, k), n = fitted.unknowns, fitted.n
        sizes, signs = Sizes(*fitted.sums[: len(Sizes._fields)]), Signs(*fitted.sums[len(Sizes._fields) :])
        level = sizes.level(n)
        return [
            *(fitted.log_unit + level, np.log(w) - level, np.log(rate / (1 - rate)), np.log(share / (1 - share)), k),
            *(sizes.peak(n), sizes.tail(n), sizes.short_echo(), np.log(signs.middle / sizes.spread), sizes.slow_echo()),
            *signs.correlations(sizes.spread),
        ]

    def recursion(self, fitted: Fitted) -> Recursion:
        (w, total, share, rate, k), unit = map(float, fitted.unknowns), math.exp(fitted.log_unit)
        first = float(fitted.first) * unit
        return TwoFactorRecursion((first, first), w * unit, total - total * share, total * share, rate, k)
