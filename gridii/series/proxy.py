"""A squared range or a realised variance, as a stand-in for the squared return.

It is judged against a plain moving average of squared returns, which a wrong measure cannot drag along.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridii.errors import GridiiWarning, RangeWarning
from gridii.numerics.jit import jit
from gridii.series.bars import rows_text
from gridii.series.riskmetrics import NEW_WEIGHT
from gridii.series.sample import Sample

KINDS = "realized variance", "range"  # the better first
_CAP = 25.0  # averages that one squared return counts for
_FLOOR = 1e-4  # of the typical level, so that stale prices do not take the average to zero
# A measure is wild above this many averages plus this many squared returns: five volatilities, of which little stayed.
_WILD, _WILD_PER_SQUARE, _TINY = 25.0, 4.0, 1 / 200
_LEAST_SHARE, _LATELY = 0.5, 250  # of the rows that must have a measure: in all, and among this many last ones
_MANY_LEFT_OUT, _FRESH = 0.02, 10  # fewer are only noted, unless one is among this many last rows
_BLOCK, _STEEP = 20, 1.5  # over blocks, the log variance rises by 1 for each 1 in a variance, and by 2 in a volatility
_LEAST_TIE = 0.1  # a measure's correlation with its own return's size is about 0.4 or more
_OTHER_LEVEL, _ENOUGH_ROWS = 3.0, 40  # whose level is then known to about 30%


@jit
def _averages(centred: np.ndarray, level: float, floor: float) -> np.ndarray:
    levels = np.empty(len(centred) + 1)
    levels[0] = level
    for t, value in enumerate(centred):
        level = levels[t + 1] = (1 - NEW_WEIGHT) * level + NEW_WEIGHT * (min(value * value, _CAP * level) + floor)
    return levels


class Gauged(NamedTuple):
    squares: np.ndarray  # the measure in the units of a squared return, or else that square
    implausible: np.ndarray
    levels: np.ndarray  # the moving average before each row, and after the last


@dataclass(frozen=True)
class VarianceProxy:
    """factor·measure^power agrees with the squared return on average."""

    kind: str
    power: int
    factor: float
    typical: float  # level of the moving average

    def __call__(self, centred: np.ndarray, sample: Sample, level: float | None) -> Gauged:
        levels, squares = _averages(centred, level or self.typical, _FLOOR * self.typical), centred**2
        measures = sample.bars.measures.get(self.kind) if sample.bars else None
        if measures is None:
            return Gauged(squares, np.zeros(len(squares), bool), levels)
        x = self.factor * measures**self.power
        implausible = (x > _WILD * levels[:-1] + _WILD_PER_SQUARE * squares) | (x < _TINY * levels[:-1])
        return Gauged(np.where(implausible | np.isnan(x), squares, x), implausible, levels)

    def remarks(self, centred: np.ndarray, sample: Sample, level: float | None) -> "Remarks":
        """On the rows that it leaves out."""
        if not sample.bars or self.kind not in sample.bars.measures:
            text = f"The fit uses the {self.kind}, and these data have none. Squared returns stand in for it."
            return Remarks((), (RangeWarning(f"{text} Pass prices with the same columns as the fit's."),))
        squares, implausible, _ = self(centred, sample, level)
        lacking = np.isnan(sample.bars.measures[self.kind])
        notes = (
            [f"The return stands in for the {self.kind} in {rows_text(lacking, sample.index)}."]
            if lacking.any()
            else []
        )
        doubts = []
        if implausible.any():
            text = (
                f"The {self.kind} is out of all proportion to the returns in {rows_text(implausible, sample.index)}, "
                "and is left out there."
            )
            if implausible.mean() > _MANY_LEFT_OUT or implausible[-_FRESH:].any():
                doubts.append(RangeWarning(f"{text} Check for bad prints, and for a change of units."))
            else:
                notes.append(text)
        if len(squares) >= _ENOUGH_ROWS and not doubts:
            ratio = np.mean(np.sqrt(squares)) ** 2 / np.mean(np.abs(centred)) ** 2 / (math.pi / 2)
            if not 1 / _OTHER_LEVEL < ratio < _OTHER_LEVEL:
                text = (
                    f"The {self.kind} is {ratio:.2g} times what these returns suggest, and the volatility follows it."
                )
                doubts.append(RangeWarning(f"{text} Check that its units are those of the fit."))
        return Remarks(tuple(notes), tuple(doubts))


class Remarks(NamedTuple):
    notes: tuple[str, ...]
    doubts: tuple[GridiiWarning, ...]


def _is_a_volatility(measures: np.ndarray, squares: np.ndarray) -> bool:
    blocks = len(measures) // _BLOCK
    logs, sizes = (part[: blocks * _BLOCK].reshape(blocks, _BLOCK) for part in (np.log(measures), np.sqrt(squares)))
    x, y = logs.mean(axis=1), 2 * np.log(sizes.mean(axis=1) + 1e-3 * sizes.mean())
    return bool(blocks > 2 and (x - x.mean()) @ y > _STEEP * (x - x.mean()) @ (x - x.mean()))


def _tie(surprises: np.ndarray, sizes: np.ndarray) -> float:
    both = np.isfinite(surprises)
    one, other = (part[both] - part[both].mean() for part in (surprises, np.minimum(sizes, math.sqrt(_CAP))))
    return float(one @ other / math.sqrt((one @ one) * (other @ other) + 1e-300))


def _gauge(kind: str, centred: np.ndarray, sample: Sample, measures: np.ndarray) -> VarianceProxy | str:
    """Or why the measure cannot be used, as a clause."""
    known, squares = ~np.isnan(measures), centred**2
    if min(known.mean(), known[-_LATELY:].mean()) < _LEAST_SHARE:
        return "too many rows have none that can be used"
    typical = float(np.quantile(squares, 0.75)) or float(squares.mean())
    levels = _averages(centred, typical, _FLOOR * typical)[:-1]
    power = 2 if kind != "range" and _is_a_volatility(measures[known], squares[known]) else 1
    relative, sizes = measures**power / levels, np.sqrt(squares / levels)
    surprises = np.log(relative)
    own, following = _tie(surprises, sizes), _tie(surprises[:-1], np.sqrt(squares[1:] / levels[:-1]))
    if own < max(following, _LEAST_TIE):
        return (
            "it goes with the next row's return more than with its own, so it seems to lie a day ahead"
            if following > max(own, 2 * _LEAST_TIE)
            else "it hardly goes with its own row's return"
        )
    rough = VarianceProxy(kind, power, float(np.mean(np.minimum(sizes**2, _CAP)) / np.median(relative[known])), typical)
    used = known & ~rough(centred, sample, None).implausible & (sizes**2 < _CAP)
    return VarianceProxy(kind, power, float(np.sum(sizes[used] ** 2) / np.sum(relative[used])), typical)


def choose_proxy(centred: np.ndarray, sample: Sample) -> tuple[VarianceProxy | None, Remarks]:
    """For the best measure of the sample that can be used."""
    doubts: list[GridiiWarning] = []
    for kind in (kind for kind in KINDS if sample.bars and kind in sample.bars.measures):
        assert sample.bars
        gauge = _gauge(kind, centred, sample, sample.bars.measures[kind])
        if isinstance(gauge, str):
            doubts.append(RangeWarning(f"The {kind} is left out: {gauge}. Check its columns, and their dates."))
            continue
        if gauge.power == 2:
            doubts.append(RangeWarning(f"The {kind} behaves like a volatility, so its square is used. Check its unit."))
        notes, more = gauge.remarks(centred, sample, None)
        return gauge, Remarks((f"The volatility filter uses the {kind}.", *notes), (*doubts, *more))
    return None, Remarks((), tuple(doubts))
