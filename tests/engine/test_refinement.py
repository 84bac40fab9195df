import numpy as np
import pytest
from scipy import stats

from gridii.engine.lookup.likelihood import Evaluation, Likelihood
from gridii.engine.lookup.refinement import refine_around
from gridii.numerics.points import weighted_quantiles


class Banana(Likelihood):
    """x is standard normal, and y is normal about a parabola in x."""

    box = np.array([[-50.0, -50.0], [50.0, 50.0]])

    def __init__(self, bend):
        self.bend = bend

    def residuals(self, points):
        x, y = points
        return np.array([x, y - self.bend * x**2, 0 * x])

    def __call__(self, points):
        distance = np.sum(self.residuals(points) ** 2, axis=0)
        zeros = np.zeros(len(distance))
        return Evaluation(distance, zeros, zeros, zeros, -distance / 2, zeros, points[:0])


@pytest.mark.parametrize("bend", np.linspace(0.2, 1.2, 11))
def test_no_single_point_sets_the_end_of_a_curved_posterior(bend):
    cloud = refine_around(Banana(bend), np.zeros(2), np.eye(2))
    assert cloud.weights.max() < 0.015
    ends = weighted_quantiles(cloud.points[:1], cloud.weights, [0.025, 0.975])[0]
    assert np.ptp(ends) == pytest.approx(2 * stats.norm.ppf(0.975), rel=0.15)
