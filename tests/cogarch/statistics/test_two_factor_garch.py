import math

import numpy as np
import pytest
from scipy import optimize

import gridii
from gridii.cogarch.statistics import TwoFactorGarch
from gridii.numerics.lanes import WIDTH, empty_lanes

STATISTIC = TwoFactorGarch()
POINTS = [(0.11, 0.118, 0.004, 0.38), (0.4, 0.15, 0.03, -0.1), (0.05, 0.068, 0.0002, 0.02)]


def sample(point, n=3000):
    (eta, phi, phi_slow, kappa), driver = point, gridii.VarianceGamma(1.7, brownian=0.3)
    return gridii.simulate(1, eta, phi, n, model="two-factor", phi_slow=phi_slow, kappa=kappa, driver=driver, seed=4)


def plain_filter(centred, w, fast, slow, rate, k, h):
    v, variances = slow * h, []
    for value in centred.tolist():
        variances.append(h)
        u, g = h - w - v, max(-10 * math.sqrt(h), min(value, 10 * math.sqrt(h)))
        u, v = u + rate * (fast * g * g - u) - k * math.sqrt(h) * g, v + rate / 10 * (slow * g * g - v)
        h = max(w + u + v, (w + v) / 10)
    return np.array(variances)


@pytest.mark.parametrize("point", POINTS)
def test_the_fit_is_the_optimum_that_scipy_finds(point):
    returns = sample(point)
    fitted = STATISTIC.fit(returns)
    found, centred = STATISTIC.recursion(fitted), returns - fitted.centre
    share = found.slow / (found.fast + found.slow)  # which is pulled hard, and so held here

    def loss(x):
        w, total, rate = np.exp(x[:3])
        h = plain_filter(centred, w, total * (1 - share), total * share, rate, x[3], found.first[0])
        return np.sum(np.log(h) / 2 + 3.5 * np.log1p(centred**2 / h / 6))

    ours = np.r_[np.log([found.w, found.fast + found.slow, found.rate]), found.k]
    best = optimize.minimize(loss, ours + np.array([0.2, -0.05, 0.2, 0.02]), bounds=[(x - 0.7, x + 0.7) for x in ours])
    assert abs(loss(ours) - best.fun) < 0.5


def test_the_entries_match_their_definitions():
    returns = sample(POINTS[0])
    returns[1000] = -40 * returns.std()  # for the cap
    fitted = STATISTIC.fit(returns)
    at, centred = STATISTIC.recursion(fitted), returns - fitted.centre
    h = plain_filter(centred, at.w, at.fast, at.slow, at.rate, at.k, at.first[0])
    np.testing.assert_allclose(at.states(centred, centred**2, np.ones(len(centred)))[:-1, 0], h, rtol=1e-9)
    z = np.clip(centred / np.sqrt(h), -10, 10)
    b, size = z / np.sqrt(6 + z**2), np.abs(z)
    u = b**2 - 1 / 7

    def faded(x, memory):
        return np.convolve(x, (1 - 1 / memory) ** np.arange(len(x)))[: len(x)]

    expected = [
        *(-np.log(np.mean(1 / h)), np.log(np.mean(at.w / h)), np.log(at.rate / (1 - at.rate))),
        *(np.log(at.slow / at.fast), at.k, np.log(np.mean(size**0.5) / np.mean(size) ** 0.5)),
        *(np.log(np.mean(z**2) ** 0.5 / np.mean(size)), u[1:] @ faded(u, 2)[:-1] / (u @ u)),
        *(np.log(2 / memory * np.sum(faded(u, memory) ** 2) / (u @ u)) for memory in (40, 200)),
        *(u[1:] @ faded(b, memory)[:-1] / np.sqrt((u @ u) * (b @ b)) for memory in (3, 20)),
        u @ b / np.sqrt((u @ u) * (b @ b)),
    ]
    np.testing.assert_allclose(STATISTIC.of_fit(fitted), expected, rtol=1e-7)


def test_float32_lanes_match_the_float64_sample():
    lanes, samples = empty_lanes(3000), [sample(point) for point in POINTS]
    lanes[:] = np.transpose([samples[k % 3] for k in range(WIDTH)])
    found = STATISTIC.of_lanes(lanes, np.array([500, 3000]))
    for lane in 0, 1, WIDTH - 2, WIDTH - 1:
        for i, n in enumerate((500, 3000)):
            np.testing.assert_allclose(found[i, :, lane], STATISTIC.of_sample(lanes[:n, lane].astype(float)), atol=2e-3)


def test_changing_signs_changes_the_odd_entries_and_scale_shifts_the_level():
    returns = sample(POINTS[0])
    moved = STATISTIC.of_sample(0.01 - returns * 1e-3) * STATISTIC.signs - STATISTIC.of_sample(returns)
    np.testing.assert_allclose(moved, np.eye(13)[0] * np.log(1e-6), atol=1e-8)
