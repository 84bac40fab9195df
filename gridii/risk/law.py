"""The law of a return or a residual, from a large sample of it."""

from collections.abc import Sequence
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
    rising: bool = False  # whether the values are sorted, and in a symmetric law positive

    def tails(self, levels: Sequence[float]) -> list[Tail]:
        """One partition serves all levels."""
        if not levels:
            return []
        shares, count = [(1 + self.symmetric) * level for level in levels], len(self.values)
        cuts = [min(int(count * (1 - share)), count - 1) for share in shares]
        if self.rising:
            worst = self.values[min(cuts) :] if self.symmetric else -self.values[count - 1 - min(cuts) :: -1]
        else:
            losses = np.abs(self.values) if self.symmetric else -self.values
            losses.partition(min(cuts))
            worst = np.sort(losses[min(cuts) :])
        return [Tail(float(worst[cut - count]), float(worst[cut - count :].mean())) for cut in cuts]

    def tail(self, level: float) -> Tail:
        return self.tails([level])[0]

    def scaled(self, factor: float) -> "Law":
        return Law(self.values * factor, self.symmetric, self.rising)

    def share_below(self, x: float) -> float:
        if not self.symmetric:
            return np.count_nonzero(self.values < x) / len(self.values)
        beyond = np.count_nonzero(np.abs(self.values) > abs(x)) / len(self.values) / 2
        return beyond if x < 0 else 1 - beyond

    def flipped(self) -> "Law":
        """The law of the negative, whose losses are this one's gains."""
        return Law(-self.values, self.symmetric)

    @cached_property
    def ordered(self) -> np.ndarray:
        return np.sort(np.r_[self.values, -self.values] if self.symmetric else self.values)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.ordered, x) / len(self.ordered)
