"""Priors, equalities and groups, against exact posteriors on models that have them."""

import json
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import block_diag

import gridii
from gridii.engine.lookup.pooling import _Sites
from scripts.accuracy.groups import log_means, two_rates
from tests.support import ROOT

N = 200
SHARES = [0.025, 0.975]


def alternating(rng, n, *, mu, sigma, gap):
    return mu + sigma * (rng.standard_normal(n) + gap * (-1.0) ** np.arange(n))


def sufficient(y):
    gap = (y[::2].mean() - y[1::2].mean()) / 2
    left = y.var() - gap**2
    return [gap / left**0.5, y.mean(), np.log(left)]


def moving_average(rng, n, *, sigma, m):
    shocks = rng.standard_normal(n + 1)
    return sigma * (shocks[1:] + m * shocks[:-1])


def rng(k):
    return np.random.default_rng([9, k])


def built(client, folder, spec):
    return gridii.build_cube({"n": N, "seed": 1} | spec, folder / "cube", client, progress=False)


@pytest.fixture(scope="module", params=["grid", "ranges"])
def rates(request, client, tmp_path_factory):
    """The options for a cube of two Poisson rates."""
    ends = {"start": 1, "stop": 8, "scale": "log"}
    spec = {"simulations": 12_000, "ranges": {"easy": ends, "hard": ends}}
    if request.param == "grid":
        spec = {"paths": 800, "grid": {"easy": ends | {"count": 4}, "hard": ends | {"count": 4}}}
    spec |= {"statistic": log_means, "model": {"simulator": two_rates}}
    return {"cube": built(client, tmp_path_factory.mktemp("rates"), spec), "statistic": log_means}


@pytest.fixture
def slack(rates):
    """The factor on a tolerance. So small a cube with ranges has twice the grid's own error."""
    return 2 if "ranges" in rates["cube"].spec else 1


def miss(found, exact):
    """Of an interval's ends, in standard deviations."""
    return np.max(np.abs(np.asarray(found) - exact) / np.ptp(exact, axis=-1, keepdims=True)) * 3.92


@pytest.mark.parametrize("width", [1000, 1, 0.1, 0.001])
def test_a_gamma_prior_gives_the_gamma_posterior(rates, slack, width):
    y, worth = two_rates(rng(0), N, easy=3, hard=2), N / width**2
    shape = worth * (y[:, 0].mean() + 0.12)
    fit = gridii.estimate(y, prior={"easy": stats.gamma(shape, scale=1 / worth)}, **rates)
    exact = stats.gamma(y.sum(axis=0)[:, None] + [[shape], [0]], scale=1 / np.array([[N + worth], [N]])).ppf(SHARES)
    assert miss(fit.conf_int(), exact) < 0.2 * slack
    assert not any("prior" in text for text in fit.warnings)


def test_a_joint_density_may_bound_or_tie_the_parameters(rates, slack):
    y = two_rates(rng(1), N, easy=3, hard=3)
    easy, hard = rng(2).gamma(y.sum(axis=0) + 1, 1 / N, (200_000, 2)).T
    for prior in (
        lambda easy, hard: easy > hard,
        lambda **values: stats.norm.logpdf(values["easy"] - values["hard"], 0.1, 0.02),
    ):
        weights = own * 1.0 if (own := prior(easy=easy, hard=hard)).dtype == bool else np.exp(own)
        exact = [np.quantile(own, SHARES, weights=weights, method="inverted_cdf") for own in (easy, hard)]
        assert miss(gridii.estimate(y, prior=prior, **rates).conf_int(), np.array(exact)) < 0.25 * slack
    narrow = {name: stats.uniform(3, 0.002) for name in ("easy", "hard")}
    assert miss(gridii.estimate(y, prior=narrow, **rates).conf_int(), np.array([[3.00005, 3.00195]] * 2)) < 0.1


