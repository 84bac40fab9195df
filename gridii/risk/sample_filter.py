"""A filter that is calibrated on the sample.

The sample gives the recursion's weights, its level and the law of the shocks. The model gives the drift: how the
expected variance moves on from today's state.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count

import numpy as np

from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.scoring import CAP
from gridii.model.base import Model
from gridii.risk.filter import Deal, Filter, Filtered, State
from gridii.risk.law import Law
from gridii.risk.tails import SHOCKS, smoothed
from gridii.series.proxy import VarianceProxy
from gridii.series.sample import Sample

_LEAST_SHARE = 0.1  # of its expectation, below which no shock takes a path's variance
_LARGEST_RATIO = 4.0  # of a return to the root of its measure. Beyond it the close is the more likely to be wrong
_STRIDE = 101  # between the deals' places in the deck. With triangular multiples, two paths share hardly any shocks


@dataclass(frozen=True)
class Calibration:
    recursion: Recursion
    scale: float  # a return's variance over the recursion's h
    typical: State  # of the recursion
    residuals: np.ndarray
    gauge: VarianceProxy | None = None
    surges: np.ndarray | None = None  # with a gauge: what stood in for each squared residual


def _states(recursion: Recursion, centred: np.ndarray, squares: np.ndarray | None, first: State) -> np.ndarray:
    if squares is None:
        return recursion.states(centred, centred * centred, first, CAP)
    limits = _LARGEST_RATIO * np.sqrt(squares)
    return recursion.states(np.clip(centred, -limits, limits), squares, first, CAP)


def calibrate(
    recursion: Recursion,
    centred: np.ndarray,
    mean: float,
    gauge: VarianceProxy | None = None,
    squares: np.ndarray | None = None,
) -> Calibration:
    """``mean`` is that of the ``centred`` returns, and ``squares`` are the gauge's."""
    states = _states(recursion, centred, squares, recursion.first)[:-1]
    shocks = np.clip((centred - mean) / np.sqrt(states[:, 0]), -math.sqrt(CAP), math.sqrt(CAP))
    scale, typical = (
        float(shocks @ shocks) / len(shocks),
        np.partition(states, len(states) // 2, axis=0)[len(states) // 2],
    )
    surges = None if squares is None else np.minimum(squares / states[:, 0], CAP) / scale
    return Calibration(recursion, scale, tuple(typical.tolist()), shocks / math.sqrt(scale), gauge, surges)


@cache
def _shuffled_twice() -> np.ndarray:
    return np.tile(np.random.Generator(np.random.PCG64(0)).random(SHOCKS).argsort(), 2)


class SampleFilter(Filter):
    """Its state is that of the recursion, and then the gauge's level if there is one."""

    deck = SHOCKS

    def __init__(self, model: Model, calibration: Calibration) -> None:
        self._model, self._calibration, self._rows = model, calibration, len(calibration.typical)

    @cached_property
    def law(self) -> Law:
        return Law(smoothed(self._calibration.residuals), symmetric=False, rising=True)

    def run(self, sample: Sample, centre: float, state: State | None) -> Filtered:
        own, centred = self._calibration, sample.values - centre
        gauged = own.gauge(centred, sample, state[-1] if state else None) if own.gauge else None
        states = _states(
            own.recursion, centred, gauged.squares if gauged else None, (state or own.typical)[: self._rows]
        )
        return Filtered(np.c_[states, gauged.levels] if gauged else states, own.scale * states[:, 0])

    @cached_property
    def _expectation(self) -> tuple[np.ndarray, np.ndarray]:
        """M and c, with which the expected next state is M·state + c.

        A further row of the model's state is a fixed multiple of a slow average of squares, which the recursion holds.
        A persistence above 1 is taken as 1. Growth beyond that comes from paths too rare to see, or from a poor fit.
        """
        from scipy.linalg import expm

        drift, scale, rows = self._model.drift(), self._calibration.scale, self._rows
        system, pulls = np.zeros((rows + 1, rows + 1)), -drift[0, 1:] * drift[1:, 0] / drift.diagonal()[1:]
        system[0] = min(drift[0, 0], -pulls.sum()), *(pulls / scale), self._model.beta / scale
        for row in range(1, rows):
            system[row, [0, row]] = -drift[row, row] * scale, drift[row, row]
        moved = expm(system)
        return moved[:rows, :rows], moved[:rows, rows:]

    def variances(self, state: State) -> Iterator[float]:
        expected = np.array(state[: self._rows])[:, None]
        while True:
            yield self._calibration.scale * float(expected[0, 0])
            expected = self._expectation[0] @ expected + self._expectation[1]

    @cached_property
    def _cards(self) -> tuple[np.ndarray, np.ndarray]:
        """The shocks over √h, and the recursion's answers to them less their mean.

        A shock comes with the measure of the residual that is nearest to it, raised by what its own square adds.
        """
        own, shocks = self._calibration, self.law.values
        squares = shocks**2
        if own.surges is not None:
            nearest = own.residuals.argsort()[(np.arange(SHOCKS) * 2 + 1) * len(own.residuals) // (2 * SHOCKS)]
            squares = own.surges[nearest] + np.maximum(squares - own.residuals[nearest] ** 2, 0)
        shocks = shocks * math.sqrt(own.scale)
        answers = own.recursion.news_impact(shocks, np.minimum(squares * own.scale, CAP))
        return shocks[_shuffled_twice()], (answers - answers.mean(axis=1, keepdims=True)).take(
            _shuffled_twice(), axis=1
        )

    def paths(self, state: State, deals: Iterable[Deal]) -> Iterator[np.ndarray]:
        """A path's state moves as the model expects, plus the recursion's answer to how its shock differs."""
        (shocks, answers), (kept, inflow), deals = self._cards, self._expectation, iter(deals)
        states, _ = np.array(state[: self._rows])[:, None], next(deals)
        for deal in deals:
            yield np.sqrt(states[0]) * shocks[deal]
            drifted = kept @ states + inflow
            states = np.maximum(drifted + states[0] * answers[:, deal], _LEAST_SHARE * drifted)

    def even_deals(self) -> Iterator[Deal]:
        starts = (_STRIDE * step * (step + 1) // 2 % SHOCKS for step in count())
        return (slice(start, start + SHOCKS) for start in starts)
