"""Autocovariances of squared returns across lanes, by short Fourier transforms.

A direct sum at 71 lags takes 71 multiply-adds a return. Here the series w is cut into blocks of 16, and block b is
read as the polynomial X_b(z) = Σ_j w[16b + j] z^j. On the unit circle

    P_l(z) = Σ_b X_b(z) · conj X_(b−l)(z) = Σ_d c(l, d) z^d,   |d| < 16,

where c(l, d) is the part of the sum at lag 16l + d whose factors lie l blocks apart. The 16 roots of z¹⁶ = i and
their conjugates determine c, so the 71 lags cost 24 multiply-adds a return, plus the transform.
"""

import numpy as np

from gridii.numerics.jit import inner, jit
from gridii.numerics.lanes import empty_lanes, fill, load, store

_SIZE = 16
_BATCH = 64  # blocks transformed at a time; their spectra stay in the second-level cache
_TILE = 3  # block lags whose sums are held in registers
_UNIT, _TOTAL, _HALVES = range(3)  # rows of the state: the unit of the squares, Σw, then one half-transformed block

# Two radix-4 passes: z¹⁶ − i splits into z⁴ − c for the four c with c⁴ = i, and each of those into four roots.
_BASES = np.exp(1j * np.pi * np.r_[1 / 8, (1 + 4 * np.arange(4)) / 32])
_TWIDDLES = (_BASES[:, None] ** np.arange(1, 4)).view(float).astype(np.float32)
_ROOTS = np.outer(_BASES[1:], 1j ** np.arange(4)).ravel()
_INVERSE = (_ROOTS ** np.arange(-_SIZE, _SIZE)[:, None] / _SIZE).view(float).astype(np.float32)  # row d + 16


@inner
def _butterfly(a: tuple, b: tuple, c: tuple, d: tuple, out: np.ndarray, row: int, step: int) -> None:
    """Store a + b·i^k + c·i^2k + d·i^3k for k = 0..3. Each number is a pair (real, imaginary)."""
    pr, pi, mr, mi = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    sr, si, dr, di = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    store(out, row, pr + sr)
    store(out, row + 1, pi + si)
    store(out, row + step, mr - di)
    store(out, row + step + 1, mi + dr)
    store(out, row + 2 * step, pr - sr)
    store(out, row + 2 * step + 1, pi - si)
    store(out, row + 3 * step, mr + di)
    store(out, row + 3 * step + 1, mi - dr)


@inner
def _turned(halves: np.ndarray, k: int, power: int) -> tuple:
    re, im = load(halves, 8 * k + 2 * power), load(halves, 8 * k + 2 * power + 1)
    cos, sin = _TWIDDLES[k + 1, 2 * power - 2], _TWIDDLES[k + 1, 2 * power - 1]
    return re * cos - im * sin, re * sin + im * cos


@inner
def _centred(returns: np.ndarray, t: int, inverse: object) -> object:
    return load(returns, t) * load(returns, t) * inverse - 1.0


@inner
def _add_products(spectra: np.ndarray, first: int, last: int, lag: int, sums: np.ndarray, row: int) -> None:
    r0 = i0 = r1 = i1 = r2 = i2 = fill(spectra, 0.0)
    for t in range(first, last, 2):
        re, im, at = load(spectra, t), load(spectra, t + 1), t - 2 * lag
        r0 = r0 + re * load(spectra, at) + im * load(spectra, at + 1)
        i0 = i0 + im * load(spectra, at) - re * load(spectra, at + 1)
        r1 = r1 + re * load(spectra, at - 2) + im * load(spectra, at - 1)
        i1 = i1 + im * load(spectra, at - 2) - re * load(spectra, at - 1)
        r2 = r2 + re * load(spectra, at - 4) + im * load(spectra, at - 3)
        i2 = i2 + im * load(spectra, at - 4) - re * load(spectra, at - 3)
    for k, (real, imaginary) in enumerate(((r0, i0), (r1, i1), (r2, i2))):
        at = row + 2 * _SIZE * k
        store(sums, at, load(sums, at) + real)
        store(sums, at + 1, load(sums, at + 1) + imaginary)


