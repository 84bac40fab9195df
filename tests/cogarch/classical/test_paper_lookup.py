import numpy as np
import pytest
from scipy import linalg, optimize, stats

import gridii
from gridii.cogarch.classical.paper import NodeLaws, node_weights
from gridii.cogarch.statistics.autoregression import YuleWalker
from gridii.markets.results.fit import filtered_sample_of
from tests.support import SPEC, THETA, assert_within_errors


def brute_force(observed, means, omega):
    found = []
    for node in means.stack(node=("eta", "phi")).dropna("node").transpose("node", ...):

        def distance(log_beta, pi=node.to_numpy().astype(float)):  # noqa: B008
            gap = observed - pi * np.exp(log_beta * np.r_[1, np.zeros(len(pi) - 2), 2])
            return gap @ omega @ gap

        start = min(np.arange(-9, 3, 0.1), key=distance)
        best = optimize.minimize_scalar(distance, bounds=(start - 0.1, start + 0.1), options={"xatol": 1e-11})
        found.append((best.fun, np.exp(best.x), float(node.eta), float(node.phi)))
    return min(found)[1:]


@pytest.mark.parametrize(("seed", "n"), [(1, 600), (2, 300), (3, 400)])
@pytest.mark.parametrize("full", [False, True])
def test_the_lookup_matches_a_brute_force_search(reference, seed, n, full):
    returns = gridii.simulate(0.05, 0.1, 0.05, n, seed=seed)
    root = np.random.default_rng(seed).normal(size=(7, 12))
    omega, means = root @ root.T if full else np.eye(7), gridii.open_cube(reference).dataset["mean"].astype(float)
    share = (1 / n - 1 / 600) / (1 / 300 - 1 / 600)
    means = share * means.sel(n=300, drop=True) + (1 - share) * means.sel(n=600, drop=True)
    fit = gridii.estimate(returns, reference, weight=omega if full else "identity")
    np.testing.assert_allclose(fit.params, brute_force(YuleWalker(5).of_sample(returns), means, omega), rtol=1e-5)


@pytest.mark.parametrize("weight", [None, "optimal"])
def test_units_change_beta_alone(returns, weight):
    one, other = (gridii.estimate(returns * scale, "paper", weight=weight) for scale in (1, 1e-3))
    np.testing.assert_allclose(other.params, one.params * [1e-6, 1, 1], rtol=1e-6)
    np.testing.assert_allclose(other.std_err, one.std_err * [1e-6, 1, 1], rtol=1e-4)
    assert np.all(np.abs(one.params - list(THETA.values())) < 3 * one.std_err)


def test_the_intervals_cover_all_over_the_grid():
    count = 400
    nodes = gridii.open_cube("paper").dataset["count"].sel(n=5000).to_series()
    truths = np.random.default_rng(0).choice(nodes[nodes > 0].index.to_frame().to_numpy(), count)
    covered = []
    for seed, (eta, phi) in enumerate(truths):
        fit = gridii.estimate(gridii.simulate(1, eta, phi, 6000, seed=seed), "paper")
        lower, upper = filtered_sample_of(fit).estimate.interval(0.9).T
        covered.append((lower <= [1, eta, phi]) & (upper >= [1, eta, phi]))
    assert_within_errors(covered, 0.9, errors=3.5)


def test_the_weights_are_the_normal_density_of_the_projected_coefficients():
    generator = np.random.default_rng(0)
    mean, variance = generator.uniform(0.5, 1, (2, 9, 8))
    laws = NodeLaws(mean, variance, paths=10)
    gamma, observed = 3 * 0.4 ** np.arange(6), generator.normal(size=6)
    covariance = np.linalg.inv(linalg.toeplitz(gamma))
    root = np.linalg.cholesky(np.linalg.inv(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))))
    basis = linalg.orth(root.T @ np.linalg.svd(mean[:, 1:-1])[2][:4].T)
    densities = [
        stats.multivariate_normal.pdf(basis.T @ root.T @ (observed - a), cov=1.1 * basis.T * v @ basis)
        for a, v in zip(mean[:, 1:-1], variance[:, 1:-1], strict=True)
    ]
    np.testing.assert_allclose(node_weights(laws, observed, gamma), densities / np.sum(densities))


