"""An epidemic in a school of 763, from one case. It may die out at once."""

import numpy as np


def outbreak(rng, n, *, reproduction, recovery):
    """The number who are ill at the end of each day, from three binomial steps a day."""
    well, ill, counts = 762, 1, np.zeros(n)
    for day in range(n):
        for _ in range(3):
            new = rng.binomial(well, -np.expm1(-reproduction * recovery * ill / 763 / 3))
            well, ill = well - new, ill + new - rng.binomial(ill, -np.expm1(-recovery / 3))
        counts[day] = ill
    return counts


def shape(counts):
    """The logs of the mean, the peak, and the mean and the variance of the days of illness."""
    day, weight = np.arange(len(counts)), (counts + 0.5) / (counts + 0.5).sum()
    return np.log([counts.mean() + 0.5, counts.max() + 1, weight @ day, weight @ (day - weight @ day) ** 2])
