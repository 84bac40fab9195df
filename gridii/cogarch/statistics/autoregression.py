"""The paper's statistic: π̂ = (μ̂, â₁..â_r, γ̂(0)) of an autoregression on the squared returns.

Lanes get their autocovariances by short Fourier transforms, since a direct sum at 71 lags takes 71 multiply-adds a
return. The series w is cut into blocks of 32, and block b is read as the polynomial X_b(z) = Σ_j w[32b + j] z^j. On the
unit circle, with Y_b = X_b + z⁻³²·X_(b−1),

    P_l(z) = Σ_b X_b(z) · conj Y_(b−l)(z) = Σ_d c(l, d) z^d,   −32 < d < 64,

and for 0 ≤ d < 32, c(l, d) is the whole sum at lag 32l + d. The 32 roots of z³² = i and their conjugates give P_l
modulo z⁶⁴ + 1, which leaves those terms apart. So the 71 lags cost 12 multiply-adds a return, plus the transform.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gridii.engine.model import Statistic
from gridii.numerics.jit import inner, jit
from gridii.numerics.lane_math import if_less, plus
from gridii.numerics.lanes import NARROW, WIDTH, empty_lanes, fill, load, store

_SIZE = 32  # returns in a block, and so roots in its spectrum
_BATCH = 32  # blocks transformed at a time; their spectra stay in the second-level cache
_TILE = 3  # block lags whose sums are held in registers
_UNIT, _TOTAL, _HALVES = range(3)  # rows of the state: the unit of the squares, Σw, then one half-transformed block

# z³² − i splits into z⁸ − e for the four e with e⁴ = i, those into z⁴ − c for eight c, and each into four roots.
# The transform takes one pass for each split, and a pass's turns are its twiddle factors, as (cos, sin) in float32.
_E = np.exp(1j * np.pi / 8)
_C = np.exp(1j * np.pi * (1 + 4 * np.arange(8)) / 16)
_BASES = np.exp(1j * np.pi * (1 + 4 * np.arange(8)) / 64)
_FIRST_TURNS = (_E ** np.arange(1, 4)).view(float).astype(np.float32)
_SECOND_TURNS = _C.view(float).astype(np.float32)
_THIRD_TURNS = (_BASES[:, None] ** np.arange(1, 4)).view(float).astype(np.float32)
_ROOTS = np.outer(_BASES, 1j ** np.arange(4)).ravel()
_INVERSE = (_ROOTS ** np.arange(_SIZE)[:, None] / _SIZE).view(float).astype(np.float32)


@inner
def _minus(a: tuple, b: tuple) -> tuple:
    return a[0] - b[0], a[1] - b[1]


@inner
def _butterfly(a: tuple, b: tuple, c: tuple, d: tuple) -> tuple:
    """Give a + b·i^k + c·i^2k + d·i^3k for k = 0..3. Each number is a pair (real, imaginary)."""
    even_sum = plus(a, c)
    even_gap = _minus(a, c)
    odd_sum = plus(b, d)
    odd_gap = _minus(b, d)
    at_i = even_gap[0] - odd_gap[1], even_gap[1] + odd_gap[0]
    at_minus_i = even_gap[0] + odd_gap[1], even_gap[1] - odd_gap[0]
    return plus(even_sum, odd_sum), at_i, _minus(even_sum, odd_sum), at_minus_i


@inner
def _turned(number: tuple, turns: np.ndarray, k: int) -> tuple:
    """Multiply a complex pair by turn number k."""
    re, im = number
    cos = turns[2 * k]
    sin = turns[2 * k + 1]
    return re * cos - im * sin, re * sin + im * cos


@inner
def _pair(rows: np.ndarray, row: int) -> tuple:
    return load(rows, row), load(rows, row + 1)


@inner
def _store_pair(rows: np.ndarray, row: int, number: tuple) -> None:
    store(rows, row, number[0])
    store(rows, row + 1, number[1])


@inner
def _centred(returns: np.ndarray, t: int, inverse: object) -> object:
    """Give w = G²/unit − 1 at time t, where ``inverse`` is 1/unit."""
    return load(returns, t) * load(returns, t) * inverse - 1.0


@inner
def _first_pass(returns: np.ndarray, t: int, inverse: object) -> tuple:
    """Give the sum of every eighth w of a block from t on, and their polynomial at the four e."""
    a = _centred(returns, t, inverse)
    b = _centred(returns, t + 8, inverse)
    c = _centred(returns, t + 16, inverse)
    d = _centred(returns, t + 24, inverse)
    turned_b = b * _FIRST_TURNS[0], b * _FIRST_TURNS[1]
    turned_c = c * _FIRST_TURNS[2], c * _FIRST_TURNS[3]
    turned_d = d * _FIRST_TURNS[4], d * _FIRST_TURNS[5]
    zero = fill(returns, -0.0)  # adding −0.0 changes no float, so the compiler drops it
    return (a + b) + (c + d), _butterfly((a, zero), turned_b, turned_c, turned_d)


@inner
def _transform(returns: np.ndarray, start: int, blocks: int, state: np.ndarray, spectra: np.ndarray, row: int) -> None:
    """Store the spectra of some blocks from ``row`` on. It keeps so many vectors live that it takes narrow ones."""
    inverse = 1.0 / load(state, _UNIT)
    halves = state[_HALVES:]
    stride = len(spectra) // _SIZE
    total = fill(returns, 0.0)
    for block in range(blocks):
        for j in range(4):
            even_sum, even = _first_pass(returns, (start + block) * _SIZE + j, inverse)
            odd_sum, odd = _first_pass(returns, (start + block) * _SIZE + j + 4, inverse)
            total += even_sum + odd_sum
            for k in range(4):  # the second pass gives even ± c·odd, where ±c are the square roots of e number k
                turned = _turned(odd[k], _SECOND_TURNS, k)
                _store_pair(halves, 2 * j + 8 * k, plus(even[k], turned))
                _store_pair(halves, 2 * j + 8 * k + 32, _minus(even[k], turned))
        for k in range(8):  # the third pass
            turns = _THIRD_TURNS[k]
            at = 4 * k * stride + row + 2 * block
            b = _turned(_pair(halves, 8 * k + 2), turns, 0)
            c = _turned(_pair(halves, 8 * k + 4), turns, 1)
            a = _pair(halves, 8 * k)
            d = _turned(_pair(halves, 8 * k + 6), turns, 2)
            for root, value in enumerate(_butterfly(a, b, c, d)):
                _store_pair(spectra, at + root * stride, value)
    store(state, _TOTAL, load(state, _TOTAL) + total)


@inner
def _joined(spectra: np.ndarray, row: int) -> tuple:
    """Give Y_b = X_b − i·X_(b−1) at one root, for the block b at this row."""
    return load(spectra, row) + load(spectra, row - 1), load(spectra, row + 1) - load(spectra, row - 2)


@inner
def _plus_product(total: tuple, x: tuple, y: tuple) -> tuple:
    """Give total + x·conj y, for complex pairs."""
    return total[0] + x[0] * y[0] + x[1] * y[1], total[1] + x[1] * y[0] - x[0] * y[1]


@inner
def _add_products(spectra: np.ndarray, first: int, last: int, lag: int, sums: np.ndarray, row: int) -> None:
    """Add Σ X_b·conj Y_(b−l) over some rows of one root to ``sums``, for the three block lags l from ``lag`` on."""
    near = middle = far = fill(spectra, 0.0), fill(spectra, 0.0)
    newer = _joined(spectra, first - 2 * lag - 2)
    older = _joined(spectra, first - 2 * lag - 4)
    for t in range(first, last, 2):
        x = _pair(spectra, t)
        y = _joined(spectra, t - 2 * lag)
        near = _plus_product(near, x, y)
        middle = _plus_product(middle, x, newer)
        far = _plus_product(far, x, older)
        older = newer
        newer = y
    for k, total in enumerate((near, middle, far)):
        at = row + 2 * _SIZE * k
        _store_pair(sums, at, plus(_pair(sums, at), total))


@inner
def _add_blocks(
    returns: np.ndarray, first: int, last: int, state: np.ndarray, spectra: np.ndarray, sums: np.ndarray
) -> None:
    """Add blocks ``first`` to ``last`` to P_l, kept in ``sums`` as (l, root, real or imaginary).

    ``spectra`` is (root, block, real or imaginary), with the previous batch's last blocks in front.
    """
    lags = len(sums) // (2 * _SIZE)
    stride = len(spectra) // _SIZE
    for start in range(first, last, _BATCH):
        blocks = min(_BATCH, last - start)
        for lane in range(0, returns.shape[1], NARROW):
            half = slice(lane, lane + NARROW)
            _transform(returns[:, half], start, blocks, state[:, half], spectra[:, half], 2 * lags)
        for root in range(_SIZE):
            row = root * stride
            for lag in range(0, lags, _TILE):
                _add_products(spectra, row + 2 * lags, row + 2 * (lags + blocks), lag, sums, 2 * (_SIZE * lag + root))
            for t in range(row, row + 2 * lags):
                store(spectra, t, load(spectra, t + 2 * blocks))


@inner
def _finish(returns: np.ndarray, n: int, state: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    """Write the autocovariances of the first n squares, about their own mean, and then that mean."""
    unit = load(state, _UNIT)
    total = load(state, _TOTAL)
    whole = n - n % _SIZE  # the returns in whole blocks. The rest are summed directly
    inverse = 1.0 / unit
    for t in range(whole, n):
        total += _centred(returns, t, inverse)
    mean = total / n
    edges = fill(returns, 0.0)  # the sum of the first h and the last h of the w
    for h in range(len(out) - 1):
        real = imaginary = rest = fill(returns, 0.0)
        row = 2 * _SIZE * (h // _SIZE)
        d = h % _SIZE
        for k in range(0, 2 * _SIZE, 2):
            real += load(sums, row + k) * _INVERSE[d, k]
            imaginary += load(sums, row + k + 1) * _INVERSE[d, k + 1]
        for t in range(max(whole, h), n):
            rest += _centred(returns, t, inverse) * _centred(returns, t - h, inverse)
        about_mean = real + imaginary + rest + mean * (edges - (n + h) * mean)
        store(out, h, about_mean / n * unit * unit)
        edges += _centred(returns, h, inverse) + _centred(returns, n - 1 - h, inverse)
    store(out, len(out) - 1, unit * (1.0 + mean))


@jit
def lane_autocovariances(returns: np.ndarray, lengths: np.ndarray, order: int) -> np.ndarray:
    """Give the autocovariances of the squared returns at lags 0 to ``order``, and then their mean.

    The result is (length, order + 2, WIDTH). The sums are of w = G²/unit − 1, where the unit is the shortest sample's
    mean square. That keeps float32 accurate.
    """
    lags = (order // _SIZE // _TILE + 1) * _TILE  # the block lags that reach ``order``, in whole tiles
    state = empty_lanes(_HALVES + 2 * _SIZE)
    sums = empty_lanes(2 * _SIZE * lags)
    spectra = empty_lanes(2 * _SIZE * (lags + _BATCH))
    out = empty_lanes(len(lengths) * (order + 2))
    for root in range(_SIZE):
        for row in range(2 * lags):
            store(spectra, 2 * root * (lags + _BATCH) + row, 0.0)
            store(sums, 2 * root * lags + row, 0.0)
    total = fill(returns, 1e-30)
    for t in range(lengths[0]):
        total += load(returns, t) * load(returns, t)
    store(state, _UNIT, total / lengths[0])
    store(state, _TOTAL, 0.0)
    for i, n in enumerate(lengths):
        blocks_done = lengths[i - 1] // _SIZE if i else 0
        _add_blocks(returns, blocks_done, n // _SIZE, state, spectra, sums)
        _finish(returns, n, state, sums, out[i * (order + 2) : (i + 1) * (order + 2)])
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
