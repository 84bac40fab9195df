"""A sample is checked against what the simulator gives."""

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.user_models.models import axis, in_memory, poisson, spec_of


def means(y):
    return np.atleast_1d(y.mean(axis=0))


def rng(seed=1):
    return np.random.default_rng(seed)


def trials(rng, n, *, bias, delay):
    choices = np.where(rng.random(n) < bias, 1, -1)
    return pd.DataFrame({"time": delay + rng.exponential(0.5, n), "choice": choices, "errors": rng.poisson(2, n)})


TRIALS = spec_of(trials, means, [100, 300], 60, bias=axis(0.3, 0.95, 6), delay=axis(0.1, 0.6, 4))


@pytest.fixture(scope="module")
def fit():
    cube = in_memory(TRIALS)
    return lambda sample, call=gridii.estimate: call(sample, cube=cube, statistic=means)


@pytest.fixture
def sample():
    return trials(rng(), 300, bias=0.7, delay=0.3)


def test_columns_are_taken_by_name_or_else_in_order(fit, sample):
    expected = fit(sample).params
    for same in sample.iloc[:, ::-1].assign(who="Ann").rename(columns=str.upper), sample.to_numpy():
        assert fit(same).params.equals(expected)
    with pytest.raises(gridii.DataError, match=r"model's columns are 'time', .* the sample's are 'rt'"):
        fit(sample.rename(columns={"time": "rt"}))


def test_the_command_takes_columns_by_name_or_by_its_flag(build, cli, tmp_path, sample):
    (tmp_path / "s.py").write_text("def means(y):\n    return y.mean(axis=0)")
    expected = (
        f"{gridii.estimate(sample, build(TRIALS | {'n': [300], 'paths': 30}), statistic=means).params['bias']:.4g}"
    )
    words = "estimate", "s.csv", "--cube", "built.zarr", "--statistic", "s.py:means"
    sample.iloc[:, ::-1].assign(age=30).to_csv(tmp_path / "s.csv")
    assert expected in cli(*words).stdout
    sample.set_axis(["a", "b", "c"], axis=1).to_csv(tmp_path / "s.csv")
    assert "--column" in cli(*words).stderr
    assert expected in cli(*words, "--column", "a,b,c").stdout


@pytest.mark.parametrize(
    ("column", "value", "rule"),
    [
        ("choice", 0, "only -1 and 1"),
        ("time", -999, "positive"),
        ("time", -0.5, "positive"),
        ("time", 0, "positive"),
        ("time", 9999, "nothing near so far"),
        ("errors", -1, "not negative"),
    ],
)
def test_a_value_that_never_occurs_is_refused_with_its_row(fit, sample, column, value, rule):
    sample.loc[[7, 90], column] = value
    with pytest.raises(gridii.DataError, match=f"holds {value} in the row at 7 of column '{column}', .* {rule}"):
        fit(sample)


LAWS = {
    "normal near 0": (lambda rng, n, a: rng.normal(a + 3.5, 1, n), means),
    "Cauchy": (lambda rng, n, a: a + rng.standard_cauchy(n), np.median),
    "log-normal": (lambda rng, n, a: rng.lognormal(a, 2, n), lambda y: np.log(y).mean()),
    "rare counts": (lambda rng, n, a: rng.poisson(0.05 + a / 5, n), means),
    "two values that move": (lambda rng, n, a: (1 + a) * rng.choice([1, 2], n), means),
    "rounded": (lambda rng, n, a: np.round(rng.gamma(2 + a, 1, n), 1), means),
}


@pytest.mark.parametrize(("law", "statistic"), LAWS.values(), ids=LAWS)
def test_no_sample_of_the_model_is_refused(law, statistic):
    cube = in_memory(spec_of(lambda rng, n, *, a: law(rng, n, a), statistic, [100, 400], 100, a=axis(0, 2, 8)))
    samples = {k: law(rng(k), 400, a) for k, a in enumerate(np.linspace(0, 2, 150))}
    table = gridii.estimate_many(samples, cube=cube, statistic=statistic)
    assert table["message"][table["status"] == "failed"].tolist() == []


def regression(rng, n, *, slope, x):
    return np.column_stack([slope * x[:n] + rng.standard_normal(n), x[:n]])


def product(y):
    return np.mean(y[:, 0] * y[:, 1])


def lagged(y):
    return np.mean(y[1:, 0] * (y[1:, 1] + y[:-1, 1]))


