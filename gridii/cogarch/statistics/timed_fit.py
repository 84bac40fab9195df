"""Fitting a model's filter to one sample at unequal times.

The quasi-likelihood is that of ``scoring``, made to add up over time. A return G over a length Δ is measured as
y² = G²/(h·c), where c is its ``yardstick``, and has the loss (Δ/c)·log h + (ν + 1)·log(1 + y²/ν). From Δ = 1 up c = Δ,
and the loss is Student's. Over a shorter length most returns are next to 0, and a few are as large as a whole jump, so
c falls more slowly than Δ, and such a return counts for less.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridii._lengths import are_unit
from gridii.cogarch.statistics.filtered import FilterFit, FilterStatistic
from gridii.cogarch.statistics.recursion import Recursion
from gridii.cogarch.statistics.scoring import DEGREES, score_rows, store_sums
from gridii.cogarch.statistics.search import search
from gridii.cogarch.statistics.timed_pilot import DRIFT, FIRST, PILOT_ROWS, pilot, pilot_spans

_PROBE = 1e-6  # the relative step of a numerical derivative
_LEAST_PROBE = 1e-9
_PILOT_ROUNDS = 3  # Newton steps to the robust drift


def yardstick(lengths: np.ndarray) -> np.ndarray:
    """The variance against which a return over each length is measured, in units of h."""
    return np.maximum(lengths, np.sqrt(lengths))


def levelled(returns: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The returns at a like size, whatever their lengths."""
    return returns / np.sqrt(yardstick(lengths))


def _pilot_of(returns: np.ndarray, lengths: np.ndarray) -> FilterFit:
    """A fit with the centre, the unit and the first h, but no weights yet."""
    spans = pilot_spans(lengths)
    out = np.empty((PILOT_ROWS, 1))
    log_unit = np.empty(1)
    centre = float(np.median(returns / lengths))
    for _ in range(_PILOT_ROUNDS):
        pilot((returns - centre * lengths)[:, None], spans, out, log_unit)
        centre += out[DRIFT, 0]
    return FilterFit(len(returns), centre, log_unit[0], unknowns=[], first=out[FIRST, 0], sums=[])


def _score_pass(
    variances_at: Callable[[np.ndarray], np.ndarray], squares: np.ndarray, lengths: np.ndarray
) -> Callable[..., None]:
    """Make a pass for ``search``, which takes the derivatives of the filter's h numerically."""
    yardsticks = yardstick(lengths)
    shares = lengths / yardsticks

    def score_pass(values: None, proxies: None, point: np.ndarray, out: np.ndarray) -> None:
        unknowns = point[:, 0]
        h = variances_at(unknowns)
        probes = np.maximum(_PROBE * np.abs(unknowns), _LEAST_PROBE)
        lowered = np.array([variances_at(unknowns - step) for step in np.diag(probes)])  # a rate must stay below 1
        slopes = (1 - lowered / h) / probes[:, None]
        sizes = squares / (h * yardsticks)
        loss = shares @ np.log(h) + (DEGREES + 1) * np.log1p(sizes / DEGREES).sum()
        errors = (DEGREES + 1) * sizes / (DEGREES + sizes) - shares
        store_sums(out, loss, slopes @ errors, (slopes * shares) @ slopes.T)

    return score_pass


@dataclass(frozen=True)
class TimedFitter:
    """Does over any lengths what a statistic's ``fit`` and ``driven_by`` do over equal ones."""

    statistic: FilterStatistic
    lengths: np.ndarray

    def _searched(self, start: FilterFit, centred: np.ndarray, squares: np.ndarray, n: int) -> FilterFit:
        """Find the weights that best predict ``squares``, with the penalties that a sample of n returns gets."""
        statistic = self.statistic

        def variances_at(unknowns: np.ndarray) -> np.ndarray:
            recursion = statistic.recursion(start._replace(unknowns=unknowns.tolist()))
            return recursion.states(centred, squares, self.lengths)[:-1, 0]

        count = len(statistic.unknowns)
        point = np.empty((count, 1))
        sums = np.empty((score_rows(count), 1))
        search(statistic.unknowns, n, _score_pass(variances_at, squares, self.lengths), (None, None, point, sums))
        return start._replace(unknowns=point[:, 0].tolist())

    def fit(self, returns: np.ndarray) -> FilterFit:
        """Fit the filter. The result's centre is a drift per unit of time, and it has no residual sums."""
        start = _pilot_of(returns, self.lengths)
        centred = returns - start.centre * self.lengths
        return self._searched(start, centred, centred * centred, len(returns))

    def driven_by(self, centred: np.ndarray, squares: np.ndarray, plain: FilterFit) -> Recursion:
        return self.statistic.recursion(self._searched(plain, centred, squares, 0))


def filter_fitter(statistic: FilterStatistic, lengths: np.ndarray) -> FilterStatistic | TimedFitter:
    """What fits the statistic's filter over these lengths. Its own kernels are far faster, but need lengths of 1."""
    return statistic if are_unit(lengths) else TimedFitter(statistic, lengths)
