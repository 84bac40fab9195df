"""Cubes with ranges: their answers against exact posteriors, their refusals, and their life as files."""

import json
import pickle
import re
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats

import gridii
from gridii.engine.builder import pipeline
from gridii.engine.cube.cube import contents_of
from gridii.engine.ranges import learning, learnt
from gridii.results.cubes import load_spec
from gridii.user_models.fitting import _unlike_design
from tests.support import ROOT

FIXTURES = ROOT / "tests" / "fixtures"


def normal(rng, n, *, mu, sigma):
    return mu + sigma * rng.standard_normal(n)


def moments(y):
    return {"mean": y.mean(), "variance": y.var(), "skewness": stats.skew(y) if y.std() else 0.0, "one": 1.0}


def spec(simulator=normal, ranges=None, **keys):
    ranges = ranges or {"mu": [-2, 2], "sigma": {"start": 0.5, "stop": 2, "scale": "log"}}
    model = {"simulator": simulator} | keys.pop("model", {})
    return {"n": 40, "simulations": 5000, "seed": 1, "model": model, "ranges": ranges} | keys


def rng(k):
    return np.random.default_rng([5, k])


def assert_share(flags, expected):
    assert abs(np.mean(flags) - expected) < 3.5 * np.sqrt(expected * (1 - expected) / len(flags))


