"""The law of a few entries at any point, fitted to one path at each of many points.

The law is Student's. Its mean and the logs of its scales are sums of products of Legendre polynomials, of which only
those that the paths support are kept. Its correlations are a modified Cholesky factor: each
standardised entry is regressed on those before it, with ``links`` that are such sums too.

Points are (axis, count), with each coordinate from −1 to 1.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from gridii.numerics.jit import jit

MOST_DEGREE = 10  # along one axis
_MOST_TERMS = 700
_LINKS = 300  # the terms of the links, times the entries
_ODDS = 12, 30, 70, 150  # the numbers of terms that are tried
_PATHS_PER_TERM = 15
_SUPPORTED = 10.0  # the square of the t ratio that a term needs
_DEPENDENT = 1e-4  # the share of a term's square below which the others stand for it
_LEAST_SQUARE = 1e-12
_MOST_STEPS = 60  # of a logistic regression
_ROBUST = 8.0  # the degrees of freedom by whose law an outlier's weight falls
_DEGREES = 4.0, 6.0, 9.0, 14.0, 25.0, 50.0, 200.0
_BORDER = 0.002  # the share of an outcome's paths that may lie beyond the border of its region


@jit
def legendre(points: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The products (term, point) of Legendre polynomials with these ``powers`` (term, axis)."""
    axes, count = points.shape
    for power in powers.flat:
        if axes != powers.shape[1] or not 0 <= power <= MOST_DEGREE:
            raise ValueError("the powers do not fit the points")  # or the kernel would read past its arrays
    table = np.ones((axes, MOST_DEGREE + 1, count), np.float32)
    for axis in range(axes):
        for k in range(1, MOST_DEGREE + 1):
            rise, fall = np.float32(2 - 1 / k), np.float32(1 - 1 / k)
            own, last, before = table[axis, k], table[axis, k - 1], table[axis, max(k - 2, 0)]
            for point in range(count):
                own[point] = rise * np.float32(points[axis, point]) * last[point] - fall * before[point]
    terms = np.ones((len(powers), count), np.float32)
    for term in range(len(powers)):
        for axis in range(axes):
            if powers[term, axis]:
                own, factor = terms[term], table[axis, int(powers[term, axis])]
                for point in range(count):
                    own[point] *= factor[point]
    return terms


