"""Statistics that need no moments: a robust fit of a variance filter, and the shape of its residuals."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridii.cogarch.statistics.pilot import PILOT_ROWS, standardise
from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.scoring import score_rows
from gridii.cogarch.statistics.search import Unknown, search
from gridii.cogarch.statistics.statistic import LaneStatistic
from gridii.numerics.lanes import WIDTH, empty_lanes


class FilterFit(NamedTuple):
    """A filter fitted to the standardised returns (G − centre)/√unit.

    Each number is a float, or an array over lengths and lanes.
    """

    n: Any
    centre: Any
    log_unit: Any
    unknowns: list[Any]  # the filter's weights, as its passes read them
    first: Any  # h at the start
    sums: list[Any]  # the rows that ``residual_pass`` wrote


def _empty_column(rows: int) -> np.ndarray:
    return np.empty((rows, 1))


class FilterStatistic(LaneStatistic):
    """A statistic whose entries are a fitted variance filter's weights and features of its residuals.

    The first entry moves with log β, additively, and the others do not depend on β.

    A subclass gives two kernels that pass over the standardised returns: ``score_pass(values, squares, point, out)``,
    where ``squares`` is a variance proxy or None, and ``residual_pass(values, point, out)``. ``point`` has a row for
    each unknown, and then one for the first h.
    """

    is_iterated = True
    failure = "The auxiliary GARCH fit broke down: the returns are nearly all equal. Check the data."
    entry_names: ClassVar[tuple[str, ...]]
    unknowns: ClassVar[tuple[Unknown, ...]]
    score_pass: ClassVar[Callable[..., None]]  # stores a ``Score``
    residual_pass: ClassVar[Callable[..., None]]  # stores the sums that ``entries`` reads
    residual_rows: ClassVar[int]  # how many sums those are
    recursion_kind: ClassVar[type[Recursion]]

    @property
    def labels(self) -> tuple[str, ...]:
        return self.entry_names

    @property
    def shortest_sample(self) -> int:
        return 100

    @abstractmethod
    def entries(self, fitted: FilterFit) -> list[Any]:
        """Work out the entries of π̂ from a fit, in the order of ``entry_names``."""

    @abstractmethod
    def recursion(self, fitted: FilterFit) -> Recursion:
        """Give one sample's fitted filter, in the units of its returns."""

    def _workspace(self, n: int, empty: Callable[[int], np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Make the arrays that a fit works in: n standardised values, a point, and the sums of a pass."""
        count = len(self.unknowns)
        sum_rows = max(score_rows(count), self.residual_rows, PILOT_ROWS)
        return empty(n), empty(count + 1), empty(sum_rows)

    def _fit_lanes(self, returns: np.ndarray, n: int, workspace: tuple[np.ndarray, ...], used: int = 1) -> np.ndarray:
        """Fit the filter to the first n returns of each lane, and give the fields of ``FilterFit`` after n as rows."""
        kind = type(self)  # on an instance the kernels would be bound as methods
        values, point, sums = workspace
        values = values[:n]
        centre, log_unit, first = np.empty((3, returns.shape[1]))
        standardise(returns, values, sums, (centre, log_unit, first))
        point[-1] = first
        columns = search(self.unknowns, n, kind.score_pass, (values, None, point, sums), used)
        kind.residual_pass(values, point, sums)
        return np.concatenate([[centre, log_unit], point[:, columns], sums[: self.residual_rows, columns]])

    def _as_fitted(self, n: Any, rows: np.ndarray) -> FilterFit:
        centre, log_unit, *rest = rows
        count = len(self.unknowns)
        return FilterFit(n, centre, log_unit, unknowns=rest[:count], first=rest[count], sums=rest[count + 1 :])

    def fit(self, returns: np.ndarray) -> FilterFit:
        """Fit the filter to one float64 sample."""
        n = len(returns)
        rows = self._fit_lanes(returns.reshape(n, 1), n, self._workspace(n, _empty_column))
        return self._as_fitted(n, rows.ravel())

    def driven_by(self, centred: np.ndarray, squares: np.ndarray, plain: FilterFit) -> Recursion:
        """Fit the filter that best predicts the variance proxy ``squares``, from its past and the returns' signs.

        ``plain`` is the fit to the returns alone. A proxy measures the variance better than squared returns do, so the
        penalties keep only their weak part, as at n = 0.
        """
        _, point, sums = self._workspace(0, _empty_column)
        unit = np.exp(plain.log_unit)
        values = centred[:, None] / np.sqrt(unit)
        proxies = squares[:, None] / unit
        point[-1] = plain.first
        search(self.unknowns, 0, type(self).score_pass, (values, proxies, point, sums))
        return self.recursion(plain._replace(unknowns=point[:-1, 0].tolist()))

    def of_fit(self, fitted: FilterFit) -> np.ndarray:
        """Give π̂ for a fit, with the entries along the first axis."""
        with np.errstate(all="ignore"):
            return np.array(self.entries(fitted))

    def of_sample(self, returns: np.ndarray) -> np.ndarray:
        return self.of_fit(self.fit(returns))

    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray, used: int = WIDTH) -> np.ndarray:
        workspace = self._workspace(len(returns), empty_lanes)
        rows = np.stack([self._fit_lanes(returns, n, workspace, used) for n in lengths], axis=1)
        entries = self.of_fit(self._as_fitted(lengths[:, None], rows))
        return np.ascontiguousarray(entries.transpose(1, 0, 2))
