"""Statistics that need no moments: a robust fit of a variance filter, and the shape of its residuals.

A pilot estimate of the centre and the scale standardises the sample first.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.scoring import Unknown, add_log, log_sum, no_logs, score_rows, search, store_logs
from gridii.engine.model import Statistic
from gridii.numerics.jit import jit_in_place, pasted
from gridii.numerics.lanes import WIDTH, absolute, empty_lanes, fill, if_less, least, load, store

_CENTRE, _FIRST, _SCALE, _LOG_VARIANCES = range(4)  # rows of the workspace

_MEMORY = 20  # returns in the local variance
_CAP = 10.0  # local variances that one squared difference may count for
_FLOOR = 1e-12  # of the mean size, which keeps a run of equal returns from dividing by zero
_OWN_SHARE = 8.0  # the local variance outweighs a return's own two differences this much, unless they are wild
_OPENING = 30  # returns that set the first variance
_SQUARE_PER_SIZE = 1.6  # E z²/(E|z|)², which is π/2 for a normal z
_OPENING_FACTOR = _SQUARE_PER_SIZE / (_OPENING - 2) ** 2  # from the squared sum of sizes to a variance
_LEAST_OPENING = 0.01  # of the local variance, in case the opening is flat


@pasted
def _backward_pass(returns: np.ndarray, n: int) -> tuple:
    """Run the local variance backwards, and give the weighted mean, the earliest local variance and the sum of logs.

    The local variance is a capped moving average of squared differences, which do not see the mean. The mean weights
    each return by its inverse local variance: the plain mean is useless without moments.
    """
    rate = 1 / _MEMORY
    size = fill(returns, 0.0)
    for t in range(1, n):
        size += absolute(load(returns, t) - load(returns, t - 1))
    local = floor = (size * (_FLOOR / n)) * (size * (_FLOOR / n))
    for t in range(n - _MEMORY, n):
        difference = load(returns, t) - load(returns, t - 1)
        local += difference * difference * (0.5 / _MEMORY)
    later_square = local
    weights = weighted = fill(returns, 0.0)
    logs = no_logs(returns)
    for t in range(n - 1, 0, -1):
        difference = load(returns, t) - load(returns, t - 1)
        square = difference * difference * 0.5
        weight = 1.0 / (local * _OWN_SHARE + square + later_square)
        weights += weight
        weighted += weight * load(returns, t)
        later_square = square
        local = (local * (1 - rate) + floor) + least(square * rate, local * (_CAP * rate))
        logs = add_log(logs, local)
    return weighted / weights, local, logs


@pasted
def _opening_variance(returns: np.ndarray, mean: Any, local: Any) -> Any:
    """Estimate the first variance from the opening returns' sizes, but for the two largest, which may be outliers."""
    largest = second = rest = fill(returns, 0.0)
    for t in range(_OPENING):
        size = absolute(load(returns, t) - mean)
        smaller = least(size, largest)
        largest = if_less(size, largest, largest, size)
        rest += least(smaller, second)
        second = if_less(smaller, second, second, smaller)
    return rest * rest * _OPENING_FACTOR + local * _LEAST_OPENING


@jit_in_place
def standardise(returns: np.ndarray, values: np.ndarray, workspace: np.ndarray, found: tuple) -> None:
    """Fill ``values`` with the first returns, standardised as (G − centre)/√unit.

    The centre is a robust mean, and the unit is the geometric mean of a local variance. The three arrays of ``found``
    get each lane's centre, log unit, and first variance in that unit.
    """
    centre, log_unit, first = found
    n = len(values)
    mean, local, logs = _backward_pass(returns, n)
    store(workspace, _CENTRE, mean)
    store(workspace, _FIRST, _opening_variance(returns, mean, local))
    store_logs(workspace, _LOG_VARIANCES, logs)
    for lane in range(len(centre)):
        centre[lane] = workspace[_CENTRE, lane]
        log_unit[lane] = log_sum(workspace, _LOG_VARIANCES, lane) / (n - 1)
        first[lane] = workspace[_FIRST, lane] * math.exp(-log_unit[lane])
        workspace[_SCALE, lane] = math.exp(-log_unit[lane] / 2)
    scale = load(workspace, _SCALE)
    for t in range(n):
        store(values, t, (load(returns, t) - mean) * scale)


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


