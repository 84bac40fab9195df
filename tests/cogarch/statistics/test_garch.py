import dataclasses
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

import gridii
from gridii.cogarch.statistics.garch import Garch, GjrGarch
from gridii.numerics.lanes import WIDTH, empty_lanes

POINTS = [(0.053, 0.038, 1), (0.182, 0.181, 3), (0.95, 1.1, 3), (0.4, 0.2, 0.4)]


def sample(point, n=3000):
    return gridii.simulate(1, *point[:2], n, driver=gridii.VarianceGamma(point[2]), seed=4)


def fit_garch(returns):
    fitted = Garch().fit(returns)
    (first,), omega, a, _, b = dataclasses.astuple(Garch().recursion(fitted))
    return SimpleNamespace(statistic=Garch().of_fit(fitted), centre=fitted.centre, omega=omega, a=a, b=b, first=first)


def plain_filter(centred, omega, a, b, h):
    variances = []
    for g in centred.tolist():
        variances.append(h)
        h = omega + a * min(g * g, 100 * h) + b * h
    return np.array(variances)


@pytest.mark.parametrize("point", POINTS[:3])
def test_the_fit_is_the_optimum_that_scipy_finds(point):
    returns = sample(point)
    fit = fit_garch(returns)
    centred = returns - fit.centre

    def loss(logs):
        h = plain_filter(centred, *np.exp(logs), fit.first)
        return np.sum(np.log(h) / 2 + 3.5 * np.log1p(centred**2 / h / 6))

    ours = np.log([fit.omega, fit.a, fit.b])
    best = optimize.minimize(
        loss, ours + np.array([0.2, 0.1, -0.03]), bounds=[(x - 1, min(x + 1, 0) if x < 0 else x + 1) for x in ours]
    )
    assert abs(loss(ours) - best.fun) < 0.5  # the weak penalty costs a fraction of one unit


def test_the_entries_match_their_definitions():
    returns = sample(POINTS[1])
    fit = fit_garch(returns)
    h = plain_filter(returns - fit.centre, fit.omega, fit.a, fit.b, fit.first)
    z = np.minimum(np.abs(returns - fit.centre) / np.sqrt(h), 10)
    u = z**2 / (6 + z**2) - 1 / 7
    recent, distant = (np.convolve(u, keep ** np.arange(len(u)))[: len(u)] for keep in (0.5, 0.995))
    expected = [
        -np.log(np.mean(1 / h)),
        np.log(fit.a / fit.b),
        np.log(np.mean(fit.omega / h)),
        np.log(np.mean(z**0.5) / np.mean(z) ** 0.5),
        np.log(np.mean(z**2) ** 0.5 / np.mean(z)),
        u[1:] @ recent[:-1] / (u @ u),
        np.log(0.01 * (distant @ distant) / (u @ u)),
    ]
    np.testing.assert_allclose(fit.statistic, expected, rtol=1e-8)


def test_float32_lanes_match_the_float64_sample():
    lanes = empty_lanes(3000)
    lanes[:] = np.transpose([sample(point) for point in POINTS] * (WIDTH // 4))
    found = Garch().of_lanes(lanes, np.array([500, 3000]))
    for lane in 0, 1, WIDTH - 2, WIDTH - 1:
        for i, n in enumerate((500, 3000)):
            np.testing.assert_allclose(found[i, :, lane], Garch().of_sample(lanes[:n, lane].astype(float)), atol=1e-3)


def test_a_lane_gets_the_same_statistic_in_any_place_and_beside_any_others():
    paths = [sample(point) for point in POINTS]
    samples = np.transpose([np.roll(paths[k % 4], 100 * k)[:800] for k in range(WIDTH)])

    def statistics(order, used=WIDTH):
        lanes = empty_lanes(800)
        lanes[:] = samples[:, order]
        return Garch().of_lanes(lanes, np.array([300, 800]), used)[..., :used]

    expected = statistics(np.arange(WIDTH))
    for seed, used in enumerate((WIDTH, WIDTH - 3, 2)):
        order = np.random.default_rng(seed).permutation(WIDTH)
        np.testing.assert_array_equal(statistics(order, used), expected[..., order[:used]])


def test_scale_shifts_the_level_alone_and_the_mean_changes_nothing():
    returns = sample(POINTS[0])
    moved = Garch().of_sample(returns * 1e-3 + 0.01) - Garch().of_sample(returns)
    np.testing.assert_allclose(moved, np.eye(7)[0] * np.log(1e-6), atol=1e-9)


def test_the_gjr_fit_is_the_optimum_that_scipy_finds_and_changing_signs_flips_its_asymmetry():
    returns = gridii.simulate(1, 0.2, 0.12, 3000, model="gjr", gamma=0.4, seed=4)
    fitted = GjrGarch().fit(returns)
    (first,), *ours = dataclasses.astuple(GjrGarch().recursion(fitted))
    centred = returns - fitted.centre

    def loss(logs):
        (omega, rise, fall, b), h, total = np.exp(logs), first, 0.0
        for g in centred.tolist():
            total += math.log(h) / 2 + 3.5 * math.log1p(g * g / h / 6)
            h = omega + (rise if g > 0 else fall) * min(g * g, 100 * h) + b * h
        return total

    bounds = [(x - 1, min(x + 1, 0) if x < 0 else x + 1) for x in np.log(ours)]
    best = optimize.minimize(loss, np.log(ours) + np.array([0.2, 0.3, -0.1, -0.03]), bounds=bounds)
    assert abs(loss(np.log(ours)) - best.fun) < 0.5
    flipped = GjrGarch().of_sample(-returns) * [1, -1, 1, 1, 1, 1, 1, 1]
    np.testing.assert_allclose(flipped, GjrGarch().of_fit(fitted), atol=1e-9)
    assert flipped[1] > 0.2


def test_what_the_memory_held_before_reaches_no_result(monkeypatch):
    def with_signalling_nans(rows):
        lanes = empty_lanes(rows)
        lanes.view(np.uint32)[:] = 0x7FA00000
        return lanes

    returns = empty_lanes(800)
    returns[:] = gridii.simulate(0.04, 0.053, 0.038, 800, seed=1)[:, None]
    expected = Garch().of_lanes(returns, np.array([800]), 3)
    monkeypatch.setattr("gridii.cogarch.statistics.filtered.empty_lanes", with_signalling_nans)
    np.testing.assert_array_equal(Garch().of_lanes(returns, np.array([800]), 3)[..., :3], expected[..., :3])