@pytest.fixture(scope="module")
def cube(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranges") / "normal.zarr"
    return gridii.build_cube(spec(n=[30, 300], simulations=20_000), folder, client, progress=False)


@pytest.mark.long
@pytest.mark.parametrize("n", [30, 100, 300])
def test_the_intervals_are_the_exact_posteriors_at_any_length(cube, n):
    """The prior is flat in mu and log sigma, so they are Student's and the χ² law's."""
    misses = []
    for k in range(40):
        y = normal(rng(k), n, mu=0.3, sigma=1.0)
        error = y.std(ddof=1) / np.sqrt(n)
        exact = [
            stats.t.interval(0.95, n - 1, y.mean(), error),
            y.std() * np.sqrt(n / stats.chi2.ppf([0.975, 0.025], n - 1)),
        ]
        misses.append((gridii.estimate(y, cube).conf_int().to_numpy() - exact) / [[error], [error / np.sqrt(2)]])
    assert np.sqrt(np.mean(np.square(misses))) < 0.35


def test_the_check_and_the_tests_hold_their_level_and_the_check_names_a_misfit(cube):
    fits = [gridii.estimate(normal(rng(k), 150, mu=-0.5, sigma=1.2), cube) for k in range(250)]
    assert_share([fit.p_value < 0.1 for fit in fits], 0.1)
    assert_share([fit.test(mu=-0.5).p_value < 0.2 for fit in fits[:120]], 0.2)
    assert fits[0].test(mu=0.5).p_value < 1e-6
    (warning,) = [text for text in gridii.estimate(rng(1).laplace(size=300), cube).warnings if "check rejects" in text]
    assert "is higher" in warning or "is lower" in warning
    table = gridii.estimate(rng(1).laplace(size=300), cube).statistics
    assert ((table["observed"] - table["fitted"]) / table["std"])["log kurtosis"] > 3


def test_ties_from_rounding_are_no_misfit(cube):
    y = normal(rng(3), 300, mu=0, sigma=1)
    assert gridii.estimate(np.maximum(y, np.sort(y)[4]), cube).p_value > 0.01


def test_the_order_of_independent_rows_does_not_matter(cube):
    y = normal(rng(1), 100, mu=0, sigma=1)
    pd.testing.assert_series_equal(gridii.estimate(np.sort(y), cube).params, gridii.estimate(y, cube).params)


def test_a_fit_can_be_fixed_drawn_saved_and_plotted(cube, tmp_path):
    y = normal(rng(2), 200, mu=1, sigma=0.8)
    fit, held, wrong = (gridii.estimate(y, cube, fixed=own) for own in (None, {"sigma": 0.8}, {"sigma": 1.6}))
    assert held.params["sigma"] == 0.8
    assert held.std_err["mu"] == pytest.approx(0.8 / np.sqrt(200), rel=0.2)
    assert wrong.p_value < 1e-6 < 0.01 < held.p_value
    np.testing.assert_allclose(fit.draws(seed=1).std(), fit.std_err, rtol=0.1)
    fit.save(tmp_path / "fit.json")
    loaded = gridii.load_fit(tmp_path / "fit.json")
    assert (loaded.summary(), loaded.test(mu=1)) == (fit.summary(), fit.test(mu=1))
    assert (len(fit.plot().axes), len(held.plot().axes)) == (4, 2)  # a fixed parameter has no panel
    assert gridii.estimate(y, pickle.loads(pickle.dumps(cube))).params.equals(fit.params)
    assert gridii.estimate_many({"a": y, "b": y[:5]}, cube=cube)["mu"].fillna(0).tolist() == [fit.params["mu"], 0]


@pytest.mark.parametrize(
    ("sample", "options", "cause"),
    [
        (normal(rng(1), 100, mu=0, sigma=100), {}, "beyond.*its units"),
        (normal(rng(1), 100, mu=0, sigma=0.01), {}, "beyond.*its units"),
        (normal(rng(1), 300, mu=3.5, sigma=1), {}, "beyond anything"),
        (normal(rng(1), 300, mu=0, sigma=4), {}, "beyond anything"),
        (normal(rng(1), 301, mu=0, sigma=1), {}, "covers n from 30 to 300"),
        (np.ones(100), {}, "not finite"),
        (normal(rng(1), 100, mu=0, sigma=1), {"method": "argmin"}, "Leave method out"),
        (normal(rng(1), 100, mu=0, sigma=1), {"fixed": {"mu": 5}}, "No point"),
    ],
)
def test_a_sample_that_the_cube_cannot_answer_is_refused(cube, sample, options, cause):
    with pytest.raises(gridii.GridiiError, match=cause):
        gridii.estimate(sample, cube, **options)


def test_the_held_back_paths_and_fresh_ones_tell_the_same(cube, client):
    held = gridii.check_cube(cube)
    fresh = gridii.check_cube(cube, spec(n=[30, 300]), n=100, samples=150, client=client, progress=False)
    assert held.passed
    assert fresh.passed
    assert "held back" in held.summary()
    np.testing.assert_allclose(fresh.table["rmse"], held.table["rmse"], rtol=0.35)
    assert len(held.plot().axes) == 4


def test_xarray_shows_each_path(cube):
    stored = xarray.open_zarr(contents_of(cube).location)
    xarray.testing.assert_equal(stored[["n", "point", "entries"]].compute(), cube.dataset)
    errors = (stored["entries"].sel(statistic="mean") - stored["point"].sel(parameter="mu")) * stored["n"] ** 0.5
    assert float((errors / stored["point"].sel(parameter="sigma")).std()) == pytest.approx(1, abs=0.03)
    assert (int(stored["n"].min()), int(stored["n"].max())) == (30, 300)


@pytest.mark.parametrize("file", ["entries/c/3/0", "learnt/c/0"])
def test_a_damaged_file_is_named(cube, tmp_path, file):
    path = shutil.copytree(contents_of(cube).location, tmp_path / "copy") / file
    path.write_bytes(path.read_bytes()[::-1])
    with pytest.raises(gridii.CubeError, match=f"{file} fails its checksum"):
        gridii.open_cube(tmp_path / "copy")


@pytest.mark.long
def test_a_scale_and_a_location_need_no_range(build):
    def skewed(rng, n, *, centre, size, shape):
        return centre + size * (rng.gamma(shape, size=n) - shape) / np.sqrt(shape)

    model = {"scale": "size", "location": "centre"}
    cube = build(
        spec(skewed, {"shape": {"start": 2, "stop": 20, "scale": "log"}}, n=200, simulations=8000, model=model)
    )
    truths = np.c_[np.full(300, 1000), np.full(300, 30), np.geomspace(2, 20, 300)]
    fits = [
        gridii.estimate(skewed(rng(k), 200, centre=1000, size=30, shape=own[2]), cube) for k, own in enumerate(truths)
    ]
    lower, upper = np.transpose([fit.conf_int(0.8) for fit in fits], (2, 0, 1))
    for covered in ((lower < truths) & (truths < upper)).T:
        assert_share(covered, 0.8)
    assert np.std([fit.params["centre"] for fit in fits]) < 1.2 * 30 / np.sqrt(200)


@pytest.mark.long
def test_no_estimate_lies_where_the_simulator_has_no_answer(build):
    def holed(rng, n, *, mu, sigma):
        return normal(rng, n, mu=mu, sigma=sigma) * (np.nan if abs(mu) < 0.3 * sigma else 1)

    cube = build(spec(holed, statistic=moments))
    fits = [gridii.estimate(normal(rng(k), 40, mu=0.1, sigma=1), cube, statistic=moments).params for k in range(60)]
    assert min(abs(mu) / sigma for mu, sigma in fits) > 0.3


@pytest.mark.long
def test_parameters_that_cannot_be_told_apart_are_named(build):
    def product(rng, n, *, a, b, sigma):
        return normal(rng, n, mu=a * b, sigma=sigma)

    ranges = {name: {"start": 0.5, "stop": 2, "scale": "log"} for name in ("a", "b", "sigma")}
    with pytest.warns(gridii.IdentificationWarning, match="hardly identify a and b,"):
        cube = build(spec(product, ranges, simulations=6000, statistic=moments))
    assert "a and b" in gridii.estimate(product(rng(1), 40, a=1, b=1, sigma=1), cube, statistic=moments).warnings[0]


@pytest.mark.long
def test_an_epidemic_that_may_die_out_is_right_on_those_that_take_off(build):
    found = runpy.run_path(str(ROOT / "docs" / "examples" / "epidemic.py"))
    outbreak, shape = found["outbreak"], found["shape"]
    ranges = {
        "reproduction": {"start": 1.5, "stop": 10, "scale": "log"},
        "recovery": {"start": 0.2, "stop": 1.2, "scale": "log"},
    }
    cube = build(spec(outbreak, ranges, n=14, simulations=8000, statistic=shape))
    samples = [y for k in range(250) if (y := outbreak(rng(k), 14, reproduction=3.7, recovery=0.48)).max() > 30]
    fits = gridii.estimate_many(dict(enumerate(samples)), cube=cube, statistic=shape)
    assert_share((fits["reproduction_lower"] < 3.7) & (fits["reproduction_upper"] > 3.7), 0.95)
    assert fits["reproduction"].mean() == pytest.approx(3.7, rel=0.05)
    assert fits["reproduction"].std() < 0.5


@pytest.mark.long
def test_intervals_that_do_not_hold_are_widened_or_refused(build, monkeypatch):
    fit = learning.Emulator.of

    def too_sure(*arguments):
        emulator = fit(*arguments)
        emulator.widen(np.array([0.6, 0.6]))
        return emulator

    monkeypatch.setattr(learning.Emulator, "of", too_sure)
    with monkeypatch.context() as patch:
        patch.setattr(learning, "_MOST_WIDENINGS", 0)
        with pytest.raises(gridii.BuildError, match="intervals for mu and sigma do not hold"):
            build(spec(statistic=moments))
    monkeypatch.setattr(pipeline, "connected", None)  # since every path was kept
    cube = build(spec(statistic=moments))
    fits = [gridii.estimate(normal(rng(k), 40, mu=0, sigma=1), cube, statistic=moments) for k in range(200)]
    assert_share([fit.conf_int().loc["mu"].prod() < 0 for fit in fits], 0.95)


@pytest.mark.long
def test_the_commands_build_grow_verify_pack_and_query(cli, client, tmp_path):
    shutil.copy(FIXTURES / "cube-v5.py", tmp_path)
    text = (FIXTURES / "cube-v5.toml").read_text()
    (tmp_path / "more.toml").write_text(text.replace("simulations = 5000", "simulations = 5100"))
    cluster = "--scheduler", client.scheduler.address
    assert "core-hours" in cli("build", "more.toml", "--dry-run").stdout
    old = FIXTURES / "cube-v5.zip"
    done = cli("build", "more.toml", "more.zarr", "--extend", old, "--plot", "proof.png", *cluster)
    assert "coverage" in done.stderr
    assert (tmp_path / "proof.png").exists()
    grown = gridii.open_cube("more.zarr").dataset
    xarray.testing.assert_allclose(grown.isel(path=slice(5000)), gridii.open_cube(old).dataset)
    assert "8 paths simulated again agree" in cli("verify", "more.zarr", "--spec", "more.toml").stdout
    assert cli("pack", "more.zarr", "more.zip").exit_code == cli("check", "more.zip").exit_code == 0
    assert "5,100, seed 1" in cli("info", "more.zip").stdout
    sample = runpy.run_path("cube-v5.py")["simulate"](rng(1), 70, rate=2, share=0.4)
    sample[["choice", "time"]].to_csv("trials.csv", index=False)
    printed = json.loads(cli("estimate", "trials.csv", "--cube", "more.zip", "--json").stdout)
    assert printed["params"] == pytest.approx(gridii.estimate(sample, "more.zip").params.to_dict())


def test_a_query_loads_no_builder_and_runs_nothing_that_the_cube_names():
    code = "import sys, numpy, gridii; gridii.estimate(numpy.c_[numpy.linspace(0.1, 2, 60), [0, 1] * 30], sys.argv[1])"
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; print(*sys.modules)", FIXTURES / "cube-v5.zip"], text=True
    )
    assert "gridii.engine.ranges.lookup" in loaded
    for name in "ranges.learning", "user_models.functions", "dask", "markets", "cogarch", "zarr", "scipy.special":
        assert f"{name} " not in loaded


