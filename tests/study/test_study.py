import numpy as np
import pandas as pd
import pytest

import gridii
from gridii.cogarch.models.one_factor import Cogarch
from gridii.study.monte_carlo import MEASURES, Design, by_papers_rule, exact_sample, measure, run_study

TRUTH = {"beta": 2.0, "eta": 2.0, "phi": 2.0}


def made_up(rng, samples=400):
    values = rng.normal(2.2, 0.5, samples)
    columns = dict.fromkeys(TRUTH, values) | {f"{name}_covered": 1.0 * (np.abs(values - 2) < 0.8) for name in TRUTH}
    return pd.DataFrame(columns).assign(estimator="x", failure=np.where(rng.random(samples) < 0.1, "failed", None))


def test_measures_and_their_errors_match_repeated_studies():
    rng = np.random.default_rng(1)
    tables = pd.DataFrame([measure(made_up(rng), TRUTH).iloc[0] for _ in range(200)])
    for key, expected in zip(MEASURES, (2.2, 0.5, np.hypot(0.2, 0.5), 0.1, 0.8622, 0.1), strict=True):
        assert abs(tables[key].mean() - expected) < 4 * tables[key].sem()
        assert tables[f"{key}_error"].mean() == pytest.approx(tables[key].std(), rel=4 / np.sqrt(2 * 200))


def test_the_papers_rule_drops_a_sample_for_every_estimator():
    estimates = pd.DataFrame({"estimator": [*"aaabbb"], "sample": [0, 1, 2] * 2, "psi4": [-1, -1, np.nan, -1, 0.1, -1]})
    assert list(by_papers_rule(estimates)["sample"]) == [0, 0]
    assert list(by_papers_rule(estimates, ["a"])["sample"]) == [0, 1, 0, 1]


def test_a_study_gives_the_fits_of_its_samples_and_counts_failures(client, reference):
    design = Design(Cogarch(0.05, 0.1, 0.03, driver=gridii.VarianceGamma()), 500, samples=25, seed=4)
    requests = {"own": {"cube": reference}, "mm": {"method": "mm", "order": 10}}
    estimates = run_study(design, requests, client, progress=False).set_index(["estimator", "sample"])
    expected = gridii.estimate(exact_sample(design.model, 500, 4, 23), reference).params
    np.testing.assert_array_equal(estimates.loc[("own", 23), list(expected.index)], expected)
    assert 0 < estimates.loc["mm", "failure"].notna().sum() == estimates.loc["mm", "beta"].isna().sum()


def test_the_command_writes_a_table_and_qq_plots(cli, client, tmp_path):
    options = "--beta 0.04 --eta 0.053 --phi 0.038 -n 5000 --samples 10 --method default,ii --method mm --cube paper"
    done = cli("study", *options.split(), "-o", "t.csv", "--plot", "qq.png", "--scheduler", client.scheduler.address)
    table = pd.read_csv(tmp_path / "t.csv")
    assert list(table["estimator"]) == ["default"] * 4 + ["ii"] * 3 + ["mm"] * 3
    assert f"{table['rmse'][0]:.4g} ({table['rmse_error'][0]:.2g})" in done.stdout
    assert (tmp_path / "qq.png").read_bytes().startswith(b"\x89PNG")
