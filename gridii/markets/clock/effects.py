"""How busy each kind of stretch usually is: mean squares by group, shrunk by their standard errors."""

from collections.abc import Sequence

import numpy as np

from gridii.numerics.jit import jit_in_place

_CAP = 25.0  # the most levels that one square adds to the level
_FLOOR = 1e-4  # of the typical level, so that stale prices do not take the level to zero
_SHORT_MEMORY = 5.0  # rows
_CLEAR = 9.0  # squared standard errors, beyond which an effect is taken to be larger than the usual ones
_LARGE_GROUP = 20
_LEAST_EFFECT = 0.02
_LEAST_VARIANCE = 0.3  # of values over their mean: that of a Brownian bar's squared range is 0.4


@jit_in_place
def _divide_by_levels(squares: np.ndarray, typical: float, memory: float) -> None:
    """Divide each square by the level before it, and cap it. The level passes over NaN, which stays."""
    short = long = typical
    for t in range(len(squares)):
        square = squares[t]
        if square >= 0:
            squares[t] = min(2 * square / (short + long), 2 * _CAP)
            short += (min(square, _CAP * short) + _FLOOR * typical - short) * (1 / _SHORT_MEMORY)
            long += (min(square, _CAP * long) + _FLOOR * typical - long) * (1 / memory)


def relative(squares: np.ndarray, variances: np.ndarray, memory: float) -> np.ndarray:
    """Divide squares by their ``variances`` and by the recent level of those ratios. NaN stays NaN.

    Like a forecast, the level looks back only: half over the last few rows, and half over about ``memory`` of them.
    """
    adjusted = squares / variances
    first = adjusted[adjusted > 0][: int(4 * memory)]
    _divide_by_levels(adjusted, float(np.sqrt(first).mean() ** 2) if len(first) else 1.0, float(memory))
    return adjusted


def _shrunk(counts: np.ndarray, totals: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Each group's mean relative to the mean of all, from its count, its sum and its sum of squares.

    Each logarithm is shrunk towards 0 by empirical Bayes, so groups that differ by chance alone get about 1, as do
    empty ones. Group g has n_g values with the mean m_g. All N values have the mean m, and a value over its group's
    mean has the variance v. Then:

        e_g = v/n_g                                   the squared error of log m_g
        l_g = log(m_g/m) + min(e_g, 1)/2              without the bias of a mean's logarithm
        τ² = max(Σ n_g(l_g² − e_g)/N, 0)              the variance of the true logarithms
        τ_g² = max(τ², l_g² − 9e_g)                   so an effect that stands far out keeps more of itself
        effect_g = exp(l_g·τ_g²/(τ_g² + e_g))
    """
    effects = np.ones(len(counts))
    seen = counts.nonzero()[0]
    counts, totals, squares = counts[seen], totals[seen], squares[seen]
    n, total = counts.sum(), totals.sum()
    if len(seen) < 2 or total == 0:
        return effects
    means = np.maximum(totals / counts, _LEAST_EFFECT * total / n)
    # A value over its own group's mean is below the group's count, so small groups understate the variance.
    within = (squares - totals**2 / counts) @ means**-2 / max(n - len(seen), 1)
    in_all = squares.sum() * n / total**2 - 1
    weight = min(n / len(seen) / _LARGE_GROUP, 1.0)
    errors = max(weight * within + (1 - weight) * in_all, _LEAST_VARIANCE) / counts
    logs = np.log(means * (n / total)) + np.minimum(errors, 1) / 2
    spreads = np.maximum(max(counts @ (logs**2 - errors) / n, 0), logs**2 - _CLEAR * errors)
    effects[seen] = np.exp(logs * spreads / (spreads + errors))
    return effects


def group_effects(values: np.ndarray, groups: np.ndarray, count: int, bins: Sequence[np.ndarray] = ()) -> np.ndarray:
    """Estimate each of ``count`` groups' mean of the values, relative to the mean of all.

    Each of the ``bins`` gives a wider group to each group, the widest first. An effect is shrunk towards its bins'.
    """
    counts, totals, squares = (np.bincount(groups, weights, count) for weights in (None, values, values * values))
    effects = np.ones(count)
    for wider in *bins, np.arange(count):
        effects *= _shrunk(*(np.bincount(wider, own) for own in (counts, totals / effects, squares / effects**2)))[
            wider
        ]
    return effects
