"""The model check of a cube with ranges.

The learnt entries leave none to spare, so the check looks at the others. Each is regressed on the learnt ones, which
stand for the parameters, and what is left is standardised. A model may miss one entry by much, or many by a little. So
the check has two parts: the largest residual, and the length of all once they are whitened. Each is set against what is
usual at that place, and ranked among those of the paths that were held back, which assumes no law.
"""

import math
from typing import NamedTuple

import numpy as np

from gridii.engine.ranges.emulator import Polynomials, candidates, fit_moments, legendre
from gridii.numerics.linear import bounded

_TERMS = 130  # at the least
_TAILS = np.array([0.02, 0.002])  # the shares of an entry's residuals, on one side, with a rarity over 0 and over 1
_PRODUCTS = 20_000  # of the entries and the terms of their regression, where they are few
_BOUND = 4.0  # standard deviations, beyond which a residual adds nothing to the length
_FLOOR = 0.02  # added to the variance of each direction before the residuals are whitened
_TESTS = 1.75  # the independent tests that the two parts are worth, since they overlap
_LEAST_SCALE = 1e-3  # of an entry that follows from the learnt ones
_UNSEEN = 3.0  # the log scale of one that no path moves, such as a share of ties, which rounding may


def _standardised(moments: Polynomials, places: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values less their means and over their scales, and those scales."""
    means, log_scales = moments(places).reshape(2, *values.shape)
    scales = np.exp(np.minimum(np.maximum(log_scales, math.log(_LEAST_SCALE)), 20))
    return (values - means) / scales, scales


class Finding(NamedTuple):
    """What the check finds in one sample."""

    place: np.ndarray
    residuals: np.ndarray  # standardised
    scales: np.ndarray
    p_value: float


class Check(NamedTuple):
    """Places are those of ``check_places`` (axis, path), from −1 to 1. Entries are scaled, as (entry, path)."""

    moments: Polynomials  # each entry's mean and log scale
    tails: np.ndarray  # (side, 2, entry): how far below and above 0 the ``_TAILS`` start
    whitening: np.ndarray
    usual: Polynomials  # the mean and the log scale of each of the two ``parts``
    scores: np.ndarray  # those parts (2, path) of the paths that were held back, when standardised

    @classmethod
    def of(cls, places: np.ndarray, entries: np.ndarray, held: int, most: int = 0) -> "Check":
        """Fit it to all paths but the first so many, which are ``held`` back. ``most`` limits its terms."""
        powers = candidates(places[:, held:], most or max(_TERMS, _PRODUCTS // len(entries)))
        terms = legendre(np.ascontiguousarray(places[:, held:]), powers)
        means, log_scales = fit_moments(terms, entries[:, held:])
        log_scales[np.ptp(entries, axis=1) == 0, 0] = _UNSEEN
        moments = Polynomials.of(powers, means, log_scales)
        residuals = _standardised(moments, places, entries)[0]
        tails = np.abs(np.quantile(residuals[:, held:], [_TAILS, 1 - _TAILS], axis=1))
        tails[:, 1] = np.maximum(tails[:, 1], tails[:, 0] + 0.7)
        own = bounded(residuals[:, held:], _BOUND)
        variances, directions = np.linalg.eigh(own @ own.T / own.shape[1])
        check = cls(moments, tails, (directions / np.sqrt(variances + _FLOOR)).T, moments, tails)
        parts = check.parts(residuals)
        check = check._replace(usual=Polynomials.of(powers, *fit_moments(terms, parts[:, held:])))
        return check._replace(scores=np.sort(_standardised(check.usual, places, parts)[0][:, :held], axis=1))

    def rarities(self, residuals: np.ndarray) -> np.ndarray:
        """Each residual's size in its entry's own tail, where each unit is about ten times as rare."""
        near, far = np.where(residuals < 0, self.tails[0, ..., None], self.tails[1, ..., None])
        return (np.abs(residuals) - near) / (far - near)

    def parts(self, residuals: np.ndarray) -> np.ndarray:
        """The logs of the largest rarity and of the whitened length, as (2, path)."""
        whitened = self.whitening @ bounded(residuals, _BOUND).astype("f4")
        length = np.sqrt(np.vecdot(whitened.T, whitened.T))
        return np.log([np.maximum(self.rarities(residuals).max(axis=0), -1) + 2, length + 0.1])

    def findings(self, places: np.ndarray, entries: np.ndarray) -> list[Finding]:
        """One for each sample. Its p-value is the smaller of the two parts', allowing for there being two."""
        residuals, scales = _standardised(self.moments, places, entries)
        parts = _standardised(self.usual, places, self.parts(residuals))[0].astype("f4")
        below = np.maximum(self.scores[0].searchsorted(parts[0]), self.scores[1].searchsorted(parts[1]))
        p_values = 1 - (below / (self.scores.shape[1] + 1)) ** _TESTS
        return list(map(Finding, places.T, residuals.T, scales.T, p_values.tolist()))