def test_a_prior_for_a_scale_and_a_location_gives_the_exact_posterior(client, tmp_path):
    def gap(y):
        return sufficient(y)[:1]

    model = {"simulator": alternating, "scale": "sigma", "location": "mu"}
    spec = {"statistic": gap, "paths": 1500, "model": model, "grid": {"gap": [-0.6, -0.2, 0.2, 0.6]}}
    cube, y = built(client, tmp_path, spec), alternating(rng(3), N, mu=500, sigma=20, gap=0.1)
    prior = {"mu": stats.norm(y.mean() + 1.5, 0.15), "sigma": stats.lognorm(0.005, scale=21)}
    fit = gridii.estimate(y, cube, statistic=gap, prior=prior)
    drawn = np.array(
        [own.rvs(50_000, rng(k)) for k, own in enumerate(prior.values())] + [rng(5).uniform(-0.5, 0.5, 50_000)]
    )
    mu, sigma, gaps = drawn
    ratio, mean, log_left = sufficient(y)
    squares = np.exp(log_left) + (mean - mu) ** 2 + (ratio * np.exp(log_left / 2) - sigma * gaps) ** 2
    logs = -N * (np.log(sigma) + squares / sigma**2 / 2)
    exact = [np.quantile(own, SHARES, weights=np.exp(logs - logs.max()), method="inverted_cdf") for own in drawn]
    assert miss(fit.conf_int(), np.array(exact)) < 0.2
    with pytest.raises(gridii.ParameterError, match="sigma cannot equal gap"):
        gridii.estimate(y, cube, statistic=gap, fixed={"sigma": "gap"})


def test_a_prior_chooses_among_separate_points(client, tmp_path):
    spec = {"statistic": "partial-autocorrelations", "order": 2, "paths": 100, "n": 1000}
    spec |= {"model": {"simulator": moving_average, "scale": "sigma"}}
    cube = built(client, tmp_path, spec | {"grid": {"m": {"start": 0.15, "stop": 6.7, "count": 24, "scale": "log"}}})
    y = moving_average(rng(4), 1000, sigma=1, m=0.45)
    assert "separate points" in gridii.estimate(y, cube).warnings[0]
    assert "separate points" in gridii.estimate(y, cube, prior={"m": stats.lognorm(3)}).warnings[0]
    for middle in 0.45, 1 / 0.45:
        fit = gridii.estimate(y, cube, prior={"m": stats.lognorm(0.2, scale=middle)})
        assert np.abs(np.log(fit.conf_int().loc["m"] / middle)).max() < 0.3
        assert not any("separate" in text for text in fit.warnings)
    with pytest.raises(gridii.DataError, match=r"0 could be fitted.*separate points"):
        gridii.estimate_group(dict.fromkeys("abc", y), cube)


@pytest.mark.parametrize(("model", "delta"), [("cogarch", 0.5), ("two-factor", None)])
def test_a_narrow_prior_on_a_derived_parameter_is_as_good_as_fixing_it(returns, model, delta):
    options = {"model": model, "delta": delta}
    value = 1.05 * gridii.estimate(returns, **options).params["phi"]
    fit = gridii.estimate(returns, prior={"phi": stats.norm(value, value / 300)}, **options)
    assert miss(fit.conf_int().loc["phi"], stats.norm(value, value / 300).ppf(SHARES)) < 0.2
    held = gridii.estimate(returns, fixed={"phi": value}, **options)
    assert abs(fit.params["eta"] - held.params["eta"]) < 0.5 * held.std_err["eta"]
    assert "Prior for     phi" in fit.summary()


@pytest.mark.parametrize(
    ("prior", "kind", "words"),
    [
        ({"esy": stats.norm()}, gridii.ParameterError, "'esy' is no parameter.*'easy'"),
        (lambda speed: speed, gridii.ParameterError, "'speed' is no parameter"),
        (stats.norm(), gridii.ParameterError, "prior takes a dict"),
        ({"easy": stats.poisson(3)}, gridii.ParameterError, "easy is no continuous"),
        ({"easy": stats.norm(3, -1)}, gridii.ParameterError, "positive scale"),
        ({"easy": stats.norm(20, 1)}, gridii.ParameterError, "easy lies between .* no mass from 1 to 8"),
        ({"easy": stats.uniform(6, 1)}, gridii.DataError, "contradict the prior of easy"),
        (lambda easy: np.log(easy > 50), gridii.DataError, "prior of easy has no mass"),
        (lambda easy: np.sum(-(easy**2)), gridii.ParameterError, r"gave the shape \(\)"),
        (lambda easy: float(easy), gridii.ParameterError, "raised TypeError.*take an array"),
    ],
)
def test_a_bad_prior_is_named(rates, prior, kind, words):
    with pytest.raises(kind, match=words):
        gridii.estimate(two_rates(rng(0), N, easy=3, hard=2), prior=prior, **rates)


