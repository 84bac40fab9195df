"""Estimates by local simulation: where it is chosen, what it finds, and what it refuses."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.cogarch import local
from tests.support import THETA, assert_within_errors, thinned

DRIVER = gridii.VarianceGamma(1.0)


def errors_of(fit, truth):
    """Each estimate's distance from the truth, in standard errors."""
    return ((fit.params - pd.Series(truth)) / fit.std_err).dropna()


def test_with_half_the_days_missing_there_is_no_bias_and_the_errors_are_right():
    samples = [thinned(4000, seed) for seed in range(24)]
    fits = [gridii.estimate(returns, times=times, driver=DRIVER) for returns, times in samples]
    logs = np.log([fit.params / pd.Series(THETA) for fit in fits])
    assert_within_errors(logs, 0, errors=3)
    halves = [fit.conf_int(0.5) for fit in fits]
    covered = [(ends["lower"] < pd.Series(THETA)) & (pd.Series(THETA) < ends["upper"]) for ends in halves]
    assert_within_errors(covered, 0.5, errors=3)
    assert_within_errors([fit.p_value for fit in fits], 0.5, errors=3)


@pytest.mark.parametrize(
    ("truth", "process", "options"),
    [
        ({"beta": 0.05, "eta": 0.2, "phi": 0.12, "gamma": 0.5}, {"model": "gjr"}, {"model": "gjr"}),
        (THETA, {"driver": gridii.NormalInverseGaussian(1.2)}, {"driver": "normal-inverse-gaussian"}),
        (
            THETA,
            {"driver": gridii.CompoundPoisson(2, brownian=0.3)},
            {"driver": gridii.CompoundPoisson(2, brownian=0.3)},
        ),
        (
            {"beta": 0.01, "eta": 0.2, "phi": 0.12, "phi_slow": 0.003, "kappa": 0.2},
            {"model": "two-factor", "driver": gridii.VarianceGamma(1, brownian=0.3), "speed_ratio": 30},
            {"model": "two-factor", "speed_ratio": 30},
        ),
    ],
)
def test_what_no_cube_serves_is_simulated(truth, process, options):
    fit = gridii.estimate(gridii.simulate(**truth, n=5000, seed=2, **process), **options)
    driver = process.get("driver", DRIVER)
    assert (fit.method, fit.cube_fingerprint, fit.driver.name) == ("local", None, driver.name)
    assert (driver.shape_name in fit.params) == (not isinstance(options.get("driver"), gridii.Driver))
    assert errors_of(fit, truth | {driver.shape_name: driver.shape}).abs().max() < 3.5
    assert "cube" in fit.notes[-1]


def test_at_equal_spacing_it_agrees_with_the_cube(returns):
    cube = gridii.estimate(returns, driver=DRIVER)
    simulated = gridii.estimate(returns, driver=DRIVER, method="local")
    assert errors_of(simulated, cube.params).abs().max() < 1
    assert ((simulated.conf_int(0.68) - cube.conf_int(0.68)).abs().max(axis=1) < cube.std_err).all()


def test_equal_times_take_the_cube(returns):
    fit = gridii.estimate(returns, times=np.arange(10_001) / 4)
    assert fit.cube_fingerprint
    pd.testing.assert_series_equal(fit.params, gridii.estimate(returns, delta=0.25).params)


def test_it_is_repeatable_and_follows_the_units_of_time_and_of_returns(timed_fit):
    fit, times = timed_fit
    assert gridii.estimate(fit.returns, times=times, driver=DRIVER).params.equals(fit.params)
    other = gridii.estimate(fit.returns * 100, times=times / 8, driver=gridii.VarianceGamma(8.0))
    np.testing.assert_allclose(other.params / fit.params, [1e4 * 64, 8, 8], rtol=1e-3)


