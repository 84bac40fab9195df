"""The network, the emulator and the check, each against something known."""

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from scipy.special import expit, log_expit

from gridii.engine.lookup.likelihood import Laws
from gridii.engine.ranges.check import Check
from gridii.engine.ranges.emulator import Emulator, Polynomials, candidates, fit_log_odds, legendre
from gridii.engine.ranges.kernel import Program, evaluated
from gridii.engine.ranges.network import Network, Scaling, trained
from gridii.engine.rounds.closing import LocalLikelihood, Region


def uniform(axes, count, seed=1):
    return np.random.default_rng(seed).uniform(-1, 1, (axes, count))


def test_the_terms_are_numpys_legendre_polynomials():
    powers = candidates(points := uniform(3, 3000))
    assert powers.max() == 10
    assert len(np.unique(powers, axis=0)) == len(powers) <= 200
    expected = [
        np.prod([legval(x, np.eye(11)[int(k)]) for x, k in zip(points, own, strict=True)], axis=0) for own in powers
    ]
    np.testing.assert_allclose(legendre(points, powers), expected, atol=2e-5)


@pytest.mark.parametrize("powers", [[[11, 0]], [[-1, 0]], [[1, 0, 0]], [[np.nan, 0]]])
def test_powers_that_would_lead_the_kernel_astray_are_refused(powers):
    with pytest.raises(ValueError, match="powers"):
        Polynomials(np.array(powers, "f4"), np.ones((1, 1), "f4"))(uniform(2, 5))


def test_the_emulator_finds_a_known_law():
    def law(x, y):
        means = np.c_[np.sin(2 * x) + x * y, y**2]
        first, second, rho = 0.1 * np.exp(x), 0.2 * np.exp(-y), 0.5 * x + 0.2
        return means, np.array([[first, 0 * x], [rho * second, np.sqrt(1 - rho**2) * second]]).transpose(2, 0, 1)

    rng = np.random.default_rng(2)
    means, roots = law(*(points := uniform(2, 20_000)))
    noise = rng.standard_normal((20_000, 2)) / np.sqrt(rng.chisquare(6, (20_000, 1)) / 6)
    emulator = Emulator.of(points, (means + np.einsum("pef,pf->pe", roots, noise)).T, candidates(points))
    means, roots = law(*(fresh := uniform(2, 500, seed=3)))
    found, whitening = emulator(fresh)
    assert emulator.degrees == 6
    assert np.sqrt(np.mean(np.einsum("pef,pf->pe", whitening, found - means) ** 2)) < 0.08
    assert np.sqrt(np.mean((whitening @ roots - np.eye(2)) ** 2)) < 0.04


def test_the_log_odds_find_a_soft_law_and_a_sharp_border():
    x, y = points = uniform(2, 10_000)
    happened = np.random.default_rng(2).random(len(x)) < expit(2 * x - y)
    assert np.abs(expit(fit_log_odds(points, happened)(points)[0]) - expit(2 * x - y)).mean() < 0.04
    fresh = uniform(2, 10_000, seed=3)
    (odds,) = fit_log_odds(points, np.hypot(x, y) > 0.5)(fresh)
    assert np.mean((odds > 0) != (np.hypot(*fresh) > 0.5)) < 0.005


def test_the_gradients_are_those_of_the_loss():
    rng = np.random.default_rng(1)
    network = Network(*(rng.normal(0, 0.3, shape) for shape in [(4, 9), (6, 5), (6, 4)]))
    inputs, targets = rng.normal(size=(20, 3)), rng.normal(size=(20, 2))

    def loss():
        mean, deviation = network(inputs)
        return np.sum((mean - targets) ** 2 / deviation**2 / 2 + np.log(deviation)) / len(inputs)

    for weights, gradient in zip(network, network.gradients(inputs, targets), strict=True):
        for place in np.ndindex(weights.shape):
            before = loss()
            weights[place] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(gradient[place], abs=1e-4)


