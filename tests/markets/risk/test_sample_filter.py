import numpy as np
import pytest
from scipy import stats

import gridii
from gridii.markets.risk.calibration import long_run_of
from gridii.markets.risk.law import Law, smoothed
from tests.support import assert_within_errors, simulated_bars

THETA = {"beta": 0.03, "eta": 0.25, "phi": 0.17, "phi_slow": 0.012, "kappa": 0.3}
DRIVER = gridii.VarianceGamma(2.0, brownian=0.3)


@pytest.fixture(scope="module")
def path():
    return gridii.simulate(**THETA, n=120_000, model="two-factor", driver=DRIVER, seed=3, volatility=True)


@pytest.fixture(scope="module")
def fit(path):
    return gridii.estimate(path[0][:20_000], model="two-factor")


@pytest.mark.parametrize("law", [stats.norm, stats.t(5), stats.nct(6, -1)], ids=["normal", "t", "skewed"])
def test_smoothed_shocks_give_a_known_laws_risk_in_both_tails(law):
    found = []
    for seed in range(60):
        shocks = Law(smoothed(law.rvs(size=2500, random_state=seed)))
        found.append([*shocks.losses([0.01]), Law(-shocks.values).losses([0.05])[0]])
    expected = [-law.ppf(0.01), -law.expect(ub=law.ppf(0.01), conditional=True), law.ppf(0.95)]
    np.testing.assert_allclose(np.mean(found, axis=0), expected, rtol=0.04)  # a Pareto tail is only a limit


def test_the_filter_follows_the_true_variance_and_its_risk_holds(path, fit):
    returns, sigma = (part[20_000:] for part in path)
    later = fit.apply(returns, follows=True)
    assert np.corrcoef(np.log(later.conditional_volatility), np.log(sigma))[0, 1] > 0.88
    breaches = (returns < -later.value_at_risk(0.05)).to_numpy()
    assert abs(breaches.mean() - 0.05) < 4 * np.sqrt(0.05 * 0.95 * (1 / 100_000 + 1 / 20_000))
    after = breaches[1:][breaches[:-1]]
    assert_within_errors(after, breaches.mean())


def test_risk_over_ten_steps_holds_and_has_a_heavier_left_tail(path, fit):
    returns, rows, later = path[0], [], fit
    for start in range(20_000, 24_000, 10):
        last = later.forecast(10, [0.1], cumulative=True).iloc[-1]
        total = returns[start : start + 10].sum()
        rows.append([total < -last["VaR 10%"], total**2 / last["variance"]])
        later = later.apply(returns[start : start + 10], follows=True)
    assert_within_errors(rows, [0.1, 1])
    flipped = gridii.estimate(-returns[:20_000], model="two-factor")
    losses, gains = (one.forecast(10, cumulative=True)["VaR 1%"].iloc[-1] for one in (fit, flipped))
    assert losses > 1.25 * gains


def test_the_first_step_of_a_forecast_is_the_next_returns_risk(path, fit):
    following = fit.apply(path[0][20_000:20_001], follows=True)
    row = fit.forecast(1).iloc[0]
    assert row["variance"] == pytest.approx(following.conditional_volatility.iloc[0] ** 2)
    assert row["VaR 1%"] == pytest.approx(following.value_at_risk(0.01).iloc[0])


def test_a_fit_with_an_explosive_persistence_gives_no_explosive_forecast(path):
    ticks = np.round(path[0][:2000])  # most are 0
    fit = gridii.estimate(ticks, model="two-factor")
    assert fit.derived().loc["persistence", "estimate"] > 1.3
    assert fit.forecast(20, levels=[])["variance"].max() < 10 * ticks.var()


def test_a_path_reacts_to_its_first_return_as_the_filter_would(fit):
    first, second = (fit.simulate_paths(2, 400_000, seed=1) - fit.mean).T
    knots = np.quantile(first, np.linspace(0, 1, 41) ** 3)
    filtered = [fit.apply([fit.mean + knot], follows=True).forecast(1, [])["variance"].iloc[0] for knot in knots]
    expected = np.interp(first, knots, filtered)
    falls = first < np.quantile(first, 0.03)
    assert expected[falls].mean() > 1.5 * expected.mean()
    assert_within_errors(second[falls] ** 2 - expected[falls], np.mean(second**2 - expected))


def test_with_ranges_a_path_reacts_to_a_large_return_as_the_filter_did_in_the_sample():
    fit = gridii.estimate(simulated_bars(12_000)[["high", "low", "close"]], model="two-factor")
    residuals = fit.residuals.to_numpy()[:-1]
    variances = fit.conditional_volatility.to_numpy() ** 2
    growth = variances[1:] / variances[:-1]
    in_sample = growth[np.abs(residuals) > 1.5].mean() - growth[np.abs(residuals) < 0.5].mean()
    first, second = (fit.simulate_paths(2, 1_000_000, seed=1) - fit.mean).T
    shocks = np.abs(first) / first.std()
    on_paths = (np.mean(second[shocks > 1.5] ** 2) - np.mean(second[shocks < 0.5] ** 2)) / first.var()
    assert on_paths == pytest.approx(in_sample, rel=0.15)


@pytest.mark.parametrize("model", ["cogarch", "two-factor"])
def test_the_long_run_is_the_samples_and_the_forecast_returns_to_it(model):
    returns = gridii.simulate(0.01, 0.1, 0.104, 3000, seed=2)  # whose own variance is infinite
    today = gridii.forecast(returns, 2000, levels=[], model=model)
    assert today.long_run_volatility["estimate"] == pytest.approx(returns.std(), rel=0.05)
    assert today.steps["variance"].iloc[-1] ** 0.5 == pytest.approx(today.long_run_volatility["estimate"], rel=0.02)


def test_the_long_runs_interval_covers_the_truth():
    samples = gridii.simulate(0.04, 0.053, 0.025, 400 * 3000, seed=1).reshape(400, -1)
    ends = np.array([long_run_of(own**2, np.ones(3000))[1:] for own in samples])
    assert_within_errors((ends[:, 0] < 0.04 / 0.028) & (ends[:, 1] > 0.04 / 0.028), 0.95)
