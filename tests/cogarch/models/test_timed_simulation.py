"""Paths at unequal times, against closed forms and against sums of equal ticks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridii
from gridii.cogarch.models.noise import noise_of, timed_events, timeline
from tests.support import THETA, assert_within_errors

LENGTHS = np.array([0.1, 0.5, 3.4])
TICKS = [0, 1, 6]  # of 0.1, at which each of the lengths starts
TWO_FACTOR = {"model": "two-factor", "phi_slow": 0.004, "kappa": 0.4, "driver": gridii.VarianceGamma(2, brownian=0.3)}
CYCLES = 4000


@cache
def cycled(seed, **process):
    times = np.r_[0, np.tile(LENGTHS, CYCLES).cumsum()]
    return gridii.simulate(0.1, 0.3, 0.1, times=times, seed=seed, **process).reshape(CYCLES, -1)


@pytest.mark.parametrize(
    "driver", [gridii.VarianceGamma(1), gridii.CompoundPoisson(2), gridii.NormalInverseGaussian(1, brownian=0.4)]
)
def test_a_return_has_the_variance_of_its_length(driver):
    rate = 0.1 / (0.3 - 0.1 * (1 - driver.brownian))
    assert_within_errors([(cycled(seed, driver=driver) ** 2).mean(axis=0) for seed in range(30)], rate * LENGTHS)


@pytest.mark.parametrize("process", [{"driver": gridii.VarianceGamma(1)}, {"model": "gjr", "gamma": 0.6}, TWO_FACTOR])
def test_unequal_returns_have_the_law_of_summed_ticks(process):
    def features(returns):
        sizes = np.abs(returns)
        earlier = np.roll(returns[:, 2], 1)
        return np.r_[
            sizes.mean(axis=0), np.sqrt(sizes).mean(axis=0), earlier @ sizes / CYCLES, abs(earlier) @ sizes / CYCLES
        ]

    def summed(seed):
        ticks = gridii.simulate(0.1, 0.3, 0.1, 40 * CYCLES, delta=0.1, seed=seed, **process)
        return np.add.reduceat(ticks.reshape(CYCLES, -1), TICKS, axis=1)

    assert_within_errors([features(cycled(seed, **process)) - features(summed(seed)) for seed in range(30)], 0)


def test_the_volatility_is_in_the_unit_of_the_times():
    times = np.r_[0, np.tile(LENGTHS, CYCLES).cumsum()] * 7
    paths = [gridii.simulate(0.1, 0.3, 0.1, times=times, seed=seed, volatility=True) for seed in range(20)]
    assert_within_errors([np.mean(sigma**2) for _, sigma in paths], 0.1 / 0.2)


def test_equal_times_give_the_path_of_their_spacing():
    expected = gridii.simulate(**THETA, n=50, delta=2, seed=1)
    np.testing.assert_array_equal(gridii.simulate(**THETA, times=np.arange(51) * 2, seed=1), expected)
    np.testing.assert_array_equal(
        gridii.simulate(**THETA, times=pd.date_range("2020-01-01", periods=51, freq="2D"), seed=1), expected
    )


@given(st.lists(st.floats(0.001, 9), min_size=1, max_size=30), st.sampled_from([0, 3]))
def test_the_events_fill_each_interval_with_gaps_that_lanes_can_take(lengths, kicks):
    line = timeline(np.array(lengths), 2, kicks)
    (events,) = timed_events([noise_of(gridii.CompoundPoisson(0.5), kicks)], 1, (0,), line)
    passed = np.r_[0, events.gaps.cumsum()][np.r_[0, events.ends]]
    np.testing.assert_allclose(np.diff(passed) + events.rests, [1, 1, *lengths])
    assert 0 <= min(np.r_[events.gaps, events.rests]) <= max(np.r_[events.gaps, events.rests]) <= 1


def test_drivers_that_share_their_points_keep_their_own_rates():
    noises = [noise_of(gridii.CompoundPoisson(rate)) for rate in (1, 4)]
    line = timeline(np.full(500, 2.0), 0, 0)
    counts = [[np.count_nonzero(own.jumps) for own in timed_events(noises, seed, (0,), line)] for seed in range(40)]
    assert_within_errors(counts, [1000, 4000])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Give n"),
        ({"n": 2, "times": [0, 1, 3]}, "leave out n"),
        ({"delta": 2, "times": [0, 1, 3]}, "leave out delta"),
        ({"times": [0]}, "at least two"),
        ({"times": [0, 2, 1, 3]}, "must rise"),
        ({"times": np.r_[0:100, 1e8]}, "few gaps"),
    ],
)
def test_bad_times_are_refused(options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.simulate(**THETA, **options)
