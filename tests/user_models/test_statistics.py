import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.stattools import acovf, levinson_durbin, pacf

from gridii.user_models.statistics import FittedFilter, OwnFunction, PartialAutocorrelations, Quantiles
from tests.user_models.models import ma_sample


@given(st.integers(1, 12), st.integers(0, 1000))
def test_partial_autocorrelations_match_statsmodels(order, seed):
    sample = 3 + ma_sample(80, seed)
    log_variance, mean, others = PartialAutocorrelations(order, False, False).features(sample)
    np.testing.assert_allclose(np.tanh(others), pacf(sample, order, method="ldb")[1:], atol=1e-12)
    assert log_variance == pytest.approx(np.log(levinson_durbin(acovf(sample), order, isacov=True)[0]))
    assert mean == pytest.approx(sample.mean())


def test_the_gaps_are_those_of_numpys_quantiles():
    sample = np.random.default_rng(1).lognormal(size=333)
    q = np.quantile(sample, [0.02, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.98])
    log_spread, median, others = Quantiles(False, False).features(sample)
    np.testing.assert_allclose([np.exp(log_spread), median], [q[6] - q[2], q[4]])
    np.testing.assert_allclose(np.exp(others) * (q[6] - q[2]), np.delete(np.diff(q), 4))


@pytest.mark.parametrize(
    "statistic",
    [
        FittedFilter("garch", True, True),
        FittedFilter("gjr-garch", True, True),
        PartialAutocorrelations(3, True, True),
        Quantiles(True, True),
        OwnFunction(("entry 0", "entry 1"), True, True, lambda y: [y.max(), np.median(y)]),
    ],
    ids=["garch", "gjr-garch", "partial-autocorrelations", "quantiles", "own"],
)
def test_a_scale_moves_the_first_entry_alone_and_a_location_the_last(statistic):
    sample = np.random.default_rng(1).standard_t(5, 500)
    entries = statistic.of_sample(sample)
    change = np.zeros(len(statistic.labels))
    change[0] = statistic.power * np.log(50)
    change[-1] = 7 / 50 / np.exp(entries[0] / statistic.power)
    np.testing.assert_allclose(statistic.of_sample(7 + 50 * sample) - entries, change, atol=1e-7)