class FilterStatistic(Statistic):
    """A statistic whose entries are a fitted variance filter's weights and features of its residuals.

    The first entry moves with log β, additively, and the others do not depend on β.

    A subclass gives two kernels that pass over the standardised returns: ``score_pass(values, squares, point, out)``,
    where ``squares`` is a variance proxy or None, and ``residual_pass(values, point, out)``. ``point`` has a row for
    each unknown, and then one for the first h.
    """

    is_iterated = True
    shortest_sample = 100
    failure = "The auxiliary GARCH fit broke down: the returns are nearly all equal. Check the data."
    name: ClassVar[str]
    unknowns: ClassVar[tuple[Unknown, ...]]
    score_pass: ClassVar[Callable[..., None]]  # stores a ``Score``
    residual_pass: ClassVar[Callable[..., None]]  # stores the sums that ``entries`` reads, in no more rows than a score
    recursion_kind: ClassVar[type[Recursion]]

    @abstractmethod
    def entries(self, fitted: FilterFit) -> list[Any]:
        """Work out the entries of π̂ from a fit, in the order of ``labels``."""

    @abstractmethod
    def recursion(self, fitted: FilterFit) -> Recursion:
        """Give one sample's fitted filter, in the units of its returns."""

    def _workspace(self, n: int, empty: Callable[[int], np.ndarray] = lambda rows: np.empty((rows, 1))) -> tuple:
        """Make the arrays that a fit works in: n standardised values, a point, and the sums of a pass."""
        return empty(n), empty(len(self.unknowns) + 1), empty(score_rows(len(self.unknowns)))

    def _fit_lanes(self, returns: np.ndarray, n: int, workspace: tuple, used: int = 1) -> np.ndarray:
        """Fit the filter to the first n returns of each lane, and give the fields of ``FilterFit`` after n as rows."""
        kind = type(self)  # on an instance the kernels would be bound as methods
        values, point, sums = workspace
        values = values[:n]
        sums[:] = 0  # the passes skip unused rows and lanes, and NumPy may warn of the bits that those held
        centre, log_unit, first = np.empty((3, returns.shape[1]))
        standardise(returns, values, sums, (centre, log_unit, first))
        point[-1] = first
        search(self.unknowns, n, kind.score_pass, (values, None, point, sums), used)
        kind.residual_pass(values, point, sums)
        return np.concatenate([[centre, log_unit], point, sums])

    def _as_fitted(self, n: Any, rows: np.ndarray) -> FilterFit:
        centre, log_unit, *rest = rows
        count = len(self.unknowns)
        return FilterFit(n, centre, log_unit, unknowns=rest[:count], first=rest[count], sums=rest[count + 1 :])

    def fit(self, returns: np.ndarray) -> FilterFit:
        """Fit the filter to one float64 sample."""
        n = len(returns)
        return self._as_fitted(n, self._fit_lanes(returns.reshape(n, 1), n, self._workspace(n)).ravel())

    def driven_by(self, centred: np.ndarray, squares: np.ndarray, plain: FilterFit) -> Recursion:
        """Fit the filter that best predicts the variance proxy ``squares``, from its past and the returns' signs.

        ``plain`` is the fit to the returns alone. A proxy measures the variance better than squared returns do, so the
        penalties keep only their weak part, as at n = 0.
        """
        _, point, sums = self._workspace(0)
        point[-1] = plain.first
        unit = np.exp(plain.log_unit)
        values = centred[:, None] / np.sqrt(unit)
        proxies = squares[:, None] / unit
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
        return self.of_fit(self._as_fitted(lengths[:, None], rows)).transpose(1, 0, 2)
