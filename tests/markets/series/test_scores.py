"""The score tests against their definitions, written out with whole arrays."""

import numpy as np
import pytest

import gridii
from gridii.markets.series.scores import diagnose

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


def test_the_skew_score_is_the_cubic_that_a_shift_of_the_centre_does_not_move():
    def bounded(shift):
        gaps = GAPS[OFF_CENTRE] + shift * RECENT_SIZES
        return gaps / (np.abs(gaps) + 2 * RECENT_SIZES)

    c = np.sum(bounded(1e-6) ** 3 - bounded(0) ** 3) / np.sum(bounded(1e-6) - bounded(0))
    terms = bounded(0) ** 3 - c * bounded(0)
    assert SCORES.skew == pytest.approx(terms.sum() / np.sqrt(terms @ terms), abs=0.01)
