"""The filter and the scores at unequal times."""

import numpy as np
import pytest

import gridii
from gridii.cogarch.kernel import simulate_at_times
from gridii.cogarch.models.cogarch import Cogarch
from gridii.cogarch.models.registry import MODELS
from gridii.cogarch.statistics import filter_statistic
from gridii.cogarch.statistics.recursion import Weights, spans_of, timed_states
from gridii.cogarch.statistics.timed_fit import TimedFitter, TimedScores
from gridii.numerics.lanes import NARROW, WIDTH
from tests.support import THETA, assert_within_errors, thinned


@pytest.mark.parametrize("kind", MODELS.values())
def test_over_unit_lengths_it_is_the_models_own_filter(kind):
    returns = gridii.simulate(0.05, 0.2, 0.12, 2000, model="gjr", gamma=0.5, seed=1)
    statistic = filter_statistic(kind)
    recursion = statistic.recursion(statistic.fit(returns))
    at, first, lengths = recursion.weights(), recursion.first, np.ones(2000)
    timed = timed_states(at, spans_of(lengths, at.rate), returns, returns**2, first[0], first[-1], 20.0)
    np.testing.assert_allclose(timed[:, : len(first)], recursion.states(returns, returns**2, lengths, cap=20.0), 1e-9)


def test_a_return_has_the_weight_of_the_root_of_its_length():
    at = Weights(w=0.2, rise=0.7, fall=0.7, slow=0.0, rate=0.1, k=0.0)

    def last(lengths):
        squares = 3.0 * lengths
        return timed_states(at, spans_of(lengths, at.rate), np.sqrt(squares), squares, 1.0, 0.5, np.inf)[-1]

    target = 0.2 + 0.7 * 3
    expected = [target + (1 - target) * 0.9**2, 3 - 2.5 * 0.99**2]
    np.testing.assert_allclose([last(np.array([4.0])), last(np.array([0.25, 1, 0.25]))], [expected] * 2)


def test_after_a_very_long_gap_the_one_return_hardly_counts():
    at = Weights(w=0.2, rise=0.7, fall=0.7, slow=0.0, rate=0.1, k=0.0)
    spans = spans_of(np.array([5000.0]), at.rate)
    for square in 0.0, 4 * 5000.0:
        h, _ = timed_states(at, spans, np.sqrt([square]), np.array([square]), 9.0, 1.0, np.inf)[-1]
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


def test_lanes_give_the_mean_scores_of_summed_ticks():
    ticks = np.r_[0, np.random.default_rng(1).geometric(0.25, 1500).cumsum()]
    lengths = np.diff(ticks) / 4

    def sample(seed):
        return np.add.reduceat(gridii.simulate(1, 0.2, 0.15, ticks[-1], delta=0.25, seed=seed), ticks[:-1])

    scores, _ = scores_for(sample(0), lengths)
    lighter = Cogarch.batch(beta=1.0, eta=np.array([0.1]), phi=np.array([0.05]), driver=gridii.VarianceGamma(3))
    nodes = Cogarch.batch(
        beta=1.0, eta=np.array([THETA["eta"], 0.2]), phi=np.array([0.03, 0.15]), driver=gridii.VarianceGamma(1)
    )
    simulated = simulate_at_times(scores, lengths, [lighter, nodes], 400, lambda: None)[..., 2].T
    assert_within_errors(simulated - [scores.of_sample(sample(seed)) for seed in range(1, 401)], 0)


def test_nodes_in_narrow_lanes_give_what_they_give_in_a_whole_group():
    lengths = np.random.default_rng(1).geometric(0.5, 600) / 2
    scores, _ = scores_for(gridii.simulate(1, 0.2, 0.15, times=np.r_[0, lengths.cumsum()], seed=1), lengths)
    nodes = Cogarch.batch(beta=1.0, eta=np.linspace(0.2, 0.4, WIDTH), phi=0.15, driver=gridii.VarianceGamma(1))
    narrow, wide = (
        simulate_at_times(scores, lengths, [nodes.take(slice(k))], 2, lambda: None) for k in (NARROW, WIDTH)
    )
    np.testing.assert_allclose(narrow, wide[..., :NARROW], atol=1e-5)
