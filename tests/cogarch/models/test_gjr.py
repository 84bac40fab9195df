import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import gridii
from gridii.cogarch.models.one_factor import Gjr
from gridii.markets.results.summary import quantities_at
from scripts.accuracy.other_processes import euler
from tests.support import ROOT, assert_within_errors

CUBE = ROOT / "tests" / "fixtures" / "cube-v2-gjr.zip"
MODEL = Gjr(0.05, 0.2, 0.12, 0.4, driver=gridii.VarianceGamma(1.5))


def sample(n=2000, seed=1, **changes):
    return gridii.simulate(**MODEL.values | changes, n=n, model="gjr", driver=MODEL.driver, seed=seed)


@pytest.mark.parametrize("driver", [gridii.VarianceGamma(2), gridii.CompoundPoisson(1, brownian=0.3)])
def test_without_asymmetry_it_gives_the_cogarch_paths(driver):
    options = {"driver": driver, "delta": 0.5, "seed": 3, "volatility": True}
    ours = gridii.simulate(0.1, 0.2, 0.15, 5000, model="gjr", gamma=0, **options)
    np.testing.assert_array_equal(ours, gridii.simulate(0.1, 0.2, 0.15, 5000, **options))


def test_it_agrees_with_an_euler_scheme_and_has_its_variance():
    def features(returns):
        g = returns.reshape(60, -1)
        return np.transpose([x.mean(axis=1) for x in (g**2, np.abs(g), np.tanh(g[:, :-1]) * np.abs(g[:, 1:]))])

    ours = features(sample(180_000))
    assert_within_errors(ours - features(euler(MODEL, 180_000, 1, 0)), 0)
    assert_within_errors(ours[:, 0], 0.05 / (0.2 - 0.12 * (1 + 0.4**2)))
    assert ours[:, 2].mean() < 0


def test_lambda_and_the_tail_index_match_adaptive_quadrature():
    def against_nu(function):
        def density(x):
            return function(1 + 0.12 * (abs(x) - 0.4 * x) ** 2) * 1.5 / abs(x) * np.exp(-np.sqrt(3) * abs(x))

        return integrate.quad(density, -np.inf, 0)[0] + integrate.quad(density, 0, np.inf)[0]

    p = quantities_at(MODEL)["tail_index"] / 2
    assert MODEL.lam == pytest.approx(0.2 - against_nu(np.log), rel=1e-6)
    assert against_nu(lambda y: y**p - 1) == pytest.approx(0.2 * p, rel=1e-5)


def test_intervals_are_calibrated():
    truth, rows = np.array(list(MODEL.values.values())), []
    for seed in range(300):
        ends = gridii.estimate(sample(seed=seed), CUBE).conf_int(0.8).to_numpy()
        rows.append((ends[:, 0] < truth) & (truth < ends[:, 1]))
    # The 300 samples err by 0.023. They share one cube, whose 60 paths give a spread to 9%, and so a coverage to 0.04.
    assert np.all(np.abs(np.mean(rows, axis=0) - 0.8) < 2.5 * np.hypot(0.023, 0.04))


def test_a_fit_names_gamma_everywhere_and_is_not_warned_of_leverage(cli, tmp_path):
    returns = sample(gamma=0.6)
    fit, yearly = (
        gridii.estimate(returns, CUBE),
        gridii.estimate(returns, CUBE, delta=0.25, driver=gridii.VarianceGamma(6)),
    )
    assert (fit.model, list(fit.params.index)) == ("gjr", ["beta", "eta", "phi", "gamma"])
    assert fit.summary().startswith("GJR-COGARCH fit")
    assert "leverage" not in fit.summary()
    np.testing.assert_allclose(yearly.conf_int(), fit.conf_int() * np.c_[[16, 4, 4, 1]])
    assert (
        gridii.estimate_many(returns[:, None], cube=CUBE).loc[0, "gamma_upper"] == fit.conf_int().loc["gamma", "upper"]
    )
    np.savetxt(tmp_path / "g.txt", returns)
    found = json.loads(cli("estimate", "g.txt", "--cube", CUBE, "--json", "--save", "f.json", "--plot", "f.png").stdout)
    assert (found["model"], found["params"]) == ("gjr", pytest.approx(fit.params.to_dict()))
    pd.testing.assert_frame_equal(gridii.load_fit(tmp_path / "f.json").forecast(2), fit.forecast(2))


def test_a_negative_estimate_has_an_interval_and_an_error():
    fit = gridii.estimate(sample(gamma=-0.15), CUBE)
    lower, upper = fit.conf_int().loc["gamma"]
    assert lower < fit.params["gamma"] < 0
    assert fit.std_err["gamma"] == pytest.approx((upper - lower) / 4, rel=0.2)


def test_the_commands_take_its_parameter(cli, client):
    theta = "--model gjr --beta 0.05 --eta 0.2 --phi 0.12 --gamma 0.4 --C 1.5 -n 2000".split()  # noqa: SIM905
    np.testing.assert_array_equal(np.array(cli("simulate", *theta, "--seed", 1).stdout.split(), float), sample())
    done = cli(
        "study", *theta, "--cube", CUBE, "--samples", 5, "--scheduler", client.scheduler.address, "--plot", "q.png"
    )
    assert [line.split()[1] for line in done.stdout.splitlines()[1:]] == ["beta", "eta", "phi", "gamma"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sample(gamma=1), "gamma must be a number above -1 and below 1"),
        (lambda: sample(gamma=0.99, phi=0.2), "gamma = 0.99 give no stationary"),
        (lambda: sample(gama=0), "nearest is 'gamma'"),
        (lambda: gridii.simulate(1, 0.2, 0.1, 9, model="gjr"), "needs gamma"),
        (lambda: gridii.simulate(1, 0.2, 0.1, 9, gamma=0.1), "belongs to model='gjr'"),
        (lambda: gridii.simulate(1, 0.2, 0.1, 9, model="GJR"), "nearest is 'gjr'"),
        (lambda: gridii.estimate(sample(), model="gjr", method="argmin"), "No cube ships"),
        (lambda: gridii.estimate(sample(), "default", model="gjr"), "is for the model 'cogarch'"),
        (lambda: gridii.estimate(sample(), CUBE, model="cogarch"), "is for the model 'gjr'"),
        (lambda: gridii.estimate(sample(), model="gjr", method="mm"), "cannot fit the model 'gjr'"),
    ],
)
def test_a_wrong_request_names_its_cause(call, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        call()
