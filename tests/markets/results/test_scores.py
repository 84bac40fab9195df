import itertools

import numpy as np
import pytest
from scipy import stats

from gridii.markets.results.scores import breach_tests, shortfall_test, traffic_light


@pytest.mark.parametrize(("n", "level"), [(1500, 0.01), (4000, 0.01), (1000, 0.05)])
def test_each_test_rejects_about_one_in_twenty_right_forecasts(n, level):
    shares = np.random.default_rng(1).random((2000, n))
    breaches = shares < level
    counts = np.c_[breaches.sum(axis=1), (breaches[:, 1:] & breaches[:, :-1]).sum(axis=1)]  # which decide the tests
    _, firsts, which = np.unique(counts, axis=0, return_index=True, return_inverse=True)
    tests = [breach_tests(breaches[row], level).values() for row in firsts]
    found = [[*tests[k], shortfall_test(row, level)] for k, row in zip(which.ravel(), shares, strict=True)]
    rates = np.mean(np.array(found)[:, :, 1] < 0.05, axis=0)
    assert np.all((rates > [0.03, 0.01, 0.03, 0.03]) & (rates < 0.07)), rates  # four errors; pairs are few


def test_p_values_are_those_of_counting_every_sequence():
    rows = np.array(list(itertools.product([False, True], repeat=9)))
    found = np.array([list(breach_tests(row, 0.2).values()) for row in rows])
    weights = stats.bernoulli(0.2).pmf(rows).prod(axis=1)
    for statistics, p_values in found.transpose(1, 2, 0)[::2]:  # of the rate, and of both
        gaps = statistics - statistics[:, None]
        np.testing.assert_allclose(p_values, ((gaps > 1e-8) + (np.abs(gaps) <= 1e-8) / 2) @ weights, atol=1e-9)


def test_the_ratios_are_scipys_g_statistics():
    breaches = np.random.default_rng(2).random(3000) < 0.06
    breaches[[0, -1]] = False
    found, table = breach_tests(breaches, 0.05), stats.contingency.crosstab(breaches, np.roll(breaches, 1)).count
    assert found["kupiec"].statistic == pytest.approx(stats.power_divergence(table.sum(0), [2850, 150], lambda_=0)[0])
    assert found["independence"].statistic == pytest.approx(stats.chi2_contingency(table, False, lambda_=0)[0])
    expected = np.outer(table.sum(1), [0.95, 0.05])  # after either kind of day, 5% are breaches
    assert found["coverage"].statistic == pytest.approx(
        stats.power_divergence(table, expected, axis=None, lambda_=0)[0]
    )


def test_wrong_forecasts_are_caught():
    shares = np.random.default_rng(3).random(3000)
    assert breach_tests(shares < 0.3, 0.01)["kupiec"].p_value < 1e-12
    assert breach_tests(np.repeat(shares[:1500] < 0.01, 2), 0.01)["independence"].p_value < 1e-6
    assert shortfall_test(np.where(shares < 0.05, shares / 10, shares), 0.05).p_value < 1e-6


def test_the_shortfall_statistic_is_standard_normal_and_positive_for_deep_breaches():
    shares = (np.arange(100_000) + 0.5) / 100_000
    depths = np.clip(0.05 - shares, 0, None) / 0.05
    found = shortfall_test(np.r_[0.01, 0.02, np.full(14, 0.5)], 0.05)
    assert found.statistic == pytest.approx(((0.8 + 0.6) / 16 - depths.mean()) / (depths.std() / 4))


def test_the_traffic_light_has_basels_zones():
    lights = [traffic_light(np.arange(250) < count, 0.01) for count in (0, 4, 5, 9, 10)]
    assert lights == ["green", "green", "yellow", "yellow", "red"]
