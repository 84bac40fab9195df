import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import gridii
from gridii.cogarch.classical import estimators, prediction
from gridii.cogarch.classical.asymptotics import binding, square_moments, transfer_matrices, variance_moments
from gridii.cogarch.models.one_factor import Cogarch

MODELS = [
    Cogarch(0.04, 0.053, 0.038, driver=gridii.VarianceGamma(1)),
    Cogarch(0.5, 0.3, 0.12, driver=gridii.CompoundPoisson(2, brownian=0.3)),
    Cogarch(0.01, 0.1, 0.05, driver=gridii.NormalInverseGaussian(1.5)),
]
LIGHT = Cogarch(0.06, 0.15, 0.08, driver=gridii.VarianceGamma(3))
METHODS = ["mm", "ii-star", "opb", "pml"]


def theta(model):
    return np.array([model.beta, model.eta, model.phi])


@cache
def light(n, seed, delta=1.0):
    return gridii.simulate(*theta(LIGHT), n, driver=LIGHT.driver, delta=delta, seed=seed)


def estimate(returns, method, driver=LIGHT.driver, **options):
    return gridii.estimate(
        returns, method=method, driver=driver, **({} if method == "pml" else {"order": 15}), **options
    )


@pytest.mark.parametrize("model", MODELS)
def test_exact_moments_in_give_theta_out(model):
    np.testing.assert_allclose(
        theta(estimators.from_moments(*square_moments(model, 30), model.driver)), theta(model), rtol=1e-9
    )
    for weight in None, "identity", "optimal":
        found, _ = estimators.from_statistic(binding(model, 30), model.driver, weight)
        np.testing.assert_allclose(theta(found), theta(model), rtol=1e-3)
    start = Cogarch(model.beta * 1.3, model.eta * 1.1, model.phi * 0.9, driver=model.driver)
    np.testing.assert_allclose(
        theta(prediction.from_products(prediction.design_moments(model, 30), start)), theta(model), rtol=1e-5
    )


def test_the_prediction_errors_moments_match_a_sum_over_joint_moments():
    model, order = MODELS[1], 3
    t, a = transfer_matrices(model), prediction.predictor(model, order)

    def joint(lags):
        vector = variance_moments(model)
        for lag in range(order, -1, -1):
            vector = t[lags.count(lag)] @ vector
        return vector[0]

    terms = {0: 1.0, None: -a[0]} | {lag: -a[lag] for lag in range(1, order + 1)}  # None is the constant
    design = [None, *range(1, order + 1)]
    expected = [
        [sum(terms[p] * terms[q] * joint([j, k, p, q]) for p, q in itertools.product(terms, terms)) for k in design]
        for j in design
    ]
    np.testing.assert_allclose(prediction.error_moments(model, a), expected, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_the_error_falls_with_n(method):
    """The pseudo-likelihood is consistent only as the spacing shrinks, so it gets short intervals."""
    delta = 0.1 if method == "pml" else 1.0

    def error(n):
        samples = [light(n, seed, delta) for seed in range(8)]
        options = {"delta": delta} if method == "pml" else {"order": 15}
        table = gridii.estimate_many(np.transpose(samples), method=method, driver=LIGHT.driver, **options)
        assert not (table["status"] == "failed").any()
        return np.sqrt(np.mean(np.log(table[["beta", "eta", "phi"]].to_numpy() / theta(LIGHT)) ** 2))

    short, long = error(8000), error(200_000)
    assert long < min(short / 2, 0.2)


@pytest.mark.parametrize("method", METHODS)
def test_standard_errors_match_the_spread_of_the_estimates(method):
    """The log of a sample's deviation has an error of 1/√(2·samples), so halved errors lie 10 of those away."""
    samples = light(120 * 50_000, 3).reshape(120, -1)
    fits = [estimate(sample, method) for sample in samples]
    logs, errors = np.log([fit.params for fit in fits]), np.array([fit.std_err / fit.params for fit in fits])
    ratios = logs.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
    assert np.all(np.abs(np.log(ratios)) < 4 / np.sqrt(2 * len(samples))), ratios


@pytest.mark.parametrize("method", METHODS)
def test_units_change_beta_alone(returns, method):
    one, other = (estimate(returns * scale, method, gridii.VarianceGamma()).params for scale in (1, 1e-3))
    np.testing.assert_allclose(other, one * [1e-6, 1, 1], rtol=1e-4)


def test_pml_with_unequal_spacing_minimises_its_likelihood():
    fine = gridii.simulate(*theta(LIGHT), 9000, driver=LIGHT.driver, delta=0.5, seed=1)
    ends = np.sort(np.random.default_rng(1).choice(9001, 3001, replace=False))
    returns, times = np.diff(np.r_[0, np.cumsum(fine)][ends]), ends * 0.5

    def loss(logs):
        beta, decay, phi = np.exp(logs)
        total, variance = 0.0, beta / decay
        for g, gap in zip(returns.tolist(), np.diff(times).tolist(), strict=True):
            expected = (variance - beta / decay) * (1 - np.exp(-decay * gap)) / decay + beta / decay * gap
            total += np.log(expected) + g * g / expected
            variance = beta * gap + np.exp(-(decay + phi) * gap) * (variance + phi * g * g)
        return total

    beta, decay, phi = np.exp(optimize.minimize(loss, np.log([0.06, 0.07, 0.08]), method="Nelder-Mead").x)
    for given in times, pd.Timestamp("2001-01-01") + pd.to_timedelta(times, "D"):
        fit = estimate(returns, "pml", times=given)
        np.testing.assert_allclose(fit.params, [beta, decay + phi, phi], rtol=2e-3)
    assert fit.forecast(2)["variance"].gt(0).all()
    with pytest.raises(gridii.DataError, match="must rise"):
        estimate(returns, "pml", times=np.diff(times))


@pytest.mark.parametrize(
    ("method", "sample", "cause"),
    [
        ("mm", "normal", "method of moments fails"),
        ("ii-star", "normal", "no minimum"),
        ("pml", "alternating", "no maximum"),
        ("opb", "heavy", "no root inside"),
        ("mm", "heavy", "leaves the region"),
    ],
)
def test_an_estimator_that_fails_returns_no_number(method, sample, cause):
    rng = np.random.default_rng(2)
    returns = {
        "normal": rng.uniform(-1, 1, 5000),
        "alternating": rng.normal(size=5000) * np.resize([1, 3], 5000),
        "heavy": gridii.simulate(0.02, 0.3, 0.29, 5000, driver=gridii.VarianceGamma(8), seed=1),
    }[sample]
    with pytest.raises(gridii.EstimationError, match=cause):
        gridii.estimate(returns, method=method, driver=gridii.VarianceGamma(1))


def test_an_assumed_driver_and_the_bias_of_pml_are_said(returns):
    assert "No driver was given" in gridii.estimate(returns, method="ii-star").warnings[-1]
    assert "biased" in estimate(returns, "pml").warnings[0]