def test_the_kernels_cloud_is_that_of_the_general_sampler(cube, monkeypatch):
    samples = [normal(rng(k), 30 + 25 * k, mu=k / 3 - 1.9, sigma=1.5) for k in range(10)]
    with monkeypatch.context() as patch:
        patch.setattr(learnt, "_any_cloud", None)
        usual = [gridii.estimate(sample, cube) for sample in samples]
    monkeypatch.setattr(learnt.UsualCloud, "__call__", lambda self: None)
    for sample, fit in zip(samples, usual, strict=True):
        general = gridii.estimate(sample, cube)
        assert np.abs((fit.conf_int() - general.conf_int()).T / fit.std_err).max(axis=None) < 0.03
        assert np.abs((fit.params - general.params) / fit.std_err).max() < 0.003


def test_many_samples_get_the_fits_and_the_refusals_that_each_gets_alone(cube):
    samples = {k: normal(rng(k), 30 + 3 * k, mu=0.5, sigma=1) for k in range(70)}
    samples |= {3: np.zeros(40), 31: 1e6 * samples[31], 32: np.ones(5), 33: "text", 69: samples[69] + 9}
    table = gridii.estimate_many(samples, cube=cube)
    assert table.index[table["status"] == "failed"].tolist() == [3, 31, 32, 33, 69]
    for k, row in table.iterrows():
        if row["status"] == "failed":
            with pytest.raises(gridii.GridiiError, match=re.escape(row["message"])):
                gridii.estimate(samples[k], cube)
        else:
            fit = gridii.estimate(samples[k], cube)
            wanted = [fit.params["mu"], fit.conf_int().at["sigma", "upper"], fit.p_value]
            assert row[["mu", "sigma_upper", "p_value"]].tolist() == pytest.approx(wanted, abs=0.003)