@pytest.mark.parametrize("weight", [None, "identity"])
def test_every_interval_holds_its_estimate_and_no_draw_is_the_estimate(weight, tmp_path):
    fit = gridii.estimate(gridii.simulate(1, 0.1, 0.005, 5000, seed=1), "paper", weight=weight)
    fit.save(tmp_path / "fit.json")
    for own in fit, gridii.load_fit(tmp_path / "fit.json"):
        lower, upper = own.conf_int(0.1).to_numpy().T
        assert np.all((lower <= own.params) & (own.params <= upper))
        assert np.any((lower == own.params) | (own.params == upper))
        assert not (own.draws(5000, seed=1) == own.params).any(axis=None)
        np.testing.assert_allclose(own.conf_int(), fit.conf_int())


@pytest.mark.parametrize("phi", [[0.05], [0.002, 0.05]])
def test_a_grid_that_is_coarse_against_the_error_gives_no_intervals(build, returns, phi):
    cube = build(SPEC | {"n": [len(returns)], "grid": SPEC["grid"] | {"phi": phi}})
    with pytest.warns(gridii.GridiiWarning, match="no intervals: only one of the grid's values of phi"):
        assert gridii.estimate(returns, cube).conf_int().isna().all(axis=None)


def test_the_sp500_lies_outside_the_papers_region():
    from arch.data import sp500

    with pytest.warns(gridii.GridiiWarning, match="edge of the grid.*default cube"):
        gridii.estimate(np.log(sp500.load()["Adj Close"]).diff().dropna(), "paper")


def test_missing_moments_are_warned_of(build):
    returns = gridii.simulate(0.05, 0.1, 0.09, 600, seed=1)
    assert (
        "eighth moment" in gridii.estimate(returns, build(SPEC | {"grid": {"eta": [0.12], "phi": [0.09]}})).warnings[1]
    )
    fit = gridii.estimate(returns, build(SPEC | {"grid": {"eta": [0.1], "phi": [0.1]}}, "heavy"))
    with pytest.warns(gridii.GridiiWarning, match="no intervals: the fourth moment"):
        assert fit.conf_int().isna().all(axis=None)


def test_a_cube_at_another_spacing_gives_the_same_process(build, reference):
    grid = {
        "eta": {"start": 0.08, "stop": 0.8, "step": 0.08},
        "phi": {"start": 0.04, "stop": 0.32, "step": 0.04},
        "moment": 4,
    }
    cube = build(SPEC | {"delta": 0.25, "driver": {"name": "variance-gamma", "C": 4.0}, "grid": grid})
    returns = gridii.simulate(0.05, 0.1, 0.05, 600, seed=1)
    expected = gridii.estimate(returns, reference).params
    np.testing.assert_allclose(gridii.estimate(returns, cube).params, expected, rtol=1e-4)
    np.testing.assert_allclose(gridii.estimate(returns, cube, delta=0.25).params, expected * [16, 4, 4], rtol=1e-4)
    intervals = [gridii.estimate(returns, own).conf_int() for own in (cube, reference)]
    np.testing.assert_allclose(*intervals, rtol=0.01)


def test_a_cube_is_read_once_and_again_when_it_is_replaced(store, returns, build, monkeypatch):
    import shutil

    from gridii.engine.storage import opening

    reads, read = [], opening.read_cube
    monkeypatch.setattr(
        opening, "read_cube", lambda place, *rest, **named: reads.append(place) or read(place, *rest, **named)
    )
    first = [gridii.estimate(returns[:500], store).cube_fingerprint for _ in range(3)]
    assert len(reads) == 1
    shutil.rmtree(store)
    build(SPEC | {"seed": 5}, store.name)
    assert gridii.estimate(returns[:500], store).cube_fingerprint != first[0]
