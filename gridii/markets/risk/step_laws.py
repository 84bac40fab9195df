"""The law of a standardised residual for each step: by its length, or that of a closure."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gridii.cogarch.models.base import Process
from gridii.markets.risk.calibration import Calibration
from gridii.markets.risk.law import Law, Tail
from gridii.markets.risk.length_laws import LengthLaws, neighbours_of
from gridii.markets.risk.tails import closure_shocks


class StepLaws:
    def __init__(self, model: Process, calibration: Calibration) -> None:
        self._calibration = calibration
        self._by_length = LengthLaws(model, calibration)

    @cached_property
    def _of_closures(self) -> Law:
        calibration = self._calibration
        own = np.empty(0) if calibration.closures is None else calibration.residuals[calibration.closures]
        return Law(closure_shocks(own), symmetric=False, rising=True)

    def at(self, length: float, is_closure: bool) -> Law:
        return self._of_closures if is_closure else self._by_length.at(length)

    def _parts(self, lengths: np.ndarray, closures: np.ndarray) -> Iterator[tuple[Law, np.ndarray]]:
        """Yield the laws that the steps mix, each with its weight in each step."""
        if closures.any():
            yield self._of_closures, closures
        for power, weights in neighbours_of(np.where(closures, 1.0, lengths)).items():
            yield self._by_length.at_power(power), weights * ~closures

    def tails(self, levels: list[float], lengths: np.ndarray, closures: np.ndarray) -> list[Tail]:
        """The tail at each level, with a value for each step."""
        if not levels:
            return []
        parts = [np.multiply.outer(law.tails(levels), weights) for law, weights in self._parts(lengths, closures)]
        return [Tail(*own) for own in np.sum(parts, axis=0)]

    def shares_below(self, residuals: np.ndarray, lengths: np.ndarray, closures: np.ndarray) -> np.ndarray:
        """The share of each residual's own law that lies below it."""
        return np.sum([weights * law.cdf(residuals) for law, weights in self._parts(lengths, closures)], axis=0)