@pytest.mark.parametrize(("statistic", "is_ordered"), [(product, False), (lagged, True)])
def test_a_column_that_is_the_same_on_every_path_must_be_the_samples(statistic, is_ordered):
    x = np.sort(rng().standard_normal(400))
    cube = in_memory(spec_of(regression, statistic, [400], model={"fixed": {"x": x}}, slope=axis(0, 1, 4)))

    def fit(x):
        return gridii.estimate(regression(rng(), 400, slope=0.5, x=x), cube, statistic=statistic).params["slope"]

    for same in x, x.round(3), *[rng().permutation(x)] * (not is_ordered):
        assert fit(same) == pytest.approx(0.5, abs=0.2)
    for other in 1.1 * x, np.sort(rng(2).standard_normal(400)), *[rng().permutation(x)] * is_ordered:
        with pytest.raises(gridii.DataError, match="column 2 of 2 is the same on every path"):
            fit(other)


def test_a_design_is_checked_between_the_lengths_too():
    x = np.resize([-1.0, 1.0], 1000)
    cube = in_memory(spec_of(regression, product, [100, 400], model={"fixed": {"x": x}}, slope=axis(0, 1, 4)))
    for n in 251, 1000:
        fit = gridii.estimate(regression(rng(), n, slope=0.5, x=x), cube, statistic=product)
        assert abs(fit.params["slope"] - 0.5) < 3 * fit.std_err["slope"]
        with pytest.raises(gridii.DataError, match="same on every path"):
            gridii.estimate(regression(rng(), n, slope=0.5, x=np.r_[np.ones(n // 8), x]), cube, statistic=product)


def test_a_code_below_zero_is_refused_whatever_the_scale():
    def waits(rng, n, *, scale, shape):
        return scale * rng.gamma(shape, 1, n)

    cube = in_memory(spec_of(waits, "quantiles", [300], model={"scale": "scale"}, shape=axis(0.7, 5, 8, "log")))
    sample = waits(rng(), 300, scale=600, shape=1)
    assert gridii.estimate(sample, cube).params["shape"] == pytest.approx(1, abs=0.3)
    with pytest.raises(gridii.DataError, match="holds -1 in the row at 0"):
        gridii.estimate(np.r_[-1, sample[1:]], cube)


def test_truth_values_are_numbers_and_other_text_is_named(build, cli, tmp_path):
    def answers(rng, n, *, p):
        return pd.DataFrame({"time": rng.exponential(1, n), "correct": rng.random(n) < p})

    (tmp_path / "s.py").write_text("def means(y):\n    return y.mean(axis=0)")
    cube = build(spec_of(answers, means, [100], p=axis(0.2, 0.8, 5)))
    sample = answers(rng(), 100, p=0.6)
    words = "--cube", "built.zarr", "--statistic", "s.py:means"
    sample.to_csv(tmp_path / "s.csv", index=False)
    sample.to_parquet(tmp_path / "s.parquet")
    for file in "s.csv", "s.parquet":
        assert (
            f"{gridii.estimate(sample, cube, statistic=means).params['p']:.4g}" in cli("estimate", file, *words).stdout
        )
    sample = sample.assign(correct=np.where(sample["correct"], "right", "wrong"))
    sample.to_csv(tmp_path / "s.csv", index=False)
    assert "column 'correct' holds" in cli("estimate", "s.csv", *words).stderr
    with pytest.raises(gridii.DataError, match="column 'correct'"):
        gridii.estimate(sample, cube, statistic=means)


def test_groups_are_fitted_as_they_are_alone_and_lose_no_row(fit):
    own = {who: trials(rng(n), n, bias=0.6, delay=0.3) for who, n in [("b", 150), ("a", 200)]}
    table = pd.concat(own, names=["who"]).reset_index("who").reset_index(drop=True).assign(day=1)
    found = fit(table.groupby("who"), gridii.estimate_many)
    assert found.index.name == "who"
    assert found["bias"].to_dict() == {who: fit(rows).params["bias"] for who, rows in own.items()}
    assert fit(table.groupby(["who", "day"]), gridii.estimate_many).loc[("a", 1), "n"] == 200
    table.iloc[-1, 1:4] = np.nan
    assert fit(table.groupby("who"), gridii.estimate_many)["status"].to_dict() == {"a": "failed", "b": "ok"}
    table.loc[0, "who"] = None
    with pytest.raises(gridii.DataError, match="no value to group by"):
        fit(table.groupby("who"), gridii.estimate_many)


def test_a_group_of_an_unnamed_model_comes_without_its_key():
    cube = in_memory(spec_of(poisson, means, [100], rate=axis(1, 9, 4)))
    table = pd.DataFrame({"who": np.repeat([1, 2], 100), "count": poisson(rng(), 200, rate=np.repeat([3, 7], 100))})
    for grouped in table.groupby("who"), table.groupby("who")["count"], table["count"].groupby(table["who"]):
        found = gridii.estimate_many(grouped, cube=cube, statistic=means)
        np.testing.assert_allclose(found.loc[[1, 2], "rate"], [3, 7], atol=0.8)
