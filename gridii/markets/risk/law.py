"""The law of a return or a residual, from a large sample of it, and the risk measures in its tail."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridii._checks import probability
from gridii.errors import ParameterError

_RAREST = 0.0005  # a model's simulated path has 65 returns beyond it in each tail


def checked_level(level: float) -> float:
    if not _RAREST <= probability("level", level) < 0.5:
        raise ParameterError(
            f"A risk level is a tail probability from {_RAREST} to below 0.5, such as 0.01, not {level!r}."
        )
    return float(level)


class Tail(NamedTuple):
    """The risk at one level, as positive losses. Each is a number, or an array with one for each return."""

    value_at_risk: Any
    expected_shortfall: Any

    def of_returns(self, mean: np.ndarray | float, volatility: np.ndarray | float = 1.0) -> "Tail":
        """The risk of mean + volatility·shock, if this is the risk of the shock."""
        return Tail(*(loss * volatility - mean for loss in self))


@dataclass(frozen=True)
class Law:
    """A distribution that gives each of its values the same weight.

    In a symmetric law each value also stands for its negative, which halves the Monte Carlo variance.
    """

    values: np.ndarray
    symmetric: bool
    rising: bool = False  # whether the values are sorted, and in a symmetric law positive

    def _largest_losses(self, count: int) -> np.ndarray:
        """The ``count`` largest losses, in rising order."""
        if self.rising:
            return self.values[-count:] if self.symmetric else -self.values[count - 1 :: -1]
        losses = np.abs(self.values) if self.symmetric else -self.values
        losses.partition(-count)
        return np.sort(losses[-count:])

    def _count_beyond(self, level: float) -> int:
        share = 2 * level if self.symmetric else level
        return max(len(self.values) - int(len(self.values) * (1 - share)), 1)

    def tails(self, levels: Sequence[float]) -> list[Tail]:
        """The tail at each level, from one partition of the values."""
        if not levels:
            return []
        counts = [self._count_beyond(level) for level in levels]
        losses = self._largest_losses(max(counts))
        return [Tail(float(losses[-count]), float(losses[-count:].sum()) / count) for count in counts]

    def tail(self, level: float) -> Tail:
        return self.tails([level])[0]

    def scaled(self, factor: float) -> "Law":
        return Law(self.values * factor, self.symmetric, self.rising)

    def share_below(self, x: float) -> float:
        """The distribution function at one point, without sorting."""
        if not self.symmetric:
            return np.count_nonzero(self.values < x) / len(self.values)
        beyond = np.count_nonzero(np.abs(self.values) > abs(x)) / len(self.values) / 2
        return beyond if x < 0 else 1 - beyond

    def flipped(self) -> "Law":
        """The law of the negative, whose losses are this one's gains."""
        return Law(-self.values, self.symmetric)

    @cached_property
    def ordered(self) -> np.ndarray:
        if self.rising and not self.symmetric:
            return self.values
        return np.sort(np.r_[self.values, -self.values] if self.symmetric else self.values)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.ordered, x) / len(self.ordered)


class Mixture(NamedTuple):
    """A law for each of some steps: the average of some laws' quantiles, with weights that differ from step to step."""

    laws: Sequence[Law]
    weights: np.ndarray  # (law, step)

    def tails(self, levels: Sequence[float]) -> list[Tail]:
        """The tail at each level, with a value for each step."""
        of_laws = np.array([law.tails(levels) for law in self.laws]).reshape(len(self.laws), len(levels), 2)
        return [Tail(*own) for own in of_laws.transpose(1, 2, 0) @ self.weights]

    def shares_below(self, residuals: np.ndarray) -> np.ndarray:
        """The share of each residual's own law that lies below it."""
        return (np.array([law.cdf(residuals) for law in self.laws]) * self.weights).sum(axis=0)
