"""Ricker's population, which is chaotic, and is seen only through counts."""

import math

import numpy as np

BURN_IN = 50


def ricker(rng, n, *, log_r, sigma, phi):
    """N′ = r·N·exp(−N + sigma·e), and a count is Poisson with the mean phi·N."""
    log_size = 0.0
    log_sizes = []
    for shock in rng.standard_normal(BURN_IN + n).tolist():
        log_size += log_r - math.exp(log_size) + sigma * shock
        log_sizes.append(log_size)
    return rng.poisson(phi * np.exp(log_sizes[BURN_IN:]))


def summary(counts):
    """The level and the spread of the counts, and how they grow from those that are not 0."""
    now, then = counts[:-1], counts[1:]
    seen = (now > 0) & (then > 0)
    size = now[seen] / counts.mean()
    growth = np.log(then[seen] / now[seen])
    weights = np.sqrt(1 / (1 / now[seen] + 1 / then[seen] + 0.1))  # small counts are noisy
    terms = np.column_stack([np.ones(len(size)), size])
    line = np.linalg.lstsq(terms * weights[:, None], growth * weights)[0]
    return {
        "log mean": np.log(counts.mean()),
        "log spread": np.log(counts.std() / counts.mean()),
        "zeros": np.arcsin(np.sqrt(np.mean(counts == 0))),
        "growth": line[0],
        "crowding": line[1],
        "log scatter": np.log(np.std((growth - terms @ line) * weights)),
    }
