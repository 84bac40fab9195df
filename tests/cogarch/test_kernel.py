import math
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import gridii
from gridii.cogarch.kernel import draw_path, make_groups, simulate_nodes
from gridii.cogarch.models.kernels import CUBE_STREAM, PIECES, decay_series
from gridii.cogarch.models.noise import BLOCK, noise_of
from gridii.cogarch.models.one_factor import Cogarch, Gjr
from gridii.cogarch.models.simulation import sample_path
from gridii.cogarch.models.two_factor import TwoFactor
from gridii.cogarch.statistics.autoregression import LeastSquares, YuleWalker
from gridii.cogarch.statistics.garch import Garch
from gridii.engine.builder.cost import TOLERANCE
from gridii.engine.builder.tasks import Tally
from gridii.engine.cube.grid import Grid
from gridii.numerics.jit import CPU_FEATURES
from gridii.numerics.lanes import empty_lanes
from gridii.results.cubes import load_spec
from tests.support import ROOT


@numba.njit
def plain_block(events, first, variance, rate, phi):
    """Each interval's return and √∫σ²dt from ``first`` on, and the last σ²."""
    gaps, jumps, ends, rests, normals, _ = events
    found = np.zeros((2, BLOCK))
    for i in range(first, BLOCK):
        total = area = 0.0
        for j in range(ends[i - 1] if i else 0, ends[i] + 1):
            gap, jump = (gaps[j], jumps[j]) if j < ends[i] else (rests[i], 0.0)
            area += gap / rate + (variance - 1 / rate) * (1 - math.exp(-rate * gap)) / rate
            variance = 1 / rate + (variance - 1 / rate) * math.exp(-rate * gap)
            total += math.sqrt(variance) * jump
            variance *= 1 + phi * jump * jump
        found[0, i], found[1, i] = total + math.sqrt(area) * normals[i], math.sqrt(area)
    return found, variance


