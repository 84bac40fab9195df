"""The law of a return or a residual, from a large sample of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
    """As positive losses."""

    value_at_risk: float
    expected_shortfall: float


@dataclass(frozen=True)
class Law:
    """In a symmetric law each value also stands for its negative, which halves the Monte Carlo variance."""

    values: np.ndarray
    symmetric: bool

    def tail(self, level: float) -> Tail:
        losses, share = (np.abs(self.values), 2 * level) if self.symmetric else (-self.values, level)
        cut = min(int(len(losses) * (1 - share)), len(losses) - 1)
        losses.partition(cut)
        return Tail(float(losses[cut]), float(losses[cut:].mean()))

    def flipped(self) -> "Law":
        """The law of the negative, whose losses are this one's gains."""
        return Law(-self.values, self.symmetric)

    @cached_property
    def ordered(self) -> np.ndarray:
        return np.sort(np.r_[self.values, -self.values] if self.symmetric else self.values)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.ordered, x) / len(self.ordered)
