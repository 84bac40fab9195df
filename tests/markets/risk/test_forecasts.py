import tracemalloc

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.cogarch.models.one_factor import Cogarch, Gjr
from gridii.cogarch.models.simulation import seeded_path
from tests.support import assert_within_errors, fit_of

MODELS = [
    Cogarch(0.04, 0.053, 0.038, driver=gridii.VarianceGamma(1)),
    Cogarch(0.05, 0.5, 0.52, driver=gridii.VarianceGamma(3)),
    Gjr(0.03, 0.17, 0.09, 0.7, driver=gridii.VarianceGamma(1.5)),
]


def exact_fit(model, n=300_000):
    return fit_of(model, seeded_path(model, n, 6)[0])


@pytest.mark.parametrize("model", MODELS)
def test_the_volatility_follows_the_true_one(model):
    """In calm and in stormy times alike, the true σ² is on average what the filter says."""
    returns, spots = seeded_path(model, 100_000, 6)
    variances = fit_of(model, returns).conditional_volatility.to_numpy() ** 2
    assert np.corrcoef(np.log(variances), np.log(spots))[0, 1] > 0.85
    decay = -model.psi(1)
    expected = model.beta / decay + (spots - model.beta / decay) * -np.expm1(-decay) / decay  # E G², given σ²
    for part in np.array_split(np.argsort(variances, kind="stable"), 3):
        assert np.mean(expected[part] / variances[part]) == pytest.approx(1, abs=0.05)  # no recursion is exact


@pytest.mark.parametrize("model", MODELS)
def test_value_at_risk_is_breached_at_its_rate_and_independently(model):
    fit = exact_fit(model, 100_000)
    rare, common = ((fit.returns < -fit.value_at_risk(level)).to_numpy() for level in (0.01, 0.05))
    lately = np.convolve(common - 0.05, np.r_[0, np.ones(20)])[: len(common)]  # excess breaches in the last 20 steps
    rows = np.column_stack([rare, common, fit.residuals**2, (common - 0.05) * lately])
    assert_within_errors(rows.reshape(100, -1, 4).mean(axis=1), [0.01, 0.05, 1, 0])


@pytest.mark.parametrize("model", [MODELS[0], *MODELS[2:]])
@pytest.mark.parametrize("cumulative", [False, True])
def test_forecasts_come_true_five_steps_ahead(model, cumulative):
    """The origins are picked by the true σ², so a forecast that ignores the past is far too low for them."""
    returns, spots = seeded_path(model, 400_000, 6)
    fit = fit_of(model, returns)
    sigma = fit.conditional_volatility.to_numpy()[:-5]
    level = np.median(sigma[spots[:-5] > np.quantile(spots, 0.8)])
    origins = np.flatnonzero(np.abs(sigma / level - 1) < 0.06)
    assert np.median(spots[origins]) > 1.3 * np.median(spots)
    nearest = origins[np.argmin(np.abs(sigma[origins] - level))]
    row = fit.apply(returns[:nearest]).forecast(5, [0.05], cumulative).iloc[-1]
    outcomes = sum(returns[origins + step] for step in (range(5) if cumulative else [4])) * level / sigma[origins]
    breached = outcomes < -row["VaR 5%"]
    rows = np.column_stack([outcomes**2, breached, breached * -outcomes])
    assert_within_errors(
        [part.mean(axis=0) for part in np.array_split(rows, 60)], [row["variance"], 0.05, 0.05 * row["ES 5%"]]
    )


def test_with_leverage_the_filter_and_the_two_tails_follow_the_signs():
    fit = exact_fit(MODELS[2], 20_000)
    after_fall, after_rise = (fit.apply([shock, 0.0], follows=True).conditional_volatility[1] for shock in (-4, 4))
    assert after_fall > 1.3 * after_rise
    band = fit.plot("forecast", horizon=10).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert -band.min() == pytest.approx(fit.forecast(10, cumulative=True)["VaR 1%"].iloc[-1], rel=0.005)
    assert -band.min() > 1.15 * band.max()
    quantiles = fit.plot("qq").axes[0].lines[1].get_xdata()
    assert -quantiles[20] > 1.03 * quantiles[-21]
    assert fit.residual_tests().loc[["Kolmogorov-Smirnov", "Sign bias"], "p_value"].min() > 0.001


