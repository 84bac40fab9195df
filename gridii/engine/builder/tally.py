"""The mean and the spread of a statistic across paths, and how two sets of paths combine."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Tally:
    """The running moments of a statistic across paths, at each sample length n and each node.

    ``count`` is (n, node) and ``mean`` is (n, node, entry), both over the valid paths.

    ``scatter`` sums the products of deviations from the mean: (n, node, entry, entry) if the cube keeps the covariance,
    or else the diagonal (n, node, entry). Where the count is 0 the mean and the scatter are 0.
    """

    count: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def from_spread(cls, count: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> Self:
        """Recover the tally from a cube's arrays, whose spread is a variance or covariance with divisor count − 1."""
        scatter = np.nan_to_num(spread.astype(float)) * _like(np.maximum(count - 1, 0), spread)
        return cls(count.astype(np.int64), np.nan_to_num(mean.astype(float)), scatter)

    def mean_and_spread(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance or covariance as a cube holds them, with NaN where too few paths are valid."""
        mean = np.where(_like(self.count, self.mean) > 0, self.mean, np.nan)
        divisor = np.where(self.count > 1, self.count - 1, np.nan)
        return mean, self.scatter / _like(divisor, self.scatter)

    def merged(self, other: "Tally") -> "Tally":
        """The tally of both sets of paths together, by the pairwise update of Chan, Golub and LeVeque."""
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        gap = other.mean - self.mean
        between = gap * gap if self.scatter.ndim == gap.ndim else gap[..., None] * gap[..., None, :]
        scatter = self.scatter + other.scatter + between * _like(self.count * share, between)
        return Tally(count, self.mean + gap * _like(share, gap), scatter)


def _like(per_node: np.ndarray, array: np.ndarray) -> np.ndarray:
    """Give an array (n, node) trailing axes, so that it broadcasts against ``array``."""
    return per_node.reshape(per_node.shape + (1,) * (array.ndim - per_node.ndim))