def _within(axes: int, cost: int) -> Iterator[tuple[int, ...]]:
    """All powers k for which Π(1 + k) is at most ``cost``."""
    if not axes:
        yield ()
    for k in range(min(cost, MOST_DEGREE + 1) if axes else 0):
        yield from ((k, *rest) for rest in _within(axes - 1, cost // (k + 1)))


def candidates(points: np.ndarray, most: int = _MOST_TERMS) -> np.ndarray:
    """The powers (term, axis) that so many points allow: high along one axis, and low where several interact."""
    most = min(most, points.shape[1] // _PATHS_PER_TERM)
    found = list(_within(len(points), 2))
    for cost in range(3, 100):
        if len(more := list(itertools.islice(_within(len(points), cost), most + 1))) > most:
            break
        found = more
    return np.array(found, "f4")


def _among(powers: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    return powers[(powers[:, None] == allowed).all(axis=2).any(axis=1)]


def sparse_fit(terms: np.ndarray, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Regress values (entry, path) on the terms that some entry supports, by forward selection: (entry, term)."""
    roots = np.sqrt(weights).astype("f4")
    terms, values = terms * roots, values * roots
    gram, cross = (terms @ terms.T).astype(float), (values.astype("f4") @ terms.T).astype(float)
    # What the chosen terms leave: of each term's square, of its products with the values, and of the values' squares.
    left, crossed, squares = gram.diagonal().copy(), cross.copy(), np.vecdot(values, values)
    factor = np.empty_like(gram)  # Cholesky's, with a row for each chosen term
    chosen: list[int] = []
    best, support = 0, np.inf
    while support > _SUPPORTED:
        earlier = factor[: len(chosen)]
        factor[len(chosen)] = row = (gram[best] - earlier[:, best] @ earlier) / math.sqrt(left[best])
        chosen.append(best)
        explained = crossed[:, best] / math.sqrt(left[best])
        squares = np.maximum(squares - explained**2, 1e-7 * squares)
        crossed -= np.outer(explained, row)
        left -= row**2
        gains = (crossed**2 / (squares[:, None] + 1e-300)).max(axis=0) * terms.shape[1]
        gains /= np.where(left > _DEPENDENT * gram.diagonal(), left, np.inf)
        support = gains[best := int(gains.argmax())]
    found = np.zeros(cross.shape, "f4")
    found[:, chosen] = np.linalg.solve(gram[np.ix_(chosen, chosen)], cross[:, chosen].T).T
    return found


def fit_log_scales(terms: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The coefficients (entry, term) of the log scales: a regression of logarithms, and then Fisher's scoring."""
    squares = residuals**2 + _LEAST_SQUARE
    found = sparse_fit(terms, np.log(squares + 0.02 * np.median(squares, axis=1, keepdims=True)) / 2 + 0.5)
    for _ in range(2):
        ratios = squares * np.exp(-2 * (log_scales := (found @ terms).astype(float).clip(-20, 20)))
        found = sparse_fit(terms, log_scales + ((_ROBUST + 1) * ratios / (_ROBUST + ratios) - 1) / 1.5)
    return found


def fit_moments(terms: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients (entry, term) of the means and the log scales. Precise paths count more, and outliers less."""
    centre = values.mean(axis=1, keepdims=True)
    means = sparse_fit(terms, values - centre)
    log_scales = (fit_log_scales(terms, residuals := values - centre - means @ terms) @ terms).clip(-20, 20)
    distances = np.sum(residuals**2 * np.exp(-2 * log_scales), axis=0)
    weights = np.exp(-2 * (log_scales - log_scales.mean()).mean(axis=0).clip(-2, 2)) / (_ROBUST + distances)
    means += sparse_fit(terms, residuals, weights)
    means[:, :1] += centre
    return means, fit_log_scales(terms, values - means @ terms)


class Polynomials(NamedTuple):
    """Some functions of a point."""

    powers: np.ndarray  # (term, axis)
    coefficients: np.ndarray  # (function, term)

    @classmethod
    def of(cls, powers: np.ndarray, *coefficients: np.ndarray) -> "Polynomials":
        """Without the terms that no function has, but for the constant."""
        stacked = np.vstack(coefficients).astype("f4")
        kept = stacked.any(axis=0) | ~powers.any(axis=1)
        return cls(powers[kept], np.ascontiguousarray(stacked[:, kept]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return (self.coefficients @ legendre(np.ascontiguousarray(points), self.powers)).astype(float)


class Emulator(NamedTuple):
    """Student's law with ``degrees`` of freedom. An entry has a mean, a scale, and a scale given the earlier ones."""

    moments: Polynomials  # those means, and the logs of both scales
    links: Polynomials  # for each entry and each other, of which only the earlier ones count
    degrees: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, values: np.ndarray, powers: np.ndarray) -> "Emulator":
        """Fit it to the values (entry, path) at the points."""
        terms = legendre(points, powers)
        means, log_scales = fit_moments(terms, values)
        standard = ((values - means @ terms) * np.exp(-log_scales @ terms)).astype("f4")
        link_powers = _among(candidates(points, _LINKS // len(values)), powers)
        link_terms = legendre(points, link_powers)
        links = np.zeros((len(values), len(values), len(link_terms)), "f4")
        left = standard.astype(float)
        for e in range(1, len(values)):
            weights = 1 / (_ROBUST + np.sum(standard[:e] ** 2, axis=0))  # the entry's own size would bias its links
            plain = np.linalg.lstsq(standard[:e].T * weights[:, None] ** 0.5, standard[e] * weights**0.5)[0]
            left[e] -= plain @ standard[:e]
            products = (link_terms[:, None] * standard[:e]).reshape(-1, points.shape[1])
            found = sparse_fit(products, left[e : e + 1], weights)[0]
            left[e] -= found @ products
            links[e, :e] = found.reshape(len(link_terms), e).T
            links[e, :e, 0] += plain
        log_left = fit_log_scales(terms, left)
        degrees, log_scale = _student(np.sum(left**2 * np.exp(-2 * log_left @ terms), axis=0), len(values))
        log_left[:, 0] += log_scale
        moments = Polynomials.of(powers, means, log_scales, log_left)
        return cls(moments, Polynomials.of(link_powers, links.reshape(-1, len(link_terms))), np.array(degrees, "f4"))

    def widen(self, factors: np.ndarray) -> None:
        """Multiply each entry's scale by its factor."""
        self.moments.coefficients[len(factors) : 2 * len(factors), 0] += np.log(factors)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means (point, entry), and the lower triangles W (point, entry, entry) that whiten the entries."""
        moments = self.moments(points).T
        count = moments.shape[1] // 3
        inverse_scales = np.exp(-moments[:, count:].clip(-40, 40))
        factors = np.eye(count) - self.links(points).T.reshape(-1, count, count)
        factors *= inverse_scales[:, count:, None]
        factors *= inverse_scales[:, None, :count]
        return moments[:, :count], factors


def _student(distances: np.ndarray, count: int) -> tuple[float, float]:
    """The degrees of freedom and the log scale under which these squared lengths of whitened entries are likeliest."""
    fits = []
    for degrees in _DEGREES:
        variance = 1.0
        for _ in range(20):
            variance = np.mean(distances * (degrees + count) / (degrees + distances / variance)) / count
        height = math.lgamma((degrees + count) / 2) - math.lgamma(degrees / 2)
        height -= count / 2 * math.log(degrees * variance)
        height -= (degrees + count) / 2 * np.log1p(distances / (degrees * variance)).mean()
        fits.append((height, degrees, variance))
    _, degrees, variance = max(fits)
    return degrees, math.log(variance) / 2


def _logistic(points: np.ndarray, happened: np.ndarray, most: int) -> tuple[float, Polynomials]:
    """A logistic regression on at most so many terms, with half its AIC. Its ridge is slight, so a border is steep."""
    terms = legendre(points, powers := candidates(points, most)).astype(float)
    found = np.zeros(len(terms))
    ridge = 1e-6 * np.prod(1 + powers, axis=1) ** 2

    def loss(own: np.ndarray) -> float:
        return ridge @ own**2 / 2 - scipy.special.log_expit(np.where(happened, 1, -1) * (own @ terms)).sum()

    for _ in range(_MOST_STEPS):
        chances, before = scipy.special.expit(found @ terms), loss(found)
        weighted = terms * np.sqrt(chances * (1 - chances))
        step = np.linalg.solve(weighted @ weighted.T + np.diag(ridge), terms @ (happened - chances) - ridge * found)
        while loss(found + step) > before + 1e-6:  # Newton's step may overshoot at a sharp border
            step /= 2
        if before - loss(found := found + step) < 1e-3:
            break
    return loss(found) + len(terms), Polynomials.of(powers, found[None])


def fit_log_odds(points: np.ndarray, happened: np.ndarray) -> Polynomials:
    """The log odds of an outcome at any point, with as few terms as Akaike's criterion allows."""
    fits = (_logistic(points, happened, most) for most in ((1,) if happened.all() else _ODDS))
    return min(fits, key=lambda fit: fit[0])[1]


def least_odds(odds: Polynomials, points: np.ndarray, happened: np.ndarray) -> float:
    """The log odds below which a point counts as one at which the outcome does not happen."""
    return -1e3 if happened.all() else min(float(np.quantile(odds(points[:, happened]), _BORDER)), 0)


def otsu(values: np.ndarray) -> tuple[float, float]:
    """The cut that leaves the most variance between two groups of the values, and that variance's share."""
    rising, below = np.sort(values).astype(float), np.arange(1, len(values))
    between = (rising.cumsum()[:-1] - below * rising.mean()) ** 2 / (below * (len(values) - below))
    return rising[between.argmax() :][:2].mean(), between.max() / (rising.var() + 1e-300)