@inner
def _add_blocks(
    returns: np.ndarray, first: int, last: int, state: np.ndarray, spectra: np.ndarray, sums: np.ndarray
) -> None:
    """Add blocks ``first`` to ``last`` to P_l, kept in ``sums`` as (l, root, real or imaginary).

    ``spectra`` is (root, block, real or imaginary), with the previous batch's last blocks in front.
    """
    lags, stride = len(sums) // (2 * _SIZE), len(spectra) // _SIZE
    inverse, halves, turn = 1.0 / load(state, _UNIT), state[_HALVES:], _TWIDDLES[0]
    for start in range(first, last, _BATCH):
        blocks, total = min(_BATCH, last - start), fill(returns, 0.0)
        for block in range(blocks):
            for j in range(4):
                t = (start + block) * _SIZE + j
                a, b = _centred(returns, t, inverse), _centred(returns, t + 4, inverse)
                c, d = _centred(returns, t + 8, inverse), _centred(returns, t + 12, inverse)
                total += (a + b) + (c + d)
                second, third = (b * turn[0], b * turn[1]), (c * turn[2], c * turn[3])
                _butterfly((a, fill(returns, -0.0)), second, third, (d * turn[4], d * turn[5]), halves, 2 * j, 8)
            for k in range(4):
                plain, row = (load(halves, 8 * k), load(halves, 8 * k + 1)), 4 * k * stride + 2 * (lags + block)
                turned = _turned(halves, k, 1), _turned(halves, k, 2), _turned(halves, k, 3)
                _butterfly(plain, turned[0], turned[1], turned[2], spectra, row, stride)
        store(state, _TOTAL, load(state, _TOTAL) + total)
        for root in range(_SIZE):
            row = root * stride
            for lag in range(0, lags, _TILE):
                _add_products(spectra, row + 2 * lags, row + 2 * (lags + blocks), lag, sums, 2 * (_SIZE * lag + root))
            for t in range(row, row + 2 * lags):
                store(spectra, t, load(spectra, t + 2 * blocks))


@inner
def _finish(returns: np.ndarray, n: int, state: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    """Write the autocovariances of the first n squares, about their own mean, and then that mean."""
    unit, total, whole = load(state, _UNIT), load(state, _TOTAL), n - n % _SIZE
    inverse = 1.0 / unit
    for t in range(whole, n):
        total += _centred(returns, t, inverse)
    excess, edges = total / n, fill(returns, 0.0)
    for h in range(len(out) - 1):
        near = far = rest = fill(returns, 0.0)
        row, d = 2 * _SIZE * (h // _SIZE), h % _SIZE
        for k in range(2 * _SIZE):
            near += load(sums, row + k) * _INVERSE[d + _SIZE, k]
            far += load(sums, row + 2 * _SIZE + k) * _INVERSE[d, k]
        for t in range(max(whole, h), n):
            rest += _centred(returns, t, inverse) * _centred(returns, t - h, inverse)
        store(out, h, (near + far + rest + excess * (edges - (n + h) * excess)) / n * unit * unit)
        edges += _centred(returns, h, inverse) + _centred(returns, n - 1 - h, inverse)
    store(out, len(out) - 1, unit * (1.0 + excess))


@jit
def lane_autocovariances(returns: np.ndarray, lengths: np.ndarray, order: int) -> np.ndarray:
    """(length, order + 2, WIDTH): the autocovariances of the squares at lags 0 to ``order``, then their mean.

    The sums are of w = G²/unit − 1, where the unit is the shortest sample's mean square. That keeps float32 accurate.
    """
    lags = -(-(order // _SIZE + 2) // _TILE) * _TILE
    state, sums = empty_lanes(_HALVES + 2 * _SIZE), empty_lanes(2 * _SIZE * lags)
    spectra, out = empty_lanes(2 * _SIZE * (lags + _BATCH)), empty_lanes(len(lengths) * (order + 2))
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
        _add_blocks(returns, lengths[i - 1] // _SIZE if i else 0, n // _SIZE, state, spectra, sums)
        _finish(returns, n, state, sums, out[i * (order + 2) : (i + 1) * (order + 2)])
    return out.reshape(len(lengths), order + 2, out.shape[1])
