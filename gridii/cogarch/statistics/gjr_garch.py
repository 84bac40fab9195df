"""The ``gjr-garch`` statistic: the ``garch`` filter with one weight α for rises and another for falls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.garch import (
    FLOOR,
    RATE,
    WEIGHT,
    Garch,
    GarchRecursion,
    garch_entries,
    limit_step,
    residual_sizes,
)
from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.residuals import SizeSums, store_all
from gridii.cogarch.statistics.scoring import CAP, add_return, no_score, proxy_or, store_score
from gridii.numerics.jit import jit_in_place
from gridii.numerics.lanes import fill, if_less, load


@jit_in_place
def _score_pass(values: np.ndarray, squares: np.ndarray | None, point: np.ndarray, out: np.ndarray) -> None:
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
def _residual_pass(values: np.ndarray, point: np.ndarray, out: np.ndarray) -> None:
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
    score_pass = _score_pass
    residual_pass = _residual_pass
    residual_rows = len(SizeSums._fields)

    def entries(self, fitted: FilterFit) -> list[Any]:
        w, rise, fall, rate = fitted.unknowns
        level, *others = garch_entries(fitted, w, (rise + fall) / 2, rate)
        asymmetry = (fall - rise) / (fall + rise)
        return [level, asymmetry, *others]

    def recursion(self, fitted: FilterFit) -> Recursion:
        return GarchRecursion.of(fitted, *fitted.unknowns)
