import json
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats import diagnostic, stattools

import gridii
from gridii.estimators.solution import Solution
from gridii.model.cogarch import Cogarch
from gridii.results.fit import Fit, Origin
from gridii.series.sample import Sample
from tests.support import assert_within_errors

MODELS = [Cogarch(0.04, 0.053, 0.038, gridii.VarianceGamma(1)), Cogarch(0.05, 0.5, 0.52, gridii.VarianceGamma(3))]


def exact_fit(model, n=300_000):
    returns = gridii.simulate(model.beta, model.eta, model.phi, n, driver=model.driver, seed=6)
    return Fit(Solution(model, lambda: "the parameters are given"), Origin("ii", n, 1.0, None, None), Sample(returns))


@pytest.mark.parametrize("model", MODELS)
def test_value_at_risk_is_breached_at_its_rate_and_residuals_have_variance_one(model):
    fit = exact_fit(model, 100_000)
    rows = np.column_stack(
        [fit.returns < -fit.value_at_risk(0.01), fit.returns < -fit.value_at_risk(0.05), fit.residuals**2]
    )
    assert_within_errors(rows.reshape(100, -1, 3).mean(axis=1), [0.01, 0.05, 1])


@pytest.mark.parametrize("cumulative", [False, True])
def test_forecasts_come_true_five_steps_ahead(cumulative):
    fit = exact_fit(MODELS[0])
    returns, sigma = fit.returns.to_numpy(), fit.conditional_volatility.to_numpy()[:-5]
    level = np.quantile(sigma, 0.8)
    origins = np.flatnonzero(np.abs(sigma / level - 1) < 0.06)
    row = (
        fit.apply(returns[: origins[np.argmin(np.abs(sigma[origins] - level))]])
        .forecast(5, [0.05], cumulative)
        .iloc[-1]
    )
    outcomes = sum(returns[origins + step] for step in (range(5) if cumulative else [4])) * level / sigma[origins]
    breached = np.abs(outcomes) > row["VaR 5%"]
    rows = np.column_stack([outcomes**2, breached, breached * np.abs(outcomes)])
    assert_within_errors(
        [part.mean(axis=0) for part in np.array_split(rows, 60)], [row["variance"], 0.1, 0.1 * row["ES 5%"]]
    )


def test_the_forecast_starts_at_the_next_volatility_and_ends_at_the_long_run(fit, dated):
    table, extended = fit.forecast(600), fit.apply([*dated, 0.0])
    assert table["variance"].iloc[0] == pytest.approx(extended.conditional_volatility.iloc[-1] ** 2)
    assert table["VaR 1%"].iloc[0] == pytest.approx(extended.value_at_risk(0.01).iloc[-1], rel=0.01)
    assert table["variance"].iloc[-1] == pytest.approx(
        fit.derived().loc["long_run_volatility", "estimate"] ** 2, rel=0.01
    )
    assert ((table["ES 1%"] > table["VaR 1%"]) & (table["VaR 1%"] > table["VaR 5%"])).all()


def test_infinite_variance_is_said_and_the_quantiles_are_still_given():
    fit = exact_fit(MODELS[1], 1000)
    with pytest.warns(gridii.GridiiWarning, match="variance is infinite"):
        assert np.isfinite(fit.forecast(3)).all(axis=None)
    assert "variance infinite" in fit.summary()
    assert fit.derived().loc["half_life", "estimate"] == np.inf


def test_volatility_never_looks_ahead_and_carries_on_across_samples(fit, dated):
    early = fit.apply(dated[:10])
    later = early.apply(dated[10:], follows=True)
    np.testing.assert_allclose(
        pd.concat([early.conditional_volatility, later.conditional_volatility]), fit.conditional_volatility
    )
    pd.testing.assert_series_equal(later.params, fit.params)
    with pytest.raises(gridii.DataError, match="start earlier"):
        fit.apply(dated, follows=True)
    with pytest.warns(gridii.GridiiWarning, match="units"):
        assert "units" in fit.apply(100 * dated).warnings[-1]
    with pytest.raises(gridii.DataError, match="7 days"):
        fit.apply(dated.resample("W").sum())


def test_derived_quantities_follow_their_formulas(fit):
    (beta, eta, phi, _), table = fit.params, fit.derived()
    np.testing.assert_allclose(
        table.loc[["half_life", "long_run_volatility"], "estimate"],
        [np.log(2) / (eta - phi), np.sqrt(beta / (eta - phi))],
    )
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()


def test_residual_tests_match_statsmodels(fit):
    table, z = fit.residual_tests(7), fit.residuals.to_numpy()
    np.testing.assert_allclose(table.loc["Ljung-Box, squares"], diagnostic.acorr_ljungbox(z**2, [7]).iloc[0])
    np.testing.assert_allclose(table.loc["Jarque-Bera"], stattools.jarque_bera(z)[:2])
    lm = diagnostic.het_arch(z, nlags=7)
    np.testing.assert_allclose(table.loc["ARCH-LM"], [lm[0], lm[1]])
    assert table.loc["Kolmogorov-Smirnov", "p_value"] > 0.01
    assert (
        fit.apply(np.random.default_rng(1).normal(0, 0.015, 6000)).residual_tests().loc["Kolmogorov-Smirnov", "p_value"]
        < 1e-6
    )


def test_a_fit_simulates_its_own_model(fit):
    again = gridii.estimate(fit.simulate(50_000, seed=1))
    assert np.all(np.abs(again.params - fit.params) < 3.5 * again.std_err)


@pytest.mark.parametrize("options", [{}, {"cube": "paper"}, {"method": "mm", "delta": 0.5}])
def test_a_saved_fit_gives_the_same_results(dated, tmp_path, options):
    fit = gridii.estimate(dated, **options)
    fit.save(tmp_path / "fit.json")
    for loaded in gridii.load_fit(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert loaded.summary() == fit.summary()
        pd.testing.assert_frame_equal(loaded.conf_int(0.9), fit.conf_int(0.9))
        pd.testing.assert_frame_equal(loaded.forecast(2), fit.forecast(2))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=300, tz="Asia/Tokyo", name="t"),
        pd.date_range("2020-01-01 09:00+02:00", periods=300),
        pd.period_range("1990", periods=300, freq="M"),
        pd.Index(pd.date_range("2020", periods=300).date),
        pd.Index([f"r{k}" for k in range(300)]),
        pd.Index(np.arange(300) / 4),
    ],
)
def test_a_saved_fit_keeps_its_index(returns, tmp_path, index):
    gridii.estimate(pd.Series(returns[:300], index)).save(tmp_path / "fit.json")
    pd.testing.assert_index_equal(gridii.load_fit(tmp_path / "fit.json").residuals.index, index)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.update(format_version=2), "Upgrade"),
        (lambda d: d.update(format="other"), "not a saved fit"),
        (lambda d: d["per_interval"].update(eta=-1), "damaged.*eta"),
        (lambda d: d["returns"]["values"].pop(), "damaged"),
        (lambda d: d.pop("uncertainty"), "damaged"),
    ],
)
def test_a_bad_saved_fit_is_refused(fit, tmp_path, change, cause):
    fit.save(tmp_path / "fit.json")
    document = json.loads((tmp_path / "fit.json").read_text())
    change(document)
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(gridii.DataError, match=cause):
        gridii.load_fit(tmp_path / "fit.json")


def test_a_columns_name_stays_text_in_the_summary(dated):
    summary = gridii.estimate(dated.rename("<b>x</b> [red] \x1b[31m")).summary()
    assert "<b>x</b> [red] \\x1b[31m" in summary
    assert "&lt;b&gt;x&lt;/b&gt;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