def test_some_paths_are_read_alone_and_a_query_reads_none(cube, tmp_path):
    folder = shutil.copytree(contents_of(cube).location, tmp_path / "copy.zarr")
    opened, numbers = contents_of(gridii.open_cube(folder)), range(150, 5000)
    (folder / "entries" / "c" / "100" / "0").write_bytes(b"damaged")
    for ours, theirs in zip(opened.paths(numbers), contents_of(cube).arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs[150:5000])
    assert gridii.estimate(normal(rng(1), 50, mu=0, sigma=1), folder).cube_fingerprint == cube.fingerprint
    for read in lambda: opened.paths(range(15_000, 16_000)), lambda: gridii.open_cube(folder):
        with pytest.raises(gridii.CubeError, match="entries/c/100/0 fails its checksum"):
            read()


def many(rng, n, **values):
    return rng.normal(sum(values.values()), size=n)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (spec(simulations=4999), "too few for 2 parameters. Take 5,000 or more"),
        (spec(simulations=10**9), "simulations: must be less than or equal to 100000000"),
        (spec(many, {f"p{k}": [0, 1] for k in range(21)}), "21 parameters, and it takes 1 to 20"),
        (spec(statistic=lambda y: np.resize(y, 501)), "501 entries, and the limit is 500"),
        (spec(lambda rng, n, mu, sigma: rng.normal(mu, sigma, (n, 21))), "up to 20 columns"),
        (spec(n=[10, 20, 30]), "the least and the greatest"),
        (spec(n=5), "8 rows or more"),
        (spec(paths=100), "takes the place of 'paths'"),
        (spec(grid={"mu": [1, 2, 3, 4]}), "either a table 'ranges' or"),
        (spec(ranges={"mu": [2, -2], "sigma": [1, 2]}), "ranges.mu: stop .* must lie above"),
        (spec(ranges={"mu": {"start": 0, "stop": 1, "scale": "log"}, "sigma": [1, 2]}), "ranges.mu: a logarithmic"),
        (spec(ranges={"mu": {"start": 0, "stop": 1, "count": 5}, "sigma": [1, 2]}), "unknown key 'count'"),
        (spec(ranges={"mu": [0.1, 5, "log"], "sigma": [1, 2]}), "ranges.mu: a range is"),
        (spec(ranges={"mu": [0, 1]}), "missing a required argument: 'sigma'"),
        (spec(lambda rng, n, mu, sigma: rng.normal(mu, size=n)), "does not change with sigma"),
        (spec(lambda rng, n, mu, sigma: np.full(n, mu + sigma)), "ignores rng"),
    ],
)
def test_a_bad_spec_is_refused_at_once(keys, cause):
    with pytest.raises(gridii.SpecError, match=cause):
        load_spec(keys)