def test_the_network_learns_a_curved_mean_and_its_spread():
    rng = np.random.default_rng(1)
    inputs = rng.uniform(-2, 2, (8000, 2)).astype("f4")
    mean, deviation = 100 + inputs[:, :1] * inputs[:, 1:], 0.3 * np.exp(inputs[:, :1] / 2)
    block = inputs, mean + deviation * rng.standard_normal((8000, 1))
    found, spread = trained([block] * 20, block, 8000, 20, lambda _: None)(inputs)
    assert np.sqrt(np.mean(((found - mean) / deviation) ** 2)) < 0.15
    assert np.abs(np.log(spread / deviation)).mean() < 0.08


def test_scaling_tames_a_long_tail_leaves_a_constant_at_0_and_can_be_undone():
    logs = np.random.default_rng(1).normal(0, 3, 2000)
    entries = np.c_[np.exp(logs), np.full(2000, 1 / 3), logs]
    scaled = (scaling := Scaling.of(entries.astype("f4")))(entries)
    assert np.corrcoef(scaled[:, 0], logs)[0, 1] > 0.99
    assert not scaled[:, 1].any()
    np.testing.assert_allclose(scaling.back(scaled), entries, rtol=1e-4, atol=1e-5)


def test_the_check_holds_its_level_and_sees_one_entry_or_many():
    def drawn(count, seed):
        (x,) = places = uniform(1, count, seed)
        noise = np.random.default_rng(seed).standard_t(8, (40, count))
        return places, x**2 + np.exp(x) * (noise + noise[0]), np.exp(x)

    check = Check.of(*drawn(12_000, 1)[:2], held=4000)
    places, entries, scales = drawn(1500, 2)

    def rejected(shifts):
        return np.mean([own.p_value < 0.05 for own in check.findings(places, entries + np.outer(shifts, scales))])

    assert abs(rejected(np.zeros(40)) - 0.05) < 3 * np.sqrt(0.05 * 0.95 * (1 / 1500 + 1 / 4000))
    assert rejected(10 * np.eye(40)[7]) > 0.9
    assert rejected(1.5 * (-1) ** np.arange(40)) > 0.9


@pytest.mark.parametrize(("shifted", "used"), [(False, 3), (True, 3), (True, 2)])
def test_the_kernel_gives_what_the_emulators_matrices_give(shifted, used):
    rng = np.random.default_rng(3)
    points = rng.uniform(-1, 1, (3, 6000))
    a, b, c = points
    noise = rng.standard_t(8, (3, 6000))
    values = np.array(
        [a * b + np.exp(c / 2) * noise[0], b**3 + (0.5 + a / 3) * noise[0] + noise[1], c + a * noise[1] + noise[2]]
    )
    emulator, odds = (
        Emulator.of(points, values, candidates(points)),
        fit_log_odds(points, a + rng.logistic(size=6000) > -1),
    )
    observed, region = np.array([0.3, -0.2, 1.0])[:used], Region(np.outer([-1, 1], np.ones(3)), np.zeros(3), np.eye(3))
    plain = LocalLikelihood(region, emulator, None, observed, shifted)
    (log_odds,) = odds(some := points[:, :50].copy())
    expected = plain.evaluation(Laws(*emulator(some), log_odds - 0.5, log_expit(log_odds), some[:0]))
    sample = observed, 3, 0.0, int(shifted), *plain.student, 0.5
    found = evaluated(tuple(Program.of(emulator, odds)), sample, some, False, False)
    assert 5 < np.isinf(expected.distance).sum() < 45
    for row in 0, 1, *[2, 3] * shifted, 4, 5:
        np.testing.assert_allclose(found[row], expected[row], rtol=1e-3, atol=1e-3)


def test_a_path_that_the_network_is_far_too_sure_of_leaves_its_training_finite():
    network = Network(np.zeros((2, 66), "f4"), np.zeros((65, 64), "f4"), np.zeros((65, 2), "f4"))
    network.first[-1, -1] = -100  # the log variance
    gradients = network.gradients(np.ones((4, 1), "f4"), np.ones((4, 1), "f4"))
    assert all(np.isfinite(own * own).all() for own in gradients)
