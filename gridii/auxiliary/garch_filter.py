"""Passes over the data for the ``garch`` statistic. Each runs on float32 lanes or on one float64 sample.

The filter is h' = b·h + (1 − b)(w + α·min(G², CAP·h)): a GARCH(1,1) with ω = (1 − b)w and a = (1 − b)α, in which
one wild return cannot lift h for long. Returns are scored as Student-t with scale √h, so their influence is bounded.
"""

import numpy as np

from gridii.numerics.jit import inner
from gridii.numerics.lanes import absolute, exponent, fill, if_less, load, mantissa, sqrt, store

DEGREES = 6.0
CAP = 100.0
_PILOT_RATE, _PILOT_CAP = 0.05, 10.0
_SLOW_RATE = 0.005
_OPENING = 30  # returns that set the first h


@inner
def _least(a: object, b: object) -> object:
    return if_less(a, b, a, b)


@inner
def _times(product: tuple, factor: object) -> tuple:
    """A running product as (mantissa, exponent), which gives a sum of logarithms without calling log."""
    grown = product[0] * factor
    return mantissa(grown), product[1] + exponent(grown)


@inner
def pilot(returns: np.ndarray, n: int, out: np.ndarray) -> None:
    """Write a robust mean, the first h, and the product of the local variances as two rows.

    The local variance is a capped moving average of squared differences, run backwards. Differences do not see the
    mean. The mean weights each return by its inverse local variance: the plain mean is useless without moments.
    """
    size = fill(returns, 0.0)
    for t in range(1, n):
        size += absolute(load(returns, t) - load(returns, t - 1))
    floor = (size * (1e-12 / n)) * (size * (1e-12 / n))
    local = floor
    for t in range(n - 20, n):
        step = load(returns, t) - load(returns, t - 1)
        local += step * step * (0.5 / 20)
    later, weights, weighted = local, fill(returns, 0.0), fill(returns, 0.0)
    product = fill(returns, 1.0), fill(returns, 0.0)
    for t in range(n - 1, 0, -1):
        step = load(returns, t) - load(returns, t - 1)
        square = step * step * 0.5
        weight = 1.0 / (local * 8.0 + square + later)
        weights, weighted, later = weights + weight, weighted + weight * load(returns, t), square
        local = (local * (1 - _PILOT_RATE) + floor) + _least(square * _PILOT_RATE, local * (_PILOT_CAP * _PILOT_RATE))
        product = _times(product, local)
    mean = weighted / weights
    largest = second = rest = fill(returns, 0.0)
    for t in range(_OPENING):  # all but the two largest count, so an outlier here does not set h
        size = absolute(load(returns, t) - mean)
        smaller, largest = _least(size, largest), if_less(size, largest, largest, size)
        rest, second = rest + _least(smaller, second), if_less(smaller, second, second, smaller)
    store(out, 0, mean)
    store(out, 1, rest * rest * (1.6 / (_OPENING - 2) ** 2) + local * 0.01)
    store(out, 2, product[0])
    store(out, 3, product[1])


@inner
def score(squares: np.ndarray, n: int, point: np.ndarray, out: np.ndarray) -> None:
    """The likelihood and its derivatives at ``point`` = (w, α, 1 − b, the first h).

    Rows of ``out``: Πh and Π(1 + z²/ν) as two rows each, then Σ e·d, then the upper triangle of Σ d dᵀ. Here
    d = ∂log h/∂(w, α, 1 − b), and e = (ν + 1)z²/(ν + z²) − 1 is twice the score in log h.
    """
    w, alpha, rate, h = load(point, 0), load(point, 1), load(point, 2), load(point, 3)
    keep, omega, a = 1.0 - rate, rate * w, rate * alpha
    keep_capped = keep + a * CAP
    dw = da = dr = gw = ga = gr = ww = wa = wr = aa = ar = rr = fill(squares, 0.0)
    scales = tails = fill(squares, 1.0), fill(squares, 0.0)
    for t in range(n):
        square, inverse = load(squares, t), 1.0 / h
        ratio = square * inverse * (1 / DEGREES) + 1.0
        e = DEGREES - (DEGREES + 1) / ratio
        scales, tails = _times(scales, h), _times(tails, ratio)
        x, y, z = dw * inverse, da * inverse, dr * inverse
        gw, ga, gr = gw + e * x, ga + e * y, gr + e * z
        ww, wa, wr, aa, ar, rr = ww + x * x, wa + x * y, wr + x * z, aa + y * y, ar + y * z, rr + z * z
        used, carry = _least(square, h * CAP), if_less(square, h * CAP, keep, keep_capped)
        dw, da, dr = carry * dw + rate, carry * da + rate * used, carry * dr + (alpha * used + w - h)
        h = _least(keep * h + (a * square + omega), keep_capped * h + omega)
    for row, value in enumerate((scales[0], scales[1], tails[0], tails[1], gw, ga, gr, ww, wa, wr, aa, ar, rr)):
        store(out, row, value)


@inner
def residual_sums(squares: np.ndarray, n: int, point: np.ndarray, out: np.ndarray) -> None:
    """Rows of ``out``: Σ1/h, Σ√|z|, Σ|z|, Σz², Σu², Σ u·(recent u), Σ(slow average of u)².

    z² is capped, and u = z²/(ν + z²) − 1/(ν + 1) is a bounded residual with mean near zero.
    """
    w, alpha, rate, h = load(point, 0), load(point, 1), load(point, 2), load(point, 3)
    keep, omega, a = 1.0 - rate, rate * w, rate * alpha
    inverses = roots = sizes = powers = spread = short = slow = recent = distant = fill(squares, 0.0)
    for t in range(n):
        square, inverse = load(squares, t), 1.0 / h
        power = _least(square * inverse, CAP)
        size, u = sqrt(power), power / (power + DEGREES) - 1 / (DEGREES + 1)
        inverses += inverse
        roots, sizes, powers = roots + sqrt(size), sizes + size, powers + power
        spread, short = spread + u * u, short + u * recent
        recent, distant = recent * 0.5 + u, distant * (1 - _SLOW_RATE) + u
        slow += distant * distant * (2 * _SLOW_RATE)
        h = _least(keep * h + (a * square + omega), (keep + a * CAP) * h + omega)
    for row, value in enumerate((inverses, roots, sizes, powers, spread, short, slow)):
        store(out, row, value)