@pytest.mark.parametrize(
    ("simulator", "is_ordered"),
    [
        (lambda rng, n, mu, sigma: np.convolve(rng.normal(mu, sigma, n + 1), [1, 0.1], "valid"), True),
        (lambda rng, n, mu, sigma: np.convolve(rng.normal(0, sigma, n + 1), [1, mu / 4], "valid"), True),
        (lambda rng, n, mu, sigma: np.c_[rng.normal(mu * (np.arange(n) < n / 2), sigma), np.arange(n) < n / 2], False),
    ],
    ids=["weak", "of either sign", "blocks of a condition"],
)
def test_the_trial_finds_whether_the_order_matters(simulator, is_ordered):
    assert load_spec(spec(simulator, n=300)).model.record.is_ordered is is_ordered


def test_a_fixed_covariate_is_accepted_at_every_length_and_another_is_not():
    x = np.random.default_rng(0).normal(size=300)
    model = load_spec(spec(lambda rng, n, mu, sigma: np.c_[x[:n], rng.normal(mu * x[:n], sigma)], n=[40, 300])).model

    def is_unlike(column):
        return len(_unlike_design(model.record.design, column[:, None], model.keys.design_lengths))

    assert not any(is_unlike(x[:n]) for n in range(40, 301))
    assert is_unlike(x[100:])
