"""The general entries: many plain features of any sample, from which a cube with ranges learns its statistic.

Each column gives the shape of its distribution. Where the rows' order matters it also gives its autoregression, and how
the residuals' level and size follow their own moving averages. Each pair of columns gives its dependence, and each
combination of discrete values its share and the place of the other columns within it.

Cubes depend on these very formulas, so they never change: a changed set takes a new name.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridii.numerics.jit import jit
from gridii.numerics.lanes import NARROW, WIDTH, exponent_sum, fill, load, plus, renormalised, store_all
from gridii.numerics.linear import dot, total

Block = tuple[str, Sequence[str], np.ndarray]  # what the entries describe, their names, and their values

_SHARES = np.array([0, 0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.6, 0.75, 0.85, 0.93, 0.97, 0.99, 1])
_PLACES = ("the lowest", *(f"{share:.0%}" for share in (_SHARES[1:] + _SHARES[:-1]) / 2), "the highest")
_SHAPE = (
    *("log spread", "middle", "mean", "lowest", "highest", "log standard deviation", "skewness", "log kurtosis"),
    *("share at the lowest", "share above 0", "least size", "mean log size"),
    *(f"gap from {low} to {high}" for low, high in itertools.pairwise(_PLACES)),
)

_LAGS, _ROBUST_LAGS = 10, 4
_RATES = 0.4 ** np.arange(6)  # the weight of the latest value in each moving average
_FOLLOWING = (
    *("level after level", "wander of the level", "size after size", "wander of the size", "size after level"),
    *("level after size", "log variance", "tail", "surprise", "spread of the surprise", "surprise after variance"),
    *("surprise after signed variance", "weighted mean", "weighted slope", "level after calm", "size after calm"),
)
_SERIES = (
    *(f"partial autocorrelation {lag}" for lag in range(1, _LAGS + 1)),
    *(f"robust partial autocorrelation {lag}" for lag in range(1, _ROBUST_LAGS + 1)),
    *("log variance of the residuals", "log variance of the changes", "autocorrelation of the changes"),
    *("mean log size of the residuals", "mean size of the residuals", "sign of the residuals", "skew of the residuals"),
    *(
        f"{own} by the {power} of the last value"
        for own in ("residual", "size")
        for power in ("sign", "square", "cube")
    ),
    *(f"{own} by {power} time" for own in ("level", "size") for power in ("linear", "quadratic", "cubic")),
    *(f"{name}, memory {1 / rate:.0f}" for name in _FOLLOWING for rate in _RATES),
)

_MOST_CELLS = 16  # combinations of the discrete columns' values. With more, each column's own are taken
_RANKS = ("rank", "outer rank", "cubed rank", "low rank", "value", "squared value")
_PAIR = ("correlation", "partial correlation", *(f"{a} by {b}" for a in _RANKS[:2] for b in _RANKS[:2]))
_TIMED = ("residual", "size")
_PAST = ("residual", "size", "last value", "last residual", "last size")
_LAGGED = tuple(f"{own} by the other's {past}" for own in _TIMED for past in _PAST)
_SUMS = len(_FOLLOWING) + 1  # the last is the weight of the calm rows
_STRETCH = 256  # rows that float32 sums
# The sums that are divided by others, those others, their roots, and the sums whose logarithms are entries.
_RATIOS, _LOGGED = ((0, 1, 2), (4, 1, 2), (5, 3, 2), (2, 3, 1), (14, 16, 1), (15, 16, 1)), (1, 3, 15)


@jit
def _shape(rising: np.ndarray) -> np.ndarray:
    """The ``_SHAPE`` of sorted values. A place is the mean between two ``_SHARES``, which ties do not upset."""
    n = len(rising)
    sums = np.zeros(n + 1)
    for t in range(n):
        sums[t + 1] = sums[t] + (rising[t] - rising[n // 2])
    places = np.empty(len(_SHARES) + 1)
    places[0], places[-1] = rising[0], rising[-1]
    before = 0.0
    for k in range(1, len(_SHARES)):
        whole = min(int(_SHARES[k] * n), n - 1)
        total = sums[whole] + (_SHARES[k] * n - whole) * (rising[whole] - rising[n // 2])
        places[k] = rising[n // 2] + (total - before) / (n * (_SHARES[k] - _SHARES[k - 1]))
        before = total
    middle, mean = places[len(places) // 2], rising[n // 2] + sums[n] / n
    spread = squares = cubes = fourths = lowest = positive = 0.0
    least, share = np.inf, 1 / n
    for value in rising:
        spread += abs(value - middle) * share
        gap = value - mean
        squares += gap * gap * share
        cubes += gap * gap * gap * share
        fourths += gap * gap * gap * gap * share
        lowest += (value == rising[0]) * share
        positive += (value > 0) * share
        least = min(least, abs(value))
    logs, product = 0.0, 1.0
    for t in range(n):
        product *= abs(rising[t]) * (1 / spread) + 0.01
        if t % 32 == 31 or t == n - 1:
            logs, product = logs + math.log(product), 1.0
    found = np.empty(12 + len(_SHARES))
    found[0], found[1], found[2], found[3], found[4] = math.log(spread), middle, mean, rising[0], rising[-1]
    found[5], found[6], found[7] = math.log(squares) / 2, cubes / squares**1.5, math.log(fourths / squares**2)
    found[8] = max(lowest - 3.5 / n, 0.0)  # rounding alone may tie a few
    found[9], found[10], found[11] = positive, least, logs / n + found[0]
    for k in range(len(_SHARES)):
        found[12 + k] = math.log((places[k + 1] - places[k]) / spread + 0.01)
    return found


@jit
def _autoregression(z: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, float]:
    """Put the partial autocorrelations of a standardised series in ``found``, and give its residuals.

    They are standardised, and come with the log of the variance that they had.

    Durbin and Levinson's recursion goes up to a quarter of the length. The first rows take the orders that they allow.
    """
    n = len(z)
    order = min(len(found), n // 4)
    gamma = np.zeros(order + 1)
    for lag in range(order + 1):
        gamma[lag] = dot(z[lag:], z[: n - lag]) / n
    weights, earlier = np.zeros(order), np.zeros(order)
    residuals, variance = z.copy(), 1.0
    for lag in range(1, order + 1):
        rho = gamma[lag]
        for k in range(lag - 1):
            earlier[k] = weights[k]
            rho -= weights[k] * gamma[lag - 1 - k]
        rho /= variance
        for k in range(lag - 1):
            weights[k] -= rho * earlier[lag - 2 - k]
        weights[lag - 1] = rho
        variance *= 1 - rho * rho
        found[lag - 1] = math.atanh(rho)
        rows = residuals[lag : n if lag == order else lag + 1]
        for k in range(lag):
            past = z[lag - 1 - k :]
            for t in range(len(rows)):
                rows[t] -= weights[k] * past[t]
    residuals[0] *= math.sqrt(variance)
    variance = dot(residuals, residuals) / n
    for t in range(n):
        residuals[t] *= 1 / math.sqrt(variance)
    return residuals, math.log(variance)


@jit
def _following(z: np.ndarray, e: np.ndarray, sizes: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """The ``_FOLLOWING`` (entry, rate), from the residuals e and their centred log sizes. Each rate has a lane.

    At each rate, the moving average of e² gives a variance h, and u = e²/h. The surprise is u/(1 + u/5) − 0.7, which is
    about the score of log h under Student's law.
    """
    for k in range(len(_RATES)):
        lanes[0, k] = _RATES[k]
    found, rates, zero = np.zeros((_SUMS, len(_RATES))), load(lanes, 0), fill(lanes, 0.0)
    level, size, signed, variance = zero, zero, zero, zero + 1.0
    for start in range(0, len(e), _STRETCH):
        of_level = of_variance = zero, zero, zero, zero, zero, zero
        of_calm, logs, tails = (zero, zero, zero), (zero + 1.0, zero), (zero + 1.0, zero)
        stop = min(start + _STRETCH, len(e))
        for t in range(start, stop):
            x, a, last = e[t], sizes[t], z[t - 1] if t else 0.0
            bounded, h = min(max(x, -3.0), 3.0), 0.1 + 0.9 * variance
            precision, weight = 1.0 / h, 1.0 / (h + x * x * 0.2)
            surprise, pull, calm = weight * (x * x) - 0.7, weight * x, precision * precision
            pressure = surprise * precision
            products = level * bounded, level * level, size * a, size * size, level * a, size * bounded
            of_level = plus(of_level, products)
            scores = surprise, surprise * surprise, pressure, pressure * signed, pull, pull * last
            of_variance = plus(of_variance, scores)
            of_calm = plus(of_calm, (calm * pull, calm * pull * x, calm * precision))
            logs = renormalised(logs[0] * h, logs[1])
            tails = renormalised(tails[0] * (1.0 + precision * (x * x * 0.2)), tails[1])
            level += rates * (bounded - level)
            size += rates * (a - size)
            variance += rates * (x * x - variance)
            signed += rates * (x * abs(x) - signed)
        powers = exponent_sum(logs[1], stop - start), exponent_sum(tails[1], stop - start)
        store_all(lanes, 1, of_level + powers + of_variance + of_calm + (logs[0], tails[0]))
        for k in range(len(_RATES)):
            for row in range(_SUMS):
                own = np.float64(lanes[1 + row, k])
                found[row, k] += own * math.log(2) + math.log(lanes[_SUMS - 5 + row, k]) if 6 <= row < 8 else own
    found /= len(e)
    for k in range(len(_RATES)):
        for row, divisor, root in _RATIOS:
            found[row, k] /= math.sqrt(found[divisor, k]) if root == 2 else found[divisor, k]
        for row in _LOGGED:
            found[row, k] = math.log(found[row, k])
    return found[:-1]


@jit
def _moments(z: np.ndarray, e: np.ndarray, sizes: np.ndarray, found: np.ndarray) -> None:
    """Put the entries of the ``_SERIES`` from the changes' variance up to the ``_FOLLOWING`` in ``found``."""
    n = len(z)
    found[2] = total(sizes) / n
    for t in range(n):
        sizes[t] -= found[2]
    sums = np.zeros(18)
    for t in range(1, n):
        x, change, last = e[t], z[t] - z[t - 1], z[t - 1] / (1 + abs(z[t - 1]) / 4)
        sums[0] += change * change
        sums[1] += change * (z[t - 1] - z[max(t - 2, 0)])
        sums[3] += abs(x)
        sums[4] += min(max(3 * x, -1.0), 1.0)
        sums[5] += x * min(abs(x), 3.0)
        time = (2 * t + 1) * (1 / n) - 1
        by_last = min(max(3 * last, -1.0), 1.0), last * last, last * last * last
        by_time = time, time * time - 1 / 3, time * (time * time - 0.6)
        for k in range(3):
            sums[6 + k] += x * by_last[k]
            sums[9 + k] += sizes[t] * by_last[k]
            sums[12 + k] += z[t] * by_time[k]
            sums[15 + k] += sizes[t] * by_time[k]
    found[0], found[1] = math.log(sums[0] / n), sums[1] / sums[0]
    for k in range(3, len(found)):
        found[k] = sums[k] / n


