"""The ``garch`` statistic with one weight α for rises and another for falls, so that it sees signs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.auxiliary.filtered import FilterStatistic, Fitted
from gridii.auxiliary.garch import FLOOR, RATE, WEIGHT, Garch, GarchRecursion, garch_entries, limit_step, next_variance
from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.residuals import Sizes, add_size, no_sizes, store_all
from gridii.auxiliary.scoring import CAP, add_return, driving, no_score, store_score
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import fill, if_less, load


@jit_in_place
def _score_pass(values: np.ndarray, squares: np.ndarray | None, point: np.ndarray, out: np.ndarray) -> None:
    w, rise, fall, rate, limit = load(point, 0), load(point, 1), load(point, 2), load(point, 3), load(point, 4) * CAP
    by_w = by_rise = by_fall = by_rate = fill(values, 0.0)
    score = no_score(values, (by_w, by_rise, by_fall, by_rate))
    for t in range(len(values)):
        value = load(values, t)
        square, alpha = driving(squares, t, value * value), if_less(value, 0.0, fall, rise)
        score = add_return(score, square, limit, (by_w, by_rise, by_fall, by_rate), CAP)
        used, carry, pull = limit_step(limit, square, w, alpha, rate)
        by_w, by_rate = carry * by_w + 1.0, carry * by_rate + pull
        by_rise = carry * by_rise + if_less(value, 0.0, 0.0, used)
        by_fall = carry * by_fall + if_less(value, 0.0, used, 0.0)
        limit += rate * pull
    store_score(out, score, (rate * CAP, rate * CAP, rate * CAP, fill(values, 1.0)))


@jit_in_place
def _residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
    w, rise, fall, rate, h = load(point, 0), load(point, 1), load(point, 2), load(point, 3), load(point, 4)
    sums = no_sizes(values)
    for t in range(len(values)):
        value = load(values, t)
        sums = add_size(sums, value * value, h)
        h = next_variance(h, value * value, w, if_less(value, 0.0, fall, rise), rate)
    store_all(out, 0, sums)


@dataclass(frozen=True)
class GjrGarch(FilterStatistic):
    """The entries of ``garch`` at the mean weight, and asymmetry = (fall − rise)/(fall + rise), which follows γ."""

    name = "gjr-garch"
    entry_names = "level", "asymmetry", *Garch.entry_names[1:]
    check_entries = Garch.check_entries
    misfits = Garch.misfits | {"asymmetry": ("falls count for less", "falls count for more")}
    unknowns, recursion_kind = (FLOOR, WEIGHT, WEIGHT, RATE), GarchRecursion
    score_pass, residual_pass = _score_pass, _residual_pass
    residual_rows = len(Sizes._fields)

    def entries(self, fitted: Fitted) -> list[Any]:
        w, rise, fall, rate = fitted.unknowns
        level, *others = garch_entries(fitted, w, (rise + fall) / 2, rate)
        return [level, (fall - rise) / (fall + rise), *others]

    def recursion(self, fitted: Fitted) -> Recursion:
        return GarchRecursion.of(fitted, *fitted.unknowns)
