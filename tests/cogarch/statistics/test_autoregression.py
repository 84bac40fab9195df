import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

import gridii
from gridii.cogarch.classical.asymptotics import binding, statistic_covariance
from gridii.cogarch.classical.paper import Candidates, distances
from gridii.cogarch.models.one_factor import Cogarch
from gridii.cogarch.statistics.autoregression import LeastSquares, YuleWalker
from gridii.numerics.lanes import WIDTH, empty_lanes


def by_definition(kind, returns, order):
    w = returns**2 - np.mean(returns**2)
    gamma = np.array([w[h:] @ w[: len(w) - h] for h in range(order + 1)]) / len(w)
    if kind is YuleWalker:
        a = linalg.solve(linalg.toeplitz(gamma[:-1]), gamma[1:])
    else:
        a = linalg.lstsq(np.column_stack([w[order - j : -j] for j in range(1, order + 1)]), w[order:])[0]
    return np.r_[np.mean(returns**2), a, gamma[0]]


@given(st.sampled_from([YuleWalker, LeastSquares]), st.integers(2, 100), st.integers(60, 1500), st.integers(1, 1200))
def test_one_sample_and_lanes_match_the_definition(kind, order, extra, more):
    lengths = np.array([3 * order + extra, 3 * order + extra + more])
    lanes = empty_lanes(lengths[-1])
    lanes[:] = np.random.default_rng(order).laplace(size=lanes.shape) * np.geomspace(0.01, 100, WIDTH)
    found = kind(order).of_lanes(lanes, lengths)
    for i, lane in (0, 0), (1, WIDTH - 1):
        sample = lanes[: lengths[i], lane].astype(float)
        expected = by_definition(kind, sample, order)
        np.testing.assert_allclose(kind(order).of_sample(sample), expected, rtol=1e-9, atol=1e-11)
        np.testing.assert_allclose(found[i, [0, -1], lane], expected[[0, -1]], rtol=2e-5)
        np.testing.assert_allclose(found[i, 1:-1, lane], expected[1:-1], atol=2e-5)


@given(st.integers(0, 10**6), st.booleans())
def test_beta_minimises_the_distance(seed, diagonal):
    rng = np.random.default_rng(seed)
    candidates = Candidates(rng.uniform(5, 100, 3), rng.normal(0, 0.1, (2, 3)), rng.uniform(3, 12, 3))
    observed, root = (
        np.r_[2.5, rng.normal(0, 0.1, 2), rng.uniform(10, 90)],
        rng.normal(size=(4, 6)) * [[1], [9], [9], [0.05]],
    )
    omega = np.diag((root**2).sum(axis=1)) if diagonal else root @ root.T
    values, betas = distances(candidates, observed, omega.diagonal() if diagonal else omega)
    for k in range(3):

        def distance(beta, k=k):
            mean = beta * candidates.mean[k]
            gap = observed - np.r_[mean, candidates.coefficients[:, k], mean**2 * candidates.kurtosis[k]]
            return gap @ omega @ gap

        start = min(np.geomspace(1e-4, 10, 400), key=distance)
        if values[k] == np.inf:  # a candidate is ruled out only if its best β is not positive
            assert start == 1e-4
            continue
        best = optimize.minimize_scalar(distance, bounds=(start / 1.05, start * 1.05), options={"xatol": 1e-12})
        assert values[k] == pytest.approx(distance(betas[k]))
        assert values[k] <= best.fun * (1 + 1e-9)


def test_the_covariance_of_the_statistic_matches_its_spread_across_samples():
    model, n, samples = Cogarch(0.3, 0.4, 0.1, driver=gridii.VarianceGamma(4)), 5000, 600
    paths = gridii.simulate(0.3, 0.4, 0.1, n * samples, driver=model.driver, seed=8).reshape(samples, n)
    gaps = np.array([YuleWalker(3).of_sample(path) for path in paths]) - binding(model, 3)
    products = n * gaps[:, :, None] * gaps[:, None, :]
    estimated = np.mean([statistic_covariance(path, model, 3) for path in paths], axis=0)
    assert np.abs((estimated - products.mean(axis=0)) / (products.std(axis=0) / np.sqrt(samples))).max() < 4
