import json
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats import diagnostic, stattools

import gridii


def test_derived_quantities_follow_their_formulas(fit):
    (beta, eta, phi, _), table = fit.params, fit.derived()
    assert table.loc["half_life", "estimate"] == pytest.approx(np.log(2) / (eta - phi))
    far_ahead = fit.forecast(2000, levels=[])["variance"].tail(5).mean()  # over the weekdays
    assert table.loc["long_run_volatility", "estimate"] == pytest.approx(far_ahead**0.5, rel=2e-3)
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    given = gridii.fix(fit.returns, beta=beta, eta=eta, phi=phi).derived()
    assert given.loc["long_run_volatility", "estimate"] == pytest.approx(np.sqrt(beta / (eta - phi)))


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
        (lambda d: d.update(format_version=99), "Upgrade"),
        (lambda d: d.update(format="other"), "not a saved fit"),
        (lambda d: d["per_interval"].update(eta=-1), "damaged.*eta"),
        (lambda d: d["sample"]["values"].pop(), "damaged.*differ in length"),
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
