"""The paper's statistic: π̂ = (μ̂, â₁..â_r, γ̂(0)) of an autoregression on the squared returns."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridii.engine.model import Statistic
from gridii.numerics.jit import inner, jit
from gridii.numerics.lanes import WIDTH, empty_lanes, fill, if_less, load, store

_STRETCH = 256  # returns that are summed at a time, so that they stay in the nearest cache
_TILE = 4  # lags whose sums are held in registers


@inner
def _add_products(w: np.ndarray, first: int, last: int, sums: np.ndarray) -> None:
    """Add Σ w_t·w_(t−h) over some rows to ``sums``, at each lag h."""
    for h in range(0, len(sums), _TILE):
        a = b = c = d = fill(w, 0.0)
        one, two, three = load(w, first - h - 1), load(w, first - h - 2), load(w, first - h - 3)
        for t in range(first, last):
            now, lagged = load(w, t), load(w, t - h)
            a, b, c, d = a + now * lagged, b + now * one, c + now * two, d + now * three
            one, two, three = lagged, one, two
        for k, total in enumerate((a, b, c, d)):
            store(sums, h + k, load(sums, h + k) + total)


@jit
def lane_autocovariances(returns: np.ndarray, lengths: np.ndarray, order: int) -> np.ndarray:
    """Give the autocovariances of the squared returns at lags 0 to ``order``, and then their mean, at each length.

    The sums are over w = G²/unit − 1, with the first length's mean square as the unit, so that float32 holds them.
    """
    lags = (order // _TILE + 1) * _TILE  # so many zeros stand before the w
    w, sums, out = empty_lanes(lags + lengths[-1]), empty_lanes(lags), empty_lanes(len(lengths) * (order + 2))
    w[:lags], sums[:] = 0, 0
    unit, total = fill(returns, 1e-30), fill(returns, 0.0)
    for t in range(lengths[0]):
        unit += load(returns, t) * load(returns, t) * (1 / lengths[0])
    for i, n in enumerate(lengths):
        for start in range(lengths[i - 1] if i else 0, n, _STRETCH):
            for t in range(start, min(start + _STRETCH, n)):
                store(w, lags + t, load(returns, t) * load(returns, t) * (1.0 / unit) - 1.0)
                total += load(w, lags + t)
            _add_products(w, lags + start, lags + min(start + _STRETCH, n), sums)
        mean, edges = total / n, fill(returns, 0.0)  # the sum of the first h and the last h of the w
        for h in range(order + 1):
            store(out, i * (order + 2) + h, (load(sums, h) + mean * (edges - (n + h) * mean)) / n * unit * unit)
            edges += load(w, lags + h) + load(w, lags + n - 1 - h)
        store(out, i * (order + 2) + order + 1, unit * (1.0 + mean))
    return out.reshape(len(lengths), order + 2, out.shape[1])


_SINGULAR = 1e-9  # a pivot below this share of the variance is rounding alone


@jit
def levinson(gamma: np.ndarray) -> np.ndarray:
    """Solve for the Yule-Walker coefficients (r, lanes) from autocovariances (r + 1, lanes), by Durbin's recursion."""
    a = np.empty_like(gamma[1:])
    error = load(gamma, 0)
    for m in range(len(a)):
        partial = load(gamma, m + 1)
        for j in range(m):
            partial -= load(a, j) * load(gamma, m - j)
        partial /= error
        error *= 1.0 - partial * partial
        for j in range((m + 1) // 2):
            low = load(a, j)
            high = load(a, m - 1 - j)
            store(a, j, low - partial * high)
            store(a, m - 1 - j, high - partial * low)
        store(a, m, partial)
    return a


@inner
def _triangle_row(i: int) -> int:
    """Give the place at which row i of a packed lower triangle starts."""
    return i * (i + 1) // 2


@inner
def _normal_equations(gamma: np.ndarray, n: int, head: np.ndarray, tail: np.ndarray, sums: np.ndarray) -> None:
    """Fill the packed triangle ``sums`` with Σ w_(t−i) w_(t−j) over r ≤ t < n, where lag 0 is the response.

    With w zero outside the sample, nγ(i − j) is that sum over all t. The terms that the regression leaves out follow a
    recursion down each diagonal.
    """
    r = len(head)
    for i in range(r + 1):
        row = _triangle_row(i)
        total = load(gamma, i) * n
        for t in range(i, r):
            total -= load(head, t) * load(head, t - i)
        store(sums, row, total)
        for j in range(1, i + 1):
            ends = load(head, r - i) * load(head, r - j) - load(tail, r - i) * load(tail, r - j)
            store(sums, row + j, load(sums, row - i + j - 1) + ends)


@jit
def _least_squares(gamma: np.ndarray, n: int, head: np.ndarray, tail: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Solve for the least-squares coefficients, from the autocovariances and the first and last r centred squares.

    ``sums`` is a workspace. The coefficients are NaN from the first lag at which the regression is singular.
    """
    r = len(head)
    _normal_equations(gamma, n, head, tail, sums)
    for p in range(r, 0, -1):  # symmetric elimination, from the last lag down
        pivots = _triangle_row(p)
        for i in range(1, p):
            row = _triangle_row(i)
            ratio = load(sums, pivots + i) / load(sums, pivots + p)
            for j in range(i + 1):
                store(sums, row + j, load(sums, row + j) - ratio * load(sums, pivots + j))
    a = np.empty_like(head)
    for p in range(1, r + 1):
        row = _triangle_row(p)
        total = load(sums, row)
        pivot = load(sums, row + p)
        for j in range(1, p):
            total -= load(sums, row + j) * load(a, j - 1)
        store(a, p - 1, if_less(load(gamma, 0) * (_SINGULAR * n), pivot, total / pivot, np.nan))
    return a


def autocovariances(returns: np.ndarray, order: int) -> tuple[float, np.ndarray]:
    """Give the mean of the squared returns, and their autocovariances at lags 0 to ``order``, with divisor n."""
    n = len(returns)
    padded = np.zeros(n + order)
    squares = np.square(returns, out=padded[:n])
    mean = float(squares.mean())
    squares -= mean
    return mean, np.correlate(padded, squares) / n


@dataclass(frozen=True)
class Autoregression(Statistic):
    """The mean μ̂ of the squared returns, their r = ``order`` autoregressive coefficients, and their variance γ̂(0).

    Returns are squared as they are, with no mean taken off, as in the paper. μ̂ scales with β, and γ̂(0) with β².
    """

    order: int
    name: ClassVar[str]
    is_weighted = False

    @property
    def keeps_covariance(self) -> bool:
        """Whether a cube holds the full covariance, which format 1 does up to order 10.

        The lookup needs none, and a long one would be most of the cube.
        """
        return self.order <= 10

    @property
    def labels(self) -> tuple[str, ...]:
        return ("mu", *(f"a{j}" for j in range(1, self.order + 1)), "gamma0")

    @property
    def shortest_sample(self) -> int:
        return 2 * self.order + 10

    @abstractmethod
    def _coefficients(self, returns: np.ndarray, mean: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        """Estimate the coefficients (r, lanes), given the squares' mean and autocovariances."""

    def of_sample(self, returns: np.ndarray) -> np.ndarray:
        mean, gamma = autocovariances(returns, self.order)
        coefficients = self._coefficients(returns[:, None], np.array([mean]), gamma[:, None])
        return np.concatenate([[mean], coefficients[:, 0], gamma[:1]])

    def of_lanes(self, returns: np.ndarray, lengths: np.ndarray, used: int = WIDTH) -> np.ndarray:
        moments = lane_autocovariances(returns, lengths, self.order)
        gamma = moments[:, :-1]
        means = moments[:, -1]
        result = np.empty_like(moments)
        result[:, 0] = means
        result[:, -1] = gamma[:, 0]
        for i, n in enumerate(lengths):
            result[i, 1:-1] = self._coefficients(returns[:n], means[i], gamma[i])
        return result


class YuleWalker(Autoregression):
    """The autoregression fitted by the Yule-Walker equations."""

    name = "yule-walker"

    def _coefficients(self, returns: np.ndarray, mean: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        return levinson(gamma)


class LeastSquares(Autoregression):
    """The autoregression fitted by least squares."""

    name = "least-squares"

    def _coefficients(self, returns: np.ndarray, mean: np.ndarray, gamma: np.ndarray) -> np.ndarray:
        head = returns[: self.order] ** 2 - mean
        tail = returns[-self.order :] ** 2 - mean
        rows = (self.order + 1) * (self.order + 2) // 2
        sums = empty_lanes(rows) if gamma.dtype == np.float32 else np.empty((rows, 1))
        return _least_squares(gamma, len(returns), head, tail, sums)
