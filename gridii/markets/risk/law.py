"""The law of a return or a residual, from a large sample of it, and the risk measures in its tail."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridii._checks import probability
from gridii.errors import ParameterError

_RAREST = 0.0005  # 16 of a law's shocks lie beyond it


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
    """A distribution that gives each of its values the same weight."""

    values: np.ndarray
    rising: bool = False  # whether the values are sorted

    def tails(self, levels: Sequence[float]) -> list[Tail]:
        """The tail at each level, from one partition of the values."""
        counts = [max(len(self.values) - int(len(self.values) * (1 - level)), 1) for level in levels]
        most = max(counts, default=0)
        lowest = self.values if self.rising else np.sort(np.partition(self.values, most)[:most])
        return [Tail(-float(lowest[count - 1]), -float(lowest[:count].sum()) / count) for count in counts]

    def cdf(self, x: Any) -> Any:
        """The share of the values below x, which may be an array if they are sorted."""
        return (self.values.searchsorted(x) if self.rising else np.count_nonzero(self.values < x)) / len(self.values)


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
