"""The filter and the scores at unequal times."""

import numpy as np
import pytest
from scipy.signal import lfilter

import gridii
from gridii.cogarch.kernel import simulate_at_times
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.garch import GarchRecursion
from gridii.cogarch.statistics.timed_fit import TimedFitter, TimedScores
from gridii.cogarch.statistics.two_factor_garch import TwoFactorRecursion
from gridii.numerics.lanes import NARROW, WIDTH
from tests.support import THETA, assert_within_errors, thinned


def test_unit_lengths_give_the_same_states_among_others():
    returns = gridii.simulate(0.05, 0.2, 0.12, 200, seed=1)
    recursion = TwoFactorRecursion(first=(1.3, 0.9), w=0.2, fast=0.5, slow=0.3, rate=0.1, k=0.05)
    unit, mixed = (recursion.states(returns, returns**2, np.r_[np.ones(199), last]) for last in (1, 2))
    np.testing.assert_allclose(unit[:-1], mixed[:-1], rtol=1e-12)


def last_state(first, squares, lengths):
    recursion = GarchRecursion(first, omega=0.02, rise=0.07, fall=0.07, b=0.9)  # w = 0.2 and a₁ = 0.7
    return recursion.states(np.sqrt(squares), squares, lengths)[-1]


def test_a_return_has_the_weight_of_the_root_of_its_length():
    target = 0.2 + 0.7 * 3
    expected = [target + (1 - target) * 0.9**2, 3 - 2.5 * 0.99**2]
    for lengths in np.array([4.0]), np.array([0.25, 1, 0.25]):
        np.testing.assert_allclose(last_state((1.0, 0.5), 3 * lengths, lengths), expected)


def test_after_a_very_long_gap_the_one_return_hardly_counts():
    for square in 0.0, 4 * 5000.0:
        h, _ = last_state((9.0, 1.0), np.array([square]), np.array([5000.0]))
        assert h == pytest.approx(0.2 + 0.7, rel=0.03)


def scores_for(returns, lengths):
    statistic = filter_statistic(Cogarch)
    fitted = TimedFitter(statistic, lengths).fit(returns)
    return TimedScores(statistic, fitted, lengths), fitted


def test_the_scale_moves_the_level_alone_and_a_drift_moves_nothing():
    returns, times = thinned(2000, seed=1)
    lengths = np.diff(times) / 2

    def entries(values):
        scores, fitted = scores_for(values, lengths)
        return scores.of_sample(values - fitted.centre * lengths)

    shift = entries(10 * returns + 3 * lengths) - entries(returns)
    np.testing.assert_allclose(shift, np.r_[np.log(100), np.zeros(len(shift) - 1)], atol=1e-3)


@pytest.mark.parametrize(("label", "cause"), [("earlier_signs", np.sign), ("middle_echo", lambda z: np.abs(z) - 0.8)])
def test_two_factors_have_an_entry_for_what_happened_some_20_returns_ago(label, cause):
    process = {"model": "two-factor", "phi_slow": 0.002, "kappa": 0.0}
    samples = [gridii.simulate(0.05, 0.5, 0.3, 3000, **process, seed=seed) for seed in range(30)]
    statistic, lengths = filter_statistic(TwoFactor), np.ones(3000)
    scores = TimedScores(statistic, TimedFitter(statistic, lengths).fit(samples[0]), lengths)

    def entry(returns, effect):
        past = lfilter([0, 1], [1, -0.95], cause(np.clip(returns / returns.std(), -2, 2)))
        return scores.of_sample(returns * np.exp(effect * past))[scores.labels.index(label)]

    plain, altered = (np.array([entry(returns, effect) for returns in samples]) for effect in (0, 0.08))
    assert altered.mean() - plain.mean() > 2 * plain.std()  # which is eleven standard errors of a mean


def test_lanes_give_the_mean_scores_of_summed_ticks():
    ticks = np.r_[0, np.random.default_rng(1).geometric(0.25, 1500).cumsum()]
    lengths = np.diff(ticks) / 4

    def sample(seed):
        return np.add.reduceat(gridii.simulate(1, 0.2, 0.15, ticks[-1], delta=0.25, seed=seed), ticks[:-1])

    scores, _ = scores_for(sample(0), lengths)
    lighter = Cogarch.batch(beta=1.0, eta=np.array([0.1, 0.2]), phi=np.full(2, 0.05), driver=gridii.VarianceGamma(3))
    nodes = Cogarch.batch(
        beta=1.0, eta=np.array([THETA["eta"], 0.2]), phi=np.array([0.03, 0.15]), driver=gridii.VarianceGamma(1)
    )
    simulated = simulate_at_times(scores, [lighter, nodes], 400, lambda: None)[..., 3].T
    assert_within_errors(simulated - [scores.of_sample(sample(seed)) for seed in range(1, 401)], 0)


def test_nodes_in_narrow_lanes_give_what_they_give_in_a_whole_group():
    lengths = np.random.default_rng(1).geometric(0.5, 600) / 2
    scores, _ = scores_for(gridii.simulate(1, 0.2, 0.15, times=np.r_[0, lengths.cumsum()], seed=1), lengths)
    nodes = Cogarch.batch(beta=1.0, eta=np.linspace(0.2, 0.4, WIDTH), phi=0.15, driver=gridii.VarianceGamma(1))
    narrow, wide = (simulate_at_times(scores, [nodes.take(slice(k))], 2, lambda: None) for k in (NARROW, WIDTH))
    np.testing.assert_allclose(narrow, wide[..., :NARROW], atol=1e-5)