def test_the_datas_last_digits_move_no_estimate():
    """The model misses these returns, which are those of two processes in turn, and so its search could wander."""
    values, times = thinned(3000, seed=2)
    values = values * np.where(np.arange(len(values)) // 400 % 2, 2.5, 1)
    noise = 1 + 1e-12 * np.random.default_rng(1).standard_normal(len(values))
    one, other = (gridii.estimate(own, times=times) for own in (values, values * noise))
    assert ((one.params - other.params).abs() < 0.01 * one.std_err).all()


def test_the_calendars_clock_takes_the_dates_of_the_prices(timed_fit):
    fit, times = timed_fit
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(times, "D")
    prices = pd.DataFrame({"close": np.exp(np.r_[0, fit.returns.cumsum()] / 100)}, dates)
    dated = gridii.estimate(prices, clock="calendar", driver=DRIVER)
    np.testing.assert_allclose(dated.params / fit.params, [1e-4, 1, 1], rtol=1e-3)
    assert "one day" in dated.summary()


def test_it_goes_past_the_cubes_edge_as_the_warning_says():
    truth = {"beta": 0.04, "eta": 0.053, "phi": 0.038, "C": 0.06}
    returns = gridii.simulate(**THETA, n=8000, driver=gridii.VarianceGamma(0.06), seed=1)
    with pytest.warns(gridii.EdgeWarning, match="method='local'"):
        gridii.estimate(returns)
    assert errors_of(gridii.estimate(returns, method="local"), truth).abs().max() < 3.5


def test_a_sample_without_clustering_is_said_not_to_pin_the_answer_down():
    with pytest.warns(gridii.IdentificationWarning, match="does not pin down"):
        gridii.estimate(np.random.default_rng(1).laplace(size=1000), method="local", driver=DRIVER)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(local, "MOST_ROUNDS", 1)
    returns, times = thinned(2000, seed=1, tick=0.1, chance=0.1)
    with pytest.warns(gridii.IdentificationWarning, match="had not settled"):
        gridii.estimate(returns, times=times)


def test_the_check_rejects_leverage_that_the_model_lacks_a_factor_for():
    process = {"model": "two-factor", "beta": 0.01, "eta": 0.6, "phi": 0.25, "phi_slow": 0.003, "kappa": 0.0}
    returns, times = thinned(6000, seed=1, chance=0.8, speed_ratio=100, **process)
    with pytest.warns(gridii.ModelCheckWarning, match="standard errors"):
        gridii.estimate(returns, times=times, driver=DRIVER)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": np.r_[0, 1, 1, 2:999]}, "1.0 is repeated"),
        ({"times": np.arange(1000)[::-1]}, "oldest row first"),
        ({"times": np.arange(500)}, "500 values for 1,000 returns"),
        ({"times": np.random.default_rng(0).exponential(size=1000)}, "not the lengths"),
        ({"times": np.ones(1000)}, "not the lengths"),
        ({"times": np.r_[0:999, np.nan]}, "missing"),
        ({"times": np.r_[0:500, 10**6 : 10**6 + 500]}, "1,000 usual lengths|,501 usual lengths"),
        ({"times": ["soon"] * 1000}, "numbers or dates"),
        ({"times": np.arange(1000), "delta": 2}, "leave out delta"),
        ({"times": np.arange(1000), "clock": "calendar"}, "times or clock"),
        ({"times": np.arange(1000) ** 1.1, "cube": "default"}, "Leave out cube"),
        ({"times": np.arange(1000), "method": "mm"}, "takes no times"),
        ({"clock": "calendar"}, "prices with dates"),
        ({"clock": "calender"}, "calendar"),
        ({"cube": "default", "driver": gridii.CompoundPoisson(1)}, "built for the variance-gamma"),
        ({"cube": "default", "driver": "compound-poisson"}, "cannot estimate the shape"),
        ({"cube": "default", "method": "local"}, "takes no cube"),
        ({"cube": "two-factor", "speed_ratio": 5}, "was built with"),
        ({"speed_ratio": 5}, "has no speed_ratio"),
        ({"driver": "gamma"}, "Unknown driver"),
        ({"driver": gridii.VarianceGamma(1e-4)}, "jumps are too rare"),
        ({"driver": gridii.NormalInverseGaussian(500)}, "all but Brownian"),
    ],
)
def test_bad_input_is_refused_with_its_cause(returns, options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.estimate(returns[:1000], **options)


def test_many_simulated_fits_are_pointed_to_a_cube():
    with pytest.warns(gridii.NoCubeWarning, match="gridii build"):
        table = gridii.estimate_many(dict.fromkeys(range(20), (1.0, 2.0)), model="gjr")
    assert (table["status"] == "failed").all()


def test_rolling_windows_keep_their_own_times(timed_fit):
    fit, times = timed_fit
    table = gridii.estimate_rolling(fit.returns, 1000, step=2000, times=times, driver=DRIVER, progress=False)
    last = gridii.estimate(fit.returns[2000:], times=times[2000:], driver=DRIVER)
    np.testing.assert_allclose(table[list(THETA)].iloc[-1], last.params)
    assert table.attrs["cube_fingerprint"] is None


def test_only_a_slow_simulation_shows_its_progress(returns, monkeypatch, capsys):
    for seconds, progress in (time.time(), True), (0, False), (0, True):
        monkeypatch.setattr(local, "_SLOW", seconds)
        gridii.estimate(returns[:500], method="local", driver=DRIVER, progress=progress)
        assert ("Simulating" in capsys.readouterr().err) == (progress and not seconds)


def test_a_simulation_loads_no_dask():
    code = (
        "import sys, gridii; gridii.estimate(gridii.simulate(0.04, 0.053, 0.038, 500, seed=1), method='local');"
        "assert not {'dask', 'distributed'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300).returncode == 0