def plain_loop(eta, phi, driver, n):
    """The model in float64 by its closed forms, on the noise of path 0."""
    noise, model = noise_of(driver), Cogarch(1, eta, phi, driver=driver)
    squares, mass = noise.small_jumps
    start, variance, rate = -int(model.burn_in), 1 / model.lam, eta - np.log1p(phi * squares) @ mass
    blocks = []
    for index in range(start // BLOCK, n // BLOCK + 1):
        events = noise.block(1, (CUBE_STREAM, 0), index)
        found, variance = plain_block(events, max(start - index * BLOCK, 0), variance, rate, phi)
        blocks += [found] * (index >= 0)
    return np.hstack(blocks)[:, :n]


def corners(name):
    """For the first and last driver: the kept nodes with the least and most of η, of φ and of λ."""
    grid = Grid(load_spec(ROOT / "store" / f"{name}.toml"))
    for shape in {0, grid.shape[0] - 1}:
        kept = np.argwhere(grid.kept)
        at = grid.nodes(kept[kept[:, 0] == shape])
        driver = gridii.VarianceGamma(at["C"][0])
        nodes = Cogarch.batch(beta=1, eta=at["eta"], phi=at["phi"], driver=driver)
        eta, phi, lam = nodes.eta, nodes.phi, nodes.lam
        chosen = sorted(
            {pick(values) for values in (eta, phi, lam, phi - 1e3 * lam) for pick in (np.argmin, np.argmax)}
        )
        yield driver, eta[chosen], phi[chosen]


@pytest.mark.parametrize(
    ("driver", "eta", "phi"),
    [
        *corners("paper"),
        *corners("default"),
        (gridii.CompoundPoisson(0.3, brownian=0.5), np.array([0.05, 7.9]), np.array([0.04, 2.0])),
        (gridii.NormalInverseGaussian(1, brownian=0.2), np.array([0.1]), np.array([0.08])),
    ],
)
def test_the_kernel_matches_a_plain_float64_loop(driver, eta, phi):
    lanes = empty_lanes(2500)
    nodes = Cogarch.batch(beta=1, eta=eta, phi=phi, driver=driver)
    for group in make_groups(nodes, nodes.noise, nodes.burn_in):
        group.simulate(draw_path(noise_of(driver), 1, (CUBE_STREAM, 0), group.start, 2500), lanes)
        for lane, node in enumerate(group.nodes):
            expected, volatility = plain_loop(eta[node], phi[node], driver, 2500)
            assert np.max(np.abs(lanes[:, lane] - expected) / np.maximum(volatility, np.abs(expected))) < 1e-3


TWO_FACTOR_POINTS = {
    "eta": np.array([0.03, 0.11, 0.9]),
    "slack": np.array([0.1, 0.03, 0.5]),
    "slow_share": np.array([0.02, 0.25, 0.9]),
    "rho": np.array([0.8, 0.5, 0.1]),
    "speed_ratio": 10.0,
}


@pytest.mark.parametrize(
    "nodes",
    [
        Gjr.batch(
            beta=1,
            eta=np.array([0.2, 0.05, 2.0]),
            phi=0.03,
            gamma=np.array([-0.9, 0, 0.6]),
            driver=gridii.VarianceGamma(2),
        ),
        TwoFactor.on_axes(TWO_FACTOR_POINTS, gridii.VarianceGamma(1.5, brownian=0.3)),
    ],
    ids=["gjr", "two-factor"],
)
def test_the_lanes_of_a_model_with_signs_match_its_float64_paths(nodes):
    (group,), lanes = make_groups(nodes, nodes.noise, nodes.burn_in), empty_lanes(2500)
    group.simulate(draw_path(nodes.noise, 1, (CUBE_STREAM, 0), group.start, 2500), lanes)
    for lane, node in enumerate(group.nodes):
        expected, variances = sample_path(nodes.take(node), 2500, 1, (CUBE_STREAM, 0))
        assert np.max(np.abs(lanes[:, lane] - expected) / np.sqrt(variances)) < 1e-3


def test_the_series_for_exp_holds_over_its_whole_range_and_has_no_bias_in_the_rate():
    eta, gaps = np.geomspace(1e-4, 8, 200), (np.arange(3200)[:, None] + 0.5) / 3200
    series = decay_series(eta).astype(float)[:, (gaps[:, 0] * PIECES).astype(int)]
    found, expected = np.polynomial.polynomial.polyval(gaps, series, tensor=False), np.exp(-eta * gaps)
    np.testing.assert_allclose(found, expected, rtol=0, atol=3e-6)
    np.testing.assert_allclose((1 - found).mean(axis=0), (1 - expected).mean(axis=0), rtol=1e-5)


@pytest.mark.parametrize("statistic", [YuleWalker(20), LeastSquares(4), Garch()], ids=lambda s: s.name)
@pytest.mark.parametrize("delta", [1.0, 0.5])
def test_moments_match_those_of_single_paths(statistic, delta):
    driver = gridii.VarianceGamma(1.5)
    nodes = Cogarch.batch(beta=1, eta=np.array([0.3, 0.1]), phi=np.array([0.1, 0.07]), driver=driver)
    by_path = simulate_nodes(statistic, [400, 900], nodes, 9, range(12), delta)
    moments = Tally.of_paths(by_path, (2, len(statistic.labels), 2), statistic.keeps_covariance)
    model = Cogarch(1, 0.1, 0.07, driver=driver).at_spacing(delta)
    values = np.array([statistic.of_sample(sample_path(model, 400, 9, (CUBE_STREAM, k))[0]) for k in range(12)])
    mean, spread = (array[0, 1] for array in moments.mean_and_spread())
    unit = values.std(axis=0, ddof=1)
    np.testing.assert_allclose(mean / unit, values.mean(axis=0) / unit, atol=1e-3)
    scaled = spread / np.outer(unit, unit) if statistic.keeps_covariance else spread / unit**2
    np.testing.assert_allclose(scaled, np.corrcoef(values.T) if statistic.keeps_covariance else 1, atol=1e-3)


CODE = """
import sys, numpy as np, gridii
from gridii.numerics.lanes import WIDTH
from gridii.cogarch.statistics import Garch, YuleWalker
from gridii.cogarch.kernel import simulate_nodes
from gridii.cogarch.models.one_factor import Cogarch
eta, phi = np.linspace(0.05, 0.3, 11), np.full(11, 0.04)
nodes = [700], Cogarch.batch(beta=1, eta=eta, phi=phi, driver=gridii.VarianceGamma()), 1, range(30)
found = np.hstack([[path[0].copy() for path in simulate_nodes(one, *nodes)] for one in (YuleWalker(20), Garch())])
means, deviations = found.mean(axis=0), found.std(axis=0, ddof=1)
fit = gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 5000, seed=1))
np.savez(sys.argv[1], width=WIDTH, means=means, deviations=deviations, params=fit.params)
"""


@pytest.mark.skipif("+avx512f" not in CPU_FEATURES, reason="this processor has no AVX-512 to compare with")
@pytest.mark.long
def test_a_processor_without_avx512_gives_the_same_numbers(tmp_path, monkeypatch):
    avx2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", CODE, tmp_path / "avx2"], env=os.environ | avx2, check=True)
    monkeypatch.setattr(sys, "argv", ["-c", tmp_path / "host"])
    exec(CODE, {})  # here, where other tests share the kernels
    host, narrow = np.load(tmp_path / "host.npz"), np.load(tmp_path / "avx2.npz")
    assert (host["width"], narrow["width"]) == (32, 16)
    assert np.max(np.abs(host["means"] - narrow["means"]) / host["deviations"]) < TOLERANCE
    np.testing.assert_allclose(narrow["params"], host["params"], rtol=1e-4)


def test_what_a_worker_simulates_with_loads_no_pandas():
    code = "import sys, gridii.cogarch.family, gridii.cogarch.kernel; assert 'pandas' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300).returncode == 0
