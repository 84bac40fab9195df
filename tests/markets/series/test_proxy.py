"""A variance proxy on a few rows, against values that are worked out here."""

import numpy as np

from gridii.markets.series.proxy import VarianceProxy
from gridii.markets.series.sample import Sample

PROXY = VarianceProxy("realized variance", power=1, factor=2.0, typical=1.0)


def proxy_values(returns, measures, level):
    returns = np.array(returns)
    return PROXY(
        Sample(returns, measures={"realized variance": np.array(measures)}), returns, np.ones(len(returns)), level
    )


def test_the_level_goes_on_from_the_given_one_and_caps_a_shock():
    levels = proxy_values([1.0, 100.0], [1.0, 1.0], level=4.0).levels
    after_first = 0.94 * 4 + 0.06 * 1
    np.testing.assert_allclose(levels, [4, after_first, (0.94 + 0.06 * 25) * after_first], rtol=1e-4)


def test_a_measure_is_judged_against_the_level_before_its_row():
    # The first return lifts the level from 1 to 1.9, and with it the least plausible proxy from 0.005 to 0.0095.
    values = proxy_values([4.0, 0.5, 0.5], [0.003, 0.003, 30.0], level=None)
    assert list(values.implausible) == [False, True, True]
    np.testing.assert_allclose(values.squares, [0.006, 0.25, 0.25])


def test_later_measures_in_other_units_are_left_out():
    returns = np.random.default_rng(1).standard_normal(60)
    assert not proxy_values(returns, np.full(60, 0.5), level=1.0).implausible.any()
    np.testing.assert_array_equal(proxy_values(returns, np.full(60, 3.0), level=1.0).squares, returns**2)
