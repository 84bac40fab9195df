"""Statistics that need no moments: a robust fit of a variance filter, and the shape of its residuals."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridii.auxiliary.pilot import PILOT_ROWS, standardise
from gridii.auxiliary.recursion import Recursion
from gridii.auxiliary.scoring import score_rows
from gridii.auxiliary.search import Unknown, search
from gridii.auxiliary.statistic import Statistic
from gridii.numerics.lanes import WIDTH, empty_lanes


class Fitted(NamedTuple):
    """A filter fitted to (G − centre)/√unit. Each number is a float, or an array over lengths and lanes."""

    n: Any
    centre: Any
    log_unit: Any
    unknowns: list[Any]  # as the filter reads them
    first: Any  # h at the start
    sums: list[Any]  # the rows that ``residual_pass`` wrote


class FilterStatistic(Statistic):
    """The first entry moves with log β, additively, and the others do not depend on β.

    The passes are kernels of (values, squares or None, point, out) and of (values, point, out). ``point`` has a row for
    each unknown, and then one for the first h.
    """

    lookup = "weighted"
    entry_names: ClassVar[tuple[str, ...]]
    check_entries: ClassVar[int]  # this many last entries test the model and do not move the estimate
    odd_entries: ClassVar[tuple[str, ...]] = ()  # they change sign with the returns; the first follows a mirrored axis
    misfits: ClassVar[dict[str, Any]]  # entry → what it means that it is too low, and too high, against the model
    unknowns: ClassVar[tuple[Unknown, ...]]
    score_pass: ClassVar[Callable[..., None]]  # stores a ``Score``
    residual_pass: ClassVar[Callable[..., None]]
    residual_rows: ClassVar[int]
    recursion_kind: ClassVar[type[Recursion]]

    @property
    def labels(self) -> tuple[str, ...]:
        return self.entry_names

    @property
    def signs(self) -> np.ndarray:
        """The factor on each entry when all returns change their sign."""
        return np.array([-1.0 if name in self.odd_entries else 1.0 for name in self.entry_names])

    @property
    def shortest_sample(self) -> int:
        return 100

    @abstractmethod
    def entries(self, fitted: Fitted) -> list[Any]: ...

    @abstractmethod
    def recursion(self, fitted: Fitted) -> Recursion:
        """One sample's filter, in the units of its returns."""

    def _room(self, n: int, empty: Callable[[int], np.ndarray]) -> tuple[np.ndarray, ...]:
        count = len(self.unknowns)
        return empty(n), empty(count + 1), empty(max(score_rows(count), self.residual_rows, PILOT_ROWS))

    def _fit_lanes(self, returns: np.ndarray, n: int, room: tuple[np.ndarray, ...], used: int = 1) -> np.ndarray:
        """The fields of ``Fitted`` after n, as (row, lane)."""
        (values, point, sums), kind = room, type(self)
        values = values[:n]
        centre, log_unit, first = np.empty((3, returns.shape[1]))
        standardise(returns, values, sums, (centre, log_unit, first))
        point[-1] = first
        columns = search(self.unknowns, n, kind.score_pass, (values, None, point, sums), used)
        kind.residual_pass(values, point, sums)
        return np.concatenate([[centre, log_unit], point[:, columns], sums[: self.residual_rows, columns]])

    def _named(self, n: Any, rows: np.ndarray) -> Fitted:
        centre, log_unit, *rest = rows
        count = len(self.unknowns)
        return Fitted(n, centre, log_unit, rest[:count], rest[count], rest[count + 1 :])

    def fit(self, returns: np.ndarray) -> Fitted:
        n = len(returns)
        room = self._room(n, lambda rows: np.empty((rows, 1)))
        return self._named(n, self._fit_lanes(returns.reshape(n, 1), n, room).ravel())

    def driven_by(self, centred: np.ndarray, squares: np.ndarray, plain: Fitted) -> Recursion:
        """The filter that predicts ``squares`` best, from those before and from the returns' signs.

        They measure the variance better than squared returns do, so no unknown needs a firm pull.
        """
        (_, point, sums), unit = self._room(0, lambda rows: np.empty((rows, 1))), np.exp(plain.log_unit)
        values, scaled, point[-1] = centred[:, None] / np.sqrt(unit), squares[:, None] / unit, plain.first
        search(self.unknowns, 0, type(self).score_pass, (values, scaled, point, sums))
        return self.recursion(plain._replace(unknowns=point[:-1, 0].tolist()))

    def of_fit(self, fitted: Fitted) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(self.entries(fitted))

    def of_sample(self, returns: np.ndarray) -> np.ndarray:
        return self.of_fit(self.fit(returns))

    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray, used: int = WIDTH) -> np.ndarray:
        room = self._room(len(returns), empty_lanes)
        rows = np.stack([self._fit_lanes(returns, n, room, used) for n in lengths], axis=1)
        return np.ascontiguousarray(self.of_fit(self._named(lengths[:, None], rows)).transpose(1, 0, 2))