def test_a_prior_that_the_data_contradict_warns_whether_it_is_narrow_or_wide(rates):
    y = two_rates(rng(0), N, easy=3, hard=2)
    for law in stats.norm(y[:, 0].mean() + 0.5, 0.01), stats.norm(7, 1), stats.norm(0, 0.7):
        with pytest.warns(gridii.PriorWarning, match="prior of easy"):
            gridii.estimate(y, prior={"easy": law, "hard": stats.uniform(0, 1e6)}, **rates)


def test_an_equality_is_tested_and_imposed_as_the_exact_likelihood_does(rates, slack, tmp_path):
    for seed in range(6):
        y = two_rates(rng(seed), N, easy=3, hard=3 + 0.08 * seed)
        totals = y.sum(axis=0)
        exact = 2 * totals @ np.log(totals / totals.mean())
        assert gridii.estimate(y, **rates).test(easy="hard").statistic ** 0.5 == pytest.approx(exact**0.5, abs=0.2)
    fit = gridii.estimate(y := two_rates(rng(0), N, easy=3, hard=3), fixed={"easy": "hard"}, **rates)
    assert miss(fit.conf_int(), stats.gamma(y.sum(), scale=0.5 / N).ppf(SHARES)) < 0.2 * slack
    fit = gridii.estimate(y, fixed={"easy": "hard"}, prior={"hard": stats.norm(3, 0.01)}, **rates)
    assert fit.draws(50).eval("easy == hard").all()
    assert miss(fit.conf_int(), stats.norm(3, 0.01).ppf(SHARES)) < 0.3
    fit.save(tmp_path / "fit.json")
    saved = gridii.load_fit(tmp_path / "fit.json")
    assert saved.summary() == fit.summary()
    assert "easy = hard" in saved.summary()
    assert saved.test(hard=3.2) == fit.test(hard=3.2)
    with pytest.raises(gridii.ParameterError, match="runs in a circle"):
        fit.test(hard="easy")


def test_the_sites_marginal_is_that_of_one_large_normal():
    roots = rng(0).standard_normal((5, 3, 3))
    sites = _Sites(rng(1).standard_normal((5, 3)), roots @ roots.mT)
    variances = rng(2).random((3, 4)) * [[1], [0], [1]]
    common = 25 * np.tile(np.eye(3), (5, 5))
    laws = (block_diag(*(sites.covariances + np.diag(own))) + common for own in variances.T)
    exact = [stats.multivariate_normal(cov=law).logpdf(sites.means.ravel()) for law in laws]
    assert np.diff(sites.log_marginal(variances)) == pytest.approx(np.diff(exact))


def members(seed, count=25, spreads=(0.045, 0)):
    truths = np.array([3, 2]) * np.exp(rng(seed).standard_normal((count, 2)) * spreads)
    return {f"p{k}": two_rates(rng(100 * seed + k), N, easy=easy, hard=hard) for k, (easy, hard) in enumerate(truths)}


def test_a_group_has_the_posterior_of_the_exact_hierarchical_model(rates, slack):
    samples = members(1)
    group = gridii.estimate_group(samples, shared="hard", **rates)
    totals = np.array([own.sum(axis=0) for own in samples.values()])
    logs, centres, spreads = np.linspace(0.8, 1.4, 400), np.linspace(1.03, 1.17, 120), np.linspace(0.002, 0.12, 120)
    likelihoods = stats.poisson.pmf(totals[:, :1], N * np.exp(logs))
    laws = stats.norm.pdf(logs, centres[:, None, None], spreads[:, None])
    joint = (marginals := laws @ likelihoods.T).prod(axis=2)

    def ends(values, weights):
        return np.interp(SHARES, (weights.cumsum() - weights / 2) / weights.sum(), values)

    easy, hard = group.population.loc["easy"], group.population.loc["hard"]
    assert miss(easy[["lower", "upper"]], np.exp(ends(centres, joint.sum(axis=1)))) < 0.45 * slack
    assert miss(easy[["spread_lower", "spread_upper"]], ends(spreads, joint.sum(axis=0))) < 0.4 * slack
    assert miss(hard[["lower", "upper"]], stats.gamma(totals[:, 1].sum(), scale=1 / N / 25).ppf(SHARES)) < 0.5 * slack
    own = np.einsum("csm,csx,mx->mx", joint[..., None] / marginals, laws, likelihoods, optimize=True)
    pairs = zip(group.members[["easy_lower", "easy_upper"]].to_numpy(), own, strict=True)
    assert np.mean([miss(found, np.exp(ends(logs, row))) for found, row in pairs]) < 0.15 * slack
    assert hard["spread"] == 0
    assert (group.members["hard_upper"] == hard["upper"]).all()
    assert group.alone.equals(gridii.estimate_many(samples, **rates))
    assert not group.warnings
    assert miss(group.draws(seed=1)["easy"].quantile(SHARES), easy[["lower", "upper"]].to_numpy()) < 0.1
    assert pickle.loads(pickle.dumps(group)).summary() == group.summary()
    assert [axes.get_ylabel() for axes in group.plot().axes] == ["easy", "hard"]