def test_the_forecast_starts_at_the_next_volatility_and_ends_at_the_long_run(fit, dated):
    table, extended = (
        fit.forecast(600),
        fit.apply(dated.reindex(dated.index.union(dated.index[-1:] + pd.offsets.BDay()), fill_value=0.01)),
    )
    assert table["variance"].iloc[0] == pytest.approx(extended.conditional_volatility.iloc[-1] ** 2)
    assert table["VaR 1%"].iloc[0] == pytest.approx(extended.value_at_risk(0.01).iloc[-1], rel=0.01)
    assert table["variance"].iloc[-5:].mean() == pytest.approx(dated.var(), rel=0.03)
    assert ((table["ES 1%"] > table["VaR 1%"]) & (table["VaR 1%"] > table["VaR 5%"])).all()


def test_infinite_variance_is_said_and_the_quantiles_are_still_given():
    fit = exact_fit(MODELS[1], 1000)
    with pytest.warns(gridii.InfiniteVarianceWarning, match="no long-run variance"):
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
    pd.testing.assert_series_equal(fit.apply(dated, follows=True).conditional_volatility, fit.conditional_volatility)
    with pytest.raises(gridii.DataError, match="other units"):
        fit.apply(100 * dated)
    with pytest.raises(gridii.DataError, match="7 days"):
        fit.apply(dated.resample("W").sum())


@pytest.mark.parametrize("model", [MODELS[1], MODELS[2], Cogarch(1, 1.5, 1, driver=gridii.CompoundPoisson(2))])
def test_paths_start_from_today_and_have_the_law_of_the_forecast(model):
    fit = exact_fit(model, 3000)
    fit = fit.apply([-6 * fit.conditional_volatility.iloc[-1]], follows=True)
    paths, last = fit.simulate_paths(4, 200_000, seed=1), fit.forecast(4, [0.05], cumulative=True).iloc[-1]
    assert_within_errors(paths[:, 0] ** 2, fit.forecast(1)["variance"].iloc[0], errors=6)  # the deck is finite too
    assert np.quantile(paths.sum(axis=1), 0.05) == pytest.approx(-last["VaR 5%"], rel=0.025)
    assert abs(np.corrcoef(paths[1:, 0], paths[:-1, 1])[0, 1]) < 0.02
    np.testing.assert_array_equal(fit.simulate_paths(4, 5, seed=2), fit.simulate_paths(4, 5, seed=2))


def test_fix_with_a_fits_parameters_gives_about_its_risk(fit, dated):
    fixed = gridii.fix(dated, **fit.params)
    np.testing.assert_allclose(fixed.forecast(3)["VaR 1%"], fit.forecast(3)["VaR 1%"], rtol=0.1)
    yearly = gridii.fix(dated, **fit.params * [252**2, 252, 252, 252], delta=1 / 252)
    np.testing.assert_allclose(yearly.value_at_risk(), fixed.value_at_risk())
    assert "parameters are given" in fixed.summary()
    with pytest.warns(gridii.UnitsWarning, match="10,000 times"):
        gridii.fix(100 * dated, **fit.params)
    with pytest.raises(gridii.ParameterError, match="no stationary"):
        gridii.fix(dated, 1, 0.1, 0.5)


def test_a_fit_that_is_kept_pins_no_table(dated):
    tracemalloc.start()
    fits = [gridii.estimate(dated[: 300 + n]) for n in range(40)]
    kept = tracemalloc.get_traced_memory()[0]
    fits.clear()
    size = (kept - tracemalloc.get_traced_memory()[0]) / 40
    tracemalloc.stop()
    assert 0 < size < 400_000


def test_the_paths_of_a_cogarch_keep_the_variance_of_the_closed_form_far_ahead():
    fit = exact_fit(MODELS[0], 1000)
    squares = fit.simulate_paths(100, 20_000, seed=1)[:, 50:] ** 2
    expected = fit.forecast(100, levels=[])["variance"][50:].mean()
    assert squares.mean() == pytest.approx(expected, rel=0.08)  # the pool is one path, whose variance errs by 2%