@jit
def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - total(values) / len(values)
    centred *= 1 / math.sqrt(dot(centred, centred) / len(values))
    return centred


def _series(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``_SERIES`` of a standardised column, with its residuals and their centred log sizes."""
    found = np.zeros(len(_SERIES))
    lags = _LAGS + _ROBUST_LAGS
    residuals, found[lags] = _autoregression(z, found[:_LAGS])
    _autoregression(_standardised(np.tanh(1.5 * z, dtype=np.float32).astype(float)), found[_LAGS:lags])
    sizes = np.log(residuals * residuals + 0.02, dtype=np.float32).astype(float)
    later = len(_FOLLOWING) * len(_RATES)
    _moments(z, residuals, sizes, found[lags + 1 : -later])
    found[-later:] = _following(z, residuals, sizes, np.zeros((_SUMS + 3, WIDTH), np.float32)[:, :NARROW]).ravel()
    return found, residuals, sizes


@jit
def _rank_terms(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The ``_RANKS`` (term, row) of a column that this ``order`` sorts. Tied values share their mean rank."""
    n, start = len(values), 0
    terms, mean, deviation = np.empty((len(_RANKS), n)), values.mean(), values.std()
    for stop in range(1, n + 1):
        if stop == n or values[order[stop]] != values[order[start]]:
            rank, z = (start + stop) / n - 1, (values[order[start]] - mean) / deviation
            own = rank, rank * rank - 1 / 3, rank * (rank * rank - 0.6), math.log((rank + 1) / 2) + 1, z, z * z - 1
            for place in range(start, stop):
                for k in range(len(_RANKS)):
                    terms[k, order[place]] = own[k]
            start = stop
    return terms


class General:
    """The general entries of samples (row, column).

    ``codes`` has the values of each discrete column, and None for any other. ``are_sizes`` marks the columns that are
    never negative, whose dynamics are taken on a scale that turns logarithmic.
    """

    def __init__(self, names: Sequence[str], codes: Sequence, are_sizes: Sequence[bool], is_ordered: bool) -> None:
        self._names, self._are_sizes, self._is_ordered = names, are_sizes, is_ordered
        self._continuous = [k for k, own in enumerate(codes) if not own]
        self._codes = {k: np.array(own) for k, own in enumerate(codes) if own}
        are_few = math.prod(map(len, self._codes.values())) <= _MOST_CELLS
        self._borders = {k: (own[1:] + own[:-1]) / 2 for k, own in self._codes.items()}
        crossings = [list(self._codes)] if are_few and self._codes else [[k] for k in self._codes]
        self._crossings = [(columns, self._cell_names(columns)) for columns in crossings]

    def _cell_names(self, columns: list[int]) -> list[str]:
        cells = (zip(columns, cell, strict=True) for cell in itertools.product(*map(self._codes.__getitem__, columns)))
        return [", ".join(f"{self._names[k]} = {code:g}" for k, code in cell) for cell in cells]

    def _cells(self, table: np.ndarray, ranks: dict[int, np.ndarray]) -> Iterator[Block]:
        for columns, names in self._crossings:
            cells: Any = 0
            for k in columns:
                cells = cells * len(self._codes[k]) + self._borders[k].searchsorted(table[:, k])
            is_in = (cells == np.arange(len(names))[:, None]).astype(float)
            counts = is_in.sum(axis=1) + 0.5
            yield "log odds of ", names, np.log(counts / (len(table) + 1 - counts))
            for k, terms in ranks.items():
                for term, means in zip(_RANKS, terms @ is_in.T / counts, strict=True):
                    yield f"{term} of {self._names[k]} at ", names, means

    def _pairs(self, ranks: dict[int, np.ndarray]) -> Iterator[Block]:
        z = np.array([terms[_RANKS.index("value")] for terms in ranks.values()])
        correlations = z @ z.T / z.shape[1]
        precision = np.linalg.inv(correlations + 1e-4 * np.eye(len(z)))
        partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
        for (i, a), (j, b) in itertools.combinations(enumerate(ranks), 2):
            linear = np.arctanh(0.9999 * np.array([correlations[i, j], partial[i, j]]))
            by_ranks = ranks[a][:2] @ ranks[b][:2].T / z.shape[1]
            yield f"{self._names[a]} and {self._names[b]}: ", _PAIR, np.concatenate([linear, by_ranks.ravel()])

    def blocks(self, sample: np.ndarray) -> Iterator[Block]:
        table = np.asarray(sample, float).reshape(len(sample), -1)
        prefixes = [f"{name}: " * (len(self._names) > 1) for name in self._names]
        for k in self._continuous:
            yield prefixes[k], _SHAPE, _shape(np.sort(table[:, k]))
        ranked = self._continuous if len(self._names) > 1 else []
        ranks = {k: _rank_terms(table.T[k].copy(), table[:, k].argsort()) for k in ranked}
        yield from self._cells(table, ranks)
        if len(ranks) > 1:
            yield from self._pairs(ranks)
        now, past = {}, {}
        for k, column in enumerate(table.T if self._is_ordered else ()):
            z = _standardised(np.arcsinh(column * (2 / column.mean())) if self._are_sizes[k] else column.copy())
            found, *now[k] = _series(z)
            yield prefixes[k], _SERIES, found
            past[k] = z
        for a, b in itertools.permutations(now, 2):
            own = np.array(now[a])[:, 1:]
            others = [row[1:] for row in now[b]] + [row[:-1] for row in (past[b], *now[b])]
            yield f"{self._names[a]} and {self._names[b]}: ", _LAGGED, (own @ np.transpose(others)).ravel() / len(table)

    def labels(self, sample: np.ndarray) -> list[str]:
        return [prefix + name for prefix, names, _ in self.blocks(sample) for name in names]

    def __call__(self, sample: np.ndarray) -> np.ndarray:
        return np.concatenate([values for _, _, values in self.blocks(sample)])