def test_a_group_reports_what_is_wrong_and_goes_on(rates):
    samples = members(2, 12, (0.2, 0)) | {"short": np.ones((3, 2))}
    with pytest.warns(gridii.MemberWarning, match="1 member that could not be fitted: short"):
        group = gridii.estimate_group(samples, shared=["easy"], **rates)
    assert group.members["status"].eq("failed").tolist() == [False] * 12 + [True]
    assert "The members differ in easy" in group.warnings[1]
    with pytest.raises(gridii.DataError, match="3 members"):
        gridii.estimate_group(members(2, 2), **rates)
    with pytest.raises(gridii.ParameterError, match="'eazy' is no parameter"):
        gridii.estimate_group(samples, shared=["eazy"], **rates)
    tied = gridii.estimate_group(list(members(2, 3, (0, 0)).values()), fixed={"easy": "hard"}, **rates).population
    assert tied.loc["easy"].equals(tied.loc["hard"])


@pytest.mark.parametrize("shared", ["easy", ()])
def test_a_group_swallows_no_member_that_lies_far_off(rates, shared):
    samples = members(3, 20, (0, 0)) | {"odd": two_rates(rng(0), N, easy=6, hard=2)}
    group = gridii.estimate_group(samples, shared=shared, **rates)
    assert "and odd most" in group.warnings[0] if shared else group.members.loc["odd", "easy"] > 5.7


def test_a_contrast_of_centres_is_a_paired_one(rates):
    levels = 2.5 * np.exp(0.3 * np.linspace(-1.7, 1.7, 30))
    samples = {k: two_rates(rng(k), N, easy=1.2 * level, hard=level) for k, level in enumerate(levels)}
    draws = gridii.estimate_group(samples, **rates).draws(seed=1)
    paired = stats.sem([np.diff(log_means(own))[0] for own in samples.values()])
    assert 0.9 < np.log(draws["easy"] / draws["hard"]).std() / paired < 2  # an unpaired one has 7


def test_the_command_reads_a_long_file_and_keeps_the_members_names(cli, tmp_path):
    cube = ROOT / "tests" / "fixtures" / "cube-v5.zip"
    simulate = runpy.run_path(str(cube.with_suffix(".py")))["simulate"]
    samples = {name: simulate(rng(k), 60 + k, rate=2, share=0.4) for k, name in enumerate(["007", "NA", "7", "=1+1"])}
    table = pd.concat(samples, names=["who"]).droplevel(1)
    table.to_csv("long.csv")
    found = json.loads(cli("estimate", "long.csv", "--cube", cube, "--by", "who", "--pool", "--json").stdout)
    assert [row["who"] for row in found["members"]] == list(samples)
    assert pd.DataFrame(found["population"]).T.to_numpy() == pytest.approx(
        gridii.estimate_group(samples, cube).population
    )
    assert "\n'=1+1," in cli("estimate", "long.csv", "--cube", cube, "--by", "who").stdout
    table.assign(time=table["time"].mask(np.arange(len(table)) == 70)).to_csv("hole.csv")
    assert "\nNA,failed," in cli("estimate", "hole.csv", "--cube", cube, "--by", "who").stdout
    table.rename(index={"7": ""}).to_csv("gap.csv")
    assert "has nothing in column 'who'" in cli("estimate", "gap.csv", "--cube", cube, "--by", "who").stderr
    assert "need --by" in cli("estimate", "long.csv", "--cube", cube, "--pool").stderr
