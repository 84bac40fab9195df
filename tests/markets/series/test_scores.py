"""The score tests against their definitions, written out with whole arrays."""

import numpy as np
import pytest

import gridii
from gridii.markets.series.screening import diagnose

RETURNS = gridii.simulate(0.04, 0.053, 0.038, 901, seed=3)
GAPS = RETURNS - np.median(RETURNS)
SCORES = diagnose(RETURNS)
OFF_CENTRE = GAPS != 0
RECENT_SIZES = np.abs(GAPS[OFF_CENTRE]) / SCORES.surprises[OFF_CENTRE]


def test_the_clustering_score_is_a_discounted_sum_of_autocorrelations():
    sizes = np.abs(GAPS) / (np.abs(GAPS) + RECENT_SIZES.mean())
    sizes -= sizes.mean()
    n = len(sizes)
    autocorrelations = np.correlate(sizes, sizes, "full")[n:] / (sizes @ sizes)
    fast, slow = (np.sqrt(n * (1 - d**2)) * autocorrelations @ d ** np.arange(n - 1) for d in (0.7, 0.96))
    assert slow > fast
    assert SCORES.clustering == pytest.approx(slow, rel=0.002)
