"""The filter for returns over unequal lengths or over closures: those of a sample, or those of the steps ahead."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.cogarch.statistics.scoring import CAP
from gridii.cogarch.statistics.timed_filter import timed_news_impact
from gridii.markets.risk.calibration import Calibration
from gridii.markets.risk.filter import PoolIndices, Run, State
from gridii.markets.risk.law import Law, Tail
from gridii.markets.risk.sample_filter import LEAST_SHARE, SampleFilter, ShockPool, Transition
from gridii.markets.risk.step_laws import StepLaws
from gridii.markets.series.sample import Sample

_POOLS = 8  # that are kept while paths run


class TimedFilter(SampleFilter):
    """A calibrated filter whose h is per unit of time, for one sequence of lengths and closures."""

    def __init__(
        self, model: Process, calibration: Calibration, laws: StepLaws, lengths: np.ndarray, closures: np.ndarray
    ) -> None:
        super().__init__(model, calibration)
        self._laws = laws
        self._lengths = lengths
        self._closures = closures
        self._all_unit = bool(np.all(lengths == 1))

    @cached_property
    def law(self) -> Law:
        """The law over the first of the lengths."""
        return self._laws.at(self._lengths[0], self._closures[0])

    def tails(self, levels: list[float]) -> list[Tail]:
        return self._laws.tails(levels, self._lengths, self._closures)

    def shares_below(self, residuals: np.ndarray) -> np.ndarray:
        return self._laws.shares_below(residuals, self._lengths, self._closures)

    @cached_property
    def _flows(self) -> tuple[np.ndarray, np.ndarray]:
        """For each length, the matrix that moves the expected (state, 1) over it, and the row that sums h over it.

        With A the rates, F(Δ) = ∫exp(At) dt up to Δ. The sum is the first row of F(Δ)F(1)⁻¹, since h is already the
        mean over one unit of time. Over a whole number of units it adds up the forecasts for each.
        """
        from scipy.linalg import expm  # slow to import

        rates = np.pad(self._rates(), (0, 1))
        rates[-1, 0] = 1  # the further row integrates h
        size = len(rates) - 1
        with_integral = np.block([[self._rates(), np.eye(size)], [np.zeros((size, 2 * size))]])
        over_one_unit = expm(with_integral)[:size, size:]
        distinct, which = np.unique(self._lengths, return_inverse=True)
        moved = expm(distinct[:, None, None] * rates)
        sums = np.linalg.solve(over_one_unit.T, moved[:, -1, :-1].T).T
        return moved[which, :-1, :-1], sums[which]

    def _mean_h(self, steps: int | slice, states: np.ndarray) -> np.ndarray:
        """The expected h over some of the lengths, from the states (entry, ...) at their starts."""
        if self._all_unit:
            return states[0]
        _, sums = self._flows
        *on_state, constant = sums[steps].T
        total = sum(weight * entry for weight, entry in zip(on_state, states, strict=True)) + constant
        lengths = self._lengths[steps]
        return np.maximum(total, LEAST_SHARE * states[0] * np.minimum(lengths, 1)) / lengths

    def _transition_over(self, step: int) -> Transition:
        if self._all_unit:
            return self._transition
        moves, _ = self._flows
        return Transition.of(moves[step])

    def run(self, sample: Sample, centre: float, state: State | None) -> Run:
        states, proxy_levels = self._states(sample, centre, state, self._lengths)
        variances = self._calibration.scale * self._lengths * self._mean_h(slice(None), states[:-1].T)
        return Run(states, variances, proxy_levels)

    def variances(self, state: State) -> Iterator[float]:
        expected = np.array(state.recursion)[:, None]
        for step, length in enumerate(self._lengths.tolist()):
            yield self._calibration.scale * length * self._mean_h(step, expected).item()
            if step + 1 < len(self._lengths):
                expected = self._transition_over(step)(expected)

    def _pool_over(self, length: float, is_closure: bool) -> ShockPool:
        scale = self._calibration.scale
        standard = self._laws.at(length, is_closure).values
        shocks = standard * math.sqrt(scale * length)
        squares = np.minimum(self._squares_of(standard) * (scale * length), CAP * max(length, 1))
        impacts = timed_news_impact(self._calibration.recursion.weights(), length, shocks, squares)
        return ShockPool.shuffled(shocks, impacts[: len(self._calibration.typical)])

    def paths(self, state: State, draws: Iterable[PoolIndices]) -> Iterator[np.ndarray]:
        states = np.array(state.recursion)[:, None]
        draws = iter(draws)
        next(draws)  # the state leaves nothing open
        pool_over = lru_cache(maxsize=_POOLS)(self._pool_over)
        for step, (length, drawn) in enumerate(zip(self._lengths.tolist(), draws, strict=False)):
            pool = pool_over(length, self._closures[step])
            h = self._mean_h(step, states)
            yield np.sqrt(h) * pool.shocks[drawn]
            expected = self._transition_over(step)(states)
            states = np.maximum(expected + h * pool.impacts[:, drawn], LEAST_SHARE * expected)
