"""Fits from a spec, without a cube: against exact posteriors, and their refusals."""

import inspect
import json
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import gridii
from gridii.engine.rounds import scattered
from tests.support import ROOT

N = 300


def rng(k):
    return np.random.default_rng([4, k])


def line(rng, n, *, x, level, slope, sigma):
    return level + sigma * (slope * x + rng.standard_normal(n))


def fitted_slope(y, x):
    slope = np.vdot(x - x.mean(), y) / (x.var() * len(x))
    return [slope / np.std(y - slope * x), y.mean(), y.std(), np.mean(y**3)]


def logit(rng, n, *, price, a, b):
    return rng.random(n) < expit(a + b * price)


def squared(rng, n, *, b):
    return b**2 + 0.1 * rng.standard_normal(n)


def as_it_is(y):
    return y


def fit(sample, simulator, ranges, statistic=None, model=(), simulations=3000, **options):
    spec = {"simulations": simulations, "model": {"simulator": simulator, **dict(model)}, "ranges": ranges}
    return gridii.estimate(sample, spec=spec | ({"statistic": statistic} if statistic else {}), **options)


X = 3 + rng(0).standard_normal(N)
Y = line(rng(1), N, x=X, level=40, slope=0.5, sigma=7)
ROLES = {"scale": "sigma", "location": "level"}


def regression(sample=Y, **options):
    return fit(sample, line, {"slope": [-2, 2]}, fitted_slope, ROLES, **{"given": {"x": X}} | options)


def exact_regression(count=200_000):
    """Draws of (level, slope, sigma) under a prior that is flat in the coefficients and in log sigma."""
    design = np.c_[np.ones(N), X]
    best, (squares,), *_ = np.linalg.lstsq(design, Y)
    sigma = np.sqrt(squares / rng(2).chisquare(N - 2, count))
    errors = np.linalg.cholesky(np.linalg.inv(design.T @ design)) @ rng(3).standard_normal((2, count))
    level, coefficient = best[:, None] + sigma * errors
    return np.array([level, coefficient / sigma, sigma])


def miss(found, exact):
    """Of the intervals' ends, in standard deviations."""
    return np.max(np.abs(np.asarray(found) - exact) / np.ptp(exact, axis=-1, keepdims=True)) * 3.92


@pytest.fixture(scope="module")
def plain():
    return regression()


def test_a_regression_has_its_exact_posterior(plain):
    assert miss(plain.conf_int(), np.quantile(exact_regression(), [0.025, 0.975], axis=1).T) < 0.3
    assert (plain.method, plain.warnings) == ("local", [])
    draws = plain.draws(5000, seed=1)
    assert draws["slope"].nunique() > 4950
    assert miss(draws.quantile([0.025, 0.975]).T, plain.conf_int().to_numpy()) < 0.15
    value = plain.params["slope"] + 1.96 * plain.std_err["slope"]
    assert 0.025 < plain.test(slope=value).p_value < 0.1
    assert plain.test(slope=-1).p_value < 1e-9


def test_it_is_a_fit_like_any_other(plain, tmp_path):
    plain.save(tmp_path / "fit.json")
    assert (
        gridii.load_fit(tmp_path / "fit.json").summary()
        == plain.summary()
        == pickle.loads(pickle.dumps(plain)).summary()
    )
    assert "simulated near the answer" in plain.summary()
    assert len(plain.plot().subfigs) == 2


def test_a_client_changes_no_number_and_the_budget_holds(plain, client):
    assert regression(client=client).params.equals(plain.params)
    calls = []

    def counted(rng, n, *, b):
        calls.append(b)
        return squared(rng, n, b=b)

    fit([1.0], counted, {"b": [0.5, 2]}, as_it_is, simulations=1600)
    assert len(calls) == 1600


def test_a_prior_and_a_fixed_value_steer_the_rounds():
    draws, prior = exact_regression(), stats.norm(0.58, 0.01)
    exact = [np.quantile(row, [0.025, 0.975], weights=prior.pdf(draws[1]), method="inverted_cdf") for row in draws]
    found = regression(prior={"slope": prior})
    assert miss(found.conf_int(), np.array(exact)) < 0.3
    assert not found.warnings
    held = regression(fixed={"slope": 0.58})
    assert abs(held.params["level"] - found.params["level"]) < 0.3 * found.std_err["level"]
    assert "speak against the fixed values of slope" in regression(fixed={"slope": 1.0}).warnings[0]
    with pytest.warns(gridii.PriorWarning, match="prior of slope"):
        regression(prior={"slope": stats.norm(draws[1].mean() + 4.3 * draws[1].std(), 0.005)})


def test_the_command_takes_covariates_from_columns_and_needs_no_statistic(cli, tmp_path):
    from statsmodels.api import Logit

    choices = logit(rng(5), N, price=X - 3, a=0.4, b=-1)
    pd.DataFrame({"id": range(N), "price": X - 3, "choice": choices}).to_csv("data.csv", index=False)
    (tmp_path / "m.py").write_text("from scipy.special import expit\n" + inspect.getsource(logit))
    (tmp_path / "m.toml").write_text(
        'simulations = 4000\n[model]\nsimulator = "m.py:logit"\n[ranges]\na = [-3, 3]\nb = [-3, 3]'
    )
    words = "estimate", "data.csv", "--spec", "m.toml", "--column", "choice", "--given", "price", "--json"
    exact = Logit(choices, np.c_[np.ones(N), X - 3]).fit(disp=False).conf_int()
    assert miss(list(json.loads(cli(*words).stdout)["conf_int"].values()), exact) < 0.45
    assert "needs --column" in cli(*words[:4], "--given", "price").stderr


