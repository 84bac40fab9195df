"""The general entries, against plain slow code."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.stattools import pacf

from gridii.user_models.general import General

RNG = np.random.default_rng(1)
SERIES = lfilter([1, 0.4], [1, -0.5], RNG.standard_t(5, 400))


def entries_of(sample, codes=(None,), is_ordered=True):
    general = General(list("abc")[: len(codes)], codes, [False] * len(codes), is_ordered)
    labels = general.labels(sample)
    assert len(set(labels)) == len(labels)
    return pd.Series(general(sample), labels)


def test_the_shape_is_that_of_the_sorted_values():
    found, rising = entries_of(SERIES, is_ordered=False), np.sort(SERIES)
    spread = np.abs(SERIES - rising[160:240].mean()).mean()
    expected = {
        "middle": rising[160:240].mean(),
        "log spread": np.log(spread),
        "skewness": stats.skew(SERIES),
        "log kurtosis": np.log(stats.kurtosis(SERIES, fisher=False)),
        "mean log size": np.log(np.abs(SERIES) + 0.01 * spread).mean(),
        "gap from 2% to 5%": np.log((rising[12:28].mean() - rising[4:12].mean()) / spread + 0.01),
    }
    np.testing.assert_allclose(found[list(expected)], list(expected.values()))
    np.testing.assert_allclose(found, entries_of(rising, is_ordered=False))


def test_the_series_entries_are_those_of_statsmodels_and_pandas():
    found, z = entries_of(SERIES), stats.zscore(SERIES)
    np.testing.assert_allclose(found.filter(regex="^partial"), np.arctanh(pacf(z, 10, "ywm")[1:]))
    weights = [np.zeros(0), *(yule_walker(z, order, "mle")[0] for order in range(1, 11))]
    e = np.array([z[t] - weights[min(t, 10)] @ z[max(t - 10, 0) : t][::-1] for t in range(len(z))])
    e[0] *= np.sqrt(np.prod(1 - pacf(z, 10, "ywm")[1:] ** 2))
    assert found["log variance of the residuals"] == pytest.approx(np.log(np.mean(e**2)))
    e /= np.sqrt(np.mean(e**2))
    h = 0.1 + 0.9 * pd.Series([1, *e[:-1] ** 2]).ewm(alpha=0.16, adjust=False).mean()
    u = e**2 / h
    expected = [np.log(h).mean(), np.log1p(u / 5).mean(), np.mean((u / (1 + u / 5) - 0.7) / h)]
    names = [f"{name}, memory 6" for name in ("log variance", "tail", "surprise after variance")]
    np.testing.assert_allclose(found[names], expected, atol=1e-6)  # they are summed in float32


def test_a_discrete_column_gives_its_odds_and_the_others_place_within_it():
    choice = (SERIES + RNG.normal(size=400) > 1).astype(int)
    found = entries_of(np.c_[SERIES.round(1), choice], [None, [0, 1]], is_ordered=False)
    ranks = 2 * (stats.rankdata(SERIES.round(1)) - 0.5) / 400 - 1
    assert found["log odds of b = 1"] == pytest.approx(np.log((choice.sum() + 0.5) / (400.5 - choice.sum())))
    assert found["rank of a at b = 1"] == pytest.approx(ranks @ choice / (choice.sum() + 0.5))
    assert np.isfinite(entries_of(np.c_[SERIES, 0 * choice], [None, [0, 1]], is_ordered=False)).all()


def test_a_pair_of_series_shows_which_leads():
    later = np.r_[0, SERIES[:-1]] + RNG.normal(size=400)
    found = entries_of(np.c_[SERIES, later], [None, None])
    assert found["a and b: correlation"] == pytest.approx(np.arctanh(np.corrcoef(SERIES, later)[0, 1]), rel=1e-3)
    lagged = "residual by the other's last residual"
    assert found[f"b and a: {lagged}"] > 0.5 > 0.15 > abs(found[f"a and b: {lagged}"])


@pytest.mark.parametrize("n", [8, 9, 14, 33, 100])
def test_short_and_tied_samples_have_finite_entries(n):
    for seed in range(20):
        counts = np.r_[1, 0, np.random.default_rng(seed).poisson(0.5, n - 2)]
        assert np.isfinite(General(["a"], [None], [True], True)(counts)).all()


def test_the_entries_are_those_that_stored_cubes_have_learnt_from():
    t = np.arange(200)
    sample = np.c_[np.sin(t**1.5), np.exp(np.cos(t**1.7)), t**2 % 7 < 3]
    entries = General(list("abc"), [None, None, [0, 1]], [False, True, True], True)(sample)
    assert entries @ np.cos(np.arange(531)) == pytest.approx(-17.168834, rel=1e-6)
