"""A build tests what the lookup assumes, and lets pass what is merely discrete, skewed or weakly identified."""

import numpy as np
import pytest
from scipy import stats

import gridii
from gridii.user_models.assumptions import distance_from_normal
from tests.support import write_spec
from tests.user_models.models import axis, in_memory, poisson, spec_of


def test_the_distance_from_normal_is_kolmogorovs_but_for_half_a_step():
    values = np.random.default_rng(1).lognormal(size=500)
    expected = stats.kstest(values, stats.norm(values.mean(), values.std()).cdf).statistic
    assert distance_from_normal(values) == pytest.approx(expected - 0.5 / 500)


def colony(rng, n, *, growth):
    """It dies out at once, one time in six."""
    return (rng.random() > 1 / 6) * (growth + rng.standard_normal(n))


def student(rng, n, *, df):
    return rng.standard_t(df, n)


@pytest.mark.parametrize(
    "spec",
    [
        spec_of(colony, np.mean, [100], growth=axis(2, 5, 6)),
        spec_of(student, lambda y: np.mean(y**4), [300], df=axis(3, 10, 8, "log")),
    ],
    ids=["two groups", "a long tail"],
)
def test_a_statistic_far_from_normal_is_refused_before_anything_is_written(spec, build, tmp_path):
    with pytest.raises(gridii.SpecError, match=r"far from normal .* the entry 'entry 0' has the quantiles"):
        build(spec)
    assert not (tmp_path / "built.zarr").exists()


def product(rng, n, *, a, b, c):
    return np.column_stack([rng.binomial(rng.poisson(a, n), b), rng.poisson(c, n)])


def logs(y):
    return np.log([*y.mean(axis=0), *y.var(axis=0)])


def summed(rng, n, *, a, b):
    return np.exp(a / 3) + b + rng.standard_normal(n)


def scaled(rng, n, *, sigma, a):
    return sigma * a * rng.standard_normal(n)


@pytest.mark.parametrize("n", [50, 3000])
@pytest.mark.parametrize(
    ("simulator", "statistic", "keys", "names"),
    [
        (product, logs, {"a": axis(2, 10, 4, "log"), "b": axis(0.2, 0.9, 4), "c": axis(1, 3, 4)}, "a and b"),
        (summed, "quantiles", {"a": axis(0, 3, 4), "b": axis(-2, 2, 4)}, "a and b"),
        (summed, "quantiles", {"a": axis(0, 9, 4), "model": {"location": "b"}}, "a and b"),
        (scaled, "quantiles", {"a": axis(1, 9, 4), "model": {"scale": "sigma"}}, "sigma and a"),
    ],
)
def test_parameters_that_only_act_together_are_named(simulator, statistic, keys, names, n):
    with pytest.raises(gridii.SpecError, match=f"does not tell {names} apart"):
        in_memory(spec_of(simulator, statistic, [n], **keys))


@pytest.mark.parametrize("seed", range(6))
def test_a_ridge_that_leaves_the_grid_is_found_from_other_points(seed):
    spec = spec_of(summed, "quantiles", [200], seed=seed, a=axis(0, 3, 4), b=axis(0, 1 + seed / 4, 4))
    with pytest.raises(gridii.SpecError, match="does not tell a and b apart"):
        in_memory(spec)


def weakly(rng, n, *, a, b):
    return rng.normal([a + b, (a - b) / 10], 1, (n, 2))


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        (spec_of(poisson, np.mean, [20], rate=axis(0.02, 5, 12, "log")), {"rate": 1.0}),
        (spec_of(weakly, lambda y: y.mean(axis=0), [400], a=axis(0, 1, 4), b=axis(0, 1, 4)), {"a": 0.5, "b": 0.5}),
    ],
    ids=["rare counts", "a weak direction"],
)
def test_a_sound_spec_passes(spec, truth):
    sample = spec["model"]["simulator"](np.random.default_rng(1), spec["n"][0], **truth)
    fit = gridii.estimate(sample, in_memory(spec), statistic=spec["statistic"])
    assert np.all(np.abs(fit.params - list(truth.values())) < 3 * fit.std_err)


def test_nodes_that_share_no_noise_do_not_pass_for_a_coarse_grid():
    def draw(rng, n, *, a, b):
        own = np.random.default_rng([rng.integers(2**60), *np.array([a, b]).view("u8").tolist()])
        return own.normal([a, b], 1, (n, 2))

    spec = spec_of(draw, lambda y: y.mean(axis=0), [20], 100, a=axis(0, 3, 8), b=axis(0, 3, 8))
    cube = in_memory(spec)
    samples = {k: draw(np.random.default_rng(k), 20, a=0.2, b=b) for k, b in enumerate(np.linspace(0.1, 2.9, 20))}
    assert "failed" not in set(gridii.estimate_many(samples, cube=cube, statistic=spec["statistic"])["status"])


def servers(rng, n, *, desks):
    return int(desks) + rng.standard_normal(n)


def test_a_parameter_that_is_rounded_is_named(build, client):
    with pytest.raises(gridii.SpecError, match=r"rounds desks to a whole number.* whole values"):
        build(spec_of(servers, np.mean, [100], desks=axis(1, 9, 12)))
    spec = spec_of(servers, np.mean, [100], desks=axis(1, 4, 4))
    verdict = gridii.check_cube(build(spec), spec, samples=100, client=client, progress=False).verdict
    assert "rounds desks" in verdict
    assert "more paths" not in verdict


def test_rounding_that_no_sample_can_see_is_let_be():
    spec = spec_of(lambda rng, n, *, desks: rng.poisson(int(desks), n), np.mean, [20], desks=axis(1000.5, 9000, 8))
    sample = np.random.default_rng(1).poisson(3000, 20)
    assert gridii.estimate(sample, in_memory(spec), statistic=np.mean).params["desks"] == pytest.approx(3000, abs=50)


def test_a_dry_run_refuses_too(cli, tmp_path):
    (tmp_path / "m.py").write_text("def draw(rng, n, *, a, b):\n    return a + b + rng.standard_normal(n)")
    spec = spec_of("m.py:draw", "quantiles", [100], a=axis(0, 1, 4), b=axis(0, 1, 4))
    assert "does not tell a and b apart" in cli("build", write_spec(tmp_path / "m.toml", spec), "--dry-run").stderr