def test_the_general_entries_see_a_covariate_that_acts_in_a_wave():
    def wave(rng, n, *, t, b):
        return b * np.sin(t) + rng.standard_normal(n)

    t = 200 * rng(1).random(N)
    y, terms = wave(rng(2), N, t=t, b=1), np.sin(t)
    exact = stats.norm(terms @ y / (terms @ terms), (terms @ terms) ** -0.5).ppf([0.025, 0.975])
    assert miss(fit(y, wave, {"b": [-3, 3]}, given={"t": t}).conf_int(), exact) < 0.5
    with pytest.raises(gridii.DataError, match="t has the sample's labels in another order"):
        fit(pd.Series(y)[::-1], wave, {"b": [-3, 3]}, given={"t": pd.Series(t)})


def test_separate_answers_are_found_and_not_averaged():
    found = fit([1.44], squared, {"b": [-3, 2]}, as_it_is)
    assert abs(found.params["b"]) == pytest.approx(1.2, abs=0.03)
    assert "separate points" in found.warnings[0]
    assert found.conf_int().loc["b"].abs().min() > 1.2


def test_a_sample_of_one_kind_learns_from_the_paths_of_that_kind():
    """Half of the paths die out, whatever the parameter, so the others decide alone."""

    def outbreak(rng, n, *, size):
        return (size + 0.1 * rng.standard_normal(n)) * (rng.random() < 0.5) if size < 3.5 else np.full(n, np.nan)

    found = fit([3.0], outbreak, {"size": [2, 5]}, as_it_is)
    assert miss(found.conf_int(), stats.norm(3, 0.1).ppf([0.025, 0.975])) < 0.3


def test_a_panel_may_have_any_shape():
    def cube(rng, n, *, mu):
        return mu + rng.standard_normal((n, 3, 2))

    found = fit(
        y := cube(rng(6), 10, mu=1), cube, {"mu": [-3, 3]}, lambda y: y.mean(axis=0)[:, 0] + y.mean(axis=0)[:, 1]
    )
    assert miss(found.conf_int(), stats.norm(y.mean(), 60**-0.5).ppf([0.025, 0.975])) < 0.3
    with pytest.raises(gridii.DataError, match=r"shape \(10, 3, 2\), and this has \(10, 2, 3\)"):
        fit(y.swapaxes(1, 2), cube, {"mu": [-3, 3]}, np.mean)


def test_the_check_finds_what_the_model_misses():
    found = regression(40 + 7 * (0.5 * X + rng(7).exponential(size=N)))
    assert found.p_value < 0.01
    assert "'entry 3' is higher" in found.warnings[0]


def test_an_emulator_that_fresh_paths_belie_is_refused(monkeypatch):
    fitting = scattered.Emulator.of

    def shifted(points, values, powers):
        return fitting(points, values + 0.5 * values.std(axis=1, keepdims=True), powers)

    monkeypatch.setattr(scattered.Emulator, "of", shifted)
    with pytest.raises(gridii.EstimationError, match="belie the emulator: they lie"):
        fit([1.0], squared, {"b": [0.5, 2]}, as_it_is)


@pytest.mark.parametrize("value", [4.8, 6.0, 400.0])
def test_a_sample_beyond_the_ranges_is_refused(value):
    with pytest.raises(gridii.GridiiError, match=r"beyond the ranges|like this sample"):
        fit([value], squared, {"b": [0.5, 2]}, as_it_is)


def never(rng, n, *, x, level, slope, sigma):
    raise AssertionError("it was simulated")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"given": {"x": X, "z": X}}, "'z' is no argument"),
        ({"given": {"x": X[1:]}}, "x has 299 rows, and the sample has 300"),
        ({"given": {"x": X * np.nan}}, "x has missing values"),
        ({"given": {"x": X, "slope": X}}, "covariate and a parameter"),
        ({"given": {}}, "missing a required argument: 'x'"),
        ({"simulations": 2000}, "too few for 3 parameters. Take 2,400"),
        ({"cube": "default"}, "Leave out cube"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(options, words):
    with pytest.raises(gridii.GridiiError, match=words):
        fit(Y, never, {"slope": [-2, 2]}, fitted_slope, ROLES, **{"given": {"x": X}} | options)


def test_an_error_in_the_simulator_names_the_point():
    def fragile(rng, n, *, b):
        return squared(rng, n, b=b) * (1 / (not 0.9 < b < 1))

    with pytest.raises(gridii.EstimationError, match=r"ZeroDivisionError.* at b = 0\.9"):
        fit([1.0], fragile, {"b": [0.5, 2]}, as_it_is)


@pytest.mark.long
def test_the_panel_example_finds_its_twelve_parameters():
    x = rng(8).standard_normal((200, 8, 6))
    truth = {"constant": -0.2, "habit": 0.5, "trend": 0.1, "spread": 0.7, "memory": 0.2, "first": 0.2} | {
        f"b{k}": 0.1 * k - 0.3 for k in range(1, 7)
    }
    choices = runpy.run_path(str(ROOT / "docs" / "examples" / "panel.py"))["probit"](rng(9), 200, x=x, **truth)
    found = gridii.estimate(choices, spec=ROOT / "docs" / "examples" / "panel.toml", given={"x": x})
    assert ((found.params - pd.Series(truth)) / found.std_err).abs().max() < 3.5
    assert found.std_err["b1"] < 0.06
