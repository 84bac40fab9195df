"""What a risk report gets from gridii.forecast."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import gridii
from tests.markets.books import POSITIONS, daily, holdings, hourly

BARS = hourly()["B"]


def test_the_report_says_when_in_what_on_which_clock_and_by_which_version():
    today = gridii.forecast(daily(), positions=POSITIONS)
    document = json.loads(today.to_json())
    facts = {"as_of": "2024-11-08", "units": "positions", "clock": "market", "version": gridii.__version__}
    assert {key: document[key] for key in facts} == facts
    assert all(text in today.summary() for text in facts.values())
    assert document["long_run_volatility"] == today.long_run_volatility.to_dict()
    assert today.periods is None
    assert pickle.loads(pickle.dumps(today)).to_json() == today.to_json()
    assert gridii.forecast(BARS, 1).units == "log return"


def test_from_intraday_bars_it_gives_the_close_the_night_and_tomorrows_close():
    today = gridii.forecast(BARS[:"2024-11-07 12:30"], 10)
    periods = today.periods
    assert periods["date"].dt.strftime("%d %H:%M").tolist() == ["07 15:30", "08 09:30", "08 15:30"]
    columns = ["variance", "VaR 1%", "ES 5%"]
    expected = [today.cumulative.loc[3, columns], today.steps.loc[4, columns], today.cumulative.loc[10, columns]]
    np.testing.assert_allclose(periods[columns], np.array(expected, float))
    assert json.loads(today.to_json())["overnight"]["VaR 1%"] == periods.loc["overnight", "VaR 1%"]
    assert today.fit.forecast(until="close")["date"].iloc[-1] == periods.loc["next_close", "date"]


def test_after_the_close_the_next_one_is_tomorrows(cli, tmp_path):
    BARS.to_csv(tmp_path / "bars.csv")
    document = json.loads(cli("forecast", "bars.csv", "--until", "close", "--json").stdout)
    assert document["as_of"] == "2024-11-08 15:30:00-05:00"
    assert document["next_close"] == document["tomorrows_close"]
    assert document["date"][-1] == document["next_close"]["date"] == "2024-11-11 15:30:00"
    assert document["overnight"]["variance"] == document["variance"][0]


def test_a_rejected_model_is_a_note_also_after_saving_and_a_split_is_refused(tmp_path):
    returns = np.random.default_rng(1).uniform(-1, 1, 3000) * np.resize(np.repeat([0.01, 0.02], 60), 3000)
    today = gridii.forecast(returns, 1)
    today.fit.save(tmp_path / "state.json")
    for result in today, gridii.forecast(returns[:1], 1, fit=tmp_path / "state.json"):
        assert "model check rejects" in " ".join(result.fit.warnings)
        assert "model check rejects" in " ".join(result.notes)
        assert not result.warnings
    with pytest.raises(gridii.DataError, match="plain array"):
        gridii.forecast(np.r_[returns, -np.log(2)], 1)


def test_the_remarks_on_many_holdings_fit_on_a_screen(cli, tmp_path):
    names = [f"T{k}" for k in range(40)]
    closes = pd.DataFrame({name: own["close"] for name, own in holdings(daily()["B"].index, names=names).items()})
    for k in range(40):
        closes.iloc[10 * k + 5, k] = np.nan
        closes.iloc[10 * k + 40 :, k] /= 3
    closes.to_csv(tmp_path / "all.csv")
    printed = cli("forecast", "all.csv", "--positions", ",".join(f"{name}=1000" for name in names))
    assert len(printed.stderr.splitlines()) <= 10
    assert printed.stdout.count("Warning") <= 5
    assert "34 more" in printed.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"evry": "1D"}, "'every'"),
        ({"until": "close", "horizon": 3}, "leave out"),
        ({"positions": {"X": 1, "Y": 2}}, "'X'"),
    ],
)
def test_wrong_options_are_named(options, cause):
    with pytest.raises(gridii.ParameterError, match=cause):
        gridii.forecast(BARS, **options)
