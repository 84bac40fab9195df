"""Intervals, tests and the model check allow for the noise of a cube with few paths and many entries."""

import numpy as np
import pytest

import gridii
from tests.support import assert_within_errors
from tests.user_models.models import axis, in_memory, spec_of

PLACES = np.linspace(-1, 1, 12)


def line(rng, n, *, mu, sigma, slope):
    return mu + sigma * (slope * PLACES + rng.standard_normal((n, len(PLACES))))


def column_means(sample):
    return sample.mean(axis=0)[1:]


@pytest.mark.long
def test_thirty_paths_of_thirteen_entries_give_the_stated_levels():
    """A row is the mean over one cube's samples, since they share its noise."""
    truth = {"mu": 3.0, "sigma": 2.0, "slope": 0.1}
    rows = []
    for seed in range(60):
        model = {"scale": "sigma", "location": "mu"}
        spec = spec_of(line, column_means, [200], 30, seed, model, slope=axis(-0.3, 0.5, 5))
        cube = in_memory(spec, checks_assumptions=seed == 0)
        outcomes = []
        for k in range(10):
            fit = gridii.estimate(line(np.random.default_rng([seed, k]), 200, **truth), cube, statistic=column_means)
            lower, upper = fit.conf_int(0.8).to_numpy().T
            covered = (lower < list(truth.values())) & (upper > list(truth.values()))
            outcomes.append([*covered, fit.p_value < 0.2, fit.test(slope=0.1).p_value < 0.2])
        rows.append(np.mean(outcomes, axis=0))
    assert_within_errors(rows, [0.8, 0.8, 0.8, 0.2, 0.2], errors=3.5)
