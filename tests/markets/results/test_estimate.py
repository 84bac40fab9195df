import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars
import pytest
import xarray

import gridii
from gridii.markets.series.screening import diagnose
from tests.support import assert_within_errors


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        tuple,
        polars.Series,
        xarray.DataArray,
        pd.DataFrame,
        polars.DataFrame,
        lambda g: g[:, None],
        lambda g: pd.array(g),
        np.ma.array,
    ],
)
def test_every_kind_of_column_gives_the_same_fit(dated, wrap):
    fit = gridii.estimate(dated, clock="none")
    np.testing.assert_array_equal(gridii.estimate(wrap(dated.to_numpy())).params, fit.params)


def test_results_keep_the_users_index_and_leave_the_data_alone(dated):
    given = dated.copy()
    for data in given, given.to_xarray():
        fit = gridii.estimate(data)
        assert fit.conditional_volatility.index.equals(dated.index)
        assert fit.residuals.index.equals(dated.index)
    pd.testing.assert_series_equal(given, dated)


def with_value(returns, value):
    return np.r_[returns[:700], value, returns[700:]]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda g: with_value(g, np.nan), "at 700, is NaN"),
        (lambda g: with_value(g, -np.inf), "is infinite"),
        (lambda g: [None, *g], "NaN"),
        (lambda g: np.zeros(1000), "constant"),
        (lambda g: g[:100], "too short"),
        (lambda g: [], "too short"),
        (lambda g: 100 * np.exp(np.cumsum(g / 100)), "look like prices"),
        (lambda g: 1 + g / 100, "gross returns"),
        (lambda g: np.cumsum(g) - np.cumsum(g).mean(), "wander like prices"),
        (lambda g: g * 1e-200, "Rescale"),
        (lambda g: g.reshape(-1, 2), "estimate_many"),
        (lambda g: g + 0j, "real numbers"),
        (lambda g: ["0.1"] * 500, "real numbers"),
        (lambda g: pd.Series(g, pd.date_range("1990", periods=len(g)).astype(str)[::-1]), "rising order"),
        (lambda g: "prices.csv", "no such file"),
        (lambda g: pd.Series(g, pd.date_range("1990", periods=len(g))[::-1]), "rising order"),
    ],
)
def test_bad_data_is_refused_with_its_cause(returns, make, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.estimate(make(returns))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cube": "paper", "delta": 0.5}, "covers delta = 1 alone"),
        ({"cube": "paper", "driver": gridii.VarianceGamma(2)}, "covers C = 1"),
        ({"cube": "paper", "weight": "optimum"}, "'identity', 'optimal'"),
        ({"cube": "paper", "weight": np.eye(5)}, "shape is"),
        ({"cube": "paper", "weight": np.ones((72, 72)) - np.eye(72) / 2}, "not positive definite"),
        ({"cube": "nowhere.zarr"}, "no cube at nowhere.zarr"),
        ({"cube": 3}, "not int"),
        ({"driver": gridii.VarianceGamma(50), "cube": "default"}, "covers C from 0.25 to 16"),
        ({"driver": gridii.CompoundPoisson(1), "cube": "default"}, "Build a cube for that driver"),
        ({"weight": "identity"}, "sets its own weights"),
        ({"delta": -1}, "delta"),
        ({"method": "opbe"}, "nearest is 'opb'"),
        ({"method": "mm", "cube": "paper"}, "takes no cube"),
        ({"order": 5}, "takes no order"),
    ],
)
def test_a_request_that_is_not_covered_is_refused(returns, options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.estimate(returns, **options)


@pytest.mark.parametrize("n", [4999, 10_001])
def test_the_papers_cube_refuses_lengths_that_it_does_not_cover(returns, n):
    with pytest.raises(gridii.CubeError, match="covers n from 5,000 to 10,000"):
        gridii.estimate(np.resize(returns, n), "paper")


@pytest.mark.parametrize(
    ("make", "kind", "doubt"),
    [
        (lambda g: np.random.default_rng(1).permutation(g), "NoClustering", "no clear volatility clustering"),
        (lambda g: np.random.default_rng(1).normal(size=5000), "Edge", "Within its uncertainty, C reaches its highest"),
        (lambda g: np.where(np.arange(len(g)) % 10, g, 0), "ZeroReturns", "10.0% of the returns are exactly zero"),
        (lambda g: np.r_[g[:900], np.zeros(40), g[900:]], "ZeroReturns", "in a row"),
        (lambda g: g[1:] + g[:-1], "Correlation", "strongly correlated"),
        (lambda g: with_value(g, 500), "Outlier", "at 700 is an outlier"),
        (lambda g: g[1:] * np.where(g[:-1] < 0, 1.5, 1), "Leverage", "more after falls"),
        (lambda g: g[1:] * (0.3 + np.abs(g[:-1])), "ModelCheck", "model check rejects"),
    ],
)
def test_a_doubtful_estimate_says_so_with_a_class_that_can_be_filtered(returns, make, kind, doubt):
    category = getattr(gridii, f"{kind}Warning")
    with pytest.warns(category, match=doubt):
        gridii.estimate(make(returns))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", category)
        fit = gridii.estimate(make(returns))
    assert [str(one.message) for one in caught] == [text for text in fit.warnings if doubt not in text]
    assert any(doubt in text for text in fit.warnings)
    assert all(type(text) is str for text in fit.warnings)


@pytest.mark.parametrize(
    ("kind", "shift", "options"),
    [
        ("Mean", 0.5, {"cube": "paper"}),
        ("AssumedDriver", 0, {"method": "mm"}),
        ("Bias", 0, {"method": "pml"}),
        ("Moment", 0, {"method": "mm", "driver": gridii.VarianceGamma(0.4)}),
    ],
)
def test_the_other_estimators_warnings_have_their_classes(returns, kind, shift, options):
    with pytest.warns(getattr(gridii, f"{kind}Warning")):
        gridii.estimate(returns + shift, **options)


def test_a_sound_sample_gives_no_warning_but_for_the_model_checks_five_percent(returns):
    fit = gridii.estimate(returns)
    assert len(fit.warnings) == (fit.p_value < 0.05)
    assert gridii.estimate(returns, "paper").warnings == []
    assert "Subtract it" in gridii.estimate(returns + 0.5, "paper").warnings[-1]


def test_the_leverage_score_is_standard_normal_under_the_model():
    found = np.array([diagnose(gridii.simulate(0.02, 0.182, 0.181, 1500, seed=seed)).leverage for seed in range(400)])
    assert_within_errors(np.column_stack([found, found**2]), [0, 1])


def test_a_query_starts_no_scheduler():
    code = "import sys, gridii as g; g.estimate(g.simulate(1, 0.2, 0.1, 6000, seed=1), 'paper'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numba" in loaded
    assert not {"zarr", "dask", "distributed", "gridii.engine.builder"} & set(loaded)
