"""What the three filter statistics share: the pilot, the score, the search and the fitted recursion."""

import numpy as np
import pytest
from scipy import optimize

import gridii
from gridii.cogarch.statistics import Garch, GjrGarch, TwoFactorGarch
from gridii.cogarch.statistics.garch import GarchRecursion
from gridii.cogarch.statistics.scoring import GRADIENT, score_rows
from gridii.cogarch.statistics.two_factor_garch import TwoFactorRecursion

GJR = GarchRecursion(first=(1.3,), omega=0.1, rise=0.03, fall=0.15, b=0.85)
TWO_FACTOR = TwoFactorRecursion(first=(1.3, 0.9), w=0.2, fast=0.5, slow=0.3, rate=0.1, k=0.05)


def quasi_loss(squares, h):
    """Minus the log likelihood of Student's t with 6 degrees of freedom and scale √h."""
    return np.sum(np.log(h) / 2 + 3.5 * np.log1p(squares / h / 6))


def plain_gjr(centred, squares, omega, rise, fall, b, h):
    variances = []
    for value, square in zip(centred.tolist(), squares.tolist(), strict=True):
        variances.append(h)
        h = omega + (fall if value < 0 else rise) * min(square, 100 * h) + b * h
    return np.array(variances)


def sample(n):
    returns = np.random.default_rng(1).standard_t(5, n)
    returns[n // 2] = -60  # for the cap
    return returns


def test_the_gjr_states_and_weighted_mean_match_a_plain_loop():
    centred = sample(300)
    h = plain_gjr(centred, centred**2, GJR.omega, GJR.rise, GJR.fall, GJR.b, *GJR.first)
    np.testing.assert_allclose(GJR.states(centred, centred**2, np.ones(300))[:-1, 0], h)
    capped = np.clip(centred, -10 * np.sqrt(h), 10 * np.sqrt(h))
    assert GJR.weighted_mean(centred + 2, 2.0, np.ones(300)) == pytest.approx(2 + np.average(capped, weights=1 / h))


@pytest.mark.parametrize("recursion", [GJR, TWO_FACTOR], ids=["gjr", "two-factor"])
def test_the_news_impact_is_what_a_return_adds_to_the_next_state(recursion):
    h = recursion.first[0]
    shocks = np.array([-2.0, -0.5, 1.5])
    squares = np.array([3.0, 0.7, 2.0])

    def next_state(shock, square):
        return recursion.states(np.array([shock * h**0.5]), np.array([square * h]), np.ones(1))[1]

    added = [next_state(shock, square) - next_state(0.0, 0.0) for shock, square in zip(shocks, squares, strict=True)]
    np.testing.assert_allclose(recursion.news_impact(1.0, shocks, squares), np.transpose(added) / h)


@pytest.mark.parametrize(
    ("statistic", "weights"),
    [(Garch(), [0.3, 0.6, 0.1]), (GjrGarch(), [0.3, 0.2, 0.9, 0.1]), (TwoFactorGarch(), [0.2, 0.8, 0.4, 0.1, 0.06])],
    ids=["garch", "gjr", "two-factor"],
)
def test_the_score_is_the_numerical_gradient_of_the_quasi_likelihood(statistic, weights):
    values = np.random.default_rng(2).standard_t(8, 400)
    fitted = statistic.fit(values)._replace(log_unit=0.0, first=1.3)

    def loss(at):
        recursion = statistic.recursion(fitted._replace(unknowns=list(at)))
        return quasi_loss(values**2, recursion.states(values, values**2, np.ones(400))[:-1, 0])

    score = np.empty((score_rows(len(weights)), 1))
    type(statistic).score_pass(values[:, None], None, np.c_[[*weights, fitted.first]], score)
    gradient = -score[GRADIENT : GRADIENT + len(weights), 0] / 2
    np.testing.assert_allclose(gradient, optimize.approx_fprime(weights, loss), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("has_proxy", [False, True])
def test_a_short_fit_is_the_penalised_optimum_that_scipy_finds(has_proxy):
    returns, sigma = gridii.simulate(1, 0.2, 0.12, 150, seed=3, volatility=True)
    fitted = Garch().fit(returns)
    centred = returns - fitted.centre
    squares = sigma**2 if has_proxy else centred**2
    found = Garch().driven_by(centred, squares, fitted) if has_proxy else Garch().recursion(fitted)
    unit = np.exp(fitted.log_unit)

    def loss(logs):
        w, alpha, odds = np.exp(logs)
        rate = odds / (1 + odds)
        h = plain_gjr(centred, squares, rate * w * unit, rate * alpha, rate * alpha, 1 - rate, *found.first)
        gaps = (logs - np.log([0.15, 0.4, 0.07])) / [2.0, 1.0, 1.3]
        return quasi_loss(squares, h) + gaps @ gaps / 2

    rate = 1 - found.b
    ours = np.log([found.omega / rate / unit, found.rise / rate, rate / found.b])
    assert loss(ours) - optimize.minimize(loss, ours).fun < 0.02


def test_wild_returns_move_neither_the_pilots_centre_nor_its_first_variance():
    returns = np.random.default_rng(3).normal(5, 2, (200, 300))
    returns[:, [4, 20, 150]] += 1000
    fits = [Garch().fit(row) for row in returns]
    assert np.mean([fit.centre for fit in fits]) == pytest.approx(5, abs=0.05)
    assert np.mean([fit.first * np.exp(fit.log_unit) for fit in fits]) == pytest.approx(4, rel=0.25)
