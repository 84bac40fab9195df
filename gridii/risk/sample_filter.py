"""A filter that is calibrated on the sample.

The sample gives the recursion's weights, its level and the law of the shocks. The model gives the drift: how the
expected variance moves on from today's state.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.scoring import CAP
from gridii.model.base import Model
from gridii.risk.filter import Ahead, Filter, Filtered, State
from gridii.risk.law import Law
from gridii.risk.tails import SHOCKS, smoothed

_LEAST_SHARE = 0.1  # of its expectation, below which no shock takes a path's variance


@dataclass(frozen=True)
class Calibration:
    recursion: Recursion
    scale: float  # a return's variance over the recursion's h
    typical: State
    residuals: np.ndarray


def calibrate(recursion: Recursion, returns: np.ndarray, centre: float, mean: float) -> Calibration:
    """The recursion runs on the distances from ``centre``, and residuals are about ``mean``."""
    states = recursion.states(returns - centre, recursion.first, CAP)[:-1]
    shocks = np.clip((returns - mean) / np.sqrt(states[:, 0]), -math.sqrt(CAP), math.sqrt(CAP))
    scale = float(shocks @ shocks) / len(shocks)
    return Calibration(recursion, scale, tuple(np.median(states, axis=0).tolist()), shocks / math.sqrt(scale))


@cache
def _shuffle() -> np.ndarray:
    return np.random.Generator(np.random.PCG64(0)).random(SHOCKS).argsort()


def _even_picks() -> Iterator[np.ndarray]:
    """Each step deals out every shock once. An odd stride through a shuffled deck pairs them anew each time."""
    places = np.arange(SHOCKS)
    for step in range(SHOCKS // 2):
        yield _shuffle()[(places * (2 * step + 1) + step) % SHOCKS]


class SampleFilter(Filter):
    """Its state is that of the recursion."""

    def __init__(self, model: Model, calibration: Calibration) -> None:
        self._model, self.calibration = model, calibration

    @cached_property
    def law(self) -> Law:  # type: ignore[override]
        return Law(smoothed(self.calibration.residuals), symmetric=False)

    def run(self, returns: np.ndarray, state: State | None) -> Filtered:
        states = self.calibration.recursion.states(returns, state or self.calibration.typical, CAP)
        return Filtered(self.calibration.scale * states[:-1, 0], tuple(states[-1].tolist()))

    def _expectation(self) -> tuple[np.ndarray, np.ndarray]:
        """M and c, with which the expected next state is M·state + c.

        A further row of the model's state is a fixed multiple of a slow average of squares, which the recursion holds.
        """
        from scipy.linalg import expm

        drift = self._model.drift()
        rows, multiples = len(drift), -drift[1:, 0] / drift.diagonal()[1:]
        system = np.zeros((rows + 1, rows + 1))
        system[0, :rows] = drift[0] * np.r_[1, multiples / self.calibration.scale]
        system[0, rows] = self._model.beta / self.calibration.scale
        for row in range(1, rows):
            system[row, [0, row]] = -drift[row, row] * self.calibration.scale, drift[row, row]
        moved = expm(system)
        return moved[:rows, :rows], moved[:rows, rows:]

    def ahead(self, state: State) -> Iterator[Ahead]:
        """A path's state moves as the model expects, plus the recursion's answer to how its shock differs."""
        scale, shocks = self.calibration.scale, self.law.values * math.sqrt(self.calibration.scale)
        picks = _even_picks()
        dealt = next(picks)
        yield Ahead(scale * state[0], math.sqrt(state[0]) * shocks[dealt])
        answers, (kept, inflow) = self.calibration.recursion.answers(shocks), self._expectation()
        answers -= answers.mean(axis=1, keepdims=True)
        expected = states = np.array(state)[:, None]
        for following in picks:
            expected, drifted = kept @ expected + inflow, kept @ states + inflow
            states = np.maximum(drifted + states[0] * answers.take(dealt, axis=1), _LEAST_SHARE * np.abs(drifted))
            dealt = following
            yield Ahead(scale * float(expected[0, 0]), np.sqrt(states[0]) * shocks[dealt])
